"""The magic of each qubit and pair, as a matrix of colours."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ..errors import InputError
from ..studies.rows import BOUNDED, HEADINGS
from ..studies.table import Study
from . import canvas
from .canvas import Size
from .curves import chosen_quantities

_MOST_TICKS = 16
_MOST_NUMBERS = 8
# A colour scale spans at least this, so that the solver's rounding never looks like magic.
_LEAST_SPAN = 0.01


def plot_magic_map(
    study: Study,
    quantity: str | None = None,
    *,
    ax: Axes | None = None,
    figsize: Size = None,
    title: str | None = None,
) -> Figure:
    """Draw the magic of each qubit on the diagonal of a matrix, and that of each pair off it.

    Qubits and pairs have separate colour scales, since M and W compare states of one width only.
    White is no magic, and a grey cell was not computed.

    Args:
        study: The result of :func:`~qiskit_magic.magic_map`.
        quantity: The one to draw. By default, the study's first.
        ax: The axes to draw on. By default a new figure is made.
        figsize: The size of a new figure, in inches.
        title: A title, taken as plain text.

    Returns:
        The figure.

    Raises:
        InputError: If the study is no map, or lacks the quantity.
    """
    name = chosen_quantities(study, None if quantity is None else [quantity])[0]
    if study.kind != "map":
        raise InputError("this study is no map of qubits; draw it with plot_study")
    ax = canvas.axes(ax, figsize or (5.6, 4.2))
    qubits, where = np.unique([study["qubit_a"], study["qubit_b"]], return_inverse=True)
    (first, second), size = where.reshape(2, -1), len(qubits)
    values = np.full((size, size), np.nan)
    solved = study["converged"] if name in BOUNDED else True
    values[first, second] = values[second, first] = np.where(solved, study[name], np.nan)

    ax.set_facecolor("0.85")
    diagonal = np.eye(size, dtype=bool)
    scales = [(diagonal, "Oranges", "one qubit"), (~diagonal, "Blues", "a pair")]
    scales = [scale for scale in scales if np.isfinite(values[scale[0]]).any()]
    for i, (cells, colors, what) in enumerate(scales):
        part = np.where(cells, values, np.nan)
        low = BOUNDED.get(name, np.nanmin(part))
        high = max(np.nanmax(part), low + _LEAST_SPAN)
        shades = colormaps[colors](np.linspace(0, 0.9, 256))
        shades[0] = 1
        image = ax.imshow(
            part, cmap=ListedColormap(shades), vmin=low, vmax=high, interpolation="none"
        )
        height = 1 if len(scales) == 1 else 0.46
        bar = ax.inset_axes((1.04, (1 - height) * (1 - i), 0.045, height))
        ax.figure.colorbar(image, cax=bar, label=f"{HEADINGS[name]} of {what}")
        for row, column in np.argwhere(np.isfinite(part)) if size <= _MOST_NUMBERS else ():
            color = "white" if part[row, column] > low + 0.6 * (high - low) else "black"
            text = f"{part[row, column]:.2f}"
            ax.text(column, row, text, color=color, ha="center", va="center", fontsize="small")

    ticks = np.arange(0, size, -(-size // (_MOST_TICKS if qubits[-1] < 100 else _MOST_TICKS // 2)))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(ticks, [str(qubit) for qubit in qubits[ticks]])
        axis.set_label_text("qubit")
    return canvas.finish(ax, title)
