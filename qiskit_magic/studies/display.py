"""A study's rows as a short table, for a terminal and for a notebook."""

import html
import itertools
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
_SHOWN_NOTES = 7
_VERDICTS = {True: "yes", False: "no", None: "undecided"}
# Outside these a column is written with exponents. A small W is not, as its error is absolute.
_SMALL, _LARGE = 1e-3, 1e5
# A smaller relative difference between two rows may be rounding.
_ROUNDING = 1e-12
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


def headings_of(study: Any) -> dict[str, str]:
    """Return the heading of each column that holds a quantity."""
    known = PLOTTED | {name: printable(name) for name in study._functions}
    if study.kind == "budget":
        known = {name: f"{text} without it" for name, text in known.items()} | {"loss": "loss"}
    names = study.columns[len(study.varied) :]
    return {name: known[name] for name in names if name in known}


def lay_out(study: Any, *, whole: bool = False) -> Layout:
    """Put a study into words. Bounds that are apart are printed as a range, never as a value."""
    rows, notes = list(study), study.notes
    is_cut = not whole and len(rows) > _SHOWN_ROWS
    shown = rows[:10] + rows[-10:] if is_cut else rows
    headings = headings_of(study)
    columns = [[printable(name), *_plain([row[name] for row in shown])] for name in study.varied]
    for name in study.columns[len(study.varied) :]:
        if name in headings:
            columns.append([headings[name], *_quantity(shown, name)])
        elif name == "is_magic":
            columns.append(["magic", *map(_verdict, shown)])
        elif name == "axis_tolerance":
            columns.append(["axis tolerance", *map(_tolerance, shown)])
    cells = [list(line) for line in zip(*columns, strict=True)]

    footnotes = []
    if "confidence" in study.columns:
        levels = ", ".join(sorted({f"{100 * row['confidence']:.12g}%" for row in rows}))
        scope = "for all rows at once" if study.kind == "map" else "each for its own row"
        footnotes.append(f"In brackets: {levels} intervals, {scope}.")
    elif not all(is_pinned(row, name, _PRINTED_GAP) for row in rows for name in headings):
        footnotes.append("In brackets: proven bounds, where they did not meet.")
    if any(row.get("is_lower_bound") for row in rows):
        footnotes.append("After >=: not all Paulis are known, so the state may have more magic.")
    if len({row.get("num_qubits") for row in rows}) > 1:
        footnotes.append("M and W compare states of one width only.")
    footnotes += map(printable, notes[:_SHOWN_NOTES])
    if len(notes) > _SHOWN_NOTES:
        footnotes.append(f"The study's notes hold {len(notes) - _SHOWN_NOTES} more.")
    if not study.complete:
        footnotes.append("Interrupted: some rows are missing, or only bounded.")
    if is_cut:
        cells.insert(11, ["..."] * len(columns))
        footnotes.append(f"{len(rows):,} rows; to_csv() and to_dataframe() give them all.")
    subject = "Noise budget" if study.kind == "budget" else "Magic"
    return Layout(f"{subject} by {printable(study.label)}", cells, footnotes)


def is_pinned(row: Row, name: str, gap: float) -> bool:
    """Whether a quantity's proven bounds are within this relative gap. An estimate has none."""
    if name not in BOUNDED or "confidence" in row:
        return True
    lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
    return bool(upper - lower <= gap * max(1.0, lower))


def _verdict(row: Row) -> str:
    unsure = "confidence" in row or row["is_lower_bound"]
    return "not shown" if unsure and row["is_magic"] is False else _VERDICTS[row["is_magic"]]


def _tolerance(row: Row) -> str:
    return degrees(row["axis_tolerance"]) if row["is_magic"] else ""


def _plain(values: Sequence[Any]) -> list[str]:
    """Write what was varied, with enough digits to tell its values apart."""
    numbers = {f"{x:.14g}": x for x in values if isinstance(x, float)}.values()
    digits = next(n for n in range(6, 15) if len({f"{x:.{n}g}" for x in numbers}) == len(numbers))
    return [f"{x:.{digits}g}" if isinstance(x, float) else printable(str(x)) for x in values]


def _quantity(rows: Sequence[Row], name: str) -> list[str]:
    """Write a column, with enough decimals to tell apart the rows that are known to differ."""
    has_small = any(_has_exponent(row[name], _SMALL) for row in rows)
    small = _LARGE if has_small and name not in BOUNDED else 0.0
    ends: list[Any] = [
        [row.get(name + end, row[name]) for end in ("_lower", "", "_upper")] for row in rows
    ]
    ordered = sorted((each for each in ends if math.isfinite(each[1])), key=lambda each: each[1])
    pairs = [
        (value, larger)
        for (_, value, upper), (lower, larger, _) in itertools.pairwise(ordered)
        if lower - upper > _ROUNDING * max(abs(value), 0.01)
    ]
    least = 3 if rows and "confidence" in rows[0] else 5
    pairs = [(a, b) for a, b in pairs if _number(a, least, small) == _number(b, least, small)]
    decimals = least
    while any(
        abs(float(_number(x, decimals, small)) - x) > (b - a) / 4 for a, b in pairs for x in (a, b)
    ):
        decimals += 1

    cells = []
    for row, (lower, value, upper) in zip(rows, ends, strict=True):
        prefix = ">= " if row.get("is_lower_bound") and name != "acceptance" else ""
        # The first decimal at which the two ends differ.
        known = math.ceil(-math.log10(upper - lower)) if 0 < upper - lower < math.inf else 0
        if "confidence" in row:
            places = max(decimals, min(known + 1, 9)) if value >= small else least
            text = f"{_number(value, places, small)} {_range(lower, upper, places, small)}"
            text = _end(lower, places, small, ROUND_FLOOR) if prefix else text
        elif not is_pinned(row, name, _PRINTED_GAP):
            text = _range(lower, upper, 6, small)
        else:
            text = _number(value, min(decimals, max(least, known or decimals)), small)
        cells.append(prefix + text)
    return cells


def _has_exponent(value: float, small: float) -> bool:
    return _ROUNDING / 100 < abs(value) < small or abs(value) >= _LARGE


def _number(value: float, decimals: int, small: float) -> str:
    return f"{value:z.{decimals}{'e' if _has_exponent(value, small) else 'f'}}"


def _range(lower: float, upper: float, decimals: int, small: float) -> str:
    low = _end(lower, decimals, small, ROUND_FLOOR)
    return f"[{low}, {_end(upper, decimals, small, ROUND_CEILING)}]"


def _end(value: float, decimals: int, small: float, way: str) -> str:
    """Write one end of a range, rounded outward."""
    if not math.isfinite(value):
        return str(value)
    exact = Decimal(f"{value:.13g}")
    if _has_exponent(value, small):
        return f"{float(Context(decimals + 1, way).plus(exact)):.{decimals}e}"
    return f"{exact.quantize(Decimal(10) ** -decimals, way):f}"
