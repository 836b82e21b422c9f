"""The greedy search for a few bases of up to six qubits, and a hyperplane that they measure."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..errors import InputError
from ..pauli.indexing import Floats, pauli_labels, qubit_count, walsh_hadamard
from .counts import all_bases, measured_paulis
from .programs import M, Plane, Programs, embed
from .sources import FOLDS, PSEUDO_SHOTS, WIDENING, Mask

# Fewer bases are preferred until they cost this many times the shots of the cheapest plan found.
_PRICE_OF_FEWER_BASES = 5
MIN_SHOTS = 4 * FOLDS
_LEAST_MAGIC = 1e-5
_TIE = 0.03
# The solves spent on leaving out single bases, by the number of qubits.
_PRUNING_SOLVES = {1: 3, 2: 20, 3: 40, 4: 20, 5: 6, 6: 2}


class NoMagicError(InputError):
    """The qubits that were searched hold no magic."""


@dataclass(frozen=True)
class Candidate:
    """Some bases, as rows of the list of all, with a hyperplane that they measure."""

    rows: tuple[int, ...]
    plane: Plane
    shots: int

    @property
    def cost(self) -> int:
        """The shots of all bases together."""
        return self.shots * len(self.rows)


class BasisSearch:
    """Orders the bases by how much of the best hyperplane they cover, then cuts the list down."""

    def __init__(
        self,
        values: Floats,
        known: Mask,
        confidence: float,
        power: float,
        advance: Callable[[], None],
    ) -> None:
        self._width = qubit_count(values)
        self._known = known & (np.arange(known.size) > 0)
        self._values = np.where(self._known, values, 0)
        self._alpha, self._power, self._advance = 1 - confidence, power, advance
        self.bases = all_bases(self._width)
        self._paulis = measured_paulis(self.bases, self._width)
        self.labels = pauli_labels(self._width)
        self._programs = Programs(embed(self.labels, self._known))
        self._found: list[Candidate] = []
        self._best, lower, _ = self._programs.solve(self._values, 0, self._known, name=M, tol=1e-6)
        if lower <= 1 + _LEAST_MAGIC:
            raise NoMagicError("the intended state has no magic (M = 1), so no plan can show any")
        self.monotone = float(lower)
        # Exact rows would let in terms that add nothing to the violation, but noise to each shot.
        self._least_radius = self._radius(self._best.for_monotone(), 0.02)

    def run(self, max_bases: int | None) -> Candidate:
        """Return the chosen candidate."""
        best = self._best.for_monotone()
        order = self._order(best)
        self._keep(order, best)
        # Of all the best hyperplanes, one that tolerates noise has the fewest idle terms.
        if sparse := self._try(tuple(range(len(self.bases))), self._radius(best, 0.1)):
            order = self._order(sparse.plane)
        sizes = {2, max_bases or 2, *(2**k + 1 for k in range(1, 10))}
        for size in sorted(size for size in sizes if size < len(order)):
            self._try(order[:size])

        def fewest() -> Candidate:
            # Under a cap, anything that certifies is a step towards meeting it.
            cheapest = min(each.cost for each in self._found)
            price = math.inf if max_bases else _PRICE_OF_FEWER_BASES * cheapest
            within = (each for each in self._found if each.cost <= price)
            return min(within, key=lambda each: (len(each.rows), each.cost))

        failed = max(size for size in (1, *sizes) if size < len(fewest().rows))
        while (size := (failed + len(fewest().rows)) // 2) > failed:
            self._try(order[:size])
            failed = size if len(fewest().rows) > size else failed
        needed: set[int] = set()
        for _ in range(_PRUNING_SOLVES[self._width]):
            rows = fewest().rows
            spare = [row for row in reversed(rows) if row not in needed]
            if not spare or len(rows) == 2:
                break
            needed.add(spare[0])
            self._try(tuple(row for row in rows if row != spare[0]))

        def choose() -> Candidate:
            if max_bases is None:
                return fewest()
            within = [each for each in self._found if len(each.rows) <= max_bases]
            if not within:
                raise InputError(
                    f"found no {max_bases} bases that show this state's magic; the fewest found "
                    f"are {len(fewest().rows)}"
                )
            return min(within, key=lambda each: each.cost)

        self._try(choose().rows, self._radius(choose().plane, 0.5))
        return choose()

    def _radius(self, plane: Plane, share: float) -> float:
        """Return the error on every Pauli that would cost a share of a hyperplane's violation."""
        return share * plane.excess(self._values) / float(abs(plane.coefficients).sum())

    def _order(self, plane: Plane, rows: Sequence[int] | None = None) -> tuple[int, ...]:
        """Cover a hyperplane's terms greedily, most weight first.

        Near-ties go to the first basis in the alphabet. That keeps the leftmost qubits' settings
        fixed, so that a short list still holds a whole witness for the other qubits.
        """
        choices = np.arange(len(self.bases)) if rows is None else np.sort(rows)
        paulis, left = self._paulis[choices], abs(plane.coefficients)
        order = []
        while (gains := left[paulis].sum(axis=1)).any():
            pick = int((gains >= (1 - _TIE) * gains.max()).argmax())
            order.append(int(choices[pick]))
            left[paulis[pick]] = 0
        return tuple(order)

    def _try(self, rows: tuple[int, ...], radius: float = 0) -> Candidate | None:
        """Find the best hyperplane that some bases measure, and keep it if it shows magic."""
        known = np.zeros_like(self._known)
        known[self._paulis[list(rows)]] = True
        radius = max(radius, self._least_radius)
        tol = max(0.01 * radius, 1e-8)
        plane, lower, _ = self._programs.solve(
            self._values, radius, known & self._known, name=M, tol=tol
        )
        self._advance()
        if lower <= 1 + _LEAST_MAGIC / 2:
            return None
        plane = plane.for_monotone()
        sizes = abs(plane.coefficients)
        # Dropping terms costs at most twice their sum, which is kept to 2% of the violation.
        ordered = np.sort(sizes)
        cut = ordered[np.cumsum(ordered) > 0.01 * plane.excess(self._values)][0]
        tidy = self._programs.tighten(plane.coefficients * (sizes >= cut))
        plane = tidy.for_monotone() if tidy else plane
        return self._keep(self._order(plane, rows), plane)

    def _keep(self, rows: tuple[int, ...], plane: Plane) -> Candidate | None:
        # One basis can violate a hyperplane only if the state has negative probabilities.
        if len(rows) < 2:
            raise InputError("the intended state is not physical: one basis alone shows magic")
        self._found.append(Candidate(rows, plane, self._shots(rows, plane)))
        return self._found[-1]

    def _shots(self, rows: tuple[int, ...], plane: Plane) -> int:
        """Return the shots a basis at which both the interval and the any-shots bound succeed."""
        paulis = self._paulis[list(rows)]
        shared = np.bincount(paulis.ravel(), minlength=self._values.size)
        scores = walsh_hadamard(plane.coefficients[paulis] / shared[paulis])
        chances = np.maximum(1 + walsh_hadamard(self._values[paulis]), 0)
        chances /= chances.sum(axis=1, keepdims=True)
        squares = float((np.ptp(scores, axis=1) ** 2).sum())
        hoeffding = math.sqrt(squares * math.log(1 / self._alpha) / 2)
        quantile, excess = NormalDist().inv_cdf, plane.excess(self._values)

        def deviation(weights: Floats) -> float:
            centred = scores - (weights * scores).sum(axis=1, keepdims=True)
            return math.sqrt((weights * centred**2).sum())

        luck = quantile(self._power) * deviation(chances)
        shots = MIN_SHOTS
        # The smoothing depends on the shots, but so weakly that a few rounds settle it.
        for _ in range(4):
            smoothed = (shots * chances + PSEUDO_SHOTS / chances.shape[1]) / (shots + PSEUDO_SHOTS)
            bootstrap = -WIDENING * quantile(self._alpha / 2) * deviation(smoothed)
            shots = max(math.ceil(((max(hoeffding, bootstrap) + luck) / excess) ** 2), MIN_SHOTS)
        return round_shots(shots)


def round_shots(shots: float) -> int:
    """Round a number of shots up to two significant digits, and to what the folds need."""
    whole = max(math.ceil(shots), MIN_SHOTS)
    step = 10 ** max(len(str(whole)) - 2, 0)
    return int(-(-whole // step) * step)
