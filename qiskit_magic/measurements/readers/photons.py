"""Counts of single projectors, as photon experiments take them, gathered into whole bases.

The count of projector k is Poisson with mean R tₖ pₖ, for a rate R and a counting time tₖ. Given
their sum, the counts of a basis are therefore multinomial in the pₖ, exactly if all 2ⁿ projectors
were counted and all their tₖ are equal. Between bases the times may differ.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn_user
from ..checks import check_mapping, check_number, shown
from ..data import Measurements
from . import notation
from .counts import read_counts
from .entries import Entries
from .options import ReadRequest
from .records import is_records
from .source import InputSource
from .tables import Table, bare_name
from .text import content_lines, placed, split_line

# The axis and the bit of each polarization, with R = (H + iV)/√2.
_POLARIZATIONS = {"H": "Z0", "V": "Z1", "D": "X0", "A": "X1", "R": "Y0", "L": "Y1"}
_NAMES = {state: name for name, state in _POLARIZATIONS.items()}
# Times that differ by this fraction shift an average by at most half of it.
_SAME_EXPOSURE = 1e-3
_KETS = {"H": (1, 0), "V": (0, 1), "D": (1, 1), "A": (1, -1), "R": (1, 1j), "L": (1, -1j)}
# The infidelity of a ket that is written to three decimals, with room to spare.
_ROUNDING = 1e-6
_EXPOSURE = re.compile(
    "(integration|counting|count|acquisition|exposure|int|gate)?(time|duration)(s|ms|sec)?"
    "|t|ts|seconds|exposure|integration|(relative|pump)?(intensity|power|efficiency)"
)
_HARMLESS = re.compile("singles?.*|s[0-9ab]|[0-9]*|index|no|number|date|timestamp|notes?|comments?")
_MOST_LINES = 6
_RATE = re.compile(r"hz|cps|/ ?s|per sec|s\^?-1", re.IGNORECASE)


class _Count(NamedTuple):
    """The count of one projector, and by name each factor that scales it, such as its time."""

    place: Any
    projector: Any
    number: Any
    exposure: Mapping[str, float] = {}


def _read_projectors(
    counts: Iterable[_Count], entries: Entries, options: ReadRequest
) -> Measurements:
    """Return the counts of the bases. ``entries`` is empty, and knows how to name a place."""
    if options.bit_order.startswith("reversed"):
        raise InputError(
            "bit_order is 'qiskit' or 'left-to-right' here, since a polarization is a basis and "
            "an outcome in one letter"
        )
    bases: dict[str, dict[str, _Count]] = {}
    for count in counts:
        try:
            states = "".join([_POLARIZATIONS[letter] for letter in _letters(count.projector)])
            basis, bits = states[::2], states[1::2]
            row = bases.setdefault(basis, {})
            if bits in row:
                raise entries.repeated(_name(basis, bits), row[bits].place)
            _check_exposure(count, next(iter(row.values()), count))
        except InputError as cause:
            raise entries.error(count.place, cause) from None
        row[bits] = count
        entries.counts.append((count.place, basis, bits, count.number))
    for basis, row in bases.items():
        first = next(iter(row))
        if len(basis) != len(next(iter(bases))):
            other = f"{_name(basis, first)} is on another number of photons"
            raise entries.error(row[first].place, other)
        if len(row) < 2 ** len(basis):
            bits = next(x for x in map("".join, product("01", repeat=len(basis))) if x not in row)
            raise entries.error(
                row[first].place,
                f"{_name(basis, first)} was counted and {_name(basis, bits)} was not, so the "
                "projectors do not make whole bases and no count has a known total; count all of "
                "them (and write a count of 0), or give fitted Pauli values with their covariance",
            )
    return read_counts(entries, options)


def _letters(cell: object) -> str:
    letters = notation.letters(cell)
    if not letters or letters.strip("HVDARL"):
        raise InputError(f"{shown(cell)} is not one of H, V, D, A, R, L for each photon")
    return letters


def _name(basis: str, bits: str) -> str:
    return "".join(_NAMES[axis + bit] for axis, bit in zip(basis, bits, strict=True))[:40]


def _check_exposure(count: _Count, first: _Count) -> None:
    for name, factor in count.exposure.items():
        if not abs(factor - first.exposure[name]) <= _SAME_EXPOSURE * abs(factor):
            raise InputError(
                f"the {name} is {factor:g} for {count.projector} and {first.exposure[name]:g} for "
                f"{first.projector}, so their counts are not the shots of one basis; count the "
                "projectors of a basis alike, or give each Pauli's corrected value and error as "
                "pauli,value,std_error"
            )


def is_photon_counts(source: InputSource) -> bool:
    """Whether these are counts by polarization, such as ``HV,480``, in a table or a mapping."""
    if isinstance(source.data, Mapping):
        return any(map(notation.is_projector, source.data)) and not source.entries
    if table := source.table:
        return table.header.kind in ("totals", "long") and bool(_photon_columns(table))
    return bool(_two_rows(source))


def read_photon_counts(source: InputSource, options: ReadRequest) -> Measurements:
    """Read a row for each projector, a column for each, or a mapping of them."""
    if table := source.table:
        if len(_photon_columns(table)) > 1:
            options = options.without("a column for each photon", "bit_order")
        entries = Entries(table.describe, comma_separated=table.comma_separated)
        return _read_projectors(_from_table(table), entries, options)
    if rows := _two_rows(source):
        (_, names), (line, numbers) = rows
        counts = (_Count(line, *pair) for pair in zip(names, numbers, strict=True))
        return _read_projectors(counts, Entries("line {}".format), options)
    counts = (_Count((key,), key, number) for key, number in source.data.items())
    return _read_projectors(counts, Entries(source.describe), options)


def _two_rows(source: InputSource) -> list[tuple[int, list[str]]]:
    """Return the last two rows of text, if they are a row of projectors and one of their counts."""
    text = source.text if source.data is None and len(source.text) < 100_000 else ""
    lines = islice(content_lines(text), _MOST_LINES + 1)
    rows = [(number, [*filter(None, split_line(line))]) for number, line in lines]
    named = [row for row in rows if len(row[1]) > 1 and all(map(notation.is_projector, row[1]))]
    is_pair = 1 < len(rows) <= _MOST_LINES and named == rows[-2:-1]
    return rows[-2:] if is_pair and len(rows[-2][1]) == len(rows[-1][1]) else []


def _photon_columns(table: Table) -> list[int]:
    """Return the column of the projectors, or those of single photons, qubit 0 last."""
    roles, (_, row) = table.header.roles, next(table.rows())
    found = [column for column, cell in enumerate(row) if notation.is_projector(cell)]
    if "outcome" in roles:
        return [roles["outcome"]] if roles["outcome"] in found else []
    if roles.get("label") in found and (len(found) == 1 or len(row[roles["label"]]) > 1):
        return [roles["label"]]
    if len(found) > 1 and any(len(row[column]) > 1 for column in found):
        return []
    # Their names order the photons: A before B, and q9 before q10.
    names = [re.sub("[0-9]+", lambda x: x[0].zfill(9), name.lower()) for name in table.header.names]
    return sorted(found, key=lambda column: names[column : column + 1])[::-1]


def _from_table(table: Table) -> Iterator[_Count]:
    header, photons = table.header, _photon_columns(table)
    if "count" not in header.roles or _RATE.search(header.names[header.roles["count"]]):
        raise InputError("error bars need the raw counts of each projector, not rates or fractions")
    others = {at: name for at, name in header.others.items() if at not in photons}
    exposures = {at: name for at, name in others.items() if _EXPOSURE.fullmatch(bare_name(name))}
    unread = [x for at, x in others.items() if at not in exposures]
    unread = [name for name in unread if not _HARMLESS.fullmatch(bare_name(name))]
    if unread:
        warn_user(f"the counts were taken as they stand, and {shown(unread)} was not read")
    for place, row in table.rows():
        try:
            letters = "".join([_letters(row[column]) for column in photons])
            exposure = {
                f"column {shown(name)}": notation.small_number(
                    row[at].removesuffix("s"), shown(name)
                )
                for at, name in exposures.items()
            }
        except InputError as cause:
            raise placed(table.describe(place), cause) from None
        yield _Count(place, letters, row[header.roles["count"]], exposure)


def is_kwiat(source: InputSource) -> bool:
    """Whether this is the JSON of the Kwiat group's library, KwiatLab/Quantum-Tomography."""
    records = source.data.get("data") if isinstance(source.data, Mapping) else None
    return is_records(records) and any(isinstance(x.get("basis"), list) for x in records or ())


def read_kwiat(source: InputSource, options: ReadRequest) -> Measurements:
    """Read the entries of ``data``. Photon k is qubit k.

    An entry's ``basis`` names a ket of ``measurement_states`` for each photon. Its ``counts`` are
    any singles, and last the coincidences of all photons.
    """
    data, entries = source.data, Entries(source.describe)
    letters: dict[str, str | None] = {letter: letter for letter in _POLARIZATIONS}
    if "measurement_states" in data:
        kets = check_mapping(data["measurement_states"], "a ket for each of measurement_states")
        letters = {name: _polarization(name, ket) for name, ket in kets.items()}
    counts = []
    for index in range(len(data["data"])):
        try:
            counts.append(_kwiat_count(data, index, letters))
        except InputError as cause:
            raise entries.error(("data", index), cause) from None
    found = _read_projectors(counts, entries, options)
    _warn_of_corrections(data)
    return found


def _polarization(name: str, ket: Any) -> str | None:
    """Return the letter of the Pauli eigenstate that a ket is, whatever the file calls it."""
    try:
        vector = np.array([complex(x.replace(" ", "") if isinstance(x, str) else x) for x in ket])
        if vector.shape != (2,) or not 0 < (norm := np.vdot(vector, vector).real) < np.inf:
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"measurement state {shown(name)} is not two amplitudes") from None
    for letter, known in _KETS.items():
        if abs(np.vdot(known, vector)) ** 2 > (1 - _ROUNDING) * norm * np.vdot(known, known).real:
            return letter
    return None


def _kwiat_count(data: Any, index: int, letters: Mapping[str, str | None]) -> _Count:
    record = data["data"][index]
    names, counts = record.get("basis"), record.get("counts")
    if not isinstance(names, list) or not names or len(names) != data.get("n_qubits", len(names)):
        raise InputError(f"the basis is {shown(names)}, and n_qubits {shown(data.get('n_qubits'))}")
    for name in names:
        if not isinstance(name, str) or name not in letters:
            raise InputError(f"{shown(name)} is not among the measurement_states")
        if letters[name] is None:
            raise InputError(
                f"{shown(name)} is no eigenstate of X, Y or Z; give fitted Pauli values with "
                "their covariance"
            )
    if not isinstance(counts, list) or len(counts) not in (1, len(names) + 1, 2 ** len(names) - 1):
        raise InputError(f"counts is {shown(counts)}, not the singles and then the coincidences")
    if len(names) == 1 < len(counts):
        raise InputError(f"counts is {shown(counts)}, and one photon has one count")
    factors = ("integration_time", "relative_intensity")
    exposure = {name: check_number(record.get(name, 1), name) for name in factors}
    exposure["relative_efficiency"] = _efficiency(data, record)
    photons = "".join(letters[name] or "" for name in reversed(names))
    return _Count(("data", index), photons, counts[-1], exposure)


def _efficiency(data: Any, record: Any) -> float:
    if data.get("relative_efficiency") is None or data.get("n_detectors_per_qubit", 1) == 1:
        return 1.0
    try:
        found = data["relative_efficiency"]
        for detector in record["detectors_used"]:
            found = found[detector]
    except (KeyError, IndexError, TypeError):
        raise InputError("detectors_used names no entry of relative_efficiency") from None
    return check_number(found, "the relative_efficiency")


def _warn_of_corrections(data: Any) -> None:
    """The library can correct for these two. The counts are analysed as they were taken."""
    for key, what in (("crosstalk", "crosstalk"), ("coincidence_window", "accidentals")):
        try:
            found = np.array(data.get(key) or 0, dtype=float)
        except (TypeError, ValueError, OverflowError):
            found = np.array(np.nan)
        if key == "crosstalk" and found.ndim > 1 and found.shape[-1] == found.shape[-2]:
            found = found - np.eye(found.shape[-1])
        if found.any():
            warn_user(f"{key} was not used: the counts were not corrected for {what}")
