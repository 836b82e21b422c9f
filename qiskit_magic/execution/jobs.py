"""Sending jobs and keeping what returns, so that no failure loses a shot or pays for it twice."""

import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Any

from qiskit.primitives import PrimitiveJob

from ..circuits.placement import instructions
from ..errors import YOURS, Remedy, warn_user
from ..measurements.checks import shown
from ..measurements.readers.job_results import job_id_of
from ..measurements.runs.journal import COPIES, Journal, Request
from ..pauli.indexing import MAX_QUBITS
from .bases import Design
from .budget import Allocation, Tariff
from .failure import RunError, interrupt_deferred
from .preparation import Preparation
from .resuming import RunFile
from .runner_copy import PrivateRunner, derive_seed
from .runners import RunnerInfo

MAX_EXECUTIONS = 10_000_000  # IBM's limit on circuits times shots in a job.
MAX_CIRCUITS = 500
# A simulator's jobs cost nothing, so they are kept short enough to be watched and interrupted.
_SIMULATED_EXECUTIONS = 2_000_000
_WIDE_SIMULATED_EXECUTIONS = 5_000
# Aer seeds the circuits of a job this far apart, and a circuit's shots one apart if it simulates
# them singly. With more shots, one basis replays the random numbers of the next, seeded or not.
AER_SEED_STRIDE = 2113


class Sender(ABC):
    """Makes and submits the jobs of one preparation on one runner.

    Attributes:
        tariff: The numbers of shots that the runner can take.
        keeps_qubits: Whether the provider runs circuits on the very qubits that they name.
    """

    tariff: Tariff

    def __init__(
        self,
        runner: RunnerInfo,
        preparation: Preparation,
        per_job: int | None,
        copied: bool = False,
    ) -> None:
        self._runner, self._preparation, self._per_job = runner, preparation, per_job
        options: dict[str, Any] = {"method": preparation.method} if preparation.method else {}
        takes_options = runner.kind == "backend" or (runner.is_aer and runner.family != "other")
        has_store = any(step.name == "store" for step, _ in instructions(preparation.circuit))
        if runner.runs_on_aer and takes_options and has_store:
            options["fusion_enable"] = False  # Aer's fusion of gates drops a store among them.
        self._private = PrivateRunner(runner, options, copied)
        self.keeps_qubits = self._private.keeps_qubits
        provider = runner.provider
        # Past max_circuits, Qiskit's backend primitives run several jobs with one seed.
        self._max_circuits = min(filter(None, (per_job or MAX_CIRCUITS, provider.max_circuits)))
        usual = _SIMULATED_EXECUTIONS if runner.is_simulated else MAX_EXECUTIONS
        if preparation.shot_by_shot and len(preparation.qubits) > MAX_QUBITS:
            usual = _WIDE_SIMULATED_EXECUTIONS
        self._max_executions = min(usual, provider.max_executions or usual)

    @abstractmethod
    def requests(
        self, design: Design, allocation: Allocation, cap: float, record: Journal
    ) -> list[Request]:
        """Return the jobs that the run lacks. With them it spends at most ``cap`` shots in all."""

    @abstractmethod
    def cost(self, request: Request) -> int:
        """Return the shots that a job spends."""

    @abstractmethod
    def send(self, request: Request, seed: int | None) -> Any:
        """Submit a job, and return it without waiting."""

    @abstractmethod
    def keep(self, record: Journal, job_id: str, request: Request, result: Any) -> None:
        """Record what a job returned."""

    def _copies(self, way_out: str = "") -> RuntimeError:
        return RuntimeError(f"{COPIES}; remove the fixed seed of {self._runner.name}{way_out}")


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
        for and the trouble may pass, unless its id is in ``give_up``, or that is True.
        """
        unread: dict[str, Exception] = {}
        for job_id, (request, local) in self._journal.pending.items():
            try:
                if isinstance(give_up, bool) or job_id not in give_up:
                    self._recover(job_id, request, local)
            except Exception as error:
                failed = self._runner.provider.is_failure(error)
                if job_id in self._journal.pending and not failed and give_up is not True:
                    unread[job_id] = error
                    continue
                warn_user(f"job {shown(job_id)} is left out, and its shots taken again: {error!r}")
            self._lose(job_id)
        if unread:
            first = next(iter(unread.values()))
            # Braket joins the ids of hundreds of tasks into one.
            named = list(unread) if sum(map(len, unread)) < 300 else True
            cause = (
                f"{len(unread)} earlier job(s) cannot be read ({first!r}); the others were. Try "
                "again later"
            )
            raise RunError(cause, Remedy("take their shots anew with {}", give_up=named)) from first

    def send_all(self, requests: list[Request], advance: Callable[[int], object]) -> None:
        """Send jobs and wait for them, and call ``advance(1)`` as each returns."""
        waiting, window = deque(requests), self._runner.queued_jobs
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
                "it, so its shots are taken again",
                Remedy("to use them, pass the job in {}", jobs=YOURS),
            )

    def _send(self, request: Request) -> str:
        seed, data = self._runner.seed, self._journal.data
        if seed is not None:
            held = sorted(self._journal.shots.items())
            seed = derive_seed(seed, data.metadata["circuit"], len(data.job_ids), held, request)
        # A provider may have made the job, and not yet have told its id.
        with interrupt_deferred(self._runner.fetch_job is not None):
            job = self._sender.send(request, seed)
            job_id = job_id_of(job) or f"unnamed-{uuid.uuid4()}"
            self.live[job_id] = job
            local = self._runner.is_simulated or isinstance(job, PrimitiveJob)
            self._journal.sent(job_id, request, local, self._sender.cost(request))
            self.save()
        return job_id

    def _receive(self, job_id: str, request: Request) -> None:
        job, runner = self.live[job_id], self._runner
        try:
            if runner.kind == "backend":
                result = runner.provider.result(job, len(request.settings))
            else:
                result = job.result()
            if result is None:
                raise RuntimeError(f"the reply for job {shown(job_id)} was empty")
            self._sender.keep(self._journal, job_id, request, result)
        except Exception:
            # Unless the job itself failed, its shots are paid for and it can be asked again.
            if job_id in self._journal.pending and (runner.is_simulated or _has_failed(job)):
                self._journal.lost(job_id)
            raise
        finally:
            self.save()
        del self.live[job_id]

    def _lose(self, job_id: str) -> None:
        if job_id in self._journal.pending:
            self._journal.lost(job_id)
            self.save()

    def save(self) -> None:
        """Write the run to its file, if it has one."""
        if self.file is not None:
            self.file.write(self._journal.data)


def _has_failed(job: Any) -> bool:
    """Whether a job whose result raised is over. In doubt it is not, and is asked again later."""
    if isinstance(job, PrimitiveJob):
        return True
    try:
        status = job.status()
    except Exception:
        return False
    return str(getattr(status, "name", status)).upper() in ("ERROR", "CANCELLED", "FAILED")


def chunks(items: list[Any], size: int) -> Iterator[list[Any]]:
    """Cut a list into pieces of at most ``size`` items."""
    return (items[start : start + size] for start in range(0, len(items), size))
