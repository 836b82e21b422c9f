"""Solving the states of a study: in turn with warm starts, or side by side on an executor."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

from .. import quantifiers
from ..errors import InputError, warn_user
from ..parallel.control import Control
from ..progress import Bar, Progress, progress_bar
from ..quantifiers.stopping import Options
from ..states.prepare import PreparedState
from .rows import BOUNDED, HEADINGS, Row, solved_row
from .table import Study

Quantities = str | Iterable[str]
Results = dict[str, Any]

DEFAULT_QUANTITIES = ("monotone", "witness")

_FUNCTIONS = {
    "monotone": "magic_monotone",
    "witness": "magic_witness",
    "robustness": "robustness_of_magic",
}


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
        given = self.quantities
        names = (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        for name in names or [given]:
            if not isinstance(name, str) or name not in HEADINGS:
                raise InputError(
                    f"quantities must name some of {', '.join(HEADINGS)}, not {reprlib.repr(name)}"
                )
        self.quantities = tuple(dict.fromkeys(names))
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

    def run(self, states: Iterable[PreparedState], count: int) -> list[Results]:
        """Return each state's results by quantity. After Ctrl-C, only those of the first states."""
        if self.executor is not None:
            return self._side_by_side(list(states))
        found: list[Results] = []
        with progress_bar(self.progress, "states", count) as bar, suppress(KeyboardInterrupt):
            for state in states:
                found.append(self._solve(state, found[-1] if found else {}, bar))
                bar.advance()
        return found

    def _solve(self, state: PreparedState, before: Results, bar: Bar) -> Results:
        results: Results = {}
        for name in self.quantities:
            if name not in BOUNDED:
                results[name] = self._direct(name, state)
                continue
            results[name] = getattr(quantifiers, _FUNCTIONS[name])(
                state,
                tol=self.tol,
                start=before.get(name, results.get("monotone")),
                progress=bar.bounds,
                **self.limits,
            )
            if results[name].status == "interrupted":
                raise KeyboardInterrupt
        return results

    def _direct(self, name: str, state: PreparedState) -> float:
        options = {"allow_long": self.allow_long} if name == "stabilizer_fidelity" else {}
        return float(getattr(quantifiers, name)(state, **options))

    def _side_by_side(self, states: list[PreparedState]) -> list[Results]:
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
        return [{name: columns[name][i] for name in columns} for i in range(len(states))]

    def study(
        self,
        kind: Literal["sweep", "layers", "map"],
        label: str,
        heads: list[Row],
        found: list[Results],
        derived: list[Results] | None = None,
    ) -> Study:
        """Make the table from each row's first cells, its results, and any derived values."""
        if not found:
            raise KeyboardInterrupt
        rows = []
        for i, results in enumerate(found):
            values = results | (derived[i] if derived else {})
            rows.append(heads[i] | solved_row({name: values[name] for name in self.quantities}))
        statuses = {getattr(result, "status", None) for row in found for result in row.values()}
        complete = len(found) == len(heads) and "interrupted" not in statuses
        if len(found) < len(heads):
            warn_user(f"the study was interrupted, and has {len(found)} of its {len(heads)} rows")
        return Study(kind, label, tuple(rows), tuple(found), complete)
