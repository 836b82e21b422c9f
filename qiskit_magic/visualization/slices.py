"""A flat slice of the polytope, through a state and across its hyperplane."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .. import quantifiers
from ..errors import InputError
from ..geometry.hyperplane import Hyperplane
from ..geometry.slices import outline
from ..geometry.terms import sum_text
from ..options import takes
from ..pauli.dense import to_matrix
from ..pauli.indexing import Floats, qubit_count
from ..states.vector import PauliVector
from .canvas import BLUE, GREEN, RED, Canvas, checked_style, draw_points, legend_below, open_frame
from .subjects import Boundary, Subject, hyperplane_of, is_measured, point_of

MAX_SLICE_QUBITS = 5
_LONGEST_FORMULA = 30


@takes(canvas=Canvas)
def plot_slice(
    state: Subject, hyperplane: Boundary | None = None, *, canvas: Canvas, **style: object
) -> Figure:
    """Draw the plane through a state, the maximally mixed state and a hyperplane's normal.

    It is a true cut through the polytope and the set of all states, not a shadow: a point in it
    has magic exactly when it lies outside the polygon, whose outline is right to 0.2%. The
    horizontal axis is the hyperplane's expectation value over its bound, so with M's hyperplane
    the state stands at M. Each corner costs a solve.

    Args:
        state: A state of up to five qubits, an exact result, or a ``MagicEstimate``, whose raw
            averages are drawn. Shot noise pushes those outward.
        hyperplane: A ``Hyperplane``, an operator, or a result. By default it is that of the
            result, or else that of the state's M.
        canvas: Where to draw.
        **style: Properties of the markers, such as ``color`` and ``marker``.

    Returns:
        The figure.

    Raises:
        InputError: If a Pauli of the state is unknown, or the hyperplane has another width.
        LimitError: If the state has more than five qubits.

    Example:
        >>> from qiskit_magic.visualization import plot_slice
        >>> figure = plot_slice([0.6, 0, 0, 0.8])
    """
    point = np.append(0.0, point_of(state, MAX_SLICE_QUBITS, "a slice")[1:])
    normal = _normal(state, hyperplane, point)
    look = checked_style(style, Line2D)
    ax = canvas.axes((4.6, 4.4))
    other = _other_direction(normal, point)
    # In this basis a point's coordinates are its expectation values of the two operators.
    basis = np.array([normal / (normal @ normal), other / (other @ other)])
    x, y = place = np.array([normal @ point, other @ point])

    states = _all_states(basis)
    ax.fill(*states.T, fc="0.95", ec="0.55", lw=0.8, label="all states")
    corners = outline(basis, place)
    ax.fill(*corners.T, fc="#CCE3F0", ec=BLUE, lw=1.2, label="stabilizer mixtures")
    ax.axvline(1, color=GREEN, lw=1.3, ls="--", label="hyperplane")
    ax.plot([0, x], [0, y], color="black", lw=0.7)
    ax.plot(0, 0, "+", color="black", label="maximally mixed")
    inside = np.hypot(x, y) <= (1 + 1e-6) * np.hypot(*corners[0])
    entry = canvas.label or ("raw averages" if is_measured(state) else "state")
    own = {"color": "black" if inside else RED, "markersize": 8}
    draw_points(ax, place[None], entry, own | look)

    ax.set_xlabel(_formula(normal, "hyperplane's value / its bound"))
    ax.set_ylabel(_formula(other, "orthogonal direction"))
    ax.margins(0.06)
    ax.locator_params(nbins=6)
    if len(point) == 4:  # A cut through the Bloch sphere should look round.
        ax.set_aspect(float(np.linalg.norm(normal) / np.linalg.norm(other)))
    open_frame(ax)
    legend_below(ax, 3)
    return canvas.finish(ax)


def _normal(state: Any, hyperplane: Any, point: Floats) -> Floats:
    """Return the hyperplane's coefficients, scaled to a bound of 1."""
    if hyperplane is not None:
        plane = hyperplane_of(hyperplane)
        if plane.num_qubits != qubit_count(point):
            raise InputError(
                f"the hyperplane has {plane.num_qubits} qubit(s), and the state "
                f"{qubit_count(point)}"
            )
        return plane.normalized().coefficients
    plane = hyperplane_of(state if hasattr(state, "is_magic") else {"I": 0})
    if not plane.terms:
        # Shrunk, any point is a state with the same hyperplane, even raw averages.
        shrunk = point / max(1, np.abs(point).sum())
        plane = quantifiers.magic_monotone(PauliVector(np.append(1.0, shrunk[1:]))).hyperplane
    if not plane.terms:
        plane = Hyperplane("Z" * plane.num_qubits)
    return plane.normalized().coefficients


def _other_direction(normal: Floats, point: Floats) -> Floats:
    """Return what the state has at right angles to the normal, with a largest coefficient of 1."""

    def across(vector: Floats) -> Floats:
        return vector - normal * (normal @ vector) / (normal @ normal)

    other = across(point)
    if np.abs(other).max() < 1e-7:
        # The state lies along the normal, so any plane will do. Take one of few terms.
        used = np.flatnonzero(np.abs(normal) > 1e-3 * np.abs(normal).max())
        other = np.zeros_like(point)
        other[used[0] if len(used) > 1 else used[0] % (len(point) - 1) + 1] = 1
        other = across(other)
    return other / np.abs(other).max()


def _all_states(basis: Floats) -> Floats:
    """Return the outline of the positive matrices: I + r A is singular at r = -1 / min eig A."""
    turn = np.linspace(0, 2 * np.pi, 1441)
    directions = np.column_stack([np.cos(turn), np.sin(turn)]) / np.linalg.norm(basis, axis=1)
    first, second = map(to_matrix, basis)
    least = [np.linalg.eigvalsh(s * first + t * second)[0] * len(first) for s, t in directions]
    return -directions / np.array(least)[:, None]


def _formula(vector: Floats, otherwise: str) -> str:
    """Write an operator's expectation value out, if that is short."""
    text = sum_text(Hyperplane.from_coefficients(vector.round(3)).terms, 8)
    return f"⟨{text}⟩".replace("-", "−") if len(text) <= _LONGEST_FORMULA else otherwise
