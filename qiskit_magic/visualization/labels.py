"""Names in mathematics, and scales and ticks that suit a column's values."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ..plain import printable
from ..studies.display import PLOTTED
from ..studies.table import Study
from .canvas import MATH, PLAIN, literal

_SYMBOLS = {
    "monotone": "$M$",
    "witness": "$W$",
    "robustness": "$R$",
    "y1": "$Y_1$",
    "y2": "$Y_2$",
    "stabilizer_norm": r"stabilizer norm $\mathcal{D}$",
    "stabilizer_renyi_entropy": "Rényi entropy $M_2$",
    "stabilizer_fidelity": r"stabilizer fidelity $F_\mathrm{s}$",
    "infidelity": "infidelity $1 - F$",
}
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi|"
    "psi|omega|Gamma|Delta|Theta|Lambda|Phi|Psi|Omega"
)
_VARIABLE = re.compile(rf"(?:({_GREEK})|([A-Za-zα-ω]))(?:_?([0-9]+)|\[([0-9]+)\])?")

#: Past this ratio of its values, a quantity gets a logarithmic scale.
WIDEST_LINEAR = 1e3
# Likewise for what was varied, if its points are also spread more evenly there.
_WIDEST_LINEAR_SWEEP = 20
_MOST_LABELS = 30


def symbol(name: str, study: Study | None = None) -> str:
    """Return a quantity's name as mathtext. That of a user's function stays as it is."""
    is_users = study is not None and name in study._functions
    return literal(name) if is_users else _SYMBOLS.get(name) or PLOTTED[name]


def variable(name: str) -> str:
    """Return what was varied as mathtext: ``theta[0]`` becomes θ₀, and other words stay."""
    found = _VARIABLE.fullmatch(name)
    if not found:
        return literal(name) + (" $p$" if "noise" in name.split()[-1:] else "")
    greek, letter, index = found[1], found[2], found[3] or found[4]
    return "$" + (letter or "\\" + greek) + (f"_{{{index}}}$" if index else "$")


def is_geometric(values: np.ndarray) -> bool:
    """Whether some points, which may include 0, lie more evenly on a logarithmic axis."""
    positive = np.unique(values[values > 0])
    if len(positive) < 3 or values.min() < 0 or positive[-1] < _WIDEST_LINEAR_SWEEP * positive[0]:
        return False
    linear, logarithmic = (np.diff(x).max() / np.ptp(x) for x in (positive, np.log(positive)))
    return bool(logarithmic < linear)


def set_logarithmic(axis: Any, values: np.ndarray) -> None:
    """Give an axis a logarithmic scale, with a short linear piece for 0 if that is a value."""
    set_scale = getattr(axis.axes, f"set_{axis.axis_name}scale")
    if values.min() > 0:
        set_scale("log")
    else:
        decade = 10 ** np.floor(np.log10(values[values > 0].min()))
        set_scale("symlog", linthresh=decade, linscale=0.6, subs=range(2, 10))


class RoomyLocator(MaxNLocator):
    """Places as many ticks as have room for their labels, side by side."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        """Try ever fewer. Matplotlib's own estimate takes each label for three font sizes wide."""
        axis: Any = self.axis
        for count in range(7, 0, -1):
            self.set_params(nbins=count, steps=[1, 2, 5, 10])
            ticks = super().tick_values(vmin, vmax)
            texts = axis.get_major_formatter().format_ticks(ticks)
            longest = max(len(re.sub(r"\\[a-z]+|[${}]", "", text)) for text in texts)
            needed = (0.65 * longest + 1) * abs(vmax - vmin) / (ticks[1] - ticks[0])
            if needed <= 3 * axis.get_tick_space():
                break
        return ticks


def set_numbers(axis: Any, *, integer: bool = False) -> None:
    """Keep a linear axis's labels short and apart."""
    if axis.get_scale() == "linear":
        formatter = ScalarFormatter(useMathText=True)
        formatter.set_powerlimits((-3, 5))
        axis.set_major_formatter(formatter)
        axis.set_major_locator(RoomyLocator(integer=integer))


def set_words(axis: Any, words: Sequence[Any]) -> None:
    """Write words at the places 0, 1, …: slanted where they are long, and not all of very many."""
    places = range(0, len(words), -(-len(words) // _MOST_LABELS))
    texts = [printable(str(words[place])) for place in places]
    slant: dict[str, Any] = {}
    if axis.axis_name == "x" and len(texts) * (1 + max(map(len, texts))) > 36:
        slant = {"rotation": 30, "ha": "right"} if len(texts) <= 8 else {"rotation": 90}
    size = {"fontsize": "x-small"} if len(texts) > 15 else {}
    axis.set_ticks(places, texts, **slant, **size, **PLAIN)


def set_label(axis: Any, text: str, **look: Any) -> None:
    """Label an axis with mathtext."""
    axis.set_label_text(text, **MATH, **look)
