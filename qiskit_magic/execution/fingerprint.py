"""A name for what a circuit does that is the same in every process."""

import hashlib
import numbers
import re
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Clbit, ControlFlowOp, QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.converters import circuit_to_dag

_ANONYMOUS = re.compile(r"UUID\([^)]*\)|uid=\d+| at 0x[0-9a-f]+")


def digest(*parts: object) -> str:
    """Return a short hash of plain values."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def fingerprint(circuit: QuantumCircuit) -> str:
    """Hash a circuit's instructions, but not its name, metadata or global phase."""
    steps = []
    for node in circuit_to_dag(circuit, copy_operations=False).topological_op_nodes():
        wires = [circuit.find_bit(bit).index for bit in (*node.qargs, *node.cargs)]
        content = node.name if node.is_standard_gate() else _operation(node.op, circuit)
        values = [_value(x, circuit) for x in _parameters(node.op)]
        steps.append((content, node.label, wires, values))  # Noise models go by labels too.
    return digest(circuit.num_qubits, steps)


def _parameters(operation: Any) -> list[Any]:
    return list(getattr(operation, "params", ()))


def _operation(operation: Any, circuit: QuantumCircuit) -> object:
    if hasattr(operation, "tableau"):
        return operation.tableau.tolist()
    if hasattr(operation, "base_op"):
        return _operation(operation.base_op, circuit), repr(operation.modifiers)
    if isinstance(operation, ControlFlowOp) or operation.name in ("store", "delay"):
        fields = ("condition", "target", "lvalue", "rvalue", "unit")
        details = [_value(getattr(operation, name, None), circuit) for name in fields]
        if hasattr(operation, "cases_specifier"):
            details.append([repr(values) for values, _ in operation.cases_specifier()])
        return operation.name, details
    has_matrix = any(isinstance(x, np.ndarray) for x in _parameters(operation))
    if operation.name == "unitary" or (has_matrix and operation.name == "kraus"):
        return operation.name
    # Two custom gates may share a name, and one gate's name may hold a running number.
    definition = getattr(operation, "definition", None)
    return operation.name if definition is None else fingerprint(definition)


def _value(value: Any, circuit: QuantumCircuit) -> object:
    if isinstance(value, QuantumCircuit):
        return fingerprint(value)
    if isinstance(value, tuple | ClassicalRegister):
        return [_value(item, circuit) for item in value]
    if isinstance(value, Clbit):
        return circuit.find_bit(value).index
    if isinstance(value, np.ndarray | numbers.Number):
        return (np.round(np.asarray(value, dtype=complex), 12) + 0.0).tolist()
    if isinstance(value, expr.Expr):
        read = [_value(v.var, circuit) for v in expr.iter_vars(value) if not v.standalone]
        return _ANONYMOUS.sub("", repr(value)), read
    return _ANONYMOUS.sub("", str(value))
