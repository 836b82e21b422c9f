"""A sweep, or a circuit's layers, as curves with error bands."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..options import takes
from ..plain import printable
from ..studies.display import BOUNDED, PLOTTED
from ..studies.table import Study
from .canvas import (
    GREY,
    PLAIN,
    Canvas,
    add_entry,
    checked_style,
    legend,
    open_frame,
    recall,
    remember,
)
from .heat_maps import WIDEST_LINEAR, draw_grid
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
    "acceptance": (".", ":", 5, 1.3),
}
_MOST_MARKERS = 45


@takes(canvas=Canvas)
def plot_study(
    study: Study, quantities: str | Iterable[str] | None = None, *, canvas: Canvas, **style: object
) -> Figure:
    """Draw a sweep or a circuit's layers as curves, or a sweep of two parameters as a heat map.

    The band around a curve is the interval of measured data, or else the proven bounds. Where
    those are visibly apart, there is a band and no curve. Beside other quantities, W and Y are
    drawn as W + 1 and Y + 1, and the stabilizer norm no lower than 1, so that all leave 1 where
    they show magic, as M and the robustness do.

    To overlay studies, draw them on one ``ax``. Each curve takes the next colour of its cycle.

    Args:
        study: A sweep, the layers of a circuit, or ``Study.from_results``.
        quantities: The ones to draw, among them ``"acceptance"``. By default curves show all but
            that one, and a heat map shows the first.
        canvas: Where to draw.
        **style: For curves, properties of a Matplotlib line, such as ``color``, ``linestyle``
            and ``marker``. For a heat map, ``cmap``, ``norm``, ``vmin``, ``vmax`` and the like.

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
        raise InputError("this study is a map of qubits; draw it with plot_magic_map")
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

    bands = []
    for name in names:
        values, ends = drawn_values(study, name)
        heading = PLOTTED[name]
        if len(names) > 1 and BOUNDED.get(name) == 0:
            values, ends, heading = values + 1, ends + 1, f"{heading} + 1"
        elif len(names) > 1 and name == "stabilizer_norm":
            values, heading = np.maximum(values, 1), f"max(1, {heading})"
        look = _look(name, study, bool(labels)) | style
        (line,) = ax.plot(x[order], values[order], **look)
        is_alone = len(names) == 1 and canvas.label is not None
        add_entry(ax, line, canvas.label if is_alone else canvas.labelled(heading))
        remember(line, heading=heading, across=across, labels=labels, note=_note(study, values))
        if len(ends):
            bands.append((ends[:, order], np.isnan(values[order]), line.get_color()))
    if any(name in (*BOUNDED, "stabilizer_norm") for name in names):
        level = BOUNDED.get(names[0], 1.0) if len(names) == 1 else 1.0
        if level not in recall(ax, "level"):
            remember(ax.axhline(level, color=GREY, lw=0.7, zorder=1), level=level)
    _draw_bands(ax, x[order], bands, bool(labels) or len(x) == 1)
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
    if not any(isinstance(value, str) for value in values):
        if all(isinstance(value, int) for value in values) and not ax.lines:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return np.array(values, dtype=float), None
    own = [printable(str(value)) for value in values]
    ticks = tuple(dict.fromkeys([*(x for earlier in recall(ax, "labels") for x in earlier), *own]))
    slant = {"rotation": 30, "ha": "right"} if len(ticks) * max(map(len, ticks)) > 45 else {}
    ax.set_xticks(range(len(ticks)), ticks, **slant, **PLAIN)
    return np.array([ticks.index(each) for each in own], dtype=float), ticks


def _look(name: str, study: Study, apart: bool) -> dict[str, Any]:
    keys = ("marker", "linestyle", "markersize", "linewidth")
    look: dict[str, Any] = dict(zip(keys, _LOOKS[name], strict=True))
    if is_partial(study, name):
        look |= {"marker": "^", "fillstyle": "none", "markersize": 7, "linestyle": ":"}
    elif len(study) > _MOST_MARKERS and not apart:
        look["marker"] = "none"
    return look | ({"linestyle": "none"} if apart else {})


def _draw_bands(ax: Any, places: np.ndarray, bands: list[Any], apart: bool) -> None:
    """Draw each band, and bars where there is no curve. An open end runs off the top."""
    finite = [ends[np.isfinite(ends)].max() for ends, *_ in bands]
    top = 1.1 * max([*finite, ax.dataLim.ymax])
    for ends, valueless, color in bands:
        low, high = np.minimum(ends, top)
        if not apart:
            ax.fill_between(places, low, high, color=color, alpha=0.2, lw=0)
        bars = valueless | apart
        if bars.any():
            look = {"alpha": 0.35, "lw": 5} if apart else {"alpha": 0.6, "lw": 1}
            ax.vlines(places[bars], low[bars], high[bars], color=color, **look)
            ax.scatter(places[valueless], low[valueless], marker="_", color=color)
    if top > WIDEST_LINEAR * max(1.0, ax.dataLim.ymin) and ax.get_yscale() == "linear":
        ax.set_yscale("log" if ax.dataLim.ymin > 0 else "symlog")
    if not all(np.isfinite(ends).all() for ends, *_ in bands):
        ax.set_ylim(top=top)


def _annotate(ax: Any, labelled: bool) -> None:
    """Label the axes and write the legend, for all the studies that the axes now hold."""
    across, headings = recall(ax, "across"), recall(ax, "heading")
    if len(across) > 1 and all("noise" in text.split() for text in across):
        across = ["noise strength"]
    ax.set_xlabel(printable(", ".join(across)), **PLAIN)
    ax.set_ylabel(headings[0] if len(headings) == 1 else "magic")
    notes = dict.fromkeys(line for note in recall(ax, "note") for line in note)
    if labelled or notes or len(recall(ax, "label")) > 1:
        legend(ax, title="\n".join(notes) or None, title_fontsize="small")
    open_frame(ax)


def _note(study: Study, values: np.ndarray) -> tuple[str, ...]:
    """Say what the bands are, if they can be seen, and whether the values are only bounds."""
    notes = []
    if "confidence" in study.columns:
        levels = ", ".join(f"{100 * level:.12g}%" for level in np.unique(study["confidence"]))
        notes.append(f"shaded: {levels} intervals")
    elif np.isnan(values).any():
        notes.append("shaded: proven bounds")
    if any(row.get("is_lower_bound") for row in study):
        notes.append("lower bounds: Paulis missing")
    return tuple(notes)
