"""The bootstrap distribution behind an estimate."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..errors import InputError, Remedy
from ..estimation.results import Estimate, MagicEstimate
from ..options import takes
from .canvas import (
    GREY,
    Canvas,
    add_entry,
    checked_style,
    legend_below,
    literal,
    open_frame,
    recall,
    remember,
)
from .labels import set_label, set_numbers


@takes(canvas=Canvas)
def plot_bootstrap(
    estimate: Estimate | MagicEstimate, *, canvas: Canvas, **style: object
) -> Figure:
    """Draw the bootstrap values of a quantity, with the estimate, its interval and the threshold.

    The histogram gives the interval's low end. The high end comes from the plug-in value, which
    shot noise pushes up, and so lies beyond the histogram. Several estimates can share one ``ax``.

    Args:
        estimate: The ``monotone``, ``witness`` or ``robustness`` of a ``MagicEstimate``. The
            whole means M.
        canvas: Where to draw.
        **style: Properties of the histogram's bars, such as ``color`` and ``alpha``.

    Returns:
        The figure.

    Raises:
        InputError: If ``estimate`` does not come from measurements.

    Example:
        >>> from qiskit_magic import analyze_measurements
        >>> from qiskit_magic.visualization import plot_bootstrap
        >>> counts = {"X": {"0": 85, "1": 15}, "Y": {"0": 84, "1": 16}, "Z": {"0": 51, "1": 49}}
        >>> figure = plot_bootstrap(analyze_measurements(counts, resamples=200))
    """
    if isinstance(estimate, MagicEstimate):
        estimate = estimate.monotone
    if not isinstance(estimate, Estimate):
        raise InputError(
            "only an estimate from measurements has a bootstrap distribution, not a "
            f"{type(estimate).__name__}",
            Remedy("get one from {}", "analyze_measurements"),
        )
    samples = estimate.samples
    if not len(samples):
        raise InputError("this estimate has no bootstrap values; print it for its interval")
    look = {"alpha": 0.6} | checked_style(style, Patch)
    ax = canvas.axes((5.2, 3.6))
    threshold, (low, high) = float(estimate.name != "W"), estimate.interval
    marks = [threshold, low, estimate.plug_in, samples.min(), samples.max(), high]
    left, right = min(marks), max(filter(math.isfinite, marks))
    pad = 0.06 * max(right - left, 0.1)
    left, right = left - pad, right + pad

    width = max(np.ptp(samples) / 30, (right - left) / 150)
    bins = np.arange(samples.min() - width / 2, samples.max() + width, width)
    earlier = recall(ax, "extent")
    counts, _, bars = ax.hist(samples, bins.tolist(), **look)
    add_entry(ax, bars[0], "bootstrap" if canvas.label is None else literal(canvas.label))
    top = 1.1 * max(counts.max(), *(x[2] for x in earlier)) if earlier else counts.max()
    color = bars[0].get_facecolor()[:3]

    def named(text: str) -> str | None:
        return None if earlier else text

    line = ax.axvline(estimate.plug_in, color=color, ls=":", label=named("plug-in (biased)"))
    remember(line, extent=(left, right, top))
    left, right = min([left, *(x[0] for x in earlier)]), max([right, *(x[1] for x in earlier)])
    ax.axvspan(left, threshold, color="0.92", lw=0, zorder=0, label=named("no magic"))
    ax.axvline(threshold, color=GREY, lw=0.7)
    ax.errorbar(
        estimate.value,
        1.12 * top,
        xerr=[[max(0, estimate.value - low)], [max(0, min(high, right + pad) - estimate.value)]],
        fmt="o",
        color=tuple(0.6 * part for part in color),
        ms=5,
        capsize=3,
        label=named(f"estimate, {100 * estimate.confidence:.12g}% interval"),
    )
    partial = " (a lower bound: Paulis are missing)" if estimate.is_partial else ""
    ax.set(xlim=(left, right), ylim=(0, 1.22 * top), ylabel="resamples")
    set_label(ax.xaxis, f"${estimate.name}${partial}")
    set_numbers(ax.xaxis)
    open_frame(ax)
    legend_below(ax, 2)
    return canvas.finish(ax)
