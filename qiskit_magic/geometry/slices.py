"""The polytope in few dimensions: a flat slice through it, and its shadow."""

import numpy as np

from ..pauli.indexing import Floats, qubit_count
from ..polytope import Program, Solution, all_states, overlaps, solve

#: How far the true outline may lie outside the one that is returned, as a fraction of its size.
ACCURACY = 2e-3

# A point of the outline, and the n of a line n.x <= 1 that touches the outline there.
_Contact = tuple[Floats, Floats]


def solve_scale(point: Floats, tol: float, inside: float = -np.inf) -> Solution:
    """Solve for the scale of a point, or until it is shown to be under ``inside``."""
    solution = solve(Program.scale(point), done=lambda low, up: up < inside or up - low <= tol * up)
    if solution.status == "interrupted":
        raise KeyboardInterrupt
    return solution


def outline(plane: Floats, through: Floats) -> Floats:
    """Return the corners of a two-dimensional slice of the polytope, counterclockwise.

    Each solve gives a point of the outline and a tangent there. The outline lies between the
    chord of two such points and their tangents, so the next solve aims where those cross.

    Args:
        plane: Two independent Pauli vectors, of shape (2, 4^n). The corners are in this basis.
        through: A direction in the plane, along which the outline is to be met exactly.
    """

    def contact(direction: Floats) -> _Contact:
        vector = direction @ plane
        size = np.abs(vector).max()
        solution = solve_scale(vector / size, 1e-5)
        return direction / (size * solution.upper), plane @ solution.coefficients / solution.bound

    def between(first: _Contact, second: _Contact, depth: int = 0) -> list[Floats]:
        (p, m), (q, n) = first, second
        if max(m @ q, n @ p) >= 1 - ACCURACY or depth == 20:
            return [p]
        # The tangents cross at s p + t q, and the chord has s + t = 1.
        s, t, determinant = 1 - m @ q, 1 - n @ p, 1 - (m @ q) * (n @ p)
        if s + t <= (1 + ACCURACY) * determinant:
            return [p]
        middle = contact(s * p + t * q)
        return between(first, middle, depth + 1) + between(middle, second, depth + 1)

    angles = np.arctan2(through[1], through[0]) + np.arange(4) * np.pi / 2
    contacts = [contact(np.array([np.cos(angle), np.sin(angle)])) for angle in angles]
    return np.array([p for i in range(4) for p in between(contacts[i], contacts[(i + 1) % 4])])


def shadow(operators: Floats) -> tuple[Floats, Floats]:
    """Return the range of three independent operators' expectation values on the polytope.

    Args:
        operators: Their coefficients, of shape (3, 4^n). Every stabilizer state is visited.

    Returns:
        The surface as triangles, of shape (t, 3, 3), and its true edges, of shape (e, 2, 3).
    """
    from scipy.spatial import ConvexHull

    states = np.concatenate(list(all_states(qubit_count(operators[0]))))
    points = np.column_stack([a[0] + overlaps(states, a) for a in operators])
    hull = ConvexHull(points)
    edges = [
        np.delete(hull.simplices[i], k)
        for (i, k), j in np.ndenumerate(hull.neighbors)
        if i < j and not np.allclose(hull.equations[i], hull.equations[j])
    ]
    return points[hull.simplices], points[np.array(edges)]
