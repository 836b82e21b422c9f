"""The polytope's shadow on three operators."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..errors import InputError, LimitError
from ..geometry.slices import shadow
from ..geometry.terms import sum_text
from . import canvas
from .canvas import Size
from .overlay import checked_style, draw_points, plain_entries, recall, remember
from .subjects import Boundary, Subject, as_list, hyperplane_of, point_of

_MAX_QUBITS = 4


def plot_projection(
    operators: Sequence[Boundary],
    states: Subject | Sequence[Subject] | None = None,
    *,
    ax: Axes | None = None,
    figsize: Size = None,
    title: str | None = None,
    label: str | None = None,
    **style: object,
) -> Figure:
    """Draw the values that three operators can take together on stabilizer mixtures.

    A state outside this solid has magic. One inside may have magic that these three do not show.
    States that are drawn on the same ``ax`` later, or with a ``label``, take the next colour.

    Args:
        operators: Three independent sums of Paulis on up to four qubits, each a
            ``SparsePauliOp``, a label or a mapping of label to coefficient.
        states: A state to draw as a point, or a list of them.
        ax: Axes with ``projection="3d"`` to draw on. By default a new figure is made.
        figsize: The size of a new figure, in inches.
        title: A title, taken as plain text.
        label: The name of the states in the legend, taken as plain text.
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
    if (width := max(plane.num_qubits for plane in planes)) > _MAX_QUBITS:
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
    space: Any = canvas.axes(ax, figsize or (5, 4.6), "3d")
    space.computed_zorder = False
    triangles, edges = shadow(rows)
    if not (earlier := recall(space, "operators")):
        space.add_collection3d(Poly3DCollection(triangles, facecolor=canvas.BLUE, alpha=0.1, lw=0))
        space.add_collection3d(Line3DCollection(edges, colors=canvas.BLUE, lw=1))
    elif earlier != [rows.tobytes()]:
        raise InputError("ax already shows a projection on other operators; pass new axes")
    places = points @ rows.T
    own: dict[str, Any] = {"markersize": 7 if len(places) < 20 else 1.5}
    own |= {} if earlier or label is not None else {"color": canvas.RED}
    remember(draw_points(space, places, label, own | look), operators=rows.tobytes())
    if label is not None:
        plain_entries(space, canvas.legend_below(space, 3, gap=20))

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
    return canvas.finish(space, title)
