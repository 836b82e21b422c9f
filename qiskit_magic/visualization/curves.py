"""A sweep, or a circuit's layers, as curves with error bands."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..plain import printable
from ..studies.rows import HEADINGS
from ..studies.table import Study
from . import canvas
from .canvas import PLAIN, Size

# Curves often coincide, so each has its own marker and dashes, and later ones are thinner.
_STYLES: dict[str, dict[str, Any]] = {
    "monotone": {"color": canvas.BLUE, "marker": "o", "ls": "-", "ms": 5, "lw": 2},
    "witness": {"color": canvas.RED, "marker": "s", "ls": "--", "ms": 3, "lw": 1.4},
    "robustness": {"color": canvas.GREEN, "marker": "^", "ls": "-.", "ms": 3.5, "lw": 1.3},
    "stabilizer_norm": {"color": canvas.ORANGE, "marker": "D", "ls": ":", "ms": 2.5, "lw": 1.5},
    "stabilizer_renyi_entropy": {"color": canvas.PURPLE, "marker": "v", "ls": "-", "ms": 3},
    "stabilizer_fidelity": {"color": canvas.SKY, "marker": "x", "ls": "--", "ms": 3},
}
_MOST_MARKERS = 45


def plot_study(
    study: Study,
    quantities: str | Iterable[str] | None = None,
    *,
    ax: Axes | None = None,
    figsize: Size = None,
    title: str | None = None,
) -> Figure:
    """Draw a sweep or a circuit's layers, with a band between each quantity's two ends.

    The band is the interval of measured data, or else the proven bounds, which are too close to
    see once they have converged. Beside other quantities, W is drawn as W + 1 and the stabilizer
    norm no lower than 1, so that they leave 1 where they show magic, as M and the robustness do.

    Args:
        study: A sweep, the layers of a circuit, or ``Study.from_results``.
        quantities: The ones to draw. By default, all that the study has.
        ax: The axes to draw on. By default a new figure is made.
        figsize: The size of a new figure, in inches.
        title: A title, taken as plain text.

    Returns:
        The figure.

    Raises:
        InputError: If the study is a map, or lacks one of the quantities.
    """
    names = chosen_quantities(study, quantities)
    if study.kind == "map":
        raise InputError("this study is a map of qubits; draw it with plot_magic_map")
    ax = canvas.axes(ax, figsize or (5.2, 3.4))
    x = [row[study.columns[0]] for row in study]
    if labelled := any(isinstance(value, str) for value in x):
        labels = [printable(str(value)) for value in x]
        slant = {"rotation": 30, "ha": "right"} if len(x) * max(map(len, labels)) > 45 else {}
        ax.set_xticks(range(len(x)), labels, **slant, **PLAIN)
        x = list(range(len(x)))
    elif all(isinstance(value, int) for value in x):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    order = np.argsort(x, kind="stable")
    places = np.array(x, dtype=float)[order]

    bands = []
    for name in names:
        values, label, shift = study[name][order], HEADINGS[name], 0
        if name == "witness" and len(names) > 1:
            label, shift = "W + 1", 1
        elif name == "stabilizer_norm" and len(names) > 1:
            values, label = np.maximum(values, 1), f"max(1, {label})"
        style = _STYLES[name] | ({"ls": "none"} if labelled else {})
        if len(x) > _MOST_MARKERS and not labelled:
            style["marker"] = None
        ax.plot(places, values + shift, label=label, **style)
        if f"{name}_lower" in study.columns:
            ends = np.array([study[f"{name}_{end}"][order] + shift for end in ("lower", "upper")])
            bands.append((ends, style["color"]))
    if bands or "stabilizer_norm" in names:
        ax.axhline(float(names != ["witness"]), color=canvas.GREY, lw=0.7, zorder=1)
    _draw_bands(ax, places, bands, labelled or len(x) == 1)

    ax.set_xlabel(printable(study.label), **PLAIN)
    ax.set_ylabel(HEADINGS[names[0]] if len(names) == 1 else "magic")
    if len(names) > 1 or _note(study):
        ax.legend(frameon=False, fontsize="small", title=_note(study), title_fontsize="small")
    canvas.open_frame(ax)
    return canvas.finish(ax, title)


def chosen_quantities(study: Any, quantities: Any) -> list[str]:
    """Return the quantities to draw, having checked that the study holds them."""
    if not isinstance(study, Study):
        raise InputError(f"expected a Study, not a {type(study).__name__}")
    held = [name for name in study.columns if name in HEADINGS]
    if quantities is None:
        return held
    one = isinstance(quantities, str) or not isinstance(quantities, Iterable)
    names = [quantities] if one else list(quantities)
    if not names or any(name not in held for name in names):
        raise InputError(f"the study has {', '.join(held)}; it cannot show {quantities!r}")
    return names


def _draw_bands(ax: Any, places: np.ndarray, bands: list[tuple[Any, str]], apart: bool) -> None:
    """Draw each band, or bars where the points are not joined. An open end runs off the top."""
    finite = [ends[np.isfinite(ends)].max() for ends, _ in bands]
    top = 1.1 * max([*finite, ax.dataLim.ymax])
    for ends, color in bands:
        low, high = np.minimum(ends, top)
        if apart:
            ax.vlines(places, low, high, color=color, alpha=0.35, lw=5)
        else:
            ax.fill_between(places, low, high, color=color, alpha=0.2, lw=0)
    if not all(np.isfinite(ends).all() for ends, _ in bands):
        ax.set_ylim(top=top)


def _note(study: Study) -> str | None:
    """Say what the bands are, if they can be seen, and whether the values are only bounds."""
    notes = []
    if "confidence" in study.columns:
        levels = ", ".join(f"{100 * level:.12g}%" for level in np.unique(study["confidence"]))
        notes.append(f"shaded: {levels} intervals")
    elif "converged" in study.columns and not study["converged"].all():
        notes.append("shaded: proven bounds")
    if "is_lower_bound" in study.columns and study["is_lower_bound"].any():
        notes.append("lower bounds: Paulis missing")
    return "\n".join(notes) or None
