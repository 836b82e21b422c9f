"""Which of a circuit's wires hold the user's qubits.

A *wire* is a position in the circuit as it stands. The user's qubits are numbered as in the circuit
that they wrote, before any transpiler placed, routed or swapped them.
"""

from collections.abc import Iterable, Sequence

from qiskit import QuantumCircuit

from ..errors import InputError, warn_user
from ..pauli.indexing import MAX_QUBITS
from ..plain import checked_qubits

# A transpiler leaves some of the first gates, and none but these and the second.
_COMPILED = {"rz", "sx", "r", "p", "u", "u1", "u2", "u3"}
_ELEMENTARY = {"x", "h", "s", "sdg", "rx", "id", "cx", "cz", "ecr", "measure", "reset", "if_else"}
_PASSIVE = ("barrier", "delay")
_SMALLEST_DEVICE = 5


def physical_qubits(circuit: QuantumCircuit, qubits: Iterable[int] | None = None) -> list[int]:
    """Return the wires on which the user's qubits end.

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


def idle_wires(circuit: QuantumCircuit, wires: Iterable[int]) -> list[int]:
    """Return those of the wires on which nothing acts but barriers, delays and measurements."""
    quiet = (*_PASSIVE, "measure")
    used = {q for step in circuit.data if step.name not in quiet for q in step.qubits}
    return [wire for wire in wires if circuit.qubits[wire] not in used]


def is_mostly_idle(circuit: QuantumCircuit, wires: Sequence[int]) -> bool:
    """Whether more wires than the solver takes are mostly idle, as a whole device's would be."""
    return len(wires) > MAX_QUBITS and len(wires) < 2 * len(idle_wires(circuit, wires))


def warn_if_layout_is_lost(circuit: QuantumCircuit, kept: Sequence[int]) -> None:
    """Warn if idle qubits of the state look like a device's spare ones.

    ``decompose()``, OpenQASM and a second ``transpile()`` all forget the first layout, and leave
    nothing in the circuit from which to recover it.
    """
    idle, places = idle_wires(circuit, kept), physical_qubits(circuit)
    if not idle or len(idle_wires(circuit, places)) == len(places):
        return
    if not is_mostly_idle(circuit, places) and not _looks_compiled(circuit, places):
        return
    cause = (
        "decompose(), OpenQASM and some transpiling drop a layout"
        if circuit.layout is None
        else "a second transpile() forgets the first layout"
    )
    warn_user(
        f"{len(idle)} of the {'circuit' if len(kept) == len(places) else 'state'}'s {len(kept)} "
        f"qubits are idle, and each idle |0> doubles M - 1 and W; {cause}, so if they are a "
        "device's spare qubits, pass qubits=first.layout.final_index_layout(), where first is the "
        "circuit as it was first transpiled"
    )


def _looks_compiled(circuit: QuantumCircuit, places: Sequence[int]) -> bool:
    """Whether the user's qubits are a whole register ``q`` that holds a transpiler's output."""
    if not _SMALLEST_DEVICE <= len(places) == circuit.num_qubits:
        return False
    inputs = circuit.qubits if circuit.layout is None else circuit.layout.input_qubit_mapping
    names = set(circuit.count_ops()).difference(_PASSIVE)
    return (
        set(inputs) == set(QuantumCircuit(circuit.num_qubits).qubits)
        and names <= _COMPILED | _ELEMENTARY
        and not names.isdisjoint(_COMPILED)
    )
