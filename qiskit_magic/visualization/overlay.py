"""Drawing several things on one axes: their style, their colours and their legend."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.artist import Artist
from matplotlib.cbook import normalize_kwargs

from ..errors import InputError
from ..plain import printable

#: What was drawn with each of our artists. An artist that is removed takes its entry with it.
_FACTS: WeakKeyDictionary[Artist, dict[str, Any]] = WeakKeyDictionary()


def remember(artist: Artist, **facts: Any) -> None:
    """Keep facts about an artist, for the next picture that is drawn on the same axes."""
    _FACTS.setdefault(artist, {}).update(facts)


def recall(ax: Any, name: str) -> list[Any]:
    """Return the distinct values of one fact among the artists on the axes, in their order."""
    found = (_FACTS.get(artist, {}).get(name) for artist in ax.get_children())
    return [value for value in dict.fromkeys(found) if value is not None]


def checked_style(style: Mapping[str, Any], kind: type[Artist]) -> dict[str, Any]:
    """Return style arguments under their full names, so that ``lw`` overrides ``linewidth``."""
    try:
        full = normalize_kwargs(dict(style), kind)
    except TypeError as error:
        raise InputError(str(error)) from None
    for name in full:
        if not hasattr(kind, f"set_{name}"):
            raise InputError(f"{name!r} is no option of this picture or of a {kind.__name__}")
    return full


def new_label(ax: Any, text: str) -> str:
    """Return a legend entry that the axes do not have yet."""
    taken = {artist.get_label() for artist in (*ax.get_children(), *ax.containers)}
    numbered = (f"{printable(text)} ({number})" for number in itertools.count(2))
    return next(x for x in itertools.chain([printable(text)], numbered) if x not in taken)


def draw_points(ax: Any, points: Any, label: str | None, style: Mapping[str, Any]) -> Any:
    """Mark states, in the axes' next colour unless the style has one, and return the line."""
    look = {"marker": "o", "linestyle": "none", "zorder": 6, **style}
    (line,) = ax.plot(*points.T, **look)
    if label is not None:
        line.set_label(new_label(ax, str(label)))
        remember(line, label=line.get_label())
    return line


def plain_entries(ax: Any, legend: Any) -> None:
    """Keep mathtext and TeX off the entries that came through ``label=``."""
    ours = recall(ax, "label")
    for text in legend.get_texts():
        if text.get_text() in ours:
            text.set(parse_math=False, usetex=False)
