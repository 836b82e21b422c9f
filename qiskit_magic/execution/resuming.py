"""Where a run starts from, and the file that it is saved to, which never replaces other data."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import YOURS, InputError, Remedy, warn_user
from ..measurements import load_measurements
from ..measurements.checks import shown
from ..measurements.data import Measurements
from ..measurements.readers.job_results import job_id_of
from ..measurements.runs.journal import check_resumable
from ..states.choice import StateChoice
from .choice import ShotChoice


@dataclass(frozen=True)
class Earlier:
    """Where a run starts from, and where it is saved.

    Attributes:
        data: The earlier part of the run, if there is one.
        path: The file to save to, if any.
        stamp: That file's stamp, if it holds the earlier part and may be replaced.
        jobs: The unfinished jobs that the user still holds, by id.
        give_up: The ids of the jobs not to wait for, or whether to give up all unreadable ones.
        was_stopped: Whether the earlier call ended in an error or an interrupt.
    """

    data: Measurements | None
    path: Path | None
    stamp: tuple[int, ...] | None
    jobs: dict[str, Any]
    give_up: frozenset[str] | bool
    was_stopped: bool

    @property
    def ledger(self) -> dict[str, Any]:
        """The earlier run's record, or nothing."""
        return self.data.metadata["run"] if self.data else {}

    def completed(self, choice: StateChoice, shots: ShotChoice) -> tuple[StateChoice, ShotChoice]:
        """Fill in the options that a stopped run had, where this call leaves them out.

        A run that had finished is extended by this call's options alone.
        """
        if self.data is None or not self.was_stopped:
            return choice, shots
        if choice.postselect is None and self.data.selection:
            choice = choice.replace(postselect=dict(self.data.selection))
        asked = dict(self.ledger.get("asked", {}))
        if asked.pop("plan", False) and shots.plan is None and shots.paulis is None:
            raise InputError(
                "cannot resume: the earlier run followed a plan",
                Remedy("pass the same {}", plan=YOURS),
            )
        if shots.plan is not None:
            asked.pop("paulis", None)
        if shots.shots is not None or shots.has_budget:
            replaced = ("shots",) if shots.has_budget else ("total_shots", "precision")
            asked = {name: value for name, value in asked.items() if name not in replaced}
        return choice, ShotChoice.picked_from(asked | shots.given())


def read_earlier(shots: ShotChoice) -> Earlier:
    """Check ``save``, ``resume``, ``jobs`` and ``give_up`` together, and load the earlier run."""
    save, resume, jobs, give_up = shots.save, shots.resume, shots.jobs, shots.give_up
    path = None if save is None else _checked_path(save, "save")
    held = list(jobs) if isinstance(jobs, Iterable) else [jobs]
    data, source = None, None
    if isinstance(resume, BaseException) and hasattr(resume, "measurements"):
        held += getattr(resume, "jobs", ())
        data = resume.measurements
    elif isinstance(resume, Measurements):
        data = resume
    elif resume is True:
        if path is None:
            raise InputError(
                "no earlier run is named",
                Remedy("resuming needs {}, the file that holds it", save=YOURS),
            )
        source = path if path.is_file() and path.stat().st_size else None
    elif resume is not None and resume is not False:
        source = _checked_path(resume, "resume")
        if not source.is_file():
            raise InputError(f"cannot resume: there is no file {str(source)!r}")
        path = path or source
    before = _stamp(path) if path else None
    if source is not None:
        data = load_measurements(source)
    if data is not None:
        check_resumable(data)
    ours = path is not None and (path == source or _holds_part_of(path, data))
    by_id = {job_id_of(job) or "": job for job in held}
    if not isinstance(give_up, bool):
        listed = (
            give_up if isinstance(give_up, Iterable) and not isinstance(give_up, str) else [give_up]
        )
        give_up = frozenset(job_id_of(job) or str(job) for job in listed)
    if give_up is True and resume in (None, False):
        raise InputError(
            "no earlier run is named", Remedy("giving its jobs up needs {}", resume=YOURS)
        )
    named = {} if isinstance(give_up, bool) else {job_id: job_id for job_id in give_up}
    for job_id, job in (by_id | named).items():
        if data is None or job_id not in data.job_ids:
            raise InputError(f"job {shown(job_id or job)} is not one of the run that is resumed")
    unfinished = data is not None and not data.metadata["run"].get("finished", True)
    was_stopped = unfinished or isinstance(resume, BaseException)
    return Earlier(data, path, before if ours else None, by_id, give_up, was_stopped)


def _holds_part_of(path: Path, data: Measurements | None) -> bool:
    """Whether a file holds the same run as ``data``, and nothing that ``data`` lacks."""
    if data is None or not path.is_file():
        return False
    try:
        saved = load_measurements(path)
    except (InputError, OSError):
        return False

    def due(run: Measurements) -> set[str]:
        return set((run.metadata.get("run") or {}).get("pending", ()))

    finished = set(data.job_ids) - due(data)
    return saved == data or (
        bool(saved.job_ids)
        and set(saved.job_ids) <= set(data.job_ids)
        and set(saved.job_ids) - due(saved) <= finished
    )


def _checked_path(path: Any, name: str) -> Path:
    """Return the path of a ``save`` or ``resume`` argument, fixed against a change of folder."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"{name} must be the path of a file, not {shown(path)}")
    return Path(os.path.realpath(Path(path).expanduser()))


def _stamp(path: Path) -> tuple[int, ...] | None:
    """Return something that changes whenever the file is written or replaced."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


class RunFile:
    """A file that belongs to one run.

    Attributes:
        path: Where the run is saved.
        is_current: Whether the file holds the last data that it was given.
    """

    def __init__(self, path: Path, data: Measurements, resumed: tuple[int, ...] | None) -> None:
        """Take the file and write ``data`` to it, which shows that it can be written.

        ``resumed`` is the file's stamp when ``data`` were read from it. Without one it must be new.
        """
        self.path, self.is_current = path, True
        self._is_new = resumed is None
        try:
            if resumed is None:
                self._claim()
            elif _stamp(path) != resumed:
                raise InputError(f"{str(path)!r} is being written by another run")
            elif not os.access(path, os.W_OK):
                raise PermissionError(13, "Permission denied")
            data.save(path)
        except OSError as error:
            raise InputError(f"cannot save to {str(path)!r}: {error.strerror}") from error
        self._stamp = _stamp(path)

    def _claim(self) -> None:
        try:
            self.path.touch(exist_ok=False)
        except FileExistsError:
            if not self.path.is_file():
                raise InputError(f"save needs a file, and {str(self.path)!r} is none") from None
            if self.path.stat().st_size:
                raise InputError(
                    f"{str(self.path)!r} exists and is left as it is",
                    Remedy("pass {} to go on with the run in it", resume=True),
                    Remedy("name another file in {}", save=YOURS),
                ) from None

    def write(self, data: Measurements) -> None:
        """Save the data. Trouble with the file is a warning: the shots are still in memory."""
        was_current, self.is_current = self.is_current, False
        note = None
        if _stamp(self.path) not in (self._stamp, None):
            taken = self.path
            self.path = taken.with_stem(f"{taken.stem}-{os.urandom(4).hex()}")
            note = f"something else changed {str(taken)!r}; saving to {str(self.path)!r} instead"
        try:
            data.save(self.path)
            self.is_current = True
        except OSError as error:
            if was_current:
                note = f"cannot save to {str(self.path)!r} ({error.strerror}); the run goes on"
        finally:
            self._stamp = _stamp(self.path)
        if note:
            warn_user(note)

    def release(self) -> None:
        """Remove a file that was made for a run that never sent a job."""
        if self._is_new and _stamp(self.path) == self._stamp:
            self.path.unlink(missing_ok=True)
