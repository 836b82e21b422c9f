"""Gates by their names and modifiers: a program's own, Qiskit's, and those of ``library``."""

import functools
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import GlobalPhaseGate, UnitaryGate
from qiskit.quantum_info import Operator

from ....circuits.operations import MATRIX_QUBITS, STANDARD
from ....errors import InputError, LimitError, warn_user
from ...checks import shown
from .declarations import Declarations
from .expressions import Variable, nodes, not_read
from .library import DISPUTED, GATES
from .limits import check_operations
from .program import QasmProgram

MAX_CONTROLS = 20


class GateCalls(Declarations):
    """Defines and applies gates. A definition is built once for each list of arguments."""

    def __init__(self, program: QasmProgram, tree: Any) -> None:
        super().__init__(program, tree)
        self.in_gate = False
        self._sizes: dict[str, int] = {}
        self._built: dict[Any, Gate] = {}
        self._with_u = {"U"}
        called = {node.name.name for node in nodes(tree, ast.QuantumGate)}
        called -= {node.name.name for node in nodes(tree, ast.QuantumGateDefinition)}
        # Braket's programs use gates without an include, and its U is Qiskit's.
        self._has_phases = program.version == 3 and bool(program.includes or called <= {"U"})

    @abstractmethod
    def _run(self, statements: Iterable[Any]) -> None:
        """Build the instructions of some statements."""

    def _define(self, node: Any) -> None:
        name = node.name.name
        if (type(node), name) in self.own:
            raise InputError(f"{shown(name)} is already defined")
        self.own[type(node), name] = node
        called = [call.name.name for call in nodes(node.body, ast.QuantumGate | ast.FunctionCall)]
        self._sizes[name] = max(1, sum(self._sizes.get(each, 1) for each in called))
        check_operations(self._sizes[name])
        if self._with_u.intersection(called):
            self._with_u.add(name)

    def _apply(self, node: Any) -> None:
        if getattr(node, "duration", None):
            raise not_read(node)
        is_phase = isinstance(node, ast.QuantumPhase)
        name = "gphase" if is_phase else node.name.name
        angles = [self.angle(each) for each in ([node.argument] if is_phase else node.arguments)]
        gate, phase = (GlobalPhaseGate(*angles), 0) if is_phase else self._gate(name, angles)
        if node.modifiers:
            gate, phase = self._modified(_with_phase(gate, phase), node, name), 0
        if not gate.num_qubits:
            return self._add_phase(gate.params[0])
        if phase != 0 and self.in_gate:
            self._add_phase(phase)
        operands = [self.value(operand) for operand in node.qubits]
        sizes = {len(operand) for operand in operands if isinstance(operand, list)}
        if len(operands) != gate.num_qubits or len(sizes) > 1:
            raise InputError(
                f"gate {shown(name)} takes {gate.num_qubits} qubit(s), or registers of one size"
            )
        size = max(sizes, default=1)

        def append(circuit: QuantumCircuit) -> None:
            for at in range(size):
                qubits = [each[at] if isinstance(each, list) else each for each in operands]
                circuit.append(gate, qubits)

        self._add(append, size * self._sizes.get(name, 1))

    def _add_phase(self, phase: Any) -> None:
        self._add(lambda circuit: setattr(circuit, "global_phase", circuit.global_phase + phase))

    def _gate(self, name: str, angles: list[Any]) -> tuple[Any, Any]:
        """Return a gate, and the global phase that it lacks."""
        node = self.own.get((ast.QuantumGateDefinition, name))
        is_own = node is not None
        if not is_own and name in DISPUTED and self.program.is_quantinuum:
            raise InputError(f"hqslib1.inc and qelib1.inc define {name} differently; decompose it")
        node = node or _known_gate(name)
        is_defined = isinstance(node, ast.QuantumGateDefinition)
        wanted = node.arguments if is_defined else node.params
        if len(angles) != len(wanted):
            raise InputError(f"gate {shown(name)} takes {len(wanted)} argument(s)")
        if not is_defined:
            gate = node.base_class(*angles) if angles else node
            return gate, _phase_of(name, angles) if self._has_phases else 0
        key = (id(node), *angles)
        if key not in self._built:
            body = QuantumCircuit(len(node.qubits))
            pairs = zip([*node.arguments, *node.qubits], [*angles, *body.qubits], strict=True)
            names = {identifier.name: Variable(value) for identifier, value in pairs}
            scope = self.globals if is_own else self.globals.parents
            own, line = self.own if is_own else {}, self.line
            apart = {"steps": [], "times": 1, "count": 0, "depth": self.depth + 1}
            with self._inside(names, scope=scope, own=own, in_gate=True, **apart):
                self._run(node.body)
                self._append(body, self.steps)
            self.line, self._built[key] = line, _defined(name, body, angles)
        return self._built[key], 0

    def _modified(self, gate: Any, node: Any, name: str) -> Any:
        for modifier in reversed(node.modifiers):
            kind = modifier.modifier.name
            if kind == "inv":
                gate = gate.inverse()
            elif kind == "pow":
                gate = _power(gate, self.angle(modifier.argument))
            else:
                controls = self.integer(modifier.argument) if modifier.argument else 1
                gate = _controlled(gate, controls, 1 if kind == "ctrl" else 0)
                if self._has_phases and name in self._with_u:
                    self._with_u.clear()
                    warn_user(
                        f"line {self.line}: U(θ, φ, λ) was controlled with the global phase θ/2 "
                        "that OpenQASM 3 gives it; early drafts and Qiskit leave that phase out"
                    )
        return gate


@functools.cache
def _known_gate(name: str) -> Any:
    """Return an instance of Qiskit's gate of this name, or the tree of the library's definition."""
    meaning = GATES.get(name, name)
    if "{" in meaning:
        return openqasm3.parse(f"gate {name}{meaning}").statements[0]
    if not isinstance(STANDARD.get(meaning), Gate):
        raise InputError(f"gate {shown(name)} is not defined")
    return STANDARD[meaning]


def _phase_of(name: str, angles: Sequence[Any]) -> Any:
    """Return the global phase by which the specification's gate differs from Qiskit's.

    With Qiskit's U(θ, φ, λ), OpenQASM 3 has ``U`` = e^(iθ/2) U and ``u3`` = e^(-i(φ+λ)/2) U
    (its sections "Gates" and "Standard library").
    """
    if name == "U":
        return angles[0] / 2
    return -(angles[-2] + angles[-1]) / 2 if name in ("u2", "u3") else 0


def _defined(name: str, definition: QuantumCircuit, angles: Sequence[Any] = ()) -> Gate:
    """Return a gate that stands for a circuit."""
    gate = Gate(name, definition.num_qubits, list(angles))
    gate.definition = definition
    return gate


def _with_phase(gate: Gate, phase: Any) -> Gate:
    """Return a gate times e^(i phase)."""
    if phase == 0:
        return gate
    definition = QuantumCircuit(gate.num_qubits, global_phase=phase)
    definition.append(gate, definition.qubits)
    return _defined(f"phased_{gate.name}", definition)


def _controlled(gate: Gate, controls: int, value: int) -> Gate:
    """Return a gate that acts if each of some more qubits, which come first, has this value."""
    if controls + getattr(gate, "num_ctrl_qubits", 0) > MAX_CONTROLS:
        raise LimitError(f"a gate has more than {MAX_CONTROLS} controls; decompose it")
    return gate.control(controls, ctrl_state=str(value) * controls, annotated=False)


def _power(gate: Gate, exponent: float) -> Any:
    """Return a power. A fractional one takes the eigenvalues' phases in (-π, π]."""
    if not gate.num_qubits:
        return GlobalPhaseGate(gate.params[0] * exponent)
    is_whole = float(exponent).is_integer()
    if gate.num_qubits > MATRIX_QUBITS:
        if not is_whole:
            raise LimitError(f"a fractional power is read on at most {MATRIX_QUBITS} qubits")
        base = gate.inverse() if exponent < 0 else gate
        return base.power(abs(int(exponent)), annotated=True)
    result = gate.power(int(exponent) if is_whole else exponent)
    if is_whole or gate.is_parameterized():
        return result
    # Qiskit scales the angle of a rotation, which is another root if that angle is large.
    principal = Operator(gate).power(exponent)
    return result if Operator(result) == principal else UnitaryGate(principal)
