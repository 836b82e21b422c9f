"""A noise budget: as ranked bars, and on the device's coupling map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import Collection, LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.sparse.csgraph import shortest_path

from ..plain import printable
from ..studies.display import headings_of
from ..studies.table import Study
from .canvas import BLUE, GREY, MATH, PLAIN, RED, Canvas, checked_style, open_frame, say
from .labels import set_label, set_numbers, symbol

_MOST_BARS = 16
_NO_NOISE = "No noise reaches the state."


def _heading(study: Study, canvas: Canvas) -> str:
    name = list(headings_of(study))[1]
    return canvas.labelled(
        "added infidelity" if name == "infidelity" else f"loss of {symbol(name)}"
    )


def draw_bars(study: Study, canvas: Canvas, style: Mapping[str, Any]) -> Figure:
    """Draw the losses, the costliest on top. The smallest of many share the last bar."""
    sources, losses = [printable(source) for source in study["source"]], list(study["loss"])
    if len(losses) > _MOST_BARS:
        sources[_MOST_BARS - 1 :] = [f"{len(losses) - _MOST_BARS + 1:,} others"]
        losses[_MOST_BARS - 1 :] = [sum(losses[_MOST_BARS - 1 :])]
    look = {"color": [RED if loss > 0 else BLUE for loss in losses]} | checked_style(style, Patch)
    ax = canvas.axes((5.2, 1.0 + 0.24 * max(len(losses), 5)))
    if not losses:
        say(ax, _NO_NOISE)
        return canvas.finish(ax)
    ax.barh(range(len(losses)), losses, height=0.7, **look)
    ax.set_yticks(range(len(losses)), sources, **PLAIN)
    ax.set_ylim(len(losses) - 0.4, -0.6)
    ax.axvline(0, color="black", lw=0.8)
    set_label(ax.xaxis, _heading(study, canvas))
    set_numbers(ax.xaxis)
    open_frame(ax)
    return canvas.finish(ax)


def draw_device(study: Study, canvas: Canvas, style: Mapping[str, Any]) -> Figure:
    """Colour each qubit and coupler by its loss, with their idle neighbours in grey."""
    style = checked_style(style, Collection, "vmin", "vmax")
    losses = {tuple(on): loss for on, loss in study._losses if len(on) <= 2}
    used = {qubit for on in losses for qubit in on}
    ax = canvas.axes((5.6, 4.2))
    if not used:
        say(ax, "All the noise acts on three or more qubits." if len(study) else _NO_NOISE)
        return canvas.finish(ax)
    edges = {tuple(pair) for pair in study._couplings if not used.isdisjoint(pair)}
    edges |= {on for on in losses if len(on) == 2}
    qubits = sorted(used.union(*edges))
    place = dict(zip(qubits, _layout(qubits, edges), strict=True))

    largest = max(map(abs, losses.values())) or 1.0
    helps = min(losses.values()) < -0.01 * largest
    norm = Normalize(style.pop("vmin", -largest if helps else 0), style.pop("vmax", largest))
    look: dict[str, Any] = {"cmap": colormaps["RdBu_r" if helps else "OrRd"], "norm": norm} | style
    ax.add_collection(LineCollection([[place[a], place[b]] for a, b in edges], color="0.8", lw=1))
    pairs = [on for on in losses if len(on) == 2]
    lines = [[place[a], place[b]] for a, b in pairs]
    ax.add_collection(LineCollection(lines, color=GREY, lw=8))
    ax.add_collection(LineCollection(lines, array=[losses[on] for on in pairs], lw=7, **look))
    size = min(420, 14000 / len(qubits))
    points = np.array(list(place.values()))
    ax.scatter(*points.T, size, "white", edgecolors="0.8", zorder=3)
    own = {qubit: losses.get((qubit,), 0.0) for qubit in sorted(used)}
    points = np.array([place[qubit] for qubit in own])
    discs = ax.scatter(*points.T, size, list(own.values()), edgecolors=GREY, zorder=4, **look)
    for qubit in qubits:
        is_dark = qubit in own and np.mean(discs.to_rgba(own[qubit])[:3]) < 0.5
        color = "white" if is_dark else "black" if qubit in own else "0.6"
        text = {"color": color, "fontsize": 0.42 * size**0.5, "zorder": 5}
        ax.text(*place[qubit], str(qubit), ha="center", va="center_baseline", **text)
    heading = _heading(study, canvas)
    if len(losses) < len(study._losses):
        heading += "\nnot shown: noise on three or more qubits"
    ax.figure.colorbar(discs, ax=ax, shrink=0.8).set_label(heading, **MATH)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    ax.set_axis_off()
    return canvas.finish(ax)


def _layout(qubits: list[int], edges: set[tuple[int, ...]]) -> np.ndarray:
    """Place the qubits so that their distances are close to those d along the couplers.

    Classical scaling gives the start. Each step then moves qubit i to the mean of the places
    x_j + d_ij (x_i − x_j)/‖x_i − x_j‖ that the others ask for, with the weights 1/d_ij².
    """
    count, index = len(qubits), {qubit: i for i, qubit in enumerate(qubits)}
    coupled = np.zeros((count, count))
    for a, b in edges:
        coupled[index[a], index[b]] = 1
    distance = shortest_path(coupled, directed=False)
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() + 1
    centring = np.eye(count) - 1 / count
    sizes, vectors = np.linalg.eigh(-centring @ distance**2 @ centring / 2)
    places = np.random.default_rng(0).normal(0, 0.05, (count, 2))
    if count == 1:
        return places
    places += vectors[:, [-1, -2]] * np.sqrt(np.abs(sizes[[-1, -2]]))
    weights = (1 - np.eye(count)) / np.maximum(distance, 1) ** 2
    for _ in range(200):
        apart = places[:, None] - places
        stretch = distance / np.maximum(np.linalg.norm(apart, axis=2), 1e-9)
        asked = np.einsum("ij,ijk->ik", weights, places + stretch[..., None] * apart)
        places = (places + asked / weights.sum(axis=1, keepdims=True)) / 2
    return places
