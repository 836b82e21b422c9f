"""A few qubits or a few Paulis of wide data."""

import numpy as np
import pytest

from benchmarks import calibration_data as simulate
from benchmarks import calibration_wide as wide
from qiskit_magic import InputError, LimitError, Measurements, ValueTable, analyze_measurements
from qiskit_magic.estimation.counts import CountSource
from qiskit_magic.estimation.parities import ParitySource, Products, Records, pauli_groups
from qiskit_magic.estimation.readout import Readout, read_calibration
from qiskit_magic.estimation.sources import FOLDS
from qiskit_magic.measurements.counts import add_counts
from qiskit_magic.pauli.indexing import pauli_labels

NOISY_T = simulate.whiten(simulate.t_states(1), 0.1)
GHZ_T = ["X" * 120, "X" * 119 + "Y"]


def quick(data, **options):
    return analyze_measurements(data, resamples=200, **options)


def ghz_t_counts(flips=None):
    rng = np.random.default_rng(0)
    device = wide.repetition_device([0] * 120, NOISY_T, 1, rng)
    device = device if flips is None else wide.misread(device, flips, rng)
    return {basis: wide.tally(device(basis, 4000)) for basis in GHZ_T}


@pytest.mark.parametrize("seed", range(3))
def test_parities_agree_with_the_table_of_all_outcomes(seed):
    rng, labels = np.random.default_rng(seed), pauli_labels(3)
    readout = [simulate.confusion(*rng.uniform(0.01, 0.1, 2)) for _ in range(3)]
    bases = sorted(rng.choice(labels[1:], 12, replace=False))
    data = Measurements(simulate.sample_counts(simulate.random_pure(3, rng), 3000, rng, bases))
    found = read_calibration(simulate.sample_calibration(readout, 500, rng), 3)
    shots = Records(data.counts, None, 3)
    dense = CountSource(data.counts, found)
    sparse = ParitySource(shots, pauli_groups(shots, labels), 64, found)
    assert sparse.sums == pytest.approx(dense.sums)
    assert sparse.slopes == pytest.approx(dense.slopes)
    assert sparse.mean_square_weight == pytest.approx(dense.mean_square_weight)
    assert sparse.split(2, rng).sum(axis=1) == pytest.approx(np.tile(dense.sums, (2, 1)))
    forms = rng.normal(size=(3, FOLDS, 64))
    errors = [source.resample(forms, 3000, rng).std(axis=0) for source in (sparse, dense)]
    assert errors[0] == pytest.approx(errors[1], rel=0.08)
    form = forms[0, 0] * (dense.mean_square_weight > 0)
    assert sparse.squared_ranges(form) >= dense.squared_ranges(form)
    assert (sparse.exposure(form) >= dense.exposure(form)).all()


@pytest.mark.parametrize("flips", [[[0.02, 0.1], [0.05, 0.01]], [[0, 0], [0.05, 0]]])
@pytest.mark.parametrize("balanced", [False, True])
def test_the_slopes_of_a_projector_match_differences(flips, balanced):
    bits, counts = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], np.uint8), np.array([5.0, 3, 2, 7])
    projector = Products(
        np.full((2, 2), 0.5), np.array([[0.5, 0.5], [-0.5, -0.5]]), np.ones((2, 1))
    )

    def total(flips):
        scores, slopes = projector.scores(
            bits, counts, Readout(flips, np.ones((2, 2, 2), int), balanced)
        )
        return counts @ scores, slopes

    value, slopes = total(np.array(flips))
    moved = [total(flips + 1e-7 * step.reshape(2, 2))[0] for step in np.eye(4)]
    assert slopes == pytest.approx((np.array(moved) - value) / 1e-7, abs=1e-4)


def test_two_paulis_of_120_qubits_are_mitigated_and_bounded():
    flips = np.tile([0.001, 0.004], (120, 1))
    counts, hyperplane = ghz_t_counts(flips), dict.fromkeys(GHZ_T, 1)
    matrices = [simulate.confusion(*pair) for pair in flips]
    result = quick(counts, hyperplane=hyperplane, calibration=matrices)
    assert result.monotone.interval[0] < 0.9 * np.sqrt(2) < result.monotone.interval[1]
    assert 1 < result.any_shots_bound.monotone < result.monotone.value
    assert (result.num_qubits, result.num_paulis, result.is_partial) == (120, 2, True)
    assert result.averages.measured
    assert result.averages.to_dict() == pytest.approx(dict.fromkeys(GHZ_T, 0.636), abs=0.08)
    assert "<X^120 + X^119Y> <= 1" in str(result)
    assert not quick(counts, paulis=GHZ_T).is_magic


def test_wide_data_default_to_the_paulis_that_they_were_taken_for():
    counts = ghz_t_counts()
    assert "Each basis was used as one Pauli" in quick(counts).notes[0]
    recorded = quick(Measurements(counts, metadata={"paulis": GHZ_T}))
    assert recorded.monotone == quick(counts, paulis=GHZ_T).monotone
    assert recorded.is_magic
    assert not recorded.notes
    table = quick(ValueTable({GHZ_T[0]: (0.64, 0.01), GHZ_T[1]: (0.63, 0.011)}))
    assert table.monotone.value == pytest.approx(1.27, abs=1e-3)


def test_qubits_and_paulis_of_a_shadow_agree():
    rng = np.random.default_rng(0)
    rho = np.kron(simulate.projector([1, 0]), NOISY_T)
    data = wide.shadow({(40, 3): rho}, 50, 20_000, rng)
    pair = quick(data, qubits=[40, 3])
    assert pair.averages["ZI"] == pytest.approx(1)
    assert pair.measurements is data
    assert "2 qubits of 50, from a classical shadow of 20,000 shots" in str(pair)
    labels = {p: "I" * 9 + p[1] + "I" * 36 + p[0] + "III" for p in pauli_labels(2)[1:]}
    named = quick(data, paulis=list(labels.values()))
    assert named.averages == pytest.approx({labels[p]: pair.averages[p] for p in labels})
    assert named.monotone.interval == pytest.approx(pair.monotone.interval, abs=0.06)
    sure = quick(data, qubits=[40, 3], confidence=1 - 1e-5)
    assert 1 < sure.monotone.interval[0] < pair.monotone.interval[0]
    assert sure.p_value < 1e-5
    with pytest.raises(LimitError, match=r"qubits=.*magic_map"):
        quick(data)


def test_a_calibration_may_be_of_all_qubits_or_of_the_kept_ones():
    counts = simulate.sample_counts(simulate.t_states(3), 500, np.random.default_rng(0))
    matrices = [simulate.confusion(0.01 * q, 0.02) for q in range(3)]
    whole, part = (quick(counts, qubits=[2], calibration=m) for m in (matrices, matrices[2:]))
    assert whole.monotone == part.monotone
    with pytest.raises(InputError, match="calibration is on 2 qubits"):
        quick(counts, qubits=[2], calibration=matrices[1:])


def test_what_wide_data_cannot_do_is_refused():
    data = Measurements(ghz_t_counts())
    singles = ["I" * q + "X" + "I" * (119 - q) for q in range(9)]
    with pytest.raises(LimitError, match=r"fewer than 9 qubits.*paulis="):
        quick(data, paulis=singles)
    with pytest.raises(InputError, match="no data"):
        quick(data, paulis=["Z" * 120])


def test_balanced_wide_counts_are_corrected_for_the_mean_error():
    flips = np.tile([0.001, 0.004], (120, 1))
    halves = [Measurements(ghz_t_counts(each)).counts for each in (flips, flips[:, ::-1])]
    data = Measurements(add_counts(halves), metadata={"balanced_readout": True})
    matrices = [simulate.confusion(*pair) for pair in flips]
    result = quick(data, calibration=matrices, hyperplane=dict.fromkeys(GHZ_T, 1))
    assert result.monotone.value == pytest.approx(0.9 * np.sqrt(2), abs=0.08)
    assert "bias of order" in result.notes[0]
    assert result.any_shots_bound is None
