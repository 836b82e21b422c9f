"""The table that every study returns."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, get_args

import numpy as np

from ..atomic import StrPath, write_atomically
from ..errors import InputError
from ..estimation.results import MagicEstimate
from ..foreign import DataFrame
from ..measurements.data import Measurements
from ..plain import printable
from ..quantifiers.quantities import ALIASES
from ..quantifiers.report import deciding_result
from ..quantifiers.results import MagicResult
from .display import BOUNDED, PLOTTED, Row, lay_out
from .points import Values, checked_points

Kind = Literal["sweep", "layers", "map", "budget"]

#: The quantities that shots can estimate.
MEASURABLE = ("monotone", "witness", "robustness")

FORMAT_VERSION = 1
# Only the budget of a circuit without noise has no rows.
_EMPTY_BUDGET = ("source", "loss", "monotone", "monotone_lower", "monotone_upper")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A table with one row for each state of a study.

    ``study["monotone"]`` is a column, as an array. Iterating gives the rows as dictionaries, so
    ``pandas.DataFrame(study)`` works too. Beside a quantity such as ``monotone`` stand
    ``monotone_lower`` and ``monotone_upper``: its proven bounds or, for measured data, the ends
    of its interval.

    Attributes:
        kind: ``"sweep"``, ``"layers"``, ``"map"`` or ``"budget"``.
        label: What varies from row to row, in words for an axis.
        results: For each row, the results by quantity, with their hyperplanes and proofs.
        complete: False if Ctrl-C stopped the study, so that rows are missing or only bounded.
        notes: Whatever else a reader of these numbers must know.
        estimates: For a study from shots, each row's whole estimate.
        measurements: For a study from shots, each row's shots. After Ctrl-C, those of the
            unfinished row come last. Pass the study as ``resume=`` to go on.
        baseline: For a noise budget, the result with all the noise. Its hyperplane gives the
            losses.

    Example:
        >>> import numpy as np
        >>> from qiskit_magic import sweep_noise
        >>> study = sweep_noise([np.cos(np.pi / 8), np.sin(np.pi / 8)], [0, 0.2])
        >>> study["monotone"].round(4)
        array([1.4142, 1.1314])
    """

    kind: Kind
    label: str
    _rows: tuple[Row, ...]
    results: tuple[Mapping[str, Any], ...]
    complete: bool = True
    notes: tuple[str, ...] = ()
    estimates: tuple[MagicEstimate, ...] = ()
    measurements: tuple[Measurements, ...] = ()
    baseline: MagicResult | float | None = field(default=None, kw_only=True)
    _num_varied: int = field(default=0, kw_only=True)
    # The columns that the user's own functions gave.
    _functions: tuple[str, ...] = field(default=(), kw_only=True)
    # Of a budget: the coupled pairs, and the loss on each set of the device's qubits.
    _couplings: Sequence[Sequence[int]] = field(default=(), kw_only=True)
    _losses: Sequence[tuple[Sequence[int], float]] = field(default=(), kw_only=True)
    # The jobs of the unfinished row, which only this process can still ask for their results.
    _jobs: tuple[Any, ...] = field(default=(), kw_only=True)

    @classmethod
    def from_results(
        cls,
        values: Values,
        results: Iterable[
            MagicEstimate | MagicResult | Iterable[MagicResult] | Mapping[str, MagicResult]
        ],
        name: str | Sequence[str] | None = "value",
    ) -> Self:
        """Tabulate results that you already have, such as estimates from files of counts.

        Args:
            values: What was varied: a number, a label or a tuple of them for each result.
            results: A ``MagicEstimate`` for each value. Or else exact results: one for each
                value, or a mapping such as ``{"monotone": m, "witness": w}``.
            name: The name of the first column, or one for each place in the tuples.

        Returns:
            The study, in the order given.

        Raises:
            InputError: If the lengths differ, or the results are not all of one kind.

        Example:
            >>> from qiskit_magic import Study, magic_monotone
            >>> results = [magic_monotone({"X": x, "Y": x, "Z": 0}) for x in (0.7, 0.4)]
            >>> Study.from_results(["Monday", "Tuesday"], results, "day")
            Magic by day
                day        M  magic
             Monday  1.40000    yes
            Tuesday  1.00000     no
        """
        points = checked_points(values, labels=True)
        if not isinstance(results, Iterable):
            raise InputError(f"results must be a list, not a {type(results).__name__}")
        given: list[Any] = list(results)
        if len(given) != len(points.tuples):
            raise InputError(f"there are {len(points.tuples)} values, but {len(given)} results")
        found = [by_quantity(result) for result in given]
        estimates = tuple(result for result in given if isinstance(result, MagicEstimate))
        # What has an acceptance and notes: an estimate, or any one of a state's results.
        wholes = [
            result if isinstance(result, MagicEstimate) else next(iter(each.values()))
            for result, each in zip(given, found, strict=True)
        ]
        selected = any(whole.acceptance != 1 for whole in wholes)
        rows = [
            measured_row(whole, tuple(each), selected)
            if isinstance(whole, MagicEstimate)
            else solved_row(each, whole.acceptance if selected else None)
            for whole, each in zip(wholes, found, strict=True)
        ]
        if any(row.keys() != rows[0].keys() for row in rows):
            raise InputError(
                "the results must all be measured, or all be exact values of the same quantities"
            )
        heads = points.heads(None if name == "value" else name, points.default_names(), rows[0])
        return cls(
            "sweep",
            " and ".join(heads[0]),
            tuple(head | row for head, row in zip(heads, rows, strict=True)),
            tuple(found),
            notes=distinct_notes(wholes),
            estimates=estimates,
            _num_varied=points.size,
        )

    @property
    def varied(self) -> tuple[str, ...]:
        """The names of the first columns, which say what was varied."""
        return self.columns[: self._num_varied or (2 if self.kind in ("layers", "map") else 1)]

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns. What was varied comes first."""
        return tuple(self._rows[0]) if self._rows else _EMPTY_BUDGET

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Row]:
        return map(dict, self._rows)

    def __getitem__(self, column: str) -> np.ndarray:
        name = column if column in self.columns else ALIASES.get(column, "")
        if name not in self.columns:
            raise KeyError(f"there is no column {column!r}; there are {', '.join(self.columns)}")
        return np.array([row[name] for row in self._rows])

    def to_dataframe(self) -> DataFrame:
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
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for cells in [self.columns, *(row.values() for row in self._rows)]:
            writer.writerow(map(_inert, cells))
        if path is not None:
            write_atomically(path, text.getvalue().encode())
        return text.getvalue()

    def to_text(self) -> str:
        """Return the table as it is printed, but with every row."""
        return lay_out(self, whole=True).as_text()

    def to_dict(self) -> dict[str, Any]:
        """Return the table in plain JSON types. An infinite upper end becomes ``None``."""
        rows = [{k: x if _is_json(x) else None for k, x in row.items()} for row in self._rows]
        head: dict[str, Any] = {"kind": self.kind, "label": self.label, "complete": self.complete}
        head |= {"varied": list(self.varied), "notes": list(self.notes)}
        return {"format_version": FORMAT_VERSION, **head, "rows": rows}

    def save(self, path: StrPath) -> None:
        """Write the table, with every digit, to a JSON file that :meth:`load` opens.

        Proofs and shots are not in it. A pickle keeps those, and ``save=`` keeps the shots.

        Args:
            path: The file to write. It is replaced whole or not at all.

        Raises:
            OSError: If the file cannot be written.
        """
        non_finite = [
            [number, name, str(cell)]
            for number, row in enumerate(self._rows)
            for name, cell in row.items()
            if not _is_json(cell)
        ]
        more = {"functions": self._functions, "couplings": self._couplings, "losses": self._losses}
        text = json.dumps(self.to_dict() | more | {"non_finite": non_finite}, allow_nan=False)
        write_atomically(Path(path).expanduser(), text.encode())

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Open a table that :meth:`save` wrote. It prints and plots as before, with no ``results``.

        Args:
            path: The file.

        Raises:
            InputError: If the file holds no study, is damaged, or is of a later format.
            OSError: If it cannot be read.
        """
        content = Path(path).expanduser().read_bytes()
        try:
            study = cls(**_fields_of(json.loads(content)))
            study.to_text()  # A missing cell or one of the wrong type fails here, and not later.
        except InputError as error:
            raise InputError(error.advice.after(f"{os.fspath(path)}: ")) from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{os.fspath(path)} is no file of Study.save, or is damaged ({error!r:.80})"
            ) from error
        return study

    def __getstate__(self) -> dict[str, Any]:
        # Pickling a local job waits for its result, and a remote one holds a connection.
        return {**vars(self), "_jobs": ()}

    def __repr__(self) -> str:
        return lay_out(self).as_text()

    def _repr_html_(self) -> str:
        return lay_out(self).as_html()


@dataclass(frozen=True)
class Bounded:
    """Proven bounds on a quantity that was not solved for, with what a row needs of a result."""

    lower: float
    upper: float
    converged: bool
    is_magic: bool | None
    is_partial: bool
    num_qubits: int

    def __float__(self) -> float:
        return float(self.lower)


def _is_json(cell: Any) -> bool:
    return not isinstance(cell, float) or math.isfinite(cell)


def _fields_of(saved: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a study, from what ``save`` or ``to_dict`` gave."""
    kind, rows, varied = saved["kind"], saved["rows"], saved["varied"]
    if saved["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"the study has format version {saved['format_version']}, and this release reads "
            f"{FORMAT_VERSION}; upgrade qiskit-magic"
        )
    if kind not in get_args(Kind) or not (rows or kind == "budget"):
        raise ValueError("an unknown kind of study, or no rows")
    for row in rows:
        if list(row) != list(rows[0]) or list(row)[: len(varied)] != varied:
            raise ValueError("the rows have different columns")
        row |= {name: math.inf for name in row if row[name] is None and name != "is_magic"}
    for number, name, text in saved.get("non_finite", ()):
        rows[number][name] = float(text)
    return {
        "kind": kind,
        "label": saved["label"],
        "_rows": tuple(rows),
        "results": tuple({} for _ in rows),
        "complete": bool(saved["complete"]),
        "notes": tuple(saved["notes"]),
        "_num_varied": len(varied),
        "_functions": tuple(saved.get("functions", ())),
        "_couplings": [(int(a), int(b)) for a, b in saved.get("couplings", ())],
        "_losses": [(tuple(map(int, on)), float(loss)) for on, loss in saved.get("losses", ())],
    }


def distinct_notes(results: Iterable[Any]) -> tuple[str, ...]:
    """Return the notes of some results, each once."""
    return tuple(dict.fromkeys(note for each in results for note in getattr(each, "notes", ())))


def solved_row(results: Mapping[str, Any], acceptance: float | None = None) -> Row:
    """Return the cells of one state's exact results, which are given by quantity."""
    row: Row = {}
    for name, result in results.items():
        row[name] = float(result)
        if name in BOUNDED:
            row |= _with_ends(name, row[name], result.lower, result.upper)
    bounded = {name: result for name, result in results.items() if name in BOUNDED}
    if bounded:
        deciding = deciding_result(bounded)
        row["is_magic"] = deciding.is_magic
        row["converged"] = all(result.converged for result in bounded.values())
        row["is_lower_bound"] = deciding.is_partial
        row["num_qubits"] = deciding.num_qubits
        row["is_partial"] = deciding.is_partial
    return row if acceptance is None else row | {"acceptance": acceptance}


def measured_row(estimate: MagicEstimate, quantities: Iterable[str], selected: bool) -> Row:
    """Return the cells of an estimate, with its acceptance if runs were ``selected``."""
    row: Row = {}
    for name in quantities:
        each = getattr(estimate, name)
        row |= _with_ends(name, each.value, *each.interval)
        row[f"{name}_std_error"] = float(each.std_error)
    shared = ("is_magic", "p_value", "confidence", "is_lower_bound", "mitigated", "num_qubits")
    row |= {name: getattr(estimate, name) for name in (*shared, "is_partial", "axis_tolerance")}
    if selected:
        row |= _with_ends("acceptance", estimate.acceptance, *estimate.acceptance_interval)
    return row


def _with_ends(name: str, value: float, lower: float, upper: float) -> Row:
    return {name: float(value), f"{name}_lower": float(lower), f"{name}_upper": float(upper)}


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def by_quantity(results: Any) -> dict[str, Any]:
    """Return a ``MagicEstimate``, one exact result, or several, as results by quantity."""
    if isinstance(results, MagicEstimate):
        estimates = {name: getattr(results, name) for name in MEASURABLE}
        return {name: each for name, each in estimates.items() if each is not None}
    several = results.values() if isinstance(results, Mapping) else results
    names = {PLOTTED[name]: name for name in BOUNDED}
    found: dict[str, Any] = {}
    for result in several if isinstance(several, Iterable) else [several]:
        if not isinstance(result, MagicResult) or result.name not in names:
            raise InputError(
                "expected a MagicEstimate, or results of magic_monotone, magic_witness, "
                f"magic_witness_y or robustness_of_magic, not a {type(result).__name__}"
            )
        if found.setdefault(names[result.name], result) is not result:
            raise InputError(f"there are two results for the {result.name} of one state")
    if not found:
        raise InputError("there are no results")
    return found
