import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import calibration_data as simulate
from qiskit_magic import InputError, MagicWarning, Measurements, ValueTable, analyze_measurements
from qiskit_magic.estimation.tables import table_sources
from tests.oracles import pauli_matrices

NOISY_T = simulate.whiten(simulate.t_states(2), 0.1)


def of_tables(*tables, **options):
    return analyze_measurements(Measurements(tables=tables), **options)


def exact(rho):
    return {pauli: (value, 0) for pauli, value in simulate.expectations(rho).items()}


def test_exact_values_give_the_exact_answer():
    result = analyze_measurements(exact(simulate.t_states(2)))
    for estimate, truth in ((result.monotone, 1.707107), (result.witness, 1.828427)):
        assert (*estimate.interval, estimate.value) == pytest.approx([truth] * 3, abs=2e-6)
        assert estimate.std_error == 0
    assert result.p_value == 0


@pytest.mark.parametrize(
    "rho", [simulate.ghz(3), np.eye(4) / 4, simulate.whiten(simulate.t_states(1), 1 - 0.5**0.5)]
)
def test_rounding_is_not_magic(rho):
    result = analyze_measurements(exact(rho))
    assert not result.is_magic
    assert (result.monotone.value, result.witness.value, result.p_value) == (1, 0, 1)


@pytest.mark.filterwarnings("ignore:.*std_error of .* is 0")
def test_independent_errors_add_in_quadrature():
    result = analyze_measurements({"X": (0.7, 0.03), "Y": (-0.6, 0.004), "Z": (0.3, 0)})
    assert result.monotone.value == pytest.approx(1.6, abs=0.01)
    assert result.monotone.std_error == pytest.approx(np.sqrt(2) * np.hypot(0.03, 0.004), rel=0.05)


def test_a_precise_table_outweighs_a_rough_one_and_an_exact_one_overrules():
    rough = ValueTable({"X": (0.5, 0.1), "Y": (0.5, 0.1)})
    precise = ValueTable({"X": (0.7, 0.001)})
    result = of_tables(rough, precise, ValueTable({"Y": (0.6, 0)}))
    assert result.monotone.plug_in == pytest.approx(1.3, abs=1e-3)
    assert result.monotone.std_error < 0.002


def test_exact_values_must_agree():
    with pytest.raises(InputError, match="different values for X"):
        of_tables(ValueTable({"X": (0.5, 0)}), ValueTable({"X": (0.6, 0)}))


@pytest.mark.filterwarnings("ignore:.*std_error of .* is 0")
def test_a_zero_error_among_errors_from_shots_is_not_exact():
    table = {"X": (1, 0), "Y": (0.2, np.sqrt(0.96 / 20)), "Z": (0, np.sqrt(1 / 20))}
    assert analyze_measurements(table, paulis=["X"]).monotone.std_error > 0.1


@pytest.mark.parametrize(("sign", "error"), [(1, 2), (-1, 0)])
def test_correlations_within_a_table_are_kept(sign, error):
    noise = np.random.default_rng(0).normal(0, 0.04, size=16)
    tables = [
        ValueTable({"X": (0.7 + e, 0.04), "Y": (0.7 + sign * e, 0.04)}, correlated=True)
        for e in noise
    ]
    expected = np.sqrt(2 * 15 / 13) * error * noise.std(ddof=1) / 4
    assert of_tables(*tables).monotone.std_error == pytest.approx(expected, abs=0.002)


def test_the_order_of_tables_does_not_matter():
    tables = simulate.sample_batches(NOISY_T, 1000, np.random.default_rng(0))
    forward, backward = of_tables(*tables), of_tables(*reversed(tables))
    assert forward.to_dict() == backward.to_dict()
    assert forward.is_magic


def test_runs_of_different_precision_are_weighted_by_their_shots():
    rng = np.random.default_rng(0)
    rough, precise = (simulate.sample_batches(NOISY_T, shots, rng) for shots in (320, 32_000))
    alone, both = of_tables(*precise), of_tables(*rough, *precise)
    assert both.monotone.std_error == pytest.approx(alone.monotone.std_error, rel=0.3)


def test_a_few_correlated_tables_get_the_worst_case():
    table = simulate.sample_table(NOISY_T, 0.01, np.random.default_rng(0))
    independent, correlated = (
        of_tables(ValueTable(table.values, flag), paulis=["IX", "IY"]) for flag in (False, True)
    )
    ratio = correlated.monotone.std_error / independent.monotone.std_error
    assert ratio == pytest.approx(np.sqrt(3), rel=0.02)
    assert "worst correlation" in correlated.notes[0]


def test_copies_count_once():
    table = simulate.sample_batches(NOISY_T, 16_000, np.random.default_rng(0))[0]
    with pytest.warns(MagicWarning, match="15 of the 16 tables repeat"):
        copies = of_tables(*[table] * 16)
    assert copies.monotone == of_tables(table).monotone


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shots", [16, 64])
def test_tiny_batches_may_agree_by_chance(shots):
    result = of_tables(*simulate.sample_batches(simulate.ghz(1), shots, np.random.default_rng(0)))
    assert not result.is_magic
    assert result.monotone.std_error > 0.01


def test_merging_kinds_of_data_narrows_the_interval():
    merged = simulate.experiment("merged", NOISY_T, 1000, np.random.default_rng(0))
    result, counts = analyze_measurements(merged), analyze_measurements(merged.counts)
    assert result.monotone.std_error < 0.8 * counts.monotone.std_error
    assert result.monotone.interval[0] < 0.9 * 1.707107 < result.monotone.interval[1]


@given(st.integers(0, 2**32))
@settings(max_examples=15)
def test_a_lone_table_is_given_at_least_the_covariance_of_shared_shots(seed):
    rng = np.random.default_rng(seed)
    rho = simulate.whiten(simulate.product_of(simulate.random_pure, 3, rng), rng.uniform(0, 0.3))
    values, matrices = np.array([1, *simulate.expectations(rho).values()]), pauli_matrices(3)
    labels = simulate.labels(3)
    kept = [k for k in range(1, 64) if rng.random() < 0.8]
    table = ValueTable({labels[k]: (values[k], np.sqrt((1 - values[k] ** 2) / 1e6)) for k in kept})
    (source,), _, _ = table_sources([table], tuple(labels))
    assumed = (source.second_moment / np.maximum(source.weights.sum(axis=0), 1) ** 2)[kept]

    # Each Pauli is read from a basis of its own choice.
    fill = rng.choice(list("XYZ"))
    bases = np.array([labels[k].replace("I", fill) for k in kept])
    products = np.einsum("pij,qjk,ki->pq", matrices[kept], matrices[kept], rho, optimize=True).real
    true = (bases[:, None] == bases) * (products - np.outer(values[kept], values[kept])) / 1e6
    assert np.linalg.eigvalsh(true / np.sqrt(np.outer(assumed, assumed))).max() <= 1.01
    assert np.linalg.eigvalsh(true / np.sqrt(np.outer(true.diagonal(), true.diagonal()))).max() > 1


@pytest.mark.filterwarnings("ignore:.*std_error of .* is 0")
def test_idle_qubits_that_copy_the_noise_do_not_shrink_the_error():
    rho = np.kron(simulate.t_states(1), simulate.projector([1, 0, 0, 0]))
    table = simulate.sample_batches(rho, 10_000, np.random.default_rng(0), 1)[0]
    result = analyze_measurements(dict(table.values))
    # The hyperplane holds X and Y four times each, always from the same shots.
    assert result.monotone.std_error >= 0.95 * np.sqrt(2) * 4 * 0.01
    assert not result.notes


def test_equal_errors_are_said_to_be_taken_as_independent():
    result = of_tables(simulate.sample_table(NOISY_T, 0.01, np.random.default_rng(0)))
    assert "taken as independent" in result.notes[0]


@pytest.mark.filterwarnings("error")
def test_a_value_that_no_state_has_is_reported():
    with pytest.warns(MagicWarning, match="No state has Y = -1.1 ± 0.01"):
        result = analyze_measurements({"X": (1.15, 0.1), "Y": (-1.1, 0.01)})
    assert "No state has" in str(result)
    assert not analyze_measurements({"X": (0.1, 0.01), "Y": (-1.02, 0.01)}).notes


@pytest.mark.parametrize(
    "values", [np.float32([1, 3e-7, 4e-7]).tolist(), [0.9999, 0.0001, 0.0002]], ids=str
)
def test_rounding_in_exact_values_is_not_magic(values):
    table = {label: (value, 0) for label, value in zip("XYZ", values, strict=True)}
    result = analyze_measurements(table)
    assert result.monotone.plug_in > 1
    assert not result.is_magic
