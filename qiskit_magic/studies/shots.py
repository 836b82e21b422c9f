"""Measuring the states of a study, row by row, so that no failure loses a shot."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from ..errors import InputError, warn_user
from ..progress import progress_bar
from ..tolerances import TOLERANCE
from .rows import MEASURABLE, Row, estimates_of, measured_row
from .solving import Solver
from .table import Study, distinct_notes

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.providers import BackendV2

    from ..atomic import StrPath
    from ..estimation.planning import MeasurementPlan
    from ..estimation.results import MagicEstimate
    from ..measurements.data import Measurements


class ShotOptions(TypedDict, total=False):
    """The options of a study that takes shots. All but the first two go to ``estimate_magic``.

    Attributes:
        save: A folder, which gets one file of shots for each row, written as they arrive.
        resume: An earlier study to complete: ``True`` for the one in ``save``, a ``Study``, or
            the exception that stopped it.
    """

    save: StrPath | None
    resume: bool | Study | BaseException | None
    give_up: bool | Sequence[str]
    seed: int
    confidence: float
    resamples: int
    axis_error: float
    mitigate: bool | None
    calibration: StrPath | Measurements | None
    paulis: Sequence[str] | None
    plan: MeasurementPlan | None
    backend: BackendV2 | None
    max_bases: int | None
    max_shots: int | None
    bases_per_job: int | None
    run_options: Mapping[str, object] | None


@dataclass(frozen=True)
class Shots:
    """How the rows of a study are measured."""

    runner: Any
    shots: int | None
    options: Mapping[str, Any]
    solver: Solver

    @classmethod
    def asked(
        cls, runner: Any, shots: int | None, options: Mapping[str, Any], solver: Solver
    ) -> Shots | None:
        """Check a study's options for shots. Without a runner there must be none."""
        for name in options:
            if name not in ShotOptions.__annotations__:
                raise TypeError(f"the study got an unexpected keyword argument {name!r}")
        if runner is None:
            for name, value in {"shots": shots, **options}.items():
                if value is not None:
                    raise InputError(
                        f"{name}= applies to shots, and without runner= the study is exact; add "
                        f"runner=AerSimulator(), or leave {name}= out"
                    )
            return None
        if others := [name for name in solver.quantities if name not in MEASURABLE]:
            raise InputError(
                f"shots give {', '.join(MEASURABLE)}, and not {others[0]}; leave it out of "
                "quantities=, or leave runner= out for exact values"
            )
        for name, unused in (("executor", None), ("tol", TOLERANCE)):
            if getattr(solver, name) != unused:
                raise InputError(f"{name}= applies to exact values; leave it or runner= out")
        return cls(runner, shots, options, solver)

    def study(
        self,
        kind: Literal["sweep", "layers", "map"],
        label: str,
        heads: list[Row],
        circuits: Iterable[QuantumCircuit | tuple[QuantumCircuit, Mapping[str, Any]]],
        **shared: Any,
    ) -> Study:
        """Measure each row's circuit, and make the table.

        Args:
            kind: The kind of study.
            label: What varies, in words.
            heads: The first cells of each row.
            circuits: Each row's circuit, alone or with options of its own.
            **shared: ``noise_model`` for the runner, and options of ``estimate_magic``.

        Raises:
            RunError: A row failed. The error's ``study`` holds the finished rows, if there are
                any, and its ``runs`` the shots of every row.
        """
        from ..estimation.experiment import estimate_magic

        calls = [self._call(number, each, shared) for number, each in enumerate(circuits)]
        runs, jobs = _earlier(self.options.get("resume"), self.options.get("save"), len(calls))
        files = _files(self.options.get("save"), len(calls), self.options.get("resume"))
        saved = [number for number, file in enumerate(files) if file and file.exists()]
        last = len(runs) - 1 if runs else max(saved, default=-1)
        give_up = {"give_up": self.options["give_up"]} if "give_up" in self.options else {}
        if last < 0 and give_up.get("give_up"):
            raise InputError("give_up= applies to the jobs of an earlier study; add resume=")
        selected = any(shared.get(name) is not None for name in ("postselect", "code"))
        estimates: list[MagicEstimate] = []

        def table() -> Study:
            names = self.solver.quantities
            cells = (measured_row(each, names, selected) for each in estimates)
            return Study(
                kind,
                label,
                tuple(head | row for head, row in zip(heads, cells, strict=False)),
                tuple(map(estimates_of, estimates)),
                len(estimates) == len(calls),
                distinct_notes(estimates),
                tuple(estimates),
                tuple(runs),
                _num_varied=len(heads[0]),
                _jobs=tuple(jobs),
            )

        try:
            with progress_bar(self.solver.progress, "states", len(calls)) as bar:
                for number, (call, file) in enumerate(zip(calls, files, strict=True)):
                    earlier = runs[number] if number < len(runs) else number <= last
                    # Only the last row that was begun can have unfinished jobs.
                    own = {"jobs": jobs, **give_up} if number == last else {}
                    estimate = estimate_magic(**call, save=file, resume=earlier, **own)
                    runs[number : number + 1] = [estimate.measurements]
                    estimates.append(estimate)
                    jobs = [] if own else jobs
                    bar.advance()
        except BaseException as error:
            if (data := getattr(error, "measurements", None)) is not None:
                runs[len(estimates) : len(estimates) + 1] = [data]
                jobs = list(getattr(error, "jobs", ())) or jobs
            if data is None and not estimates:
                raise
            if isinstance(error, KeyboardInterrupt) and estimates:
                warn_user(
                    f"the study was interrupted, and has {len(estimates)} of its {len(calls)} "
                    "rows; it holds every shot, so pass it as resume= to go on"
                )
                return table()
            failure = _failure(error, f"row {len(estimates)} of {len(calls)}", files[0])
            failure.study = table() if estimates else None
            failure.runs, failure.jobs = tuple(runs), tuple(jobs)
            if failure is error:
                raise
            raise failure from error.__cause__ or error
        return table()

    def _call(self, number: int, row: Any, shared: Mapping[str, Any]) -> dict[str, Any]:
        """Return the arguments of ``estimate_magic`` for a row, with random numbers of its own."""
        from qiskit import QuantumCircuit

        from ..estimation.options import check_options
        from ..execution.runner_copy import derive_seed, variant

        circuit, own = row if isinstance(row, tuple) and len(row) == 2 else (row, {})
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(
                f"taking shots needs a QuantumCircuit, not a {type(circuit).__name__}; leave "
                "runner= out for exact values"
            )
        call = {**self.options, **shared, **own, **self.solver.limits}
        check_options(0.95, 2000, seed := call.get("seed", 0))
        for name in ("save", "resume", "give_up"):
            call.pop(name, None)
        if "robustness" in self.solver.quantities:
            call["also"] = ["robustness"]
        runner = variant(self.runner, number, call.pop("noise_model", None))
        call |= {"circuit": circuit, "runner": runner, "shots": self.shots}
        return call | {"seed": derive_seed(int(seed), number), "progress": False}


def _earlier(resume: Any, save: Any, count: int) -> tuple[list[Any], list[Any]]:
    """Return the shots of the rows that an earlier study began, and its unfinished jobs."""
    if resume is None or isinstance(resume, bool):
        if resume and save is None:
            raise InputError("resume=True needs save=, the folder that holds the earlier shots")
        return [], []
    if isinstance(resume, Study) and resume.measurements:
        runs, jobs = resume.measurements, resume._jobs
    elif isinstance(resume, BaseException) and hasattr(resume, "runs"):
        runs, jobs = resume.runs, getattr(resume, "jobs", ())
    else:
        raise InputError(
            "resume must be True, a study from shots, or the exception that stopped one, not "
            + reprlib.repr(resume)
        )
    if len(runs) > count:
        raise InputError(f"the study to resume has {len(runs)} rows, and this one only {count}")
    return list(runs), list(jobs)


def _files(save: Any, count: int, resume: Any) -> list[Path | None]:
    """Return each row's file, in a folder that holds no other study's shots."""
    if save is None:
        return [None] * count
    if not isinstance(save, str | os.PathLike) or not os.fspath(save):
        raise InputError(f"save must be the path of a folder, not {reprlib.repr(save)}")
    folder = Path(save).expanduser().resolve()
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"save= needs a folder, for one file a row, and cannot make {str(folder)!r}: "
            f"{error.strerror}"
        ) from error
    if (resume is None or resume is False) and any(folder.glob("row-*.json")):
        raise InputError(
            f"{str(folder)!r} holds shots and is left as it is; pass resume=True to go on with "
            "them, or save to another folder"
        )
    return [folder / f"row-{number:04}.json" for number in range(count)]


def _failure(error: BaseException, where: str, file: Path | None) -> Any:
    """Return the exception to raise for a row, which says how to go on with the whole study."""
    from ..execution.failure import RunError

    kept = "Every shot is in the exception's .runs; pass the exception as resume= to go on"
    if file is not None:
        kept = f"Every shot is in {str(file.parent)!r}; go on with resume=True"
    if not isinstance(error, Exception):
        error.__notes__ = [f"{kept}. At a prompt, the exception is sys.last_value."]
        return error
    cause = error.__cause__ if isinstance(error, RunError) and error.__cause__ else error
    reason = " ".join(str(cause).split()).rstrip(".") or type(cause).__name__
    failure = RunError(f"{where} failed: {reason}. {kept}")
    vars(failure).update(vars(error) if isinstance(error, RunError) else {})
    return failure
