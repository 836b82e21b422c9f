import json
import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from qiskit_magic import (
    ClassicalShadow,
    InputError,
    MagicWarning,
    Measurements,
    ReadoutCalibration,
    ValueTable,
)
from qiskit_magic.measurements.consistency import warn_if_inconsistent

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

REGISTERS = {"flag": [0], "syndrome": [1, 2]}


def text(digits, letters="01"):
    return "".join(letters[digit] for digit in reversed(digits))


def shots(seed, width, count=200, bases=None):
    """Return the bits, recipes and classical bits of some shots, with qubit q in column q."""
    rng = np.random.default_rng(seed)
    recipes = rng.integers(3, size=(bases or count, width))
    recipes = recipes[np.arange(count) % len(recipes)]
    return rng.integers(2, size=(count, width)), recipes, rng.integers(2, size=(count, 3))


def counted(bits, recipes):
    counts = {}
    for outcome, basis in zip(bits, recipes, strict=True):
        counts.setdefault(text(basis, "XYZ"), Counter())[text(outcome)] += 1
    return counts


def with_clbits(bits, recipes, clbits, **fields):
    counts = {}
    for outcome, basis, own in zip(bits, recipes, clbits, strict=True):
        row = counts.setdefault(text(basis, "XYZ"), {}).setdefault(text(own), Counter())
        row[text(outcome)] += 1
    return Measurements(clbit_counts=counts, registers=REGISTERS, **fields)


def reopened(data):
    assert pickle.loads(pickle.dumps(data)) == data
    return Measurements.from_dict(json.loads(json.dumps(data.to_dict())))


@pytest.mark.parametrize("kept", [[0], [37, 2], [5, 0, 39, 1, 8, 9, 7, 30], range(39, 19, -1)])
def test_a_marginal_holds_the_shots_of_its_qubits(kept):
    bits, recipes, _ = shots(1, 40)
    expected = counted(bits[:, kept], recipes[:, kept])
    assert Measurements(counted(bits, recipes)).marginal(kept).counts == expected
    part = Measurements(shadow=ClassicalShadow(bits, recipes)).marginal(kept)
    assert (part.shadow.counts() if len(kept) > 8 else part.counts) == expected


def test_a_marginal_takes_tables_and_calibration_along_and_cannot_be_resumed():
    table = ValueTable({"XIZ": 0.1, "IYI": 0.2, "IIX": 0.3}, covariance=np.diag([1, 4, 9]) + 0.5)
    read = ReadoutCalibration({"000": {"000": 9, "100": 1}, "111": {"111": 8, "101": 2}})
    metadata = {"run": {}, "code_draws": {}, "angle": 1}
    part = Measurements(tables=[table], calibration=read, metadata=metadata).marginal([2, 0])
    matrix = [[1.5, 0.5], [0.5, 9.5]]
    assert part.tables == (ValueTable({"ZX": 0.1, "XI": 0.3}, covariance=matrix),)
    assert part.calibration.counts == {"00": {"00": 9, "01": 1}, "11": {"11": 10}}
    assert part.metadata == {"angle": 1}


def test_the_paulis_of_a_wide_run_follow_its_qubits():
    first, second = (
        Measurements({axis * 10: {"0" * 10: 1}}, metadata={"paulis": ["I" * 9 + axis, axis * 10]})
        for axis in "XZ"
    )
    part = first.merge(second).marginal(range(8, -1, -1))
    assert part.metadata == {"paulis": ["X" + "I" * 8, "Z" + "I" * 8]}
    assert first.marginal([0]).metadata == {}


def test_selecting_later_keeps_every_shot():
    bits, recipes, clbits = shots(2, 12, bases=4)
    data = with_clbits(bits, recipes, clbits)
    assert data.counts == counted(bits, recipes)
    passed = (clbits == [0, 0, 1]).all(axis=1)
    selected = reopened(data).select({"flag": 0, "syndrome": "10"})
    assert selected.counts == counted(bits[passed], recipes[passed])
    assert selected.total_shots == data.shots
    assert reopened(selected) == selected
    assert selected.select({}) == data
    part = selected.marginal([7, 1])
    assert part.counts == counted(bits[passed][:, [7, 1]], recipes[passed][:, [7, 1]])
    assert sum(part.total_shots.values()) == 200


def test_a_selection_that_cannot_be_made_is_refused():
    data = Measurements(clbit_counts={"X": {"x00": {"0": 5}}}, registers=REGISTERS)
    with pytest.raises(InputError, match="acceptance is zero: none of the 5 shots"):
        data.select({"flag": 1})
    with pytest.raises(InputError, match="bit 2: some or all shots did not record"):
        data.select({"syndrome": 0})
    with pytest.raises(InputError, match="these data hold none"):
        Measurements({"X": {"0": 5}}).select({"flag": 0})
    with pytest.raises(InputError, match="not the sum"):
        replace(data, counts={"X": {"0": 4}})


def test_merging_keeps_classical_bits_and_knows_which_are_missing():
    first, second = shots(3, 2), shots(4, 2)
    both = [np.vstack(pair) for pair in zip(first, second, strict=True)]
    assert with_clbits(*first).merge(with_clbits(*second)) == with_clbits(*both)
    mixed = with_clbits(*first).merge(Measurements(counted(*second[:2])))
    assert mixed.counts == counted(*both[:2])
    with pytest.raises(InputError, match="did not record"):
        mixed.select({"flag": 0})
    with pytest.raises(InputError, match="different selections"):
        with_clbits(*first).select({"flag": 0}).merge(with_clbits(*second))
    drawn = [with_clbits(*s, metadata={"code_draws": [i]}) for i, s in enumerate([first, second])]
    with pytest.raises(InputError, match="drawn differently"):
        drawn[0].merge(drawn[1])


@pytest.mark.parametrize("count", [99, 100, 101])
def test_a_shadow_is_saved_and_merged(count):
    bits, recipes, _ = shots(5, 10, count)
    data = Measurements(shadow=ClassicalShadow(bits, recipes))
    loaded = reopened(data).shadow
    assert (loaded.bits == bits).all()
    assert (loaded.recipes == recipes).all()
    halves = (ClassicalShadow(bits[rows], recipes[rows]) for rows in (slice(40), slice(40, None)))
    assert Measurements.merge(*(Measurements(shadow=half) for half in halves)) == data
    with pytest.raises(InputError, match="same data"):
        data.merge(data)
    document = data.to_dict()
    document["shadow"]["shots"] += 1
    with pytest.raises(InputError, match="shadow is damaged"):
        Measurements.from_dict(document)


@pytest.mark.parametrize(
    ("bits", "recipes", "cause"),
    [
        ([[1, -1]], [[0, 0]], r"bits\[0\]\[1\] is -1"),
        ([[0, 1]], [[3, 0]], r"recipes\[0\]\[0\] is 3"),
        ([[0, 0.5]], [[0, 0]], "is 0.5"),
        ([[0, 1]], [[0]], "shape"),
        ([0, 1], [0, 1], "shape"),
    ],
)
def test_a_bad_shadow_is_refused(bits, recipes, cause):
    with pytest.raises(InputError, match=cause):
        ClassicalShadow(bits, recipes)


def test_a_covariance_follows_its_labels_when_they_are_sorted():
    matrix = np.array([[9, 0, 1, 2], [0, 0, 0, 0], [1, 0, 1, 0.5], [2, 0, 0.5, 4]]) / 100
    table = ValueTable({"Z": 0.3, "I": 1, "X": (0.1, 0.1), "Y": 0.2}, covariance=matrix)
    assert table.values == {"X": (0.1, 0.1), "Y": (0.2, 0.2), "Z": (0.3, 0.3)}
    assert np.allclose(table.covariance * 100, [[1, 0.5, 1], [0.5, 4, 2], [1, 2, 9]])
    assert table.correlated
    assert replace(table) == table != ValueTable(table.values, correlated=True)
    assert reopened(Measurements(tables=[table])).tables == (table,)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.eye(3), "2 by 2"),
        ([[1, 0.2], [0.2, 1]], "correlation matrix"),
        ([[0.01, 0.005], [0, 0.01]], "not symmetric"),
        ([[0.01, 0.02], [0.02, 0.01]], "not positive semidefinite"),
        ([[0.01, 0], [0, -0.01]], "variance of 'Y' is negative"),
        ([[0.01, np.nan], [np.nan, 0.01]], "finite"),
    ],
)
def test_a_bad_covariance_is_refused(matrix, cause):
    with pytest.raises(InputError, match=cause):
        ValueTable({"X": (0.5, 0.1), "Y": (0.5, 0.1)}, covariance=matrix)


def test_wide_bases_that_disagree_are_named():
    bits, recipes, _ = shots(6, 100, 600, bases=3)
    recipes[:, 70:72] = [0, 2]
    warn_if_inconsistent(Measurements(counted(bits, recipes)))
    bits[::3, 71] = bits[::3, 70]
    with pytest.warns(MagicWarning, match=r"X70 Z71 is \+1.000"):
        warn_if_inconsistent(Measurements(counted(bits, recipes)))
