"""A study as a short table, for a terminal and for a notebook."""

from __future__ import annotations

import html
import math
from typing import TYPE_CHECKING, Any

from ..plain import printable
from .rows import BOUNDED, HEADINGS, Row, reserved_names

if TYPE_CHECKING:
    from .table import Study

_SHOWN_ROWS = 30
_VERDICTS = {True: "yes", False: "no", None: "undecided"}


def as_text(study: Study) -> str:
    """Lay a study out in aligned columns."""
    title, table, notes = _parts(study)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ("  ".join(map(str.rjust, cells, widths)) for cells in table)
    return "\n".join([title, *lines, *notes])


def as_html(study: Study) -> str:
    """Lay a study out as an HTML table."""
    title, (head, *body), notes = _parts(study)

    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return (
        f'<table><caption style="text-align: left"><b>{html.escape(title)}</b></caption>'
        f"<thead>{line('th', head)}</thead>"
        f"<tbody>{''.join(line('td', cells) for cells in body)}</tbody></table>"
        + "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    )


def _parts(study: Study) -> tuple[str, list[list[str]], list[str]]:
    """Return the title, the cells with their header, and the footnotes."""
    rows = list(study)
    reserved = reserved_names()
    names = [c for c in study.columns if c not in reserved or c in (*HEADINGS, "is_magic")]
    head = [printable({**HEADINGS, "is_magic": "magic"}.get(name, name)) for name in names]
    notes = []
    if "confidence" in rows[0]:
        levels = ", ".join(sorted({f"{100 * row['confidence']:.12g}%" for row in rows}))
        notes.append(f"In brackets: {levels} intervals, each for its own row.")
    elif not all(row.get("converged", True) for row in rows):
        notes.append("In brackets: proven bounds, where the solver stopped before they met.")
    if any(row.get("is_lower_bound") for row in rows):
        notes.append("Not all Paulis are known, so the states may have more magic.")
    if len({row.get("num_qubits") for row in rows}) > 1:
        notes.append("M and W compare states of one width only.")
    if not study.complete:
        notes.append("Interrupted: some rows are missing, or only bounded.")

    def cells(part: list[Row]) -> list[list[str]]:
        return [[_cell(row, name) for name in names] for row in part]

    if len(rows) <= _SHOWN_ROWS:
        body = cells(rows)
    else:
        body = [*cells(rows[:10]), ["..."] * len(names), *cells(rows[-10:])]
        notes.append(f"{len(rows):,} rows; to_csv() and to_dataframe() give them all.")
    return f"Magic by {printable(study.label)}", [head, *body], notes


def _cell(row: Row, name: str) -> str:
    value: Any = row[name]
    if name == "is_magic":
        unsure = "confidence" in row or row["is_lower_bound"]
        return "not shown" if unsure and value is False else _VERDICTS[value]
    if name in BOUNDED and not row.get("converged"):
        digits = 3 if "confidence" in row else 6
        low, high = row[f"{name}_lower"] * 10**digits, row[f"{name}_upper"] * 10**digits
        ends = (math.floor(low), math.ceil(high) if math.isfinite(high) else high)
        interval = f"[{', '.join(f'{end / 10**digits:.{digits}f}' for end in ends)}]"
        return f"{value:.{digits}f} {interval}" if "confidence" in row else interval
    if name in HEADINGS:
        return f"{value:.5f}"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))
