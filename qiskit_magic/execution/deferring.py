"""Putting off what a circuit does last, so that runners without dynamic circuits can run it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.classical import expr

from ..circuits.layout import unused_name
from ..circuits.operations import is_subcircuit, mapped
from ..circuits.outline import outline, rebuilt, without_parities
from ..pauli.strings import bits
from . import wires


def opened(operation: Any) -> QuantumCircuit | None:
    """Return the content of a sub-circuit with classical bits, whose measurements may be last."""
    has_bits = operation.num_clbits and is_subcircuit(operation)
    return mapped(operation.definition, opened) if has_bits else None


def deferred_parities(
    circuit: QuantumCircuit, lost: set[int]
) -> tuple[QuantumCircuit, dict[int, tuple[int, int]]]:
    """Take out the stores of parities, also where the bits that they read are written again.

    Each measurement into such a bit gets a bit of its own, after the user's. The ``lost`` bits are
    written again by final measurements, which the circuit no longer holds.
    """
    nodes = outline(circuit)
    read = {bit for node in nodes if node.parities for bit in bits(node.reads)}
    if not read:
        return circuit, {}
    others = (n for n in nodes if n.kind != "measure" and not n.parities)
    read -= {bit for node in others for bit in bits(node.reads | node.writes)}
    writes = Counter(bit for node in nodes for bit in bits(node.writes))
    reused = sum(1 << bit for bit in read if writes[bit] > 1 or bit in lost)
    moved = [node for node in nodes if node.kind == "measure" and node.writes & reused]
    out = circuit.copy_empty_like()
    register = ClassicalRegister(len(moved), unused_name(out, "earlier"))
    own = dict(zip(moved, register, strict=True))
    if moved:
        out.add_register(register)
    for node in nodes:
        if node in own:
            out.append(node.instruction.replace(clbits=[own[node]]))
            out.store(node.instruction.clbits[0], expr.lift(own[node]))
        else:
            out._append(node.instruction)
    bare, parities = without_parities(out)
    if any(lost.intersection(bits(mask)) for mask, _ in parities.values()):
        return circuit, {}
    return bare, parities


def without_last_measurements(
    circuit: QuantumCircuit, kept: Sequence[int]
) -> tuple[QuantumCircuit, list[tuple[int, int]], int]:
    """Take out the post-selected measurements that end a wire outside the state.

    Returns:
        The circuit, without classical bits if it uses none; the wire and the bit of each
        measurement taken out; and the mask of the bits that the circuit still writes.
    """
    nodes, moved = outline(circuit), []
    busy: set[int] = set()
    used = written = 0
    for node in reversed(nodes):
        is_last = busy.isdisjoint(node.qubits) and not used & node.writes
        if is_last and node.instruction.name == "measure" and node.qubits[0] not in kept:
            node.dropped = True
            moved.append((node.qubits[0], node.writes.bit_length() - 1))
            busy.update(node.qubits)
        elif node.kind == "barrier":
            node.dropped = bool(moved) and busy.issubset(wire for wire, _ in moved)
        else:
            busy.update(node.qubits)
            used |= node.reads | node.writes
            written |= node.writes
    bare = rebuilt(circuit, nodes)
    if not (bare.num_vars or bare.num_stretches or wires.used_registers(bare)):
        bare = wires.narrowed(bare, range(bare.num_qubits), registers=())
    return bare, moved, written
