"""The wording of estimates in summaries."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from ..geometry.hyperplane import Hyperplane
from ..geometry.terms import sum_text

_LINE = 80
_MOST_TERMS = 8
_NAMED = 4
_LONG_LABEL = 16
_SMALLEST_P = 0.001
NO_PROOF = "no proof of magic, since each basis was selected on other checks"
FEW_SHOTS = (
    "They do not show whether a better hyperplane exists, so read each value as a lower bound."
)
PARTIAL = (
    "Each low end is a lower bound for the state. The high ends only limit what these Paulis could "
    "show; the state itself may have more magic."
)


def percent(level: float) -> str:
    """Write a confidence level without rounding it up to 100%."""
    return f"{100 * level:.12g}%"


def shortened(label: str) -> str:
    """Write the runs in a long label as powers, such as X^49Y."""
    if len(label) <= _LONG_LABEL:
        return label
    return re.sub(r"(.)\1{4,}", lambda run: f"{run[1]}^{len(run[0])}", label)


def listed(labels: Sequence[str]) -> str:
    """Name the first few Paulis of a list."""
    more = f" and {len(labels) - _NAMED:,} more" if len(labels) > _NAMED else ""
    return ", ".join(labels[:_NAMED]) + more


def inequality(hyperplane: Hyperplane) -> str:
    """Write as many of a hyperplane's largest terms as fit a line, to two digits."""
    terms = {shortened(label): float(f"{c:.2g}") for label, c in hyperplane.terms.items()}
    if not terms:
        return "none found"
    sizes = [abs(value) for value in terms.values()][:_MOST_TERMS]
    large = sum(size >= sizes[0] / 100 for size in sizes)
    texts = [f"<{sum_text(terms, n)}> <= {hyperplane.bound:.3g}" for n in range(large, 0, -1)]
    return next((text for text in texts if len(text) <= _LINE), texts[-1])


def verdict(is_magic: bool, p_value: float | None = None) -> str:
    """Write a verdict, with its p-value if there is one."""
    text = "magic" if is_magic else "magic not shown"
    if p_value is None:
        return text
    return f"{text} (p < {_SMALLEST_P})" if p_value < _SMALLEST_P else f"{text} (p = {p_value:.3f})"


def rounded(value: float, interval: tuple[float, float], floor: float) -> tuple[str, str, str]:
    """Write a value and its ends to the digits that they support, rounding the ends outward."""
    low, high = interval
    # The low end must not print as the threshold that it beats.
    scale = min(size for size in (high - low, 10 * (low - floor), 1) if size > 0)
    digits = 6 if high - low < 1e-5 else min(max(1 - math.floor(math.log10(scale)), 2), 6)
    if high == floor:
        digits = 0
    elif high - low >= 1e-5:
        low = math.floor(low * 10**digits) / 10**digits
        high = math.ceil(high * 10**digits) / 10**digits if math.isfinite(high) else high
    return f"{value:.{digits}f}", f"{low:.{digits}f}", f"{high:.{digits}f}"


def with_interval(
    value: float, interval: tuple[float, float], floor: float, level: float, partial: bool = False
) -> str:
    """Write an estimate. One from partial data leads with the end that holds for the state."""
    middle, low, high = rounded(value, interval, floor)
    if partial:
        return (
            f"at least {low} at {percent(level)} confidence "
            f"(these Paulis give {middle}, interval [{low}, {high}])"
        )
    return f"{middle}, {percent(level)} interval [{low}, {high}]"


def degrees(angle: float) -> str:
    """Write an angle of radians in degrees, rounded down to two significant digits."""
    size = math.degrees(angle)
    if size <= 0:
        return "0 degrees"
    step = 10.0 ** (math.floor(math.log10(size)) - 1)
    return f"{math.floor(size / step) * step:.2g} degrees"


def axis_tolerance(angle: float) -> tuple[str, str]:
    """Return the row that says how crooked the axes would have to be to undo a claim."""
    return "axis tolerance", f"{degrees(angle)}; axes that are further off could explain the claim"
