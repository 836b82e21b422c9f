"""Measurements from the results of jobs, with a basis for each circuit, and from tomography."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, Remedy, warn_user
from ...foreign import TOMOGRAPHY_BASIS
from ..checks import check_count, check_mapping, shown
from ..clbits import by_pattern
from ..consistency import FALSE_ALARM, log_chance_of_repeat
from ..counts import Counts, add_counts
from ..data import Measurements, ReadoutCalibration
from ..runs.exported import KEY, read_exported
from . import notation
from .counts import read_counts
from .entries import mapping_entries
from .job_results import CircuitShots, counted_shots, decode, is_result, is_sampled
from .json_text import describe_keys
from .options import ReadRequest
from .records import is_records
from .source import InputSource
from .text import naming

_TOMOGRAPHY_AXES = "ZXY"


def read_result(job: tuple[list[CircuitShots], list[str]], options: ReadRequest) -> Measurements:
    """Read a job's result whose circuits say in their metadata what they measured."""
    circuits, job_ids = job
    if any(KEY in circuit.metadata for circuit in circuits):
        options.without("the result of measurement_circuits", "bit_order", "registers")
        found = read_exported(circuits)
    else:
        found = _read_labelled(circuits, options)
    return replace(found, job_ids=tuple(job_ids)) if job_ids else found


def find_paired(source: InputSource) -> tuple[list[Any], list[Any]] | None:
    """Return the bases and circuits of ``(bases, result)``, or of ``{basis: BitArray}``."""
    data = source.data
    if isinstance(data, Mapping) and source.content is None and any(map(is_sampled, data.values())):
        circuits = [_circuits(entry) for entry in data.values()]
        if (most := max(map(len, circuits))) > 1:
            raise InputError(
                f"the result holds {most} parameter sets, whose shots must not be pooled; "
                "index it, or pass (bases, result) with one basis for each"
            )
        return list(data), [circuit for (circuit,) in circuits]
    notes = getattr(data, "passthrough_data", None)
    if isinstance(notes, Mapping) and "bases" in notes:
        data = notes["bases"], data
    if not isinstance(data, tuple | list) or len(data) != 2:
        return None
    bases, result = data
    bases = bases.tolist() if isinstance(bases, np.ndarray) else bases
    listed = isinstance(bases, list | tuple) or hasattr(bases, "to_labels")
    if not listed or not len(bases) or not all(map(notation.pauli_or_none, bases)):
        return None
    # Only a caller may name a file. A file may not.
    if isinstance(result, str | os.PathLike) and isinstance(data, tuple):
        saved = InputSource.from_path(result)
        result = saved.arrays.get("", saved.data)
    if is_result(result) or is_sampled(result):
        items = len(result) if hasattr(result, "passthrough_data") else 1
        return list(bases), decode(result, settings=len(bases) // max(items, 1))[0]
    if isinstance(result, np.ndarray) and result.shape[1:] == (
        2 ** len(notation.letters(bases[0])),
    ):
        result = [{hex(at): count for at, count in enumerate(row)} for row in result.tolist()]
    if not isinstance(result, Iterable):
        raise InputError(f"expected job.result() after the bases, found {shown(result)}")
    return list(bases), [circuit for entry in result for circuit in _circuits(entry)]


def _circuits(entry: Any) -> list[Any]:
    """Return the parameter sets of a pub. Plain counts, which may be in any notation, stay."""
    return decode(entry, settings=1)[0] if is_sampled(entry) else [entry]


def read_paired(paired: tuple[list[Any], list[Any]], options: ReadRequest) -> Measurements:
    """Read one circuit for each basis. A basis may be measured many times."""
    bases, circuits = paired
    if len(circuits) != len(bases):
        raise InputError(f"there are {len(bases)} bases for {len(circuits)} circuits' results")
    decoded = [circuit for circuit in circuits if isinstance(circuit, CircuitShots)]
    rounds: list[list[tuple[Any, Any]]] = []
    times: Counter[str | None] = Counter()
    for label, counts in zip(bases, circuits, strict=True):
        basis = notation.pauli_or_none(label)
        if isinstance(counts, CircuitShots):
            counts = None if counts.failure else _bit_strings(counts, basis or "")
        if counts is not None:
            if times[basis] == len(rounds):
                rounds.append([])
            is_listed = notation.is_letter_list(label)
            rounds[times[basis]].append((label if is_listed else basis or label, counts))
            times[basis] += 1
    if not rounds:
        raise InputError("every circuit of the result failed")
    if times.total() < len(circuits):
        warn_user(f"{len(circuits) - times.total()} circuit(s) failed and are left out")
    if any(circuit.shares_frames for circuit in decoded):
        warn_user(
            "the shots were twirled, and those that share a random frame are not independent, so "
            "the error bars may be too small",
            Remedy("take them with {}, which allows for that", "estimate_magic"),
        )
    runs = []
    for pairs in rounds:
        entries = mapping_entries(pairs, describe_keys)
        if not entries or not entries.counts:
            raise InputError(
                f"expected a basis such as 'XZ' and its counts, found {shown(pairs[0])}"
            )
        entries.registers = tuple(decoded[0].registers)[::-1] if decoded else ()
        runs.append(read_counts(entries, options))
    _warn_if_seeded(runs[0].counts)
    return runs[0].merge(*runs[1:])


def _bit_strings(circuit: CircuitShots, basis: str) -> Mapping[str, int]:
    """A result's outcomes have lost no leading zeros, as those in a spreadsheet may have."""
    bits = sum(map(len, circuit.registers.values()))
    if 0 < bits < len(basis) and bits != len(basis) - basis.count("I"):
        raise InputError(f"the result has {bits} bit(s), and basis {shown(basis)} has more")
    return circuit.bit_strings()


def _read_labelled(circuits: list[CircuitShots], options: ReadRequest) -> Measurements:
    if circuits and all("basis" in circuit.metadata for circuit in circuits):
        if any(circuit.parameter_sets > 1 for circuit in circuits):
            raise InputError(
                "a circuit has several parameter sets, whose shots must not be pooled; pass "
                "(bases, result) with one basis for each"
            )
        return read_paired(([circuit.metadata["basis"] for circuit in circuits], circuits), options)
    if circuits and all("m_idx" in circuit.metadata for circuit in circuits):
        return _read_tomography(circuits, options)
    raise InputError(
        "the result does not say which basis each circuit measured",
        Remedy("pass (bases, result) to {}", "as_measurements"),
        Remedy("set circuit.metadata = {'basis': 'XZ'} before running"),
    )


def _warn_if_seeded(counts: Counts) -> None:
    """Warn when two bases got the very same counts, as a Sampler with a fixed seed gives them."""
    alike: dict[tuple[Any, ...], list[str]] = {}
    for basis, row in counts.items():
        # Wide outcomes seldom recur, so that all their counts are 1.
        key = tuple(row.values() if len(row) < max(row.values()) else row.items())
        alike.setdefault(key, []).append(basis)
    for first, *copies in alike.values():
        groups = math.log(math.comb(len(counts), len(copies) + 1))
        if groups + len(copies) * log_chance_of_repeat(counts[first]) < math.log(FALSE_ALARM):
            warn_user(
                f"bases {first} and {copies[0]} have the same counts: an integer seed makes a "
                "Sampler repeat its noise in each circuit, and error bars assume independent "
                "shots",
                Remedy("run it without a seed"),
                Remedy("run it through {}", "estimate_magic"),
            )
            return


def find_experiment(source: InputSource) -> Any:
    """Return the ``ExperimentData`` of qiskit-experiments, or the records of its ``data()``."""
    data = source.data
    if is_records(data):
        counted = all(isinstance(record.get("counts"), Mapping) for record in data)
        return counted and any("metadata" in x and "basis" not in x for x in data) and data
    return hasattr(data, "job_status") and hasattr(data, "child_data") and data


def read_experiment(data: Any, options: ReadRequest) -> Measurements:
    """Read a state tomography, with its calibration if it has one."""
    if is_records(data):
        circuits = _recorded(data)
        read = _read_labelled if "basis" in circuits[0].metadata else _read_tomography
        return read(circuits, options)
    status = data.job_status().name
    if status not in ("DONE", "ERROR", "CANCELLED"):
        raise InputError("the experiment is still running; call block_for_results() first")
    if status != "DONE":
        warn_user(f"a job of the experiment ended as {status}; only the finished shots are used")
    parts = [data.experiment]
    if hasattr(data.experiment, "component_experiment"):
        parts = data.experiment.component_experiment()
    for part in parts:
        basis = TOMOGRAPHY_BASIS.of(part, None)
        kinds = [kind.__name__ for kind in type(basis).__mro__]
        if basis is not None and "PauliMeasurementBasis" not in kinds:
            raise InputError(f"the tomography measured in {shown(basis.name)}, not in Pauli bases")
    positions = None
    for note in [data.metadata, *data.metadata.get("component_metadata", ())]:
        if "m_qubits" in note and "physical_qubits" in note:
            positions = [list(note["physical_qubits"]).index(qubit) for qubit in note["m_qubits"]]
    measurements = _read_tomography(_recorded(data.data()), options, positions)
    return replace(measurements, job_ids=tuple(map(str, data.job_ids)))


def _recorded(records: Iterable[Any]) -> list[CircuitShots]:
    circuits = []
    for index, record in enumerate(records):
        with naming(f"circuit {index}"):
            metadata = check_mapping(check_mapping(record, "a record").get("metadata"), "metadata")
            circuits.append(counted_shots(record.get("counts"), metadata=metadata))
    return circuits


def _read_tomography(
    circuits: Sequence[CircuitShots], options: ReadRequest, positions: list[int] | None = None
) -> Measurements:
    """``positions`` are the bits of the calibration circuits that belong to the measured qubits."""
    if options.bit_order != "qiskit":
        raise InputError(
            "qiskit-experiments always uses Qiskit's bit order",
            Remedy("give {}", bit_order="qiskit"),
        )
    options.without("a tomography experiment", "registers")
    tomography: dict[str, list[Counts]] = {}
    readout, experiments = [], set()
    for index, circuit in enumerate(circuits):
        with naming(f"circuit {index}"):
            if circuit.failure:
                raise InputError(f"it failed, with the status {shown(circuit.failure)}")
            counts, note = circuit.counts, _own_metadata(circuit.metadata)
            part = repr(circuit.metadata.get("composite_index"))
            if "m_idx" in note:
                basis, clbits = _tomography_basis(note)
                # The tomography's register comes after the circuit's own.
                for pattern, row in _select_bits(counts, clbits, min(clbits)).items():
                    tomography.setdefault(pattern, []).append({basis: row})
                experiments.add((part, len(basis)))
            elif isinstance(label := note.get("state_label"), str) and notation.is_bits(label):
                kept = positions or range(len(label))
                (prepared,) = _select_bits({int(label, 2): 1}, kept)[""]
                readout.append({prepared: _select_bits(counts, kept).get("", {})})
            else:
                raise InputError("no m_idx in its metadata, so this is not a StateTomography run")
    if len(experiments) > 1:
        raise InputError("the data hold several experiments; pass one of their child_data()")
    if not tomography and not (readout and options.calibration):
        raise InputError("the experiment holds no tomography counts; has it finished?")
    widths = {len(prepared) for part in readout for prepared in part}
    if widths and len(widths | {width for _, width in experiments}) > 1:
        raise InputError("the calibration is on other qubits; pass the ExperimentData itself")
    parts = {pattern: add_counts(rows) for pattern, rows in tomography.items()}
    return Measurements(
        parts.pop("", {}),
        clbit_counts=by_pattern(parts),
        calibration=ReadoutCalibration(add_counts(readout)) if readout else None,
    )


def _own_metadata(note: Mapping[str, Any]) -> Mapping[str, Any]:
    if "composite_metadata" in note:
        inner = note["composite_metadata"]
        if "composite_clbits" in note or not isinstance(inner, list) or len(inner) != 1:
            raise InputError("a parallel experiment; pass one of its child_data()")
        note = check_mapping(inner[0], "metadata")
    if "p_idx" in note:
        raise InputError("this is process tomography, which measures many states")
    return note


def _tomography_basis(note: Mapping[str, Any]) -> tuple[str, list[int]]:
    axes, clbits = note["m_idx"], note.get("clbits")
    if note.get("cond_clbits"):
        raise InputError(
            "the tomography is conditional, so it holds one state for each value of its "
            "conditional bits; pass the counts of one of them as {basis: counts}"
        )
    if not isinstance(axes, list | tuple) or not axes or any(a not in (0, 1, 2) for a in axes):
        raise InputError(f"m_idx is {shown(axes)}, not 0, 1 or 2 (Z, X or Y) for each qubit")
    if not isinstance(clbits, list | tuple) or len(clbits) != len(axes):
        raise InputError(f"clbits is {shown(clbits)}, not one bit for each measured qubit")
    basis = "".join(_TOMOGRAPHY_AXES[int(axis)] for axis in reversed(axes))
    clbits = [check_count(clbit, "a clbit") for clbit in clbits]
    if max(clbits) >= 2**20:
        raise InputError(f"clbits is {shown(clbits)}, and no circuit has that many bits")
    return basis, clbits


def _select_bits(counts: Mapping[int, int], clbits: Sequence[int], own: int = 0) -> Counts:
    """Count some bits of each outcome, the first of them rightmost, by its ``own`` lowest bits."""
    selected: dict[str, Counter[str]] = {}
    for value, count in counts.items():
        bits = "".join(str(value >> clbit & 1) for clbit in reversed(clbits))
        selected.setdefault(f"{value % 2**own:0{own}b}" if own else "", Counter())[bits] += count
    return selected
