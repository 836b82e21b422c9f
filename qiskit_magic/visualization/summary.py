"""One figure for a whole result, as the command's ``--plot`` saves it."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError, LimitError
from ..estimation.report import degrees
from ..estimation.results import MagicEstimate
from ..quantifiers.report import deciding_result, headline, verdict_text
from ..quantifiers.results import MagicResult
from ..studies.display import BOUNDED
from ..studies.table import by_quantity
from ..summary import counted
from .bootstrap import plot_bootstrap
from .canvas import BLUE, GREY, MATH, PLAIN, Size, new_figure, open_frame, plain_title, say
from .labels import symbol
from .slices import plot_slice
from .solids import plot_octahedron
from .subjects import VISIBLE_GAP, point_of
from .terms import plot_hyperplane

# A slice of five qubits would take many times as long as the result did.
_WIDEST_SLICE = 4
_LONGEST_HEADING = 48


def plot_summary(
    results: MagicEstimate | MagicResult | Iterable[MagicResult] | Mapping[str, MagicResult],
    *,
    figsize: Size = None,
    title: str | None = None,
) -> Figure:
    """Draw a result on one page: its verdict, where the state lies, and its hyperplane.

    Measured data get the bootstrap distribution of each quantity. An exact result gets the
    octahedron on one qubit, a slice on two to four, and otherwise its bounds. After post-selection
    or with a code, the state is the accepted one, and the heading gives the acceptance.

    Args:
        results: A ``MagicEstimate``; or an exact result of M, W or the robustness, or a list or
            a mapping of several for one state.
        figsize: The size of the figure, in inches.
        title: A title, taken as plain text.

    Returns:
        The figure.

    Raises:
        InputError: If ``results`` is none of these.

    Example:
        >>> from qiskit_magic import magic_monotone
        >>> from qiskit_magic.visualization import plot_summary
        >>> figure = plot_summary(magic_monotone([0.6, 0.8]))
    """
    found = by_quantity(results)
    first = found.get("monotone", next(iter(found.values())))
    measured = isinstance(results, MagicEstimate)
    whole: Any = results if measured else first
    panels = len(found) if measured else 1
    figure = new_figure(figsize or (4 * (panels + 1) if measured else 9, 4.6))
    grid = figure.add_gridspec(1, panels + 1)
    if measured:
        for i, estimate in enumerate(found.values()):
            ax = figure.add_subplot(grid[i])
            plot_bootstrap(estimate, ax=ax)
            ax.set_title(_wrapped(repr(estimate).partition("\n")[0]), fontsize="medium")
        verdict = "magic not shown"
        if whole.is_magic:
            verdict = f"magic, axis tolerance {degrees(whole.axis_tolerance)}"
        if whole.mitigated:
            verdict += ", readout mitigated"
    else:
        _draw_state(figure, grid[0], first, found)
        heading = ", ".join(headline(each).replace(" ", "\xa0") for each in found.values())
        figure.axes[0].set_title(_wrapped(heading).replace("\xa0", " "), fontsize="medium")
        verdict = verdict_text(deciding_result(found))

    if whole.is_partial:
        verdict += " (Paulis are missing, so the values are lower bounds)"
    if whole.acceptance != 1:
        verdict += f"; of the accepted state, with acceptance {whole.acceptance:.4g}"
    right = figure.add_subplot(grid[-1])
    try:
        plot_hyperplane(first, ax=right)
    except LimitError:
        say(right, "It is too large to write out.")
    right.set_title(f"hyperplane of {first.name}", fontsize="medium")
    noun = "logical qubit" if getattr(whole, "code", None) else "qubit"
    lines = [] if title is None else [plain_title(title)]
    figure.suptitle("\n".join([*lines, f"{counted(whole.num_qubits, noun)}: {verdict}"]), **PLAIN)
    return figure


def _wrapped(heading: str) -> str:
    return textwrap.fill(heading, _LONGEST_HEADING, break_long_words=False)


def _draw_state(figure: Figure, place: Any, first: Any, found: dict[str, Any]) -> None:
    """Draw the state against the polytope if it is narrow and wholly known, or else the bounds."""
    try:
        point_of(first, _WIDEST_SLICE, "a summary")
    except InputError:
        _draw_bounds(figure.add_subplot(place), found)
        return
    if first.num_qubits == 1:
        plot_octahedron(first, ax=figure.add_subplot(place, projection="3d"))
    else:
        plot_slice(first, ax=figure.add_subplot(place))


def _draw_bounds(ax: Axes, found: dict[str, Any]) -> None:
    """Draw a dot for each value, or a bar for a range, on the scale on which magic begins at 1."""
    shifts = [1 - BOUNDED[name] for name in found]
    ends = np.array([[r.lower, r.upper] for r in found.values()]) + np.array(shifts)[:, None]
    largest = ends[np.isfinite(ends)].max()
    if largest > 30:
        ax.set_xscale("log")
    limit = largest * 10 ** (0.08 * np.log10(largest)) if largest > 30 else 0.1 + 1.05 * largest
    for row, (low, high) in enumerate(ends):
        if high - low <= VISIBLE_GAP * low:
            ax.plot(low, row, "o", color=BLUE)
            continue
        span = [low, min(high, limit)]
        ax.plot(span, [row, row], color=BLUE, lw=8, alpha=0.3, solid_capstyle="butt")
        ax.plot([low, high if high < limit else low], [row, row], "|", color=BLUE, ms=14)
    names = [symbol(name) + ("" if BOUNDED[name] else " + 1") for name in found]
    ax.set_yticks(range(len(ends)), names, **MATH)
    ax.set(xlim=(limit**-0.04 if largest > 30 else 0.9, limit), ylim=(len(ends) - 0.5, -0.5))
    ax.axvline(1, color=GREY, lw=0.7)
    ax.set_xlabel("value, or proven range (magic begins at 1)")
    open_frame(ax)
