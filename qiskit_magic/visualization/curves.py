"""A sweep, or a circuit's layers, as curves with error bands."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import InputError, Remedy
from ..options import takes
from ..studies.display import BOUNDED
from ..studies.table import Study
from .budgets import draw_bars
from .canvas import (
    GREY,
    Canvas,
    add_entry,
    checked_style,
    legend,
    legend_below,
    literal,
    open_frame,
    recall,
    remember,
)
from .heat_maps import draw_grid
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

# Curves often coincide, so each quantity has its own marker and dashes, and later ones are
# thinner: marker, dashes, marker size, line width.
_LOOKS = {
    "monotone": ("o", "-", 5, 2),
    "witness": ("s", "--", 3, 1.4),
    "robustness": ("^", "-.", 3.5, 1.3),
    "y1": ("<", ":", 3, 1.3),
    "y2": (">", "-.", 3, 1.3),
    "stabilizer_norm": ("D", ":", 2.5, 1.5),
    "stabilizer_renyi_entropy": ("v", "-", 3, 1.3),
    "stabilizer_fidelity": ("x", "--", 3, 1.3),
}
_OTHER_LOOK = (".", ":", 6, 1.3)
_MOST_MARKERS = 45
# The value at which each quantity begins to show magic. An entropy does so only for a pure state.
_BASELINES = BOUNDED | {"stabilizer_norm": 1.0, "stabilizer_renyi_entropy": 0.0}
# These share one axis. Any other quantity has its own.
_MAGIC = {*BOUNDED, "stabilizer_norm"}
# An error rate smaller than this is the rounding of 0.
_ZERO = 1e-14


@takes(canvas=Canvas)
def plot_study(
    study: Study, quantities: str | Iterable[str] | None = None, *, canvas: Canvas, **style: object
) -> Figure:
    """Draw a study as curves, as a heat map of two parameters, or as a budget's ranked bars.

    Measured data get error bars. A band shows proven bounds: where they are visibly apart, there
    is no curve. Beside other quantities, W and Y are drawn as W + 1 and Y + 1, and the stabilizer
    norm no lower than 1, so that all leave 1 where they show magic, as M and the robustness do.
    Any other quantity gets an axis of its own. An axis that spans decades is logarithmic.

    To overlay studies, draw them on one ``ax``. Each curve takes the next colour of its cycle.

    Args:
        study: A sweep, the layers of a circuit, a noise budget, or ``Study.from_results``.
        quantities: The ones to draw, among them ``"acceptance"``. By default curves show all but
            that one, and a heat map shows the first.
        canvas: Where to draw.
        **style: For curves, properties of a Matplotlib line, such as ``color``, ``linestyle``
            and ``marker``. For a heat map, ``cmap``, ``norm``, ``vmin``, ``vmax`` and the like.
            For a budget, properties of its bars.

    Returns:
        The figure.

    Raises:
        InputError: If the study is a map of qubits, lacks one of the quantities, or varies more
            than two parameters.

    Example:
        >>> from qiskit_magic import sweep_noise
        >>> from qiskit_magic.visualization import plot_study
        >>> state, strengths = {"X": 0.7, "Y": 0.7, "Z": 0}, [0, 0.1, 0.2]
        >>> figure = plot_study(sweep_noise(state, strengths), "monotone", label="white")
        >>> study = sweep_noise(state, strengths, "dephasing")
        >>> figure = plot_study(study, "monotone", ax=figure.axes[0], label="dephasing")
    """
    names = chosen_quantities(study, quantities)
    if study.kind == "map":
        raise InputError(
            "this study is a map of qubits", Remedy("draw it with {}", "plot_magic_map")
        )
    if study.kind == "budget":
        return draw_bars(study, canvas, style)
    columns = _axes_of(study)
    if len(columns) == 2:
        if quantities is not None and len(names) > 1:
            raise InputError(f"a heat map shows one quantity, not {len(names)}; choose one")
        return draw_grid(study, columns, names[0], canvas, style)
    style = checked_style(style, Line2D)
    ax = canvas.axes((5.2, 3.4))
    x, labels = _places(ax, [row[columns[0]] for row in study])
    order = np.argsort(x, kind="stable")
    across = study.label if len(study.varied) == 1 or study.kind != "sweep" else columns[0]

    groups: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda name: name not in _MAGIC):
        groups.setdefault("magic" if name in _MAGIC else name, []).append(name)
    for group, members in groups.items():
        own, bands = _axes_for(ax, group), []
        for name in members:
            values, ends, heading = _curve(study, name, is_shared=len(members) > 1)
            look = _look(name, study, bool(labels)) | style
            if own is not ax:  # Its colour comes from the cycle of the first axes.
                (stand_in,) = ax.plot([], [], **look)
                look["color"] = stand_in.get_color()
                stand_in.remove()
            (line,) = own.plot(x[order], values[order], **look)
            is_alone = len(names) == 1 and canvas.label is not None
            add_entry(own, line, literal(canvas.label) if is_alone else canvas.labelled(heading))
            remember(line, group=group, heading=heading, note=_note(study, values))
            remember(line, across=across, labels=labels, places=tuple(x))
            if len(ends):
                bands.append((ends[:, order], np.isnan(values[order]), line.get_color()))
        level = 1.0 if len(members) > 1 else _BASELINES.get(members[0])
        if level is not None and level not in recall(own, "level"):
            dashes = "-" if own is ax else ":"
            remember(own.axhline(level, color=GREY, lw=0.7, ls=dashes, zorder=1), level=level)
        _draw_bands(
            own, x[order], bands, bool(labels) or len(x) == 1, "confidence" in study.columns
        )
        _scale_values(own, group)
    _annotate(ax, canvas.label is not None)
    return canvas.finish(ax)


def _axes_of(study: Study) -> list[str]:
    """Return the one or two columns along which a study varies."""
    varied = study.varied if study.kind == "sweep" else study.varied[:1]
    moving = [name for name in varied if len({row[name] for row in study}) > 1]
    if len(moving) > 2:
        raise InputError(
            f"a picture shows two parameters at most, and this study varies {len(moving)}; hold "
            "the others fixed, or draw from to_dataframe()"
        )
    return moving or [varied[0]]


def _places(ax: Any, values: list[Any]) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """Return where each row stands and, if the values are labels, the ticks of the whole axis."""
    if any(isinstance(value, str) for value in values):
        own = [str(value) for value in values]
        earlier = [word for words in recall(ax, "labels") for word in words]
        ticks = tuple(dict.fromkeys(earlier + own))
        set_words(ax.xaxis, ticks)
        return np.array([ticks.index(each) for each in own], dtype=float), ticks
    everything = np.concatenate([*recall(ax, "places"), np.array(values, dtype=float)])
    if is_geometric(everything) or (ax.get_xscale() == "log" and everything.min() == 0):
        set_logarithmic(ax.xaxis, everything)
    set_numbers(ax.xaxis, integer=not np.any(everything % 1))
    return np.array(values, dtype=float), None


def _family(ax: Any) -> list[Any]:
    """Return the axes, and those at their right for the quantities that have their own."""
    return [ax, *recall(ax, "twin")]


def _axes_for(ax: Any, group: str) -> Any:
    """Return the axes that hold a group of quantities, and make them if need be."""
    family = _family(ax)
    for each in family:
        if recall(each, "group") in ([], [group]):
            return each
    twin = ax.twinx()
    twin.spines[["top", "left", "bottom"]].set_visible(False)
    twin.spines["right"].set_position(("outward", 52 * (len(family) - 1)))
    remember(ax.add_artist(Line2D([], [])), twin=twin)
    return twin


def _curve(study: Study, name: str, is_shared: bool) -> tuple[np.ndarray, np.ndarray, str]:
    """Return a quantity's values, ends and heading. On a shared axis, magic begins at 1."""
    values, ends = drawn_values(study, name)
    heading = symbol(name, study)
    if is_shared and BOUNDED.get(name) == 0:
        return values + 1, ends + 1, heading.removesuffix("$") + " + 1$"
    if is_shared and name == "stabilizer_norm":
        return np.maximum(values, 1), ends, f"max(1, {heading})"
    return values, ends, heading


def _look(name: str, study: Study, apart: bool) -> dict[str, Any]:
    keys = ("marker", "linestyle", "markersize", "linewidth")
    look: dict[str, Any] = dict(zip(keys, _LOOKS.get(name, _OTHER_LOOK), strict=True))
    if is_partial(study, name):
        look |= {"marker": "^", "fillstyle": "none", "markersize": 7, "linestyle": ":"}
    elif len(study) > _MOST_MARKERS and not apart:
        look["marker"] = "none"
    return look | ({"linestyle": "none"} if apart else {})


def _draw_bands(ax: Any, places: np.ndarray, bands: list[Any], apart: bool, measured: bool) -> None:
    """Draw each band, and bars for intervals and mere bounds. An open end runs off the top."""
    finite = [ends[np.isfinite(ends)].max() for ends, *_ in bands]
    top = 1.1 * max([*finite, ax.dataLim.ymax])
    for ends, valueless, color in bands:
        low, high = np.minimum(ends, top)
        if not apart:
            ax.fill_between(places, low, high, color=color, alpha=0.15, lw=0)
        if measured and (apart or len(places) <= _MOST_MARKERS):
            reach = [np.zeros_like(low), high - low]
            ax.errorbar(places, low, reach, fmt="none", ecolor=color, elinewidth=1, capsize=2.5)
        elif valueless.any():
            look = {"alpha": 0.35, "lw": 5} if apart else {"alpha": 0.6, "lw": 1}
            ax.vlines(places[valueless], low[valueless], high[valueless], color=color, **look)
            ax.scatter(places[valueless], low[valueless], marker="_", color=color)
    if top > WIDEST_LINEAR * max(1.0, ax.dataLim.ymin) and bands and ax.get_yscale() == "linear":
        ax.set_yscale("log" if ax.dataLim.ymin > 0 else "symlog")
    if not all(np.isfinite(ends).all() for ends, *_ in bands):
        ax.set_ylim(top=top)


def _scale_values(ax: Any, group: str) -> None:
    """Give a logarithmic axis to a quantity such as an error rate, if it spans decades."""
    if group in ("magic", "stabilizer_renyi_entropy"):
        return
    values = np.concatenate([line.get_ydata() for line in ax.lines])
    values = np.where(np.abs(values) < _ZERO, 0, values)[np.isfinite(values)]
    ratio = values.max(initial=0) / values[values > 0].min(initial=np.inf)
    if is_geometric(values) or (ratio > WIDEST_LINEAR and group == "infidelity"):
        set_logarithmic(ax.yaxis, values)


def _annotate(ax: Any, labelled: bool) -> None:
    """Label the axes and write the legend, for all the studies that the axes now hold."""
    family = _family(ax)
    across = list(dict.fromkeys(text for each in family for text in recall(each, "across")))
    if len(across) > 1 and all("noise" in text.split() for text in across):
        across = ["noise strength"]
    set_label(ax.xaxis, ", ".join(map(variable, across)))
    for each in family:
        headings = recall(each, "heading")
        set_label(each.yaxis, headings[0] if len(headings) == 1 else "magic")
    notes = dict.fromkeys(text for each in family for note in recall(each, "note") for text in note)
    handles = [handle for each in family for handle in each.get_legend_handles_labels()[0]]
    entries: dict[str, Any] = {
        "handles": handles,
        "title": "\n".join(notes) or None,
        "title_fontsize": "small",
    }
    if len(family) > 1:
        legend_below(ax, 2, **entries)
    elif labelled or notes or len(handles) > 1:
        legend(ax, **entries)
    open_frame(ax)


def _note(study: Study, values: np.ndarray) -> tuple[str, ...]:
    """Say what the bands are, if they can be seen, and whether the values are only bounds."""
    notes = []
    if "confidence" in study.columns:
        levels = ", ".join(f"{100 * level:.12g}%" for level in np.unique(study["confidence"]))
        notes.append(f"bars: {levels} intervals")
    elif np.isnan(values).any():
        notes.append("shaded: proven bounds")
    if any(row.get("is_lower_bound") for row in study):
        notes.append("lower bounds: Paulis missing")
    return tuple(notes)
