import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_magic import (
    InputError,
    LimitError,
    MagicWarning,
    Measurements,
    ReadoutCalibration,
    ValueTable,
    analyze_measurements,
    as_measurements,
    load_measurements,
)

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

VERSION_1 = Path(__file__).parent / "fixtures" / "saved-version-1.json"
MATRIX = [[0.98, 0.05], [0.02, 0.95]]


def run(seed, bias=0.3, **fields):
    rng = np.random.default_rng(seed)
    shares = [bias, 0.2, 0.2, 0.6 - bias]
    counts = {
        basis: dict(zip(("00", "01", "10", "11"), rng.multinomial(1000, shares), strict=True))
        for basis in ("XX", "ZY")
    }
    return Measurements(counts, **fields)


@st.composite
def measurements(draw):
    width = draw(st.integers(1, 3))
    labels = st.text("IXYZ", min_size=width, max_size=width).filter(lambda text: text.strip("I"))
    outcomes = st.text("01", min_size=width, max_size=width)
    row = st.dictionaries(outcomes, st.integers(1, 2**48), min_size=1, max_size=3)
    entry = st.tuples(st.floats(-2, 2), st.floats(0, 1))
    table = st.builds(ValueTable, st.dictionaries(labels, entry, min_size=1), st.booleans())
    calibration = st.none() | st.builds(
        ReadoutCalibration, counts=st.fixed_dictionaries({"0" * width: row, "1" * width: row})
    )
    leaves = st.none() | st.booleans() | st.integers() | st.text() | st.floats(-1e300, 1e300)
    return Measurements(
        counts=draw(st.dictionaries(labels, row, max_size=4)),
        tables=draw(st.lists(table, max_size=2)),
        calibration=draw(calibration | st.just(ReadoutCalibration(matrices=[MATRIX] * width))),
        job_ids=draw(st.lists(st.text(), max_size=2)),
        metadata=draw(st.dictionaries(st.text(), leaves | st.tuples(leaves, leaves), max_size=3)),
        num_qubits=width,
    )


@given(data=measurements())
def test_saving_then_loading_changes_nothing(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "round-trip.json"
    data.save(path)
    first = path.read_bytes()
    loaded = load_measurements(path)
    assert loaded == data == pickle.loads(pickle.dumps(data)) == as_measurements(data.to_dict())
    loaded.save(path)
    assert path.read_bytes() == first


def test_a_file_of_version_1_still_opens():
    data = load_measurements(VERSION_1)
    assert data.counts == {"XZ": {"00": 480, "11": 520}, "ZI": {"00": 7, "10": 3}}
    assert data.tables == (ValueTable({"XY": (0.25, 0.01), "IZ": (-1, 0)}, correlated=True),)
    assert data.calibration.counts == {"00": {"00": 98, "01": 2}, "11": {"11": 95, "10": 5}}
    assert data.job_ids == ("job-a", "job-b")
    assert data.metadata["angle"] == 0.5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 4, "novelty": 1}, "format_version 4.*upgrade"),
        ({"format_version": "1"}, "not a version"),
        ({"format": "other"}, "neither a saved file"),
        ({"countz": {}}, "unknown field 'countz'"),
        ({"num_qubits": 3}, "on 2 qubits, the rest on 3"),
        ({"tables": [{"values": {"XX": [1, 0]}}]}, "lacks the field 'correlated'"),
    ],
)
def test_a_changed_saved_file_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Measurements.from_dict(json.loads(VERSION_1.read_text()) | change)


def test_a_saved_file_keeps_its_own_bit_order():
    with pytest.warns(MagicWarning, match="always in Qiskit's bit order"):
        data = load_measurements(VERSION_1, bit_order="left-to-right")
    assert data == load_measurements(VERSION_1)


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    path = tmp_path / "run.json"
    run(1).save(path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        run(2).save(path)
    assert load_measurements(path) == run(1)
    assert list(tmp_path.iterdir()) == [path]


def test_a_save_error_names_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError) as error:
        run(1).save(tmp_path / "absent" / "run.json")
    assert error.value.filename == str(tmp_path / "absent" / "run.json")


def test_content_is_sorted_copied_and_frozen():
    given_counts = {"ZI": {"11": 2, "10": np.int64(3), "00": 0}, "XX": {"01": 1.0}, "YY": {}}
    data = Measurements(given_counts)
    given_counts["XX"]["01"] = 9
    assert json.dumps(data.counts) == '{"XX": {"01": 1}, "ZI": {"10": 5}}'
    assert data.shots == {"XX": 1, "ZI": 5}
    with pytest.raises(TypeError, match="cannot be changed"):
        data.counts["XX"]["01"] = 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Measurements(), "no counts and no values"),
        (lambda: Measurements({"XX": {"0": 1}}), "outcome '0' is on 1 qubits"),
        (lambda: Measurements({"X": {"0": -1}}), "negative"),
        (lambda: Measurements({"X": {"0": True}}), "not a number"),
        (lambda: Measurements({"X": {"0": 2**60}}), "more shots than"),
        (lambda: Measurements({"X": {"0": 1}}, job_ids="abc"), "list of str"),
        (lambda: Measurements({"X": {"0": 1}}, metadata={"a": object()}), "plain JSON"),
        (lambda: Measurements({"X": {"0": 1}}, (ValueTable({"XX": (0, 1)}),)), "a table is on 2"),
        (lambda: ValueTable({"X": (np.nan, 0.1)}), "not a finite"),
        (lambda: ValueTable({"X": (0.1, -0.1)}), "negative"),
        (lambda: ReadoutCalibration(), "either counts or matrices"),
        (lambda: ReadoutCalibration({"00": {"00": 5}, "01": {"01": 5}}), "qubit 1 in both"),
        (lambda: ReadoutCalibration(matrices=[np.transpose(MATRIX)]), "transpose it"),
        (lambda: ReadoutCalibration(matrices=[[[0.5, 0.5], [0.5, 0.5]]]), "cannot be inverted"),
        (lambda: ReadoutCalibration(matrices=np.eye(4)), "one 2x2"),
    ],
)
def test_bad_content_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_data_may_be_as_wide_as_any_device():
    assert Measurements({"X" * 4096: {"0" * 4096: 1}}).marginal([4095]).counts == {"X": {"0": 1}}
    with pytest.raises(LimitError, match="limit is 4,096"):
        Measurements({"X" * 4097: {"0" * 4097: 1}})


def test_merging_adds_shots_and_joins_the_rest():
    table = ValueTable({"XX": (0.2, 0.1)})
    first, second = run(1, job_ids=["a"]), run(2, job_ids=["b"], tables=[table])
    merged = first.merge(second, Measurements(num_qubits=2, job_ids=["c"]))
    assert merged.shots == {"XX": 2000, "ZY": 2000}
    assert merged.counts["ZY"]["01"] == first.counts["ZY"]["01"] + second.counts["ZY"]["01"]
    assert (merged.job_ids, merged.tables) == (("a", "b", "c"), (table,))


def test_one_calibration_counts_once_and_two_add_up():
    one = ReadoutCalibration({"00": {"00": 99, "01": 1}, "11": {"11": 100}})
    two = ReadoutCalibration({"00": {"00": 100}, "11": {"11": 100}})
    assert run(1, calibration=one).merge(run(2, calibration=one)).calibration == one
    pooled = run(1, calibration=one).merge(run(2, calibration=two)).calibration
    assert pooled.counts == {"00": {"00": 199, "01": 1}, "11": {"11": 200}}
    with pytest.raises(InputError, match="different confusion matrices"):
        run(1, calibration=one).merge(run(2, calibration=ReadoutCalibration(matrices=[MATRIX] * 2)))


def test_one_calibration_corrects_merged_balanced_and_plain_readout():
    balanced = {"balanced_readout": True}
    calibration = ReadoutCalibration(matrices=[MATRIX] * 2)
    both = run(1, metadata=balanced).merge(run(2, metadata=balanced, calibration=calibration))
    assert both.metadata == balanced
    # |0> with P(1|0) = 0.02 and P(0|1) = 0.1: plain readout shifts X and Y by 0.08.
    shifted, even = {"0": 540_000, "1": 460_000}, {"0": 1_000_000, "1": 1_000_000}
    plain = Measurements({"X": shifted, "Y": shifted, "Z": {"0": 980_000, "1": 20_000}})
    counts = {"X": even, "Y": even, "Z": {"0": 1_880_000, "1": 120_000}}
    with pytest.warns(MagicWarning, match="merged runs differ"):
        mixed = plain.merge(Measurements(counts, metadata=balanced))
    matrices = [[[0.98, 0.1], [0.02, 0.9]]]
    assert not analyze_measurements(mixed, calibration=matrices, resamples=200).is_magic
    unknown = Measurements(mixed.counts, metadata={"balanced_readout": "partly"})
    with pytest.raises(InputError, match="with and without balanced readout"):
        analyze_measurements(unknown, calibration=matrices)


def test_the_same_data_are_not_merged_twice():
    with pytest.raises(InputError, match="job 'a' is in two runs"):
        run(1, job_ids=["a"]).merge(run(2, job_ids=["a"]))
    with pytest.raises(InputError, match="runs 1 and 3 hold the same data"):
        run(1, job_ids=["a"]).merge(run(2), run(1, job_ids=["b"]))
    table = as_measurements({"X": (0.7, 0.01)})
    with pytest.raises(InputError, match="same data"):
        table.merge(table)
    with pytest.raises(InputError, match="on 2 and on 1 qubits"):
        run(1).merge(table)


def test_equal_counts_of_a_certain_outcome_are_no_copy():
    certain = Measurements({"Z": {"0": 1000}})
    assert certain.merge(certain).shots == {"Z": 2000}


def test_merging_different_states_warns():
    with pytest.warns(MagicWarning, match="merged runs differ"):
        run(1).merge(run(2, bias=0.1))
    with pytest.warns(MagicWarning, match=r"X is \+0.500 in run 2"):
        as_measurements({"X": (0.7, 0.01)}).merge(as_measurements({"X": (0.5, 0.01)}))
    close = as_measurements({"X": (0.7, 0.01)}).merge(as_measurements({"X": (0.68, 0.01)}))
    assert len(close.tables) == 2


def test_merging_different_circuits_warns_and_drops_the_ledger():
    first = run(1, metadata={"circuit": "a", "run": {"device": "x"}})
    with pytest.warns(MagicWarning, match="different circuits"):
        merged = first.merge(run(2, metadata={"circuit": "b", "run": {"device": "y"}}))
    assert "run" not in merged.metadata
