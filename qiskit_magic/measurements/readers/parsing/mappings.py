"""The entries of mappings and lists, whether from JSON or from Python."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...checks import shown
from . import cells
from .entries import Describe, Entries
from .json_text import describe_keys
from .table import Table, object_table

_MAX_COLUMNS = 1000


def is_records(data: Any) -> bool:
    """Whether this is a list of mappings."""
    listed = isinstance(data, list | tuple) and len(data) > 0
    return listed and all(isinstance(item, Mapping) for item in data)


def records_table(records: Sequence[Any], describe: Describe) -> Table | None:
    """Return a list of records as a table with a column for each key."""
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > _MAX_COLUMNS:
        return None
    return object_table(
        names, lambda: (((i,), map(row.get, names)) for i, row in enumerate(records)), describe
    )


def mapping_entries(data: Any, describe: Describe) -> Entries | None:
    """Read ``{label: counts or value}``, a list of such pairs, or a list of settings."""
    if is_records(data):
        if all("basis" in row and isinstance(row.get("counts"), Mapping) for row in data):
            return _settings(data, describe)
        return None
    if isinstance(data, Mapping):
        pairs = list(data.items())
    elif isinstance(data, list | tuple) and all(map(_is_pair, data)):
        pairs, describe = list(data), describe_keys
    else:
        return None
    if pairs and holds_counts(pairs[0][1]):
        if any(cells.is_label(label) or cells.outcome_or_none(label) for label, _ in pairs):
            return _counts(pairs, describe)
    elif any(cells.is_label(label) for label, _ in pairs):
        return _values(pairs, describe)
    return None


def holds_counts(entry: Any) -> bool:
    """Whether the entry of a label is a mapping of counts or a list of single shots."""
    if isinstance(entry, Mapping):
        return "value" not in entry
    if not isinstance(entry, list) or not entry:
        return False
    if all(isinstance(shot, str) for shot in entry):
        return len(entry) != 2 or not "".join(entry).strip("01 ")
    return len(entry) > 2 and all(type(shot) is int and abs(shot) == 1 for shot in entry)


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2


def _settings(records: Sequence[Any], describe: Describe) -> Entries:
    entries = Entries(describe)
    for index, record in enumerate(records):
        for outcome, count in record["counts"].items():
            entries.counts.append(((index, "counts", outcome), record["basis"], outcome, count))
        if "shots" in record:
            entries.totals.append(((index, "shots"), record["basis"], record["shots"]))
    return entries


def _counts(pairs: Sequence[Any], describe: Describe) -> Entries:
    entries = Entries(describe)
    for label, entry in pairs:
        if isinstance(entry, list) and holds_counts(entry):
            # The sign keeps a list of eigenvalues that are all 1 from reading as bits.
            entry = Counter(shot if isinstance(shot, str) else f"{shot:+}" for shot in entry)
        if not isinstance(entry, Mapping):
            cause = f"expected a count for each outcome, found {shown(entry)}"
            raise entries.error((label,), cause)
        # These two Qiskit classes know their outcomes as numbers, whatever their keys look like.
        if hasattr(entry, "binary_probabilities"):
            if shots := getattr(entry, "shots", None):
                entries.totals.append(((label,), label, shots))
            entry = {hex(outcome): share for outcome, share in entry.items()}
        elif hasattr(entry, "hex_outcomes") and not getattr(entry, "memory_slots", None):
            width = len(cells.letters(label))
            entry = {
                f"0b{key}" if key[:1] == "1" and len(key) < width else key: count
                for key, count in entry.items()
            }
        entries.counts += [((label, key), label, key, count) for key, count in entry.items()]
    return entries


def _values(pairs: Sequence[Any], describe: Describe) -> Entries:
    entries = Entries(describe)
    for label, entry in pairs:
        entry = entry.tolist() if isinstance(entry, np.ndarray) else entry
        entries.bare_pairs |= isinstance(entry, list | tuple)
        if isinstance(entry, Mapping) and "value" in entry:
            entry = entry["value"], entry.get("std_error")
        elif hasattr(entry, "nominal_value"):
            entry = entry.nominal_value, entry.std_dev
        elif not isinstance(entry, list | tuple | Mapping):
            entry = entry, None
        if not _is_pair(entry):
            cause = f"expected [value, std_error], found {shown(entry)}; counts need their outcomes"
            raise entries.error((label,), cause)
        entries.values.append(((label,), label, entry[0], entry[1]))
    return entries
