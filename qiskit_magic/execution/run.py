"""Taking the shots of a circuit: check everything, then send jobs and keep what returns."""

import contextlib
import math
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
from ..progress import Bar, Progress, progress_bar
from ..states.choice import StateChoice
from . import bases
from .allocating import allocated, spending_cap
from .budget import Allocation, Readout, Setup
from .choice import Runner, ShotChoice
from .count_jobs import CountSender
from .failure import keeping_shots
from .jobs import Dispatcher
from .preparation import IDEAL, prepare
from .resuming import RunFile, read_earlier
from .runner_copy import configured, derive_seed
from .runners import RunnerInfo
from .source import MeasuredCircuit, read_source
from .value_jobs import ValueSender


@takes(choice=StateChoice, taking=ShotChoice, without=["noise_model"], defaults={"mitigate": False})
def collect_measurements(
    circuit: QuantumCircuit,
    runner: Runner,
    *,
    taking: ShotChoice,
    choice: StateChoice,
    progress: Progress = None,
) -> Measurements:
    """Take the shots of :func:`estimate_magic`, without analysing them.

    Each shot measures every qubit along X, Y or Z. By default all 3^n such bases are measured
    alike. With ``total_shots`` or ``precision``, the shots go where they count most.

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
        design: The bases that are measured.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        runner: Runner,
        choice: StateChoice,
        taking: ShotChoice,
        calibration: Callable[[int], ReadoutCalibration] | None = None,
        analysis: Any = None,
    ) -> None:
        """Prepare the run.

        ``calibration`` gives the user's own, for so many measured qubits. ``analysis`` holds the
        options of an analysis that is to follow, which the allocation of the shots heeds.
        """
        self._earlier = earlier = read_earlier(taking)
        choice, taking = earlier.completed(choice, taking)
        self.runner = info = configured(runner, choice, taking)
        source, data = read_source(circuit, choice, earlier.data), earlier.data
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
        preparation = prepare(source, info, taking.backend, earlier.ledger or None, design.shots)
        corrected_by = self._correction(taking.mitigate, given)
        balanced = self._is_balanced(bool(corrected_by))
        sender: CountSender | ValueSender
        if info.kind == "estimator":
            sender = ValueSender(info, preparation, taking.bases_per_job)
        else:
            sender = CountSender(info, preparation, taking.bases_per_job, balanced)
        self._sender = sender
        facts = preparation.facts(info.name, sender.keeps_qubits)
        due = bool(taking.mitigate) or not (data and data.calibration)
        calibrates = due and corrected_by == journal.OWN_SHOTS
        setup = Setup(
            circuit=circuit,
            choice=choice,
            taking=taking,
            design=design,
            tariff=sender.tariff,
            readout=_readout(info, corrected_by, calibrates),
            gives_counts=info.kind != "estimator",
            noise_model=info.noise_model,
            device=preparation.placed_on(taking.backend or info.backend),
            physical_qubits=facts["physical_qubits"],
            analysis=analysis,
        )
        self._allocation, kept = allocated(setup, data)
        self._cap = spending_cap(taking, self._allocation)
        if self._allocation.total is not None:
            self.design = design.narrowed(self._allocation.weights)
        if isinstance(sender, ValueSender):
            shots = sender.batch_shots(self.design, self._allocation, self._cap, data)
            kind = "batches of values" if shots and not info.is_gaussian else "values"
            facts |= {"data": kind, "batch_shots": shots}

        self._journal = self._opened(source, preparation.clbits, facts, balanced)
        budget = self._cap if self._cap < math.inf else None
        entries = {
            "asked": _asked(taking, design, self._allocation),
            "corrected_by": corrected_by,
            "allocation": kept,
            "batch_shots": facts.get("batch_shots"),
            "first_budget": earlier.ledger.get("first_budget") or budget,
        }
        self._journal.begin(entries, given)
        self._dispatcher = Dispatcher(info, sender, self._journal)
        if not self._journal.pending:
            self._requests()  # For its refusals, which must come before anything is paid for.

    def _opened(
        self, source: MeasuredCircuit, clbits: str, facts: Mapping[str, Any], balanced: bool
    ) -> journal.Journal:
        """Return a new journal, or the earlier run's with this call's selection and Paulis."""
        metadata = {**self.design.record, **source.record, **self._allocation.record}
        metadata |= {BALANCED: True} if balanced else {}
        data = self._earlier.data
        if data is None:
            classical = source.classical(clbits)
            data = journal.start(self.num_qubits, source.fingerprint, facts, metadata, classical)
            return journal.Journal(data)
        journal.check_same_setup(data, facts)
        if PAULIS in metadata:
            metadata[PAULIS] = sorted({*metadata[PAULIS], *data.metadata.get(PAULIS, ())})
        metadata, counts = {**data.metadata, **metadata}, {} if data.clbit_counts else data.counts
        data = replace(data, counts=counts, metadata=metadata, selection=source.selection)
        return journal.Journal(data)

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
            "wide bases without named Paulis need": not any(self.design.groups.values()),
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
        Bar(progress, "jobs", None)  # It refuses a bad argument, before the file is made.
        if earlier.path is not None:
            dispatcher.file = RunFile(earlier.path, self._journal.data, earlier.stamp)
        with keeping_shots("taking shots", self.state):
            dispatcher.live.update(earlier.jobs)
            dispatcher.recover(earlier.give_up)
            requests = self._requests()
            with progress_bar(progress, "jobs", total=len(requests)) as bar:
                dispatcher.send_all(requests, bar.advance)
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
        return self._sender.requests(self.design, self._allocation, self._cap, self._journal)

    def _warn_if_short(self) -> None:
        if isinstance(self._sender, CountSender):
            self._sender.warn_if_short(self._journal)
        lost, first = self._journal.lost_shots, self._journal.ledger["first_budget"]
        if lost and first and first + lost > self._cap:
            warn_user(
                f"{lost:,} of the budget's {self._cap:,} shots went to jobs that gave nothing",
                Remedy("to take them again, resume it with {}", total_shots=first + lost),
            )


def _readout(runner: RunnerInfo, corrected_by: str | None, calibrates: bool) -> Readout:
    if corrected_by:
        return "calibrated" if calibrates else "given"
    return "ideal" if runner.is_ideal or runner.is_gaussian else "balanced"


def _asked(taking: ShotChoice, design: bases.Design, allocation: Allocation) -> dict[str, Any]:
    """Return the options with which the run goes on if it stops, in plain JSON types."""
    names = ("total_shots", "precision", "max_bases", "max_shots", "bases_per_job")
    asked = {name: getattr(taking, name) for name in names}
    chosen = {"paulis": design.paulis} if taking.plan is None else {"plan": True}
    shots = design.shots if allocation.total is None else None
    return {**asked, **chosen, "shots": shots, "mitigate": taking.mitigate or None}
