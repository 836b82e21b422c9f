"""Studies in colours: the map of qubits and pairs, and a sweep of two parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..errors import InputError, Remedy
from ..options import takes
from ..studies.display import BOUNDED
from ..studies.table import Study
from .budgets import draw_device
from .canvas import MATH, Canvas, checked_style
from .labels import (
    WIDEST_LINEAR,
    is_geometric,
    set_label,
    set_logarithmic,
    set_numbers,
    set_words,
    symbol,
    variable,
)
from .subjects import chosen_quantities, drawn_values, is_partial

# A colour scale spans at least this, so that the solver's rounding never looks like magic.
_LEAST_SPAN = 0.01
_NO_VALUE = "0.85"
_MOST_TICKS = 16
_MOST_NUMBERS = 8


@takes(canvas=Canvas)
def plot_magic_map(
    study: Study, quantity: str | None = None, *, canvas: Canvas, **style: object
) -> Figure:
    """Draw the magic of each qubit on the diagonal of a matrix, and that of each pair off it.

    Qubits and pairs have separate colour scales, since M and W compare states of one width only.
    White is no magic or, for measured data, none that was shown. A grey cell was not computed, or
    only bounded.

    Of a noise budget, it draws the loss on each qubit and coupler of the device's coupling map.

    Args:
        study: The result of :func:`~qiskit_magic.magic_map` or
            :func:`~qiskit_magic.noise_budget`.
        quantity: The one to draw. By default, the study's first.
        canvas: Where to draw.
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
    if study.kind == "budget":
        return draw_device(study, canvas, style)
    if study.kind != "map":
        raise InputError("this study is no map of qubits", Remedy("draw it with {}", "plot_study"))
    style = checked_style(style, AxesImage, "vmin", "vmax")
    ax = canvas.axes((5.6, 4.2))
    qubits, where = np.unique([study["qubit_a"], study["qubit_b"]], return_inverse=True)
    (first, second), size = where.reshape(2, -1), len(qubits)
    values = np.full((size, size), np.nan)
    drawn = drawn_values(study, name)[0]
    measured = "confidence" in study.columns and name in BOUNDED
    if measured:
        drawn = np.where(study["is_magic"], drawn, BOUNDED[name])
    values[first, second] = values[second, first] = drawn
    heading = canvas.labelled(symbol(name, study))
    if is_partial(study, name):
        heading += " (at least)"

    ax.set_facecolor(_NO_VALUE)
    diagonal = np.eye(size, dtype=bool)
    scales = [(diagonal, "Oranges", "one qubit"), (~diagonal, "Blues", "a pair")]
    scales = [scale for scale in scales if np.isfinite(values[scale[0]]).any()]
    for i, (cells, colors, what) in enumerate(scales):
        part = np.where(cells, values, np.nan)
        shades = colormaps[colors](np.linspace(0, 0.9, 256))
        shades[0] = 1
        look = {"cmap": ListedColormap(shades), "interpolation": "none"}
        image = ax.imshow(part, **(look | _with_scale(style, name, part)))
        height = 1 if len(scales) == 1 else 0.46
        bar = ax.inset_axes((1.04, (1 - height) * (1 - i), 0.045, height))
        ax.figure.colorbar(image, cax=bar).set_label(f"{heading} of {what}", **MATH)
        numbered = part > BOUNDED[name] if measured else np.isfinite(part)
        for row, column in np.argwhere(numbered) if size <= _MOST_NUMBERS else ():
            color = "white" if np.mean(image.to_rgba(part[row, column])[:3]) < 0.5 else "black"
            text = f"{part[row, column]:.2f}"
            ax.text(column, row, text, color=color, ha="center", va="center", fontsize="small")

    ticks = np.arange(0, size, -(-size // (_MOST_TICKS if qubits[-1] < 100 else _MOST_TICKS // 2)))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(ticks, [str(qubit) for qubit in qubits[ticks]])
        axis.set_label_text("qubit")
    return canvas.finish(ax)


def draw_grid(
    study: Study, columns: Sequence[str], name: str, canvas: Canvas, style: Mapping[str, Any]
) -> Figure:
    """Colour each point by one quantity: as a cell if the points fill a grid, else as a dot."""
    values = drawn_values(study, name)[0]
    look = _with_scale(checked_style(style, QuadMesh, "vmin", "vmax"), name, values)
    ax = canvas.axes((5.2, 4.0))
    xs, across = _levels(ax.xaxis, columns[0], [row[columns[0]] for row in study])
    ys, up = _levels(ax.yaxis, columns[1], [row[columns[1]] for row in study])
    heading = symbol(name, study)
    heading = f"lower bound on {heading}" if is_partial(study, name) else heading
    lines = [canvas.labelled(heading)]
    if 2 * len(study) >= len(xs) * len(ys) and len(study) > 2:
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[up, across] = values
        ax.set_facecolor(_NO_VALUE)
        colored = ax.pcolormesh(_edges(ax.xaxis, xs), _edges(ax.yaxis, ys), cells, **look)
    else:
        cells = values
        ax.scatter(xs[across], ys[up], color=_NO_VALUE, s=60)
        colored = ax.scatter(xs[across], ys[up], c=values, s=60, **look)
    if np.isnan(cells).any():
        lines.append("grey: not computed, or only bounded")
    if "confidence" in study.columns and name in BOUNDED and not study["is_magic"].all():
        unsure = ~study["is_magic"]
        ax.plot(xs[across][unsure], ys[up][unsure], ".", color="white", mec="black", mew=0.5)
        lines.append("dots: magic not shown")
    ax.figure.colorbar(colored, ax=ax).set_label("\n".join(lines), **MATH)
    return canvas.finish(ax)


def _with_scale(style: Mapping[str, Any], name: str, values: np.ndarray) -> dict[str, Any]:
    """Add a colour scale that begins where there is no magic, unless the style has its own."""
    if "norm" in style:
        return dict(style)
    known = values[np.isfinite(values)]
    low = BOUNDED.get(name, min(known, default=0.0))
    high = max([*known, low + (_LEAST_SPAN if name in BOUNDED else 1e-12)])
    look = {"vmin": low, "vmax": high, **style}
    if 0 < WIDEST_LINEAR * look["vmin"] < high and look["vmin"] > 1e-14:
        look["norm"] = LogNorm(look.pop("vmin"), look.pop("vmax"))
    return look


def _levels(axis: Any, name: str, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Label an axis. Return where its distinct values stand, and which of them each row has."""
    set_label(axis, variable(name))
    if any(isinstance(value, str) for value in values):
        ticks = list(dict.fromkeys(values))
        set_words(axis, ticks)
        return np.arange(len(ticks)), np.array([ticks.index(value) for value in values])
    levels, places = np.unique(np.array(values, dtype=float), return_inverse=True)
    if is_geometric(levels):
        set_logarithmic(axis, levels)
    set_numbers(axis, integer=not np.any(levels % 1))
    return levels, places


def _edges(axis: Any, levels: np.ndarray) -> np.ndarray:
    """Return the borders of the cells, which lie halfway between the levels on the axis's scale."""
    scale = axis.get_transform()
    padded = np.pad(scale.transform(levels.astype(float)), 1, "reflect", reflect_type="odd")
    return scale.inverted().transform((padded[1:] + padded[:-1]) / 2)
