"""A sweep of two parameters, as a heat map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm

from ..plain import printable
from ..studies.rows import BOUNDED, PLOTTED
from ..studies.table import Study
from . import canvas
from .canvas import PLAIN, Size
from .columns import drawn_values
from .overlay import checked_style

#: A colour scale spans at least this, so that the solver's rounding never looks like magic.
LEAST_SPAN = 0.01
#: The colour of a cell that has no value.
NO_VALUE = "0.85"

_WIDEST_LINEAR = 1e3


def draw_grid(
    study: Study,
    columns: Sequence[str],
    name: str,
    ax: Axes | None,
    figsize: Size,
    label: str | None,
    style: Mapping[str, Any],
) -> Axes:
    """Colour each point by one quantity: as a cell if the points fill a grid, else as a dot."""
    limits = {key: style[key] for key in ("vmin", "vmax") if key in style}
    options = checked_style({k: v for k, v in style.items() if k not in limits}, QuadMesh) | limits
    axes = canvas.axes(ax, figsize or (5.2, 4.0))
    values = drawn_values(study, name)[0]
    if "norm" not in options:
        known = values[np.isfinite(values)]
        low = BOUNDED.get(name, min(known, default=0.0))
        high = max([*known, low + LEAST_SPAN])
        options = {"vmin": low, "vmax": high} | options
        if high > _WIDEST_LINEAR and options["vmin"] > 0:
            options["norm"] = LogNorm(options.pop("vmin"), options.pop("vmax"))

    (xs, across), (ys, up) = (
        _levels(axis, column, [row[column] for row in study])
        for axis, column in zip((axes.xaxis, axes.yaxis), columns, strict=True)
    )
    notes = []
    if 2 * len(study) >= len(xs) * len(ys) and len(study) > 2:
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[up, across] = values
        axes.set_facecolor(NO_VALUE)
        colored = axes.pcolormesh(xs, ys, cells, shading="nearest", **options)
        notes += ["grey: not computed, or only bounded"] * bool(np.isnan(cells).any())
    else:
        axes.scatter(xs[across], ys[up], color=NO_VALUE, s=60)
        colored = axes.scatter(xs[across], ys[up], c=values, s=60, **options)
        notes += ["grey: only bounded"] * bool(np.isnan(values).any())
    if "confidence" in study.columns and name in BOUNDED and not study["is_magic"].all():
        unsure = ~study["is_magic"]
        axes.plot(xs[across][unsure], ys[up][unsure], ".", color="white", mec="black", mew=0.5)
        notes.append("dots: magic not shown")

    heading = PLOTTED[name]
    if name != "acceptance" and any(row.get("is_lower_bound") for row in study):
        heading = f"lower bound on {heading}"
    bar = axes.figure.colorbar(colored, ax=axes)
    heading = heading if label is None else f"{printable(str(label))}: {heading}"
    bar.set_label("\n".join([heading, *notes]), **PLAIN)
    return axes


def _levels(axis: Any, name: str, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Label an axis. Return where its distinct values stand, and which of them each row has."""
    axis.set_label_text(printable(name), **PLAIN)
    if not any(isinstance(value, str) for value in values):
        return np.unique(np.array(values, dtype=float), return_inverse=True)
    ticks = list(dict.fromkeys(values))
    axis.set_ticks(range(len(ticks)), [printable(str(tick)) for tick in ticks], **PLAIN)
    return np.arange(len(ticks)), np.array([ticks.index(value) for value in values])
