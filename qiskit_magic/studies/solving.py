"""Solving the states of a study: in turn with warm starts, or side by side on an executor."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, ParamSpec, TypeVar

from .. import quantifiers
from ..errors import LimitError, MagicWarning, warn_user
from ..parallel.control import Control
from ..progress import Bar, Progress, progress_bar
from ..quantifiers.names import QUANTITIES, quantities_named
from ..quantifiers.stopping import Options
from ..states.prepared import PreparedState
from .rows import BOUNDED, Row, solved_row
from .table import Study, distinct_notes

Quantities = str | Iterable[str]

DEFAULT_QUANTITIES = ("monotone", "witness")

_P = ParamSpec("_P")
_T = TypeVar("_T")


@dataclass
class Solved:
    """What is known of one state.

    Attributes:
        results: What the quantifiers returned, by quantity.
        derived: Values or bounds that follow from another state's results, by quantity.
        acceptance: The probability of passing the post-selection and the code.
        notes: What a reader must know about the state.
    """

    results: dict[str, Any] = field(default_factory=dict)
    derived: dict[str, Any] = field(default_factory=dict)
    acceptance: float = 1.0
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, state: PreparedState, results: dict[str, Any]) -> Solved:
        """Keep what the table needs of a state, which may itself be large."""
        return cls(results, {}, state.acceptance, distinct_notes([state, *results.values()]))


@dataclass
class Solver:
    """The checked options of a study, under the names of its keyword arguments."""

    quantities: Any
    tol: float
    time_limit: float | None
    progress: Progress
    executor: Executor | None
    allow_long: bool

    def __post_init__(self) -> None:
        self.quantities = quantities_named(self.quantities)
        Options(self.tol, self.time_limit)
        Control(executor=self.executor)
        Bar(self.progress, "", None)

    @property
    def limits(self) -> dict[str, Any]:
        """The options that a simulation takes too."""
        return {"time_limit": self.time_limit, "allow_long": self.allow_long}

    def only(self, quantities: Quantities) -> Solver:
        """Return the same solver for other quantities."""
        return replace(self, quantities=quantities)

    def check(self, state: PreparedState) -> None:
        """Refuse a state that is too large to solve."""
        if any(name in BOUNDED for name in self.quantities):
            Options(**self.limits).check_width(len(state.reduced.frame.xs))

    def run(self, states: Iterable[PreparedState], count: int) -> list[Solved]:
        """Solve each state. After Ctrl-C, return only the first ones."""
        if self.executor is not None:
            return self._side_by_side(list(states))
        found: list[Solved] = []
        with progress_bar(self.progress, "states", count) as bar, suppress(KeyboardInterrupt):
            for state in states:
                found.append(self._solve(state, found[-1].results if found else {}, bar))
                bar.advance()
        return found

    def one(self, state: PreparedState) -> dict[str, Any]:
        """Return one state's results by quantity. An executor spreads its scans."""
        with progress_bar(self.progress, "magic") as bar:
            return self._solve(state, {}, bar).results

    def _solve(self, state: PreparedState, before: dict[str, Any], bar: Bar) -> Solved:
        results: dict[str, Any] = {}
        for name in self.quantities:
            if name not in BOUNDED:
                results[name] = self._direct(name, state)
                continue
            results[name] = QUANTITIES[name](
                state,
                tol=self.tol,
                start=before.get(name, results.get("monotone")),
                progress=bar.bounds,
                executor=self.executor,
                **self.limits,
            )
            if results[name].status == "interrupted":
                raise KeyboardInterrupt
        return Solved.of(state, results)

    def _direct(self, name: str, state: PreparedState) -> float:
        options = self.limits if name == "stabilizer_fidelity" else {}
        return float(QUANTITIES[name](state, **options))

    def _side_by_side(self, states: list[PreparedState]) -> list[Solved]:
        options = {"progress": self.progress, "executor": self.executor, **self.limits}
        columns: dict[str, list[Any]] = {}
        for name in self.quantities:
            if name not in BOUNDED:
                columns[name] = [self._direct(name, state) for state in states]
                continue
            columns[name] = quantifiers.magic_batch(states, name, tol=self.tol, **options)
            if any(result.status == "interrupted" for result in columns[name]):
                # The later quantities get the bounds that take no work.
                options = {"progress": False, "time_limit": 0}
        return [
            Solved.of(state, {name: column[i] for name, column in columns.items()})
            for i, state in enumerate(states)
        ]

    def study(
        self,
        kind: Literal["sweep", "layers", "map"],
        label: str,
        heads: list[Row],
        found: Sequence[Solved],
        *,
        selected: bool = False,
    ) -> Study:
        """Make the table. It has a column for the acceptance if runs were ``selected``."""
        if not found:
            raise KeyboardInterrupt
        selected = selected or any(each.acceptance != 1 for each in found)
        rows = []
        for head, each in zip(heads, found, strict=False):
            values = each.results | each.derived
            cells = solved_row({name: values[name] for name in self.quantities})
            rows.append(head | cells | ({"acceptance": each.acceptance} if selected else {}))
        statuses = {getattr(x, "status", None) for each in found for x in each.results.values()}
        complete = len(found) == len(heads) and "interrupted" not in statuses
        if len(found) < len(heads):
            warn_user(f"the study was interrupted, and has {len(found)} of its {len(heads)} rows")
        elif self.time_limit is None and complete and "stalled" not in statuses:
            apart = sum(not row.get("converged", True) for row in rows)
            if apart:
                warn_user(
                    f"in {apart} of the {len(rows)} rows some quantities are only bounded, and "
                    "their columns hold the lower bounds; see those that end in _lower and _upper"
                )
        results, notes = tuple(each.results for each in found), distinct_notes(found)
        return Study(kind, label, tuple(rows), results, complete, notes, _num_varied=len(heads[0]))

    def columns(self, selected: bool) -> list[str]:
        """Return names that the table may need for its own columns."""
        names = [*self.quantities, *["acceptance"] * selected]
        ends = ("", "_lower", "_upper")
        return ["is_partial", "axis_tolerance", *(name + end for name in names for end in ends)]


def study_function(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Fit what the quantifiers say to a study, which has many rows and no ``verdict_only``."""

    @functools.wraps(function)
    def fitted(*arguments: _P.args, **options: _P.kwargs) -> _T:
        try:
            with warnings.catch_warnings():
                # The table gives one warning for all its rows.
                warnings.filterwarnings("ignore", "only a part of the state", MagicWarning)
                return function(*arguments, **options)
        except LimitError as error:
            error.args = (str(error).replace(" or verdict_only=True", ""),)
            raise

    return fitted


def state_options(
    qubits: Any, noise_model: Any, twirl: Any, postselect: Any, code: Any
) -> dict[str, Any]:
    """Return those of the options that choose a state that were given, fit to be used again."""
    qubits = list(qubits) if hasattr(qubits, "__next__") else qubits
    given = {"qubits": qubits, "noise_model": noise_model, "postselect": postselect, "code": code}
    given["twirl"] = None if twirl is False else twirl
    return {name: value for name, value in given.items() if value is not None}
