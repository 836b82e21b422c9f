"""Which wires of a circuit a simulator must hold, and whether it must follow branches."""

from collections.abc import Iterable, Iterator, Sequence

from qiskit.circuit import CircuitInstruction, QuantumCircuit

_PASSIVE = ("barrier", "delay")


def active_qubits(circuit: QuantumCircuit, qubits: Sequence[int]) -> list[int]:
    """Return ``qubits`` and those that an instruction acts on, in ascending order."""
    used = {circuit.find_bit(q).index for step in circuit.data for q in step.qubits}
    return sorted(used.union(qubits))


def gate_qubits(circuit: QuantumCircuit) -> set[int]:
    """Return the qubits that do more than wait."""
    return {wire for step, on in instructions(circuit) if step.name not in _PASSIVE for wire in on}


def instructions(circuit: QuantumCircuit) -> Iterator[tuple[CircuitInstruction, tuple[int, ...]]]:
    """Yield each instruction with its qubits' numbers, also from inside control flow."""
    for step in circuit.data:
        wires = tuple(circuit.find_bit(q).index for q in step.qubits)
        yield step, wires
        for block in step.operation.blocks if step.is_control_flow() else ():
            for inner, places in instructions(block):
                yield inner, tuple(wires[place] for place in places)


def random_steps(circuit: QuantumCircuit) -> set[str]:
    """Return the names of the instructions after which a pure state takes one of several paths."""
    used: set[int] = set()
    names = set()
    for step, wires in instructions(circuit):
        if step.name in ("reset", "initialize"):
            if not used.isdisjoint(wires):  # On a fresh qubit a reset does nothing.
                names.add("reset")
        elif step.name.startswith("measure"):
            names.add("measure")
        elif step.name in ("kraus", "quantum_channel", "superop"):
            names.add("channel")
        if step.name not in (*_PASSIVE, "reset"):
            used.update(wires)
    return names


def narrowed(
    circuit: QuantumCircuit, wires: Iterable[int], classical: bool = True
) -> QuantumCircuit:
    """Return the circuit on these wires alone, and without its classical bits if so asked."""
    old = [circuit.qubits[wire] for wire in wires]
    out = QuantumCircuit(len(old), name=circuit.name, global_phase=circuit.global_phase)
    if classical:
        out.add_bits(circuit.clbits)
        for register in circuit.cregs:
            out.add_register(register)
        for variable in circuit.iter_declared_vars():
            out.add_uninitialized_var(variable)
        for stretch in circuit.iter_declared_stretches():
            out.add_stretch(stretch)
    new = dict(zip(old, out.qubits, strict=True))
    for step in circuit.data:
        out.append(step.operation, [new[q] for q in step.qubits], step.clbits, copy=False)
    return out
