"""Photon counts by polarization, such as ``HV,480``: in a table, or as ``{"HV": 480, ...}``."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

from ....errors import InputError, warn_user
from ...checks import shown
from ...data import Measurements
from ..form import Form
from ..parsing import cells
from ..parsing.csv_text import content_lines, split_line
from ..parsing.entries import Entries
from ..parsing.header import bare_name
from ..parsing.projectors import Projection, read_projections
from ..parsing.source import Source
from ..parsing.table import Table
from ..parsing.text import naming
from ..read_options import ReadOptions

_EXPOSURE = re.compile(
    "(integration|counting|count|acquisition|exposure|int|gate)?(time|duration)(s|ms|sec)?"
    "|t|ts|seconds|exposure|integration|(relative|pump)?(intensity|power|efficiency)"
)
_HARMLESS = re.compile("singles?.*|s[0-9ab]|[0-9]*|index|no|number|date|timestamp|notes?|comments?")
_MOST_LINES = 6
_RATE = re.compile(r"hz|cps|/ ?s|per sec|s\^?-1", re.IGNORECASE)


def _matches(source: Source) -> bool:
    if isinstance(source.data, Mapping):
        return any(map(cells.is_projector, source.data)) and not source.entries
    if table := source.table:
        return table.header.kind in ("totals", "long") and bool(_photon_columns(table))
    return bool(_two_rows(source))


def _two_rows(source: Source) -> list[tuple[int, list[str]]]:
    """Return the last two rows of text, if they are a row of projectors and one of their counts."""
    lines = islice(
        content_lines(source.text if source.data is None and len(source.text) < 100_000 else ""),
        _MOST_LINES + 1,
    )
    rows = [(number, [*filter(None, split_line(line))]) for number, line in lines]
    named = [row for row in rows if len(row[1]) > 1 and all(map(cells.is_projector, row[1]))]
    is_pair = 1 < len(rows) <= _MOST_LINES and named == rows[-2:-1]
    return rows[-2:] if is_pair and len(rows[-2][1]) == len(rows[-1][1]) else []


def _photon_columns(table: Table) -> list[int]:
    """Return the column of the projectors, or those of single photons, qubit 0 last."""
    roles, (_, row) = table.header.roles, next(table.rows())
    found = [column for column, cell in enumerate(row) if cells.is_projector(cell)]
    if "outcome" in roles:
        return [roles["outcome"]] if roles["outcome"] in found else []
    if roles.get("label") in found and (len(found) == 1 or len(row[roles["label"]]) > 1):
        return [roles["label"]]
    if len(found) > 1 and any(len(row[column]) > 1 for column in found):
        return []
    # Their names order the photons: A before B, and q9 before q10.
    names = [re.sub("[0-9]+", lambda x: x[0].zfill(9), name.lower()) for name in table.header.names]
    return sorted(found, key=lambda column: names[column : column + 1])[::-1]


def _letters(cell: object) -> str:
    if not cells.is_projector(cell):
        raise InputError(f"{shown(cell)} is not one of H, V, D, A, R, L for each photon")
    return cells.letters(cell)


def _from_table(table: Table) -> Iterator[Projection]:
    header, photons = table.header, _photon_columns(table)
    if "count" not in header.roles or _RATE.search(header.names[header.roles["count"]]):
        raise InputError("error bars need the raw counts of each projector, not rates or fractions")
    others = {at: name for at, name in header.others.items() if at not in photons}
    exposures = {at: name for at, name in others.items() if _EXPOSURE.fullmatch(bare_name(name))}
    unread = [x for at, x in others.items() if at not in exposures]
    if unread := [name for name in unread if not _HARMLESS.fullmatch(bare_name(name))]:
        warn_user(f"the counts were taken as they stand, and {shown(unread)} was not read")
    for place, row in table.rows():
        try:
            letters = "".join([_letters(row[column]) for column in photons])
            exposure = {
                f"column {shown(name)}": cells.small_number(row[at].removesuffix("s"), shown(name))
                for at, name in exposures.items()
            }
        except InputError as cause:
            raise InputError(f"{table.describe(place)}: {cause}") from None
        yield Projection(place, letters, row[header.roles["count"]], exposure)


def _from_mapping(source: Source) -> Iterator[Projection]:
    for key, count in source.data.items():
        if not cells.is_projector(key):
            with naming(source.describe((key,))):
                _letters(key)
        yield Projection((key,), cells.letters(key), count, {})


def _read(source: Source, options: ReadOptions) -> Measurements:
    if table := source.table:
        if len(_photon_columns(table)) > 1 and options.bit_order != "qiskit":
            warn_user("bit_order= does not apply to a column for each photon, and was not used")
            options = replace(options, bit_order="qiskit")
        entries = Entries(table.describe, comma_separated=table.comma_separated)
        return read_projections(_from_table(table), entries, options)
    if rows := _two_rows(source):
        (_, names), (line, counts) = rows
        pairs = zip(map(cells.letters, names), counts, strict=True)
        found = (Projection(line, letters, count, {}) for letters, count in pairs)
        return read_projections(found, Entries("line {}".format), options)
    return read_projections(_from_mapping(source), Entries(source.describe), options)


FORM = Form(
    "a table of photon counts",
    _matches,
    _read,
    options=("bit_order", "decimal"),
    recipe="write the header projector,counts and rows such as HV,480",
    clues="[HVDARL]+|(?i:project.*|polari.*|coinc.*|singles)",
)
