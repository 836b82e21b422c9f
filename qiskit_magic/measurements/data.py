"""The types that hold shot data. They check and sort their content, so equal data are equal."""

from __future__ import annotations

import json
import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from ..atomic import StrPath, write_atomically
from ..errors import InputError, MagicWarning
from .checks import (
    FrozenDict,
    check_count,
    check_counts,
    check_mapping,
    check_number,
    check_string,
    check_width,
    plain_json,
    shown,
)
from .consistency import log_chance_of_repeat, warn_if_runs_differ

FORMAT = "qiskit-magic measurements"
FORMAT_VERSION = 1
#: In the metadata: true if half of the shots were read inverted, "partly" if only in some runs.
BALANCED = "balanced_readout"

Counts = Mapping[str, Mapping[str, int]]


@dataclass(frozen=True)
class ValueTable:
    """Expectation values of Pauli strings, with their standard errors.

    Attributes:
        values: ``(value, std_error)`` for each Pauli label. An error of 0 means exact. The
            identity carries no information, and is left out.
        correlated: Whether the errors within this table may be correlated, as they are when
            several Paulis come from the same shots.
    """

    values: Mapping[str, tuple[float, float]]
    correlated: bool = False

    def __post_init__(self) -> None:
        values, width = {}, None
        for label, pair in check_mapping(self.values, "(value, std_error) for each Pauli").items():
            label = check_string(label, "IXYZ", "Pauli", width)
            width = len(label)
            pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"Pauli {label} needs (value, std_error), not {shown(pair)}")
            value = check_number(pair[0], f"the value of {label}")
            error = check_number(pair[1], f"the std_error of {label}")
            if error < 0:
                raise InputError(f"the std_error of {label} is negative ({error:g})")
            if label.strip("I"):
                values[label] = (value, error)
        if not values:
            raise InputError("the table holds no Pauli other than the identity")
        if not isinstance(self.correlated, bool | np.bool_):
            raise InputError(f"correlated must be true or false, not {shown(self.correlated)}")
        object.__setattr__(self, "values", FrozenDict(sorted(values.items())))
        object.__setattr__(self, "correlated", bool(self.correlated))

    @property
    def num_qubits(self) -> int:
        """The length of the labels."""
        return len(next(iter(self.values)))


@dataclass(frozen=True)
class ReadoutCalibration:
    """What is known of the readout error: calibration shots, or confusion matrices.

    Attributes:
        counts: The outcomes read for each prepared bit string. Every qubit must have been
            prepared in both 0 and 1; all zeros and all ones are enough.
        matrices: One 2x2 matrix for each qubit, qubit 0 first, taken as exact. Entry
            ``[read][prepared]`` is a probability, so each column sums to 1.
    """

    counts: Counts | None = None
    matrices: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if (self.counts is None) == (self.matrices is None):
            raise InputError("a readout calibration takes either counts or matrices")
        if self.counts is not None:
            object.__setattr__(self, "counts", _calibration_counts(self.counts))
        else:
            object.__setattr__(self, "matrices", _confusion_matrices(self.matrices))

    @property
    def num_qubits(self) -> int:
        """The number of qubits that were calibrated."""
        return len(next(iter(self.counts))) if self.counts else len(self.matrices or ())


@dataclass(frozen=True, repr=False)
class Measurements:
    """Everything measured on one state. Qubit 0 is the rightmost character throughout.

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
    """

    counts: Counts = field(default_factory=dict)
    tables: tuple[ValueTable, ...] = ()
    calibration: ReadoutCalibration | None = None
    job_ids: tuple[str, ...] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)
    num_qubits: int = 0

    def __post_init__(self) -> None:
        width = check_count(self.num_qubits, "num_qubits") or None
        counts = {}
        for basis, outcomes in check_mapping(self.counts, "counts for each basis").items():
            basis = check_string(basis, "IXYZ", "basis", width)
            width = len(basis)
            checked = _without_unmeasured(basis, check_counts(outcomes, width, f"basis {basis}"))
            if checked and basis.strip("I"):
                counts[basis] = FrozenDict(checked)
        tables = _tuple_of(self.tables, ValueTable, "tables")
        if not isinstance(self.calibration, ReadoutCalibration | None):
            raise InputError(f"{shown(self.calibration)} is not a ReadoutCalibration")
        for part in filter(None, (*tables, self.calibration)):
            width = width or part.num_qubits
            if part.num_qubits != width:
                kind = "a table" if isinstance(part, ValueTable) else "the calibration"
                raise InputError(f"{kind} is on {part.num_qubits} qubits, the rest on {width}")
        if width is None:
            raise InputError("there are no counts and no values")
        check_width(width)
        for name, value in {
            "counts": FrozenDict(sorted(counts.items())),
            "tables": tables,
            "job_ids": tuple(dict.fromkeys(_tuple_of(self.job_ids, str, "job_ids"))),
            "metadata": FrozenDict(plain_json(check_mapping(self.metadata, "a metadata mapping"))),
            "num_qubits": width,
        }.items():
            object.__setattr__(self, name, value)

    @property
    def shots(self) -> dict[str, int]:
        """The number of shots in each basis."""
        return {basis: sum(outcomes.values()) for basis, outcomes in self.counts.items()}

    def __repr__(self) -> str:
        parts = [f"{self.num_qubits} qubit(s)"]
        if self.counts or not self.tables:
            parts.append(f"{sum(self.shots.values()):,} shots in {len(self.counts)} bases")
        if self.tables:
            paulis = {label for table in self.tables for label in table.values}
            parts.append(f"{len(paulis)} Paulis in {len(self.tables)} table(s)")
        if self.calibration:
            parts.append("readout calibration")
        return f"<Measurements: {', '.join(parts)}>"

    def to_dict(self) -> dict[str, Any]:
        """Return what :meth:`save` writes, in plain JSON types."""
        calibration = self.calibration and {
            key: value for key, value in vars(self.calibration).items() if value is not None
        }
        document = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "num_qubits": self.num_qubits,
            "job_ids": self.job_ids,
            "metadata": self.metadata,
            "calibration": calibration,
            "tables": [vars(table) for table in self.tables],
            "counts": self.counts,
        }
        return dict(json.loads(json.dumps(document)))

    def save(self, path: StrPath) -> None:
        """Write a JSON file that :func:`load_measurements` reads back unchanged.

        The write is atomic: after a crash the file holds either its old content or the new.

        Args:
            path: The file to write or replace.

        Raises:
            OSError: The file cannot be written.
        """
        fields = (f' "{key}": {json.dumps(value)}' for key, value in self.to_dict().items())
        write_atomically(path, ("{\n" + ",\n".join(fields) + "\n}\n").encode("ascii"))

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
            InputError: The runs differ in width, hold the same job or the same shots twice, or
                have calibrations that cannot be pooled.
        """
        runs = (self, *others)
        for run in others:
            if not isinstance(run, Measurements):
                raise InputError(f"cannot merge {shown(run)}; pass it through as_measurements")
            if run.num_qubits != self.num_qubits:
                raise InputError(
                    f"cannot merge data on {self.num_qubits} and on {run.num_qubits} qubits"
                )
        jobs = Counter(job for run in runs for job in run.job_ids)
        for job, times in jobs.items():
            if times > 1:
                raise InputError(f"job {shown(job)} is in two runs; its shots would count twice")
        _check_for_copies(runs)
        if len({repr(run.metadata["circuit"]) for run in runs if "circuit" in run.metadata}) > 1:
            message = "the merged runs measured different circuits, or different qubits of one"
            warnings.warn(message, MagicWarning, stacklevel=2)
        warn_if_runs_differ(runs)
        metadata = {key: value for run in runs for key, value in run.metadata.items()}
        # The ledger of a collected run is for resuming it, and describes no other shots.
        if any(run.metadata.get("run") != metadata.get("run") for run in runs):
            metadata.pop("run", None)
        kinds = [run.metadata.get(BALANCED) or False for run in runs if run.counts]
        if kinds and (any(kinds) or BALANCED in metadata):
            metadata[BALANCED] = kinds[0] if kinds.count(kinds[0]) == len(kinds) else "partly"
        return Measurements(
            counts=add_counts([run.counts for run in runs]),
            tables=tuple(table for run in runs for table in run.tables),
            calibration=_pool([run.calibration for run in runs if run.calibration]),
            job_ids=tuple(jobs),
            metadata=metadata,
            num_qubits=self.num_qubits,
        )


def add_counts(parts: Sequence[Counts]) -> Counts:
    """Add the counts of several runs, setting by setting."""
    total: dict[str, Counter[str]] = {}
    for part in parts:
        for setting, outcomes in part.items():
            total.setdefault(setting, Counter()).update(outcomes)
    return total


def _tuple_of(items: Any, kind: type, name: str) -> tuple[Any, ...]:
    if not isinstance(items, list | tuple) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"{name} must be a list of {kind.__name__}, not {shown(items)}")
    return tuple(items)


def _without_unmeasured(basis: str, counts: dict[str, int]) -> dict[str, int]:
    """Sum over the bits of the qubits that a basis leaves out."""
    if "I" not in basis:
        return counts
    mask = int("".join("0" if letter == "I" else "1" for letter in basis), 2)
    summed: Counter[int] = Counter()
    for outcome, count in counts.items():
        summed[int(outcome, 2) & mask] += count
    return {f"{bits:0{len(basis)}b}": summed[bits] for bits in sorted(summed)}


def _calibration_counts(counts: object) -> Counts:
    checked, width = {}, None
    for prepared, outcomes in check_mapping(counts, "counts for each prepared state").items():
        prepared = check_string(prepared, "01", "prepared state", width)
        width = len(prepared)
        if read := check_counts(outcomes, width, f"prepared state {prepared}"):
            checked[prepared] = FrozenDict(read)
    if not checked:
        raise InputError("the calibration holds no shots")
    for qubit in range(width or 0):
        if len({prepared[-1 - qubit] for prepared in checked}) < 2:
            raise InputError(f"the calibration must prepare qubit {qubit} in both 0 and 1")
    return FrozenDict(sorted(checked.items()))


def _confusion_matrices(matrices: Any) -> tuple[Any, ...]:
    try:
        array = np.array(matrices, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim != 3 or array.shape[1:] != (2, 2) or not len(array):
        raise InputError(f"expected one 2x2 confusion matrix a qubit, found {shown(matrices)}")
    check_width(len(array))
    for qubit, matrix in enumerate(array):
        where = f"the confusion matrix of qubit {qubit}"
        if not np.all((matrix >= 0) & (matrix <= 1)):
            raise InputError(f"{where} has an entry that is not a probability")
        if not np.allclose(matrix.sum(axis=0), 1, rtol=0, atol=1e-6):
            transposed = np.allclose(matrix.sum(axis=1), 1, rtol=0, atol=1e-6)
            hint = "; its rows do, so transpose it" if transposed else ""
            raise InputError(f"{where} is [read][prepared], so its columns must sum to 1{hint}")
        if abs(matrix[0, 0] - matrix[0, 1]) < 1e-6:
            raise InputError(f"{where} reads 0 and 1 alike, so it cannot be inverted")
    return tuple(tuple(map(tuple, matrix)) for matrix in array.tolist())


def _pool(calibrations: list[ReadoutCalibration]) -> ReadoutCalibration | None:
    # One calibration is often attached to several runs, and its shots must count once.
    distinct = [each for i, each in enumerate(calibrations) if each not in calibrations[:i]]
    if len(distinct) < 2:
        return distinct[0] if distinct else None
    if any(each.counts is None for each in distinct):
        raise InputError("cannot merge runs with different confusion matrices; analyse them apart")
    return ReadoutCalibration(counts=add_counts([each.counts or {} for each in distinct]))


def _check_for_copies(runs: Sequence[Measurements]) -> None:
    """Refuse runs that are surely copies, and warn of small ones that most likely are."""
    for (i, first), (j, second) in combinations(enumerate(runs, 1), 2):
        log_chance = _log_chance_of_agreement(first, second) + math.log(math.comb(len(runs), 2))
        if log_chance < math.log(1e-3):
            message = (
                f"runs {i} and {j} hold the same data (a copy, or a simulator with a fixed seed); "
                "counting them twice makes the error bars too small"
            )
            if log_chance < math.log(1e-6):
                raise InputError(message)
            warnings.warn(message, MagicWarning, stacklevel=3)


def _log_chance_of_agreement(first: Measurements, second: Measurements) -> float:
    """Bound the log of the chance that independent runs are identical where these two are."""
    if first.tables == second.tables:
        entries = (entry for table in first.tables for entry in table.values.values())
        if any(error > 0 for _, error in entries):
            return -math.inf
    log_chance = 0.0
    for basis in first.counts.keys() & second.counts.keys():
        if first.counts[basis] != second.counts[basis]:
            return 0.0
        log_chance += log_chance_of_repeat(first.counts[basis])
    return log_chance
