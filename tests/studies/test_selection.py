"""Post-selection, codes, twirls, wide states and gates in the studies."""

import numpy as np
import pytest
from qiskit.circuit import ClassicalRegister, Parameter, QuantumCircuit
from qiskit.circuit.library import TGate
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, random_density_matrix
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

import qiskit_magic as qm
from qiskit_magic.studies import white_noise
from tests.oracles import pauli_values, whole_robustness, whole_scale, whole_witness

ROOT = np.sqrt(2)

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


def ghz_t(width, angle=np.pi / 4):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.p(angle, 0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
    return circuit


def repetition(width):
    return qm.StabilizerCode(["I" * i + "ZZ" + "I" * (width - i - 2) for i in range(width - 1)])


def flagged(angle=np.pi / 4):
    """GHZ-T on qubits 1 and 2 in the 3/4 of the runs whose flag is 0, and no magic otherwise."""
    circuit = QuantumCircuit(3)
    circuit.add_register(ClassicalRegister(1, "flag"), ClassicalRegister(2, "out"))
    circuit.ry(np.pi / 3, 0)
    circuit.compose(ghz_t(2, angle), [1, 2], inplace=True)
    circuit.cp(-angle, 0, 1)
    circuit.measure(range(3), range(3))
    return circuit


@pytest.mark.parametrize("noise", ["white", "depolarizing", "amplitude-damping"])
def test_noise_acts_after_the_post_selection_and_before_the_code(noise):
    options = {"postselect": {"flag": 0}, "code": repetition(2)}
    study = qm.sweep_noise(flagged(), [0, 0.1, 0.3], noise, **options)
    for row in study:
        p, state = row["strength"], DensityMatrix(ghz_t(2))
        if noise == "white":
            state = (1 - p) * state + p * DensityMatrix(np.eye(4) / 4)
        else:
            error = depolarizing_error(p, 1) if "dep" in noise else amplitude_damping_error(p)
            state = state.evolve(Kraus(error), [0]).evolve(Kraus(error), [1])
        block = state.data[np.ix_([0, 3], [0, 3])]
        scale = whole_scale(pauli_values(block / block.trace()))
        assert row["acceptance"] == pytest.approx(0.75 * block.trace().real)
        assert (row["monotone"], row["witness"]) == pytest.approx(
            (max(1, scale), max(0, scale - 1))
        )
    found = qm.noise_threshold(flagged(), noise, **options)
    ends = qm.sweep_noise(flagged(), [found.lower - 1e-5, found.upper], noise, **options)
    assert list(ends["is_magic"]) == [True, False]
    assert found.acceptance == pytest.approx(ends["acceptance"][0], rel=1e-3)


def test_a_parameter_with_post_selection():
    study = qm.sweep_parameter(flagged(Parameter("θ")), [0.4], postselect={"flag": 0})
    assert study["monotone"] == pytest.approx(2 * (np.cos(0.4) + np.sin(0.4)) - 1)
    assert "0.75000" in repr(study)
    assert "acceptance" not in qm.sweep_noise(ghz_t(2), [0]).columns


@pytest.mark.parametrize("width", [3, 10, 40])
def test_named_noise_at_any_width(width):
    # Of the runs without a bit flip on any qubit, or with one on all, only the first are coherent.
    p = 0.004
    passed = (1 - p / 2) ** width + (p / 2) ** width
    logical = ROOT * (1 - p) ** width / passed
    (row,) = qm.sweep_noise(ghz_t(width), [p], "depolarizing", code=repetition(width))
    assert (row["monotone"], row["acceptance"]) == pytest.approx((logical, passed))
    (whole,) = qm.sweep_noise(ghz_t(width), [p], "depolarizing", quantities="monotone")
    assert whole["monotone"] == pytest.approx(1 + 2 ** (width - 1) * passed * (logical - 1))


def test_a_wide_study_warns_once_and_advises_its_own_options():
    with pytest.warns(qm.MagicWarning, match="in 2 of the 2 rows") as caught:
        qm.sweep_noise(ghz_t(20), [0.01, 0.02], "depolarizing")
    assert len(caught) == 1
    with pytest.raises(qm.LimitError, match=r"twirl=True.*time_limit=60 to get bounds$"):
        qm.noise_threshold(ghz_t(20), "amplitude-damping", samples=2, tol=0.1)


def test_a_few_known_paulis_of_a_wide_state():
    known = {"X" * 40: 0.7, "Y" + "X" * 39: 0.7}
    found = qm.noise_threshold(known, "depolarizing", tol=1e-3)
    assert found.lower <= 1 - 1.4 ** (-1 / 40) <= found.upper < 1.001 * found.lower
    assert qm.sweep_noise(known, [0.1])["witness"] == pytest.approx([0.26])


def test_the_threshold_of_a_wide_state():
    found = qm.noise_threshold(ghz_t(30), "dephasing", tol=1e-3)
    assert found.lower <= (1 - ROOT ** (-1 / 30)) / 2 <= found.upper < 1.001 * found.lower


@pytest.mark.parametrize("width", [1, 14])
def test_twirled_damping_is_a_pauli_channel(width):
    options = {"twirl": True, "code": repetition(width) if width > 1 else None}
    study = qm.sweep_noise(ghz_t(width), [0.01], "amplitude-damping", **options)
    passed = (1 - 0.005) ** width + 0.005**width
    assert study["monotone"] == pytest.approx(ROOT * 0.99 ** (width / 2) / passed)
    assert "twirl" in repr(study)


def test_the_bounds_under_white_noise_hold(monkeypatch):
    monkeypatch.setattr(white_noise, "DENSE_QUBITS", 0)
    state = random_density_matrix(4, rank=1, seed=2)
    names = ["witness", "robustness", "norm", "fidelity"]
    with pytest.warns(qm.MagicWarning, match="in 2 of the 4 rows"):
        study = qm.sweep_noise(state, [0, 0.1, 0.3, 0.9], quantities=names)
    for row in study:
        mixed = (1 - row["strength"]) * state.data + row["strength"] * np.eye(4) / 4
        for name, oracle in (("witness", whole_witness), ("robustness", whole_robustness)):
            value = oracle(pauli_values(mixed))
            assert row[f"{name}_lower"] - 1e-7 <= value <= row[f"{name}_upper"] + 1e-7
        assert row["stabilizer_norm"] == pytest.approx(np.abs(pauli_values(mixed)).sum() / 4)
        assert row["stabilizer_fidelity"] == pytest.approx(qm.stabilizer_fidelity(mixed))
    assert list(study["converged"]) == [True, False, False, True]
    assert repr(study).splitlines()[3].count("[") == 2


def test_where_the_magic_of_a_noisy_gate_vanishes():
    def noisy_t(p):
        model = NoiseModel()
        model.add_all_qubit_quantum_error(depolarizing_error(p, 1), "t")
        return model

    # The Choi state has M = 7 / (1 + 2 sqrt 2), and noise on its output is white noise.
    for arguments in [
        (TGate(), "depolarizing"),
        (Operator(TGate()), "white"),
        (TGate(), noisy_t),
        (lambda p: qm.choi_state(TGate(), noise_model=noisy_t(p or 1e-9)),),
    ]:
        found = qm.noise_threshold(*arguments, samples=3, tol=1e-3)
        assert found.lower <= (6 - 2 * ROOT) / 7 <= found.upper + 1e-8 < found.lower + 1e-3
    # Damping, unlike Pauli noise, tells a gate's output from its reference.
    noisy = Kraus(TGate()).compose(Kraus(amplitude_damping_error(0.3)))
    (row,) = qm.sweep_noise(TGate(), [0.3], "amplitude-damping")
    assert row["monotone"] == pytest.approx(qm.magic_monotone(qm.choi_state(noisy)).value)
    with pytest.raises(qm.InputError, match="leave noise out"):
        qm.noise_threshold(lambda p: TGate(), "dephasing")


@pytest.mark.parametrize("noise", ["white", "dephasing"])
def test_noise_does_not_turn_averages_of_shots_into_proof(noise):
    averages = qm.PauliVector({"X": 0.7, "Y": 0.7, "Z": 0}, measured=True)
    with pytest.warns(qm.MagicWarning, match="shot noise"):
        study, found = qm.sweep_noise(averages, [0.01], noise), qm.noise_threshold(averages, noise)
    assert study["is_magic"][0] is None
    assert "proves nothing" in repr(study)
    assert "proves nothing" in repr(found)
