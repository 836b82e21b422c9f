"""Boundaries and facets through given stabilizer states, and the facet that a state violates.

Hyperplanes that are scaled to a.S <= 1 form a polytope of their own, whose vertices are the facets.
A walk to one of those is in floating point. Its end is solved for, and checked, in integers.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, LimitError, ProofError
from ..pauli.indexing import Floats, pauli_labels, qubit_count
from ..polytope import best_states, expand, mix, overlaps, state_vectors, support
from ..states.vector import PauliVector
from .bounds import QUICK_QUBITS
from .faces import Span, solve_whole
from .hyperplane import Hyperplane
from .slices import solve_scale
from .terms import in_order
from .vertices import Codes, Vertex, codes_from_states

MAX_FACET_QUBITS = 5
ROUNDING = 1e-11
# States that the hyperplane turns about can seem to rise by rounding, but by less than this.
_LEVEL = 1e-7
_TOLERANCE = 1e-9
_NEARNESS = (1e-7, 1e-5, 1e-9, 1e-3)
_MAX_DENOMINATOR = 1000
_HEAD = 128


def boundary_through(states: Iterable[Vertex]) -> Hyperplane | None:
    """Find a boundary of the polytope that touches all of some stabilizer states.

    That is an a with a.S = b(a) for each of them. There is one exactly when their even mixture
    lies on the polytope's surface. It need not be a facet, nor the only one: see
    :func:`grow_facet`.

    Args:
        states: ``StabilizerState`` objects, Cliffords or Clifford circuits, of one width, on up
            to six qubits.

    Returns:
        A hyperplane on which every state reaches ``bound``, or ``None`` if it is proved that
        there is none. Its coefficients are integers, where small ones are found. Otherwise its
        bound is 1, and the states reach that to within 1e-11.

    Raises:
        InputError: If there are no states, one is no stabilizer state, or their widths differ.
        LimitError: If they have more than six qubits.
        ProofError: If their mixture is so near the surface that rounding leaves the answer open.

    Examples:
        >>> from qiskit.quantum_info import StabilizerState
        >>> from qiskit_magic.geometry import boundary_through
        >>> states = [StabilizerState.from_stabilizer_list([pauli]) for pauli in "XY"]
        >>> print(boundary_through(states))
        <X + Y> <= 1
    """
    seeds = _read_seeds(states, QUICK_QUBITS)
    normal = _normal_through(seeds)
    if normal is None:
        return None
    for denominator in range(1, _MAX_DENOMINATOR):
        whole = np.rint(denominator * normal)
        if np.abs(whole - denominator * normal).max() < 1e-7:
            hyperplane = Hyperplane.from_coefficients(whole)
            if np.all(overlaps(seeds, whole) == hyperplane.bound):
                return hyperplane
    return Hyperplane.from_coefficients(np.where(np.abs(normal) > 1e-14, normal, 0.0))


def grow_facet(states: Iterable[Vertex]) -> Hyperplane:
    """Grow a set of stabilizer states until it fixes a facet.

    A facet is fixed by a.S = b on 4^n - 1 independent states. These equations are solved, and the
    bound is checked, in exact integers. If the states lie on several facets, the search prefers
    small coefficients, and always picks the same one.

    Args:
        states: ``StabilizerState`` objects, Cliffords or Clifford circuits, of one width, on up
            to five qubits.

    Returns:
        A facet that contains them all, with coprime integer coefficients.

    Raises:
        InputError: If no boundary touches them all, there are none, or their widths differ.
        LimitError: If they have more than five qubits.
        ProofError: If rounding led the search astray. A wrong facet is never returned.

    Examples:
        >>> from qiskit.quantum_info import StabilizerState
        >>> from qiskit_magic.geometry import grow_facet
        >>> states = [StabilizerState.from_stabilizer_list([pauli]) for pauli in "XYZ"]
        >>> print(grow_facet(states))
        <X + Y + Z> <= 1
    """
    seeds = _read_seeds(states, MAX_FACET_QUBITS)
    normal = _normal_through(seeds)
    if normal is None:
        raise InputError(
            "no boundary touches all of these states, since their mixture is inside the "
            "polytope; leave some out (boundary_through tests a set without raising)"
        )
    span = Span(seeds.shape[1])
    span.add(seeds)
    return facet_from(normal, span)


def supporting_facet(
    state: PauliVector | ArrayLike, coefficients: ArrayLike | None = None
) -> Hyperplane:
    """Find the facet that a point violates most: the one with the greatest a.p / b(a).

    That ratio is the scale of the state, and so its M if it has magic. The facet is exact, and
    its ratio is the greatest to within 1e-8. A generic state's facet has very large integers from
    four qubits on: see :attr:`Hyperplane.terms` and :meth:`Hyperplane.normalized`.

    Args:
        state: The 4^n Pauli expectation values in the order of Qiskit's ``pauli_basis``, or a
            ``PauliVector``, on up to five qubits. For any other kind of state, use
            ``magic_monotone(state).facet()``.
        coefficients: A hyperplane to do at least as well as, in the same order.

    Returns:
        The facet, with coprime integer coefficients.

    Raises:
        InputError: If the values are not 4^n finite real numbers.
        LimitError: On more than five qubits.
        ProofError: If rounding led the search astray. A wrong facet is never returned.

    Examples:
        >>> from qiskit_magic.geometry import supporting_facet
        >>> print(supporting_facet([1, 0.5, -0.6, 0.4]))
        <X - Y + Z> <= 1
    """
    point = _real_vector(getattr(state, "values", state), "Pauli expectation values")
    num_qubits = qubit_count(point)
    if num_qubits > MAX_FACET_QUBITS:
        raise LimitError(
            f"integer facets are found on up to {MAX_FACET_QUBITS} qubits, not {num_qubits}; "
            "the result's hyperplane proves the same value"
        )
    known = np.asarray(getattr(state, "known", True))
    if not known.all():
        raise InputError("some Paulis are unknown; use magic_monotone(state).facet() instead")
    if not point.any():
        return facet_from(point)
    point /= np.abs(point).max()
    solution = solve_scale(point, _TOLERANCE)
    normal = solution.coefficients / solution.bound
    if coefficients is not None:
        given = _real_vector(coefficients, "coefficients")
        if given.shape != point.shape:
            raise InputError(f"there are {point.size} values, but {given.size} coefficients")
        if given.any() and (given := given / support(given)) @ point > normal @ point:
            normal = given

    no_seeds = np.zeros((0, num_qubits), dtype=np.int32)
    for nearness in _NEARNESS:
        settled = settle(normal, no_seeds, nearness)
        if settled and settled[0] @ point >= (1 - _TOLERANCE) * (normal @ point):
            return facet_from(*settled, uphill=point)
    return facet_from(normal, uphill=point)


def _real_vector(values: object, name: str) -> Floats:
    """Return a copy with a zero in the identity's place."""
    vector = np.array(values)
    if vector.dtype.kind not in "fiu" or not np.isfinite(vector).all():
        raise InputError(f"the {name} must be an array of 4^n finite real numbers")
    qubit_count(vector)
    return np.append(0.0, vector[1:])


def _read_seeds(states: Iterable[Vertex], max_qubits: int) -> Codes:
    """Return the states' codes. Of an iterator, only the first ones if those have no boundary."""
    if isinstance(states, Iterator):
        head = list(itertools.islice(states, _HEAD))
        if (
            len(head) == _HEAD
            and _shortest_normal(seeds := codes_from_states(head, max_qubits)) is None
        ):
            return seeds
        states = itertools.chain(head, states)
    return codes_from_states(states, max_qubits)


def _shortest_normal(seeds: Codes) -> Floats | None:
    """Return the shortest a that comes nearest to a.S = 1 on all seeds, be it a boundary or not.

    A boundary has a.S = 1 on them and no coefficient above 1, so any weights r on them have
    |sum r| <= |sum r S|_1. If the residuals of the fit break this, the answer is ``None``.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsqr

    indices, signs = expand(seeds)
    (count, size), ones = indices.shape, np.ones(len(seeds))
    entries = signs[:, 1:].ravel(), indices[:, 1:].ravel(), np.arange(count + 1) * (size - 1)
    rows = csr_array(entries, shape=(count, size**2), dtype=float)
    shortest = lsqr(rows, ones, atol=1e-15, btol=1e-15, iter_lim=1000)[0]
    residuals = ones - rows @ shortest
    return None if abs(residuals.sum()) > np.abs(residuals @ rows).sum() + 1e-6 else shortest


def _normal_through(seeds: Codes) -> Floats | None:
    """Return an a with a.S = b(a) = 1 on all seeds, or ``None`` if there is none."""
    if (shortest := _shortest_normal(seeds)) is None:
        return None
    if overlaps(seeds, shortest).min() >= 1 - ROUNDING and support(shortest) <= 1 + ROUNDING:
        return shortest

    centre = mix(seeds, np.full(len(seeds), 1 / len(seeds)))
    centre[0] = 0
    solution = solve_scale(centre, _TOLERANCE, inside=1 - _TOLERANCE)
    if solution.upper < 1 - ROUNDING:
        return None
    for nearness in _NEARNESS:
        if settled := settle(solution.coefficients / solution.bound, seeds, nearness):
            return settled[0]
    raise ProofError(
        f"these states' mixture is within {1 - solution.lower:.0e} of the polytope's surface, "
        "too near to tell whether it is on it"
    )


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
    """Walk from a hyperplane with a.S <= 1 to a facet, and never lower a.p of the point ``uphill``.

    The states of ``span`` have a.S = 1, and keep it. That span is filled up.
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
