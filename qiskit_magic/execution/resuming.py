"""What the arguments ``save``, ``resume``, ``jobs`` and ``give_up`` mean together."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..measurements.checks import shown
from ..measurements.data import Measurements
from ..measurements.readers.files import load_measurements
from ..measurements.runs.exported import job_id_of
from ..measurements.runs.journal import check_resumable
from .storage import checked_path, stamp


@dataclass(frozen=True)
class Earlier:
    """Where a run starts from, and where it is saved.

    Attributes:
        data: The earlier part of the run, if there is one.
        path: The file to save to, if any.
        stamp: That file's stamp, if it holds the earlier part and may be replaced.
        jobs: The unfinished jobs that the user still holds, by id.
        give_up: The ids of the jobs not to wait for, or whether to give up all unreadable ones.
    """

    data: Measurements | None
    path: Path | None
    stamp: tuple[int, ...] | None
    jobs: dict[str, Any]
    give_up: frozenset[str] | bool


def read_earlier(save: Any, resume: Any, jobs: Any, give_up: Any) -> Earlier:
    """Check the four arguments, and load the earlier run."""
    path = None if save is None else checked_path(save, "save")
    held = list(jobs) if isinstance(jobs, Iterable) else [jobs]
    data, source = None, None
    if isinstance(resume, BaseException) and hasattr(resume, "measurements"):
        held += getattr(resume, "jobs", ())
        data = resume.measurements
    elif isinstance(resume, Measurements):
        data = resume
    elif resume is True:
        if path is None:
            raise InputError("resume=True needs save=, the file that holds the earlier run")
        source = path if path.is_file() and path.stat().st_size else None
    elif resume is not None and resume is not False:
        source = checked_path(resume, "resume")
        if not source.is_file():
            raise InputError(f"cannot resume: there is no file {str(source)!r}")
        path = path or source
    before = stamp(path) if path else None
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
        raise InputError("give_up= needs resume=, the run whose jobs are given up")
    named = {} if isinstance(give_up, bool) else {job_id: job_id for job_id in give_up}
    for job_id, job in (by_id | named).items():
        if data is None or job_id not in data.job_ids:
            raise InputError(f"job {shown(job_id or job)} is not one of the run that is resumed")
    return Earlier(data, path, before if ours else None, by_id, give_up)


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
