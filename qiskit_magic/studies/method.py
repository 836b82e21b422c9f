"""How the rows of a study are found: which quantities, and whether exactly or from shots."""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import YOURS, InputError, Remedy, Written, warn_user
from ..estimation.choice import AnalysisChoice
from ..execution.choice import ShotChoice
from ..execution.runners import describe
from ..foreign import DensityMatrix
from ..options import takes, unknown_option
from ..pauli.dense import to_matrix
from ..quantifiers.batch import Solved, solve_states
from ..quantifiers.choice import SolveChoice
from ..quantifiers.error_rate import infidelity_of
from ..quantifiers.quantities import quantities_named
from ..states.choice import StateChoice
from ..states.prepare import prepare
from ..states.prepared import PreparedState
from ..states.provenance import ATTACHED
from .display import BOUNDED, Row
from .points import reserved_names
from .table import MEASURABLE, Kind, Study, distinct_notes, solved_row

Quantity = str | Callable[[DensityMatrix], float]
Quantities = Quantity | Iterable[Quantity]

DEFAULT_QUANTITIES = ("monotone", "witness")
#: The options of a solve that have no meaning for many states.
NOT_FOR_STUDIES = ("verdict_only", "checkpoint")
#: What a study takes as ``**options``. Its quantities give ``also``, and it keeps its own jobs.
SHOT_OPTIONS = {*ShotChoice.__dataclass_fields__, *AnalysisChoice.__dataclass_fields__}
SHOT_OPTIONS -= {"also", "jobs", "backend", *SolveChoice.__dataclass_fields__}

study_function = takes(choice=StateChoice, solve=SolveChoice, without=NOT_FOR_STUDIES)


class Examined(NamedTuple):
    """A row's state, with those of its quantities that take no solve."""

    state: PreparedState
    values: dict[str, float]


class Method:
    """The checked options of a study, but for those that choose its states.

    Args:
        quantities: One name or function, or several.
        solve: How to solve. Its limits hold for an analysis too.
        runner: What takes the shots, if any are taken.
        options: Some of ``SHOT_OPTIONS``. One that is ``None`` counts as left out.
        backend: With a runner, the device to transpile for.
        has_data: Whether the shots have been taken already.
    """

    def __init__(
        self,
        quantities: Quantities,
        solve: SolveChoice,
        runner: Any = None,
        options: Mapping[str, Any] = {},
        *,
        backend: Any = None,
        has_data: bool = False,
    ) -> None:
        known = {*SHOT_OPTIONS, *StateChoice.names(), *SolveChoice.names(), "quantities", "runner"}
        for name in options.keys() - SHOT_OPTIONS:
            raise TypeError(unknown_option("the study", name, known - {*NOT_FOR_STUDIES}))
        self.quantities, self.functions = _columns(quantities)
        self.solve, self.runner = solve, runner
        self.options = {name: value for name, value in options.items() if value is not None}
        if runner is not None or has_data:
            self._check_measurable()
            if backend is not None and runner is not None and describe(runner).is_ideal:
                warn_user(
                    "with a runner, backend only says what to transpile for, so the shots do not "
                    "have its noise",
                    Remedy(
                        "for that, use {}", runner=Written("AerSimulator.from_backend(backend)")
                    ),
                )
            self.shots = ShotChoice.picked_from({**self.options, "backend": backend})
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
            if name not in MEASURABLE or name in self.functions:
                others = [each for each in self.quantities if each in MEASURABLE] or ["monotone"]
                raise InputError(
                    f"shots give {', '.join(MEASURABLE)}, and not {name}",
                    Remedy("ask for {}", quantities=others),
                )
        for name in ("executor", "tol") if self.runner is not None else ("tol",):
            if name in self.solve.given():
                raise InputError(f"{name} does not apply to shots", Remedy("leave it out"))

    @property
    def wants_infidelity(self) -> bool:
        """Whether a row needs its target, or its circuit."""
        return "infidelity" in self.quantities and "infidelity" not in self.functions

    @property
    def solved_names(self) -> list[str]:
        """The quantities that :meth:`examine` leaves to the solver."""
        return [name for name in self.quantities if name not in (*self.functions, "infidelity")]

    def examine(
        self, state: Any, choice: StateChoice, target: Any = None, warn: bool = True
    ) -> Examined:
        """Prepare a row's state or reading, and find its infidelity and the user's functions."""
        prepared, values = None, {}
        if self.solved_names or self.functions:
            prepared = prepare(state, choice, self.solve, warn=warn)
        if self.wants_infidelity:
            values["infidelity"], known = infidelity_of(state, target, choice, self.solve, prepared)
            prepared = prepared or known
        assert prepared is not None
        for name, function in self.functions.items():
            values[name] = _real_number(name, function(_density_matrix(prepared, name)))
        return Examined(prepared, values)

    def solve_rows(
        self, rows: Iterable[Examined], count: int, names: Sequence[str] | None = None
    ) -> list[Solved]:
        """Solve each row from the one before: for these quantities, or else for all."""
        names = self.solved_names if names is None else names
        values = []

        def states() -> Iterator[PreparedState]:
            for row in rows:
                values.append(row.values)
                yield row.state

        solve = self.solve if names else self.solve.replace(executor=None)
        found = zip(solve_states(states(), names, solve, count=count), values, strict=False)
        return [replace(each, results=each.results | own) for each, own in found]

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
        study = Study(kind, label, tuple(rows), results, complete, notes)
        return replace(study, _num_varied=len(heads[0]), _functions=tuple(self.functions))


def _columns(quantities: Any) -> tuple[tuple[str, ...], dict[str, Callable[..., Any]]]:
    """Return the name of each quantity's column, and the user's functions by theirs."""
    is_one = isinstance(quantities, str) or not isinstance(quantities, Iterable)
    given = [quantities] if is_one else list(quantities) or [quantities]
    named = {quantities_named([each])[0] for each in given if not callable(each)}
    taken = reserved_names([*named, *BOUNDED, "acceptance"])
    taken |= {"strength", "layer", "operations", "qubit_a", "qubit_b"}
    names: list[str] = []
    functions: dict[str, Callable[..., Any]] = {}
    for each in given:
        if not callable(each):
            names += quantities_named([each])
            continue
        inner = getattr(each, "func", each)  # That of a functools.partial.
        name = getattr(each, "__name__", None) or getattr(inner, "__name__", type(each).__name__)
        if name in taken or functions.setdefault(name, each) is not each:
            raise InputError(
                f"a function's column is named after it, and {name!r} is taken; define it with "
                "def under another name, or set its __name__"
            )
        names.append(name)
    return tuple(dict.fromkeys(names)), functions


def _density_matrix(state: PreparedState, name: str) -> DensityMatrix:
    """Return a fresh matrix for a user's function, which may change it."""
    from qiskit.quantum_info import DensityMatrix

    if state.known is not None:
        raise InputError(f"{name} is given a density matrix, and some Pauli values are unknown")
    try:
        vector = state.pauli_vector()
    except InputError as error:
        cause = f"{name} is given a density matrix, but {error.advice.cause}"
        raise type(error)(cause, Remedy("choose fewer with {}", qubits=YOURS)) from None
    matrix = DensityMatrix(to_matrix(vector.values))
    vars(matrix)[ATTACHED] = vector.provenance
    return matrix


def _real_number(name: str, value: Any) -> float:
    """Check what a user's function gave. Qiskit's expectation values are complex numbers."""
    if not isinstance(value, str | bytes):
        with suppress(TypeError, ValueError):
            number = complex(value)
            if not abs(number.imag) > 1e-9 * max(1.0, abs(number.real)):
                return number.real
    raise InputError(f"{name} must return one real number, not {reprlib.repr(value)}")
