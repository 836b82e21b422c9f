"""From any valid hyperplane to a facet, by tilting it until the states it touches fix it.

Hyperplanes are scaled to a.S <= 1. They then form a polytope of their own, whose vertices are
the facets. The walk is in floating point. Its end is solved for, and checked, in integers.
"""

import numpy as np

from ..errors import ProofError
from ..pauli.indexing import Floats, pauli_labels, qubit_count
from ..polytope import best_states, overlaps, state_vectors
from .hyperplane import Hyperplane
from .linear import Span, solve_whole
from .terms import in_order
from .vertices import Codes

MAX_FACET_QUBITS = 5
ROUNDING = 1e-11
# States that the hyperplane turns about can seem to rise by rounding, but by less than this.
_LEVEL = 1e-7


def settle(coefficients: Floats, seeds: Codes, nearness: float) -> tuple[Floats, Span] | None:
    """Move a nearly valid hyperplane exactly onto ``seeds`` and the states that it nearly touches.

    Returns:
        The valid hyperplane and the span of those states, or ``None`` if they do not fit on one.
    """
    span, count = Span(qubit_count(coefficients)), 2 * coefficients.size
    span.add(seeds)
    span.add(best_states(coefficients, count, 1 - nearness)[1])
    while True:
        moved = span.onto_states(coefficients)
        beyond = best_states(moved, count, 1 + ROUNDING)[1]
        if not len(beyond):
            return (moved, span) if np.all(overlaps(seeds, moved) > 1 - ROUNDING) else None
        if not span.add(beyond):
            return None


def facet_from(
    coefficients: Floats, span: Span | None = None, uphill: Floats | None = None
) -> Hyperplane:
    """Walk from a valid hyperplane to a facet.

    Args:
        coefficients: The start, with a.S <= 1 on every state.
        span: States with a.S = 1 that must stay on the hyperplane. It is filled up.
        uphill: A point whose a.p must not fall.

    Raises:
        ProofError: If rounding led the walk astray, so that its end fails the exact check.
    """
    num_qubits = qubit_count(coefficients)
    span = span or Span(num_qubits)
    while not span.full:
        coefficients, met = _advance(coefficients, _direction(coefficients, span, uphill))
        if not span.add(met):
            raise ProofError("rounding stopped the search for a facet")
    # Pivoting among all touching states gives a far better conditioned basis than the walk's.
    touching = best_states(coefficients, 2 * coefficients.size, 1 - 1e-9)[1]
    if len(touching) > len(span.states) and num_qubits > 3:
        walked, span = span.states, Span(num_qubits)
        span.add(np.concatenate([walked, touching]))
    whole, bound = solve_whole(state_vectors(span.states)[:, 1:])
    terms = in_order(dict(zip(pauli_labels(num_qubits)[1:], whole, strict=True)))
    facet = Hyperplane._make(terms, num_qubits, is_facet=True)
    if facet.bound != bound:
        raise ProofError("rounding led the search to a hyperplane that cuts the polytope")
    return facet


def _direction(coefficients: Floats, span: Span, uphill: Floats | None) -> Floats:
    """Return a way to tilt that keeps the span's states on the hyperplane."""
    if uphill is not None and np.abs(direction := span.project(uphill)).max() > 1e-8:
        return direction
    # Pushing the largest free coefficient outward finds simple facets. A random tilt ends at
    # integers of 30 digits on four qubits.
    free = np.square(span.free).sum(axis=1) > 1e-4
    k = np.argmax(free * (1 + np.abs(coefficients)).round(9))
    return span.free @ span.free[k] * (-1 if coefficients[k] < -1e-9 else 1)


def _advance(coefficients: Floats, direction: Floats) -> tuple[Floats, Codes]:
    """Go along a direction as far as is valid. Return the end and the states that block it."""
    direction = direction / np.abs(direction).max()
    # No valid coefficient exceeds 1, so this is too far. Newton's method then comes back.
    step, met = 3.0, np.zeros((0, qubit_count(direction)), dtype=np.int32)
    while len(beyond := best_states(coefficients + step * direction, 64, 1 + ROUNDING)[1]):
        slack, slope = 1 - overlaps(beyond, coefficients), overlaps(beyond, direction)
        rising = slope > _LEVEL
        beyond, slack, slope = beyond[rising], slack[rising], slope[rising]
        limit = (np.maximum(slack, 0) / slope).min(initial=step)
        if limit >= step:
            break
        step, met = limit, beyond[slack - limit * slope < 0.01 * ROUNDING]
    return coefficients + step * direction, met
