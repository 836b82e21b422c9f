"""Random circuits, and a plain simulator of their average state, from Qiskit's classes alone."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CASE_DEFAULT, ClassicalRegister
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import DensityMatrix, partial_trace, random_clifford, random_unitary

from tests.oracles import pauli_values

GATES = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if name not in ("measure", "reset", "delay", "global_phase")
}
CLIFFORDS = [
    "h",
    "s",
    "sdg",
    "x",
    "y",
    "z",
    "sx",
    "sxdg",
    "cx",
    "cz",
    "cy",
    "swap",
    "iswap",
    "ecr",
    "dcx",
]


def add_gates(circuit, rng, count, names=tuple(GATES), qubits=None):
    qubits = range(circuit.num_qubits) if qubits is None else qubits
    names = [name for name in names if GATES[name].num_qubits <= len(qubits)]
    for name in rng.choice(names, count):
        gate = GATES[name]
        on = rng.choice(qubits, gate.num_qubits, replace=False).tolist()
        circuit.append(gate.base_class(*rng.uniform(-4, 4, len(gate.params))), on)
    return circuit


def add_composites(circuit, rng):
    """Append one of each instruction that is no standard gate."""

    def pair():
        return rng.choice(circuit.num_qubits, 2, replace=False).tolist()

    circuit.append(UnitaryGate(random_unitary(4, seed=rng)), pair())
    circuit.append(random_clifford(2, seed=rng), pair())
    circuit.append(add_gates(QuantumCircuit(2), rng, 3).to_gate(), pair())
    circuit.append(GATES["t"].control(1, ctrl_state=0, annotated=False), pair())
    circuit.append(GATES["h"].control(1, annotated=True), pair())
    circuit.cx(*pair(), ctrl_state=0)
    circuit.barrier()
    return circuit


def near_clifford(rng, width, rotations, depth=None):
    circuit = QuantumCircuit(width)
    for _ in range(rotations):
        add_gates(circuit, rng, depth or 4 * width, CLIFFORDS)
        add_gates(circuit, rng, 1, ["t", "tdg", "rx", "ry", "rz", "p", "rzz", "rxx", "rzx"])
    return add_gates(circuit, rng, depth or 4 * width, CLIFFORDS)


def dynamic(rng, width, names=tuple(GATES)):
    """A circuit with resets, measurements and nested control flow, which ends in gates."""
    circuit = QuantumCircuit(width, 2)
    (register,) = circuit.cregs

    def block(depth):
        for kind in rng.choice(7 if depth else 3, 3):
            add_gates(circuit, rng, 2, names)
            qubit, bit = int(rng.integers(width)), int(rng.integers(2))
            if kind == 0:
                circuit.reset(qubit)
            elif kind < 3:
                circuit.measure(qubit, bit)
            elif kind == 3:
                with circuit.if_test((bit, int(rng.integers(2)))) as otherwise:
                    block(depth - 1)
                with otherwise:
                    block(depth - 1)
            elif kind == 4:
                with circuit.if_test((register, int(rng.integers(4)))):
                    block(depth - 1)
            elif kind == 5:
                with circuit.switch(register) as case:
                    with case(1, 2):
                        block(0)
                    with case(case.DEFAULT):
                        block(0)
            else:
                with circuit.for_loop(range(2)):
                    block(0)

    add_gates(circuit, rng, 2 * width, names)
    circuit.measure(0, 0)
    block(2)
    block(1)
    for qubit in range(width):
        circuit.sx(qubit)
    return circuit


def average_matrix(circuit, errors=None, readout=None):
    """Follow every branch. ``errors`` maps a name to a channel, which precedes a measurement."""
    errors, readout = errors or {}, np.eye(2) if readout is None else readout

    def read(target, bits):
        clbits = target if isinstance(target, ClassicalRegister) else [target]
        return sum((bits >> circuit.find_bit(c).index & 1) << i for i, c in enumerate(clbits))

    def step(item, bits, rho):
        operation, on = item.operation, [circuit.find_bit(q).index for q in item.qubits]
        if item.name == "measure":
            place = circuit.find_bit(item.clbits[0]).index
            rho = rho.evolve(errors["measure"], on) if "measure" in errors else rho
            for true, seen in np.ndindex(2, 2):
                part = rho.evolve(np.diag([1 - true, true]), on) * readout[true, seen]
                yield bits & ~(1 << place) | seen << place, part
        elif item.name == "if_else":
            body = operation.params[read(operation.condition[0], bits) != operation.condition[1]]
            yield from run(body.data if body else [], {bits: rho}).items()
        elif item.name == "switch_case":
            cases = operation.cases()
            body = cases.get(read(operation.target, bits), cases[CASE_DEFAULT])
            yield from run(body.data, {bits: rho}).items()
        elif item.name == "for_loop":
            indices, _, body = operation.params
            yield from run([*body.data] * len(indices), {bits: rho}).items()
        else:
            rho = rho.reset(on) if item.name == "reset" else rho.evolve(operation, on)
            yield bits, rho.evolve(errors[item.name], on) if item.name in errors else rho

    def run(items, branches):
        for item in items:
            before, branches = branches, {}
            for old in before.items():
                for bits, rho in step(item, *old):
                    branches[bits] = branches[bits] + rho if bits in branches else rho
        return branches

    start = DensityMatrix.from_int(0, (2,) * circuit.num_qubits)
    return DensityMatrix(sum(rho.data for rho in run(circuit.data, {0: start}).values()))


def some_qubits(rng, width, most=None):
    return rng.permutation(width)[: rng.integers(1, min(width, most or width) + 1)].tolist()


def values_on(state, qubits):
    """The Pauli values of some qubits of a state, in their order."""
    traced = [q for q in range(state.num_qubits) if q not in qubits]
    values = pauli_values(partial_trace(state, traced) if traced else state)
    places = sorted(qubits, reverse=True)
    axes = [places.index(q) for q in reversed(qubits)]
    return values.reshape((4,) * len(qubits)).transpose(axes).ravel()
