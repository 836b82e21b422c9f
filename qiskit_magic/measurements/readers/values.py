"""Tables of expectation values: their labels, their errors and their covariance."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import YOURS, InputError, Remedy, warn_user
from ...pauli.indexing import Floats
from ..checks import check_mapping, check_width, shown
from ..data import Measurements
from ..tables import ValueTable
from .entries import Entries, Labels
from .matrices import read_numbers
from .notation import PREFIX, is_label, letters, readings, small_number, split_error
from .options import ReadRequest
from .source import Inner, InputSource
from .text import content_lines, naming, split_line

# No standard error in use is this large, but a probability of an outcome often is.
_LARGE_ERROR = 0.15
_FACTOR = re.compile(r"([IXYZ])[_([]?Q?([0-9]{1,9})[])]?[*@]?")
_Pairs = dict[str, tuple[float, float]]
_MATRIX = ("covariance", "covariance_matrix", "cov")
_LABELS = ("paulis", "labels", "observables")


def read_values(
    entries: Entries, options: ReadRequest, spell: Callable[[str], str] | None = None
) -> Measurements:
    """Return the table. ``spell`` writes out a label of another notation, letter by letter."""
    written = [letters(entry[1]) for entry in entries.values]
    signs = np.array([-1 if label.startswith("-") else 1 for label in written])
    covariance = None
    if options.covariance is not None:
        covariance = _read_covariance(options.covariance, written) * np.outer(signs, signs)
    labels = Labels("Pauli")
    pairs: _Pairs = {}
    places: dict[str, Any] = {}
    for row, (place, cell, value, error) in enumerate(entries.values):
        try:
            text = written[row][1:] if signs[row] < 0 else cell
            label = labels.read(spell(text) if spell else text)
            if label in pairs:
                raise entries.repeated(label[:40], places[label])
            deviation = None if covariance is None else abs(covariance[row, row]) ** 0.5
            pairs[label], places[label] = _pair(label, value, error, deviation), place
        except InputError as cause:
            raise entries.error(place, cause) from None
    _check_not_counts(entries, pairs)
    if covariance is None:
        pairs = _with_standard_errors(entries, pairs, places, options)
    values = {}
    for sign, (label, (value, error)) in zip(signs.tolist(), pairs.items(), strict=True):
        if fault := _implausible(label, sign * value, error):
            raise entries.error(places[label], fault)
        values[label] = sign * value, error
    if not any(label.strip("I") for label in values):
        raise InputError("there is no value of any Pauli but the identity")
    table = ValueTable(values, covariance=covariance)
    labels.warn_of_separators()
    entries.warn_of_unread(options)
    exact = [label for label, (_, error) in table.values.items() if not error]
    if 0 < len(exact) < len(table.values):
        more = f", as are {len(exact) - 1} more" if exact[1:] else ""
        warn_user(
            f"{entries.describe(places[exact[0]])}: the std_error of {shown(exact[0])} is 0{more}"
            ", among errors that are not; 0 means exact, so mend it if it was rounded, cut off, "
            "or came from shots that all agreed"
        )
    return Measurements(tables=(options.ordered_table(table),))


def _pair(label: str, value: Any, error: Any, deviation: float | None) -> tuple[float, float]:
    """Read a value and its error, which may stand in the value's text or in a covariance."""
    if error is None and isinstance(value, str):
        value, error = split_error(value) or (value, None)
    if error is None and deviation is None:
        raise InputError(
            f"{label} has no std_error",
            Remedy("give one beside each value (0 if it is exact)"),
            Remedy("give a matrix with {}", covariance=YOURS),
        )
    value = small_number(value, f"the value of {label}")
    error = small_number(deviation if error is None else error, f"the std_error of {label}")
    if error < 0:
        raise InputError(f"the std_error of {label} is negative ({error:g})")
    return value, error


def _with_standard_errors(
    entries: Entries, pairs: _Pairs, places: Mapping[str, Any], options: ReadRequest
) -> _Pairs:
    """Divide by √shots if each error is √(1 − value²), the deviation of a single shot of ±1."""
    numbers = np.array([pair for label, pair in pairs.items() if label.strip("I")]).reshape(-1, 2)
    values, errors = numbers.T
    if errors.max(initial=0) < 2 * _LARGE_ERROR:
        options.without("standard errors", "shots")
        return pairs
    stated = {place: max(readings(cell).values(), default=0) for place, _, cell in entries.totals}
    shots = {label: stated.get(places[label]) or options.shots_of(label) or 0 for label in pairs}
    is_known = all(shots[label] >= 1 for label in pairs if label.strip("I"))
    is_single = np.allclose(errors, np.sqrt(np.maximum(1 - values**2, 0)), rtol=0, atol=0.05)
    cause = "the errors are the standard deviations of single shots"
    if is_single and is_known:
        warn_user(f"{cause}, so each std was divided by the square root of its shots")
        return {x: (value, error / max(shots[x], 1) ** 0.5) for x, (value, error) in pairs.items()}
    if is_single:
        remedy = Remedy("give {} to get standard errors", shots=YOURS)
        warn_user(f"{cause}, it seems, and not of their means", remedy)
    elif is_known:
        warn_user(
            "each std was taken as the standard error of its mean, although it is large for so "
            "many shots; if it is that of one shot, divide it by the square root of the shots"
        )
    return pairs


def _implausible(label: str, value: float, error: float) -> str | None:
    # Noise and mitigation carry values past 1, but not this far.
    if abs(value) > 1.25 + 6 * min(error, 1):
        return f"the value of {label} is {value:g}, far outside -1 to 1; is it a percentage?"
    if not label.strip("I") and abs(value - 1) > 0.01 + 6 * error:
        return f"the identity's value is {value:g}; scale the table to make it 1"
    return None


def _check_not_counts(entries: Entries, pairs: _Pairs) -> None:
    """Refuse unnamed pairs that read better as the counts or probabilities of two outcomes."""
    numbers = np.array([pair for label, pair in pairs.items() if label.strip("I")]).reshape(-1, 2)
    if not entries.bare_pairs or not numbers.size or numbers.min() < 0:
        return
    label, sums, largest = next(iter(pairs))[:8], numbers.sum(axis=1), numbers[:, 1].max()
    counted = largest > 1 and (not (numbers % 1).any() or sums.min() > 10)
    add_up = bool(np.all(abs(sums - 1) < 0.002))
    advice = (
        f'name the outcomes, as in {{"{label}": {{"0": ..., "1": ...}}}}, or write '
        f'{{"{label}": {{"value": ..., "std_error": ...}}}}'
    )
    if counted or (add_up and largest >= _LARGE_ERROR):
        what = "counts" if counted else "probabilities"
        raise entries.error(
            entries.values[0][0],
            f"a pair of numbers is ambiguous: it stands for [value, std_error], but these look "
            f"like {what}; {advice}",
        )
    if add_up and largest and len(numbers) > 1:
        warn_user(
            "each pair was read as [value, std_error], but adds up to 1 as probabilities do; "
            + advice
        )


def find_numbered(source: InputSource) -> Entries | None:
    """Return values whose labels number their qubits: ``X0Z1``, ``X_0 Z_1`` or ``X(0) @ Z(1)``."""
    labels = (letters(entry[1]) for entry in source.entries.values) if source.entries else ()
    is_numbered = any(_factors(PREFIX.sub("", x)) for x in labels if x.strip("IXYZ"))
    return source.entries if is_numbered else None


def _without_coefficients(entries: Entries) -> Entries:
    """Read pyQuil's ``Z0_0→(1+0j)*X0``. Its values and errors hold the coefficient."""
    prepared, values = set(), []
    for place, cell, value, error in entries.values:
        if prefix := PREFIX.match(letters(cell)):
            prepared.add(frozenset((prefix[1] or "").split("*")))
            try:
                factor = small_number(prefix[2].lower(), "the coefficient")
                if len(prepared) > 1 or not factor:
                    raise InputError("the settings must prepare one state, and measure a Pauli")
                cell = prefix.string[prefix.end() :]
                value, error = _pair(cell, value, error, None)
            except InputError as cause:
                raise entries.error(place, cause) from None
            value, error = value / factor, error / abs(factor)
        values.append((place, cell, value, error))
    return replace(entries, values=values)


def _factors(label: str) -> list[tuple[str, int]]:
    """Return the letter and the qubit of each factor, or nothing for a label of another form."""
    if _FACTOR.sub("", label) not in ("", "+", "-"):
        return []
    return [(letter, int(qubit)) for letter, qubit in _FACTOR.findall(label)]


def read_numbered(entries: Entries, options: ReadRequest) -> Measurements:
    """Read values whose labels number their qubits from 0."""
    if any("*" in str(entry[1]) for entry in entries.values):
        entries = _without_coefficients(entries)
    labels = [letters(entry[1]) for entry in entries.values]
    qubits = {qubit for label in labels for _, qubit in _factors(label)}
    check_width(width := max(qubits) + 1)

    def spell(cell: str) -> str:
        label = letters(cell)
        factors = {qubit: letter for letter, qubit in _factors(label)}
        if not factors and (label.strip("I") or not label):
            raise InputError(f"Pauli {shown(cell)} does not number its qubits, as others do")
        if len(factors) < len(_factors(label)):
            raise InputError(f"Pauli {shown(cell)} names a qubit twice")
        dense = ["I"] * width
        for qubit, letter in factors.items():
            dense[-1 - qubit] = letter
        return "".join(dense)

    data = read_values(entries, options, spell)
    if options.qubits is None and len(qubits) < width:
        warn_user(
            f"no label names qubit {min({*range(width)} - qubits)}, but qubits are numbered from "
            f"0, so the data are on {width} qubits",
            Remedy("choose the measured ones with {}", qubits=sorted(qubits)),
        )
    return data


def find_with_covariance(source: InputSource) -> tuple[InputSource, str] | None:
    """Return a mapping that holds values with their covariance, and the key of that matrix."""
    data = source.data if isinstance(source.data, Mapping) else {}
    if isinstance(data.get("counts"), Mapping):  # Counts have the covariance of their shots.
        return None
    return next(((source, key) for key in _MATRIX if data.get(key) is not None), None)


def read_with_covariance(found: tuple[InputSource, str], options: ReadRequest) -> Inner:
    """Read ``{"values": {pauli: value}, "covariance": matrix}``, or the same with two lists."""
    source, key = found
    data = source.data
    if options.covariance is not None:
        raise InputError("covariance must be left out: the data hold a covariance of their own")
    if isinstance(data[key], str):
        raise InputError(
            f"the entry {key!r} must be the matrix itself",
            Remedy("remove it, and pass a file of the matrix with {}", covariance=YOURS),
        )
    labels = next((name for name in _LABELS if name in data), None)
    values, used = data.get("values"), {key, "values", labels, "correlated"}
    if labels:
        listed = all(
            hasattr(x, "__len__") and not isinstance(x, Mapping) for x in (data[labels], values)
        )
        if not listed or len(data[labels]) != len(values):
            raise InputError(f"{labels} and values must be lists of one length")
        inner = source.part(list(zip(data[labels], values, strict=True)))
    elif values is not None:
        inner = source.part(values, "values")
    else:
        inner = source.part({name: x for name, x in data.items() if is_label(name)})
        used |= set(inner.given)
    if not (inner.entries and inner.entries.values):
        raise InputError('a covariance needs its values beside it, as "values": {pauli: value}')
    unchecked = any(error is None for *_, error in inner.entries.values[1:])
    if source.content and unchecked and not labels and not isinstance(data[key], Mapping):
        warn_user(
            "the covariance's rows were taken in the order of the values' keys, which some JSON "
            'writers change; write the lists "paulis" and "values" instead'
        )
    if unread := [name for name in data if name not in used]:
        warn_user(f"only the values and their covariance were read, and not {shown(unread)}")
    return Inner(inner, options.replace(covariance=data[key]))


def _read_covariance(given: Any, labels: Sequence[str]) -> Floats:
    """Return the matrix in the order of ``labels``. One without labels must have that order."""
    is_path = isinstance(given, str | os.PathLike)
    with naming(os.fspath(given) if is_path else "the covariance"):
        given = _from_file(InputSource.from_path(given)) if is_path else given
        if hasattr(given, "columns") and any(map(is_label, given.columns)):
            is_named = is_label(given.index[0]) or len(given) != len(given.columns)
            given = (given if is_named else given.set_axis(given.columns)).to_dict()
        if isinstance(given, Mapping):
            given = [_in_order(row, labels) for row in _in_order(given, labels)]
        try:
            matrix = np.array(given)
        except ValueError:
            raise InputError("the rows differ in length") from None
        if matrix.shape != (len(labels),) * 2:
            raise InputError(
                f"{len(labels)} values need a {len(labels)} by {len(labels)} matrix, not one of "
                f"shape {matrix.shape}"
            )
        if matrix.dtype.kind not in "iufc" or not np.isfinite(matrix).all() or matrix.imag.any():
            raise InputError("the matrix must hold finite real numbers")
        return matrix.real.astype(float)


def _in_order(entries: Any, labels: Sequence[str]) -> list[Any]:
    entries = entries.to_dict() if hasattr(entries, "to_dict") else entries
    found = {letters(key): x for key, x in check_mapping(entries, "a row by Pauli").items()}
    if missing := [label for label in labels if label not in found]:
        raise InputError(f"there is no entry for {shown(missing[0])}")
    return [found[label] for label in labels]


def _from_file(source: InputSource) -> Any:
    if len(source.arrays) > 1:
        raise InputError(f"the file holds {shown(list(source.arrays))}; save the matrix alone")
    if source.arrays:
        return next(iter(source.arrays.values()))
    if source.data is not None:
        return source.data
    rows = [(number, split_line(line)) for number, line in content_lines(source.text)]
    for start, (_, names) in enumerate(rows):
        labels = [*filter(is_label, names)]
        if labels and len(labels) >= len([*filter(None, names)]) - 1 > -1:
            return _labelled(labels, rows[start + 1 :])
    for matrix in read_numbers(source.text):
        if matrix.ndim == 2 and len(matrix) == len(matrix.T):
            return matrix
    raise InputError("the numbers do not make a square matrix")


def _labelled(labels: list[str], rows: list[tuple[int, list[str]]]) -> dict[str, Any]:
    """Read the rows below a header of Paulis. Each may begin with its own Pauli."""
    if len(rows) != len(labels):
        raise InputError(f"the header names {len(labels)} Paulis, and {len(rows)} rows follow")
    matrix = {}
    for label, (number, row) in zip(labels, rows, strict=True):
        with naming(f"line {number}"):
            row = [*filter(None, row)]
            name = row.pop(0) if is_label(row[0]) else label
            if len(row) != len(labels):
                raise InputError(f"{len(row)} numbers where the header names {len(labels)} Paulis")
            numbers = [small_number(cell, "a covariance") for cell in row]
        matrix[name] = dict(zip(labels, numbers, strict=True))
    return matrix
