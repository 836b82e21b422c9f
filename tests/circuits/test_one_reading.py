"""Every entry point describes the same state, and Aer agrees."""

import itertools
import os
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import IfElseOp, Instruction
from qiskit.circuit.library import PauliEvolutionGate, SXGate, UnitaryGate
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, random_unitary
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap, PassManager, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    PauliLindbladError,
    amplitude_damping_error,
    depolarizing_error,
)

import qiskit_magic as qm
from qiskit_magic.circuits.noise import Noise
from qiskit_magic.circuits.reading import read_circuit
from tests.circuits import circuit_models as models
from tests.execution.doubles import distance
from tests.oracles import pauli_values

# For a longer search, set QISKIT_MAGIC_SEEDS to a range such as 100:400.
SEEDS = range(*map(int, os.environ.get("QISKIT_MAGIC_SEEDS", "16:24").split(":")))
BASIS = ["rz", "sx", "cx", "cz", "id", "unitary", "reset", "measure", "if_else"]
GATES = ("h", "t", "rx", "ry", "sx", "id", "cx", "cz", "rzz", "swap")


@dataclass
class Case:
    circuit: QuantumCircuit  # what the user passes
    flat: QuantumCircuit  # the same in Aer's gates, without the final measurements
    qubits: list[int]
    wires: list[int]
    model: NoiseModel | None
    readout: np.ndarray
    postselect: dict[int, int] | None


def add_instruction(circuit, rng, measured):
    n = circuit.num_qubits
    q, r = rng.choice(n, 2, replace=False).tolist()
    kind = rng.choice(["label", "gate", "evolution", "reset", "measure", "nested", "if", "swap"])
    if kind == "label":
        unitary = UnitaryGate(random_unitary(2, seed=rng), label="slow")
        circuit.append(unitary if rng.integers(2) else SXGate(label="slow"), [q])
    elif kind == "gate":
        circuit.append(models.add_gates(QuantumCircuit(2), rng, 3, GATES).to_gate(), [q, r])
    elif kind == "evolution":
        terms = SparsePauliOp(["XX", "IZ"])
        circuit.append(PauliEvolutionGate(terms, 0.7, synthesis=SuzukiTrotter()), [q, r])
    elif kind == "reset":
        circuit.reset(q)
    elif kind == "swap":
        circuit.swap(q, r)
    elif kind == "if" and measured:
        with circuit.if_test((int(rng.choice(measured)), int(rng.integers(2)))):
            models.add_gates(circuit, rng, 2, GATES, [q, r])
    elif len(measured) < 2:
        measured.append(bit := int(rng.integers(2)))
        inner = models.add_gates(QuantumCircuit(2, 1), rng, 1, GATES)
        inner.ry(rng.uniform(1, 2), 0)
        inner.measure(0, 0)
        if kind == "nested":
            circuit.append(inner, [q, r], [bit])
        else:
            circuit.compose(inner, [q, r], [bit], inplace=True)


def add_final_measurements(circuit, rng, wires):
    for wire, bit in zip(wires, circuit.cregs[1], strict=False):
        kind = rng.choice(["none", "plain", "nested", "branch", "loop", "waiting"])
        if kind == "nested":
            inner = QuantumCircuit(1, 1)
            inner.measure(0, 0)
            circuit.append(inner, [wire], [bit])
        elif kind == "branch":
            with circuit.if_test((0, 0)):
                circuit.measure(wire, bit)
        elif kind == "loop":
            with circuit.for_loop(range(2)):
                circuit.measure(wire, bit)
        elif kind != "none":
            circuit.measure(wire, bit)
        if kind == "waiting":
            circuit.delay(16, wire)
            circuit.id(wire)


def draw_model(rng):
    """Return a model and its readout error. Half of them spare the shots' own gates."""
    model, readout = NoiseModel(BASIS), np.eye(2)
    damping = amplitude_damping_error(0.3)
    model.add_all_qubit_quantum_error(damping.tensor(depolarizing_error(0.1, 1)), "cx")
    model.add_all_qubit_quantum_error(PauliLindbladError(["XI", "ZY"], [0.1, 0.05]), "cz")
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.5), "slow")
    model.add_all_qubit_quantum_error(depolarizing_error(0.3, 1), ["id", "reset"])
    if rng.integers(2):
        model.add_all_qubit_readout_error(readout := np.array([[0.9, 0.1], [0.25, 0.75]]))
        model.add_quantum_error(depolarizing_error(0.1, 1), "sx", [1])
    return model, readout


def target(coupling_map=None):
    return Target.from_configuration(
        BASIS,
        coupling_map=coupling_map,
        custom_name_mapping={"unitary": UnitaryGate, "if_else": IfElseOp},
    )


def draw(seed):
    rng = np.random.default_rng(seed)
    sizes = [[3], [2], [1, 2], [2, 1]][rng.integers(4)]
    names = rng.permutation(["q", "data", "work"])
    registers = [QuantumRegister(size, str(name)) for size, name in zip(sizes, names, strict=False)]
    circuit = QuantumCircuit(*registers, ClassicalRegister(2, "mid"), ClassicalRegister(3, "out"))
    n, measured = circuit.num_qubits, []
    for qubit in range(n):
        circuit.ry(rng.uniform(0.5, 2.5), qubit)
    for _ in range(4):
        models.add_gates(circuit, rng, 1, GATES)
        add_instruction(circuit, rng, measured)
    circuit.barrier()
    circuit.sx(range(n))  # So no measurement above is final.
    if way := rng.integers(3):
        circuit = transpile(
            circuit,
            target=target(CouplingMap.from_line(4) if way == 2 else None),
            initial_layout=rng.permutation(4)[:n].tolist() if way == 2 else None,
            optimization_level=int(rng.integers(3)),
            seed_transpiler=seed,
        )
    # The transpiler writes the same product formula in other gates, which get other noise.
    flat = transpile(circuit.decompose("PauliEvolution"), target=target(), optimization_level=0)
    places = circuit.layout.final_index_layout() if circuit.layout else list(range(n))
    add_final_measurements(circuit, rng, places)
    qubits = rng.permutation(n)[:2].tolist()
    model, readout = draw_model(rng) if rng.integers(4) else (None, np.eye(2))
    postselect = {measured[0]: int(rng.integers(2))} if measured and rng.integers(2) else None
    return Case(circuit, flat, qubits, [places[q] for q in qubits], model, readout, postselect)


def one_branch(flat, outcomes, readout):
    """Put a projector in each measurement's place. Return the circuit, and its bits at the end."""
    out, bits = QuantumCircuit(flat.num_qubits), [0] * flat.num_clbits
    outcomes = iter(outcomes)
    for step in flat.data:
        on = [flat.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            bits[flat.find_bit(step.clbits[0]).index] = seen = next(outcomes)
            kraus = [np.diag([readout[0, seen] ** 0.5, 0]), np.diag([0, readout[1, seen] ** 0.5])]
            out.append(Instruction("kraus", 1, 0, kraus), on)
        elif step.name == "if_else":
            bit, value = step.operation.condition
            if bits[flat.find_bit(bit).index] == value:
                out.compose(step.operation.blocks[0], on, inplace=True)
        else:
            out.append(step.operation, on)
    return out, bits


def aer_state(flat, case):
    """Add up Aer's density matrices of all branches. Return the state and the acceptance."""
    simulator = AerSimulator(
        method="density_matrix", noise_model=case.model, enable_truncation=False
    )
    total = 0
    for outcomes in itertools.product((0, 1), repeat=flat.count_ops().get("measure", 0)):
        branch, bits = one_branch(flat, outcomes, case.readout)
        if all(bits[bit] == value for bit, value in (case.postselect or {}).items()):
            branch.save_density_matrix(case.wires)
            total = total + simulator.run(branch, shots=1).result().data()["density_matrix"].data
    acceptance = np.trace(total).real
    return DensityMatrix(total / acceptance), acceptance


@pytest.mark.parametrize("seed", SEEDS)
def test_every_entry_point_describes_the_same_state(seed):
    case = draw(seed)
    state, acceptance = aer_state(case.flat, case)
    circuit, before = case.circuit, case.circuit.copy()
    options = {"qubits": case.qubits, "noise_model": case.model, "postselect": case.postselect}

    def check(result, wanted=state):
        found = result.state.pauli_vector().values
        assert_allclose(found, pauli_values(wanted), atol=1e-7)
        assert result.acceptance == pytest.approx(acceptance)

    with warnings.catch_warnings():
        warnings.simplefilter("error", qm.MagicWarning)
        warnings.filterwarnings("ignore", "routing moves|the noise model touched no gate")
        check(qm.magic_monotone(circuit, **options))
        check(qm.run_passes(qm.MagicWitness(**options), circuit)["magic_witness"])
        one = {"quantities": "monotone", **options}
        manager = PassManager(
            [qm.MagicMonotone(**options), qm.MagicByLayer(layers="barriers", **one)]
        )
        manager.run(circuit)
        check(manager.property_set["magic_monotone"])
        check(manager.property_set["magic_by_layer"].results[-1]["monotone"])
        check(qm.magic_by_layer(circuit, **one).results[-1]["monotone"])
        check(qm.magic_map(circuit, pairs=[case.qubits], **one).results[-1]["monotone"])

        noise = Noise(case.model or NoiseModel(BASIS))
        sent = noise.translate(read_circuit(circuit, **options).circuit, BASIS)
        assert_allclose(aer_state(sent, case)[0].data, state.data, atol=1e-7)
        if case.readout[0, 1] == 0:
            runner = AerSimulator(method="density_matrix", noise_model=case.model, seed_simulator=1)
            chosen = {"qubits": case.qubits, "postselect": case.postselect}
            data = qm.collect_measurements(circuit, runner, shots=500, **chosen)
            assert distance(data, state) < 4.5 / np.sqrt(500 * acceptance)
    assert circuit == before
