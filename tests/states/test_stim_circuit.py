"""Stim circuits against Stim's own sampler, against Aer, and against published values."""

import io
import pickle
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit, qpy
from qiskit.circuit.library import CCXGate, CCZGate, UnitaryGate
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error
from scipy.linalg import expm

from qiskit_magic import (
    InputError,
    LimitError,
    MagicWarning,
    StabilizerCode,
    infidelity,
    load_circuit,
    magic_monotone,
    pauli_vector,
)

FILES = Path(__file__).parent / "stim"
NAMES = sorted(stim.gate_data().keys() - {"REPEAT", "DETECTOR", "OBSERVABLE_INCLUDE"})
WIDTH = 4
SHOTS = 200_000


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "circuit.stim").write_text(text)
        return load_circuit(tmp_path / "circuit.stim")

    return from_text


def random_product(rng, signed=True):
    qubits = rng.permutation(WIDTH)[: rng.integers(1, WIDTH + 1)]
    factors = [rng.choice(list("XYZ")) + str(qubit) for qubit in qubits]
    if rng.random() < 0.3:  # A repeated factor cancels, and may leave a sign.
        twice = rng.choice(list("XYZ")) + str(qubits[0])
        factors = [twice, *factors, twice]
    return "!" * (signed and rng.random() < 0.5) + "*".join(factors)


def random_line(rng, name):
    gate = stim.gate_data(name)
    counts = gate.num_parens_arguments_range
    count = min(counts[-1], 2) if len(counts) > 2 else rng.choice(counts)
    chances = rng.dirichlet(np.ones(count + 1))[:count] * 0.4
    head = f"{name}({', '.join(map(str, chances))})" if count else name
    qubits = rng.permutation(WIDTH)
    if name in ("TICK", "SHIFT_COORDS"):
        return head
    if name == "MPAD":
        return f"{head} 0 1"
    if name in ("E", "ELSE_CORRELATED_ERROR"):
        return f"{head} {random_product(rng, signed=False).replace('*', ' ')}"
    if gate.takes_pauli_targets:
        return f"{head} {random_product(rng)}"
    inverts = gate.produces_measurements and not name.startswith("HERALDED")
    targets = ["!" * (inverts and rng.random() < 0.5) + str(qubit) for qubit in qubits[:2]]
    return f"{head} {' '.join(targets[: 2 if gate.is_two_qubit_gate else rng.integers(1, 3)])}"


def random_stim_circuit(seed):
    """Return a circuit that ends by measuring its stabilizers, with each fixed parity a detector.

    Twelve seeds in a row hold each of Stim's instructions twice.
    """
    rng = np.random.default_rng(seed)
    names = [*NAMES[seed % 6 :: 6], "E", "ELSE_CORRELATED_ERROR", "ELSE_CORRELATED_ERROR"]
    lines = [random_line(rng, name) for name in rng.permutation(names)]
    feedback = rng.choice(["CX rec[-1] 1", "CY rec[-1] 2", "CZ 3 rec[-1]", "YCZ 0 rec[-1]"])
    lines[8:8] = [random_line(rng, "MY"), feedback]
    lines[3:5] = ["REPEAT 2 {", *lines[3:5], "}"]
    circuit = stim.Circuit("R 0 1 2 3\nH 0 1\nS 1\nCX 0 2 1 3\nSQRT_X 2\n" + "\n".join(lines))
    simulator = stim.TableauSimulator(seed=seed)
    simulator.do(circuit.without_noise())
    circuit.append("MPP", simulator.canonical_stabilizers()[:WIDTH])
    *detectors, last = circuit.missing_detectors()
    for detector in detectors:
        circuit.append(detector)
    circuit.append("OBSERVABLE_INCLUDE", last.targets_copy(), 0)
    return circuit


def assert_frequency(chance, hits):
    assert hits.mean() == pytest.approx(chance, abs=4.5 * np.sqrt(chance / len(hits)) + 1e-9)


@pytest.mark.filterwarnings("ignore::qiskit_magic.MagicWarning")
@pytest.mark.parametrize("seed", range(12))
def test_random_clifford_circuits_agree_with_stims_sampler(seed):
    circuit = random_stim_circuit(seed)
    fired, flipped = circuit.compile_detector_sampler(seed=seed).sample(
        SHOTS, separate_observables=True
    )
    patterns, counts = np.unique(fired @ (1 << np.arange(fired.shape[1])), return_counts=True)
    for pattern in patterns[np.argsort(-counts)[:2]]:
        passed = fired @ (1 << np.arange(fired.shape[1])) == pattern
        chosen = {"postselect": {"detectors": int(pattern)}}
        assert_frequency(magic_monotone(circuit, qubits=[0], **chosen).acceptance, passed)
        assert_frequency(infidelity(circuit, **chosen), flipped[passed, 0])


@pytest.mark.parametrize("seed", range(12, 24))
def test_aer_runs_the_circuit_and_stim_finds_the_same_parities_in_its_record(seed, read):
    original = random_stim_circuit(seed)
    circuit = read(str(original))
    memory = AerSimulator(seed_simulator=seed).run(circuit, shots=500, memory=True).result()
    rows = [shot.split()[::-1] for shot in memory.get_memory()]
    bits = {
        register.name: np.array([list(row[i][::-1]) for row in rows]) == "1"
        for i, register in enumerate(circuit.cregs)
    }
    fired, flipped = original.compile_m2d_converter().convert(
        measurements=bits["measurements"], separate_observables=True
    )
    assert np.array_equal(fired, bits["detectors"])
    assert np.array_equal(flipped, bits["observables"])
    chances = original.compile_sampler(seed=seed).sample(SHOTS).mean(axis=0)
    for chance, hits in zip(chances, bits["measurements"].T, strict=True):
        assert_frequency(chance, hits)


def about(label, qubits, half_turns):
    """Return exp(-iπαP/2), with the label's first letter on the first qubit."""
    return UnitaryGate(expm(-0.5j * np.pi * half_turns * Pauli(label[::-1]).to_matrix())), qubits


ROTATIONS = {
    "T 1": [about("Z", [1], 0.25)],
    "t_dag[mine] 0 2": [about("Z", [0], -0.25), about("Z", [2], -0.25)],
    "S[T] 1": [about("Z", [1], 0.25)],
    "S_DAG[T:mine] 2": [about("Z", [2], -0.25)],
    "S[Tagged] 2": [about("Z", [2], 0.5)],
    "R_X(0.3) 0": [about("X", [0], 0.3)],
    "R_Y(-.7) 1 # a comment": [about("Y", [1], -0.7)],
    "R_Z(1e-1) 2": [about("Z", [2], 0.1)],
    "I[R_Y(theta=0.15*pi)] 0": [about("Y", [0], 0.15)],
    "U3(0.1, 0.2, 0.3) 1": [about("Z", [1], 0.3), about("Y", [1], 0.1), about("Z", [1], 0.2)],
    "U(0.5,0,0.3) 2": [about("Z", [2], 0.3), about("Y", [2], 0.5)],
    "I[U3(phi=0.2*pi, theta=0.1*pi, lambda=0*pi)] 0": [about("Y", [0], 0.1), about("Z", [0], 0.2)],
    "R_XX(0.2) 0 2": [about("XX", [0, 2], 0.2)],
    "R_YY(0.3) 1 0": [about("YY", [0, 1], 0.3)],
    "R_ZZ(0.4) 0 1 1 2": [about("ZZ", [0, 1], 0.4), about("ZZ", [1, 2], 0.4)],
    "R_PAULI(0.35) Y2*X0*Z1": [about("XZY", [0, 1, 2], 0.35)],
    "SPP[R_PAULI(theta=0.2*pi)] !Y0*Z2": [about("YZ", [0, 2], -0.2)],
    "SPP_DAG[R_PAULI(theta=0.2*pi)] X1": [about("X", [1], -0.2)],
    "TPP X0*Y1 Z2": [about("XY", [0, 1], 0.25), about("Z", [2], 0.25)],
    "TPP_DAG Y1*Y2": [about("YY", [1, 2], -0.25)],
    "SPP[T] X2": [about("X", [2], 0.25)],
    "SPP_DAG[T] Z0*X2": [about("ZX", [0, 2], -0.25)],
    "CCX 2 0 1": [(CCXGate(), [2, 0, 1])],
    "CCZ 0 1 2": [(UnitaryGate(CCZGate().to_matrix()), [0, 1, 2])],
    "EXP_VAL X0*Y1 Z2": [],
    "DEPOLARIZE2(0.15) 2 0": [(depolarizing_error(0.16, 2), [0, 2])],
}


@pytest.mark.parametrize("seed", range(4))
def test_circuits_with_rotations_agree_with_aer(seed, read):
    lines = np.random.default_rng(seed).permutation(list(ROTATIONS))
    expected = QuantumCircuit(3)
    expected.h([0, 1, 2])
    for line in lines:
        for operation, qubits in ROTATIONS[line]:
            expected.append(operation, qubits)
    expected.save_density_matrix()
    state = AerSimulator(method="density_matrix").run(expected).result().data()["density_matrix"]
    found = pauli_vector(read("\n".join(["H 0 1 2", *lines])))
    assert found.values == pytest.approx(pauli_vector(state).values, abs=1e-10)


def test_the_reference_circuits():
    assert magic_monotone(load_circuit(FILES / "t_gate.stim")).value == pytest.approx(1.395357)

    selected = {"postselect": {"detectors": 0}}
    distillation = load_circuit(FILES / "rm15_noisy.stim")
    assert infidelity(distillation, **selected) == pytest.approx(3.01460e-3, abs=5e-9)
    acceptance = magic_monotone(distillation, qubits=[2], **selected).acceptance
    assert acceptance == pytest.approx(0.807720, abs=5e-7)

    code = StabilizerCode([], logical_x=["IIXIIXIIX"], logical_z=["IIIIIIZZZ"])
    injection = load_circuit(FILES / "surface_injection.stim")
    result = magic_monotone(injection, qubits=range(9), code=code, **selected)
    assert (result.value, result.acceptance) == pytest.approx((1.348001, 0.685938), abs=1e-6)


def test_distillation_by_teleportation_follows_bravyi_and_kitaevs_formula():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("I", 0.99), ("Z", 0.01)]), "tdg")
    circuit = load_circuit(FILES / "rm15_teleported.qasm")
    result = magic_monotone(circuit, noise_model=noise, postselect={"s_0": 0}, qubits=[2])
    assert (result.value, result.acceptance) == pytest.approx((1.414111, 0.860090), abs=1e-6)


@pytest.mark.parametrize("p", [Fraction(1, 10), Fraction(1, 100), Fraction(3, 100_000)])
def test_the_error_rate_of_distillation_down_to_1e_minus_12(p, read):
    x = 1 - 2 * p
    rate = (1 - 15 * x**7 + 15 * x**8 - x**15) / (2 * (1 + 15 * x**8))
    text = (FILES.parents[2] / "examples/distillation.stim").read_text()
    circuit = read(text.replace("(0.01)", f"({float(p)})"))
    found = infidelity(circuit, postselect={"detectors": 0})
    assert found == pytest.approx(float(rate), rel=1e-2 if p < 1e-3 else 1e-9, abs=0)


def test_a_parity_is_taken_against_the_noiseless_run_with_its_rotations(read):
    # Four T gates are a Z. Read as S gates or left out, they would give the other outcome.
    circuit = read("RX 0\nT 0 0 0 0\nZ_ERROR(0.1) 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert infidelity(circuit) == pytest.approx(0.1)


def test_a_noisy_measurement_flips_its_record_and_not_the_state(read):
    circuit = read("R 0 1\nMPP(0.25) Z0*Z1\nDETECTOR rec[-1]")
    assert circuit.num_qubits == 2
    fired = {"postselect": {"detectors": 1}, "qubits": [0, 1]}
    assert magic_monotone(circuit, **fired).acceptance == pytest.approx(0.25)
    assert pauli_vector(circuit, **fired).values == pytest.approx(pauli_vector([1, 0, 0, 0]).values)


def test_a_stim_object_keeps_all_the_digits_that_its_text_would_lose():
    circuit = stim.Circuit("X_ERROR(0.123456789012) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert infidelity(circuit) == pytest.approx(0.123456789012, abs=1e-14)


def test_the_layout_of_the_converted_circuit(read):
    text = "QUBIT_COORDS(1, 2) 4\nH 0\nTICK\nS[T] 0\nREPEAT[a#b] 2 { TICK\n} HERALDED_ERASE(0.1) 1"
    circuit = read(text + "\nDETECTOR(0, 1) rec[-1]\nOBSERVABLE_INCLUDE(2) rec[-1]")
    assert circuit.count_ops()["barrier"] == 3
    sizes = {register.name: register.size for register in circuit.qregs + circuit.cregs}
    assert sizes == {"q": 5, "heralds": 1, "measurements": 1, "detectors": 1, "observables": 3}
    assert pauli_vector(circuit).num_qubits == 5


def test_a_converted_circuit_survives_qpy_and_pickle():
    circuit = load_circuit(FILES / "t_gate.stim")
    qpy.dump(circuit, file := io.BytesIO())
    for copy in (*qpy.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(circuit))):
        assert magic_monotone(copy).value == pytest.approx(1.395357)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("LOSS(0.1) 0", "LOSS is no instruction"),
        ("CX 0", "CX cannot be read"),
        ("X_ERROR(2) 0", "X_ERROR cannot be read"),
        ("T(0.1) 0", "T takes no angle"),
        ("R_X 0", "R_X takes 1 angle"),
        ("R_Z(pi/4) 0", "R_Z takes 1 angle"),
        ("R_Z(nan) 0", "R_Z takes 1 angle"),
        ("R_XX(0.1) 1 1", "R_XX cannot be read"),
        ("CCZ 0 1", "CCZ takes its qubits in threes"),
        ("I[R_X(0.3)] 0", "I needs its tag in the form R_X"),
        ("I[R_X(theta=0.3)] 0", "I needs its tag in the form R_X"),
        ("I[R_W(theta=0.3*pi)] 0", "I has the tag R_W"),
        ("MPP X0*Z0", "MPP has a product of Paulis that is not Hermitian"),
        ("DETECTOR rec[-2]", r"DETECTOR reads rec\[-2\]"),
        ("CX 0 rec[-1]", "CX has a bit as its target"),
        ("OBSERVABLE_INCLUDE(0) X0", "OBSERVABLE_INCLUDE holds a Pauli"),
        ("H 16000000", "H names a qubit"),
        ("REPEAT 2 {", "REPEAT lacks its closing"),
        ("REPEAT 0 {\n}", "REPEAT needs at least one round"),
        ("}", "this } closes no REPEAT"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name_and_line(line, message, read):
    with pytest.raises(InputError, match=f"line 4: {message}"):
        read(f"H 0\n\nM 0\n{line}\nTICK")


@pytest.mark.parametrize(
    "loop", ["REPEAT 1000000000000 {\nH 0\n}", "REPEAT 2000 {\nREPEAT 2000 {\nTICK\n}\n}"]
)
def test_a_huge_loop_is_refused_before_it_is_unrolled(loop):
    with pytest.raises(LimitError, match=r"line 2: REPEAT \d+ unrolls"):
        magic_monotone(stim.Circuit("S 0\n" + loop))


@pytest.mark.parametrize(
    ("line", "message"),
    [("CZ sweep[0] 0", "sweep bit is taken as 0"), ("I_ERROR[LEAK](0.1) 0", "its tag 'LEAK'")],
)
def test_what_stim_passes_over_gets_a_warning(line, message, read):
    with pytest.warns(MagicWarning, match=f"line 3: .*{message}"):
        circuit = read(f"H 0\nT 0\n{line}")
    assert magic_monotone(circuit).value == pytest.approx(np.sqrt(2))


def test_the_extra_is_named_where_stim_is_missing():
    program = "import sys; sys.modules['stim'] = None; from qiskit_magic.cli import main; main()"
    command = [sys.executable, "-c", program, str(FILES / "t_gate.stim")]
    assert "qiskit-magic[stim]" in subprocess.run(command, capture_output=True, text=True).stderr
