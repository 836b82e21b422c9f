"""Sending a run's jobs and keeping what returns, so that no failure loses a shot."""

import uuid
from collections import deque
from collections.abc import Callable, Collection
from typing import Any

from qiskit.primitives import PrimitiveJob

from ..errors import warn_user
from ..measurements.checks import shown
from ..measurements.runs import journal, rows
from ..measurements.runs.batches import estimator_table
from ..measurements.runs.exported import job_id_of
from ..measurements.runs.journal import Journal, Request
from .jobs import Sender
from .runner_copy import derive_seed
from .runners import RunnerInfo
from .storage import RunFile

# Jobs wait in a provider's queue side by side, but plans allow only a few at a time.
_QUEUED_JOBS = 3


class Dispatcher:
    """The jobs of one run.

    Attributes:
        live: The job objects whose results are due, by id.
        file: Where the run is saved after every change, if anywhere.
    """

    def __init__(self, runner: RunnerInfo, sender: Sender, record: Journal) -> None:
        self._runner, self._sender, self._journal = runner, sender, record
        self.live: dict[str, Any] = {}
        self.file: RunFile | None = None

    def recover(self, give_up: Collection[str] | bool) -> None:
        """Read the jobs that an earlier run sent and did not see return.

        Every job that can be read is read. One that cannot stays due, since its shots are paid
        for and the trouble may pass, unless it is given up.

        Args:
            give_up: The ids of jobs not to wait for, or True for all that cannot be read.

        Raises:
            RuntimeError: Some jobs could not be read.
        """
        unread: dict[str, Exception] = {}
        for job_id, (request, local) in self._journal.pending.items():
            try:
                if isinstance(give_up, bool) or job_id not in give_up:
                    self._recover(job_id, request, local)
            except Exception as error:
                over = job_id not in self._journal.pending or self._runner.provider.is_failure(
                    error
                )
                if not over and give_up is not True:
                    unread[job_id] = error
                    continue
                warn_user(f"job {shown(job_id)} is left out, and its shots taken again: {error!r}")
            self._lose(job_id)
        if unread:
            first = next(iter(unread.values()))
            # Braket joins the ids of hundreds of tasks into one.
            named = list(unread) if sum(map(len, unread)) < 300 else True
            raise RuntimeError(
                f"{len(unread)} earlier job(s) cannot be read ({first!r}); the others were. Try "
                f"again later, or take their shots anew with give_up={named!r}"
            ) from first

    def send_all(self, requests: list[Request], advance: Callable[[int], object]) -> None:
        """Send jobs and wait for them, and call ``advance(1)`` as each returns."""
        waiting, window = deque(requests), _QUEUED_JOBS if self._runner.fetch_job else 1
        sent: deque[tuple[str, Request]] = deque()
        failure = None
        # After a failure nothing more is sent, but jobs that are paid for are still waited for.
        while sent or (waiting and failure is None):
            try:
                if waiting and failure is None and len(sent) < window:
                    request = waiting.popleft()
                    sent.append((self._send(request), request))
                else:
                    self._receive(*sent.popleft())
                    advance(1)
            except Exception as error:
                failure = failure or error
        if failure is not None:
            raise failure

    def _recover(self, job_id: str, request: Request, local: bool) -> None:
        fetch = self._runner.fetch_job
        if job_id not in self.live and fetch and not local:
            self.live[job_id] = fetch(job_id)
        if job_id in self.live:
            self._receive(job_id, request)
        elif not local:
            warn_user(
                f"job {shown(job_id)} was sent earlier, but {self._runner.name} cannot fetch "
                "it, so its shots are taken again; to use them, pass the job in jobs="
            )

    def _send(self, request: Request) -> str:
        seed, data = self._runner.seed, self._journal.data
        if seed is not None:
            held = sorted(self._journal.shots.items())
            seed = derive_seed(seed, data.metadata["circuit"], len(data.job_ids), held, request)
        job = self._sender.send(request, seed)
        job_id = job_id_of(job) or f"unnamed-{uuid.uuid4()}"
        self.live[job_id] = job
        local = self._runner.is_simulated or isinstance(job, PrimitiveJob)
        self._journal.sent(job_id, request, local)
        self._save()
        return job_id

    def _receive(self, job_id: str, request: Request) -> None:
        job, runner = self.live[job_id], self._runner
        try:
            if runner.kind == "backend":
                result = runner.provider.result(job, len(request.settings))
            else:
                result = job.result()
        except Exception:
            if _has_failed(job):  # Otherwise only the connection failed, and the job is still due.
                self._lose(job_id)
            raise
        try:
            self._record(job_id, request, result)
        except Exception:
            self._journal.lost(job_id)
            raise
        finally:
            self._save()
        del self.live[job_id]

    def _record(self, job_id: str, request: Request, result: Any) -> None:
        rotations, settings, runner = self._sender.rotations, request.settings, self._runner
        failed: list[str] = []
        if rotations is None:
            tables = {
                batch: estimator_table(result[index], settings, request.shots, runner.is_gaussian)
                for index, batch in enumerate(request.batches)
            }
            copied = self._journal.add_tables(job_id, tables, request.shots)
        else:
            if hasattr(result, "get_counts"):
                read, failed = rows.backend_rows(result, rotations.bits, settings)
            else:
                read = rows.sampler_rows(result, rotations.bits, settings)
            rows.check_not_blank(read)
            copied = self._journal.add_rows(job_id, read)
        if failed:
            raise RuntimeError(f"{len(failed)} circuit(s) of job {shown(job_id)}: {failed[0]}")
        if copied:
            exact = ", or give it default_precision = 0 if it is exact" if rotations is None else ""
            raise RuntimeError(f"{journal.COPIES}; remove the fixed seed of {runner.name}{exact}")

    def _lose(self, job_id: str) -> None:
        if job_id in self._journal.pending:
            self._journal.lost(job_id)
            self._save()

    def _save(self) -> None:
        if self.file is not None:
            self.file.write(self._journal.data)


def _has_failed(job: Any) -> bool:
    """Whether a job whose result raised is over. In doubt it is not, and is asked again later."""
    if isinstance(job, PrimitiveJob) or not hasattr(job, "status"):
        return True
    try:
        status = job.status()
    except Exception:
        return False
    return str(getattr(status, "name", status)).upper() in ("ERROR", "CANCELLED", "FAILED")
