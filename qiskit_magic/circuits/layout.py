"""Which of a circuit's qubits are the user's."""

from collections.abc import Iterable

from qiskit import QuantumCircuit

from ..errors import InputError, warn_user
from ..pauli.indexing import MAX_QUBITS
from ..plain import checked_qubits


def physical_qubits(circuit: QuantumCircuit, qubits: Iterable[int] | None = None) -> list[int]:
    """Return where the user's qubits are at the end of a circuit.

    Args:
        circuit: Any circuit. If it was transpiled, its layout leads from the qubits of the
            original circuit to its own, and ancillas are left out.
        qubits: The user's qubits, by default all of them.

    Raises:
        InputError: If ``qubits`` is invalid.
    """
    if not circuit.num_qubits:
        raise InputError("the circuit has no qubits")
    layout = circuit.layout
    places = range(circuit.num_qubits) if layout is None else layout.final_index_layout()
    return [places[qubit] for qubit in checked_qubits(qubits, len(places))]


def warn_if_mostly_idle(circuit: QuantumCircuit) -> None:
    """Warn about what looks like a device's circuit that has lost its layout."""
    n = circuit.num_qubits
    if circuit.layout is not None or n <= MAX_QUBITS:
        return
    used = {q for i in circuit.data if i.name not in ("barrier", "delay") for q in i.qubits}
    if 0 < 2 * len(used) < n:
        warn_user(
            f"{n - len(used)} of the circuit's {n} qubits are idle, and each idle |0> doubles "
            "M - 1 and W; if they are a device's spare qubits, name the others with qubits="
        )
