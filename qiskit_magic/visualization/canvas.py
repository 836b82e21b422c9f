"""What all pictures share: their axes, colours and legend, and how several are overlaid."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from ..errors import InputError
from ..options import Options, option
from ..plain import printable

Size = tuple[float, float] | None

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
GREY = "#666666"

#: Text properties under which neither mathtext nor TeX reads a user's text.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
#: Those for mathtext, in which a user's text must be :func:`literal`.
MATH: dict[str, Any] = {"parse_math": True, "usetex": False}

# What was drawn with each of our artists. An artist that is removed takes its entry with it.
_FACTS: WeakKeyDictionary[Artist, dict[str, Any]] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, eq=False)
class Canvas(Options):
    """Where a picture is drawn, and what it is called."""

    ax: Axes | None = option(None, "The axes to draw on. By default a new figure is made.")
    figsize: Size = option(None, "The size of a new figure, in inches.")
    title: str | None = option(None, "A title, taken as plain text.")
    label: str | None = option(None, "A name for the legend or colour bar, taken as plain text.")

    def axes(self, size: Size, projection: str | None = None) -> Any:
        """Return the user's axes after checking them, or new ones, by default of this size."""
        if self.ax is None:
            return new_figure(self.figsize or size).add_subplot(projection=projection)
        if not isinstance(self.ax, Axes):
            raise InputError(f"ax must be one Matplotlib Axes, not a {type(self.ax).__name__}")
        if (self.ax.name == "3d") != (projection == "3d"):
            way = 'with projection="3d"' if projection else "without a projection"
            raise InputError(f"this picture needs axes made {way}")
        return self.ax

    def labelled(self, heading: str) -> str:
        """Put the user's label, if there is one, before a heading in mathtext."""
        return heading if self.label is None else f"{literal(self.label)}: {heading}"

    def finish(self, ax: Any) -> Figure:
        """Put the user's title on the axes, and return their top figure."""
        if self.title is not None:
            ax.set_title(plain_title(self.title), **PLAIN)
        figure = ax.figure
        while not isinstance(figure, Figure):
            figure = figure.figure
        return figure


def new_figure(size: Size) -> Figure:
    """Return a figure that ``pyplot.show`` shows, and that a notebook shows once."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout="constrained")
    if "inline" in matplotlib.get_backend():
        pyplot.close(figure)  # As in Qiskit: the notebook displays the returned figure.
    return figure


def plain_title(title: Any) -> str:
    """Return a title without control characters, but for its line breaks."""
    return "\n".join(map(printable, str(title).split("\n")))


def literal(text: Any) -> str:
    """Return the mathtext that shows a user's text as it is."""
    return printable(str(text)).replace("$", r"\$")


def open_frame(ax: Axes) -> None:
    """Leave only the left and the bottom spine."""
    ax.spines[["top", "right"]].set_visible(False)


def say(ax: Axes, text: str) -> None:
    """Write a sentence in place of a picture."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)


def legend(ax: Any, **options: Any) -> None:
    """Write the legend, with TeX kept off it."""
    for text in ax.legend(frameon=False, fontsize="small", **options).get_texts():
        text.set(**MATH)


def legend_below(ax: Any, columns: int, gap: float = 36, **options: Any) -> None:
    """Put the legend ``gap`` points under the axes, where it can hide nothing."""
    below = offset_copy(ax.transAxes, ax.figure, y=-gap, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    legend(ax, ncols=columns, borderaxespad=0, columnspacing=1.2, **place, **options)


def remember(artist: Artist, **facts: Any) -> None:
    """Keep facts about an artist, for the next picture that is drawn on the same axes."""
    _FACTS.setdefault(artist, {}).update(facts)


def recall(ax: Any, name: str) -> list[Any]:
    """Return the distinct values of one fact among the artists on the axes, in their order."""
    found = (_FACTS.get(artist, {}).get(name) for artist in ax.get_children())
    return [value for value in dict.fromkeys(found) if value is not None]


def checked_style(style: Mapping[str, Any], kind: type[Artist], *more: str) -> dict[str, Any]:
    """Return style arguments under their full names, so that ``lw`` overrides ``linewidth``.

    Each must be a property of that kind of artist, or be named in ``more``.
    """
    try:
        full = normalize_kwargs(dict(style), kind)
    except TypeError as error:
        raise InputError(str(error)) from None
    for name in full:
        if name not in more and not hasattr(kind, f"set_{name}"):
            raise InputError(f"{name!r} is no option of this picture or of a {kind.__name__}")
    return full


def add_entry(ax: Any, artist: Artist, text: str) -> None:
    """Give an artist a legend entry in mathtext, numbered if the axes already have that one."""
    taken = {other.get_label() for other in ax.get_children()}
    entries = itertools.chain([text], (f"{text} ({number})" for number in itertools.count(2)))
    artist.set_label(next(entry for entry in entries if entry not in taken))
    remember(artist, label=artist.get_label())


def draw_points(ax: Any, points: Any, label: str | None, style: Mapping[str, Any]) -> Any:
    """Mark states, in the axes' next colour unless the style has one, and return the line."""
    (line,) = ax.plot(*points.T, **{"marker": "o", "linestyle": "none", "zorder": 6, **style})
    if label is not None:
        add_entry(ax, line, literal(label))
    return line
