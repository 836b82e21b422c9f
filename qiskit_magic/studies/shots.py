"""Measuring the states of a study, row by row, so that no failure loses a shot."""

import os
import reprlib
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..errors import YOURS, InputError, Remedy, warn_user
from ..estimation.choice import AnalysisChoice
from ..estimation.results import MagicEstimate
from ..execution.choice import ShotChoice
from ..foreign import QuantumCircuit
from ..plain import is_integer
from ..progress import progress_bar
from ..states.choice import StateChoice
from .display import Row
from .method import Method
from .table import Kind, Study, by_quantity, distinct_notes, measured_row

_AMOUNTS = ("shots", "total_shots", "precision")


def require_circuit(state: Any) -> None:
    """Refuse to take shots of anything but a circuit."""
    if not isinstance(state, QuantumCircuit):
        raise InputError(
            f"taking shots needs a QuantumCircuit, not a {type(state).__name__}",
            Remedy("get exact values with {}", runner=None),
        )


def measured_study(
    kind: Kind,
    label: str,
    heads: Sequence[Row],
    states: Iterable[tuple[QuantumCircuit, StateChoice]],
    method: Method,
) -> Study:
    """Measure each row's state, with random numbers of its own, and make the table.

    Raises:
        RunError: A row failed. The error's ``study`` holds the finished rows, if there are any, and
            its ``runs`` the shots of every row.
    """
    from ..circuits.learnt import is_learnt
    from ..estimation.experiment import estimate
    from ..execution.runner_copy import derive_seed, variant

    calls = []
    for number, (circuit, choice) in enumerate(states):
        require_circuit(circuit)
        if is_learnt(choice.noise_model):
            reading = choice.read(circuit)
            circuit, choice = reading.source, choice.replace(noise_model=None)
        runner = variant(method.runner, number, choice.noise_model)
        calls.append((circuit, runner, choice.replace(noise_model=None, backend=None)))
    shots, analysis = method.shots, method.analysis.replace(progress=False)
    runs, jobs = _earlier(shots.resume, shots.save, len(calls))
    files = _files(shots.save, len(calls), shots.resume)
    saved = [number for number, file in enumerate(files) if file and file.exists()]
    # Only the last row that was begun can have unfinished jobs.
    last = len(runs) - 1 if runs else max(saved, default=-1)
    if last < 0 and shots.give_up:
        raise InputError(
            "give_up applies to the jobs of an earlier study", Remedy("add {}", resume=YOURS)
        )

    def of_row(number: int, shared: ShotChoice) -> ShotChoice:
        earlier = runs[number] if number < len(runs) else number <= last
        unfinished = {"jobs": jobs} if number == last else {"give_up": False}
        return shared.replace(save=files[number], resume=earlier, **unfinished)

    if shots.total_shots is not None:
        total = shots.total_shots
        shots = shots.replace(total_shots=max(1, total // len(calls)))
        _check_budget(total, [(*call, of_row(i, shots)) for i, call in enumerate(calls)], analysis)
    elif last >= 0 and not shots.given().keys() & {"plan", *_AMOUNTS}:
        shots = shots.replace(**_amounts_of(of_row(0, shots)))
    selected = any(choice.is_selected for *_, choice in calls)
    estimates: list[MagicEstimate] = []

    def table() -> Study:
        cells = (measured_row(each, method.quantities, selected) for each in estimates)
        return Study(
            kind,
            label,
            tuple(head | row for head, row in zip(heads, cells, strict=False)),
            tuple(map(by_quantity, estimates)),
            len(estimates) == len(calls),
            distinct_notes(estimates),
            tuple(estimates),
            tuple(runs),
            _num_varied=len(heads[0]),
            _jobs=tuple(jobs),
        )

    try:
        with progress_bar(method.solve.progress, "states", len(calls)) as bar:
            for number, call in enumerate(calls):
                own, seed = of_row(number, shots), derive_seed(analysis.seed, number)
                estimates.append(estimate(*call, own, analysis.replace(seed=seed)))
                runs[number : number + 1] = [estimates[-1].measurements]
                jobs = [] if number == last else jobs
                bar.advance()
    except BaseException as error:
        data = getattr(error, "measurements", None)
        if data is not None:
            runs[len(estimates) : len(estimates) + 1] = [data]
            jobs = list(getattr(error, "jobs", ())) or jobs
        elif not estimates:
            raise
        if isinstance(error, KeyboardInterrupt) and estimates:
            warn_user(
                f"the study was interrupted, and has {len(estimates)} of its {len(calls)} rows",
                Remedy("it holds every shot, so pass it as {} to go on", resume=YOURS),
            )
            return table()
        failure = _failure(error, f"row {len(estimates)} of {len(calls)}", files[0])
        failure.study = table() if estimates else None
        failure.runs, failure.jobs = tuple(runs), tuple(jobs)
        if failure is error:
            raise
        raise failure from error.__cause__ or error
    return table()


def _check_budget(total: int, rows: list[tuple[Any, ...]], analysis: AnalysisChoice) -> None:
    """Refuse a budget whose even share is too small for any row, before the first is measured."""
    from ..estimation.experiment import checked_run
    from ..execution.resuming import read_earlier

    needed = 1
    for circuit, runner, choice, shots in rows:
        needed = max(needed, read_earlier(shots).ledger.get("spent", 0))
        try:
            with warnings.catch_warnings(action="ignore"):  # The row's own run gives them.
                checked_run(circuit, runner, choice, shots, analysis)
        except InputError as error:
            amounts: list[Any] = [remedy.options.get("total_shots") for remedy in error.remedies]
            if not any(map(is_integer, amounts)):
                raise
            needed = max(needed, *filter(is_integer, amounts))
    if needed * len(rows) > total:
        raise InputError(
            f"a budget of {total:,} shots is too small: the {len(rows):,} rows share it evenly, "
            f"and one of them costs at least {needed:,}",
            Remedy("give {} or more", total_shots=needed * len(rows)),
        )


def _amounts_of(row: ShotChoice) -> dict[str, Any]:
    """Return how many shots an earlier row was to get, so that the later rows get as many."""
    from ..execution.resuming import read_earlier

    asked = read_earlier(row).ledger.get("asked", {})
    return {name: asked[name] for name in _AMOUNTS if name in asked}


def _earlier(resume: Any, save: Any, count: int) -> tuple[list[Any], list[Any]]:
    """Return the shots of the rows that an earlier study began, and its unfinished jobs."""
    if resume is None or isinstance(resume, bool):
        if resume and save is None:
            raise InputError(
                "resume needs the folder that holds the earlier shots",
                Remedy("name it with {}", save=YOURS),
            )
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
            f"save needs a folder, for one file a row, and cannot make {str(folder)!r}: "
            f"{error.strerror}"
        ) from error
    if (resume is None or resume is False) and any(folder.glob("row-*.json")):
        raise InputError(
            f"{str(folder)!r} holds shots and is left as it is",
            Remedy("pass {} to go on with them", resume=True),
            Remedy("choose another folder with {}", save=YOURS),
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
