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
