import csv
import json
import pickle

import numpy as np
import pandas
import pytest

import qiskit_magic as qm

T = np.array([1, np.exp(0.25j * np.pi)]) / np.sqrt(2)


def counts(x):
    ones = round(500 * (1 - x))
    return {b: {"0": 1000 - n, "1": n} for b, n in {"X": ones, "Y": ones, "Z": 500}.items()}


def test_pandas_csv_json_and_pickle_hold_the_same_table(tmp_path):
    study = qm.sweep_noise(T, np.linspace(0, 1, 40))
    frame = study.to_dataframe()
    assert tuple(frame.columns) == study.columns
    assert frame["monotone"].to_numpy() == pytest.approx(
        np.maximum(1, np.sqrt(2) * (1 - frame["strength"])), abs=1e-6
    )
    assert frame.equals(pandas.DataFrame(study))
    assert study.to_csv(tmp_path / "s.csv") == (tmp_path / "s.csv").read_text()
    pandas.testing.assert_frame_equal(frame, pandas.read_csv(tmp_path / "s.csv"), rtol=1e-14)
    assert json.loads(json.dumps(study.to_dict(), allow_nan=False))["rows"] == list(study)
    assert list(pickle.loads(pickle.dumps(study))) == list(study)
    assert "40 rows" in repr(study)
    assert len(repr(study).splitlines()) < 30


def test_it_cannot_be_changed_through_what_it_gives():
    study = qm.sweep_noise(T, [0])
    next(iter(study))["monotone"] = study["monotone"][0] = 7
    assert study["monotone"] == pytest.approx([np.sqrt(2)])
    with pytest.raises(KeyError, match="there are strength, monotone"):
        study["M"]


def test_users_text_stays_text():
    labels = ["=1+1", " @a", "<b>x</b>", "a,\nb\x1b[2J", -2.5]
    study = qm.sweep_parameter(lambda _: T, labels, name="+<i>")
    first = [row[0] for row in csv.reader(study.to_csv().splitlines())]
    assert first == ["'+<i>", "'=1+1", "' @a", "<b>x</b>", "a,\\nb\\x1b[2J", "-2.5"]
    assert "\x1b" not in repr(study)
    assert "&lt;b&gt;x" in study._repr_html_()
    assert "<i>" not in study._repr_html_()
    assert [row["+<i>"] for row in study] == labels


def test_estimates_become_rows_with_their_intervals():
    estimates = [qm.analyze_measurements(counts(x), resamples=200) for x in (0.7, 0.1)]
    study = qm.Study.from_results([1, 2], estimates, name="day")
    for row, estimate in zip(study, estimates, strict=True):
        assert (row["witness_lower"], row["witness_upper"]) == estimate.witness.interval
        assert (row["monotone"], row["p_value"]) == (estimate.monotone.value, estimate.p_value)
    assert "not shown" in repr(study)
    assert "95% intervals" in study._repr_html_()
    assert json.loads(json.dumps(study.to_dict(), allow_nan=False))["rows"][0]["is_magic"] is True
    with pytest.raises(qm.InputError, match="all be measured"):
        qm.Study.from_results([1, 2], [estimates[0], qm.magic_monotone(T)])


def test_exact_results_become_rows():
    both = [[qm.magic_witness(state), qm.magic_monotone(state)] for state in (T, np.kron(T, T))]
    study = qm.Study.from_results(["one", "two"], both)
    assert study["witness"] == pytest.approx([0.414214, 1.828427], abs=1e-6)
    assert "one width only" in repr(study)
    for results, cause in [
        (both, "1 values, but 2"),
        ([1.4], "not a float"),
        ([[both[0][1], both[1][1]]], "two results"),
        (both[0][0], "list"),
    ]:
        with pytest.raises(qm.InputError, match=cause):
            qm.Study.from_results([0], results)


@pytest.mark.parametrize("noise", ["white", "dephasing"])
@pytest.mark.parametrize("strengths", [[1e-8, 1e-7, 1e-6], [0.1, 0.1 + 1e-8, 0.1 + 2e-8]])
def test_rows_that_differ_are_printed_differently(noise, strengths):
    names = ["monotone", "witness", "norm", "infidelity"]
    study = qm.sweep_noise([0.5**0.5, 0.5 + 0.5j], strengths, noise, quantities=names)
    cells = np.array([line.split()[:5] for line in repr(study).splitlines()[2:]], dtype=float)
    assert [len(set(column)) for column in cells.T] == [3] * 5
    assert cells[:, 1] == pytest.approx(study["monotone"], abs=1e-7)
    assert cells[:, 3] == pytest.approx(study["norm"], abs=1e-7)


def test_a_saved_study_opens_with_every_digit(tmp_path):
    def odd(state):
        return -np.inf if state.purity().real > 0.9 else np.nan

    counts = {"X": {"0": 85, "1": 15}, "Y": {"0": 84, "1": 16}}
    for study in (
        qm.sweep_noise([0.6, 0.8], [0, 1 / 3], quantities=["monotone", odd]),
        qm.Study.from_results(["$a", "é"], [qm.analyze_measurements(counts, resamples=50)] * 2),
    ):
        study.save(tmp_path / "study.json")
        again = qm.Study.load(tmp_path / "study.json")
        assert (repr(again), again.to_csv()) == (repr(study), study.to_csv())
        assert again.to_dict() == study.to_dict()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-9], "damaged"),
        (lambda text: "[1, 2]", "no file of Study.save"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "version 2"),
        (lambda text: text.replace('"monotone_upper"', '"other"'), "damaged"),
        (lambda text: text.replace('"monotone": 1.0', '"monotone": "one"'), "damaged"),
    ],
)
def test_a_file_that_holds_no_study_is_refused(tmp_path, change, cause):
    path = tmp_path / "study.json"
    qm.sweep_noise([1, 0], [0, 0.1]).save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(qm.InputError, match=cause):
        qm.Study.load(path)
