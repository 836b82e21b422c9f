"""Cutting a circuit down: its final measurements, and wires that a simulator need not hold."""

from collections.abc import Iterable, Iterator, Sequence

from qiskit.circuit import CircuitInstruction, ClassicalRegister, QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit

_PASSIVE = ("barrier", "delay")


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the preparation alone, with no layout, no metadata and no unused classical bits.

    A measurement is final if only barriers and delays follow on its qubit and nothing reads its
    result. ``QuantumCircuit.remove_final_measurements`` misses those that a delay follows.
    """
    dag = circuit_to_dag(circuit)
    busy, waiting = set(), {}  # type: ignore[var-annotated]
    for node in reversed(list(dag.topological_op_nodes())):
        wires = {wire for _, _, wire in dag.edges(node)}
        if node.name == "measure" and busy.isdisjoint(wires):
            for gone in (node, *waiting.pop(node.qargs[0], ())):
                dag.remove_op_node(gone)
        elif node.name == "barrier" and busy.isdisjoint(wires):
            dag.remove_op_node(node)
        elif node.name == "delay" and busy.isdisjoint(wires):
            waiting.setdefault(node.qargs[0], []).append(node)
        elif node.name not in _PASSIVE:
            busy |= wires
    bare = dag_to_circuit(dag, copy_operations=False)
    if busy.isdisjoint(bare.clbits) and not bare.num_vars and not bare.num_stretches:
        return _rebuilt(bare, range(bare.num_qubits), bare.data, classical=False)
    bare.metadata = {}
    if loose := [bit for bit in bare.clbits if not bare.find_bit(bit).registers]:
        # The runtime cannot rewrite a circuit with bits outside every register.
        bare.add_register(ClassicalRegister(bits=loose, name=unused_name(bare, "loose")))
    return bare


def unused_name(circuit: QuantumCircuit, name: str) -> str:
    """Return a register name that the circuit does not have yet."""
    taken = {register.name for register in (*circuit.qregs, *circuit.cregs)}
    while name in taken:
        name += "_"
    return name


def light_cone(circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    """Drop what cannot reach ``qubits``, and keep every qubit's number.

    A scheduled circuit has a delay on every qubit of the device, and each would be simulated.
    """
    live = {circuit.qubits[q] for q in qubits}
    dynamic = circuit.has_control_flow_op()
    if dynamic:  # Classical bits carry influence too, so only the idle qubits go.
        live.update(q for step in circuit.data if step.name not in _PASSIVE for q in step.qubits)
    kept = []
    for step in reversed(circuit.data):
        if step.name == "barrier":
            continue
        if not live.isdisjoint(step.qubits) or (dynamic and not step.qubits):
            live.update(step.qubits)
            kept.append(step)
    cone = circuit.copy_empty_like()
    for step in reversed(kept):
        cone.append(step, copy=False)
    return cone


def active_qubits(circuit: QuantumCircuit, qubits: Sequence[int]) -> list[int]:
    """Return ``qubits`` and those that an instruction acts on, in ascending order."""
    used = {circuit.find_bit(q).index for step in circuit.data for q in step.qubits}
    return sorted(used.union(qubits))


def narrowed(circuit: QuantumCircuit, wires: Iterable[int]) -> QuantumCircuit:
    """Return the circuit on the given wires alone, which must include every active one."""
    return _rebuilt(circuit, wires, circuit.data, classical=True)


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


def _rebuilt(
    circuit: QuantumCircuit,
    wires: Iterable[int],
    steps: Iterable[CircuitInstruction],
    *,
    classical: bool,
) -> QuantumCircuit:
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
    for step in steps:
        out.append(step.operation, [new[q] for q in step.qubits], step.clbits, copy=False)
    return out
