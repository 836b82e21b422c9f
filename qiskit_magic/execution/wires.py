"""Which wires of a circuit a simulator must hold, and whether it must follow branches."""

from collections.abc import Iterable, Sequence

from qiskit.circuit import ClassicalRegister, QuantumCircuit

from ..circuits.operations import kind_of
from ..circuits.outline import outline
from ..circuits.placement import instructions

PASSIVE = ("barrier", "delay")


def active_qubits(circuit: QuantumCircuit, qubits: Sequence[int]) -> list[int]:
    """Return ``qubits`` and those that an instruction acts on, in ascending order."""
    used = {circuit.find_bit(q).index for step in circuit.data for q in step.qubits}
    return sorted(used.union(qubits))


def random_steps(circuit: QuantumCircuit) -> set[str]:
    """Return the names of the instructions after which a pure state takes one of several paths."""
    used: set[int] = set()
    names = set()
    for step, wires in instructions(circuit):
        kind = "gate" if step.is_standard_gate() else kind_of(step.operation)
        if kind == "reset" or step.name == "initialize":
            if not used.isdisjoint(wires):  # On a fresh qubit a reset does nothing.
                names.add("reset")
        elif kind in ("measure", "measure_reset"):
            names.add("measure")
        elif kind == "channel" or step.name == "superop":
            names.add("channel")
        if step.name not in PASSIVE and kind != "reset":
            used.update(wires)
    return names


def narrowed(
    circuit: QuantumCircuit,
    wires: Iterable[int],
    registers: Sequence[ClassicalRegister] | None = None,
) -> QuantumCircuit:
    """Return the circuit on these wires and classical registers alone, by default all of those."""
    old = [circuit.qubits[wire] for wire in wires]
    registers = circuit.cregs if registers is None else registers
    bits = {bit for register in registers for bit in register}
    out = QuantumCircuit(len(old), name=circuit.name, global_phase=circuit.global_phase)
    out.add_bits([bit for bit in circuit.clbits if bit in bits])
    for register in registers:
        out.add_register(register)
    for variable in circuit.iter_declared_vars():
        out.add_uninitialized_var(variable)
    for stretch in circuit.iter_declared_stretches():
        out.add_stretch(stretch)
    new = dict(zip(old, out.qubits, strict=True))
    for step in circuit.data:
        out.append(step.operation, [new[q] for q in step.qubits], step.clbits, copy=False)
    return out


def used_registers(circuit: QuantumCircuit) -> list[ClassicalRegister]:
    """Return the classical registers of which some bit is written or read."""
    mask = 0
    for node in outline(circuit):
        mask |= node.reads | node.writes
    used = {bit for index, bit in enumerate(circuit.clbits) if mask >> index & 1}
    used.update(bit for step in circuit.data for bit in step.clbits)
    return [register for register in circuit.cregs if not used.isdisjoint(register)]
