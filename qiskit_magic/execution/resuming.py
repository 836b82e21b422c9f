"""What the arguments ``save``, ``resume`` and ``jobs`` mean together."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..measurements.checks import shown
from ..measurements.data import Measurements
from ..measurements.readers.files import load_measurements
from .storage import checked_path, stamp


@dataclass(frozen=True)
class Earlier:
    """Where a run starts from, and where it is saved.

    Attributes:
        data: The earlier part of the run, if there is one.
        path: The file to save to, if any.
        stamp: That file's stamp, if it holds the earlier part and may be replaced.
        jobs: The unfinished jobs that the user still holds, by id.
    """

    data: Measurements | None
    path: Path | None
    stamp: tuple[int, ...] | None
    jobs: dict[str, Any]


def job_id_of(job: Any) -> str | None:
    """Return a job's id, if it has one."""
    job_id = getattr(job, "job_id", None)
    job_id = job_id() if callable(job_id) else job_id
    return str(job_id) if job_id else None


def read_earlier(save: Any, resume: Any, jobs: Any) -> Earlier:
    """Check the three arguments, and load the earlier run."""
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
    ours = path is not None and (path == source or _holds_part_of(path, data))
    by_id = {job_id_of(job) or "": job for job in held}
    for job_id, job in by_id.items():
        if data is None or job_id not in data.job_ids:
            raise InputError(f"job {shown(job_id or job)} is not one of the run that is resumed")
    return Earlier(data, path, before if ours else None, by_id)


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
