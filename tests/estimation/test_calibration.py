"""A small version of benchmarks/calibration.py."""

from dataclasses import replace

import pytest

from benchmarks import calibration
from benchmarks.calibration import FAMILIES, Design, Tally, run_cell


@pytest.mark.parametrize(
    "design",
    [
        Design(1, "counts", 1000, 20),
        Design(2, "counts", 1000, 12),
        Design(3, "counts", 1000, 5),
        Design(2, "uneven", 300, 5),
        Design(2, "Estimator", 1000, 5),
        Design(2, "table", 1000, 5),
        Design(2, "shot table", 1000, 5),
        Design(2, "partial", 1000, 5),
        Design(2, "mitigated", 1000, 5),
    ],
    ids=str,
)
def test_intervals_cover_and_claims_are_rare(design):
    cells = [run_cell(design, family, design.runs)[0] for family in FAMILIES]
    pooled = sum(cells, Tally())
    assert [failure for cell in (*cells, pooled) for failure in cell.failures()] == []


def test_the_study_catches_the_naive_bootstrap():
    _, naive = run_cell(Design(2, "counts", 1000, 4), "stabilizer", 4, naive_runs=4)
    assert "4 false claims in 4 runs" in naive.failures()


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
