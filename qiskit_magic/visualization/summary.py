"""One figure for a whole result, as the command's ``--plot`` saves it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import LimitError
from ..estimation.results import MagicEstimate
from ..quantifiers.report import headline, verdict_text
from ..studies.rows import BOUNDED
from ..studies.table import by_quantity
from ..summary import counted
from . import canvas
from .bootstrap import plot_bootstrap
from .canvas import PLAIN, Size
from .octahedron import plot_octahedron
from .slices import plot_slice
from .terms import plot_hyperplane, say

# A slice of five qubits would take many times as long as the result did.
_WIDEST_SLICE = 4


def plot_summary(results: Any, *, figsize: Size = None, title: str | None = None) -> Figure:
    """Draw a result on one page: its verdict, where the state lies, and its hyperplane.

    Measured data get the bootstrap distributions of M and W. An exact result gets the octahedron
    on one qubit, a slice on two to four, and otherwise its bounds.

    Args:
        results: A ``MagicEstimate``; or an exact result of M, W or the robustness, or a list or
            a mapping of several for one state.
        figsize: The size of the figure, in inches.
        title: A title, taken as plain text.

    Returns:
        The figure.

    Raises:
        InputError: If ``results`` is none of these.
    """
    found = by_quantity(results)
    first = found.get("monotone", next(iter(found.values())))
    measured = isinstance(results, MagicEstimate)
    figure = canvas.new_figure(figsize or (12 if measured else 9, 4.6))
    grid = figure.add_gridspec(1, 2 + measured)
    left: Any = grid[0]
    if measured:
        for i, estimate in enumerate(found.values()):
            heading = repr(estimate).partition("\n")[0]
            plot_bootstrap(estimate, ax=figure.add_subplot(grid[i]))
            figure.axes[i].set_title(heading, fontsize="medium")
        verdict = "magic" if results.is_magic else "magic not shown"
        verdict += ", readout mitigated" * results.mitigated
    else:
        if first.is_partial or first.num_qubits > _WIDEST_SLICE:
            _draw_bounds(figure.add_subplot(left), found)
        elif first.num_qubits == 1:
            plot_octahedron(first, ax=figure.add_subplot(left, projection="3d"))
        else:
            plot_slice(first, ax=figure.add_subplot(left))
        figure.axes[0].set_title(", ".join(map(headline, found.values())), fontsize="medium")
        verdict = verdict_text(first)

    if first.is_lower_bound if measured else first.is_partial:
        verdict += " (Paulis are missing, so the values are lower bounds)"
    right = figure.add_subplot(grid[-1])
    try:
        plot_hyperplane(first, ax=right)
    except LimitError:
        say(right, "It is too large to write out.")
    right.set_title(f"hyperplane of {first.name}", fontsize="medium")
    width = counted((results if measured else first).num_qubits, "qubit")
    lines = [] if title is None else [canvas.plain_title(title)]
    figure.suptitle("\n".join([*lines, f"{width}: {verdict}"]), **PLAIN)
    return figure


def _draw_bounds(ax: Axes, found: dict[str, Any]) -> None:
    """Draw each quantity's proven range, on the scale on which magic begins at 1."""
    shifts = [1 - BOUNDED[name] for name in found]
    ends = np.array([[r.lower, r.upper] for r in found.values()]) + np.array(shifts)[:, None]
    for row, (low, high) in enumerate(ends):
        ax.plot([low, high], [row, row], color=canvas.BLUE, lw=6, alpha=0.3, solid_capstyle="butt")
    ax.plot(ends[:, 0], range(len(ends)), "o", color=canvas.BLUE)
    names = [r.name + " + 1" * int(shift) for r, shift in zip(found.values(), shifts, strict=True)]
    ax.set_yticks(range(len(ends)), names)
    ax.set_ylim(len(ends) - 0.5, -0.5)
    ax.axvline(1, color=canvas.GREY, lw=0.7)
    if ends.max() > 30:
        ax.set_xscale("log")
    else:
        ax.set_xlim(0.9, 0.1 + 1.05 * ends.max())
    ax.set_xlabel("proven range (magic begins at 1)")
    canvas.open_frame(ax)
