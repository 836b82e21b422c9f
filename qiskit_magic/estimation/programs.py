"""The polytope programs of one analysis, posed on as few qubits as the measured Paulis allow."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, LimitError
from ..geometry.bounds import QUICK_QUBITS, compress
from ..measurements.checks import shown
from ..pauli.indexing import Floats, Ints, pauli_index, pauli_label, qubit_count
from ..plain import is_real
from .options import Mask

if TYPE_CHECKING:
    from ..polytope import Solution


@dataclass(frozen=True)
class Plane:
    """The inequality ``coefficients . p <= bound``, which holds on the whole polytope."""

    coefficients: Floats
    bound: float

    def for_monotone(self) -> Plane:
        """Scale the bound to 1, so that ``coefficients . p`` is at most M."""
        return Plane(self.coefficients / self.bound, 1.0) if self.bound > 0 else self

    def for_witness(self) -> Plane:
        """Scale the largest term to 1, so that ``coefficients . p - bound`` is at most W."""
        largest = float(abs(self.coefficients).max())
        return Plane(self.coefficients / largest, self.bound / largest) if largest else self

    def excess(self, point: Floats) -> float:
        """Return the violation at a point: a lower bound on M - 1 or on W, by the scaling."""
        return float(self.coefficients @ point) - self.bound


@dataclass(frozen=True)
class Embedding:
    """A Clifford's action on the measured Paulis: ``paulis[i]`` becomes ``signs[i] images[i]``."""

    paulis: Ints
    images: Ints
    signs: Floats
    num_qubits: int


def check_size(known: Mask, time_limit: float | None = None, allow_long: bool = False) -> Embedding:
    """Find the smallest program for the measured Paulis, and refuse one that is too long.

    Args:
        known: One truth value for each of the 4^n Paulis.
        time_limit: The seconds that the user allows, if any.
        allow_long: The user's consent to a long analysis.

    Returns:
        The map onto the program's Paulis.

    Raises:
        InputError: The time limit is not a positive number.
        LimitError: The program has seven or eight qubits, and the user has not opted in.
    """
    if time_limit is not None and not (is_real(time_limit) and time_limit > 0):
        raise InputError(f"time_limit must be a positive number, not {shown(time_limit)}")
    width, paulis = qubit_count(known), np.flatnonzero(known[1:]) + 1
    embedding = Embedding(paulis, paulis, np.ones(paulis.size), width)
    if 0 < paulis.size < 4 ** (width - 1):
        # Numbering the terms lets each be found again, with its sign, after the Clifford.
        moved = compress(
            {pauli_label(p, width): i for i, p in enumerate(paulis.tolist(), 1)}, width
        )
        if (narrow := len(next(iter(moved)))) < width:
            numbers = np.array(list(moved.values()))
            images = np.array([pauli_index(label) for label in moved])
            embedding = Embedding(paulis[abs(numbers) - 1], images, np.sign(numbers) * 1.0, narrow)
    if embedding.num_qubits > QUICK_QUBITS and time_limit is None and not allow_long:
        raise LimitError(
            f"these Paulis need a program on {embedding.num_qubits} qubits, which can take hours; "
            "pass a time_limit or allow_long=True, or choose fewer Paulis with paulis="
        )
    return embedding


class Programs:
    """Solves a series of programs on the same Paulis, within one time limit.

    Args:
        embedding: The measured Paulis.
        solves: The number of solves among which the time is shared.
        time_limit: Seconds for all of them.

    Attributes:
        out_of_time: Whether the time limit cut a solve short.
        stalled: Whether rounding left the bounds of a solve far apart.
    """

    def __init__(self, embedding: Embedding, solves: int = 1, time_limit: float | None = None):
        self._embedding = embedding
        self._solves_left = solves
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._last: Solution | None = None
        self.out_of_time = self.stalled = False

    def _seconds(self, shares: int) -> float | None:
        left = self._deadline - time.monotonic()
        return None if math.isinf(left) else max(left / max(shares, 1), 1e-3)

    def _place(self, values: Floats) -> Floats:
        embedding = self._embedding
        placed = np.zeros(4**embedding.num_qubits)
        placed[embedding.images] = values[embedding.paulis] * embedding.signs
        return placed

    def solve(
        self, centre: Floats, radius: Floats | float, known: Mask, *, witness: bool, tol: float
    ) -> tuple[Plane, float, float]:
        """Find the least scale, or the least W, within ``centre ± radius`` on the known Paulis.

        W starts from the last solve, which must be the scale of the same ranges. The scale starts
        cold: another fold's solution has seen this fold's held-out shots, and a hyperplane that
        inherited from it would count their noise as magic.

        Returns:
            The hyperplane, and the proven lower and upper bounds.

        Raises:
            KeyboardInterrupt: The user pressed Ctrl-C.
        """
        from ..parallel.control import Control
        from ..polytope import Program, solve

        embedding = self._embedding
        middle = self._place(np.where(known, centre, 0))
        reach = np.full(middle.size, np.inf)
        reach[embedding.images] = np.where(known, radius, np.inf)[embedding.paulis]
        pose = Program.witness if witness else Program.scale
        solution = solve(
            pose(middle - reach, middle + reach),
            tol=tol,
            control=Control(time_limit=self._seconds(self._solves_left)),
            start=self._last if witness else None,
        )
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        self.out_of_time |= solution.status == "time limit"
        self.stalled |= solution.upper - solution.lower > 10 * tol * max(solution.upper, 1)
        self._solves_left -= 1
        self._last = solution
        coefficients = np.zeros(known.size)
        coefficients[embedding.paulis] = solution.coefficients[embedding.images] * embedding.signs
        return Plane(coefficients, float(solution.bound)), solution.lower, solution.upper

    def tighten(self, coefficients: Floats) -> Plane | None:
        """Return the hyperplane with its exact bound, or None if there is no time for the scan."""
        from ..parallel.control import Control, Stopped
        from ..polytope import support

        try:
            bound = support(self._place(coefficients), Control(time_limit=self._seconds(1)))
        except Stopped:
            return None
        return Plane(coefficients, float(bound))
