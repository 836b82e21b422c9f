"""A hyperplane's largest terms, as bars."""

from numbers import Integral
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..errors import InputError, LimitError
from ..estimation.report import shortened
from ..options import takes
from .canvas import BLUE, RED, Canvas, add_entry, checked_style, legend, literal, say
from .subjects import Boundary, hyperplane_of

_WIDEST_LABEL = 12
_MOST_FACTORS = 5
# Beyond this a facet's integers mean nothing to a reader, and may not fit a float.
_LARGEST_SHOWN = 10**6
_VISIBLE = 0.005


@takes(canvas=Canvas)
def plot_hyperplane(
    hyperplane: Boundary, max_terms: int = 16, *, canvas: Canvas, **style: object
) -> Figure:
    """Draw the largest coefficients of a hyperplane: the Paulis that show the magic.

    Labels have qubit 0 on the right. Past twelve qubits they list a few factors by qubit, as in
    "Z0 X19", or write runs as powers, as in "YX^19".

    Args:
        hyperplane: A ``Hyperplane``, a ``SparsePauliOp``, a mapping of label to coefficient, or a
            result or estimate, whose hyperplane is drawn.
        max_terms: How many terms to draw, of those large enough to see. The axis says if there
            are more.
        canvas: Where to draw.
        **style: Properties of the bars, such as ``color`` and ``hatch``.

    Returns:
        The figure.

    Raises:
        InputError: If there is no hyperplane in what was given.
        LimitError: If a wide result's hyperplane is too large to write out.

    Example:
        >>> from qiskit_magic.visualization import plot_hyperplane
        >>> figure = plot_hyperplane({"XX": 1, "XY": 1, "ZZ": -1})
    """
    if not isinstance(max_terms, Integral) or max_terms < 1:
        raise InputError(f"max_terms must be a whole number, at least 1, not {max_terms!r}")
    plane = hyperplane_of(hyperplane)
    largest = abs(next(iter(plane.terms.values()), 0))
    if isinstance(largest, int) and largest > _LARGEST_SHOWN:
        plane = plane.normalized()
    terms = list(plane.terms.items())
    shown = [term for term in terms[:max_terms] if abs(term[1]) >= _VISIBLE * abs(terms[0][1])]
    try:
        stated = ", as stated" if plane.bound_is_trusted else ""
        bound = f" (stabilizer bound {plane.bound:.4g}{stated})"
    except LimitError:
        bound = ""

    look: dict[str, Any] = checked_style(style, Patch)
    ax = canvas.axes((4.6, 1.1 + 0.2 * max(len(shown), 6)))
    values = [float(value) for _, value in shown]
    if canvas.label is None:
        look = {"color": [BLUE if value > 0 else RED for value in values]} | look
    bars = ax.barh(range(len(shown)), values, height=0.7, **look)
    if canvas.label is not None and shown:
        add_entry(ax, bars[0], literal(canvas.label))
        legend(ax)
    ax.set_yticks(range(len(shown)), [_name(pauli) for pauli, _ in shown], family="monospace")
    spare = max(0, 6 - len(shown)) / 2
    ax.set_ylim(len(shown) - 0.4 + spare, -0.6 - spare)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    if not terms:
        say(ax, "The hyperplane has no terms.")
        return canvas.finish(ax)
    ax.locator_params(axis="x", nbins=5)
    ax.axvline(0, color="black", lw=0.8)
    ax.set_xlabel("coefficient" + bound)
    if len(terms) > len(shown):
        ax.set_ylabel(f"largest {len(shown)} of {len(terms):,} terms")
    return canvas.finish(ax)


def _name(label: str) -> str:
    if len(label) <= _WIDEST_LABEL:
        return label
    factors = [f"{letter}{qubit}" for qubit, letter in enumerate(label[::-1]) if letter != "I"]
    if len(factors) <= _MOST_FACTORS:
        return " ".join(factors or ["I"])
    short = shortened(label)
    return short if len(short) <= 2 * _WIDEST_LABEL else f"{short[:11]}…{short[-11:]}"
