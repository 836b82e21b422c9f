"""A sound lower bound from a few bases, each of which shows only some of a code's checks.

Selecting in each basis on its own checks is no proof: in the Steane code, the stabilizer mixture of
X₁|+>, Y₁|+i> and Z₁|0> then has the logical Bloch vector (1, 1, 1). Let Π project on the code, and
Π_b on the checks that basis b shows. If every non-zero syndrome shows in at least k of the bases,

    <Π> ≥ q = 1 − Σ_b (1 − <Π_b>)/k.

The shots that pass Π_b and give L = ±1 include all those that would pass Π and do so. Hence

    |<ΠL>/<Π> − <Π_b L>/q| ≤ <Π_b>/q − 1,

and each hyperplane is evaluated at the end of these ranges that is worst for it.
"""

import itertools
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..errors import InputError, LimitError, Remedy
from ..measurements.counts import Bytes
from ..measurements.data import Measurements
from ..measurements.tables import ValueTable
from ..pauli import strings as st
from ..pauli.frame import Frame
from ..pauli.indexing import Floats, pauli_labels
from .logical import LogicalPool
from .parities import Group, ParitySource, Products, Records
from .pooling import Pooled, with_calibration
from .readout import Readout, by_readout
from .sources import Folds, Pool, marked

# The most sets of checks that are compared, and the most checks whose readout is corrected.
_MOST_SETS, _MOST_CORRECTED = 8, 10
_NOTE = (
    "The bases show only some of the checks each, so M, W and the acceptance are lower bounds. "
    "The ranges of the logical values allow for every error that a basis cannot see."
)

#: Generators of a subgroup of the checks, each as a mask of the code's stabilizers.
Checks = tuple[int, ...]


def transversal_bases(frame: Frame) -> list[str]:
    """Return a basis for each logical one: its operator, with the commonest letter in the gaps."""
    bases = []
    for letters in itertools.product("XYZ", repeat=len(frame.xs)):
        label = st.to_label(frame.image(st.from_label("".join(letters))), frame.num_qubits)
        bases.append(label.replace("I", Counter(label.replace("I", "")).most_common(1)[0][0]))
    return list(dict.fromkeys(bases))


def _shown_by(basis: str, frame: Frame) -> tuple[Checks, dict[int, st.String]]:
    """Return the checks that a basis shows, and a form of each logical Pauli that it measures."""
    n, (axis_x, axis_z, _) = frame.num_qubits, st.from_label(basis)
    unread = (1 << n) - 1 & ~(axis_x | axis_z)

    def misfit(string: st.String) -> int:
        x, z, _ = string
        return (x & axis_z ^ z & axis_x | x & unread) | (z & unread) << n

    echelon = st.Echelon(2 * n)
    tags = [echelon.add(misfit(g) | 1 << 2 * n + i) for i, g in enumerate(frame.stabilizers)]
    logicals = {}
    for index in range(1, 4 ** len(frame.xs)):
        logical = frame.image(st.from_index(index))
        tag, left = divmod(echelon.reduce(misfit(logical)), 1 << 2 * n)
        if not left:
            logicals[index] = st.product(frame.stabilizers, tag, logical)
    return tuple(tag for tag in tags if tag is not None), logicals


def covering_checks(bases: Collection[str], frame: Frame) -> tuple[Sequence[Checks], int]:
    """Return the sets of checks that bound <Π> best, and k. It is 0 if some error shows in none."""
    size = len(frame.stabilizers)
    found = sorted({_shown_by(basis, frame)[0] for basis in bases}, key=lambda x: (-len(x), x))
    subsets = [
        subset
        for count in range(_MOST_SETS + 1)
        for subset in itertools.combinations(found[:_MOST_SETS], count)
    ]

    def rank(subset: Sequence[Checks]) -> int:
        echelon = st.Echelon(size)
        return sum(echelon.add(tag) is None for checks in subset for tag in checks)

    # Some syndrome is hidden from all the sets of a list just if they do not generate the group.
    blind = [set(subset) for subset in subsets if rank(subset) < size]
    if not blind:
        return (), 1
    options = [(x, len(x) - max(len(y) for y in blind if y <= set(x))) for x in subsets]
    return max(options, key=lambda option: option[1] / (1 + sum(map(len, option[0]))))


@dataclass(frozen=True)
class _Selected:
    """The observables Π_b L, for some checks and some Paulis L that one basis measures."""

    checks: Sequence[st.String]
    logicals: Sequence[st.String]

    def scores(self, bits: Bytes, counts: Floats, readout: Readout) -> tuple[Floats, Floats]:
        """Score outcomes. A readout correction needs Π_b written out as a sum of Paulis."""
        size = len(self.checks)
        if not readout.flips.any():
            strings = [*self.checks, *self.logicals]
            signs, _ = Products.of_paulis(strings, len(bits)).scores(
                bits, counts, Readout(readout.flips)
            )
            signs *= [st.sign(string) for string in strings]
            passed = (signs[:, :size] > 0).all(axis=1, keepdims=True)
            return passed * signs[:, size:], np.zeros((2 * len(bits), len(self.logicals)))
        if size > _MOST_CORRECTED:
            raise LimitError(
                f"a basis shows {size} checks, and mitigation allows {_MOST_CORRECTED}",
                Remedy("let the checks detect it, with {}", mitigate=False),
            )
        strings = [st.product(self.checks, g, x) for x in self.logicals for g in range(2**size)]
        mixing = np.repeat(np.eye(len(self.logicals)), 2**size, axis=0) / 2**size
        mixing *= [[st.sign(string)] for string in strings]
        parities = Products.of_paulis(strings, len(bits))
        return Products(parities.constant, parities.linear, mixing).scores(bits, counts, readout)


class TransversalPool(LogicalPool):
    """The middles of the ranges of the logical values, with their half widths as ``slack``.

    The matrix has the rows q and <Π_b L>, and then again as many rows <Π_b>.

    Attributes:
        conventional: The values <Π_b L>/<Π_b>, with their errors.
    """

    def __init__(
        self, physical: Pool, matrix: Floats, weights: Floats, confidence: float, rng: Generator
    ) -> None:
        self._both = both = LogicalPool(physical, matrix, weights, confidence, rng)
        self._size = size = len(matrix) // 2
        self.labels = pauli_labels(size.bit_length() // 2)
        self.known, self.noisy, self.values = (
            both.known[:size],
            both.noisy[:size],
            both.values[:size],
        )
        self.shots, self.rounding = both.shots[:size], both.rounding[:size]
        self.tilts = both.tilts[:size] + both.tilts[size:]
        self.slack = self.known * np.maximum(both.values[size:] - 1, 0)
        self.acceptance, self.reach = both.acceptance, both.reach
        self.acceptance_tilt = both.acceptance_tilt
        self.headroom = self.acceptance * float(self.slack[self.known].min())
        passed = np.maximum(both.values[size:] * self.acceptance, 1e-9)
        values = np.clip(self.values * self.acceptance / passed, -1, 1)
        accepted = np.maximum(self.shots * passed, 1)
        errors = np.sqrt((1 - values**2 + 1 / accepted) / accepted)
        known = np.flatnonzero(self.known).tolist()
        self.conventional = ValueTable({self.labels[k]: (values[k], errors[k]) for k in known})

    def split(self, splits: int, rng: Generator) -> Folds:
        """Split the data, and with them the widths of the ranges."""
        folds, size = self._both.split(splits, rng), self._size
        return Folds(
            held=folds.held[..., :size],
            training=folds.training[..., :size],
            errors=folds.errors[..., :size],
            usable=folds.usable[..., :size],
            held_slack=self.known * (folds.held[..., size:] - 1),
            training_slack=np.maximum(folds.training[..., size:] - 1, 0),
        )

    def resample(
        self, by_fold: Floats, whole: Floats, resamples: int, rng: Generator
    ) -> tuple[Floats, Floats]:
        """Bootstrap the errors of a·values − |a|·slack."""
        by_fold, whole = (np.concatenate([a, -abs(a)], axis=-1) for a in (by_fold, whole))
        return self._both.resample(by_fold, whole, resamples, rng)


def pool_transversal(
    data: Measurements,
    frame: Frame,
    paulis: Sequence[str] | None,
    readout: Readout,
    confidence: float,
    rng: Generator,
) -> Pooled:
    """Pool the shots on each logical Pauli, from those bases that show the most checks with it.

    Raises:
        InputError: Some error shows in no basis, or no logical Pauli is measured.
    """
    n, names = frame.num_qubits, pauli_labels(len(frame.xs))
    used, times = checked_cover(data.counts, frame)
    shown = {basis: _shown_by(basis, frame) for basis in data.counts}
    wanted = marked(names, paulis)
    homes: dict[int, Checks] = {}
    for checks, logicals in sorted(shown.values(), key=lambda pair: len(pair[0])):
        homes |= {index: checks for index in logicals if wanted[index]}
    if not homes:
        raise InputError("none of the bases measures a logical Pauli that was asked for")
    # Column i holds <Π_b L> for the logical Pauli i, and the later ones hold each <Π_b>.
    sets = dict.fromkeys([*used, *homes.values()])
    column = {checks: len(names) + number for number, checks in enumerate(sets)}
    size, sources = len(names) + len(column), []
    for own, counts in by_readout(data, readout):
        shots, groups = Records(counts, None, n), []
        for number, (checks, logicals) in enumerate(map(shown.__getitem__, counts)):
            if checks in column:
                taken = {i: string for i, string in logicals.items() if homes.get(i) == checks}
                strings = [st.product(frame.stabilizers, tag) for tag in checks]
                observables = _Selected(strings, [st.IDENTITY, *taken.values()])
                columns = np.array([column[checks], *taken])
                groups.append(Group(np.flatnonzero(shots.basis == number), columns, observables))
        sources.append(ParitySource(shots, groups, size, own))
    every = with_calibration(sources, readout)
    physical = Pool([names[0]] * size, every, np.full(size, np.nan), np.arange(size) > 0)

    matrix = np.zeros((2 * len(names), size))
    matrix[0, 0] = 1 - len(used) / times
    matrix[0, [column[checks] for checks in used]] = 1 / times
    for index, checks in homes.items():
        matrix[index, index] = matrix[len(names) + index, column[checks]] = 1
    weights = np.r_[n * len(used) / times, np.full(len(matrix) - 1, n)]
    return Pooled(TransversalPool(physical, matrix, weights, confidence, rng), [], [_NOTE])


def checked_cover(bases: Collection[str], frame: Frame) -> tuple[Sequence[Checks], int]:
    """Return what :func:`covering_checks` does, or refuse bases that give no bound."""
    used, times = covering_checks(bases, frame)
    if not (times and bases):
        raise InputError(
            "the counts of these bases do not show all the code's checks between them, so some "
            "error could pass unseen, and nothing bounds the acceptance"
        )
    return used, times
