"""A study's rows as a short table, for a terminal and for a notebook."""

import html
import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, NamedTuple

from ..estimation.report import degrees
from ..plain import printable
from ..quantifiers.quantities import QUANTITIES

Row = dict[str, Any]

#: The quantities that come with bounds and a verdict, and their values without magic.
BOUNDED = {name: each.threshold for name, each in QUANTITIES.items() if each.threshold is not None}
#: The columns that can be drawn, with their headings.
PLOTTED = {name: each.label for name, each in QUANTITIES.items()} | {"acceptance": "acceptance"}

_SHOWN_ROWS = 30
_SHOWN_NOTES = 5
_VERDICTS = {True: "yes", False: "no", None: "undecided"}
# From here on a number is written with an exponent.
_LARGE = 1e5
# Bounds this close agree in the five decimals that are printed.
_PRINTED_GAP = 1e-5


class Layout(NamedTuple):
    """A table in words: its title, its cells with their header, and its footnotes."""

    title: str
    cells: list[list[str]]
    notes: list[str]

    def as_text(self) -> str:
        """Lay the table out in aligned columns."""
        widths = [max(map(len, column)) for column in zip(*self.cells, strict=True)]
        lines = ("  ".join(map(str.rjust, cells, widths)).rstrip() for cells in self.cells)
        return "\n".join([self.title, *lines, *self.notes])

    def as_html(self) -> str:
        """Lay the table out in HTML."""

        def line(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, *body = self.cells
        return (
            f'<table><caption style="text-align: left"><b>{html.escape(self.title)}</b></caption>'
            f"<thead>{line('th', head)}</thead>"
            f"<tbody>{''.join(line('td', cells) for cells in body)}</tbody></table>"
            + "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        )


def lay_out(study: Any, *, whole: bool = False) -> Layout:
    """Put a study into words. Bounds that are apart are printed as a range, never as a value."""
    rows, varied, notes = list(study), study.varied, study.notes
    headings = {**PLOTTED, "is_magic": "magic", "axis_tolerance": "axis tolerance"}
    names = [name for name in rows[0] if name in headings and name not in varied]
    head = [*map(printable, varied), *(headings[name] for name in names)]

    def cells(part: Sequence[Row]) -> list[list[str]]:
        return [
            [*(_plain(row[x]) for x in varied), *(_cell(row, x) for x in names)] for row in part
        ]

    footnotes = []
    if "confidence" in rows[0]:
        levels = ", ".join(sorted({f"{100 * row['confidence']:.12g}%" for row in rows}))
        scope = "for all rows at once" if study.kind == "map" else "each for its own row"
        footnotes.append(f"In brackets: {levels} intervals, {scope}.")
    elif not all(is_pinned(row, name, _PRINTED_GAP) for row in rows for name in names):
        footnotes.append("In brackets: proven bounds, where they did not meet.")
    if any(row.get("is_lower_bound") for row in rows):
        footnotes.append("After >=: not all Paulis are known, so the state may have more magic.")
    if len({row.get("num_qubits") for row in rows}) > 1:
        footnotes.append("M and W compare states of one width only.")
    footnotes += map(printable, notes[:_SHOWN_NOTES])
    if len(notes) > _SHOWN_NOTES:
        footnotes.append(f"{len(notes) - _SHOWN_NOTES} more notes are in the study's notes.")
    if not study.complete:
        footnotes.append("Interrupted: some rows are missing, or only bounded.")

    if whole or len(rows) <= _SHOWN_ROWS:
        body = cells(rows)
    else:
        body = [*cells(rows[:10]), ["..."] * len(head), *cells(rows[-10:])]
        footnotes.append(f"{len(rows):,} rows; to_csv() and to_dataframe() give them all.")
    return Layout(f"Magic by {printable(study.label)}", [head, *body], footnotes)


def is_pinned(row: Row, name: str, gap: float) -> bool:
    """Whether a quantity's proven bounds are within this relative gap. An estimate has none."""
    if name not in BOUNDED or "confidence" in row:
        return True
    lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
    return bool(upper - lower <= gap * max(1.0, lower))


def _plain(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def _cell(row: Row, name: str) -> str:
    value, measured = row[name], "confidence" in row
    if name == "is_magic":
        unsure = measured or row["is_lower_bound"]
        return "not shown" if unsure and value is False else _VERDICTS[value]
    if name == "axis_tolerance":
        return degrees(value) if row["is_magic"] else ""
    partial = ">= " if row.get("is_lower_bound") and name != "acceptance" else ""
    if measured and partial:
        return partial + _end(row[f"{name}_lower"], 3, ROUND_FLOOR)
    if measured and f"{name}_lower" in row:
        return f"{_number(value, 3)} {_range(row, name, 3)}"
    if name in BOUNDED and not is_pinned(row, name, _PRINTED_GAP):
        return partial + _range(row, name, 6)
    return partial + (
        f"{value:.4e}" if name == "acceptance" and value < 1e-3 else _number(value, 5)
    )


def _number(value: float, decimals: int) -> str:
    return f"{value:.{decimals}{'f' if value < _LARGE else 'e'}}"


def _range(row: Row, name: str, decimals: int) -> str:
    low = _end(row[f"{name}_lower"], decimals, ROUND_FLOOR)
    return f"[{low}, {_end(row[f'{name}_upper'], decimals, ROUND_CEILING)}]"


def _end(value: float, decimals: int, way: str) -> str:
    """Write one end of a range, rounded outward."""
    if not math.isfinite(value):
        return str(value)
    exact = Decimal(f"{value:.13g}")
    if value < _LARGE:
        return _number(float(exact.quantize(Decimal(10) ** -decimals, way)), decimals)
    return _number(float(Context(decimals + 1, way).plus(exact)), decimals)
