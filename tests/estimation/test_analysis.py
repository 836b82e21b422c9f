import dataclasses
import json
import pickle
import re
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import PauliList

from benchmarks import calibration_data as simulate
from qiskit_magic import (
    InputError,
    LimitError,
    MagicWarning,
    Measurements,
    analyze_measurements,
    polytope,
)
from qiskit_magic.pauli.indexing import pauli_labels
from tests.oracles import stabilizer_matrix, whole_scale, whole_witness

NOISY_T = simulate.whiten(simulate.t_states(2), 0.1)
NOISY_T_M = 0.9 * 1.707107


def counts_of(rho, shots, seed=0, **options):
    return simulate.sample_counts(rho, shots, np.random.default_rng(seed), **options)


def quick(data, **options):
    return analyze_measurements(data, resamples=200, **options)


@cache
def example():
    return analyze_measurements(counts_of(NOISY_T, 1000))


def covers(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def test_a_magic_state_is_found_and_covered():
    result = example()
    values = np.array([1, *simulate.expectations(NOISY_T).values()])
    assert result.is_magic
    assert result.p_value < 1e-3
    assert covers(result.monotone, NOISY_T_M)
    assert covers(result.witness, whole_witness(values))
    assert result.monotone.value == pytest.approx(NOISY_T_M, abs=0.15)
    assert result.noise_threshold == pytest.approx(1 - 1 / result.monotone.value)
    assert not result.is_lower_bound
    assert not result.mitigated


def test_shot_noise_fools_the_plug_in_value_but_not_the_verdict():
    result = quick(counts_of(simulate.ghz(3), 1000))
    assert result.monotone.plug_in > 1.2
    assert not result.is_magic
    assert result.monotone.interval[0] == 1
    assert result.witness.interval[0] == 0
    assert "not shown" in str(result)


def test_the_hyperplanes_carry_their_exact_bounds():
    for estimate in (example().monotone, example().witness):
        plane = estimate.hyperplane
        assert plane.bound == pytest.approx((stabilizer_matrix(2) @ plane.coefficients).max())
        assert np.trace(plane.operator.to_matrix() @ NOISY_T).real > plane.bound + 0.4


def test_the_error_on_one_qubit_is_the_binomial_one():
    counts = {"X": {"0": 8000, "1": 2000}, "Y": {"0": 1500, "1": 8500}, "Z": {"0": 6000, "1": 4000}}
    result = analyze_measurements(counts, resamples=20_000)
    error = np.sqrt((3 - 0.6**2 - 0.7**2 - 0.2**2) / 10_000)
    assert result.monotone.value == pytest.approx(1.5, abs=1e-3)
    assert result.monotone.std_error == pytest.approx(np.sqrt(2) * error, rel=0.03)
    expected = (1.5 - 1.96 * np.sqrt(2) * error, 1.5 + 1.96 * error)
    assert result.monotone.interval == pytest.approx(expected, abs=2e-3)
    assert result.witness.interval == pytest.approx(np.array(result.monotone.interval) - 1)


def test_the_answer_depends_on_the_seed_and_not_on_the_order():
    counts = counts_of(NOISY_T, 200)
    backward = {basis: dict(reversed(row.items())) for basis, row in reversed(counts.items())}
    mirrored = {b[::-1]: {o[::-1]: c for o, c in row.items()} for b, row in counts.items()}
    result = quick(counts)
    assert quick(backward) == result
    assert quick(mirrored, bit_order="left-to-right") == result
    assert quick(counts, seed=1).monotone.value != result.monotone.value


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([1, 2, 3, 5, 30, 400]), st.floats(0, 0.6))
@pytest.mark.filterwarnings("ignore::qiskit_magic.MagicWarning")
def test_all_numbers_agree_with_each_other(seed, shots, noise):
    rng = np.random.default_rng(seed)
    qubits, confidence = rng.integers(1, 3), rng.choice([0.68, 0.95, 0.9999])
    bases = [basis for basis in simulate.labels(qubits)[1:] if rng.random() < 0.8] or None
    rho = simulate.whiten(simulate.random_pure(qubits, rng), noise)
    result = quick(simulate.sample_counts(rho, shots, rng, bases), confidence=confidence)
    m, w = ((e.interval[0], e.value, e.interval[1]) for e in (result.monotone, result.witness))
    assert 1 <= m[0] <= m[1] <= m[2]
    assert 0 <= w[0] <= w[1] <= w[2]
    for monotone, witness in zip(m, w, strict=True):
        assert monotone - 1 - 1e-12 <= witness <= (2**qubits - 1) * (monotone - 1) + 1e-12
    assert result.is_magic == (m[0] > 1) == (w[0] > 0) == (result.p_value < 1 - confidence)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
    assert ("not shown" in str(result)) != result.is_magic


def test_shots_that_all_agree_still_have_an_error():
    result = quick({"X": {"0": 4}, "Y": {"0": 4}, "Z": {"0": 2, "1": 2}})
    assert result.monotone.plug_in == pytest.approx(2)
    assert not result.is_magic


@pytest.mark.parametrize("seed", range(4))
def test_a_poorly_measured_pauli_does_not_hide_precise_ones(seed):
    precise = {"0": 5500, "1": 1500}
    result = quick({"X": precise, "Y": precise, "Z": {"0": 10, "1": 10}}, seed=seed)
    assert result.is_magic
    assert result.monotone.value == pytest.approx(8 / 7, abs=0.01)
    assert result.monotone.interval[1] > 8 / 7 + 0.3
    values = {"X": (0.52, 0.003), "Y": (0.52, 0.003), "Z": (0, 0.1)}
    table = analyze_measurements(values, seed=seed).monotone
    assert table.interval == pytest.approx((1.03, 1.24), abs=0.04)
    assert table.is_magic


def test_more_shots_than_numpy_can_deal():
    result = quick(counts_of(NOISY_T, 10**11))
    assert result.monotone.interval == pytest.approx((NOISY_T_M, NOISY_T_M), abs=1e-4)


def test_a_basis_with_an_unmeasured_qubit_is_pooled_with_the_others():
    counts = {"IX": {"00": 90, "01": 10}, "ZX": {"00": 240, "01": 60}, "IY": {"00": 85, "01": 15}}
    result = quick(counts, paulis=["IX", "IY"])
    assert result.monotone.plug_in == pytest.approx((80 + 180) / 400 + 0.7)
    assert quick(counts).num_paulis == 4


def test_missing_bases_give_the_least_magic_that_agrees():
    result = quick(counts_of(NOISY_T, 10**6, bases=["XX", "YY", "XY"]))
    values = np.array([1, *simulate.expectations(NOISY_T).values()])
    known = np.array(["Z" not in label and label != "YX" for label in pauli_labels(2)])
    least = whole_scale(np.where(known, values, -np.inf), np.where(known, values, np.inf))
    assert result.is_lower_bound
    assert result.to_dict()["monotone"]["is_lower_bound"]
    assert result.monotone.value == pytest.approx(least, abs=0.01)
    assert not result.monotone.hyperplane.coefficients[~known].any()
    assert "Only 7 of the 15 Paulis" in str(result)
    assert f"at least {np.floor(1e3 * result.monotone.interval[0]) / 1e3}" in str(result)
    assert "95% interval" not in str(result) + str(result.monotone)
    assert np.array_equal(result.averages.known, known)
    assert result.averages.values[known] == pytest.approx(values[known], abs=0.01)
    assert not re.search(r"lower bound\W*\d", str(result) + str(result.monotone))
    assert (result.is_partial, result.monotone.is_partial, result.to_dict()["is_partial"]) == (
        True,
    ) * 3
    assert "high ends only limit" in " ".join(str(result).split())


def test_paulis_may_be_labels_in_the_data_s_order_or_qiskit_objects():
    counts = counts_of(NOISY_T, 500)
    mirrored = {b[::-1]: {o[::-1]: c for o, c in row.items()} for b, row in counts.items()}
    result = quick(counts, paulis=["IX", "IY"])
    assert set(result.monotone.hyperplane.terms) == {"IX", "IY"}
    assert quick(counts, paulis=PauliList(["IY", "-IX"])) == result
    assert quick(mirrored, paulis=["XI", "YI"], bit_order="left-to-right") == result


@given(st.integers(0, 2**32))
@settings(max_examples=10)
@pytest.mark.filterwarnings("ignore:No state has")
def test_a_narrowed_program_agrees_with_the_whole_one(seed):
    rng = np.random.default_rng(seed)
    span = {0}
    for generator in rng.integers(1, 64, size=3):
        span |= {index ^ generator for index in span}
    values = {index: rng.uniform(-1, 1) for index in span - {0}}
    low, high = np.full(64, -np.inf), np.full(64, np.inf)
    low[list(values)] = high[list(values)] = list(values.values())
    result = quick({pauli_labels(3)[index]: (value, 0) for index, value in values.items()})
    assert result.monotone.value == pytest.approx(max(whole_scale(low, high), 1), abs=1e-5)
    assert result.witness.value == pytest.approx(whole_witness(low, high), abs=1e-5)
    plane = result.monotone.hyperplane
    assert (stabilizer_matrix(3) @ plane.coefficients).max() == pytest.approx(plane.bound)


def test_a_few_paulis_on_eight_qubits_need_no_consent():
    result = quick({"XXXXXXXX": (0.68, 0.01), "XXXXXXXY": (0.67, 0.01), "ZZIIIIII": (0.9, 0.01)})
    assert result.is_magic
    assert result.is_lower_bound
    assert result.monotone.hyperplane.num_qubits == 8


def test_seven_qubits_need_consent():
    with pytest.raises(LimitError, match=r"time_limit=60.*allow_long"):
        quick({"X" * 7: {"0" * 7: 10}, "Z" * 7: {"0" * 7: 10}})


def test_a_time_limit_widens_the_interval_and_says_so():
    rho = simulate.ghz(4, np.pi / 4)
    result = quick(counts_of(rho, 1000), time_limit=1e-6)
    assert covers(result.monotone, 1 + 8 * (np.sqrt(2) - 1))
    assert covers(result.witness, 8 * (np.sqrt(2) - 1))
    assert "time limit" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_ctrl_c_in_the_solver_stops_the_analysis(monkeypatch):
    def interrupt(lower, upper):
        raise KeyboardInterrupt

    solve = polytope.solve
    monkeypatch.setattr(polytope, "solve", lambda *a, **k: solve(*a, **k, done=interrupt))
    with pytest.raises(KeyboardInterrupt):
        quick(counts_of(NOISY_T, 100))


def test_no_fold_starts_from_a_solution_that_saw_its_held_out_shots(monkeypatch):
    calls, solve = [], polytope.solve

    def watched(program, start, **options):
        calls.append((program, start))
        return solve(program, start=start, **options)

    monkeypatch.setattr(polytope, "solve", watched)
    quick(counts_of(NOISY_T, 100))
    warm = [(program, start) for program, start in calls if start is not None]
    assert len(warm) > 4
    for program, start in warm:
        assert np.array_equal(program.low, start.program.low)


def test_a_stalled_solver_is_reported(monkeypatch):
    solve = polytope.solve
    monkeypatch.setattr(polytope, "solve", lambda *a, **k: solve(*a, **k, done=lambda *_: True))
    result = quick(counts_of(NOISY_T, 1000))
    assert covers(result.monotone, NOISY_T_M)
    assert "stopped the solver early" in result.notes[0]
    assert not example().notes


def test_the_progress_bar_stays_off_standard_output(capsys):
    quick(counts_of(NOISY_T, 100), progress=True)
    captured = capsys.readouterr()
    assert not captured.out
    assert "analysis" in captured.err


@pytest.mark.filterwarnings("ignore:No state has")
def test_bases_that_disagree_are_reported():
    counts = counts_of(NOISY_T, 1000)
    counts["ZX"] = {"01": 500, "11": 500}
    with pytest.warns(MagicWarning, match="IX"):
        quick(counts)


@pytest.mark.parametrize("qubits", [1, 2])
def test_forgotten_basis_changes_are_reported(qubits):
    rng, rho = (
        np.random.default_rng(0),
        simulate.whiten(simulate.projector(np.eye(2**qubits)[0]), 0.1),
    )
    in_z = (simulate.sample_counts(rho, 500, rng, ["Z" * qubits]) for _ in range(3**qubits))
    counts = {b: c["Z" * qubits] for b, c in zip(simulate.labels(qubits, "XYZ"), in_z, strict=True)}
    with pytest.warns(MagicWarning, match="No state has.*basis changes"):
        assert quick(counts).notes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("error", [0, 1e-4])
def test_a_state_that_reaches_a_hyperplane_s_greatest_value_is_possible(error):
    values = dict.fromkeys("XYZ", (3 ** (-0.5) + 2 * error, error))
    assert quick(values).monotone.value == pytest.approx(3**0.5, abs=1e-3)


def test_results_are_immutable_and_survive_pickling():
    copy = pickle.loads(pickle.dumps(example()))
    assert copy == example()
    assert np.array_equal(copy.witness.samples, example().witness.samples)
    assert len(copy.monotone.samples) == 2000
    with pytest.raises(dataclasses.FrozenInstanceError):
        copy.monotone.value = 2
    with pytest.raises(ValueError, match="read-only"):
        copy.monotone.samples[0] = 2


def test_the_summary_holds_what_a_paper_would_quote():
    result = example()
    largest = next(iter(result.monotone.hyperplane.terms))
    for text in (str(result), result._repr_html_()):
        for part in ("9,000 shots", f"{result.monotone.value:.2f}", "95% interval", largest):
            assert part in text
        assert f"{result.noise_threshold:.1%}" in text
        assert "not mitigated" in text
        assert "not drift" in text
    assert "p &lt; 0.001" in result._repr_html_()
    assert str(result.witness).startswith("W = ")
    assert result.to_dict()["format_version"] == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"confidence": 95}, "confidence"),
        ({"confidence": 0.05}, "confidence"),
        ({"confidence": float("nan")}, "confidence"),
        ({"resamples": 0}, "resamples"),
        ({"resamples": 10**9}, "resamples"),
        ({"seed": None}, "seed"),
        ({"time_limit": -1}, "time_limit"),
        ({"time_limit": True}, "time_limit"),
        ({"paulis": ["XYZ"]}, "XYZ"),
        ({"paulis": ["II"]}, "identity"),
        ({"paulis": 3}, "list of labels"),
        ({"paulis": ["ZZ"]}, "ZZ.*no data"),
        ({"mitigate": True}, "needs a readout calibration"),
        ({"mitigate": "yes"}, "mitigate"),
        ({"hyperplane": {"X": 1}}, "1 qubits"),
        ({"hyperplane": {"XX": 1, "YZ": 1}}, "YZ.*no data"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        analyze_measurements({"XX": {"00": 5}}, **options)


def test_a_run_without_data_is_refused():
    with pytest.raises(InputError, match="no counts"):
        analyze_measurements(Measurements(num_qubits=2, job_ids=("job",)))


def test_the_analysis_imports_nothing_heavy():
    script = (
        "import sys, qiskit_magic\n"
        "result = qiskit_magic.analyze_measurements({'XX': {'00': 9}, 'YZ': {'01': 7, '11': 1}})\n"
        "str(result), result.to_dict()\n"
        "heavy = {'qiskit', 'scipy.stats', 'scipy.optimize', 'matplotlib', 'pandas', 'tqdm'}\n"
        "print(sorted(heavy & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"
