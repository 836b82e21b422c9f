"""The options of taking shots, and the types of their values."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..atomic import StrPath
from ..errors import YOURS, InputError, LimitError, Remedy
from ..foreign import (
    BackendV2,
    BaseEstimatorV2,
    BasePrimitiveJob,
    BaseSamplerV2,
    JobV1,
    Pauli,
    PauliList,
    SparsePauliOp,
    Target,
)
from ..measurements.checks import check_string, shown
from ..measurements.data import Measurements
from ..options import Options, option
from ..plain import is_integer, is_real

# Far more than any device takes, and few enough that the list of jobs stays small.
MAX_SHOTS = 10**9
MAX_BASES = 100_000

#: Whatever takes shots: a V2 Sampler, a V2 Estimator or a backend.
Runner: TypeAlias = BaseSamplerV2 | BaseEstimatorV2 | BackendV2
Device: TypeAlias = BackendV2 | Target
Job: TypeAlias = JobV1 | BasePrimitiveJob
Paulis: TypeAlias = str | Pauli | PauliList | SparsePauliOp | Iterable[str | Pauli]
Resume: TypeAlias = bool | StrPath | Measurements | BaseException | None


class Plan(Protocol):
    """What a run needs of a ``MeasurementPlan``, which is defined further down the imports."""

    bases: Sequence[str]
    shots: int
    hyperplane: Any


@dataclass(frozen=True, kw_only=True, eq=False)
class ShotChoice(Options):
    """Which shots to take, how to send them, and where to keep them."""

    shots: int | Mapping[str, int] | None = option(
        None,
        "The shots of each basis, or of each draw from a code's group, rejected ones included. A "
        'mapping such as ``{"XX": 400, "ZY": 100}`` names the bases too. For an Estimator, a '
        "precision of ``1/sqrt(shots)``. The default is the plan's, or else the runner's own. A "
        "balanced run rounds an odd number up.",
    )
    total_shots: int | None = option(
        None,
        "The most shots that the run may spend, in place of ``shots``. Calibration, rejected "
        "shots, failed jobs and the earlier part of a resumed run all count.",
        type=int,
        metavar="N",
        help="the most shots to spend in all, calibration and rejected shots included",
    )
    precision: float | None = option(
        None,
        "Take the fewest shots for which M's value is expected to lie this far above the low end "
        "of its interval. ``total_shots`` still caps them.",
        type=float,
        metavar="DISTANCE",
        help="take the fewest shots that put the low end of M's interval this close to its value",
    )
    expected: Any = option(
        None,
        "What the state should be like: a circuit or a state. It steers the hyperplane and the "
        "shots, and can never cause a false claim. The default is the circuit itself, with the "
        "runner's noise where that is known. ``False`` turns it off.",
    )
    paulis: Paulis | None = option(
        None,
        "Measure only the bases that these Paulis need, which gives a lower bound. With a code "
        "they are logical.",
    )
    plan: Plan | None = option(
        None, "Measure only the bases of this result of :func:`plan_measurements`."
    )
    max_bases: int | None = option(
        None,
        "The most distinct bases. For a code it is the number of draws from its group, by default "
        "200 or more. With no code, Paulis or plan, so many bases are drawn at random: a classical "
        "shadow, at any width, for :func:`magic_map`.",
        type=int,
        metavar="N",
        help="the most bases that --plan, or the shots of --code or --map, may use",
    )
    mitigate: bool | None = option(
        None,
        "``True`` also takes readout calibration shots, on the same physical qubits, which "
        "correct the counts. Without a calibration, a noisy runner reads half of its shots "
        "inverted.",
    )
    backend: Device | None = option(
        None, "The device to transpile for, where the runner does not tell."
    )
    run_options: Mapping[str, Any] | None = option(
        None, "Keywords for the backend's ``run``, such as a provider's own."
    )
    max_shots: int | None = option(
        None,
        "The most shots of one circuit in one job, where the backend does not tell.",
        type=int,
        metavar="N",
        help="the most shots of one circuit in a job",
    )
    bases_per_job: int | None = option(
        None, "The most bases in one job, and so the most that a failed job can cost."
    )
    save: StrPath | None = option(
        None, "A new file for the measurements, rewritten whenever a job is sent or returns."
    )
    resume: Resume = option(
        None,
        "An earlier run to complete: ``True`` for the one in ``save`` (if there is one yet), a "
        "path, a ``Measurements``, or the exception that stopped it.",
    )
    jobs: Iterable[Job] = option(
        (), "The earlier run's unfinished jobs, where the runner cannot fetch them by id."
    )
    give_up: Iterable[str] | bool = option(
        False,
        "The ids of unfinished jobs whose shots are to be taken anew, or ``True`` for every one "
        "that cannot be read.",
    )

    def __post_init__(self) -> None:
        for name in ("paulis", "jobs", "give_up"):
            if isinstance(getattr(self, name), Iterator):
                object.__setattr__(self, name, list(getattr(self, name)))
        for name in ("max_bases", "max_shots", "bases_per_job"):
            value = getattr(self, name)
            if value is not None and not (is_integer(value) and value > 0):
                raise InputError(f"{name} must be a positive integer, not {shown(value)}")
            object.__setattr__(self, name, value and int(value))
        self._check_amounts()
        if (self.max_bases or 0) > MAX_BASES:
            raise InputError(f"max_bases must be from 1 to {MAX_BASES:,}, not {self.max_bases}")
        if self.plan is not None:
            if self.paulis is not None:
                raise InputError("give either paulis or a plan, not both")
            if not all(hasattr(self.plan, name) for name in ("bases", "shots", "hyperplane")):
                raise InputError(
                    f"plan must come from plan_measurements, and {shown(self.plan)} does not"
                )
        if self.mitigate is None and getattr(self.plan, "calibration_shots", None):
            object.__setattr__(self, "mitigate", True)
        if not isinstance(self.mitigate, bool | np.bool_ | None):
            raise InputError(
                f"mitigate must be True or False, not {shown(self.mitigate)}",
                Remedy("a calibration goes in {} of the analysis", calibration=YOURS),
            )
        if self.run_options is not None:
            _check_run_options(self.run_options)

    def _check_amounts(self) -> None:
        shots, precision = self.shots, self.precision
        if isinstance(shots, Mapping):
            object.__setattr__(self, "shots", _checked_shots_by_basis(shots))
        elif shots is not None:
            object.__setattr__(self, "shots", checked_shots(shots))
        if self.total_shots is not None:
            object.__setattr__(self, "total_shots", checked_shots(self.total_shots, "total_shots"))
        if precision is not None:
            if not (is_real(precision) and 0 < precision < math.inf):
                raise InputError(f"precision must be a positive number, not {shown(precision)}")
            object.__setattr__(self, "precision", float(precision))
        if shots is not None and self.has_budget:
            raise InputError(
                "the shots of each basis cannot be given together with a budget or a precision",
                Remedy("leave them out, with {}", shots=None),
            )

    @property
    def has_budget(self) -> bool:
        """Whether the shots of each basis are left for the package to choose."""
        return self.total_shots is not None or self.precision is not None


def checked_shots(shots: Any, name: str = "shots") -> int:
    """Return a number of shots as an int."""
    if not is_real(shots) or not shots >= 1 or shots % 1 != 0:
        raise InputError(f"{name} must be a positive whole number, not {shown(shots)}")
    if shots > MAX_SHOTS:
        each = " is for each basis, and" if name == "shots" else " is"
        raise LimitError(f"{name}{each} at most {MAX_SHOTS:,}; take fewer")
    return int(shots)


def _checked_shots_by_basis(shots: Mapping[Any, Any]) -> dict[str, int]:
    checked: dict[str, int] = {}
    for key, count in shots.items():
        label = key.to_label() if isinstance(key, Pauli) else key
        basis = check_string(label, "XYZ", "in shots, the basis", None)
        if not (is_real(count) and count == 0):
            checked[basis] = checked_shots(count, f"the shots of {shown(basis)}")
    if not checked:
        raise InputError("shots gives no basis any shots")
    return dict(sorted(checked.items()))


def _check_run_options(options: object) -> None:
    if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
        raise InputError(f"run_options must be a dictionary of keywords, not {shown(options)}")
    if "shots" in options:
        others = {name: value for name, value in options.items() if name != "shots"}
        raise InputError(
            "run_options cannot set the shots",
            Remedy("pass {}", shots=options["shots"], run_options=others or None),
        )
    if options.get("meas_level") in (0, 1):
        raise InputError("run_options asks for IQ points, and classified bits are needed")


def pauli_list(
    paulis: Any, num_qubits: int, reverse: bool = False, logical: bool = False
) -> list[str] | None:
    """Return the distinct labels of some ``Paulis``, sorted and without the identity.

    With ``reverse``, plain labels have qubit 0 on the left. ``logical`` ones belong to a code.
    """
    if paulis is None:
        return None
    given = getattr(paulis, "paulis", paulis)
    if isinstance(given, str) or hasattr(given, "to_label"):
        given = [given]
    if not isinstance(given, Iterable) and not hasattr(given, "to_labels"):
        raise InputError(f"paulis must be a list of labels such as 'XZ', not {shown(given)}")
    labels = set()
    for pauli in given:
        if isinstance(pauli, str):
            label = pauli.upper()[::-1] if reverse else pauli.upper()
        else:
            label = pauli.to_label().lstrip("-i") if hasattr(pauli, "to_label") else ""
        if len(label) != num_qubits or label.strip("IXYZ"):
            hint = "; with a code they act on its logical qubits" if logical else ""
            raise InputError(
                f"paulis holds {shown(pauli)}, which is not {num_qubits} of I, X, Y and Z{hint}"
            )
        labels.add(label)
    labels.discard("I" * num_qubits)
    if not labels:
        raise InputError("paulis holds no Pauli other than the identity")
    return sorted(labels)
