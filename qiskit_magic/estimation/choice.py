"""The options of an analysis and of a plan. They are checked before any shot is taken."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..atomic import StrPath
from ..errors import YOURS, InputError, LimitError, Remedy
from ..execution.choice import Paulis, ShotChoice, pauli_list
from ..foreign import SparsePauliOp
from ..geometry.bounds import QUICK_QUBITS
from ..geometry.hyperplane import Hyperplane
from ..measurements.calibration import ReadoutCalibration
from ..measurements.checks import shown
from ..measurements.counts import Counts
from ..measurements.readers.loading import as_calibration
from ..measurements.readers.options import ReadChoice
from ..options import Options, option
from ..plain import is_integer, is_real
from ..progress import Progress
from ..quantifiers.quantities import quantity_named
from ..selection import Postselect
from ..states.codes import StabilizerCode
from ..states.kinds import Qubits

Witness: TypeAlias = Hyperplane | SparsePauliOp | Mapping[str, float]

MIN_RESAMPLES, MAX_RESAMPLES = 10, 1_000_000
_PROGRESS = "``True`` or ``False`` to show or hide the progress bars."


@dataclass(frozen=True, kw_only=True, eq=False)
class DataChoice(Options):
    """Which state some measurements stand for. What the run recorded is the default."""

    qubits: Qubits = option(
        None, "The qubits to keep, in order. On more than eight, give these, ``paulis`` or a code."
    )
    postselect: Postselect = option(
        None,
        'Keep the shots whose own classical bits have these values, such as ``{"flag": 0}``. The '
        "default is the run's own selection, and ``{}`` keeps every shot.",
    )
    code: StabilizerCode | Literal[False] | None = option(
        None,
        "Estimate the logical state, whose values are ⟨ΠL⟩/⟨Π⟩. The default is the code that the "
        "run was taken for, unless ``qubits`` is given. ``False`` ignores that code.",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class AnalysisChoice(Options):
    """How measurements become estimates with intervals."""

    paulis: Paulis | None = option(
        None, "Use only these Paulis, which gives a lower bound. With a code they are logical."
    )
    also: str | Iterable[str] = option((), '``"robustness"`` estimates the robustness too.')
    transversal: bool = option(
        False,
        "The shots of ``code`` are in a few bases, each of which measures a logical Pauli and some "
        "of the checks. The result is a lower bound, with the usual estimate as ``conventional``.",
        help="the counts of --code are in a few bases, each of which shows only some of its checks",
    )
    axis_error: float = option(
        0.0,
        "The most, in radians, by which any qubit's measurement axis may be off. The intervals "
        "and the verdict then allow for it.",
    )
    mitigate: bool | None = option(
        None,
        "Whether to correct the counts for readout error. By default they are corrected whenever "
        "there is a calibration.",
    )
    calibration: ReadoutCalibration | Counts | ArrayLike | StrPath | None = option(
        None,
        "A readout calibration in place of the run's own: the counts of each prepared bit string, "
        "or a 2x2 confusion matrix for each qubit. It is of all measured qubits, or of ``qubits``.",
    )
    hyperplane: Witness | None = option(
        None,
        "A ``Hyperplane`` or an operator, in Qiskit's order, that was chosen **before** the data "
        "were seen. It is tested beside those that are learnt from the data. For counts it adds "
        "``any_shots_bound``.",
    )
    expected: Any = option(
        None,
        "What the state should be like: a circuit or a state. It steers the hyperplane, and can "
        "never cause a false claim, provided that it was not made from these data. The default is "
        "the run's own, and ``False`` turns it off.",
    )
    confidence: float = option(
        0.95,
        "The level of the two-sided intervals.",
        type=float,
        metavar="LEVEL",
        help="of the intervals (default: 0.95)",
    )
    resamples: int = option(
        2000,
        "The number of bootstrap resamples.",
        type=int,
        metavar="N",
        help="of the bootstrap (default: 2000)",
    )
    seed: int = option(
        0,
        "Drives the splits and the bootstrap, and neither shots nor bases. The same data and seed "
        "give the same answer.",
        type=int,
        metavar="N",
        help="of the analysis and of simulated shots (default: 0)",
    )
    time_limit: float | None = option(
        None,
        "Seconds for the solver, and not for jobs. When they run out the intervals still hold, "
        "but widen.",
    )
    allow_long: bool = option(
        False, "If false, a program on seven or eight qubits needs ``time_limit``."
    )
    progress: Progress = option(None, _PROGRESS)

    def __post_init__(self) -> None:
        _check_probability(self.confidence, "confidence")
        _check_whole(self.resamples, "resamples", MIN_RESAMPLES)
        if self.resamples > MAX_RESAMPLES:
            raise LimitError(
                f"resamples is limited to {MAX_RESAMPLES:,}",
                Remedy("a few thousand are enough, such as {}", resamples=2000),
            )
        _check_whole(self.seed, "seed", 0)
        if not (is_real(self.axis_error) and 0 <= self.axis_error <= math.pi / 2):
            raise InputError(
                "axis_error is an angle in radians from 0 to π/2, such as 0.01, not "
                + shown(self.axis_error)
            )
        if self.time_limit is not None and not (is_real(self.time_limit) and self.time_limit > 0):
            raise InputError(f"time_limit must be a positive number, not {shown(self.time_limit)}")
        if not isinstance(self.mitigate, bool | np.bool_ | None):
            raise InputError(
                f"mitigate must be True, False or None, not {shown(self.mitigate)}",
                Remedy("a calibration goes in {}", calibration=YOURS),
            )
        if not isinstance(self.transversal, bool | np.bool_):
            raise InputError(f"transversal must be True or False, not {shown(self.transversal)}")
        vars(self).update(
            also=_measurable(self.also),
            axis_error=float(self.axis_error),
            confidence=float(self.confidence),
            resamples=int(self.resamples),
            seed=int(self.seed),
        )

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of all that is estimated."""
        return ("monotone", "witness", *self.also)

    @property
    def may_be_long(self) -> bool:
        """Whether the user has agreed to a program on seven or eight qubits."""
        return self.allow_long or self.time_limit is not None

    def in_order(self, reading: ReadChoice) -> Self:
        """Return the choice in Qiskit's order, from labels and a calibration in the data's."""
        paulis: Any = [self.paulis] if isinstance(self.paulis, str) else self.paulis
        if isinstance(paulis, Iterable):
            paulis = [x[:: reading.steps[0]] if isinstance(x, str) else x for x in paulis]
        if self.calibration is None:
            return self.replace(paulis=paulis)
        calibration = as_calibration(self.calibration, bit_order=reading.bit_order)
        return self.replace(paulis=paulis, calibration=calibration)

    def for_qubits(self, num_qubits: int, code: StabilizerCode | None = None) -> Self:
        """Read the Paulis, the hyperplane and the calibration, for so many measured qubits."""
        width = code.num_logical_qubits if code else num_qubits
        if self.transversal and not code:
            raise InputError(
                "transversal readout is that of a code", Remedy("name it with {}", code=YOURS)
            )
        if code and width > QUICK_QUBITS:
            raise LimitError(
                f"the code has {width} logical qubits, and the limit is {QUICK_QUBITS}; fix some "
                "of them by adding stabilizers"
            )
        return self.replace(
            paulis=pauli_list(self.paulis, width, logical=code is not None),
            hyperplane=self._normalized_hyperplane(width),
            calibration=None if self.calibration is None else self.calibration_of(num_qubits),
        )

    def calibration_of(self, num_qubits: int) -> ReadoutCalibration:
        """Read the user's calibration, which must be of so many qubits."""
        calibration = as_calibration(self.calibration)
        if calibration.num_qubits != num_qubits:
            raise InputError(
                f"the calibration is on {calibration.num_qubits} qubits, but {num_qubits} are "
                "measured"
            )
        return calibration

    def _normalized_hyperplane(self, width: int) -> Hyperplane | None:
        if self.hyperplane is None:
            return None
        hyperplane = self.hyperplane
        if not isinstance(hyperplane, Hyperplane):
            hyperplane = Hyperplane(hyperplane, allow_long=self.allow_long)
        if hyperplane.num_qubits != width:
            raise InputError(
                f"the hyperplane is on {hyperplane.num_qubits} qubits, and {width} are analysed "
                "(with a code, the logical ones)"
            )
        return hyperplane.normalized()


@dataclass(frozen=True, kw_only=True, eq=False)
class PlanChoice(Options):
    """What a plan of measurements is to achieve."""

    total_shots: int | None = option(
        None,
        "Spend at most these shots, calibration and rejected ones included, on as high a value and "
        "low end of M as they can give. By default, plan the few shots that show some magic.",
    )
    precision: float | None = option(
        None, "Plan the fewest shots that put the low end of M's interval this close to its value."
    )
    mitigate: bool | None = option(
        False, "Plan for a readout calibration, and for the correction of the counts."
    )
    max_bases: int | None = option(
        None,
        "Look for the fewest shots within this many bases. By default, look for the fewest bases "
        "that need at most five times the shots of the cheapest plan.",
    )
    confidence: float = option(0.95, "The level at which the analysis is to show magic.")
    power: float = option(
        0.9,
        "Without a budget or a precision, the chance that it does, both by its interval and by any "
        "any-shots bound.",
    )
    progress: Progress = option(None, _PROGRESS)

    def __post_init__(self) -> None:
        _check_probability(self.confidence, "confidence")
        _check_probability(self.power, "power")
        if self.max_bases is not None:
            _check_whole(self.max_bases, "max_bases", 2, ": one basis never shows magic")
        shots = ShotChoice.picked_from(vars(self))
        vars(self).update(shots.given(), confidence=float(self.confidence), power=float(self.power))

    @property
    def has_budget(self) -> bool:
        """Whether the plan is to estimate M, and not only to show some magic."""
        return self.total_shots is not None or self.precision is not None


def _check_probability(value: Any, name: str) -> None:
    if not (is_real(value) and 0.5 <= value < 1):
        raise InputError(
            f"{name} must be at least 0.5 and below 1, such as 0.95, not {shown(value)}"
        )


def _check_whole(value: Any, name: str, least: int, reason: str = "") -> None:
    if not (is_integer(value) and value >= least):
        raise InputError(
            f"{name} must be a whole number of at least {least}, not {shown(value)}{reason}"
        )


def _measurable(also: Any) -> tuple[str, ...]:
    """Return what ``also`` adds to M and W."""
    names = list(also) if isinstance(also, Iterable) and not isinstance(also, str) else [also]
    added = {quantity_named(name, "also").name for name in names if name is not None}
    added -= {"monotone", "witness"}
    if added - {"robustness"}:
        raise InputError(
            f"there is no interval for {min(added - {'robustness'})}",
            Remedy("measured data give M, W and, with {}, the robustness", also=["robustness"]),
        )
    return tuple(added)
