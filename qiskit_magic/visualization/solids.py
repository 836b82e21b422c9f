"""The polytope as a solid: one qubit's octahedron, and a shadow on three operators."""

import itertools
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..errors import InputError, LimitError
from ..geometry.slices import shadow
from ..geometry.terms import sum_text
from ..options import takes
from ..pauli.indexing import Floats
from .canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Canvas,
    checked_style,
    draw_points,
    legend_below,
    recall,
    remember,
)
from .subjects import Boundary, Subject, as_list, hyperplane_of, is_measured, point_of

_ELEVATION = 18
# From these, no two corners hide each other.
_AZIMUTHS = (25, -25, 65, 115, -65, 155, -115, -155)
_REACH = 1.3
_MAX_QUBITS = 4


@takes(canvas=Canvas)
def plot_octahedron(
    state: Subject | Sequence[Subject] | None = None,
    *,
    hyperplane: Boundary | None = None,
    scale: float | None = None,
    canvas: Canvas,
    **style: object,
) -> Figure:
    """Draw one-qubit states in the Bloch sphere, against the octahedron of stabilizer mixtures.

    A ray leads from the centre to a single state. It is red where it has left the octahedron.
    An ``ax`` needs ``projection="3d"``. Later states on it, and labelled ones, take new colours.

    Args:
        state: A state of one qubit, an exact result, or a ``MagicEstimate``, whose raw averages
            are drawn. A list of them is drawn as a path. ``None`` draws no state.
        hyperplane: A boundary to draw as well: a ``Hyperplane``, an operator, or a result.
        scale: Also draw the octahedron on which M has this value.
        canvas: Where to draw.
        **style: Properties of the markers, such as ``color`` and ``marker``.

    Returns:
        The figure.

    Raises:
        InputError: If a state or the hyperplane is not of one qubit, or a Pauli is unknown.

    Example:
        >>> from qiskit_magic.visualization import plot_octahedron
        >>> figure = plot_octahedron({"X": 0.7, "Y": 0.7, "Z": 0}, label="noisy T")
    """
    given = as_list(state)
    points = np.array([point_of(each, 1, "the octahedron")[1:] for each in given]).reshape(-1, 3)
    if scale is not None and not (isinstance(scale, Real) and 0 < float(scale) < math.inf):
        raise InputError(f"scale must be a positive number, not {scale!r}")
    plane = None if hyperplane is None else hyperplane_of(hyperplane)
    if plane is not None and (plane.num_qubits != 1 or not set(plane.terms) - {"I"}):
        raise InputError(f"the hyperplane must be a sum of X, Y and Z on one qubit, not {plane}")

    look = checked_style(style, Line2D)
    space = canvas.axes((4.4, 4.4), "3d")
    space.computed_zorder = False
    earlier = recall(space, "reach")
    reach = max(_REACH, 1.1 * (scale or 0), *earlier)
    if not earlier:
        # Seen side on, a state that is outside the octahedron also looks it.
        azimuth = min(_AZIMUTHS, key=lambda a: round(np.square(points @ _eye(a)).sum(), 1))
        space.view_init(_ELEVATION, azimuth)
        _draw_sphere(space, reach)
        _draw_octahedron(space, 1.0, BLUE, 0.13, "stabilizer mixtures")
    remember(space.lines[0], reach=reach)
    if scale is not None:
        _draw_octahedron(space, scale, ORANGE, 0.03, f"$M$ = {scale:g}")
    if plane is not None:
        equation = f"⟨{sum_text(plane.terms, 4)}⟩ = {plane.bound:.4g}"
        _draw_plane(space, plane.normalized().coefficients[1:], equation)
    if len(points) and (earlier or look or canvas.label is not None):
        own = {"markersize": 8} if len(points) == 1 else {"markersize": 4, "linestyle": "-"}
        line = draw_points(space, points, canvas.label or "state", own | {"linewidth": 0.6} | look)
        if len(points) == 1:
            space.plot(*np.outer(points[0], [0, 1]), color=line.get_color(), lw=1, zorder=5)
    elif len(points) == 1:
        _draw_state(space, points[0], is_measured(given[0]))
    elif len(points):
        _draw_path(space, points)

    space.set(xlim=(-reach, reach), ylim=(-reach, reach), zlim=(-reach, reach))
    space.set_box_aspect((1, 1, 1), zoom=1.5)
    space.set_axis_off()
    legend_below(space, 2, gap=0)
    return canvas.finish(space)


@takes(canvas=Canvas)
def plot_projection(
    operators: Sequence[Boundary],
    states: Subject | Sequence[Subject] | None = None,
    *,
    canvas: Canvas,
    **style: object,
) -> Figure:
    """Draw the values that three operators can take together on stabilizer mixtures.

    A state outside this solid has magic. One inside may have magic that these three do not show.
    An ``ax`` needs ``projection="3d"``. Later states on it, and labelled ones, take new colours.

    Args:
        operators: Three independent sums of Paulis on up to four qubits, each a
            ``SparsePauliOp``, a label or a mapping of label to coefficient.
        states: A state to draw as a point, or a list of them.
        canvas: Where to draw.
        **style: Properties of the markers, such as ``color`` and ``marker``.

    Returns:
        The figure.

    Raises:
        InputError: If there are not three independent operators, or the widths differ.
        LimitError: On more than four qubits.

    Example:
        >>> from qiskit_magic.visualization import plot_projection
        >>> figure = plot_projection(["XX", "XY", "ZI"], [0.6, 0, 0, 0.8])
    """
    if not isinstance(operators, list | tuple) or len(operators) != 3:
        raise InputError("operators must be a list of three, one for each axis")
    planes = [hyperplane_of(operator) for operator in operators]
    width = max(plane.num_qubits for plane in planes)
    if width > _MAX_QUBITS:
        raise LimitError(
            f"a projection shows at most {_MAX_QUBITS} qubits, not {width}; leave out those on "
            "which all three operators are the identity"
        )
    vectors = [plane.coefficients for plane in planes]
    vectors += [point_of(state, _MAX_QUBITS, "a projection") for state in as_list(states)]
    if len(set(map(len, vectors))) > 1:
        raise InputError("the operators and the states must all have one number of qubits")
    rows, points = np.split(np.array(vectors), [3])
    if np.linalg.matrix_rank(rows[:, 1:], rtol=1e-9) < 3:
        raise InputError("one of the operators follows from the others; choose independent ones")

    look = checked_style(style, Line2D)
    space = canvas.axes((5, 4.6), "3d")
    space.computed_zorder = False
    triangles, edges = shadow(rows)
    earlier = recall(space, "operators")
    if not earlier:
        space.add_collection3d(Poly3DCollection(triangles, facecolor=BLUE, alpha=0.1, lw=0))
        space.add_collection3d(Line3DCollection(edges, colors=BLUE, lw=1))
    elif earlier != [rows.tobytes()]:
        raise InputError("ax already shows a projection on other operators; pass new axes")
    places = points @ rows.T
    own: dict[str, Any] = {"markersize": 7 if len(places) < 20 else 1.5}
    if not earlier and canvas.label is None:
        own["color"] = RED
    remember(draw_points(space, places, canvas.label, own | look), operators=rows.tobytes())
    if canvas.label is not None:
        legend_below(space, 3, gap=20)

    drawn = (np.transpose(line.get_data_3d()) for line in space.lines)
    everything = np.vstack([edges.reshape(-1, 3), *drawn])
    for name, plane, values in zip("xyz", planes, everything.T, strict=True):
        axis = getattr(space, f"{name}axis")
        axis.set_label_text(f"⟨{sum_text(plane.terms, 3)}⟩".replace("-", "−"))
        axis.set_pane_color((0.9, 0.9, 0.9, 0.3))
        space.set(**{f"{name}lim": (values.min(), values.max())})
        space.locator_params(axis=name, nbins=4)
    space.grid(False)
    space.view_init(16, -62)
    space.set_box_aspect((1, 1, 1), zoom=0.88)
    return canvas.finish(space)


def _draw_sphere(ax: Any, reach: float) -> None:
    ax.set_proj_type("ortho")
    turn = np.linspace(0, 2 * np.pi, 121)
    circle = np.array([np.cos(turn), np.sin(turn), 0 * turn])
    for shift in range(3):
        ax.plot(*np.roll(circle, shift, axis=0), color="0.8", lw=0.5, zorder=1)
    eye = _eye(ax.azim)
    ax.plot(*(_across(eye).T @ circle[:2]), color="0.55", lw=0.8, zorder=1)
    for axis, name in zip(np.eye(3), "XYZ", strict=True):
        end = axis * 0.9 * reach / np.sqrt(1 - (axis @ eye) ** 2)  # As long as it must look.
        ax.plot(*np.outer(end, [0, 1]), color=GREY, lw=0.6, zorder=1)
        ax.text(*1.11 * end, f"⟨{name}⟩", ha="center", va="center")


def _eye(azimuth: float) -> Floats:
    up, around = np.radians([_ELEVATION, azimuth])
    return np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


def _across(normal: Floats) -> Floats:
    """Return two orthonormal directions at right angles to one. The first is level."""
    level = np.cross(normal, [0, 0, 1]) if normal[:2].any() else np.array([1.0, 0, 0])
    pair = np.array([level, np.cross(normal, level)])
    return pair / np.linalg.norm(pair, axis=1, keepdims=True)


def _draw_octahedron(ax: Any, scale: float, color: str, alpha: float, label: str) -> None:
    signs = list(itertools.product((1, -1), repeat=3))
    faces = [scale * np.diag(sign) for sign in signs]
    ax.add_collection3d(Poly3DCollection(faces, facecolor=color, alpha=alpha, lw=0, zorder=2))
    corners = scale * np.vstack([np.eye(3), -np.eye(3)])
    edges = [np.array([p, q]) for p, q in itertools.combinations(corners, 2) if not p @ q]
    # An edge is seen if one of the two faces that meet in it is turned to the viewer.
    eye = _eye(ax.azim)
    seen = [np.sign(e.sum(0)) @ eye + np.abs(eye[e.sum(0) == 0]).sum() > 0 for e in edges]
    styles = ["-" if front else ":" for front in seen]
    ax.add_collection3d(Line3DCollection(edges, colors=color, lw=1, linestyles=styles, zorder=3))
    ax.plot([], [], [], color=color, lw=1, label=label)


def _draw_plane(ax: Any, normal: Floats, label: str) -> None:
    square = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]]) * 0.85
    corners = normal / (normal @ normal) + square @ _across(normal)
    ax.add_collection3d(Poly3DCollection([corners], facecolor=GREEN, alpha=0.12, zorder=4))
    ax.plot(*corners.T, color=GREEN, lw=0.9, label=label, zorder=4)


def _draw_state(ax: Any, point: Floats, measured: bool) -> None:
    size = max(1.0, np.abs(point).sum())
    color = RED if size > 1 + 1e-6 else "black"
    ax.plot(*np.outer(point, [0, 1 / size]), color="black", lw=1, marker=".", ms=4, zorder=5)
    ax.plot(*np.outer(point, [1 / size, 1]), color=color, lw=2, zorder=5)
    label = "raw averages" if measured else f"state, $M$ = {size:.3f}"
    ax.plot(*point[:, None], "o", color=color, mec="white", ms=8, label=label, zorder=6)


def _draw_path(ax: Any, points: Floats) -> None:
    ax.plot(*points.T, color="black", lw=0.6, zorder=5)
    outside = np.abs(points).sum(axis=1) > 1 + 1e-6
    for chosen, color, label in ((outside, RED, "outside"), (~outside, "black", "within")):
        if chosen.any():
            ax.plot(*points[chosen].T, "o", color=color, ms=4, label=f"states {label}", zorder=6)
