"""What an operation stands for: its matrix or its definition, and how many operations that is."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, ControlFlowOp, Gate, Instruction, PowerModifier
from qiskit.circuit.library import (
    Initialize,
    PauliEvolutionGate,
    StatePreparation,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, SparseObservable, SparsePauliOp
from qiskit.synthesis import ProductFormula

from ..errors import InputError, LimitError
from ..foreign import IS_DIRECTIVE, QASM2_GATE_BODY

STANDARD = get_standard_gate_name_mapping()

# Wider gates are taken apart rather than applied as a matrix.
MATRIX_QUBITS = 10
# The most operations that loops and definitions may stand for, and how deeply they may nest.
MAX_OPERATIONS = 2_000_000
MAX_NESTING = 150


def is_standard(operation: Any) -> bool:
    """Whether an operation is one of Qiskit's own, and not a custom one of the same name."""
    known = STANDARD.get(operation.name)
    return known is not None and getattr(operation, "base_class", None) is known.base_class


def is_measurement(operation: Any) -> bool:
    """Whether an operation is ``measure``, or a device's variant of it such as ``measure_2``."""
    return (
        operation.name.startswith("measure")
        and operation.num_qubits == operation.num_clbits == 1
        and getattr(operation, "definition", None) is None
    )


def is_directive(operation: Any) -> bool:
    """Whether an operation is a barrier or one of Aer's ``save_`` instructions."""
    marked = IS_DIRECTIVE.of(operation, False)
    return marked and operation.name.startswith(("barrier", "save_"))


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
            "simulated; replace it with gates"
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
            simple = instruction.is_standard_gate()
            total += 1 if simple else self._operation(instruction.operation, depth + 1)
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
        if whole or operation.name == "quantum_channel":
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
