"""Packing shots into jobs, sending them, and keeping what returns, so that no failure loses one."""

import uuid
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from qiskit.primitives import PrimitiveJob

from ..errors import YOURS, LimitError, Remedy, warn_user
from ..measurements.checks import shown
from ..measurements.readers.job_results import decode, job_id_of
from ..measurements.runs import journal, rows
from ..measurements.runs.journal import Journal, Request
from ..measurements.runs.rows import is_calibration
from ..pauli.indexing import MAX_QUBITS
from .bases import Schedule
from .failure import RunError
from .preparation import Preparation
from .resuming import RunFile
from .rotations import Frames, Rotations
from .runner_copy import PrivateRunner, derive_seed
from .runners import RunnerInfo

BATCHES = 16
MAX_EXECUTIONS = 10_000_000  # IBM's limit on circuits times shots in a job.

# A simulator's jobs cost nothing, so they are kept short enough to be watched and interrupted.
_SIMULATED_EXECUTIONS = 2_000_000
_WIDE_SIMULATED_EXECUTIONS = 5_000
_MAX_CIRCUITS = 500
_MAX_JOBS = 10_000
# Aer seeds the circuits of a job this far apart, and a circuit's shots one apart if it simulates
# them singly. With more shots, one basis replays the random numbers of the next, seeded or not.
AER_SEED_STRIDE = 2113
# An Estimator groups the Paulis in its own way, and may add calibration and stretched circuits.
_ESTIMATOR_OVERHEAD = 4
_MAX_TWIRLING_SURPLUS = 64
# A twirled shot has a frame, and so a set of gate angles, of its own.
_MAX_FRAMES = 100_000
# Jobs wait in a provider's queue side by side, but plans allow only a few at a time.
_QUEUED_JOBS = 3


def still_missing(wanted: Schedule, held: Mapping[str, int]) -> Schedule:
    """Return what is left of a schedule, given the shots that are held of each setting."""
    spare, missing = dict(held), []
    for setting, shots in wanted:
        used = min(shots, spare.get(setting, 0))
        spare[setting] = spare.get(setting, 0) - used
        missing += [(setting, shots - used)] if used < shots else []
    return missing


def pack_counts(
    missing: Schedule, max_shots: int, max_circuits: int, max_executions: int
) -> list[Request]:
    """Split the missing shots of each setting into jobs, the calibration first."""
    cap = min(max_shots, max_executions)
    if sum(-(-shots // cap) for _, shots in missing) > _MAX_JOBS * max_circuits or (
        sum(shots for _, shots in missing) > _MAX_JOBS * max_executions
    ):
        raise LimitError(f"this would take more than {_MAX_JOBS:,} jobs; take fewer shots")
    alike: dict[tuple[bool, int], list[str]] = {}
    for setting, shots in missing:
        pieces = -(-shots // cap)
        for piece in range(pieces):
            size = (shots + piece) // pieces
            alike.setdefault((not is_calibration(setting), size), []).append(setting)
    return [
        Request(part, shots)
        for (_, shots), settings in sorted(alike.items())
        for part in _chunks(settings, max(1, min(max_circuits, max_executions // shots)))
    ]


class Sender:
    """Makes and submits the jobs of one preparation on one runner.

    Attributes:
        rotations: The circuits, for a runner that returns counts.
        keeps_qubits: Whether the provider runs them on the very qubits that they name.
    """

    def __init__(self, runner: RunnerInfo, preparation: Preparation, per_job: int | None) -> None:
        self._runner, self._preparation = runner, preparation
        method = {"method": preparation.method} if preparation.method else {}
        self._private = PrivateRunner(runner, method)
        self.keeps_qubits = self._private.keeps_qubits
        provider = runner.provider
        # Past max_circuits, Qiskit's backend primitives run several jobs with one seed.
        self._max_circuits = min(filter(None, (per_job or _MAX_CIRCUITS, provider.max_circuits)))
        if runner.kind == "backend" and provider.needs_own_job(preparation.circuit):
            self._max_circuits = 1
        self._per_job = per_job
        usual = _SIMULATED_EXECUTIONS if runner.is_simulated else MAX_EXECUTIONS
        if preparation.shot_by_shot and len(preparation.qubits) > MAX_QUBITS:
            usual = _WIDE_SIMULATED_EXECUTIONS
        self._max_executions = min(usual, provider.max_executions or usual)
        self.rotations = self._frames = None
        if runner.kind == "estimator":
            self._frames = Frames(preparation, balanced=not (runner.is_gaussian or runner.is_ideal))
        else:
            self.rotations = Rotations(preparation)

    def count_requests(self, missing: Schedule) -> list[Request]:
        """Return the jobs that take the missing shots."""
        runner, circuits = self._runner, self._max_circuits
        assert self.rotations is not None
        shots = runner.max_shots or MAX_EXECUTIONS
        if self._preparation.shot_by_shot:
            shots = min(shots, AER_SEED_STRIDE)
        if runner.family == "runtime" and runner.seed is not None:
            # It starts every pub of a job from the same seed.
            circuits = circuits if self.rotations.is_parametric else 1
        executions = min(self._max_executions, _MAX_FRAMES if runner.is_twirled else MAX_EXECUTIONS)
        return pack_counts(missing, shots, circuits, executions)

    def value_requests(
        self, missing: Mapping[int, list[list[str]]], shots: int | None
    ) -> list[Request]:
        """Return the jobs for the Paulis that each batch lacks, given basis by basis."""
        runner = self._runner
        if shots is None or runner.is_gaussian:
            size = self._per_job or 3**8
            return [
                Request([label for group in part for label in group], shots, (batch,))
                for batch, groups in missing.items()
                for part in _chunks(groups, size)
            ]
        room = self._max_executions // (_ESTIMATOR_OVERHEAD * (shots + _MAX_TWIRLING_SURPLUS))
        most = min(runner.max_shots or MAX_EXECUTIONS, MAX_EXECUTIONS // _ESTIMATOR_OVERHEAD)
        if shots > most:
            raise LimitError(
                f"{runner.name} takes at most {BATCHES * most:,} shots a basis here",
                Remedy("use a Sampler, or take {}", shots=BATCHES * most),
            )
        size = max(1, min(self._max_circuits, room))
        # The runtime gives a job's pubs one seed, and one readout calibration whose noise the
        # spread between batches would then miss.
        overlap = self._preparation.shot_by_shot and shots > AER_SEED_STRIDE
        shared = runner.family != "runtime" and not overlap
        alike: dict[tuple[int, tuple[str, ...]], list[int]] = {}
        for batch, groups in missing.items():
            for part in _chunks(groups, size):
                labels = tuple(label for group in part for label in group)
                alike.setdefault((len(part), labels), []).append(batch)
        return [
            Request(labels, shots, some)
            for (bases, labels), batches in alike.items()
            for some in _chunks(batches, size // bases if shared else 1)
        ]

    def send(self, request: Request, seed: int | None) -> Any:
        """Submit a job, and return it without waiting."""
        if self._frames is not None:
            # Estimators round 1/precision^2 up, so rounding error must not push it past `shots`.
            precision = 0.0 if request.shots is None else request.shots**-0.5 * (1 + 1e-12)
            pubs = [self._frames.pub(request.settings, batch) for batch in request.batches]
            return self._private.run(pubs, seed, precision=precision)
        assert self.rotations is not None
        assert request.shots is not None
        if self._runner.kind == "sampler":
            pubs = [pub[:2] for pub in self.rotations.pubs(request.settings, request.shots)]
            return self._private.run(pubs, seed, shots=request.shots)
        # Single shots show copies; only a simulator can make any, and a device may charge more.
        memory = {"memory": True} if self._runner.is_simulated else {}
        circuits = self.rotations.circuits(request.settings)
        return self._private.run(circuits, seed, shots=request.shots, **memory)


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
                "it, so its shots are taken again",
                Remedy("to use them, pass the job in {}", jobs=YOURS),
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
        self.save()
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
            self.save()
        del self.live[job_id]

    def _record(self, job_id: str, request: Request, result: Any) -> None:
        rotations, settings, runner = self._sender.rotations, request.settings, self._runner
        failed: list[str] = []
        if rotations is None:
            tables = {
                batch: rows.estimator_table(
                    result[index], settings, request.shots, runner.is_gaussian
                )
                for index, batch in enumerate(request.batches)
            }
            copied = self._journal.add_tables(job_id, tables, request.shots)
        else:
            circuits, _ = decode(result)
            read = rows.read_rows(circuits, rotations.bits, settings)
            failed = [circuit.failure for circuit in circuits if circuit.failure]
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
            self.save()

    def save(self) -> None:
        """Write the run to its file, if it has one."""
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


def _chunks(items: list[Any], size: int) -> Iterator[list[Any]]:
    return (items[start : start + size] for start in range(0, len(items), size))
