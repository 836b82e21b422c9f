"""The magic of each qubit and pair, as a matrix of colours."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..errors import InputError
from ..plain import printable
from ..studies.rows import BOUNDED, PLOTTED
from ..studies.table import Study
from . import canvas
from .canvas import PLAIN, Size
from .columns import chosen_quantities, drawn_values
from .grids import LEAST_SPAN, NO_VALUE
from .overlay import checked_style

_MOST_TICKS = 16
_MOST_NUMBERS = 8


def plot_magic_map(
    study: Study,
    quantity: str | None = None,
    *,
    ax: Axes | None = None,
    figsize: Size = None,
    title: str | None = None,
    label: str | None = None,
    **style: object,
) -> Figure:
    """Draw the magic of each qubit on the diagonal of a matrix, and that of each pair off it.

    Qubits and pairs have separate colour scales, since M and W compare states of one width only.
    White is no magic or, for measured data, none that was shown. A grey cell was not computed, or
    only bounded.

    Args:
        study: The result of :func:`~qiskit_magic.magic_map`.
        quantity: The one to draw. By default, the study's first.
        ax: The axes to draw on. By default a new figure is made.
        figsize: The size of a new figure, in inches.
        title: A title, taken as plain text.
        label: The study's name on the colour bars, taken as plain text.
        **style: ``cmap``, ``vmin``, ``vmax`` and other arguments of ``imshow``, for both scales.

    Returns:
        The figure.

    Raises:
        InputError: If the study is no map, or lacks the quantity.

    Example:
        >>> from qiskit_magic import magic_map
        >>> from qiskit_magic.visualization import plot_magic_map
        >>> figure = plot_magic_map(magic_map([0.6, 0, 0, 0.8]))
    """
    name = chosen_quantities(study, None if quantity is None else [quantity])[0]
    if study.kind != "map":
        raise InputError("this study is no map of qubits; draw it with plot_study")
    checked_style({k: v for k, v in style.items() if k not in ("vmin", "vmax")}, AxesImage)
    ax = canvas.axes(ax, figsize or (5.6, 4.2))
    qubits, where = np.unique([study["qubit_a"], study["qubit_b"]], return_inverse=True)
    (first, second), size = where.reshape(2, -1), len(qubits)
    values = np.full((size, size), np.nan)
    drawn = drawn_values(study, name)[0]
    if measured := "confidence" in study.columns and name in BOUNDED:
        drawn = np.where(study["is_magic"], drawn, BOUNDED[name])
    values[first, second] = values[second, first] = drawn
    heading = PLOTTED[name] if label is None else f"{printable(str(label))}: {PLOTTED[name]}"
    if any(row.get("is_lower_bound") for row in study):
        heading += " (at least)"

    ax.set_facecolor(NO_VALUE)
    diagonal = np.eye(size, dtype=bool)
    scales = [(diagonal, "Oranges", "one qubit"), (~diagonal, "Blues", "a pair")]
    scales = [scale for scale in scales if np.isfinite(values[scale[0]]).any()]
    for i, (cells, colors, what) in enumerate(scales):
        part = np.where(cells, values, np.nan)
        low = BOUNDED.get(name, np.nanmin(part))
        high = max(np.nanmax(part), low + LEAST_SPAN)
        shades = colormaps[colors](np.linspace(0, 0.9, 256))
        shades[0] = 1
        look: dict[str, Any] = {"cmap": ListedColormap(shades), "interpolation": "none"}
        look |= {} if "norm" in style else {"vmin": low, "vmax": high}
        image = ax.imshow(part, **(look | style))
        height = 1 if len(scales) == 1 else 0.46
        bar = ax.inset_axes((1.04, (1 - height) * (1 - i), 0.045, height))
        ax.figure.colorbar(image, cax=bar).set_label(f"{heading} of {what}", **PLAIN)
        numbered = part > low if measured else np.isfinite(part)
        for row, column in np.argwhere(numbered) if size <= _MOST_NUMBERS else ():
            color = "white" if np.mean(image.to_rgba(part[row, column])[:3]) < 0.5 else "black"
            text = f"{part[row, column]:.2f}"
            ax.text(column, row, text, color=color, ha="center", va="center", fontsize="small")

    ticks = np.arange(0, size, -(-size // (_MOST_TICKS if qubits[-1] < 100 else _MOST_TICKS // 2)))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(ticks, [str(qubit) for qubit in qubits[ticks]])
        axis.set_label_text("qubit")
    return canvas.finish(ax, title)
