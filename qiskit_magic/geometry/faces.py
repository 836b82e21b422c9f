"""The face that a hyperplane touches: its states, and whether it is a facet."""

from collections.abc import Callable, Iterator

import numpy as np

from ..errors import LimitError
from ..pauli.indexing import Floats, pauli_labels
from ..polytope import all_states, best_states, overlaps
from .bounds import QUICK_QUBITS, whole_overlaps
from .linear import Span
from .terms import Terms, dense, is_whole
from .vertices import Codes

_MAX_LISTED_QUBITS = 5
_TOUCHING = 1e-9


class _Face:
    """A hyperplane scaled to a bound of 1, with the test of which states are on it."""

    def __init__(self, terms: Terms, n: int, bound: float) -> None:
        terms = dict(terms)
        self.bound = bound - terms.pop("I" * n, 0)
        self.normal: Floats = dense(terms, n, self.bound)
        # With a smaller whole bound, the tolerance alone tells a.S = b from a.S = b - 1.
        self.large = is_whole(terms) and self.bound > 0.1 / _TOUCHING
        self.whole = [terms.get(label, 0) for label in pauli_labels(n)]

    def touching(self, states: Codes) -> Codes:
        if not self.bound:
            return states
        near = states[overlaps(states, self.normal) >= 1 - _TOUCHING]
        return near[whole_overlaps(near, self.whole) == self.bound] if self.large else near


def touching_blocks(terms: Terms, n: int, bound: Callable[[], float]) -> Iterator[Codes]:
    """Iterate over blocks of the codes of the states that reach a hyperplane's bound."""
    if n > _MAX_LISTED_QUBITS:
        raise LimitError(
            f"the touching states are listed on up to {_MAX_LISTED_QUBITS} qubits, not "
            f"{n}; test the ones you need with state.expectation_value"
        )
    return map(_Face(terms, n, bound()).touching, all_states(n))


def is_facet(terms: Terms, n: int, bound: Callable[[], float]) -> bool:
    """Whether the states that reach a hyperplane's bound span all 4^n - 1 dimensions."""
    labels = [label for label in terms if label.strip("I")]
    # If A - b has an idle qubit, it is the sum of two boundaries: its products with |0><0|, |1><1|.
    if not labels or any(set(letters) == {"I"} for letters in zip(*labels, strict=True)):
        return False
    if n > QUICK_QUBITS:
        raise LimitError(
            f"is_facet is decided on up to {QUICK_QUBITS} qubits, not {n}; the bound holds "
            "whether or not this is a facet"
        )
    face, span = _Face(terms, n, bound()), Span(n)
    count = 2 * 4**n
    found = best_states(face.normal, count, 1 - _TOUCHING)[1]
    if len(found) < 4**n - 1:
        return False
    span.add(face.touching(found))
    if len(found) < count:
        return span.full

    # Too many states touch to list. Tilt the hyperplane about those found so far: any touching
    # state that is independent of them then lies beyond it.
    rng, tilt = np.random.default_rng(0), 1e-3
    while not span.full:
        direction = span.project(rng.normal(size=4**n))
        direction *= tilt / np.abs(direction).max()
        raised = np.concatenate(
            [
                best_states(face.normal + d, count, 1 + 1e-4 * tilt)[1]
                for d in (direction, -direction)
            ]
        )
        if not len(raised):
            return False
        if not span.add(face.touching(raised)):
            tilt /= 30
            if tilt < _TOUCHING:
                return False
    return True
