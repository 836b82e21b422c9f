"""Taking the shots of a circuit: check everything, then send jobs and keep what returns."""

from __future__ import annotations

import contextlib
import numbers
import uuid
import warnings
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.primitives import PrimitiveJob

from ..errors import InputError, MagicWarning
from ..measurements.checks import shown
from ..measurements.data import BALANCED, Measurements
from ..progress import Progress, progress_bar
from . import bases, journal, outcomes
from .failure import keeping_shots
from .jobs import BATCHES, Request, Sender
from .preparation import prepare, read_source
from .resuming import job_id_of, read_earlier
from .runner_copy import derive_seed
from .runners import FALLBACK_SHOTS, describe
from .storage import RunFile

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit

    from ..atomic import StrPath

# Jobs wait in a provider's queue side by side, but plans allow only a few at a time.
_QUEUED_JOBS = 3


def collect_measurements(
    circuit: QuantumCircuit,
    runner: Any,
    *,
    shots: int | None = None,
    qubits: Sequence[int] | None = None,
    backend: Any = None,
    paulis: Any = None,
    plan: Any = None,
    mitigate: bool = False,
    save: StrPath | None = None,
    resume: Any = None,
    jobs: Iterable[Any] = (),
    bases_per_job: int | None = None,
    progress: Progress = None,
) -> Measurements:
    """Take the shots of :func:`estimate_magic`, without analysing them.

    Args:
        circuit: Prepares the state. Its final measurements are ignored.
        runner: A V2 Sampler, a V2 Estimator or a ``BackendV2``. It is never changed.
        shots: The shots of each basis; for an Estimator, a precision of ``1/sqrt(shots)``.
            The default is the plan's, or else the runner's own. On a noisy runner without
            ``mitigate``, half of them are read inverted, and an odd number is rounded up.
        qubits: The qubits to measure, in order; of a transpiled circuit, the original ones.
        backend: The device to transpile for, where the runner does not tell.
        paulis: Measure only the bases that these Paulis need.
        plan: Measure only the bases of this result of :func:`plan_measurements`.
        mitigate: Also take readout calibration shots, on the same physical qubits.
        save: A new file, rewritten whenever a job is sent or returns.
        resume: An earlier run to complete: ``True`` for the one in ``save`` (if there is one
            yet), a path, a ``Measurements``, or the exception that stopped it.
        jobs: The earlier run's unfinished jobs, where the runner cannot fetch them by id.
        bases_per_job: The most bases in one job, and so the most that a failed job can cost.
        progress: ``True`` or ``False`` to show or hide the progress bar.

    Returns:
        The counts, or an Estimator's tables of values, with the job ids.

    Raises:
        InputError: An argument is wrong, or the runner cannot do this. No job was sent.
        LimitError: There are too many qubits or shots. No job was sent.
        RunError: A job failed. The error holds every finished shot and every job id.
    """
    run = Run(
        circuit,
        runner,
        shots=shots,
        qubits=qubits,
        backend=backend,
        paulis=paulis,
        plan=plan,
        mitigate=mitigate,
        save=save,
        resume=resume,
        jobs=jobs,
        bases_per_job=bases_per_job,
    )
    return run.collect(progress)


class Run:
    """One experiment. Making it checks every argument; only ``collect`` sends or writes anything.

    Attributes:
        runner: The runner.
        num_qubits: The number of measured qubits.
        wanted: The bases and their shots.
    """

    def __init__(
        self,
        circuit: Any,
        runner: Any,
        *,
        shots: Any,
        qubits: Any,
        backend: Any,
        paulis: Any,
        plan: Any,
        mitigate: Any,
        calibrate: bool = True,
        save: Any,
        resume: Any,
        jobs: Any,
        bases_per_job: Any,
    ) -> None:
        self.runner = describe(runner)
        source = read_source(circuit, qubits)
        self.num_qubits = len(source.qubits)
        self.wanted = bases.choose(self.num_qubits, shots, self.runner.default_shots, paulis, plan)
        self._check_options(mitigate, bases_per_job)
        self._earlier = read_earlier(save, resume, jobs)
        data, layout = self._earlier.data, None
        self._fingerprint = source.fingerprint
        if data is not None:
            journal.check_resumable(data, self._fingerprint)
            layout = data.metadata["run"].get("layout")
        preparation = prepare(source, self.runner, backend, layout)
        balanced = self._is_balanced(mitigate or not calibrate)
        per_job = bases_per_job and int(bases_per_job) * (2 if balanced else 1)
        self._sender = Sender(self.runner, preparation, per_job)

        shots = self.wanted.shots
        self._shots: dict[str, int] = {}
        facts: dict[str, Any] = preparation.facts(self.runner.name)
        self._batches, self._batch_shots = 1, shots
        if self.runner.kind == "estimator":
            if self._batch_shots and not self.runner.is_gaussian:
                self._batches, self._batch_shots = BATCHES, -(-self._batch_shots // BATCHES)
            kinds = "batches of values" if self._batches > 1 else "values"
            facts |= {"data": kinds, "batch_shots": self._batch_shots or 0}
        else:
            shots, groups = shots or FALLBACK_SHOTS, self.wanted.groups
            self._shots = (
                bases.balanced_shots(groups, shots) if balanced else dict.fromkeys(groups, shots)
            )
            if mitigate and calibrate:
                self._shots |= bases.calibration_shots(self.num_qubits, shots)
        if data is not None:
            journal.check_same_setup(data, facts)
        self._journal = journal.Journal(
            data or journal.start(self.num_qubits, self._fingerprint, facts, balanced)
        )
        self._requests()  # Only for its refusals.
        self._live: dict[str, Any] = {}
        self._file: RunFile | None = None

    def _is_balanced(self, corrected: bool) -> bool:
        """Whether to read half of the shots inverted. A calibration makes that needless."""
        runner, data = self.runner, self._earlier.data
        if runner.kind == "estimator":
            return False
        if data is not None:
            return bool(data.metadata.get(BALANCED))
        # Twirled counts are balanced in any case, and a calibration must be told so.
        return runner.twirls_readout or not (corrected or runner.is_ideal)

    def _check_options(self, mitigate: Any, bases_per_job: Any) -> None:
        runner = self.runner
        if not isinstance(mitigate, bool | np.bool_ | None):
            raise InputError(
                f"mitigate must be True or False, not {shown(mitigate)}; "
                "a calibration goes in calibration="
            )
        if mitigate and runner.kind == "estimator":
            raise InputError(
                f"readout mitigation needs counts, and {runner.name} gives none; use a Sampler "
                "or the backend itself (the runtime Estimator has its own resilience_level)"
            )
        if bases_per_job is not None and not (
            isinstance(bases_per_job, numbers.Integral) and int(bases_per_job) > 0
        ):
            raise InputError(
                f"bases_per_job must be a positive integer, not {shown(bases_per_job)}"
            )
        if runner.extrapolates:
            warnings.warn(
                f"{runner.name} is set to ZNE or PEC. The result then describes an extrapolated "
                "state that was never prepared, and its interval leaves out that method's bias",
                MagicWarning,
                stacklevel=4,
            )

    def collect(self, progress: Progress) -> Measurements:
        """Take whatever shots are missing, and return them all."""
        with progress_bar(progress, "jobs", total=len(self._requests())) as bar:
            if (path := self._earlier.path) is not None:
                self._file = RunFile(path, self._journal.data, self._earlier.stamp)
            with keeping_shots("taking shots", self.state):
                self._recover()
                self._send_all(self._requests(), bar)
        return self._journal.data

    def state(self) -> tuple[Measurements, list[Any], Path | None]:
        """Return the data so far, the jobs still due, and the file if it holds those data."""
        data, file = self._journal.data, self._file
        with contextlib.suppress(Exception):  # Nothing may hide the error that is being raised.
            if file and not data.job_ids and not data.counts:
                file.release()
                file = None
            elif file:
                file.write(data)
        jobs = [self._live[key] for key in data.metadata["run"]["pending"] if key in self._live]
        return data, jobs, file.path if file and file.is_current else None

    def _requests(self) -> list[Request]:
        if self.runner.kind != "estimator":
            held = self._journal.shots
            lacking = {setting: n - held.get(setting, 0) for setting, n in self._shots.items()}
            return self._sender.count_requests({key: n for key, n in lacking.items() if n > 0})
        tables, missing = self._journal.tables, {}
        for batch in range(self._batches):
            known: Mapping[str, Any] = tables[batch].values if batch in tables else {}
            groups = ([x for x in group if x not in known] for group in self.wanted.groups.values())
            missing[batch] = [group for group in groups if group]
        return self._sender.value_requests(missing, self._batch_shots)

    def _recover(self) -> None:
        """Fetch the results of the jobs that an earlier run sent and did not see return."""
        fetch = self.runner.fetch_job
        self._live.update(self._earlier.jobs)
        for job_id, (request, local) in self._journal.pending.items():
            if job_id not in self._live and fetch and not local:
                self._live[job_id] = fetch(job_id)
            if job_id in self._live:
                try:
                    self._receive(job_id, request)
                except Exception:
                    if job_id in self._journal.pending:
                        raise
                continue
            if not local:
                warnings.warn(
                    f"job {shown(job_id)} was sent earlier, but {self.runner.name} cannot fetch "
                    "it, so its shots are taken again; to use them, pass the job in jobs=",
                    MagicWarning,
                    stacklevel=4,
                )
            self._journal.lost(job_id)

    def _send_all(self, requests: list[Request], bar: Any) -> None:
        waiting, window = deque(requests), _QUEUED_JOBS if self.runner.fetch_job else 1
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
                    bar.advance(1)
            except Exception as error:
                failure = failure or error
        if failure is not None:
            raise failure

    def _send(self, request: Request) -> str:
        seed, data = self.runner.seed, self._journal.data
        if seed is not None:
            held = sorted(self._journal.shots.items())
            seed = derive_seed(seed, self._fingerprint, len(data.job_ids), held, request)
        job = self._sender.send(request, seed)
        job_id = job_id_of(job) or f"unnamed-{uuid.uuid4()}"
        self._live[job_id] = job
        self._journal.sent(
            job_id, request, self.runner.is_simulated or isinstance(job, PrimitiveJob)
        )
        self._save()
        return job_id

    def _receive(self, job_id: str, request: Request) -> None:
        job = self._live[job_id]
        try:
            result = job.result()
        except Exception:
            if _has_failed(job):  # Otherwise only the connection failed, and the job is still due.
                self._journal.lost(job_id)
                self._save()
            raise
        try:
            self._record(job_id, request, result)
        except Exception:
            self._journal.lost(job_id)
            raise
        finally:
            self._save()
        del self._live[job_id]

    def _record(self, job_id: str, request: Request, result: Any) -> None:
        rotations, settings = self._sender.rotations, request.settings
        failed: list[str] = []
        if rotations is None:
            tables = {
                batch: outcomes.estimator_table(
                    result[index], settings, request.shots, self.runner.is_gaussian
                )
                for index, batch in enumerate(request.batches)
            }
            copied = self._journal.add_tables(job_id, tables, request.shots)
        else:
            if hasattr(result, "get_counts"):
                rows, failed = outcomes.backend_rows(result, settings, rotations.offset)
            else:
                rows = outcomes.sampler_rows(result, rotations.register, settings)
            outcomes.check_not_blank(rows)
            copied = self._journal.add_rows(job_id, rows)
        if failed:
            raise RuntimeError(f"{len(failed)} circuit(s) of job {shown(job_id)}: {failed[0]}")
        if copied:
            exact = ", or give it default_precision = 0 if it is exact" if rotations is None else ""
            raise RuntimeError(
                f"{journal.COPIES}; remove the fixed seed of {self.runner.name}{exact}"
            )

    def _save(self) -> None:
        if self._file is not None:
            self._file.write(self._journal.data)


def _has_failed(job: Any) -> bool:
    """Whether a job whose result raised is over. In doubt it is not, and is asked again later."""
    if isinstance(job, PrimitiveJob) or not hasattr(job, "status"):
        return True
    try:
        status = job.status()
    except Exception:
        return False
    return str(getattr(status, "name", status)).upper() in ("ERROR", "CANCELLED", "FAILED")
