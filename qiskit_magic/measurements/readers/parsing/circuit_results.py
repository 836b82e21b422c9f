"""The counts of a job's circuits, one basis each, whichever result they came from."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError, warn_user
from ...checks import check_count, check_mapping, shown
from ...clbits import by_pattern
from ...consistency import FALSE_ALARM, log_chance_of_repeat
from ...counts import Counts
from ...data import Measurements, ReadoutCalibration, add_counts
from ..read_options import ReadOptions
from . import cells
from .counts import read_counts
from .json_text import describe_keys
from .mappings import mapping_entries
from .text import naming

#: The options that apply to results.
RESULT_OPTIONS = ("bit_order", "registers")
_TOMOGRAPHY_AXES = "ZXY"


class CircuitCounts(NamedTuple):
    """The result of one circuit, or of one of its parameter sets.

    Attributes:
        counts: By outcome, as Qiskit writes it. None if the circuit failed.
        metadata: The circuit's metadata.
        registers: The names of the groups of bits in an outcome, from left to right.
        parameter_sets: How many parameter sets its pub has.
    """

    counts: Any
    metadata: Any = None
    registers: tuple[str, ...] = ()
    parameter_sets: int = 1


def read_labelled(circuits: Sequence[CircuitCounts], options: ReadOptions) -> Measurements:
    """Read circuits whose metadata name their bases."""
    notes = [each.metadata if isinstance(each.metadata, Mapping) else {} for each in circuits]
    if notes and all("basis" in note for note in notes):
        if any(each.parameter_sets > 1 for each in circuits):
            raise InputError(
                "a circuit has several parameter sets, whose shots must not be pooled; pass "
                "(bases, result) with one basis for each"
            )
        return read_in_bases([note["basis"] for note in notes], circuits, options)
    if notes and all("m_idx" in note for note in notes):
        return read_tomography(circuits, options)
    raise InputError(
        "the result does not say which basis each circuit measured; pass (bases, result) to "
        "as_measurements, or set circuit.metadata = {'basis': 'XZ'} before running"
    )


def read_in_bases(
    bases: Sequence[Any], circuits: Sequence[CircuitCounts], options: ReadOptions
) -> Measurements:
    """Read one circuit for each basis. A basis may be measured many times."""
    if len(circuits) != len(bases):
        raise InputError(f"there are {len(bases)} bases for {len(circuits)} circuits' results")
    rounds: list[list[tuple[Any, Any]]] = []
    times: Counter[str | None] = Counter()
    for label, circuit in zip(bases, circuits, strict=True):
        if circuit.counts is not None:
            basis = cells.pauli_or_none(label)
            _check_enough_bits(basis or "", circuit)
            if times[basis] == len(rounds):
                rounds.append([])
            rounds[times[basis]].append((basis or label, circuit.counts))
            times[basis] += 1
    if not rounds:
        raise InputError("every circuit of the result failed")
    if failed := len(circuits) - times.total():
        warn_user(f"{failed} circuit(s) failed and are left out")
    runs = []
    for pairs in rounds:
        if not (entries := mapping_entries(pairs, describe_keys)) or not entries.counts:
            raise InputError(
                f"expected a basis such as 'XZ' and its counts, found {shown(pairs[0])}"
            )
        entries.registers = circuits[0].registers
        runs.append(read_counts(entries, options))
    _warn_if_seeded(runs[0].counts)
    return runs[0].merge(*runs[1:])


def pub_counts(registers: Mapping[str, Any], metadata: Mapping[str, Any]) -> list[CircuitCounts]:
    """Count the shots of each parameter set of one pub.

    A register is ``(array, num_bits)``, as in a ``BitArray``: bytes of shape (..., shots, bytes),
    the most significant first. It is None if it holds something else. ``metadata`` is the pub's.
    """
    if "evs" in registers:
        raise InputError(
            "this is an Estimator's result, which does not name its Paulis; pass "
            "{pauli: (value, std_error)}, or let estimate_magic run the Estimator"
        )
    if not registers or not all(registers.values()):
        raise InputError("the result does not hold bits in each of its registers")
    names = tuple(registers)[::-1]
    arrays, sizes = zip(*(registers[name] for name in names), strict=True)
    if not all(array.shape[:-1] == arrays[0].shape[:-1] and array.size for array in arrays):
        raise InputError("the result holds no shots, or its registers differ in their shots")
    packed = np.concatenate(arrays, axis=-1)
    ends = (8 * np.cumsum([array.shape[-1] for array in arrays])).tolist()
    frames = metadata.get("num_randomizations")
    if isinstance(frames, int) and 0 < frames < packed.shape[-2]:
        warn_user(
            "the shots were twirled, and those that share a random frame are not independent, so "
            "the error bars may be too small; estimate_magic allows for that"
        )
    found, sets = [], math.prod(packed.shape[:-2])
    for shots in np.ascontiguousarray(packed).reshape(-1, *packed.shape[-2:]):
        rows, numbers = np.unique(shots.view(f"V{shots.shape[1]}"), return_counts=True)
        counts: Counter[str] = Counter()
        for row, number in zip(rows.tolist(), numbers.tolist(), strict=True):
            bits = f"{int.from_bytes(row):0{ends[-1]}b}"
            groups = (bits[end - size : end] for end, size in zip(ends, sizes, strict=True))
            counts[" ".join(groups)] += number
        found.append(CircuitCounts(counts, metadata.get("circuit_metadata"), names, sets))
    return found


def read_tomography(
    circuits: Sequence[CircuitCounts], options: ReadOptions, positions: list[int] | None = None
) -> Measurements:
    """Read the circuits of qiskit-experiments' state tomography, and those of its calibration.

    Args:
        circuits: With their metadata.
        options: The bit order is always Qiskit's.
        positions: The bits of the calibration circuits that belong to the measured qubits.
    """
    if options.bit_order != "qiskit":
        raise InputError("qiskit-experiments always uses Qiskit's bit order; leave bit_order out")
    if options.registers:
        warn_user("registers= does not apply to a tomography experiment, and was not used")
    tomography: dict[str, list[Counts]] = {}
    readout, experiments = [], set()
    for index, circuit in enumerate(circuits):
        with naming(f"circuit {index}"):
            note = check_mapping(circuit.metadata, "metadata")
            counts = check_mapping(circuit.counts, "counts (meas_level=2)")
            part, note = repr(note.get("composite_index")), _own_metadata(note)
            if "m_idx" in note:
                basis, clbits = _tomography_basis(note)
                # The tomography's register comes after the circuit's own.
                for pattern, row in _select_bits(counts, clbits, min(clbits)).items():
                    tomography.setdefault(pattern, []).append({basis: row})
                experiments.add((part, len(basis)))
            elif isinstance(label := note.get("state_label"), str) and cells.is_bits(label):
                kept = positions or range(len(label))
                (prepared,) = _select_bits({label: 1}, kept)[""]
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


def _check_enough_bits(basis: str, circuit: CircuitCounts) -> None:
    """A result's outcomes have lost no leading zeros, as those in a spreadsheet may have."""
    if circuit.registers and circuit.counts:
        bits = len(next(iter(circuit.counts)).replace(" ", ""))
        if bits < len(basis) and bits != len(basis) - basis.count("I"):
            raise InputError(f"the result has {bits} bit(s), and basis {shown(basis)} has more")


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
                "shots; run it without a seed, or through estimate_magic"
            )
            return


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


def _select_bits(counts: Mapping[Any, Any], clbits: Sequence[int], own: int = 0) -> Counts:
    """Count some bits of each outcome, the first of them rightmost, by its ``own`` lowest bits."""
    selected: dict[str, Counter[str]] = {}
    for outcome, count in counts.items():
        token = cells.outcome_or_none(outcome)
        if token is None or (token.isdigit() and token.strip("01")):
            raise InputError(f"outcome {shown(outcome)} is not a bit string")
        value = int(token, 2 if token.isdigit() else 0)
        bits = "".join(str(value >> clbit & 1) for clbit in reversed(clbits))
        row = selected.setdefault(f"{value % 2**own:0{own}b}" if own else "", Counter())
        row[bits] += check_count(count, f"the count of {shown(outcome)}")
    return selected
