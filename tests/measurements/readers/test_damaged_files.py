"""Whatever a reader is given, it returns measurements or raises a clear error."""

import json
import warnings
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_magic import (
    InputError,
    MagicWarning,
    Measurements,
    ReadoutCalibration,
    ValueTable,
    as_measurements,
)
from tests.measurements.readers.test_files import (
    COUNTS,
    HEADER,
    SAME_COUNTS,
    SAME_VALUES,
    VALUES,
    read,
)


def measurements_or_a_clear_error(convert, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MagicWarning)
        try:
            result = convert(data, **options)
        except InputError as error:
            result = str(error)
    if isinstance(result, str):
        assert result.isprintable()
        assert 10 < len(result) < 1000
    else:
        assert as_measurements(result.to_dict()) == result


SAVED = Measurements(
    COUNTS, [ValueTable(VALUES)], ReadoutCalibration(matrices=[[[1, 0], [0, 1]]] * 2), ["a"]
).to_dict()
FILES = sorted((Path(__file__).parents[2] / "cli" / "files").iterdir())
FORMS = [path.read_text()[:999] for path in FILES if path.suffix in (".csv", ".json", ".txt")]
SAMPLES = [
    text
    for text in (*SAME_COUNTS.values(), *SAME_VALUES.values(), json.dumps(SAVED), *FORMS)
    if isinstance(text, str) and len(text) < 1000
]
PIECES = [*"\",;\t\n #.-+01I9e{}[]:\\%'(", "", "1e999", "null", "0x", "9" * 400, "shots", "\ufeff"]
OPTIONS = st.sampled_from([{}, {"shots": 4000}, {"qubits": [1]}, {"bit_order": "left-to-right"}])
WORDS = "X XZ IZ 0 01 0x1 basis outcome count value shots m_idx clbits state_label"
KEYS = st.sampled_from([*SAVED, *WORDS.split(), "composite_metadata"])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | KEYS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=600)
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(st.integers(0, 999), st.integers(0, 4), st.sampled_from(PIECES)), max_size=3
    ),
    OPTIONS,
)
def test_any_damage_gives_measurements_or_a_clear_error(text, edits, options):
    for position, length, piece in edits:
        position %= len(text)
        text = text[:position] + piece + text[position + length :]
    measurements_or_a_clear_error(read, text, **options)


@settings(max_examples=100)
@given(st.binary() | st.text().map(lambda text: HEADER + text))
def test_any_bytes_give_measurements_or_a_clear_error(content):
    measurements_or_a_clear_error(read, content)


@settings(max_examples=150)
@given(JSON, st.sampled_from(list(SAVED)), OPTIONS)
def test_any_json_gives_measurements_or_a_clear_error(value, field, options):
    record = {"counts": {"01": 5}, "metadata": {"m_idx": value, "clbits": value}}
    for data in (value, {"XZ": value}, {"counts": value}, SAVED | {field: value}, [record]):
        measurements_or_a_clear_error(read, json.dumps(data), **options)
