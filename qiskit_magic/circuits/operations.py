"""What an operation is, what it stands for, and how many operations that is."""

import re
from collections.abc import Callable, Container, Iterable
from typing import Any, Literal

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ControlFlowOp,
    Delay,
    Gate,
    Instruction,
    Measure,
    PowerModifier,
    Reset,
    Store,
)
from qiskit.circuit.library import (
    Initialize,
    PauliEvolutionGate,
    StatePreparation,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, SparseObservable, SparsePauliOp
from qiskit.synthesis import ProductFormula

from ..errors import InputError, LimitError
from ..foreign import INSTRUCTION_ERROR, QASM2_GATE_BODY

STANDARD = get_standard_gate_name_mapping()

# Wider gates are taken apart rather than applied as a matrix.
MATRIX_QUBITS = 10
# The most operations that loops and definitions may stand for, and how deeply they may nest.
MAX_OPERATIONS = 2_000_000
MAX_NESTING = 150

Kind = Literal[
    "gate",
    "measure",
    "reset",
    "measure_reset",
    "delay",
    "directive",
    "store",
    "break",
    "continue",
    "control",
    "channel",
    "other",
]
_QISKIT_KINDS: dict[type, Kind] = {
    Measure: "measure",
    Reset: "reset",
    Delay: "delay",
    Barrier: "directive",
    Store: "store",
    BreakLoopOp: "break",
    ContinueLoopOp: "continue",
}
_IBM_KINDS: dict[str, Kind] = {
    "MidCircuitMeasure": "measure",
    "MidCircuitReset": "reset",
    "MeasureReset": "measure_reset",
}
# A device's target and QPY hold IBM's instructions as bare ones, with just a name and a shape.
_IBM_NAME = re.compile("(measure_reset|measure|reset)(_[0-9]+)?")


def defined_in(thing: object, *modules: str) -> bool:
    """Whether an object's class, or a base of it, is from a module with one of these prefixes."""
    return any(kind.__module__.startswith(modules) for kind in type(thing).__mro__)


def kind_of(operation: Any) -> Kind:
    """Tell what an operation is by its class. Any ``"other"`` must have a definition to be read."""
    if isinstance(operation, Gate | Clifford):
        return "gate"
    if isinstance(operation, ControlFlowOp):
        return "control"
    own_class = getattr(operation, "base_class", type(operation))
    if own_class in _QISKIT_KINDS:
        return _QISKIT_KINDS[own_class]
    if error_in(operation) is not None:
        return "channel"
    if own_class is Instruction:
        return _kind_of_bare(operation)
    if defined_in(operation, "qiskit_aer.library.save_instructions."):
        return "directive"
    if own_class.__module__.startswith("qiskit_ibm_runtime."):
        return _IBM_KINDS.get(own_class.__name__, "other")
    return "other"


def _kind_of_bare(operation: Instruction) -> Kind:
    if operation.definition is not None:  # QPY keeps only the definition of Aer's errors.
        return "channel" if operation.name == "quantum_channel" else "other"
    known: Any = _IBM_NAME.fullmatch(operation.name)
    shape = operation.num_qubits, operation.num_clbits, len(operation.params)
    return known[1] if known and shape == (1, int(known[1] != "reset"), 0) else "other"


def error_in(operation: Any) -> Any:
    """Return the Kraus operators or the Aer error that an instruction is, or ``None``."""
    params = getattr(operation, "params", ())
    if operation.name == "kraus" and params and isinstance(params[0], np.ndarray):
        return params
    return INSTRUCTION_ERROR.of(operation, None)


def standard_form(operation: Any) -> QuantumCircuit | None:
    """Return Qiskit's own instructions for a device's variant of a measurement or a reset."""
    kind = kind_of(operation)
    if kind not in ("measure", "reset", "measure_reset") or is_standard(operation):
        return None
    circuit = QuantumCircuit(1, operation.num_clbits)
    if kind != "reset":
        circuit.measure(0, 0)
    if kind != "measure":
        circuit.reset(0)
    return circuit


def mapped(circuit: QuantumCircuit, change: Callable[[Any], Any]) -> QuantumCircuit:
    """Return a circuit with ``change(operation)`` in place of each, also inside control flow.

    ``change`` gives another operation, a circuit to put there, or ``None`` to leave it.
    """
    out = circuit.copy_empty_like()
    for instruction in circuit.data:
        operation = instruction.operation
        if instruction.is_control_flow():
            operation = operation.replace_blocks([mapped(x, change) for x in operation.blocks])
        new = change(operation)
        if isinstance(new, QuantumCircuit):
            on, bits = instruction.qubits, instruction.clbits
            out.compose(new, on, bits, inplace=True, copy=False, inline_captures=True)
        else:
            out._append(instruction.replace(operation=operation if new is None else new))
    return out


def without_boxes(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a circuit with the content of each box in its place."""
    if not has_boxes(circuit):
        return circuit
    return mapped(circuit, lambda each: each.body if isinstance(each, BoxOp) else None)


def has_boxes(circuit: QuantumCircuit) -> bool:
    """Whether a box stands in a circuit, or in its control flow."""
    if not circuit.has_control_flow_op():
        return False
    nested = (step.operation for step in circuit.data if step.is_control_flow())
    return any(isinstance(each, BoxOp) or any(map(has_boxes, each.blocks)) for each in nested)


def plain(circuit: QuantumCircuit, keep: Container[str] = ()) -> QuantumCircuit:
    """Return a circuit for a transpiler or a simulator, which go by the names of instructions.

    It has no boxes, no gates whose names mislead, and no variants but those that ``keep`` names.
    """

    def changed(operation: Any) -> QuantumCircuit | None:
        if _is_misleading(operation):
            return plain(definition_of(operation), keep)
        return None if operation.name in keep else standard_form(operation)

    return mapped(without_boxes(circuit), changed)


def _is_misleading(operation: Any) -> bool:
    """Whether an operation is, or holds, a custom one with the name of another standard one."""
    if is_standard(operation) or kind_of(operation) not in ("gate", "other"):
        return False
    if operation.name not in STANDARD:
        inner = operation.definition.data if is_subcircuit(operation) else ()
        return any(_is_misleading(x.operation) for x in inner if not x.is_standard_gate())
    try:
        standard = STANDARD[operation.name].base_class(*operation.params)
        return not Operator(standard).equiv(Operator(definition_of(operation)))
    except (QiskitError, TypeError):
        return True


def is_standard(operation: Any) -> bool:
    """Whether an operation is one of Qiskit's own, and not a custom one of the same name."""
    known = STANDARD.get(operation.name)
    return known is not None and getattr(operation, "base_class", None) is known.base_class


def is_subcircuit(operation: Any) -> bool:
    """Whether an operation is no more than a name for a circuit, as from ``to_gate`` or QASM."""
    plain = type(operation) in (Gate, Instruction) or _is_from_qasm2(operation)
    return (plain or operation.num_clbits > 0) and (
        getattr(operation, "definition", None) is not None
    )


def _is_from_qasm2(operation: Any) -> bool:
    return QASM2_GATE_BODY.of(operation, None) is not None


def has_matrix(operation: Any) -> bool:
    """Whether a gate is applied as its own matrix.

    A ``PauliEvolutionGate`` is not. Its matrix is exp(-iHt), but transpilers and devices run the
    product formula of its definition, and every entry point must mean the same state.
    """
    return (
        isinstance(operation, Gate)
        and operation.num_qubits <= MATRIX_QUBITS
        and (hasattr(operation, "__array__") or type(operation).to_matrix is not Gate.to_matrix)
        and not isinstance(operation, PauliEvolutionGate)
        and not operation.is_parameterized()
        and not _is_from_qasm2(operation)
    )


def definition_of(operation: Any) -> QuantumCircuit:
    """Return a circuit of simpler operations that does the same."""
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if (definition := getattr(operation, "definition", None)) is not None:
        return definition
    if has_matrix(operation):
        return UnitaryGate(operation.to_matrix()).definition
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    basis = ["u", "cx", "h", "s", "sdg", "t", "tdg", "x", "y", "z", "rz", "cz", "swap"]
    try:
        result = transpile(
            circuit, basis_gates=basis, optimization_level=0, qubits_initially_zero=False
        )
    except QiskitError:
        result = circuit
    if not all(is_standard(instruction.operation) for instruction in result.data):
        raise InputError(
            f"the instruction {operation.name!r} has no matrix and no definition, so it cannot be "
            "simulated; replace it with gates, measurements and resets"
        )
    return result


class Census:
    """Counts the operations that a circuit stands for, without writing them out.

    Each loop body and each distinct definition is visited once.

    Attributes:
        count: The operations after unrolling. A branch counts all its cases, and a
            ``while_loop`` one round.
        formulas: The product formulas that only approximate their ``PauliEvolutionGate``.

    Raises:
        LimitError: If loops and definitions stand for more than ``MAX_OPERATIONS``.
    """

    def __init__(self, circuit: QuantumCircuit) -> None:
        self.formulas: list[ProductFormula] = []
        self._limit = max(MAX_OPERATIONS, len(circuit.data))
        # The objects are held, so that their ids are not given to others.
        self._sizes: dict[int, tuple[int, Any]] = {}
        self.count = self._circuit(circuit, 0)

    def _circuit(self, circuit: QuantumCircuit, depth: int) -> int:
        if depth > MAX_NESTING:
            raise LimitError(
                f"the circuit's gate definitions and blocks nest more than {MAX_NESTING} deep; "
                "flatten them"
            )
        total = 0
        for instruction in circuit.data:
            if instruction.is_standard_gate():
                total += 1
            elif instruction.operation.num_qubits == len(instruction.qubits):
                total += self._operation(instruction.operation, depth + 1)
            else:
                raise InputError(
                    f"the instruction {instruction.name!r} acts on "
                    f"{instruction.operation.num_qubits} qubit(s), and was appended to "
                    f"{len(instruction.qubits)} at once; append it to each in turn"
                )
            if total > self._limit:
                raise too_many_operations()
        return total

    def _operation(self, operation: Any, depth: int) -> int:
        # Each use of a QASM 2 gate is a new object, and only their bytecode's entries are shared.
        identity = next(iter(QASM2_GATE_BODY.of(operation, ())), operation)
        if id(identity) not in self._sizes:
            self._sizes[id(identity)] = max(1, self._expanded(operation, depth)), operation
        size, first = self._sizes[id(identity)]
        if depth > 1 and first is not operation and first.params == operation.params:
            # Otherwise each use would build, and keep, its own tree of equal definitions.
            operation.definition = first.definition
        return size

    def _expanded(self, operation: Any, depth: int) -> int:
        if isinstance(operation, ControlFlowOp):
            rounds = _length(operation.params[0]) if operation.name == "for_loop" else 1
            return rounds * max(1, sum(self._circuit(b, depth) for b in operation.blocks))
        if isinstance(operation, AnnotatedOperation):
            size = self._operation(operation.base_op, depth + 1)
            for modifier in operation.modifiers:
                if isinstance(modifier, PowerModifier) and isinstance(modifier.power, int | float):
                    size *= max(1, int(abs(modifier.power)))
            return size
        if isinstance(operation, PauliEvolutionGate):
            return self._evolution(operation)
        whole = has_matrix(operation) or isinstance(operation, Initialize | StatePreparation)
        if whole or kind_of(operation) == "channel":
            return 1
        definition = getattr(operation, "definition", None)
        return 1 if definition is None else self._circuit(definition, depth)

    def _evolution(self, gate: PauliEvolutionGate) -> int:
        formula = gate.synthesis
        if not isinstance(formula, ProductFormula):
            return 1
        parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
        if not _commute(parts):
            self.formulas.append(formula)
        sweeps = 1 if formula.order < 2 else 2 * 5 ** (formula.order // 2 - 1)
        return formula.reps * sweeps * sum(map(len, parts))


def too_many_operations() -> LimitError:
    """Return the refusal of a circuit that is too long once it is written out."""
    return LimitError(
        f"the circuit's loops and gate definitions unroll to more than {MAX_OPERATIONS:,} "
        "operations, which is the limit; shorten them"
    )


def _length(indices: Any) -> int:
    try:
        return len(indices)
    except OverflowError:
        raise too_many_operations() from None
    except TypeError:  # The range is an expression, known only when the circuit runs.
        return 1


def _commute(operators: Iterable[Any]) -> bool:
    """Whether all terms commute, which makes every product formula exact."""
    terms = SparsePauliOp.sum(
        [
            SparsePauliOp.from_sparse_observable(part)
            if isinstance(part, SparseObservable)
            else part
            for part in operators
        ]
    )
    paulis = terms.paulis[terms.coeffs != 0]
    x, z = paulis.x.astype(np.float32), paulis.z.astype(np.float32)
    blocks = (slice(start, start + 256) for start in range(0, len(x), 256))
    return not any(((x[rows] @ z.T + z[rows] @ x.T) % 2).any() for rows in blocks)
