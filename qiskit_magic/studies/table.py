"""The table that every study returns."""

from __future__ import annotations

import csv
import io
import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..atomic import StrPath, write_atomically
from ..errors import InputError
from ..plain import printable
from . import display
from .rows import BOUNDED, HEADINGS, Row, measured_row, reserved_names, solved_row

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A table with one row for each state of a study.

    ``study["monotone"]`` is a column, as an array. Iterating gives the rows as dictionaries, so
    ``pandas.DataFrame(study)`` works too. Beside a quantity such as ``monotone`` stand
    ``monotone_lower`` and ``monotone_upper``: its proven bounds or, for measured data, the ends
    of its interval.

    Attributes:
        kind: ``"sweep"``, ``"layers"`` or ``"map"``.
        label: What varies from row to row, in words for an axis.
        results: For each row, the results by quantity, with their hyperplanes and proofs.
        complete: False if Ctrl-C stopped the study, so that rows are missing or only bounded.
    """

    kind: Literal["sweep", "layers", "map"]
    label: str
    _rows: tuple[Row, ...]
    results: tuple[Mapping[str, Any], ...]
    complete: bool = True

    @classmethod
    def from_results(
        cls, values: Iterable[float | str], results: Iterable[Any], name: str = "value"
    ) -> Study:
        """Tabulate results that you already have, such as estimates from shots.

        Args:
            values: What was varied: a number or a label for each result.
            results: A ``MagicEstimate`` for each value. Or else exact results: one for each
                value, or a mapping such as ``{"monotone": m, "witness": w}``.
            name: The name of the first column.

        Returns:
            The study, in the order given.

        Raises:
            InputError: If the lengths differ, or the results are not all of one kind.
        """
        points = checked_values(values, labels=True)
        if not isinstance(results, Iterable):
            raise InputError(f"results must be a list, not a {type(results).__name__}")
        given = list(results)
        if len(given) != len(points):
            raise InputError(f"there are {len(points)} values, but {len(given)} results")
        found = [by_quantity(result) for result in given]
        rows = [
            measured_row(result) if hasattr(result, "p_value") else solved_row(each)
            for result, each in zip(given, found, strict=True)
        ]
        if any(row.keys() != rows[0].keys() for row in rows):
            raise InputError(
                "the results must all be measured, or all be exact values of the same quantities"
            )
        checked_name(name)
        table = tuple({name: point, **row} for point, row in zip(points, rows, strict=True))
        return cls("sweep", name, table, tuple(found))

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns. What was varied comes first."""
        return tuple(self._rows[0])

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Row]:
        return map(dict, self._rows)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise KeyError(f"there is no column {column!r}; there are {', '.join(self.columns)}")
        return np.array([row[column] for row in self._rows])

    def to_dataframe(self) -> pandas.DataFrame:
        """Return the table as a pandas ``DataFrame``.

        Raises:
            ImportError: If pandas is not installed.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from error
        return pandas.DataFrame(list(self))

    def to_csv(self, path: StrPath | None = None) -> str:
        """Return the table as CSV, with every digit, and write it to a file if one is named.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.

        Args:
            path: The file to write, in UTF-8. It is replaced whole or not at all.

        Raises:
            OSError: If the file cannot be written.
        """
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        for cells in [self.columns, *(row.values() for row in self._rows)]:
            writer.writerow(map(_inert, cells))
        if path is not None:
            write_atomically(path, text.getvalue().encode())
        return text.getvalue()

    def to_dict(self) -> dict[str, Any]:
        """Return the table in plain JSON types. An infinite upper end becomes ``None``."""
        rows = [{k: None if x == math.inf else x for k, x in row.items()} for row in self._rows]
        head = {"kind": self.kind, "label": self.label, "complete": self.complete}
        return {"format_version": FORMAT_VERSION, **head, "rows": rows}

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def by_quantity(results: Any) -> dict[str, Any]:
    """Return a ``MagicEstimate``, one exact result, or several, as results by quantity."""
    if hasattr(results, "p_value") and hasattr(results, "measurements"):
        return {"monotone": results.monotone, "witness": results.witness}
    several = results.values() if isinstance(results, Mapping) else results
    names = {HEADINGS[name]: name for name in BOUNDED}
    found: dict[str, Any] = {}
    for result in several if isinstance(several, Iterable) else [several]:
        if not hasattr(result, "verify") or result.name not in names:
            raise InputError(
                "expected a MagicEstimate, or results of magic_monotone, magic_witness or "
                f"robustness_of_magic, not a {type(result).__name__}"
            )
        if found.setdefault(names[result.name], result) is not result:
            raise InputError(f"there are two results for the {result.name} of one state")
    if not found:
        raise InputError("there are no results")
    return found


def checked_values(values: Any, *, labels: bool = False) -> list[Any]:
    """Return the values of a sweep as plain numbers or, if ``labels``, also as strings."""
    if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
        raise InputError(
            f"give a list of values, such as numpy.linspace(0, 1, 11), not {reprlib.repr(values)}"
        )
    points: list[Any] = []
    for value in values:
        if labels and isinstance(value, str):
            points.append(str(value))
        elif isinstance(value, Real) and math.isfinite(value):
            points.append(int(value) if isinstance(value, Integral) else float(value))
        else:
            raise InputError(f"each value must be a finite real number, not {reprlib.repr(value)}")
    if not points:
        raise InputError("the list of values is empty")
    return points


def checked_name(name: Any) -> str:
    """Return the name of a first column, which no other column may have."""
    if not isinstance(name, str) or not name or name in reserved_names():
        raise InputError(f"{reprlib.repr(name)} cannot name the first column; pass another name=")
    return name
