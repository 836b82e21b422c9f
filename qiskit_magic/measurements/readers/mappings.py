"""Measurements out of mappings and lists, whether from JSON or from Python."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, MagicWarning
from ..checks import check_mapping, shown
from ..data import Measurements, ReadoutCalibration
from . import foreign
from .cells import outcome_or_none, pauli_or_none
from .columns import read_header, read_rows
from .documents import describe_keys
from .entries import Describe, ValueTally
from .layout import Reading
from .tally import CountTally

_EXPECTED = "{basis: {outcome: count}} or {pauli: [value, std_error]}"


def from_plain(data: Any, reading: Reading, describe: Describe = describe_keys) -> Measurements:
    """Read a mapping or a list. ``describe`` names an entry from its keys."""
    if isinstance(data, Mapping):
        if "format_version" in data or "format" in data:
            return _from_saved(data, reading)
        if isinstance(data.get("counts"), Mapping):
            return _from_wrapper(data, reading, describe)
        if any(map(foreign.is_sampled, data.values())) and not reading.calibration:
            return from_circuits(list(data.items()), reading)
        return from_pairs(list(data.items()), reading, describe)
    if isinstance(data, list | tuple) and data:
        if all(isinstance(item, Mapping) for item in data):
            return _from_records(data, reading, describe)
        if reading.calibration:
            return Measurements(calibration=reading.readout(ReadoutCalibration(matrices=data)))
        if all(isinstance(item, list | tuple) and len(item) == 2 for item in data):
            return from_pairs(data, reading, describe_keys)
    raise InputError(f"expected {_EXPECTED}, found {shown(data)}")


def from_pairs(pairs: Sequence[Any], reading: Reading, describe: Describe) -> Measurements:
    """Read ``(label, entry)`` pairs, where the entries are all counts or all values."""
    if not pairs:
        raise InputError("there are no counts and no values")
    label, entry = pairs[0]
    if not _holds_counts(entry):
        if pauli_or_none(label) is None and outcome_or_none(label):
            raise InputError(
                f"these are the counts of one circuit, with no basis; expected {_EXPECTED}"
            )
        return _from_values(pairs, reading, describe)
    tally = CountTally(reading, describe)
    for label, entry in pairs:
        for outcome, count in _counts_of(label, entry, tally).items():
            tally.add((label, outcome), label, outcome, count)
        if hasattr(entry, "binary_probabilities") and getattr(entry, "shots", None):
            tally.add_total((label,), label, entry.shots)
    return tally.finish()


def from_circuits(pairs: Sequence[Any], reading: Reading) -> Measurements:
    """Read ``(basis, result)`` for each circuit of a job, which may measure a basis many times."""
    rounds: list[list[Any]] = []
    times: Counter[str | None] = Counter()
    for label, entry in pairs:
        basis = pauli_or_none(label)
        if times[basis] == len(rounds):
            rounds.append([])
        rounds[times[basis]].append((basis or label, entry))
        times[basis] += 1
    first, *others = (from_pairs(part, reading, describe_keys) for part in rounds)
    foreign.warn_if_seeded(first.counts)
    return first.merge(*others)


def from_table(
    names: Iterable[Any],
    rows: Iterable[tuple[Any, Iterable[Any]]],
    reading: Reading,
    describe: Describe,
) -> Measurements:
    """Read a table whose cells are Python objects, with ``None`` for a gap."""
    text_rows = ((place, [_as_cell(cell) for cell in row]) for place, row in rows)
    header = read_header([_as_cell(name) for name in names])
    return read_rows(header, text_rows, reading, describe)


def _as_cell(value: Any) -> str:
    if isinstance(value, complex) and not value.imag:
        value = value.real
    if isinstance(value, float) and not value.is_integer():
        # The extra zeros keep a number such as 1.234 from reading as thousands.
        mantissa, mark, exponent = repr(float(value)).partition("e")
        return f"{mantissa}{'000' * ('.' in mantissa)}{mark}{exponent}"
    return "" if value is None else str(value).strip()


def _holds_counts(entry: Any) -> bool:
    if isinstance(entry, Mapping):
        return "value" not in entry
    if isinstance(entry, list) and entry and all(isinstance(shot, str) for shot in entry):
        return len(entry) != 2 or not "".join(entry).strip("01 ")
    return foreign.is_sampled(entry)


def _counts_of(label: Any, entry: Any, tally: CountTally) -> Mapping[Any, Any]:
    width = len(pauli_or_none(label) or str(label))
    try:
        if foreign.is_sampled(entry):
            return foreign.sampled_counts(entry, width)
        if isinstance(entry, list) and _holds_counts(entry):
            return Counter(entry)
        counts = check_mapping(entry, "a count for each outcome")
    except InputError as cause:
        raise tally.error((label,), cause) from None
    # These two Qiskit classes know their outcomes as numbers, whatever their keys look like.
    if hasattr(counts, "binary_probabilities"):
        return {hex(outcome): share for outcome, share in counts.items()}
    if hasattr(counts, "hex_outcomes") and not getattr(counts, "memory_slots", None):
        return {
            f"0b{key}" if key[:1] == "1" and len(key) < width else key: count
            for key, count in counts.items()
        }
    return counts


def _from_values(pairs: Sequence[Any], reading: Reading, describe: Describe) -> Measurements:
    tally = ValueTally(reading, describe)
    for label, entry in pairs:
        entry = entry.tolist() if isinstance(entry, np.ndarray) else entry
        if isinstance(entry, Mapping) and "value" in entry:
            entry = entry["value"], entry.get("std_error")
        elif hasattr(entry, "nominal_value"):
            entry = entry.nominal_value, entry.std_dev
        elif not isinstance(entry, list | tuple | Mapping):
            entry = entry, None
        if isinstance(entry, Mapping) or len(entry) != 2:
            cause = f"expected [value, std_error], found {shown(entry)}; counts need their outcomes"
            raise tally.error((label,), cause)
        tally.add((label,), label, *entry)
    return tally.finish()


def _from_records(records: Sequence[Any], reading: Reading, describe: Describe) -> Measurements:
    if all(isinstance(record.get("counts"), Mapping) for record in records):
        if not all("basis" in record for record in records):
            return foreign.from_tomography(records, reading)
        tally = CountTally(reading, describe)
        for index, record in enumerate(records):
            for outcome, count in record["counts"].items():
                tally.add((index, "counts", outcome), record["basis"], outcome, count)
            if "shots" in record:
                tally.add_total((index, "shots"), record["basis"], record["shots"])
        return tally.finish()
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > 1000:
        raise InputError(f"expected {_EXPECTED}, or a list of records with the same keys")
    rows = (((index,), map(record.get, names)) for index, record in enumerate(records))
    return from_table(names, rows, reading, describe)


def _from_wrapper(data: Mapping[Any, Any], reading: Reading, describe: Describe) -> Measurements:
    """Read ``{"counts": {...}, "shots": ..., ...}``, as a laboratory's own script writes it."""
    if reading.shots is None and data.get("shots") is not None:
        reading = replace(reading, shots=data["shots"])
    if unused := [key for key in data if key not in ("counts", "shots")]:
        message = f"only the counts were read, and not {shown(unused)}"
        warnings.warn(message, MagicWarning, stacklevel=2)
    pairs = list(data["counts"].items())
    return from_pairs(pairs, reading, lambda path: describe(("counts", *path)))


def _from_saved(document: Mapping[Any, Any], reading: Reading) -> Measurements:
    """Read what ``Measurements.save`` wrote. It is in Qiskit's order whatever the options say."""
    if reading.bit_order != "qiskit":
        message = "a saved file is always in Qiskit's bit order, so the bit order was not changed"
        warnings.warn(message, MagicWarning, stacklevel=2)
    return replace(reading, bit_order="qiskit").measurements(Measurements.from_dict(document))
