"""What a run has sent and received so far, kept as a ``Measurements`` at every moment.

Its metadata hold ``"circuit"``, a hash of the circuit and its qubits, and ``"run"``, the ledger:
where it ran, the jobs whose results are still due, and what is needed to go on without repeating
anything: the options that were ``"asked"``, what its readout is ``"corrected_by"``, the
``"allocation"`` of its budget, and the shots that were ``"spent"`` and ``"lost"``.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ...errors import InputError
from ..calibration import ReadoutCalibration
from ..checks import check_count, shown
from ..clbits import add_clbit_counts
from ..counts import Counts, add_counts
from ..data import Measurements
from ..tables import ValueTable
from .rows import Row, is_calibration, repeats

COPIES = (
    "the runner gave several circuits the same random numbers, so their shots are not "
    "independent and no error bar would hold"
)
#: What corrects a run's readout: its own calibration shots, or the user's calibration.
OWN_SHOTS, GIVEN = "its own shots", "a given calibration"
_LEDGER: dict[str, Any] = {
    "pending": {},  # job id -> its Request, and whether the job lives in a process
    "signatures": [],  # of the rows of shots, to know a copy
    "batches": [],  # the batch number of each table
    "inverted": {},  # basis in lower case -> how many of its shots were read inverted
    "calibration": {},  # calibration counts, until they cover every qubit in both states
}
_INVERT = str.maketrans("01", "10")
_DIFFERENCES = {
    "data": "it holds {old}, and this runner gives {new}",
    "device": "it ran on {old}, and this is {new}",
    "physical_qubits": "it measured the device's qubits {old}, and this would measure {new}",
    "twirl": "it had twirl={old}, and this has twirl={new}",
    "batch_shots": "its Estimator's batches have {old} shots, and these would have {new}",
}


@dataclass(frozen=True)
class Request:
    """The content of one job.

    Attributes:
        settings: The bases, or the bit strings to prepare; for an Estimator, the Paulis.
        shots: The shots of each. A job takes only one number. None asks for exact values.
        batches: For an Estimator, the independent batches that it measures, one pub each.
    """

    settings: Sequence[str]
    shots: int | None
    batches: Sequence[int] = ()


def start(
    num_qubits: int,
    circuit: str,
    facts: Mapping[str, Any],
    metadata: Mapping[str, Any],
    classical: Mapping[str, Any],
) -> Measurements:
    """Return the measurements of a run that has sent nothing.

    ``circuit`` is its hash, ``facts`` go in the ledger, and ``metadata`` are for the analysis.
    ``classical`` holds the ``registers``, ``num_clbits`` and ``selection`` of any recorded bits.
    """
    return Measurements(
        metadata={**metadata, "circuit": circuit, "run": {**facts, **_LEDGER}},
        num_qubits=num_qubits,
        registers=classical.get("registers", {}),
        num_clbits=classical.get("num_clbits", 0),
        selection=dict(classical.get("selection", ())),
    )


def check_resumable(data: Measurements) -> None:
    """Refuse to add to data that have no sound ledger."""
    ledger = data.metadata.get("run")
    if not isinstance(ledger, dict) or not all(
        isinstance(ledger.get(key), type(empty)) for key, empty in _LEDGER.items()
    ):
        raise InputError(
            "cannot resume from these data: they do not record how they were taken. "
            "Take new shots, and join the two with Measurements.merge"
        )
    if not isinstance(ledger.get("asked", {}), dict):
        raise InputError("cannot resume: the record of the run's options is broken")
    for key in ("spent", "lost", "first_budget"):
        check_count(ledger.get(key) or 0, f"cannot resume: the run's record {key!r}")
    for job_id, job in ledger["pending"].items():
        if not isinstance(job, dict) or not job.keys() >= {"settings", "shots", "batches", "local"}:
            raise InputError(f"cannot resume: the record of job {shown(job_id)} is broken")
    if len(ledger["batches"]) != len(data.tables):
        raise InputError("cannot resume from Estimator runs that were merged; merge a new one")


def correction(data: Measurements) -> str | None:
    """Return ``OWN_SHOTS``, ``GIVEN`` or None. Older runs tell it only by what they hold."""
    ledger = data.metadata["run"]
    if ledger.get("corrected_by"):
        return str(ledger["corrected_by"])
    due = (setting for job in ledger["pending"].values() for setting in job["settings"])
    if data.calibration:
        return OWN_SHOTS if data.calibration.counts else GIVEN
    return OWN_SHOTS if ledger["calibration"] or any(map(is_calibration, due)) else None


def check_same_setup(data: Measurements, facts: Mapping[str, Any]) -> None:
    """Refuse to add shots from another device, or of another kind."""
    earlier = {"twirl": False, **data.metadata["run"]}
    if not (data.tables or earlier["pending"]):
        earlier.pop("batch_shots", None)
    for key, difference in _DIFFERENCES.items():
        old, new = earlier.get(key), facts.get(key)
        # A runner need not tell its device, but a run on known qubits must stay on them.
        if old not in (None, new) and (new is not None or key == "physical_qubits"):
            quoted = {"old": repr(old)[:100], "new": repr(new)[:100]}
            raise InputError(f"cannot resume the earlier run: {difference.format(**quoted)}")


class Journal:
    """The state of a run. Each change is one assignment, so Ctrl-C cannot leave half of it.

    Attributes:
        data: Every finished shot and every job id.
    """

    def __init__(self, data: Measurements) -> None:
        self.data = data

    @property
    def ledger(self) -> dict[str, Any]:
        """The run's record of itself."""
        return self.data.metadata["run"]

    @property
    def pending(self) -> dict[str, tuple[Request, bool]]:
        """The jobs whose results are due: what each holds, and whether it died with its process."""
        return {
            job_id: (Request(job["settings"], job["shots"], job["batches"]), job["local"])
            for job_id, job in self.ledger["pending"].items()
        }

    @property
    def shots(self) -> dict[str, int]:
        """The shots held of each basis, of its inverse, and of each calibration state."""
        inverted, taken = self.ledger["inverted"], self.data.total_shots
        plain = {basis: n - inverted.get(basis.lower(), 0) for basis, n in taken.items()}
        read = {state: sum(counts.values()) for state, counts in self._calibration().items()}
        return {**plain, **inverted, **read}

    @property
    def tables(self) -> dict[int, ValueTable]:
        """The values held of each batch."""
        return dict(zip(self.ledger["batches"], self.data.tables, strict=True))

    @property
    def spent(self) -> int:
        """The shots of all jobs that were sent. Earlier formats know only those held or due."""
        due = (len(job.settings) * (job.shots or 0) for job, _ in self.pending.values())
        known = 0 if self.ledger.get("data") != "counts" else sum(self.shots.values()) + sum(due)
        return max(self.ledger.get("spent", 0), known)

    @property
    def lost_shots(self) -> int:
        """The shots of the jobs, or of the circuits in them, that gave nothing."""
        return int(self.ledger.get("lost", 0))

    def begin(self, entries: Mapping[str, Any], given: ReadoutCalibration | None) -> None:
        """Record what a call is about to do, and the user's calibration if that is to be used."""
        fields = {"calibration": given} if given and entries["corrected_by"] == GIVEN else {}
        self._change(None, {**entries, "spent": self.spent, "finished": False}, **fields)

    def finish(self) -> None:
        """Record that all was taken that was asked for."""
        self._change(None, {"finished": True})

    def sent(self, job_id: str, request: Request, local: bool, cost: int) -> None:
        """Record a job that was just submitted, and the shots that it spends."""
        job = {**asdict(request), "local": local, "cost": cost}
        entries = {"pending": {**self.ledger["pending"], job_id: job}, "spent": self.spent + cost}
        self._change(None, entries, job_ids=(*self.data.job_ids, job_id))

    def lost(self, job_id: str) -> None:
        """Record that a job will give nothing. Its id is kept."""
        cost = self.ledger["pending"][job_id].get("cost", 0)
        self._change(job_id, {"lost": self.lost_shots + cost})

    def add_rows(self, job_id: str | None, rows: Sequence[Row], keep_copies: bool = False) -> bool:
        """Record a job's shots, and return whether any were copies. Those are left out."""
        seen = dict.fromkeys(self.ledger["signatures"])
        copied, inverted = False, Counter(self.ledger["inverted"])
        new: dict[str, Any] = defaultdict(lambda: defaultdict(Counter))
        for row in rows:
            copied |= row.signature in seen
            if keep_copies or row.signature not in seen:
                flip = row.setting.islower()
                if flip:
                    inverted[row.setting] += sum(row.counts.values())
                shots = new[row.setting.upper()]
                for (clbits, outcome), count in row.counts.items():
                    shots[clbits][outcome.translate(_INVERT) if flip else outcome] += count
            if row.signature:
                seen[row.signature] = None
        states = {state: new.pop(state)[""] for state in list(new) if is_calibration(state)}
        fields: dict[str, Any] = {}
        if self.data.num_clbits:
            fields["clbit_counts"] = add_clbit_counts([self.data.clbit_counts, new])
        else:
            fields["counts"] = add_counts([self.data.counts, {b: x[""] for b, x in new.items()}])
        ledger: dict[str, Any] = {"signatures": list(seen), "inverted": dict(inverted)}
        job = self.ledger["pending"].get(job_id)
        if job and len(rows) < len(job["settings"]):
            ledger["lost"] = self.lost_shots + (len(job["settings"]) - len(rows)) * job["shots"]
        if states:
            total = add_counts([self._calibration(), states])
            whole = all(len(set(bits)) == 2 for bits in zip(*total, strict=True))
            ledger["calibration"] = {} if whole else total
            fields["calibration"] = ReadoutCalibration(counts=total) if whole else None
        self._change(job_id, ledger, **fields)
        return copied

    def add_tables(self, job_id: str, new: Mapping[int, ValueTable], shots: int | None) -> bool:
        """Record a job's batches, and return whether any were copies. Those are left out."""
        tables, copied = self.tables, False
        for batch, table in new.items():
            if table.correlated and shots and repeats(table, tables.values(), shots):
                copied = True
            elif batch in tables:
                tables[batch] = replace(table, values={**tables[batch].values, **table.values})
            else:
                tables[batch] = table
        order = sorted(tables)
        self._change(job_id, {"batches": order}, tables=tuple(tables[batch] for batch in order))
        return copied

    def _calibration(self) -> Counts:
        calibration = self.data.calibration
        return (calibration and calibration.counts) or self.ledger["calibration"]

    def _change(self, finished: str | None, entries: dict[str, Any], **fields: Any) -> None:
        ledger = {**self.ledger, **entries}
        ledger["pending"] = {key: job for key, job in ledger["pending"].items() if key != finished}
        if self.data.num_clbits:
            fields["counts"] = {}  # They are summed anew from clbit_counts.
        self.data = replace(self.data, metadata={**self.data.metadata, "run": ledger}, **fields)
