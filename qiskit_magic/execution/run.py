"""Taking the shots of a circuit: check everything, then send jobs and keep what returns."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..atomic import StrPath
from ..errors import InputError, warn_user
from ..measurements.checks import shown
from ..measurements.data import BALANCED, Measurements
from ..measurements.runs import journal
from ..plain import is_integer
from ..progress import Progress, progress_bar
from ..selection import Postselect
from ..states.codes import StabilizerCode
from ..states.kinds import Qubits
from . import bases
from .dispatch import Dispatcher
from .failure import keeping_shots
from .jobs import BATCHES, Sender, still_missing
from .kinds import Device, Job, Paulis, Plan, Resume
from .preparation import prepare
from .resuming import read_earlier
from .runner_copy import configured, derive_seed
from .runners import FALLBACK_SHOTS, Runner
from .source import read_source
from .storage import RunFile
from .twirling import twirled_runner


def collect_measurements(
    circuit: QuantumCircuit,
    runner: Runner,
    *,
    shots: int | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    qubits: Qubits = None,
    code: StabilizerCode | None = None,
    paulis: Paulis | None = None,
    plan: Plan | None = None,
    max_bases: int | None = None,
    mitigate: bool = False,
    backend: Device | None = None,
    run_options: Mapping[str, object] | None = None,
    max_shots: int | None = None,
    bases_per_job: int | None = None,
    save: StrPath | None = None,
    resume: Resume = None,
    jobs: Iterable[Job] = (),
    give_up: Iterable[str] | bool = False,
    progress: Progress = None,
) -> Measurements:
    """Take the shots of :func:`estimate_magic`, without analysing them.

    Each shot measures every qubit along X, Y or Z. By default all 3^n such bases are measured.

    Args:
        circuit: Prepares the state. Final measurements of the state's qubits are left out. All
            other classical bits are kept with each shot, so that one can select on them later.
        runner: A V2 Sampler, a V2 Estimator or a ``BackendV2``. It is never changed.
        shots: The shots of each basis, or of each draw from a code's group; for an Estimator, a
            precision of ``1/sqrt(shots)``. The default is the plan's, or else the runner's own.
            On a noisy runner without ``mitigate``, half of them are read inverted, and an odd
            number is rounded up.
        twirl: Replace each of an Aer runner's noise channels by its Pauli twirl.
        postselect: Accept the shots in which classical bits have these values, such as
            ``{"flag": 0}``. The others are kept too, and count towards ``shots``.
        qubits: The qubits to measure, in order; of a transpiled circuit, the original ones.
        code: Measure what the logical state of this code needs, at any width.
        paulis: Measure only the bases that these Paulis need. With a code they are logical.
        plan: Measure only the bases of this result of :func:`plan_measurements`.
        max_bases: The most distinct bases. For a code it is the number of draws from its group,
            by default 200 or more. With no code, Paulis or plan, so many bases are drawn at
            random: a classical shadow, at any width, for :func:`magic_map`.
        mitigate: Also take readout calibration shots, on the same physical qubits.
        backend: The device to transpile for, where the runner does not tell.
        run_options: Keywords for the backend's ``run``, such as a provider's own.
        max_shots: The most shots of one circuit in one job, where the backend does not tell.
        bases_per_job: The most bases in one job, and so the most that a failed job can cost.
        save: A new file, rewritten whenever a job is sent or returns.
        resume: An earlier run to complete: ``True`` for the one in ``save`` (if there is one
            yet), a path, a ``Measurements``, or the exception that stopped it.
        jobs: The earlier run's unfinished jobs, where the runner cannot fetch them by id.
        give_up: The ids of unfinished jobs whose shots are to be taken anew, or ``True`` for
            every one that cannot be read.
        progress: ``True`` or ``False`` to show or hide the progress bar.

    Returns:
        The counts, or an Estimator's tables of values, with the job ids.

    Raises:
        InputError: An argument is wrong, or the runner cannot do this. No job was sent.
        LimitError: There are too many qubits or shots. No job was sent.
        RunError: A job failed. The error holds every finished shot and every job id.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.primitives import StatevectorSampler
        >>> from qiskit_magic import collect_measurements
        >>> data = collect_measurements(QuantumCircuit(1), StatevectorSampler(), shots=100)
        >>> data.shots, data.counts["Z"]
        ({'X': 100, 'Y': 100, 'Z': 100}, {'0': 100})
    """
    run = Run(
        circuit,
        runner,
        shots=shots,
        twirl=twirl,
        postselect=postselect,
        qubits=qubits,
        code=code,
        paulis=paulis,
        plan=plan,
        max_bases=max_bases,
        mitigate=mitigate,
        backend=backend,
        run_options=run_options,
        max_shots=max_shots,
        bases_per_job=bases_per_job,
        save=save,
        resume=resume,
        jobs=jobs,
        give_up=give_up,
    )
    data = run.collect(progress)
    if data.selection and not data.counts:
        warn_user("the acceptance is zero: no shot has the classical bits of postselect=")
    return data


class Run:
    """One experiment. Making it checks every argument; only ``collect`` sends or writes anything.

    The arguments are those of :func:`collect_measurements`. With ``calibrate=False`` the user has
    a readout calibration, so none is taken and the readout is not balanced.

    Attributes:
        runner: The runner.
        num_qubits: The number of measured qubits.
        design: The bases and their shots.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        runner: Runner,
        *,
        shots: int | None,
        twirl: bool,
        postselect: Postselect,
        qubits: Qubits,
        code: StabilizerCode | None,
        paulis: Paulis | None,
        plan: Plan | None,
        max_bases: int | None,
        mitigate: bool | None,
        backend: Device | None,
        run_options: Mapping[str, object] | None,
        max_shots: int | None,
        bases_per_job: int | None,
        save: StrPath | None,
        resume: Resume,
        jobs: Iterable[Job],
        give_up: Iterable[str] | bool,
        calibrate: bool = True,
    ) -> None:
        info = configured(runner, run_options, max_shots)
        if info.extrapolates:
            warn_user(
                f"{info.name} is set to ZNE or PEC. The result then describes an extrapolated "
                "state that was never prepared, and its interval leaves out that method's bias"
            )
        source = read_source(circuit, qubits, postselect, twirl)
        self.runner = info = twirled_runner(info) if twirl else info
        self.num_qubits = len(source.qubits)
        self._earlier = read_earlier(save, resume, jobs, give_up)
        data = self._earlier.data
        if data is not None:
            source = source.resuming(data)
        self.design = bases.choose(
            self.num_qubits,
            shots,
            info.default_shots,
            paulis,
            plan,
            code,
            max_bases,
            seed=None if info.seed is None else derive_seed(info.seed, "bases"),
            earlier=data.metadata if data else None,
        )
        self._check_options(mitigate, bases_per_job, selects=bool(source.selection))
        ledger = data.metadata["run"] if data else None
        preparation = prepare(source, info, backend, ledger)
        balanced = self._is_balanced(bool(mitigate) or not calibrate)
        per_job = bases_per_job and int(bases_per_job) * (2 if balanced else 1)
        self._sender = Sender(info, preparation, per_job)

        facts = preparation.facts(info.name, self._sender.keeps_qubits)
        self._schedule: bases.Schedule = []
        self._batches, self._batch_shots = 1, self.design.shots
        if info.kind == "estimator":
            if self._batch_shots and not info.is_gaussian:
                self._batches, self._batch_shots = BATCHES, -(-self._batch_shots // BATCHES)
            kinds = "batches of values" if self._batches > 1 else "values"
            facts |= {"data": kinds, "batch_shots": self._batch_shots or 0}
        else:
            each, calibrated = self.design.shots or FALLBACK_SHOTS, bool(mitigate) and calibrate
            self._schedule = bases.schedule(
                self.design, each, balanced=balanced, calibrated=calibrated
            )
        metadata = self.design.record | ({BALANCED: True} if balanced else {})
        metadata |= {"notes": list(source.notes)} if source.notes else {}
        if data is None:
            classical = source.classical(preparation.clbits)
            data = journal.start(self.num_qubits, source.fingerprint, facts, metadata, classical)
        else:
            journal.check_same_setup(data, facts)
            data = _continued(data, metadata, source.selection)
        self._journal = journal.Journal(data)
        self._dispatcher = Dispatcher(info, self._sender, self._journal)
        # These are only for their refusals, which must come before anything is paid for.
        self._requests()
        if self._sender.rotations and preparation.last_stage:
            self._sender.rotations.circuits(self.design.order[:1])

    def _is_balanced(self, corrected: bool) -> bool:
        """Whether to read half of the shots inverted. A calibration makes that needless."""
        runner, data = self.runner, self._earlier.data
        if runner.kind == "estimator":
            return False
        if data is not None:
            return bool(data.metadata.get(BALANCED))
        # Twirled counts are balanced in any case, and a calibration must be told so.
        return runner.twirls_readout or not (corrected or runner.is_ideal)

    def _check_options(self, mitigate: Any, bases_per_job: Any, selects: bool) -> None:
        runner = self.runner
        bases.check_mitigate(mitigate)
        needs_counts = {
            "readout mitigation needs": mitigate,
            "postselect= needs": selects,
            "bases that are drawn at random need": self.design.is_random,
        }
        for what in filter(needs_counts.get, needs_counts if runner.kind == "estimator" else ()):
            own = " (the runtime Estimator has its own resilience_level)" if mitigate else ""
            raise InputError(
                f"{what} counts, and {runner.name} gives none; use a Sampler or the backend "
                f"itself{own}"
            )
        if bases_per_job is not None and not (is_integer(bases_per_job) and bases_per_job > 0):
            raise InputError(
                f"bases_per_job must be a positive integer, not {shown(bases_per_job)}"
            )

    def collect(self, progress: Progress) -> Measurements:
        """Take whatever shots are missing, and return them all."""
        dispatcher, earlier = self._dispatcher, self._earlier
        with progress_bar(progress, "jobs", total=len(self._requests())) as bar:
            if earlier.path is not None:
                dispatcher.file = RunFile(earlier.path, self._journal.data, earlier.stamp)
            with keeping_shots("taking shots", self.state):
                dispatcher.live.update(earlier.jobs)
                dispatcher.recover(earlier.give_up)
                dispatcher.send_all(self._requests(), bar.advance)
                self._warn_if_short()
        return self._journal.data

    def state(self) -> tuple[Measurements, list[Any], Path | None]:
        """Return the data so far, the jobs still due, and the file if it holds those data."""
        data, file, live = self._journal.data, self._dispatcher.file, self._dispatcher.live
        with contextlib.suppress(Exception):  # Nothing may hide the error that is being raised.
            if file and not data.job_ids and not data.total_shots:
                file.release()
                file = None
            elif file:
                file.write(data)
        jobs = [live[key] for key in data.metadata["run"]["pending"] if key in live]
        return data, jobs, file.path if file and file.is_current else None

    def _requests(self) -> list[journal.Request]:
        if self.runner.kind != "estimator":
            return self._sender.count_requests(still_missing(self._schedule, self._journal.shots))
        tables, missing = self._journal.tables, {}
        for batch in range(self._batches):
            known: Mapping[str, Any] = tables[batch].values if batch in tables else {}
            groups = ([x for x in group if x not in known] for group in self.design.groups.values())
            missing[batch] = [group for group in groups if group]
        return self._sender.value_requests(missing, self._batch_shots)

    def _warn_if_short(self) -> None:
        asked = sum(shots for _, shots in self._schedule)
        lacking = sum(shots for _, shots in still_missing(self._schedule, self._journal.shots))
        if lacking > asked / 100:  # Counts that are rounded from probabilities may lose a few.
            warn_user(
                f"{self.runner.name} returned {asked - lacking:,} of the {asked:,} shots that "
                "were asked for; look for an option of its own that sets them, or pass max_shots="
            )


def _continued(
    data: Measurements, metadata: Mapping[str, Any], selection: Mapping[int, int]
) -> Measurements:
    """Return an earlier run with this call's selection, and with the Paulis of both calls."""
    joined = {**data.metadata, **metadata}
    if "paulis" in metadata:
        joined["paulis"] = sorted({*metadata["paulis"], *data.metadata.get("paulis", ())})
    counts = {} if data.clbit_counts else data.counts
    return replace(data, counts=counts, metadata=joined, selection=selection)
