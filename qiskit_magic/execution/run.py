"""Taking the shots of a circuit: check everything, then send jobs and keep what returns."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..errors import YOURS, InputError, Remedy, warn_user
from ..measurements.calibration import ReadoutCalibration
from ..measurements.data import PAULIS, Measurements
from ..measurements.readout import BALANCED
from ..measurements.runs import journal
from ..options import takes
from ..progress import Progress, progress_bar
from ..states.choice import StateChoice
from . import bases
from .choice import Runner, ShotChoice
from .failure import keeping_shots
from .jobs import BATCHES, Dispatcher, Sender, still_missing
from .preparation import IDEAL, prepare
from .resuming import RunFile, read_earlier
from .runner_copy import configured, derive_seed
from .runners import FALLBACK_SHOTS
from .source import read_source


@takes(choice=StateChoice, taking=ShotChoice, without=["noise_model"], defaults={"mitigate": False})
def collect_measurements(
    circuit: QuantumCircuit,
    runner: Runner,
    *,
    choice: StateChoice,
    taking: ShotChoice,
    progress: Progress = None,
) -> Measurements:
    """Take the shots of :func:`estimate_magic`, without analysing them.

    Each shot measures every qubit along X, Y or Z. By default all 3^n such bases are measured.

    Args:
        circuit: Prepares the state. Final measurements of the state's qubits are left out. All
            other classical bits are kept with each shot, so that one can select on them later.
        runner: A V2 Sampler, a V2 Estimator or a ``BackendV2``. It is never changed.
        choice: The state.
        taking: The shots.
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
    # Here False is the default, and so does not overrule the record of a resumed run.
    taking = taking.replace(mitigate=taking.mitigate or None)
    data = Run(circuit, runner, choice, taking).collect(progress)
    if data.selection and not data.counts:
        warn_user("the acceptance is zero: no shot has the selected classical bits")
    return data


class Run:
    """One experiment. Making it checks every argument; only ``collect`` sends or writes anything.

    Attributes:
        runner: The runner.
        num_qubits: The number of measured qubits.
        design: The bases and their shots.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        runner: Runner,
        choice: StateChoice,
        taking: ShotChoice,
        calibration: Callable[[int], ReadoutCalibration] | None = None,
    ) -> None:
        """Prepare the run. ``calibration`` gives the user's own, for so many measured qubits."""
        self._earlier = earlier = read_earlier(taking)
        choice, taking = earlier.completed(choice, taking)
        self.runner = info = configured(runner, choice, taking)
        source, data = read_source(circuit, choice), earlier.data
        if data is not None:
            source = source.resuming(data)
        self.num_qubits = len(source.qubits)
        self.design = design = bases.choose(
            self.num_qubits,
            taking,
            choice.code,
            default_shots=info.default_shots,
            seed=None if info.seed is None else derive_seed(info.seed, "bases"),
            earlier=data.metadata if data else None,
        )
        if info.kind == "estimator":
            self._refuse_what_needs_counts(taking, calibration, bool(source.selection))
        given = calibration(self.num_qubits) if calibration else None
        preparation = prepare(source, info, taking.backend, earlier.ledger or None)
        corrected_by = self._correction(taking.mitigate, given)
        balanced = self._is_balanced(bool(corrected_by))
        per_job = taking.bases_per_job and taking.bases_per_job * (2 if balanced else 1)
        self._sender = Sender(info, preparation, per_job)

        facts = preparation.facts(info.name, self._sender.keeps_qubits)
        self._schedule: bases.Schedule = []
        self._batches, self._batch_shots = 1, design.shots
        if info.kind == "estimator":
            if self._batch_shots and not info.is_gaussian:
                self._batches, self._batch_shots = BATCHES, -(-self._batch_shots // BATCHES)
            kinds = "batches of values" if self._batches > 1 else "values"
            facts |= {"data": kinds, "batch_shots": self._batch_shots or 0}
        else:
            due = bool(taking.mitigate) or not (data and data.calibration)
            self._schedule = bases.schedule(
                design,
                design.shots or FALLBACK_SHOTS,
                balanced=balanced,
                calibrated=due and corrected_by == journal.OWN_SHOTS,
            )
        metadata = design.record | source.record | ({BALANCED: True} if balanced else {})
        if data is None:
            classical = source.classical(preparation.clbits)
            data = journal.start(self.num_qubits, source.fingerprint, facts, metadata, classical)
        else:
            journal.check_same_setup(data, facts)
            data = _continued(data, metadata, source.selection)
        self._journal = journal.Journal(data)
        self._journal.begin(_asked(taking, design), corrected_by, given)
        self._dispatcher = Dispatcher(info, self._sender, self._journal)
        # These are only for their refusals, which must come before anything is paid for.
        self._requests()
        if self._sender.rotations and preparation.last_stage:
            self._sender.rotations.circuits(design.order[:1])

    def _refuse_what_needs_counts(
        self, taking: ShotChoice, calibration: Any, selects: bool
    ) -> None:
        needs_counts = {
            "readout mitigation (the runtime Estimator has its own resilience_level) needs": (
                taking.mitigate
            ),
            "a readout calibration corrects": calibration,
            "postselect needs": selects,
            "bases that are drawn at random need": self.design.is_random,
        }
        for what, asked in needs_counts.items():
            if asked:
                raise InputError(
                    f"{what} counts, and {self.runner.name} gives none; use a Sampler or the "
                    "backend itself"
                )

    def _correction(self, mitigate: bool | None, given: ReadoutCalibration | None) -> str | None:
        """Return what corrects the readout, if anything. A run keeps what it began with."""
        earlier = self._earlier
        recorded = journal.correction(earlier.data) if earlier.data else None
        declined = mitigate is not None and not mitigate
        if recorded and declined and earlier.was_stopped:
            raise InputError(
                "cannot resume without mitigation: the earlier run was to be corrected by a "
                "readout calibration",
                Remedy("pass {}", mitigate=True),
            )
        if recorded or declined:
            return recorded
        if given:
            return journal.GIVEN
        return journal.OWN_SHOTS if mitigate else None

    def _is_balanced(self, corrected: bool) -> bool:
        """Whether to read half of the shots inverted. A calibration makes that needless."""
        runner, data, ledger = self.runner, self._earlier.data, self._earlier.ledger
        if runner.kind == "estimator":
            return False
        # Twirled counts are balanced in any case, and a calibration must be told so.
        wanted = runner.twirls_readout or not (corrected or runner.is_ideal)
        if data is not None and data.metadata.get(BALANCED):
            return True
        if data is None or not (data.total_shots or ledger["pending"]):
            return wanted
        # Exported circuits name no runner, and were never meant to be balanced.
        if wanted and not corrected and ledger.get("runner") and ledger.get("device") != IDEAL:
            raise InputError(
                "cannot resume: the earlier shots were read for a readout calibration, which the "
                "run does not hold, and uncorrected they may look like magic",
                Remedy("take one with {}", mitigate=True),
                Remedy("give yours to {}", "estimate_magic", calibration=YOURS),
            )
        return False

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
                self._journal.finish()
                dispatcher.save()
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
                "were asked for; look for an option of its own that sets them",
                Remedy("pass {} if it has a limit", max_shots=YOURS),
            )


def _asked(taking: ShotChoice, design: bases.Design) -> dict[str, Any]:
    """Return the options with which the run goes on if it stops, in plain JSON types."""
    asked = {name: getattr(taking, name) for name in ("max_bases", "max_shots", "bases_per_job")}
    chosen = {"paulis": design.paulis} if taking.plan is None else {"plan": True}
    return {**asked, **chosen, "shots": design.shots, "mitigate": taking.mitigate or None}


def _continued(
    data: Measurements, metadata: Mapping[str, Any], selection: Mapping[int, int]
) -> Measurements:
    """Return an earlier run with this call's selection, and with the Paulis of both calls."""
    joined = {**data.metadata, **metadata}
    if PAULIS in metadata:
        joined[PAULIS] = sorted({*metadata[PAULIS], *data.metadata.get(PAULIS, ())})
    counts = {} if data.clbit_counts else data.counts
    return replace(data, counts=counts, metadata=joined, selection=selection)
