import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import DensityMatrix, Kraus, Pauli, random_density_matrix
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error, pauli_error

from qiskit_magic import InputError, LimitError, MagicWarning, sweep_noise, sweep_parameter
from tests.oracles import pauli_values, whole_robustness, whole_scale, whole_witness

T = np.array([1, np.exp(0.25j * np.pi)]) / np.sqrt(2)
BOUNDED = ["monotone", "witness", "robustness"]
ERRORS = {
    "depolarizing": lambda p: depolarizing_error(p, 1),
    "dephasing": lambda p: pauli_error([("Z", p), ("I", 1 - p)]),
    "bit-flip": lambda p: pauli_error([("X", p), ("I", 1 - p)]),
    "amplitude-damping": amplitude_damping_error,
}

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


def assert_row(row, state):
    point = pauli_values(state)
    truth = (max(1, whole_scale(point)), whole_witness(point), whole_robustness(point))
    for name, value in zip(BOUNDED, truth, strict=True):
        assert row[name] == pytest.approx(value, abs=2e-6)
        assert row[f"{name}_lower"] - 1e-7 <= value <= row[f"{name}_upper"] + 1e-7
    assert row["is_magic"] == (truth[0] > 1 + 1e-6)
    assert row["converged"]


def phased_bell(angle):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.p(angle, 0)
    circuit.cx(0, 1)
    return circuit


def noisy_cx(strength):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), "cx")
    return model


@settings(max_examples=8)
@given(st.integers(1, 2), st.integers(0, 10**6), st.sampled_from([1, 2]))
def test_the_white_noise_law_agrees_with_the_whole_program(n, seed, rank):
    state = random_density_matrix(2**n, rank=rank, seed=seed)
    strengths = [0.3, 0, 1, 0.6]
    study = sweep_noise(state, strengths, quantities=BOUNDED)
    assert list(study["strength"]) == strengths
    for p, row in zip(strengths, study, strict=True):
        assert_row(row, (1 - p) * state.data + p * np.eye(2**n) / 2**n)


@pytest.mark.parametrize("name", ERRORS)
def test_named_noise_is_aers_on_each_qubit(name):
    state, strengths = random_density_matrix(4, rank=1, seed=3), [0.05, 0.3, 0.9]
    for noise in (name, ERRORS[name]):
        study = sweep_noise(state, strengths, noise, quantities=BOUNDED)
        for p, row in zip(strengths, study, strict=True):
            channel = ERRORS[name](p).to_quantumchannel()
            assert_row(row, state.evolve(channel, [0]).evolve(channel, [1]))


def test_a_channel_on_all_qubits_keeps_their_order():
    state = random_density_matrix(4, rank=1, seed=4)
    channel = Kraus(amplitude_damping_error(0.4).to_quantumchannel()).tensor(Kraus(np.eye(2)))
    (row,) = sweep_noise(state, [0], lambda _: channel, quantities=BOUNDED)
    assert_row(row, state.evolve(channel))


def test_noise_models_act_on_the_gates_and_strength_zero_gives_no_warning():
    circuit = phased_bell(np.pi / 4)
    study = sweep_noise(circuit, [0, 0.1, 0.5], noisy_cx, quantities=BOUNDED)
    for row in study:
        p = row["strength"]
        assert_row(row, (1 - p) * DensityMatrix(circuit).data + p * np.eye(4) / 4)
    assert all(result.verify() for results in study.results for result in results.values())
    (both,) = sweep_noise(circuit, [0.2], noise_model=noisy_cx(0.1))
    assert both["monotone"] == pytest.approx(0.8 * 0.9 * (2 * np.sqrt(2) - 1))
    with pytest.warns(MagicWarning, match="touched no gate"):
        sweep_noise(QuantumCircuit(1), [0.1], noisy_cx)


def test_unknown_paulis_stay_unknown_under_noise():
    known = {"IX": 0.7, "IY": 0.7, "ZX": 0.7, "ZY": 0.7, "XZ": 0.0}
    (row,) = sweep_noise(known, [0.1], "amplitude-damping")
    shrunk = 0.7 * np.sqrt(0.9)  # ZX is 0.9 ZX + 0.1 IX, and XZ takes in the unknown XI.
    low, high = np.full(16, -np.inf), np.full(16, np.inf)
    low[[1, 2, 13, 14]] = high[[1, 2, 13, 14]] = shrunk
    assert row["monotone"] == pytest.approx(whole_scale(low, high), abs=1e-6)
    assert row["is_lower_bound"]
    assert "may have more magic" in repr(sweep_noise(known, [0.1]))


def test_white_noise_on_a_wide_state_needs_no_wide_vector():
    circuit = QuantumCircuit(30)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(range(29), range(1, 30))
    study = sweep_noise(circuit, [0, 0.5], quantities="monotone")
    assert study["monotone"] == pytest.approx(np.array([1, 0.5]) * (1 + 2**29 * (np.sqrt(2) - 1)))
    both = sweep_noise(circuit, [0, 0.5])
    assert both["witness"] == pytest.approx(study["monotone"] - 1)
    assert both["converged"].all()
    with pytest.raises(LimitError, match="qubits="):
        sweep_noise(circuit, [0, 0.5], quantities="entropy")


def test_a_parameter_of_a_circuit_transpiled_or_not():
    circuit, angles = phased_bell(Parameter("θ")), np.linspace(0, np.pi / 2, 5)
    placed = transpile(circuit, coupling_map=CouplingMap.from_line(12), initial_layout=[7, 3])
    expected = 2 * (np.cos(angles) + np.sin(angles)) - 1
    for subject, name in [(circuit, "θ"), (placed, "θ"), (phased_bell, "value")]:
        study = sweep_parameter(subject, angles)
        assert study.columns[0] == name
        assert study["monotone"] == pytest.approx(expected, abs=1e-6)
    alone = sweep_parameter(circuit, angles, qubits=iter([1]), noise_model=noisy_cx(0.1))
    assert not alone["is_magic"].any()
    assert circuit.num_parameters == 1


def test_the_other_quantities():
    names = ["stabilizer_norm", "stabilizer_renyi_entropy", "stabilizer_fidelity"]
    (row,) = sweep_parameter(lambda _: T, ["T"], quantities=names)
    expected = [(1 + np.sqrt(2)) / 2, np.log2(4 / 3), np.cos(np.pi / 8) ** 2]
    assert list(row) == ["value", *names]
    assert [row[name] for name in names] == pytest.approx(expected)


def test_executors_give_the_same_table():
    circuit, angles = phased_bell(Parameter("θ")), [0.1, 0.7, 1.2]
    options = {"quantities": [*BOUNDED, "stabilizer_norm"]}
    plain = sweep_parameter(circuit, angles, **options)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        spread = sweep_parameter(lambda x: phased_bell(x), angles, executor=pool, **options)
    for name in options["quantities"]:
        assert spread[name] == pytest.approx(plain[name], abs=2e-6)


def test_a_time_limit_leaves_true_bounds():
    state = random_density_matrix(16, seed=1)
    study = sweep_noise(state, [0, 0.1], time_limit=0)
    assert not study["converged"].any()
    assert np.all(study["monotone_lower"] <= np.array([1, 0.9]) * 1.488751)
    assert np.all(study["monotone_upper"] >= np.array([1, 0.9]) * 1.488751)
    assert "proven bounds" in repr(study)


def test_ctrl_c_keeps_the_finished_rows():
    def state(value):
        if value == 2:
            raise KeyboardInterrupt
        return T

    with pytest.warns(MagicWarning, match="2 of its 4 rows"):
        study = sweep_parameter(state, range(4))
    assert (len(study), study.complete) == (2, False)
    assert "Interrupted" in repr(study)
    with pytest.raises(KeyboardInterrupt):
        sweep_parameter(state, [2])


def test_ctrl_c_on_an_executor_keeps_what_arrived():
    class Interrupted(ThreadPoolExecutor):
        calls = 0

        def submit(self, *arguments):
            self.calls += 1
            if self.calls == 2:
                self.shutdown()
                raise KeyboardInterrupt
            return super().submit(*arguments)

    with pytest.warns(MagicWarning, match="interrupted"):
        study = sweep_parameter(lambda _: np.kron(T, T), [0, 1], executor=(pool := Interrupted(1)))
    assert (study.complete, pool.calls) == (False, 2)
    assert study["monotone"][0] == pytest.approx(1.707107)
    assert study["monotone_lower"][1] < 1.7 < study["monotone_upper"][1]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((T, 0.1), {}, "list of values"),
        ((T, []), {}, "empty"),
        ((T, [np.nan]), {}, "finite real"),
        ((T, [1.5]), {}, "from 0 to 1"),
        ((T, [0.1], "pink"), {}, "white, depolarizing"),
        ((T, [0.1], NoiseModel()), {}, "QuantumCircuit"),
        ((T, [0.1], lambda p: p), {}, "not a float"),
        ((T, [0.1], lambda p: Pauli("XX")), {}, "on 2 qubits"),
        ((T, [0.1], lambda p: Kraus(p * np.eye(2))), {}, "trace-preserving"),
        ((T, [0.1], noisy_cx), {}, "QuantumCircuit"),
        ((phased_bell(1), [0.1], noisy_cx), {"noise_model": noisy_cx(0.1)}, "another"),
        ((T, [0.1]), {"quantities": "M"}, "monotone, witness"),
        ((T, [0.1]), {"quantities": []}, "monotone, witness"),
        ((T, [0.1]), {"tol": -1}, "tol"),
        ((T, [0.1]), {"executor": 4}, "Executor"),
    ],
)
def test_bad_noise_sweeps_are_refused(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        sweep_noise(*arguments, **options)


def test_bad_parameter_sweeps_are_refused():
    for subject, cause in [
        (phased_bell(1), "no unbound parameter"),
        (phased_bell(Parameter("a") + Parameter("b")), "bind all but one"),
        (phased_bell(Parameter("witness")), "name="),
        (T, "expected a circuit"),
    ]:
        with pytest.raises(InputError, match=cause):
            sweep_parameter(subject, [0.1])
