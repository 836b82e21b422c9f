import itertools
from functools import cache

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import DensityMatrix, partial_trace, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
    pauli_error,
)
from scipy.optimize import minimize

import qiskit_magic as qm
from tests.execution.doubles import depolarizing, ghz_t, manila
from tests.oracles import pauli_values, whole_robustness, whole_scale, whole_witness

GROUPINGS = ("gate", "qubits", "layer", "instruction")
ORACLES = {
    "monotone": lambda point: max(1, whole_scale(point)),
    "witness": whole_witness,
    "robustness": whole_robustness,
}
ERRORS = {
    "ry": amplitude_damping_error(0.03),
    "rz": coherent_unitary_error(RZGate(0.05).to_matrix()),
    "cx": depolarizing_error(0.04, 2),
}
AER = AerSimulator(method="density_matrix", max_parallel_threads=1)
NOISE = NoiseModel(list(ERRORS))
for gate, error in ERRORS.items():
    NOISE.add_all_qubit_quantum_error(error, gate)

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


def layered(width, angles):
    circuit, angles = QuantumCircuit(width), iter(angles)
    for layer in range(2):
        for qubit in range(width):
            circuit.ry(next(angles), qubit)
            circuit.rz(next(angles), qubit)
        for qubit in range(width - 1 - layer):
            circuit.cx(qubit, qubit + 1)
    return circuit


def seeded(width, seed):
    return layered(width, np.random.default_rng(seed).uniform(0, 2 * np.pi, 4 * width))


def by_aer(circuit, without=(), keep=None, selected=None):
    """The state with the noise of all but some instructions, after a qubit was found in |0>."""
    noisy = QuantumCircuit(circuit.num_qubits)
    for number, instruction in enumerate(circuit.data):
        if instruction.name != "measure":
            noisy.append(instruction)
            if number not in without:
                noisy.append(ERRORS[instruction.name], instruction.qubits)
    noisy.save_density_matrix()
    state = AER.run(noisy).result().data()["density_matrix"]
    if selected is not None:
        state = state.evolve(np.diag([1, 0]), [selected])
    others = set(range(circuit.num_qubits)) - set(keep or range(circuit.num_qubits))
    state = partial_trace(state, list(others)) if others else state
    return DensityMatrix(state.data / state.trace())


def members(circuit, by):
    """The instructions of each source, by its name."""
    depth, groups = [0] * circuit.num_qubits, {}
    for number, instruction in enumerate(circuit.data):
        on = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        layer = 1 + max(depth[qubit] for qubit in on)
        depth = [layer if qubit in on else old for qubit, old in enumerate(depth)]
        where = ("qubit " if len(on) == 1 else "qubits ") + ", ".join(map(str, on))
        names = [instruction.name, where, f"layer {layer}"]
        names.append(f"{number}: {instruction.name} on {where}")
        if instruction.name in ERRORS:
            groups.setdefault(names[GROUPINGS.index(by)], []).append(number)
    return groups


@pytest.mark.parametrize(
    ("seed", "width", "keep", "selected"),
    [(0, 1, None, None), (1, 2, None, None), (3, 3, [0, 1], 2)],
)
def test_losses_and_bounds_against_aer_and_the_whole_program(seed, width, keep, selected):
    circuit, options = seeded(width, seed), {"noise_model": NOISE, "qubits": keep}
    if selected is not None:
        circuit.add_register(ClassicalRegister(1, "flag"))
        circuit.measure(selected, 0)
        options["postselect"] = {"flag": 0}
    plane = qm.magic_monotone(circuit, **options).hyperplane

    @cache
    def point(*without):
        return pauli_values(by_aer(circuit, without, keep, selected))

    truth = cache(lambda *without: ORACLES["monotone"](point(*without)))

    def value(without=()):
        return plane.coefficients @ point(*without) / plane.bound

    noisy = value()
    rises = [value([number]) - noisy for number in range(circuit.size() - (selected is not None))]
    for by in GROUPINGS:
        budget, groups = qm.noise_budget(circuit, by=by, **options), members(circuit, by)
        assert sorted(budget["source"]) == sorted(groups)
        assert list(budget["loss"]) == sorted(budget["loss"], reverse=True)
        assert budget["loss"].sum() == pytest.approx(sum(rises), abs=1e-9)
        for row in budget:
            group = groups[row["source"]]
            assert row["loss"] == pytest.approx(sum(rises[i] for i in group), abs=1e-9)
            assert row["channels"] == len(group)
            without = point(*group)
            proven = max(1, plane.coefficients @ without / plane.bound)
            assert row["monotone_lower"] == pytest.approx(proven, abs=1e-8)
            assert proven - 1e-7 <= truth(*group) <= row["monotone_upper"] + 1e-7


@pytest.mark.parametrize("quantity", ORACLES)
def test_each_quantity_is_bounded_and_exact_rows_meet(quantity):
    circuit = seeded(2, 5)
    bounded = qm.noise_budget(circuit, noise_model=NOISE, quantity=quantity)
    exact = qm.noise_budget(circuit, noise_model=NOISE, quantity=quantity, exact=True)
    noisy = ORACLES[quantity](pauli_values(by_aer(circuit)))
    assert float(bounded.baseline) == pytest.approx(noisy, abs=1e-5)
    for row, solved, results in zip(bounded, exact, exact.results, strict=True):
        without = by_aer(circuit, members(circuit, "gate")[row["source"]])
        truth = ORACLES[quantity](pauli_values(without))
        assert row[f"{quantity}_lower"] - 1e-7 <= truth <= row[f"{quantity}_upper"] + 1e-7
        assert row[f"{quantity}_lower"] - noisy == pytest.approx(row["loss"], abs=0.02)
        assert [solved[f"{quantity}_{end}"] for end in ("lower", "upper")] == pytest.approx(
            [truth] * 2, abs=1e-5
        )
        assert solved["loss"] == row["loss"]
        assert results[quantity].verify()


@pytest.mark.parametrize("quantity", ORACLES)
def test_the_upper_bound_holds_for_the_most_harmful_noise(quantity):
    """One rare error turns the state with the most magic into its opposite."""
    circuit = QuantumCircuit(1)
    circuit.u(np.arccos(3**-0.5), np.pi / 4, 0, 0)
    circuit.append(pauli_error([("X", 0.02), ("Y", 0.02), ("Z", 0.02), ("I", 0.94)]), [0])
    (row,) = qm.noise_budget(circuit, quantity=quantity)
    truth = 3**0.5 - (quantity == "witness")
    assert row[f"{quantity}_lower"] == pytest.approx(truth)
    assert truth - 1e-9 <= row[f"{quantity}_upper"] < truth + 0.11


def test_the_loss_of_the_infidelity_is_its_fall():
    circuit = seeded(2, 6)
    ideal = DensityMatrix(circuit)

    def infidelity(without=()):
        return 1 - state_fidelity(by_aer(circuit, without), ideal, validate=False)

    budget = qm.noise_budget(circuit, noise_model=NOISE, quantity="infidelity")
    noisy = infidelity()
    assert budget.baseline == pytest.approx(noisy, abs=1e-7)
    for row in budget:
        group = members(circuit, "gate")[row["source"]]
        assert row["loss"] == pytest.approx(sum(noisy - infidelity([i]) for i in group), abs=1e-6)
        assert row["infidelity"] == pytest.approx(infidelity(group), abs=1e-7)


def test_the_budget_of_a_logical_error_rate():
    stim = pytest.importorskip("stim")
    circuit = stim.Circuit(
        "X_ERROR(0.1) 0\nDEPOLARIZE1(0.3) 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\n"
        "OBSERVABLE_INCLUDE(0) rec[-1]"
    )
    budget = qm.noise_budget(circuit, quantity="infidelity", postselect={"detectors": 0})
    rate = 0.1 * 0.2 / (0.1 * 0.2 + 0.9 * 0.8)
    assert sorted(budget["source"]) == ["DEPOLARIZE1", "X_ERROR"]
    assert budget["loss"] == pytest.approx([rate, rate])
    assert budget["infidelity"] == pytest.approx([0, 0], abs=1e-12)


@pytest.mark.parametrize("width", [3, 30])
def test_a_wide_code_and_a_light_cone(width):
    circuit, flip = ghz_t(width), pauli_error([("Z", 0.01), ("I", 0.99)]).to_instruction()
    for qubit in range(3):
        circuit.append(flip, [qubit])
    checks = ["I" * (width - 2 - i) + "ZZ" + "I" * i for i in range(width - 1)]
    code = qm.StabilizerCode(checks, logical_x=["X" * width], logical_z=["Z".rjust(width, "I")])
    budget = qm.noise_budget(circuit, by="qubits", code=code)
    assert budget["loss"] == pytest.approx([2**0.5 * (0.98**2 - 0.98**3)] * 3)
    assert budget["monotone_lower"] == pytest.approx([2**0.5 * 0.98**2] * 3)

    apart = QuantumCircuit(width)
    apart.h(range(width))
    apart.t(0)
    cone = qm.noise_budget(apart, by="qubits", noise_model=depolarizing(0.1, "h"), qubits=[0])
    assert cone["loss"] == pytest.approx([0.1 * 2**0.5] + [0] * (width - 1))
    assert cone["monotone_upper"][1:] == pytest.approx(0.9 * 2**0.5)


def test_a_backend_is_its_noise_model_and_idle_time_counts():
    device = manila()
    placed = transpile(seeded(3, 7), device, scheduling_method="alap", seed_transpiler=1)
    budget = qm.noise_budget(placed, backend=device)
    same = qm.noise_budget(placed, noise_model=NoiseModel.from_backend(device))
    assert list(budget["source"]) == list(same["source"])
    assert budget["loss"] == pytest.approx(same["loss"], abs=1e-6)
    assert budget["source"][0] == "cx"
    assert dict(zip(budget["source"], budget["loss"], strict=True))["delay"] > 0
    assert "Readout error" in repr(budget)


def test_a_selected_measurements_readout_error_is_a_source():
    circuit, model = QuantumCircuit(2, 1), NoiseModel()
    circuit.h([0, 1])
    circuit.t(0)
    circuit.cz(0, 1)
    circuit.measure(1, 0)
    model.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.05, 0.95]]))
    (row,) = qm.noise_budget(circuit, noise_model=model, postselect={0: 0})
    assert (row["source"], row["loss"]) == ("readout", pytest.approx(0.1 * 2**0.5))


def test_the_budget_says_what_is_special():
    with pytest.warns(qm.MagicWarning, match="has no noise"):
        empty = qm.noise_budget(ghz_t(), exact=True)
    assert (len(empty), empty["loss"].sum(), len(empty.to_dataframe())) == (0, 0, 0)
    assert "There is no noise" in repr(empty)

    drowned = qm.noise_budget(ghz_t(1), noise_model=depolarizing(0.5, "t"))
    assert "has no magic" in repr(drowned)
    assert (drowned["loss"][0], drowned["is_magic"][0]) == (pytest.approx(0.5**0.5), True)

    plus = QuantumCircuit(1)
    plus.h(0)
    plus.append(amplitude_damping_error(0.2), [0])
    helped = qm.noise_budget(plus)
    assert helped["loss"] == pytest.approx([1 - 0.8**0.5 - 0.2])
    assert "noise that raises M" in repr(helped)
    assert "may not be unique" in repr(helped)


@pytest.mark.parametrize(
    ("circuit", "options", "cause"),
    [
        (layered(1, ParameterVector("θ", 4)), {}, "4 unbound parameter.*assign_parameters"),
        (np.eye(2) / 2, {}, "only a QuantumCircuit"),
        ([ghz_t()], {}, "one at a time"),
        (ghz_t(), {"by": "qubit"}, "gate, qubits, layer, instruction"),
        (ghz_t(), {"quantity": "entropy"}, "robustness, infidelity"),
        (ghz_t(), {"exact": "yes"}, "True or False"),
    ],
)
def test_a_bad_budget_is_refused(circuit, options, cause):
    with pytest.raises(qm.InputError, match=cause):
        qm.noise_budget(circuit, **options)


def test_a_budget_is_saved_whole(tmp_path):
    budget = qm.noise_budget(ghz_t(), backend=manila(), by="qubits")
    budget.save(tmp_path / "budget.json")
    again = qm.Study.load(tmp_path / "budget.json")
    assert (list(again), repr(again)) == (list(budget), repr(budget))


@pytest.mark.parametrize(("seed", "selected"), list(itertools.product([0, 1], [None, 2])))
def test_the_gradient_agrees_with_finite_differences(seed, selected):
    a, b, c = (Parameter(name) for name in "abc")
    angles = [a, b, 2 * a + 0.3, c.sin(), a * b, 0.4, c, b - c, 1.1, a, c / 2, b]
    circuit, options = layered(3, angles), {"noise_model": NOISE, "qubits": [0, 1], "tol": 1e-9}
    if selected is not None:
        circuit.add_register(ClassicalRegister(1, "flag"))
        circuit.measure(selected, 0)
        options["postselect"] = {"flag": 0}
    values = np.random.default_rng(seed).uniform(0.2, 2, 3)

    def scale(at):
        bound = circuit.assign_parameters(at)
        return whole_scale(pauli_values(by_aer(bound, (), [0, 1], selected)))

    found, gradient = qm.magic_gradient(circuit, values, **options)
    assert found == pytest.approx(scale(values), abs=1e-7)
    slopes = [(scale(values + step) - scale(values - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert gradient == pytest.approx(slopes, abs=2e-4)
    by_name = qm.magic_gradient(circuit, {"c": values[2], a: values[0], b: values[1]}, **options)
    assert by_name[1] == pytest.approx(gradient, abs=1e-5)


def test_an_optimiser_climbs_out_of_the_polytope():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("a"), 0)
    circuit.rz(Parameter("b"), 0)

    def cost(values):
        scale, gradient = qm.magic_gradient(circuit, values, noise_model=depolarizing(0.2, "ry"))
        return -scale, -gradient

    assert -cost([0.1, 0.1])[0] < 1
    assert -minimize(cost, [0.1, 0.1], jac=True).fun == pytest.approx(0.8 * 3**0.5)


def test_the_gradient_on_a_device_is_that_of_the_placed_circuit():
    circuit, values = layered(2, ParameterVector("θ", 8)), np.linspace(0.3, 2.5, 8)
    scale, gradient = qm.magic_gradient(circuit, values, backend=manila(), tol=1e-9)
    step = 1e-4 * np.cos(np.arange(8))
    moved = qm.magic_gradient(circuit, values + step, backend=manila(), tol=1e-9)[0]
    assert moved - scale == pytest.approx(gradient @ step, abs=2e-7)
    assert scale < qm.magic_gradient(circuit, values)[0] < 1.1 * scale


@pytest.mark.parametrize(
    ("values", "cause"),
    [([0.1], "4 unbound parameter"), ({"x": 1}, "values gives"), ([0, 1, 2, np.nan], "finite")],
)
def test_bad_values_are_refused(values, cause):
    with pytest.raises(qm.InputError, match=cause):
        qm.magic_gradient(layered(1, ParameterVector("θ", 4)), values)
    with pytest.raises(qm.InputError, match="no unbound parameter"):
        qm.magic_gradient(ghz_t(), values)
