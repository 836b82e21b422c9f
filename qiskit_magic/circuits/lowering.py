"""Turning a circuit and its noise model into steps. The circuit is only read."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CASE_DEFAULT, Clbit, ControlFlowOp, Gate, Parameter, ParameterExpression
from qiskit.circuit.library import Initialize, StatePreparation, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Kraus

from ..errors import InputError, LimitError
from .classical import Memory
from .noise import STANDARD, Noise, transfer_matrix
from .steps import (
    Branch,
    Channel,
    Jump,
    Loop,
    Measure,
    Reset,
    Step,
    Store,
    Unitary,
    enclosing,
    walk,
    without_final_measurements,
)

# Wider gates are taken apart rather than applied as a matrix.
_MATRIX_QUBITS = 10
_MAX_UNROLLED = 2_000_000


def lower(circuit: QuantumCircuit, noise_model: Any = None, warn: bool = True) -> list[Step]:
    """Return the steps of a circuit under a noise model, without its final measurements."""
    if circuit.num_input_vars:
        names = ", ".join(repr(var.name) for var in circuit.iter_input_vars())
        raise InputError(f"the circuit has unbound input variables ({names}); give them values")
    noise = None if noise_model is None else Noise(noise_model)
    steps = _Lowering(circuit).block(
        circuit, range(circuit.num_qubits), range(circuit.num_clbits), noise
    )
    steps = without_final_measurements(steps)
    if noise is not None:
        measured = [step for step in walk(steps) if isinstance(step, Measure)]
        read = [step for step in measured if any(step.writes & s.reads for s in steps)]
        if read and noise.has_joint_readout():
            raise InputError(
                "a readout error on several qubits at once cannot be averaged exactly over a "
                "condition; give each qubit a readout error of its own"
            )
        if warn:
            noise.warn(
                any(isinstance(step, Channel) for step in walk(steps))
                or any(step.noise for step in measured)
                or any(step.readout is not None for step in read)
            )
    return steps


def is_standard(operation: Any) -> bool:
    """Whether an operation is one of Qiskit's own, and not a custom one of the same name."""
    known = STANDARD.get(operation.name)
    return known is not None and getattr(operation, "base_class", None) is known.base_class


def definition_of(operation: Any) -> QuantumCircuit:
    """Return a circuit of simpler operations that does the same."""
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if (definition := getattr(operation, "definition", None)) is not None:
        return definition
    if _has_matrix(operation):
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
            "simulated; replace it with gates"
        )
    return result


def _has_matrix(operation: Any) -> bool:
    return (
        isinstance(operation, Gate)
        and operation.num_qubits <= _MATRIX_QUBITS
        and (hasattr(operation, "__array__") or type(operation).to_matrix is not Gate.to_matrix)
    )


class _Lowering:
    """The state of one walk through a circuit."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit = circuit
        self._memory = Memory(circuit.num_clbits)
        self._unrolled = 0

    def block(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        clbits: Sequence[int],
        noise: Noise | None,
    ) -> list[Step]:
        """Return the steps of a circuit whose wires are the given ones of the outermost."""
        wire = dict(zip(circuit.qubits, qubits, strict=True))
        place = dict(zip(circuit.clbits, clbits, strict=True))
        steps: list[Step] = []
        for instruction in circuit.data:
            operation = instruction.operation
            on = tuple(wire[qubit] for qubit in instruction.qubits)
            into = [place[clbit] for clbit in instruction.clbits]
            if isinstance(operation, ControlFlowOp):
                steps += self._control_flow(operation, on, into, place, noise)
            elif operation.name == "store" and not on:
                steps.append(self._store(operation.lvalue, operation.rvalue, place))
            else:
                steps += self._operation(operation, on, into, noise)
        return steps

    def _operation(
        self, operation: Any, qubits: tuple[int, ...], clbits: list[int], noise: Noise | None
    ) -> list[Step]:
        name, standard = operation.name, is_standard(operation)
        self._check_parameters(operation)
        if not standard and (simple := self._directive(operation, qubits)) is not None:
            return simple
        if not qubits:
            return []
        plain = not standard and getattr(operation, "definition", 0) is None and bool(clbits)
        if (standard or plain) and name.startswith("measure") and len(qubits) == len(clbits) == 1:
            errors = noise.errors(operation, qubits) if noise else []
            readout = noise.readout(qubits[0]) if noise else None
            return [Measure(errors, readout, qubits=qubits, writes=1 << clbits[0])]
        if noise is None:
            return self._ideal(operation, qubits, clbits, standard)
        if standard and name in ("reset", "delay"):
            return self._ideal(operation, qubits, clbits, True) + noise.errors(operation, qubits)
        if noise.keeps(operation):
            ideal = self._ideal(operation, qubits, clbits, standard)
            return ideal + noise.errors(operation, qubits)
        simpler = noise.translate(operation) if standard else definition_of(operation)
        if simpler is None:
            return [Unitary(operation, qubits=qubits)]
        return self.block(simpler, qubits, clbits, noise)

    def _directive(self, operation: Any, qubits: tuple[int, ...]) -> list[Step] | None:
        """Return the steps of an instruction that is no gate and that no noise goes with."""
        name = operation.name
        if isinstance(operation, Gate | Clifford):
            return None
        if getattr(operation, "_directive", False) and name.startswith(("barrier", "save_")):
            return []
        if name in ("break_loop", "continue_loop"):
            return [Jump(name == "break_loop")]
        if name == "quantum_channel":
            return self.block(operation.definition, qubits, [], None)
        if name == "kraus" and operation.params:
            return [Channel(partial(transfer_matrix, Kraus(operation.params)), qubits=qubits)]
        return None

    def _ideal(
        self, operation: Any, qubits: tuple[int, ...], clbits: list[int], standard: bool
    ) -> list[Step]:
        if standard and operation.name in ("id", "delay"):
            return []
        if standard and operation.name == "reset":
            return [Reset(qubits=qubits)]
        if standard or isinstance(operation, Clifford):
            return [Unitary(operation, qubits=qubits)]
        if (
            isinstance(operation, Initialize)
            and len(qubits) <= _MATRIX_QUBITS
            and len(operation.params) == 2 ** len(qubits)
        ):
            ket = np.array(operation.params, dtype=np.complex128)
            ket /= np.linalg.norm(ket)
            resets: list[Step] = [Reset(qubits=(qubit,)) for qubit in qubits]
            return [*resets, Unitary(StatePreparation(ket), ket, qubits=qubits)]
        if _has_matrix(operation):
            return [Unitary(operation, qubits=qubits)]
        return self.block(definition_of(operation), qubits, clbits, None)

    def _check_parameters(self, operation: Any) -> None:
        for value in getattr(operation, "params", ()):
            if isinstance(value, ParameterExpression) and value.parameters:
                unbound = list(self._circuit.parameters) or list(value.parameters)
                names = ", ".join(repr(parameter.name) for parameter in unbound[:5])
                raise InputError(
                    f"the circuit has unbound parameters ({names}"
                    f"{', ...' if len(unbound) > 5 else ''}); bind them with assign_parameters"
                )
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"a {operation.name!r} gate has a NaN or infinite parameter")

    def _store(self, target: Any, value: Any, place: Mapping[Clbit, int]) -> Step:
        positions = self._memory.positions(target, place)
        function, reads = self._memory.compile(value, place)
        return Store(positions, function, reads=reads, writes=sum(1 << p for p in positions))

    def _control_flow(
        self,
        operation: Any,
        qubits: tuple[int, ...],
        clbits: list[int],
        place: Mapping[Clbit, int],
        noise: Noise | None,
    ) -> list[Step]:
        inner = partial(self.block, qubits=qubits, clbits=clbits, noise=noise)
        if operation.name == "box":
            return inner(operation.body)
        if operation.name == "for_loop":
            indices, parameter, body = operation.params
            if not isinstance(indices, Sequence) or not isinstance(parameter, Parameter | None):
                raise InputError("a for_loop must run over a fixed range, with a Parameter or None")
            self._unrolled += len(indices) * max(1, len(body.data))
            if self._unrolled > _MAX_UNROLLED:
                raise LimitError(
                    f"the circuit's loops unroll to more than {_MAX_UNROLLED:,} instructions; "
                    "shorten them"
                )
            bound = parameter is not None and parameter in body.parameters
            bodies = [
                inner(body.assign_parameters({parameter: index}) if bound else body)
                for index in indices
            ]
            if any(isinstance(step, Jump) for steps in bodies[:1] for step in walk(steps)):
                return [enclosing(Loop(bodies))]
            return [step for steps in bodies for step in steps]
        blocks = [inner(block) for block in operation.blocks]
        if operation.name == "switch_case":
            target, reads = self._memory.compile(operation.target, place)
            cases = {
                v: i for i, (values, _) in enumerate(operation.cases_specifier()) for v in values
            }
            default = cases.get(CASE_DEFAULT)
            step: Step = Branch(lambda bits: cases.get(target(bits), default), blocks, reads=reads)
            return [enclosing(step)]
        holds, reads = self._memory.compile(operation.condition, place)
        if operation.name == "while_loop":
            return [enclosing(Loop(blocks, holds, reads=reads))]
        otherwise = 1 if len(blocks) > 1 else None
        return [
            enclosing(Branch(lambda bits: 0 if holds(bits) else otherwise, blocks, reads=reads))
        ]
