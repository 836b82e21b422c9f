"""The polytope programs of one analysis, posed on as few qubits as the measured Paulis allow."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..errors import YOURS, InputError, LimitError, Remedy
from ..geometry.bounds import QUICK_QUBITS
from ..geometry.hyperplane import Hyperplane, proven_hyperplane
from ..pauli import strings as st
from ..pauli.dense import to_matrix
from ..pauli.frame import Coordinates, frame_of
from ..pauli.indexing import MAX_QUBITS, Floats, Ints
from ..quantifiers.quantities import PROVEN
from .report import listed
from .sources import Mask, is_dense

if TYPE_CHECKING:
    from ..polytope import Solution

M, W, R = "monotone", "witness", "robustness"


def threshold(name: str) -> float:
    """Return the value of M, W or R on a stabilizer mixture."""
    return PROVEN[name].threshold


@dataclass(frozen=True)
class Plane:
    """The inequality ``floor <= coefficients . p <= bound``, which holds on the whole polytope.

    The floor is NaN where it has not been computed.
    """

    coefficients: Floats
    bound: float
    floor: float = math.nan

    def for_monotone(self) -> Plane:
        """Scale the bound to 1, so that ``coefficients . p`` is at most M."""
        return Plane(self.coefficients / self.bound, 1.0) if self.bound > 0 else self

    def for_witness(self) -> Plane:
        """Scale the largest term to 1, so that ``coefficients . p - bound`` is at most W."""
        largest = float(abs(self.coefficients).max())
        return Plane(self.coefficients / largest, self.bound / largest) if largest else self

    def excess(self, point: Floats) -> float:
        """Return the violation at a point: at most M - 1, W or R - 1, by the scaling."""
        return float(self.coefficients @ point) - self.bound


def as_hyperplane(plane: Plane, labels: Sequence[str]) -> Hyperplane:
    """Return a plane on these columns in its public form."""
    terms = {
        labels[k]: float(plane.coefficients[k]) for k in np.flatnonzero(plane.coefficients).tolist()
    }
    return proven_hyperplane(terms or {labels[0]: 0}, plane.bound if terms else 0)


def as_plane(hyperplane: Hyperplane | None, labels: Sequence[str], known: Mask) -> Plane | None:
    """Return a normalized hyperplane by column, after checking that its terms were measured."""
    if hyperplane is None:
        return None
    terms = hyperplane.terms
    require(terms, labels, known, "the hyperplane")
    return Plane(np.array([terms.get(label, 0) for label in labels], dtype=float), 1.0)


def require(wanted: Iterable[str], labels: Sequence[str], known: Mask, what: str) -> None:
    """Refuse to go on without Paulis that the user named."""
    missing = sorted(set(wanted) - set(itertools.compress(labels, known)))
    if missing:
        raise InputError(
            f"{what} holds {listed(missing)} (qubit 0 rightmost), for which there are no data"
        )


@dataclass(frozen=True)
class Embedding:
    """A Clifford that turns the Pauli of column ``paulis[i]`` into ``signs[i] images[i]``."""

    paulis: Ints
    images: Ints
    signs: Floats
    num_qubits: int


def embed(labels: Sequence[str], known: Mask, may_be_long: bool = False) -> Embedding:
    """Find the smallest program for the measured Paulis.

    Raises:
        LimitError: The program has over eight qubits, or over six without ``may_be_long``.
    """
    width, paulis = len(labels[0]), np.flatnonzero(known[1:]) + 1
    embedding = Embedding(paulis, paulis, np.ones(paulis.size), width)
    dense = is_dense(labels)
    if not paulis.size:
        raise InputError(
            "these data measure none of the Paulis asked for",
            Remedy("name others with {}", paulis=YOURS),
        )
    if not dense or paulis.size < 4 ** (width - 1):
        narrow = _narrowed([st.from_label(labels[p]) for p in paulis.tolist()], paulis, width)
        embedding = narrow if not dense or narrow.num_qubits < width else embedding
    if embedding.num_qubits > QUICK_QUBITS and not may_be_long:
        raise LimitError(
            f"these Paulis need a program on {embedding.num_qubits} qubits, which can take hours",
            Remedy("give {}", time_limit=60),
            Remedy("give {}", allow_long=True),
            Remedy("choose fewer with {}", paulis=YOURS),
        )
    return embedding


def _narrowed(strings: list[st.String], paulis: Ints, width: int) -> Embedding:
    """Move Paulis onto as few qubits as their commutation relations allow."""
    frame = frame_of((st.to_vector(string, width) for string in strings), width)
    if len(frame.zs) > MAX_QUBITS:
        raise LimitError(
            f"no Clifford brings these Paulis onto fewer than {len(frame.zs)} qubits, and the "
            f"limit is {MAX_QUBITS}",
            Remedy("choose some with {}", paulis=YOURS),
            Remedy("choose some qubits with {}", qubits=YOURS),
            Remedy("name the checks among them with {}", code=YOURS),
        )
    moved = [string for string in map(Coordinates(frame), strings) if string]
    images, signs = np.array([(st.to_index(string), st.sign(string)) for string in moved]).T
    return Embedding(paulis, images, signs * 1.0, len(frame.zs))


class Programs:
    """Solves a series of programs on the same Paulis, within one time limit.

    Args:
        embedding: The measured Paulis.
        solves: The number of solves among which the time is shared. With 0, no long scan is made.
        time_limit: Seconds for all of them.

    Attributes:
        out_of_time: Whether the time limit cut a solve short.
        stalled: Whether rounding left the bounds of a solve far apart.
    """

    def __init__(self, embedding: Embedding, solves: int = 1, time_limit: float | None = None):
        self._may_scan = bool(solves) or embedding.num_qubits < MAX_QUBITS
        self._embedding, self.num_qubits = embedding, embedding.num_qubits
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
        self, centre: Floats, radius: Floats | float, known: Mask, *, name: str, tol: float
    ) -> tuple[Plane, float, float]:
        """Find the least M (not clamped), W or R within ``centre ± radius`` where known.

        W starts from the last solve, which in a fold must be M's of the same ranges. The others
        start cold: another fold's solution has seen this fold's held-out shots, and a hyperplane
        that inherited from it would count their noise as magic.

        Returns:
            The hyperplane, and the proven lower and upper bounds.

        Raises:
            KeyboardInterrupt: The user pressed Ctrl-C.
        """
        from ..parallel.control import Control
        from ..polytope import solve

        embedding = self._embedding
        middle = self._place(np.where(known, centre, 0))
        reach = np.full(middle.size, np.inf)
        reach[embedding.images] = np.where(known, radius, np.inf)[embedding.paulis]
        solution = solve(
            PROVEN[name].program(middle - reach, middle + reach),
            tol=tol,
            control=Control(time_limit=self._seconds(self._solves_left)),
            start=self._last if name == W else None,
        )
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        self.out_of_time |= solution.status == "time limit"
        self.stalled |= solution.upper - solution.lower > 10 * tol * max(solution.upper, 1)
        self._solves_left -= 1
        self._last = solution
        coefficients = np.zeros(known.size)
        coefficients[embedding.paulis] = solution.coefficients[embedding.images] * embedding.signs
        plane = Plane(coefficients, float(solution.bound), float(solution.floor))
        return plane, solution.lower, solution.upper

    def tighten(self, coefficients: Floats) -> Plane | None:
        """Return the hyperplane with its exact bound, or None if there is no time for the scan."""
        from ..parallel.control import Control, Stopped
        from ..polytope import support

        if not self._may_scan:
            return None
        try:
            bound = support(self._place(coefficients), Control(time_limit=self._seconds(1)))
        except Stopped:
            return None
        return Plane(coefficients, float(bound))

    def scaled(self, plane: Plane, name: str) -> Plane:
        """Scale a hyperplane so that its violation is at most M - 1, W or R - 1.

        For R that makes ``bound - floor`` 2. Without time for a scan, the floor is -sum(|a|).
        """
        if name != R:
            return plane.for_monotone() if name == M else plane.for_witness()
        floor = plane.floor
        if math.isnan(floor):
            mirrored = self.tighten(-plane.coefficients)
            floor = -(mirrored.bound if mirrored else float(abs(plane.coefficients).sum()))
        unit = (plane.bound - floor) / 2 or 1.0
        return Plane(plane.coefficients / unit, plane.bound / unit, floor / unit)

    def ceiling(self, plane: Plane) -> float:
        """Return the greatest violation of a hyperplane that any quantum state gives."""
        matrix = to_matrix(self._place(plane.coefficients))
        return float(len(matrix) * np.linalg.eigvalsh(matrix)[-1] - plane.bound)
