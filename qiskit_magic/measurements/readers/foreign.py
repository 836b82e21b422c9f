"""Counts out of the objects of Qiskit and qiskit-experiments.

They are recognised by their attributes, so that neither package is imported.
"""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...errors import InputError, MagicWarning
from ..checks import check_count, check_mapping, shown
from ..consistency import FALSE_ALARM, log_chance_of_repeat
from ..data import Counts, Measurements, ReadoutCalibration, add_counts
from .cells import outcome_or_none, pauli_or_none
from .layout import Reading
from .text import naming

_TOMOGRAPHY_AXES = "ZXY"


def is_sampled(entry: Any) -> bool:
    """Whether this is a ``BitArray``, a Sampler's result for one pub, or that result's data."""
    return hasattr(entry, "num_bits") or hasattr(entry, "join_data") or _is(entry, "DataBin")


def sampled_counts(entry: Any, width: int) -> dict[str, int]:
    """Return the counts of one circuit from a Sampler."""
    bits = _bit_array(entry, width)
    if bits.size != 1:
        raise InputError(
            f"the result holds {bits.size} parameter sets, whose shots must not be pooled; "
            "index it, or pass (bases, result) with one basis for each"
        )
    return dict(bits.get_counts())


def pair_with_bases(bases: Sequence[Any], result: Any) -> list[tuple[Any, Any]]:
    """Match bases to the circuits, or to the parameter sets, of a job's result, in order."""
    width = len(pauli_or_none(bases[0]) or "")
    if hasattr(result, "results") and hasattr(result, "get_counts"):
        entries = [result.get_counts(index) for index in range(len(result.results))]
    else:
        entries = []
        for pub in [result] if is_sampled(result) else result:
            if hasattr(getattr(pub, "data", None), "evs"):
                raise InputError(
                    "this is an Estimator's result; pass {pauli: (value, std_error)}, or let "
                    "estimate_magic run the Estimator"
                )
            if is_sampled(pub):
                bits = _bit_array(pub, width)
                bits = bits.reshape((bits.size,))
                entries += [bits[index] for index in range(bits.size)]
            else:
                entries.append(pub)
    if len(entries) != len(bases):
        raise InputError(f"there are {len(bases)} bases for {len(entries)} circuits' results")
    return list(zip(bases, entries, strict=True))


def is_from_own_circuits(result: Any) -> bool:
    """Whether this is the result of circuits that ``measurement_circuits`` made."""
    if not _is(result, "PrimitiveResult") and not _is(result, "Result"):
        return False
    from ...execution.exported_circuits import KEY
    from ...execution.outcomes import circuit_metadata

    if _is(result, "Result"):
        return any(KEY in circuit_metadata(circuit) for circuit in result.results)
    return any(KEY in (pub.metadata.get("circuit_metadata") or {}) for pub in result)


def from_primitive_result(result: Any, reading: Reading) -> Measurements | list[tuple[Any, Any]]:
    """Read a Sampler's result whose circuits name their bases in their metadata."""
    notes = [pub.metadata.get("circuit_metadata") or {} for pub in result]
    if notes and all("basis" in note for note in notes):
        return pair_with_bases([note["basis"] for note in notes], result)
    if notes and all("m_idx" in note for note in notes):
        records = [
            {"metadata": note, "counts": pub.join_data().get_counts()}
            for note, pub in zip(notes, result, strict=True)
        ]
        return from_tomography(records, reading)
    raise InputError(
        "the result does not say which basis each circuit measured; pass (bases, result), "
        "or set circuit.metadata = {'basis': 'XZ'} before running"
    )


def warn_if_seeded(counts: Counts) -> None:
    """Warn when two bases got the very same counts, as a Sampler with a fixed seed gives them."""
    alike: dict[tuple[int, ...], list[str]] = {}
    for basis, row in counts.items():
        alike.setdefault(tuple(row.values()), []).append(basis)
    for first, *copies in alike.values():
        groups = math.log(math.comb(len(counts), len(copies) + 1))
        if groups + len(copies) * log_chance_of_repeat(counts[first]) < math.log(FALSE_ALARM):
            warnings.warn(
                f"bases {first} and {copies[0]} have the same counts: an integer seed makes a "
                "Sampler repeat its noise in each circuit, and error bars assume independent "
                "shots; run it without a seed, or through estimate_magic",
                MagicWarning,
                stacklevel=2,
            )
            return


def from_experiment(data: Any, reading: Reading) -> Measurements:
    """Read the ``ExperimentData`` of a state tomography, with or without mitigation."""
    status = data.job_status().name
    if status not in ("DONE", "ERROR", "CANCELLED"):
        raise InputError("the experiment is still running; call block_for_results() first")
    if status != "DONE":
        message = f"a job of the experiment ended as {status}; only the finished shots are used"
        warnings.warn(message, MagicWarning, stacklevel=2)
    parts = [data.experiment]
    if hasattr(data.experiment, "component_experiment"):
        parts = data.experiment.component_experiment()
    for part in parts:
        basis = getattr(part, "_meas_circ_basis", None)
        if basis is not None and not _is(basis, "PauliMeasurementBasis"):
            raise InputError(f"the tomography measured in {shown(basis.name)}, not in Pauli bases")
    notes = [data.metadata, *data.metadata.get("component_metadata", ())]
    positions = None
    for note in notes:
        if "m_qubits" in note and "physical_qubits" in note:
            positions = [list(note["physical_qubits"]).index(qubit) for qubit in note["m_qubits"]]
    measurements = from_tomography(data.data(), reading, positions)
    return replace(measurements, job_ids=tuple(map(str, data.job_ids)))


def from_tomography(
    records: Sequence[Any], reading: Reading, positions: list[int] | None = None
) -> Measurements:
    """Read the records of ``ExperimentData.data()``.

    Args:
        records: One for each circuit, with its counts and its metadata.
        reading: The options. The bit order is always Qiskit's.
        positions: The bits of the calibration circuits that belong to the measured qubits.
    """
    if reading.bit_order != "qiskit":
        raise InputError("qiskit-experiments always uses Qiskit's bit order; leave bit_order out")
    tomography, readout, experiments = [], [], set()
    for index, record in enumerate(records):
        with naming(f"circuit {index}"):
            note = check_mapping(check_mapping(record, "a record").get("metadata"), "metadata")
            counts = check_mapping(record.get("counts"), "counts (meas_level=2)")
            part = repr(note.get("composite_index"))
            if "composite_metadata" in note:
                inner = note["composite_metadata"]
                if "composite_clbits" in note or not isinstance(inner, list) or len(inner) != 1:
                    raise InputError("a parallel experiment; pass one of its child_data()")
                note = check_mapping(inner[0], "metadata")
            if "p_idx" in note:
                raise InputError("this is process tomography, which measures many states")
            if "m_idx" in note:
                basis, clbits = _tomography_basis(note)
                reading.admit(len(basis))
                tomography.append({basis: _select_bits(counts, clbits)})
                experiments.add((part, len(basis)))
            elif isinstance(label := note.get("state_label"), str) and not label.strip("01"):
                kept = positions or range(len(label))
                (prepared,) = _select_bits({label: 1}, kept)
                readout.append({prepared: _select_bits(counts, kept)})
            else:
                raise InputError("no m_idx in its metadata, so this is not a StateTomography run")
    if len(experiments) > 1:
        raise InputError("the data hold several experiments; pass one of their child_data()")
    if not tomography and not (readout and reading.calibration):
        raise InputError("the experiment holds no tomography counts; has it finished?")
    width = next(iter(experiments))[1] if experiments else None
    calibration = None
    if readout:
        widths = {len(prepared) for part in readout for prepared in part}
        if len(widths) > 1 or (width and widths != {width}):
            raise InputError("the calibration is on other qubits; pass the ExperimentData itself")
        reading.admit(widths.pop())
        calibration = ReadoutCalibration(reading.counts(add_counts(readout), prepared=True))
    return Measurements(reading.counts(add_counts(tomography)), calibration=calibration)


def _is(value: Any, class_name: str) -> bool:
    return any(kind.__name__ == class_name for kind in type(value).__mro__)


def _bit_array(entry: Any, width: int) -> Any:
    if not hasattr(entry, "num_bits"):
        registers = dict((entry.data if hasattr(entry, "join_data") else entry).items())
        sizes = {name: getattr(bits, "num_bits", 0) for name, bits in registers.items()}
        if sum(sizes.values()) != width or not all(sizes.values()):
            raise InputError(
                f"the result's registers have {sizes} bits and the basis has {width}; "
                "pass the one that holds the qubits, such as result[0].data.meas"
            )
        arrays = list(registers.values())
        entry = type(arrays[0]).concatenate_bits(arrays)
    return entry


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
    return basis, [check_count(clbit, "a clbit") for clbit in clbits]


def _select_bits(counts: Mapping[Any, Any], clbits: Sequence[int]) -> dict[str, int]:
    """Keep some bits of each outcome. The first of ``clbits`` becomes the rightmost."""
    selected: Counter[str] = Counter()
    for outcome, count in counts.items():
        token = outcome_or_none(outcome)
        if token is None or (token.isdigit() and token.strip("01")):
            raise InputError(f"outcome {shown(outcome)} is not a bit string")
        value = int(token, 2 if token.isdigit() else 0)
        bits = "".join(str(value >> clbit & 1) for clbit in reversed(clbits))
        selected[bits] += check_count(count, f"the count of {shown(outcome)}")
    return selected
