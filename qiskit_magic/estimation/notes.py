"""What a reader of an estimate must know beside its numbers: the notes and the warnings."""

import math

import numpy as np
from numpy.random import Generator

from ..errors import YOURS, Advice, Remedy, warn_user
from ..geometry.hyperplane import Hyperplane
from ..measurements.data import Measurements
from ..measurements.readout import BALANCED, HALF_BALANCED
from ..plain import printable
from .counts import CountSource
from .crossfit import Excess
from .pooling import Pooled
from .programs import Programs
from .report import listed
from .results import AnyShotsBound, Estimate
from .sources import FOLDS, ROUNDING, Pool

_FALSE_ALARM = 1e-4
# The standard errors by which the data must exceed what a state allows, and the Paulis tried.
_SURE, _SUSPECTS = 4.5, 16


def run_notes(data: Measurements) -> list[str]:
    """Return what the run recorded about the way that its circuit was read."""
    notes = (
        data.metadata.get("notes") if "run" in data.metadata or "circuit" in data.metadata else []
    )
    return [printable(str(note)) for note in notes] if isinstance(notes, list) else []


def leaves_bias(data: Measurements, pooled: Pooled) -> bool:
    """Whether inverted shots were corrected qubit by qubit, which is right to first order only."""
    is_exact = pooled.shots and isinstance(pooled.shots[0], CountSource)
    return bool(data.metadata.get(BALANCED)) and not is_exact


def readout_notes(data: Measurements, monotone: Estimate, is_biased: bool) -> list[str]:
    """Say what the handling of readout error leaves outside the intervals."""
    notes: list[str] = []
    if is_biased:
        notes.append(
            "The balanced counts were corrected for each qubit's mean readout error. With δᵢ = "
            "P(0|1) − P(1|0) on qubit i, a bias of order δᵢδⱼ remains, outside the intervals."
        )
    if monotone.mitigated and data.tables:
        notes.append("Only the counts were mitigated. The tables were taken as they are.")
    uneven = [basis for basis, kind in data.readout.items() if kind == HALF_BALANCED]
    if uneven and monotone.is_magic and not monotone.mitigated:
        cause = f"{listed(uneven)} are only partly balanced in readout, which can look like magic"
        notes.append(Advice(cause, Remedy("correct it with {}", calibration=YOURS)))
        warn_user(notes[-1])
    return notes


def solver_notes(programs: Programs) -> list[str]:
    """Say if a solve ended early."""
    if programs.out_of_time:
        return [
            "The time limit cut the solver short. The intervals hold, but the values and the "
            "plug-in values err low, and will differ from run to run."
        ]
    if programs.stalled:
        return ["Rounding stopped the solver early. The intervals hold; the values err low."]
    return []


def hyperplane_notes(fixed: Hyperplane, bound: AnyShotsBound | None) -> list[str]:
    """Say what a given hyperplane does not prove."""
    notes = []
    if bound is None:
        notes.append(
            "There is no any-shots bound: it needs counts for all the hyperplane's terms, no code, "
            "and a readout correction that leaves no bias."
        )
    if fixed.bound_is_trusted:
        notes.append(
            "The given hyperplane's bound was taken on trust, since it needs too long a scan. Any "
            "claim of magic here is only as good as that bound."
        )
    return notes


def selection_notes(data: Measurements) -> list[str]:
    """Name the classical bits that were averaged over, and warn if bases are selected unalike."""
    patterns = {pattern for rows in data.clbit_counts.values() for pattern in rows}
    varying = {
        bit
        for bit, values in enumerate(reversed(list(zip(*patterns, strict=True))))
        if {"0", "1"} <= set(values) and bit not in data.selection
    }
    notes: list[str] = []
    if varying:
        names = ", ".join(repr(name) for name, bits in data.registers.items() if varying & {*bits})
        where = f" in {names}" if names else ""
        cause = f"The circuit's own classical bits{where} were averaged over"
        notes.append(Advice(cause, Remedy("{} selects on them", postselect=YOURS)))
    uneven = _uneven_acceptance(data) if data.selection else None
    if uneven:
        notes.append(uneven)
        warn_user(uneven)
    return notes


def _uneven_acceptance(data: Measurements) -> str | None:
    """Test each basis against the mean acceptance, by Chernoff's bound."""
    taken, accepted = data.total_shots, data.shots
    totals = np.array(list(taken.values()), dtype=float)
    rates = np.array([accepted.get(basis, 0) for basis in taken]) / totals
    mean = rates @ totals / totals.sum()
    if mean >= 1:
        return None
    sides = ((rates, mean), (1 - rates, 1 - mean))
    surprise = totals * sum(p * np.log(np.maximum(p, 1e-300) / q) for p, q in sides)
    worst = surprise.argmax()
    if surprise[worst] < math.log(2 * len(taken) / _FALSE_ALARM):
        return None
    return (
        f"The acceptance is {rates[worst]:.3f} in basis {list(taken)[worst]} and {mean:.3f} "
        "overall. A selection that is not the same event in every basis, or drift, can look like "
        "magic, and the intervals do not cover it."
    )


def impossibility(pool: Pool, monotone: Excess, programs: Programs, rng: Generator) -> list[str]:
    """Warn if the data exceed what any state allows, by more than their errors.

    Outside the set of states, as outside the polytope, M and W go on growing. A forgotten basis
    change or too strong a readout correction would therefore pass for a great deal of magic.
    """
    cause = _beyond_one(pool, rng)
    if not cause:
        most = float(np.mean([programs.ceiling(plane) for plane in monotone.fitted]))
        if monotone.value - most <= ROUNDING + _SURE * monotone.samples.std():
            return []
        cause = f"{1 + monotone.value:.7g} on a hyperplane whose greatest value is {1 + most:.7g}"
    note = (
        f"No state has {cause}. The excess counts as magic, so check the basis changes, the "
        "readout correction and the stated errors before quoting this result."
    )
    warn_user(note)
    return [note]


def _beyond_one(pool: Pool, rng: Generator) -> str | None:
    sizes = abs(pool.values) - pool.slack
    suspects = [k for k in np.argsort(-sizes)[:_SUSPECTS] if sizes[k] > 1 + ROUNDING]
    if suspects:
        forms = (np.array(suspects)[:, None] == np.arange(sizes.size)) * 1.0
        _, errors = pool.resample(np.empty((0, FOLDS, sizes.size)), forms, 200, rng)
        for index, error in zip(suspects, errors.std(axis=0), strict=True):
            if sizes[index] - 1 > _SURE * error:
                return f"{pool.labels[index]} = {pool.values[index]:.7g} ± {error:.1g}"
    return None
