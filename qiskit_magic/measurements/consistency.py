"""Whether counts that must agree do: bases that share a Pauli, and runs that share a basis.

Each basis (or run) is compared with the pool of the others by Fisher's exact test, for each Pauli.
A Bonferroni factor covers all comparisons, so honest data raise a warning at most once in
``1 / FALSE_ALARM`` times, at any number of shots. Up to eight qubits all Paulis are compared. On
wider data they are those on one qubit, or on two qubits with consecutive numbers.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn_user
from ..pauli.indexing import MAX_QUBITS, Floats, Ints, pauli_label, walsh_hadamard
from .counts import Counts, ShotArray, characters
from .shadows import ClassicalShadow
from .tables import ValueTable

FALSE_ALARM = 1e-4

_Rows = Sequence[tuple[str, Mapping[str, int]]]


class Measured(Protocol):
    """What these checks read of a ``Measurements``."""

    @property
    def counts(self) -> Counts:
        """The counts of each basis."""

    @property
    def tables(self) -> tuple[ValueTable, ...]:
        """The tables of expectation values."""

    @property
    def shadow(self) -> ClassicalShadow | None:
        """The shots that each have a basis of their own."""


class _Clash(NamedTuple):
    """The sharpest disagreement: one row's average of a Pauli against that of the others."""

    log_chance: float
    pauli: str
    row: int
    here: float
    elsewhere: float

    @property
    def is_real(self) -> bool:
        return self.log_chance < math.log(FALSE_ALARM)


def warn_if_inconsistent(measurements: Measured) -> None:
    """Warn when bases disagree about a Pauli that they share by more than noise explains."""
    rows = list(measurements.counts.items())
    clash = _sharpest_clash(rows, by_basis=False)
    if clash is None or not clash.is_real:
        return
    cause = "Look for drift, crosstalk or a mixed-up bit order; the error bars do not cover these"
    # The bit under an I is gone, so only complete bases can be tried in reverse.
    whole = [(basis, row) for basis, row in rows if "I" not in basis]
    before = _sharpest_clash(whole, by_basis=False)
    turned = [(basis[::-1], row) for basis, row in whole]
    after = _sharpest_clash(turned, by_basis=False)
    if before and after and before.is_real:
        # Real data drift a little too, so it is enough that most of the disagreement goes.
        explained = not after.is_real or after.log_chance > before.log_chance / 20
        if explained:
            cause = (
                "This may be drift, but reversing the outcomes explains it, so labels and outcomes "
                "seem to run in opposite directions. Check the bit order: it is "
                "'reversed-outcomes' if qubit 0 is the first bit of an outcome but the last letter "
                "of a basis, and 'reversed-labels' if the other way round"
            )
    warn_user(
        f"the bases disagree by more than shot noise explains: {clash.pauli} is "
        f"{clash.here:+.3f} in basis {rows[clash.row][0]} and {clash.elsewhere:+.3f} in the "
        f"others ({_chance(clash.log_chance)}). {cause}"
    )


def warn_if_runs_differ(runs: Sequence[Measured]) -> None:
    """Warn when runs about to be pooled do not look like runs on one state."""
    times = Counter(basis for run in runs for basis in run.counts)
    shared = [
        (number, (basis, row))
        for number, run in enumerate(runs, 1)
        for basis, row in run.counts.items()
        if times[basis] > 1
    ]
    clash = _sharpest_clash([row for _, row in shared], by_basis=True)
    if clash and clash.is_real:
        clash = clash._replace(row=shared[clash.row][0])
    else:
        clash = _sharpest_table_clash(runs)
    if clash and clash.is_real:
        warn_user(
            f"the merged runs differ by more than noise explains: {clash.pauli} is "
            f"{clash.here:+.3f} in run {clash.row} and {clash.elsewhere:+.3f} elsewhere "
            f"({_chance(clash.log_chance)}). The result describes a mixture of their states"
        )


def log_chance_of_repeat(counts: Mapping[str, int]) -> float:
    """Bound the log of the chance that a second run gives exactly these counts.

    No distribution gives them more often than their own frequencies do.
    """
    values = list(counts.values())
    return float(_stirling_rest(sum(values)) - _stirling_rest(values).sum())


def _chance(log_chance: float) -> str:
    return f"p = {math.exp(log_chance):.0e}" if log_chance > -200 else "p < 1e-86"


def _stirling_rest(counts: ArrayLike) -> Floats:
    """Return log(k! e^k / k^k), to within 0.003."""
    k = np.asarray(counts, dtype=np.float64)
    safe = np.maximum(k, 1)
    return np.where(k > 0, 0.5 * np.log(2 * np.pi * safe) + 1 / (12 * safe), 0.0)


def _log_fisher(plus: Floats, shots: Floats, pool_plus: Floats, pool_shots: Floats) -> Floats:
    """Bound the log of the two-sided p-value of 2x2 tables. The pool includes the row."""
    rest, pool_minus = pool_shots - shots, pool_shots - pool_plus
    a, b, c = plus, shots - plus, pool_plus - plus
    d = rest - c
    excess = a - shots * pool_plus / pool_shots
    log_mass = sum(map(_stirling_rest, (shots, rest, pool_plus, pool_minus)))
    log_mass = log_mass - _stirling_rest(pool_shots)
    for cell, shift in ((a, excess), (b, -excess), (c, -excess), (d, excess)):
        # cell * log(cell / expected), in a form that keeps its precision for huge counts.
        ratio = np.where(cell > 0, shift / np.maximum(cell, 1), 0.0)
        log_mass += cell * np.log1p(-np.minimum(ratio, 1 - 1e-16)) - _stirling_rest(cell)
    # The distribution is log-concave, so a geometric series bounds its tail.
    step = np.where(excess > 0, b * c / ((a + 1) * (d + 1)), a * d / ((b + 1) * (c + 1)))
    return np.minimum(log_mass - np.log(np.maximum(1 - step, 1e-300)) + math.log(2), 0.0)


def _all_parities(rows: _Rows, letters: Ints) -> tuple[Ints, Floats]:
    """Return each row's Pauli on each subset of qubits (0 if it meets an I) and its sum of ±1."""
    width = letters.shape[1]
    table = np.zeros((len(rows), 2**width))
    for index, (_, row) in enumerate(rows):
        table[index, [int(outcome, 2) for outcome in row]] = list(row.values())
    inside = np.arange(2**width) >> np.arange(width)[:, None] & 1
    paulis = (letters << 2 * np.arange(width)) @ inside
    return paulis * ((letters == 0) @ inside == 0), walsh_hadamard(table)


def _local_parities(rows: _Rows, letters: Ints) -> tuple[Ints, Floats]:
    """The same for each qubit q and each pair q, q + 1. A Pauli is 16 q + its index there."""
    width = letters.shape[1]
    shots = ShotArray({str(index): row for index, (_, row) in enumerate(rows)}, width)
    ones = [*shots.bits, *(shots.bits[:-1] ^ shots.bits[1:])]
    sums = [np.bincount(shots.setting, np.where(odd, -1.0, 1.0) * shots.weights) for odd in ones]
    low, high, places = letters[:, :-1], letters[:, 1:], 16 * np.arange(width)
    singles = (places + letters) * (letters > 0)
    pairs = (places[:-1] + low + 4 * high) * (low * high > 0)
    return np.hstack([singles, pairs]), np.transpose(sums)


def _label(pauli: int, width: int) -> str:
    if width <= MAX_QUBITS:
        return pauli_label(pauli, width)
    qubit, index = divmod(pauli, 16)
    letters = pauli_label(index, 2)[::-1].rstrip("I")
    return " ".join(f"{letter}{qubit + offset}" for offset, letter in enumerate(letters))


def _sharpest_clash(rows: _Rows, *, by_basis: bool) -> _Clash | None:
    """Compare each row with the others that measure a Pauli, or those of the same basis."""
    if len(rows) < 2:
        return None
    bases = [basis for basis, _ in rows]
    width = len(bases[0])
    letters = np.searchsorted(list(b"IXYZ"), characters(bases, width).T)
    paulis, sums = (_all_parities if width <= MAX_QUBITS else _local_parities)(rows, letters)
    keys = paulis
    if by_basis:
        keys = paulis + np.unique(bases, return_inverse=True)[1][:, None] * (paulis.max() + 1)
    row, subset = np.nonzero(paulis)
    shots = np.array([sum(counts.values()) for _, counts in rows], dtype=float)[row]
    plus = (sums[row, subset] + shots) / 2
    group = np.unique(keys[row, subset], return_inverse=True)[1]
    pool_plus, pool_shots = (np.bincount(group, x)[group].astype(float) for x in (plus, shots))
    shared = np.flatnonzero(pool_shots > shots)
    if not shared.size:
        return None
    logs = _log_fisher(plus[shared], shots[shared], pool_plus[shared], pool_shots[shared])
    worst = shared[np.argmin(logs)]
    return _Clash(
        log_chance=float(logs.min()) + math.log(shared.size),
        pauli=_label(int(paulis[row[worst], subset[worst]]), width),
        row=int(row[worst]),
        here=2 * plus[worst] / shots[worst] - 1,
        elsewhere=2 * (pool_plus - plus)[worst] / (pool_shots - shots)[worst] - 1,
    )


def _sharpest_table_clash(runs: Sequence[Measured]) -> _Clash | None:
    """Compare each run's table with the first's. Batches of few shots have no normal errors."""
    tables = [
        (number, run.tables[0].values)
        for number, run in enumerate(runs, 1)
        if len(run.tables) == 1 and not run.tables[0].correlated
    ]
    clashes = []
    for number, values in tables[1:]:
        for pauli in values.keys() & tables[0][1].keys():
            (here, error), (first, first_error) = values[pauli], tables[0][1][pauli]
            score = abs(here - first) / max(math.hypot(error, first_error), 1e-6)
            log_chance = math.log(max(math.erfc(score / math.sqrt(2)), 1e-300))
            clashes.append(_Clash(log_chance, pauli, number, here, first))
    if not clashes:
        return None
    worst = min(clashes)
    return worst._replace(log_chance=worst.log_chance + math.log(len(clashes)))


def check_for_copies(runs: Sequence[Measured]) -> None:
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
            warn_user(message)


def _log_chance_of_agreement(first: Measured, second: Measured) -> float:
    """Bound the log of the chance that independent runs are identical where these two are."""
    if first.tables == second.tables:
        entries = (entry for table in first.tables for entry in table.values.values())
        if any(error > 0 for _, error in entries):
            return -math.inf
    if first.shadow is not None and first.shadow == second.shadow:
        return -math.log(3) * first.shadow.num_shots * first.shadow.num_qubits
    log_chance = 0.0
    for basis in first.counts.keys() & second.counts.keys():
        if first.counts[basis] != second.counts[basis]:
            return 0.0
        log_chance += log_chance_of_repeat(first.counts[basis])
    return log_chance
