"""Post-selection and codes. The simulated devices share no code with the analysis."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, random_clifford

from benchmarks import calibration_data as simulate
from benchmarks import calibration_wide as wide
from qiskit_magic import (
    InputError,
    MagicWarning,
    Measurements,
    StabilizerCode,
    ValueTable,
    analyze_measurements,
)
from qiskit_magic.estimation.draws import Draw, alike_elements
from qiskit_magic.estimation.logical import _mean_weight
from qiskit_magic.pauli import strings as st

NOISY_T = simulate.whiten(simulate.t_states(1), 0.1)
NOISY_T_M = 0.9 * np.sqrt(2)


def quick(data, **options):
    return analyze_measurements(data, resamples=200, **options)


def covers(interval, truth):
    return interval[0] <= truth <= interval[1]


def repetition_run(width=50, rho=NOISY_T, acceptance=0.9, shots=100, draws=50, turn=0):
    rng, turns = np.random.default_rng(width), [turn] * width
    device = wide.repetition_device(turns, rho, acceptance, rng)
    return wide.measure_code(wide.repetition_code(turns), device, shots, draws, rng)


def random_code(num_qubits, logical, seed):
    clifford = random_clifford(num_qubits, seed=seed)
    zs, xs = clifford.to_labels(mode="S"), clifford.to_labels(mode="D")
    return StabilizerCode(zs[logical:], xs[:logical], zs[:logical])


def projected(code, rho):
    """The acceptance and the logical values, by matrices."""
    k = code.num_logical_qubits
    values = np.einsum("pij,ji->p", wide._operators(code), rho).real * 2**k
    return values[0], values / values[0]


@pytest.mark.parametrize(("num_qubits", "logical", "seed"), [(3, 1, 0), (4, 2, 1), (4, 1, 2)])
@pytest.mark.parametrize("kind", ["counts", "misread", "table"])
def test_a_small_code_gives_the_projected_state(num_qubits, logical, seed, kind):
    rng, code = np.random.default_rng(seed), random_code(num_qubits, logical, seed)
    rho = simulate.random_pure(num_qubits, rng)
    readout = [simulate.confusion(*rng.uniform(0, 0.1, 2)) for _ in range(num_qubits)]
    if kind == "table":
        data, options = simulate.sample_table(rho, 1e-6, rng), {}
    else:
        options = {"calibration": readout} if kind == "misread" else {}
        data = simulate.sample_counts(rho, 10**11, rng, readout=options.get("calibration", ()))
    result = quick(data, code=code, **options)
    acceptance, values = projected(code, rho)
    assert result.acceptance == pytest.approx(acceptance, abs=1e-4)
    assert result.averages.values == pytest.approx(values, abs=1e-3)
    assert (result.num_qubits, result.is_partial) == (logical, False)


@pytest.mark.parametrize("turn", [0, 1])
def test_a_hundred_qubits_are_measured_by_draws_and_mitigated(turn):
    rng, turns = np.random.default_rng(turn), [turn] * 100
    flips = rng.uniform([0.001, 0.004], [0.003, 0.008], size=(100, 2))
    device = wide.misread(wide.repetition_device(turns, NOISY_T, 0.95, rng), flips, rng)
    data = wide.measure_code(wide.repetition_code(turns), device, 300, 30, rng)
    result = quick(data, calibration=wide.calibrate(flips, 4000, rng))
    assert result.is_magic
    assert covers(result.monotone.interval, NOISY_T_M)
    assert covers(result.acceptance_interval, 0.95)
    assert quick(data).acceptance < 0.75
    assert "1 logical qubit of 100" in str(result)
    assert pickle.loads(pickle.dumps(result)) == result
    assert json.loads(json.dumps(result.to_dict()))["code"] == result.code.to_dict()


def test_a_basis_that_measures_every_check_scores_the_whole_projector():
    checks = ["-" * (q % 3 == 0) + "I" * q + "ZZ" + "I" * (18 - q) for q in range(19)]
    code = StabilizerCode(checks[:9] + checks[10:])
    rng = np.random.default_rng(0)
    signs = [-1 if check[0] == "-" else 1 for check in checks]
    word = np.cumprod([1, *signs]) < 0
    flipped = rng.random((5000, 2)) < [0.2, 0.4]
    bits = word ^ np.repeat(flipped, 10, axis=1) ^ (rng.random((5000, 20)) < 0.02)
    result = quick({"Z" * 20: wide.tally(bits * 1)}, code=code)

    def eigenvalues(label):
        return (-1) ** ((label[0] == "-") + bits[:, [p == "Z" for p in label[1:]]].sum(axis=1))

    passed = np.all([eigenvalues(check) == 1 for check in code.stabilizers], axis=0)
    assert result.acceptance == pytest.approx(passed.mean())
    for label, logical in zip(("IZ", "ZI"), code.logical_z, strict=True):
        assert result.averages[label] == pytest.approx(eigenvalues(logical)[passed].mean())
    assert result.is_partial


@pytest.mark.parametrize("code", [wide.STEANE, wide.ICEBERG, random_code(4, 1, 5)])
def test_a_draw_stands_for_exactly_the_elements_that_share_its_basis(code):
    frame, n = code.frame, code.num_qubits
    group = [st.product(frame.stabilizers, i) for i in range(2 ** len(frame.stabilizers))]
    for index in range(4):
        coset = [st.times(g, frame.image(st.from_index(index))) for g in group]
        bases = [st.to_label(element, n).replace("I", "Z") for element in coset]
        for element, basis in zip(coset, bases, strict=True):
            alike = [e for e, b in zip(coset, bases, strict=True) if b == basis]
            assert sorted(alike_elements(Draw(element, basis), frame)) == sorted(alike)
        weights = [(x | z).bit_count() for x, z, _ in coset]
        assert _mean_weight(frame, index) == np.mean(weights)


def trap():
    """X|+>, Y|+i> and Z|0> of the Steane code, each with its error on one qubit, and |+> itself."""
    parts = []
    for letter, ket in (("X", [1, 1]), ("Y", [1, 1j]), ("Z", [1, 0])):
        error = Pauli("I" * 6 + letter).to_matrix()
        parts.append(error @ wide.encoded(wide.STEANE, simulate.projector(ket)) @ error)
    return sum(parts) / 3, wide.encoded(wide.STEANE, simulate.projector([1, 1]))


@pytest.mark.parametrize("draws", [None, 50])
def test_a_stabilizer_mixture_that_fools_basis_by_basis_selection_is_not_magic(draws):
    rng, (mixture, inside) = np.random.default_rng(0), trap()
    for basis in "XYZ":
        # The trap is real: the checks of each basis alone leave its logical Pauli at ±1.
        rows = ("IIIPPPP", "IPPIIPP", "PIPIPIP")
        passed = mixture
        for row in rows:
            passed = passed + passed @ Pauli(row.replace("P", basis)).to_matrix()
        assert abs(np.trace(passed @ Pauli(basis * 7).to_matrix())) == pytest.approx(
            np.trace(passed)
        )

    def run(rho):
        return wide.measure_code(wide.STEANE, wide.dense_device(rho, rng), 200, draws, rng)

    with pytest.raises(InputError, match="acceptance cannot be told from zero"):
        quick(run(mixture))
    result = quick(run(0.6 * mixture + 0.4 * inside))
    assert not result.is_magic
    assert covers(result.acceptance_interval, 0.4)
    three = simulate.sample_counts(mixture, 1000, rng, [p * 7 for p in "XYZ"])
    with pytest.raises(InputError, match="neither cover the stabilizer group"):
        quick(three, code=wide.STEANE)


@pytest.mark.parametrize("width", [4, 30])
def test_bases_that_the_user_picked_from_the_group_are_refused(width):
    rng, turns = np.random.default_rng(0), [0] * width
    device = wide.repetition_device(turns, NOISY_T, 0.9, rng)
    bases = ["Z" * width, "X" * width, "X" * (width - 1) + "Y"]
    counts = {basis: wide.tally(device(basis, 500)) for basis in bases}
    with pytest.raises(InputError, match=r"logical X, Y times only a part.*covered: paulis=..Z"):
        quick(counts, code=wide.repetition_code(turns))
    assert not quick(counts, code=wide.repetition_code(turns), paulis=["Z"]).is_magic


def with_record(data, change):
    metadata = copy.deepcopy(dict(data.metadata))
    change(metadata["code_draws"]["draws"])
    return replace(data, metadata=metadata)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda draws: draws.update(X=draws["X"][:2] * 25), "not drawn uniformly"),
        (lambda draws: draws.update(X=draws["X"][:5]), "only 5 drawn bases of the logical X"),
        (lambda draws: draws["X"].append(["X" + "I" * 19, "X" * 20]), "damaged"),
        (lambda draws: draws["X"].append(["X" * 20, "Z" * 20]), "damaged"),
        (lambda draws: draws.update(X=3), "damaged"),
        (lambda draws: draws.pop("I"), "neither cover the stabilizer group"),
    ],
)
def test_a_record_that_is_no_fair_draw_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        quick(with_record(repetition_run(20, shots=10), change))


def test_a_stopped_run_is_used_only_if_what_is_left_is_fair():
    data = repetition_run(30)
    lost = [basis for basis in data.counts if "Z" not in basis][::7]
    result = quick(replace(data, counts={b: c for b, c in data.counts.items() if b not in lost}))
    assert f"{len(lost)} of the drawn bases have no shots" in result.notes[0]
    with pytest.raises(InputError, match="resume="):
        quick(replace(data, counts={b: c for b, c in data.counts.items() if "Z" not in b}))


def test_the_scatter_between_draws_is_in_the_error():
    rng, turns = np.random.default_rng(1), [0] * 20
    code, device = wide.repetition_code(turns), wide.repetition_device(turns, NOISY_T, 0.6, rng)
    results = [quick(wide.measure_code(code, device, 400, 16, rng)).monotone for _ in range(8)]
    scatter = np.std([result.plug_in for result in results], ddof=1)
    shots_alone = np.sqrt(2 / (400 * 16)) / 0.6
    assert scatter > 2 * shots_alone
    assert min(result.std_error for result in results) > scatter


def test_the_recorded_code_can_be_replaced_or_ignored():
    data = repetition_run(12, shots=300)
    recorded = quick(data)
    code = recorded.code
    swapped = quick(data, code=StabilizerCode(code.stabilizers, code.logical_z, code.logical_x))
    x, y, z = recorded.averages.values[1:]
    assert swapped.averages.values[1:] == pytest.approx([z, -y, x], abs=0.005)
    assert quick(data, paulis=["X", "Y"]).is_partial
    assert quick(data, qubits=[0]).code is None
    assert quick(data, code=False, paulis=["I" * 11 + "Z"]).num_qubits == 12
    with pytest.raises(InputError, match="logical qubits"):
        quick(data, paulis=["I" * 11 + "Z"])
    with pytest.raises(InputError, match="code is on 7 qubits"):
        quick(data, code=wide.STEANE)
    wrong = StabilizerCode(["-" + g[1:] for g in code.stabilizers])
    with pytest.raises(InputError, match="acceptance cannot be told from zero"):
        quick(data, code=wrong)


def test_exact_values_give_the_exact_logical_state():
    rho = wide.with_rejects(wide.FIVE, NOISY_T, 0.7, np.random.default_rng(0))
    table = ValueTable({p: (value, 0) for p, value in simulate.expectations(rho).items()})
    result = quick(table, code=wide.FIVE)
    assert result.monotone.interval == pytest.approx((NOISY_T_M, NOISY_T_M), abs=1e-5)
    assert result.acceptance_interval == pytest.approx((0.7, 0.7))


def test_post_selection_gives_the_accepted_state_and_its_share():
    data = wide.flagged(NOISY_T, 0.3, 5000, np.random.default_rng(0))
    result, averaged = quick(data, postselect={"flag": 0}), quick(data)
    assert covers(result.monotone.interval, NOISY_T_M)
    assert result.acceptance == sum(data.select({"flag": 0}).shots.values()) / 15_000
    half = 1.96 * np.sqrt(0.21 / 15_000)
    assert result.acceptance_interval == pytest.approx(
        result.acceptance + np.array([-half, half]), abs=3e-4
    )
    assert "acceptance" in str(result)
    assert not result.notes
    assert quick(result.measurements) == result
    assert (averaged.acceptance, averaged.acceptance_interval) == (1, (1, 1))
    assert "'flag' were averaged over" in averaged.notes[0]
    assert quick(result.measurements, postselect={}) == averaged


def test_a_selection_and_a_code_multiply():
    data = repetition_run(20, acceptance=0.8)
    junk = {basis: {"0" * 20: shots} for basis, shots in data.shots.items()}
    both = {basis: {"0": data.counts[basis], "1": junk[basis]} for basis in junk}
    flagged = Measurements(clbit_counts=both, registers={"flag": [0]}, metadata=data.metadata)
    result = quick(flagged, postselect={"flag": 0})
    assert result.acceptance == pytest.approx(quick(data).acceptance / 2)
    assert covers(result.acceptance_interval, 0.4)


def test_a_selection_that_differs_between_bases_is_reported():
    rows = {"X": (900, 100), "Y": (900, 100), "Z": (600, 400)}
    counts = {b: {"0": {"0": n // 2, "1": n // 2}, "1": {"0": m}} for b, (n, m) in rows.items()}
    data = Measurements(clbit_counts=counts, registers={"flag": [0], "never": [0]})
    with pytest.warns(MagicWarning, match="0.600 in basis Z.*same event"):
        quick(data, postselect={"flag": 0})


def test_an_acceptance_of_zero_is_refused():
    data = Measurements(clbit_counts={"X": {"0": {"0": 9}}}, registers={"flag": [0]})
    with pytest.raises(InputError, match="acceptance is zero"):
        quick(data, postselect={"flag": 1})


def test_a_run_for_some_logical_paulis_is_analysed_for_those():
    rng = np.random.default_rng(0)
    device = wide.dense_device(wide.encoded(wide.FIVE, NOISY_T), rng)
    data = with_record(wide.measure_code(wide.FIVE, device, 100, None, rng), lambda d: d.pop("Z"))
    assert set(quick(data).averages) == {"I", "X", "Y"}
