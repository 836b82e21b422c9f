"""The bootstrap distribution behind an estimate."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..estimation.results import Estimate, MagicEstimate
from . import canvas
from .canvas import Size


def plot_bootstrap(
    estimate: Estimate | MagicEstimate,
    *,
    ax: Axes | None = None,
    figsize: Size = None,
    title: str | None = None,
) -> Figure:
    """Draw the bootstrap values of M or W, with the estimate, its interval and the threshold.

    The histogram gives the interval's low end. The high end comes from the plug-in value, which
    shot noise pushes up, and so lies beyond the histogram.

    Args:
        estimate: The ``monotone`` or ``witness`` of a ``MagicEstimate``. The whole means M.
        ax: The axes to draw on. By default a new figure is made.
        figsize: The size of a new figure, in inches.
        title: A title, taken as plain text.

    Returns:
        The figure.

    Raises:
        InputError: If ``estimate`` does not come from measurements.
    """
    if isinstance(estimate, MagicEstimate):
        estimate = estimate.monotone
    if not isinstance(estimate, Estimate):
        raise InputError(
            "only an estimate from measurements has a bootstrap distribution, not a "
            f"{type(estimate).__name__}; get one from analyze_measurements or estimate_magic"
        )
    ax = canvas.axes(ax, figsize or (5.2, 3.6))
    threshold, samples = float(estimate.name == "M"), estimate.samples
    low, high = estimate.interval
    marks = [threshold, low, estimate.plug_in, samples.min(), samples.max(), high]
    left, right = min(marks), max(filter(math.isfinite, marks))
    pad = 0.06 * max(right - left, 0.1)
    left, right = left - pad, right + pad

    width = max(np.ptp(samples) / 30, (right - left) / 150)
    bins = np.arange(samples.min() - width / 2, samples.max() + width, width)
    counts = ax.hist(samples, bins.tolist(), color=canvas.SKY, label="bootstrap")[0]
    top = float(np.max(counts))
    ax.axvspan(left, threshold, color="0.92", lw=0, zorder=0, label="no magic")
    ax.axvline(threshold, color=canvas.GREY, lw=0.7)
    ax.axvline(estimate.plug_in, color=canvas.RED, lw=1.2, ls=":", label="plug-in (biased)")
    ax.errorbar(
        estimate.value,
        1.12 * top,
        xerr=[[max(0, estimate.value - low)], [max(0, min(high, right + pad) - estimate.value)]],
        fmt="o",
        color="black",
        ms=5,
        capsize=3,
        label=f"estimate, {100 * estimate.confidence:.12g}% interval",
    )
    partial = " (a lower bound: Paulis are missing)" * estimate.is_lower_bound
    ax.set(xlim=(left, right), ylim=(0, 1.22 * top), ylabel="resamples")
    ax.set_xlabel(estimate.name + partial)
    canvas.open_frame(ax)
    canvas.legend_below(ax, 2)
    return canvas.finish(ax, title)
