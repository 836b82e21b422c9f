"""How the rows of a study are found: which quantities, and whether exactly or from shots."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import InputError, Remedy, Written, warn_user
from ..estimation.choice import AnalysisChoice
from ..execution.choice import ShotChoice
from ..options import takes, unknown_option
from ..quantifiers.batch import Solved
from ..quantifiers.choice import SolveChoice
from ..quantifiers.quantities import quantities_named
from ..states.choice import StateChoice
from .display import Row
from .table import MEASURABLE, Kind, Study, distinct_notes, solved_row

Quantities = str | Iterable[str]

DEFAULT_QUANTITIES = ("monotone", "witness")
#: The options of a solve that have no meaning for many states.
NOT_FOR_STUDIES = ("verdict_only", "checkpoint")
#: What a study takes as ``**options``. Its quantities give ``also``, and it keeps its own jobs.
SHOT_OPTIONS = {*ShotChoice.__dataclass_fields__, *AnalysisChoice.__dataclass_fields__}
SHOT_OPTIONS -= {"also", "jobs", *SolveChoice.__dataclass_fields__}

study_function = takes(choice=StateChoice, solve=SolveChoice, without=NOT_FOR_STUDIES)


class Method:
    """The checked options of a study, but for those that choose its states.

    Args:
        quantities: One name or several.
        solve: How to solve. Its limits hold for an analysis too.
        runner: What takes the shots, if any are taken.
        options: Some of ``SHOT_OPTIONS``. One that is ``None`` counts as left out.
        has_data: Whether the shots have been taken already.
    """

    def __init__(
        self,
        quantities: Quantities,
        solve: SolveChoice,
        runner: Any = None,
        options: Mapping[str, Any] = {},
        *,
        has_data: bool = False,
    ) -> None:
        for name in options.keys() - SHOT_OPTIONS:
            raise TypeError(unknown_option("the study", name, SHOT_OPTIONS))
        self.quantities, self.solve, self.runner = quantities_named(quantities), solve, runner
        self.options = {name: value for name, value in options.items() if value is not None}
        if runner is not None or has_data:
            self._check_measurable()
            self.shots = ShotChoice.picked_from(self.options)
            shared = {**solve.given(), **self.options, **self.shots.given()}
            self.analysis = AnalysisChoice.picked_from({**shared, "also": self.quantities})
        elif self.options:
            raise InputError(
                f"{next(iter(self.options))} does not apply to an exact study",
                Remedy("take shots with {}", runner=Written("AerSimulator()")),
                Remedy("leave it out"),
            )

    def _check_measurable(self) -> None:
        for name in self.quantities:
            if name not in MEASURABLE:
                others = [each for each in self.quantities if each in MEASURABLE] or ["monotone"]
                raise InputError(
                    f"shots give {', '.join(MEASURABLE)}, and not {name}",
                    Remedy("ask for {}", quantities=others),
                )
        for name in ("executor", "tol") if self.runner is not None else ("tol",):
            if name in self.solve.given():
                raise InputError(f"{name} does not apply to shots", Remedy("leave it out"))

    def exact_study(
        self,
        kind: Kind,
        label: str,
        heads: Sequence[Row],
        found: Sequence[Solved],
        choice: StateChoice,
        derived: Sequence[Mapping[str, Any]] = (),
    ) -> Study:
        """Make the table of some solved states.

        Args:
            kind: The kind of study.
            label: What varies, in words.
            heads: The first cells of each row.
            found: The solved states. After Ctrl-C they are fewer than the heads.
            choice: How the states were chosen.
            derived: For each row, the quantities that took no solve of their own.
        """
        if not found:
            raise KeyboardInterrupt
        selected = choice.is_selected or any(each.acceptance != 1 for each in found)
        rows = []
        for number, each in enumerate(found):
            known = {**each.results, **(derived[number] if derived else {})}
            values = {name: known[name] for name in self.quantities}
            rows.append(heads[number] | solved_row(values, each.acceptance if selected else None))
        interrupted = any(each.interrupted for each in found)
        apart = sum(not row.get("converged", True) for row in rows)
        if len(found) < len(heads):
            warn_user(f"the study was interrupted, and has {len(found)} of its {len(heads)} rows")
        elif apart and (self.solve.time_limit is None or interrupted):
            cause = "the study was interrupted, so " if interrupted else ""
            warn_user(
                f"{cause}in {apart} of the {len(rows)} rows some quantities are only bounded, and "
                "their columns hold the lower bounds; see those that end in _lower and _upper"
            )
        complete = len(found) == len(heads) and not interrupted
        results, notes = tuple(each.results for each in found), distinct_notes(found)
        return Study(kind, label, tuple(rows), results, complete, notes, _num_varied=len(heads[0]))
