"""What all pictures share: their colours, their axes, and how they are handed back."""

from __future__ import annotations

from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..plain import printable

Size = tuple[float, float] | None

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#666666"

#: Text properties under which neither mathtext nor TeX reads a user's text.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(size: Size) -> Figure:
    """Return a figure that ``pyplot.show`` shows, and that a notebook shows once."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout="constrained")
    if "inline" in matplotlib.get_backend():
        pyplot.close(figure)  # As in Qiskit: the notebook displays the returned figure.
    return figure


def axes(ax: Any, size: Size, projection: str | None = None) -> Any:
    """Return the user's axes after checking them, or new ones."""
    if ax is None:
        return new_figure(size).add_subplot(projection=projection)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}")
    if (ax.name == "3d") != (projection == "3d"):
        way = 'with projection="3d"' if projection else "without a projection"
        raise InputError(f"this picture needs axes made {way}")
    return ax


def finish(ax: Any, title: str | None) -> Figure:
    """Put the user's title on the axes, and return their top figure."""
    if title is not None:
        ax.set_title(plain_title(title), **PLAIN)
    figure = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def plain_title(title: Any) -> str:
    """Return a title without control characters, but for its line breaks."""
    return "\n".join(map(printable, str(title).split("\n")))


def open_frame(ax: Axes) -> None:
    """Leave only the left and the bottom spine."""
    ax.spines[["top", "right"]].set_visible(False)


def legend_below(ax: Any, columns: int, gap: float = 36, **options: Any) -> Any:
    """Put the legend ``gap`` points under the axes, where it can hide nothing."""
    from matplotlib.transforms import offset_copy

    return ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure, y=-gap, units="points"),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        columnspacing=1.2,
        **options,
    )
