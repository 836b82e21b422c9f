"""A small version of benchmarks/calibration.py."""

from dataclasses import replace

from benchmarks import calibration
from benchmarks.calibration import FAMILIES, Design, Tally, intervals_of, run_cell, trials


def test_intervals_cover_at_95_percent_and_would_not_if_a_third_narrower():
    # One qubit with many shots is where the intervals are tightest.
    honest, narrowed, runs = Tally(), Tally(), 600
    for truth, result, _ in trials(Design(1, "table", 10_000, runs), "pure", runs):
        honest.add(truth, intervals_of(result, truth))
        value, ends = result.monotone.value, result.monotone.interval
        narrowed.add(truth, {"M": [value + (end - value) * 2 / 3 for end in ends]})
    assert honest.failures() == []
    assert narrowed.failures()


def test_every_kind_of_data_is_covered():
    # Too few runs to tell 90% from 95%: this catches a kind whose errors are grossly wrong.
    kinds = ("counts", "uneven", "Estimator", "shot table", "partial", "mitigated", "covariance")
    designs = [Design(2, kind, 1000, 2) for kind in (*kinds, "robustness", "post-selected")]
    designs += [
        Design(3, "counts", 1000, 1),
        Design(1, "twirled", 1000, 2),
        Design(1, "tilted", 10**6, 2),
    ]
    designs += [Design(20, "code, drawn", 50, 1), Design(20, "shadow, named Paulis", 2000, 1)]
    rows = [sum((run_cell(d, family, d.runs)[0] for family in FAMILIES), Tally()) for d in designs]
    assert [failure for row in (*rows, sum(rows, Tally())) for failure in row.failures()] == []


def test_the_study_catches_the_naive_bootstrap():
    _, naive = run_cell(Design(2, "counts", 1000, 3), "stabilizer", 3, naive_runs=3)
    assert "3 false claims in 3 runs" in naive.failures()


def test_the_intervals_are_narrow_and_the_values_close():
    for name, figure, limit in calibration.targets(30):
        assert figure <= limit, name


def test_a_failing_cell_fails_the_script(monkeypatch, capsys):
    analyze = calibration.analyze_measurements

    def overconfident(*arguments, **options):
        result = analyze(*arguments, **options)
        return replace(result, monotone=replace(result.monotone, interval=(1.01, 1.02)))

    monkeypatch.setattr(calibration, "analyze_measurements", overconfident)
    assert calibration.main(["--only", "1 table", "--scale", "0.03"]) == 1
    captured = capsys.readouterr()
    assert "| 1 | table | 100 | 3 | 100.0 |" in captured.out
    assert "1 table 100, stabilizer states: 3 false claims" in captured.err
