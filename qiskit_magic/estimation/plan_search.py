"""The greedy search for a few bases of up to six qubits, and a hyperplane that they measure."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..errors import InputError
from ..execution.guidance.allocation import covering
from ..execution.guidance.forecast import (
    FOLDS,
    DenseForecast,
    Expectation,
    Forecast,
    all_bases,
    measured_paulis,
    shared_level,
    sigmas,
)
from ..execution.guidance.guide import LEAST_MAGIC
from ..pauli.indexing import pauli_labels, qubit_count
from .choice import PlanChoice
from .programs import M, Plane, Programs, embed

# Fewer bases are preferred until they cost this many times the shots of the cheapest plan found.
_PRICE_OF_FEWER_BASES = 5
_MIN_SHOTS = 4 * FOLDS
#: The shots of a readout calibration, for each shot of a basis.
CALIBRATION = 8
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
        self, expected: Expectation, goal: PlanChoice, advance: Callable[[], None]
    ) -> None:
        values, known = expected.estimated, expected.known
        self._width = qubit_count(values)
        self._known = known & (np.arange(known.size) > 0)
        self._values = np.where(self._known, values, 0)
        self._expected, self._goal, self._advance = expected, goal, advance
        self.bases = all_bases(self._width)
        self._paulis = measured_paulis(self.bases, self._width)
        self.labels = pauli_labels(self._width)
        self._programs = Programs(embed(self.labels, self._known))
        self._found: list[Candidate] = []
        self._best, lower, _ = self._programs.solve(self._values, 0, self._known, name=M, tol=1e-6)
        if lower <= 1 + LEAST_MAGIC:
            raise NoMagicError("the intended state has no magic (M = 1), so no plan can show any")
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
        """Cover a hyperplane's terms with some bases, most weight first."""
        choices = np.arange(len(self.bases)) if rows is None else np.sort(rows)
        return tuple(choices[covering(self._paulis[choices], plane.coefficients)].tolist())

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
        if lower <= 1 + LEAST_MAGIC / 2:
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
        bases = [self.labels[basis] for basis in self.bases[list(rows)]]
        forecast = DenseForecast(self._expected, plane.coefficients, bases)
        self._found.append(Candidate(rows, plane, shots_to_show(forecast, self._goal)))
        return self._found[-1]


def shots_to_show(forecast: Forecast, goal: PlanChoice) -> int:
    """Return the shots of each basis at which magic is shown with the chance ``goal.power``.

    Both the interval and, without a calibration, the any-shots bound are to show it. The result is
    even, and has two significant digits.
    """
    luck, excess = NormalDist().inv_cdf(goal.power), forecast.value - 1
    needed = sigmas(shared_level(goal.confidence))
    allowed = excess**2 - (needed + luck) ** 2 * forecast.scatter
    fewest = shots = _MIN_SHOTS / forecast.acceptance
    # The smoothing depends on the shots, but so weakly that a few rounds settle it.
    for _ in range(4):
        each = shots * forecast.repeats
        variance = forecast.error(each, CALIBRATION * shots if goal.mitigate else 0) ** 2
        deviation = math.sqrt(variance - forecast.scatter)
        accepted = each * forecast.acceptance
        squares = accepted @ forecast.moments(accepted)[1] ** 2
        hoeffding = math.sqrt(squares * math.log(1 / (1 - goal.confidence)) / 2)
        has_bound = not (goal.mitigate or forecast.is_ratio)
        reach = max(needed * deviation, hoeffding if has_bound else 0) + luck * deviation
        shots = max(shots * reach**2 / allowed, fewest)
    step = max(10 ** (len(str(math.ceil(shots))) - 2), 2)
    return int(math.ceil(shots / step) * step)
