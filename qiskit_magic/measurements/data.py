"""Everything measured on one state. The content is checked and sorted, so equal data are equal."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from ..atomic import StrPath, write_atomically
from ..errors import YOURS, InputError, Remedy, warn_user
from ..pauli.indexing import MAX_QUBITS
from ..plain import checked_qubits
from ..selection import Postselect, selected_bits
from . import clbits
from .calibration import ReadoutCalibration, pool_calibrations
from .checks import (
    FrozenDict,
    check_count,
    check_mapping,
    check_width,
    plain_json,
    shown,
)
from .consistency import check_for_copies, warn_if_runs_differ
from .counts import Counts, ShotArray, add_counts, checked_counts
from .readout import (
    BALANCED,
    BALANCED_READOUT,
    CALIBRATED,
    HALF_BALANCED,
    INVERTED,
    NEITHER,
    inverted_shots,
    is_half,
    readout_record,
)
from .saved import from_document, to_document
from .shadows import ClassicalShadow
from .tables import ValueTable, on_qubits, weight

#: In the metadata: a code, and the elements of its stabilizer group that chose the bases.
CODE_DRAWS = "code_draws"
#: In the metadata: the Paulis that a wide run was meant to measure.
PAULIS = "paulis"
#: In the metadata: what was expected of the state before the first shot, which steers the analysis.
GUIDE = "guide"


@dataclass(frozen=True, repr=False)
class Measurements:
    """Everything measured on one state, at any width. Qubit 0 is the rightmost character.

    The constructor takes clean data only. :func:`as_measurements` and :func:`load_measurements`
    take data as people hold them.

    Attributes:
        counts: The counts of each basis, such as ``{"XZ": {"00": 480, "11": 520}}``. Bit 0 is the
            eigenvalue +1. An ``I`` marks a qubit that was not measured; its bit is stored as 0.
        tables: Tables of expectation values, independent of each other and of the counts.
        calibration: The readout calibration, if there is one.
        job_ids: The jobs that the data came from.
        metadata: Any plain JSON. It is saved with the data.
        num_qubits: The number of qubits. It need be given only while there are no data.
        clbit_counts: Every shot with the circuit's own classical bits, as
            ``{basis: {bits: {outcome: count}}}``. Bit 0 is rightmost, and ``x`` is a bit that was
            not recorded. If these are given, ``counts`` is their sum over the accepted shots.
        registers: The indices of each classical register's bits, by its name.
        num_clbits: The number of the circuit's own classical bits.
        selection: The value that each selected bit must have. :meth:`select` sets it.
        shadow: Shots that each have a basis of their own. On eight qubits or fewer they are
            added to ``counts``, and this is None.

    Example:
        >>> from qiskit_magic import Measurements
        >>> shots = {"X": {"0": {"0": 80, "1": 10}, "1": {"0": 5, "1": 5}}}
        >>> data = Measurements(clbit_counts=shots, registers={"flag": [0]})
        >>> data.counts, data.select({"flag": 0}).counts
        ({'X': {'0': 85, '1': 15}}, {'X': {'0': 80, '1': 10}})
    """

    counts: Counts = field(default_factory=dict)
    tables: tuple[ValueTable, ...] = ()
    calibration: ReadoutCalibration | None = None
    job_ids: tuple[str, ...] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)
    num_qubits: int = 0
    clbit_counts: clbits.ClbitCounts = field(default_factory=FrozenDict)
    registers: Mapping[str, Sequence[int]] = field(default_factory=FrozenDict)
    num_clbits: int = 0
    selection: Mapping[int, int] = field(default_factory=FrozenDict)
    shadow: ClassicalShadow | None = None

    def __post_init__(self) -> None:
        width = check_count(self.num_qubits, "num_qubits") or None
        by_bits, width, known = clbits.checked_clbit_counts(
            self.clbit_counts, width, check_count(self.num_clbits, "num_clbits") or None
        )
        registers, num_clbits = clbits.checked_registers(self.registers, known)
        selection = clbits.checked_selection(self.selection, num_clbits)
        counts, width = checked_counts(self.counts, width)
        tables, shadow = _tuple_of(self.tables, ValueTable, "tables"), self.shadow
        if not isinstance(self.calibration, ReadoutCalibration | None):
            raise InputError(f"{shown(self.calibration)} is not a ReadoutCalibration")
        if not isinstance(shadow, ClassicalShadow | None):
            raise InputError(f"{shown(shadow)} is not a ClassicalShadow")
        parts = [("a table", table) for table in tables]
        for kind, part in [*parts, ("the calibration", self.calibration), ("the shadow", shadow)]:
            width = width or (part.num_qubits if part else None)
            if part and part.num_qubits != width:
                raise InputError(f"{kind} is on {part.num_qubits} qubits, the rest on {width}")
        if width is None:
            raise InputError("there are no counts and no values")
        check_width(width)

        if (by_bits and shadow) or (selection and (tables or shadow or (counts and not by_bits))):
            raise InputError("only shots in clbit_counts have classical bits to select by")
        if by_bits:
            summed, _ = checked_counts(clbits.accepted(by_bits, selection), width)
            if counts and counts != summed:
                raise InputError("counts is not the sum of clbit_counts; leave one of them empty")
            counts = summed
        if shadow and width <= MAX_QUBITS:
            counts, shadow = checked_counts(add_counts([counts, shadow.counts()]), width)[0], None
        for name, value in {
            "counts": counts,
            "tables": tables,
            "job_ids": tuple(dict.fromkeys(_tuple_of(self.job_ids, str, "job_ids"))),
            "metadata": FrozenDict(plain_json(check_mapping(self.metadata, "a metadata mapping"))),
            "num_qubits": width,
            "clbit_counts": by_bits,
            "registers": registers,
            "num_clbits": num_clbits,
            "selection": selection,
            "shadow": shadow,
        }.items():
            object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of format version 1 lack the later fields.
        later = ("clbit_counts", "registers", "selection")
        vars(self).update(dict.fromkeys(later, FrozenDict()) | state)

    @property
    def shots(self) -> dict[str, int]:
        """The number of shots in each basis of ``counts``: under a selection, those accepted."""
        return {basis: sum(outcomes.values()) for basis, outcomes in self.counts.items()}

    @property
    def total_shots(self) -> dict[str, int]:
        """The number of shots taken in each basis, accepted or not."""
        return {
            basis: sum(sum(outcomes.values()) for outcomes in patterns.values())
            for basis, patterns in self.clbit_counts.items()
        } or self.shots

    @property
    def inverted_shots(self) -> dict[str, float] | None:
        """How many of each basis's ``total_shots`` were read inverted, or None if unknown."""
        return inverted_shots(self.metadata, self.total_shots)

    @property
    def readout(self) -> dict[str, str]:
        """How each basis was read out.

        It is ``"balanced"`` if half of its shots were read with every bit inverted, and ``"half
        balanced"`` if a run stopped between those halves or was merged with a plain one. Otherwise
        it is ``"calibrated"`` if the data hold a calibration, and ``"neither"`` if not.
        """
        inverted, shots = self.inverted_shots, self.total_shots
        if not self.metadata.get(BALANCED):
            return dict.fromkeys(shots, CALIBRATED if self.calibration else NEITHER)
        return {
            basis: BALANCED_READOUT if inverted and is_half(inverted[basis], n) else HALF_BALANCED
            for basis, n in shots.items()
        }

    def __repr__(self) -> str:
        parts = [f"{self.num_qubits} qubit(s)"]
        if self.counts or not (self.tables or self.shadow):
            taken = self.total_shots
            parts.append(f"{sum(taken.values()):,} shots in {len(taken)} bases")
        if self.selection:
            parts.append(f"{sum(self.shots.values()):,} accepted")
        elif self.clbit_counts:
            parts.append(f"{self.num_clbits} classical bit(s)")
        if self.shadow:
            parts.append(f"a shadow of {self.shadow.num_shots:,} shots")
        if self.tables:
            paulis = {label for table in self.tables for label in table.values}
            parts.append(f"{len(paulis)} Paulis in {len(self.tables)} table(s)")
        if self.calibration:
            parts.append("readout calibration")
        return f"<Measurements: {', '.join(parts)}>"

    def select(self, postselect: Postselect | None) -> Measurements:
        """Accept only the shots in which the circuit's own classical bits have given values.

        No shot is lost: ``counts`` and ``shots`` then describe the accepted ones, while
        ``clbit_counts`` and ``total_shots`` still hold all. An earlier selection is replaced.

        Args:
            postselect: A value for each register or bit, such as ``{"flag": 0}``. An empty
                mapping accepts every shot again. None changes nothing.

        Raises:
            InputError: The data did not record these bits, or no shot is accepted.
        """
        if postselect is None or (not self.clbit_counts and postselect == self.selection):
            return self
        if not self.num_clbits:
            raise InputError(
                "postselect needs the circuit's own classical bits, and these data hold none"
            )
        selection = selected_bits(postselect, self.registers, self.num_clbits)
        counts = {} if self.clbit_counts else self.counts
        selected = replace(self, counts=counts, selection=selection)
        if self.clbit_counts and not selected.counts:
            raise InputError(
                f"the acceptance is zero: none of the {sum(self.total_shots.values()):,} shots "
                f"has the classical bits of postselect={shown(postselect)}"
            )
        return selected

    def marginal(self, qubits: Iterable[int] | None) -> Measurements:
        """Return the data on some qubits, with the others traced out.

        The result is for analysis. It cannot be resumed, and forgets a code that the run was for.

        Args:
            qubits: The qubits to keep. The first becomes qubit 0. None keeps all.

        Raises:
            InputError: A qubit is repeated or out of range.
        """
        kept = checked_qubits(qubits, self.num_qubits)
        if kept == list(range(self.num_qubits)):
            return self
        parts = {pattern: shots.marginal(kept) for pattern, shots in self._arrays.items()}
        return replace(
            self,
            counts=parts.pop("", {}),
            clbit_counts=clbits.by_pattern(parts),
            tables=tuple(filter(None, (table.marginal(kept) for table in self.tables))),
            calibration=self.calibration and self.calibration.marginal(kept),
            shadow=self.shadow and self.shadow.marginal(kept),
            metadata=_marginal_metadata(self, kept),
            num_qubits=len(kept),
        )

    @cached_property
    def _arrays(self) -> dict[str, ShotArray]:
        """The shots of each pattern of classical bits. A map takes many marginals of them."""
        parts = clbits.by_pattern(self.clbit_counts) or {"": self.counts}
        return {pattern: ShotArray(counts, self.num_qubits) for pattern, counts in parts.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return what :meth:`save` writes, in plain JSON types."""
        return to_document(self.__getstate__())

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Measurements:
        """Read what :meth:`to_dict` returned, in this release or an earlier one.

        Raises:
            InputError: The document is damaged, or of a later format version.
        """
        return cls(**from_document(document))

    def save(self, path: StrPath) -> None:
        """Write a JSON file that :func:`load_measurements` reads back unchanged.

        The write is atomic: after a crash the file holds either its old content or the new.

        Args:
            path: The file to write or replace.

        Raises:
            OSError: The file cannot be written.
        """
        lines = (f' "{key}": {json.dumps(value)}' for key, value in self.to_dict().items())
        write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode("ascii"))

    def merge(self, *others: Measurements) -> Measurements:
        """Pool independent runs on the same state.

        Counts and calibration shots add up, and tables and job ids are joined. A calibration
        that one run holds applies to all. Where metadata differ, the later run's entry stands.
        Runs that differ by more than shot noise explains are pooled with a warning.

        Args:
            *others: The other runs.

        Returns:
            New measurements. The runs are left as they were.

        Raises:
            InputError: The runs differ in width or selection, hold the same job or the same
                shots twice, or have calibrations or draws from a code that cannot be pooled.
        """
        runs = (self, *others)
        for run in others:
            if not isinstance(run, Measurements):
                raise InputError(f"cannot merge {shown(run)}; pass it through as_measurements")
            if run.num_qubits != self.num_qubits:
                raise InputError(
                    f"cannot merge data on {self.num_qubits} and on {run.num_qubits} qubits"
                )
            if run.selection != self.selection:
                raise InputError("cannot merge runs with different selections; select alike first")
        jobs = Counter(job for run in runs for job in run.job_ids)
        for job, times in jobs.items():
            if times > 1:
                raise InputError(f"job {shown(job)} is in two runs; its shots would count twice")
        check_for_copies(runs)
        if len({repr(run.metadata["circuit"]) for run in runs if "circuit" in run.metadata}) > 1:
            warn_user("the merged runs measured different circuits, or different qubits of one")
        warn_if_runs_differ(runs)
        shadows = [run.shadow for run in runs if run.shadow]
        return Measurements(
            **_pooled_shots(runs),
            tables=tuple(table for run in runs for table in run.tables),
            calibration=pool_calibrations([run.calibration for run in runs if run.calibration]),
            job_ids=tuple(jobs),
            metadata=_pooled_metadata(runs),
            num_qubits=self.num_qubits,
            shadow=shadows[0].merge(*shadows[1:]) if shadows else None,
        )


def recorded_paulis(data: Measurements) -> list[str]:
    """Return the Paulis that a run on more than eight qubits was meant to measure."""
    labels = data.metadata.get(PAULIS) if data.num_qubits > MAX_QUBITS else None
    listed = labels if isinstance(labels, list) else []
    fitting = (x for x in listed if isinstance(x, str) and len(x) == data.num_qubits)
    return [label for label in fitting if not label.strip("IXYZ")]


def _marginal_metadata(data: Measurements, kept: list[int]) -> dict[str, Any]:
    """Leave out what describes the whole run, and keep those of its Paulis that lie in the part."""
    whole_run = ("run", CODE_DRAWS, GUIDE, INVERTED)
    metadata = {key: x for key, x in data.metadata.items() if key not in whole_run}
    metadata |= _joined_readout([data], lambda basis: on_qubits(basis, kept))
    if recorded_paulis(data):
        del metadata[PAULIS]
        parts = ((label, on_qubits(label, kept)) for label in recorded_paulis(data))
        inside = sorted(new for old, new in parts if weight(new) == weight(old))
        if inside and len(kept) > MAX_QUBITS:
            metadata[PAULIS] = inside
    return metadata


def _pooled_shots(runs: Sequence[Measurements]) -> dict[str, Any]:
    """Add the counts, and keep the classical bits if the runs agree on what they are."""
    first, *rest = [run for run in runs if run.num_clbits] or runs
    alike = all((r.registers, r.num_clbits) == (first.registers, first.num_clbits) for r in rest)
    if first.num_clbits and alike and not any(run.shadow for run in runs):
        parts = [r.clbit_counts or clbits.unrecorded(r.counts, first.num_clbits) for r in runs]
        return {
            "clbit_counts": clbits.add_clbit_counts(parts),
            "registers": first.registers,
            "num_clbits": first.num_clbits,
            "selection": first.selection,
        }
    if first.selection:
        raise InputError("cannot merge selected runs whose classical registers differ")
    if first.num_clbits:
        warn_user("the merged runs have different classical registers, which were summed over")
    return {"counts": add_counts(run.counts for run in runs)}


def _pooled_metadata(runs: Sequence[Measurements]) -> dict[str, Any]:
    metadata = {key: value for run in runs for key, value in run.metadata.items()}
    # The ledger of a collected run is for resuming it, and describes no other shots.
    alike = all(run.metadata.get("run") == metadata.get("run") for run in runs)
    if not alike or (len(runs) > 1 and metadata.get(BALANCED)):
        metadata.pop("run", None)
    if any(run.metadata.get(CODE_DRAWS) not in (None, metadata.get(CODE_DRAWS)) for run in runs):
        raise InputError(
            "cannot merge runs whose bases were drawn differently from a code",
            Remedy("add shots to one of them with {}", "collect_measurements", resume=YOURS),
            Remedy("analyse them apart"),
        )
    if any(run.metadata.get(GUIDE) != metadata.get(GUIDE) for run in runs):
        del metadata[GUIDE]
    labels = {label for run in runs for label in recorded_paulis(run)}
    if labels:
        metadata[PAULIS] = sorted(labels)
    metadata.pop(BALANCED, None)
    metadata.pop(INVERTED, None)
    return metadata | _joined_readout(runs, str)


def _joined_readout(runs: Sequence[Measurements], rename: Callable[[str], str]) -> dict[str, Any]:
    """Return the record of the readout for shots that are added up under new names of bases."""
    runs = [run for run in runs if run.total_shots or run.shadow]
    flagged = [bool(run.metadata.get(BALANCED)) for run in runs]
    if not any(flagged):
        return {}
    inverted: dict[str, float] = defaultdict(int)
    shots: dict[str, int] = defaultdict(int)
    for run, flag in zip(runs, flagged, strict=True):
        own = run.inverted_shots
        if own is None or (run.shadow and not flag):
            return readout_record(None, shots)
        for basis, count in run.total_shots.items():
            inverted[rename(basis)] += own[basis]
            shots[rename(basis)] += count
    return readout_record(inverted, shots)


def _tuple_of(items: Any, kind: type, name: str) -> tuple[Any, ...]:
    if not isinstance(items, list | tuple) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"{name} must be a list of {kind.__name__}, not {shown(items)}")
    return tuple(items)
