"""The strength of noise at which magic vanishes."""

from __future__ import annotations

import html
import itertools
import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from numbers import Integral
from typing import Any

import numpy as np

from .. import quantifiers
from ..errors import InputError, warn_user
from ..progress import Progress, progress_bar
from .channels import MONOTONE_UP_TO, Noise, NoisyState
from .solving import Solver
from .table import checked_values

# A state whose M is proved to be within this of 1 counts as having no magic. Many noisy states
# end exactly on the polytope's surface, where no solver can prove M <= 1 without a margin.
_MARGIN = 1e-8
# The narrowest bracket, as a fraction of the range: a threshold at 0 has no relative width.
_FINEST = 1e-12


@dataclass(frozen=True, repr=False)
class NoiseThreshold:
    """Where the magic of a state vanishes as the noise grows.

    Attributes:
        noise: The kind of noise, in words.
        lower: A strength at which magic is proved. If the range starts without magic, its start.
        upper: A strength at which M is proved to be within 1e-8 of 1. It is infinite if no such
            strength was found.
        converged: Whether the search got as far as ``tol`` asks. If not, the two ends still hold.
        is_monotone: Whether more of this noise is known never to bring magic back. If not, only
            the sampled strengths are known to have magic below ``lower`` and none above ``upper``.
        returns_at: The least sampled strength above ``upper`` that has magic, if there is one.
        at_lower: The result that proves magic at ``lower``, if there is one. Under white noise,
            that of the state before the noise.
        at_upper: The result that proves its absence at ``upper``, likewise.
    """

    noise: str
    lower: float
    upper: float
    converged: bool
    is_monotone: bool
    returns_at: float | None
    at_lower: Any
    at_upper: Any

    @property
    def value(self) -> float:
        """The middle of the bracket. It is infinite if the magic was not seen to vanish."""
        return (self.lower + self.upper) / 2

    def __float__(self) -> float:
        return self.value

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and flags in plain JSON types, with ``None`` for infinity."""
        names = ("noise", "value", "lower", "upper", "converged", "is_monotone", "returns_at")
        fields = {name: getattr(self, name) for name in names}
        return {"format_version": 1, **{k: None if x == math.inf else x for k, x in fields.items()}}

    def __repr__(self) -> str:
        low, high = _rounded(self.lower, ROUND_FLOOR), _rounded(self.upper, ROUND_CEILING)
        if self.at_lower is None and self.at_upper is None:
            text = f"The search for the {self.noise} at which magic vanishes decided nothing."
        elif self.at_upper is None:
            text = f"Magic was not seen to vanish: it is still there at {self.noise} {low}."
        elif self.at_lower is None:
            text = f"There is no magic at {self.noise} {high}"
            text += "." if self.lower == self.upper else ", and none was proved below that."
        else:
            text = f"Magic vanishes at {self.noise} between {low} and {high}."
        if self.returns_at is not None:
            text += f" With more noise, at {self.returns_at:.6g}, there is magic."
        if getattr(self.at_upper, "is_partial", False):
            text += " Not all Paulis are known, so the state's magic may last longer."
        return text + " The search stopped early." * (not self.converged)

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>"


def _rounded(number: float, rounding: str) -> str:
    return f"{float(Context(6, rounding).create_decimal(repr(number))):.6g}"


def noise_threshold(
    state: Any,
    noise: Noise = "white",
    *,
    between: tuple[float, float] | None = None,
    samples: int = 17,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    tol: float = 1e-5,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    allow_long: bool = False,
) -> NoiseThreshold:
    """Find the least strength of some noise at which a state's magic vanishes.

    White noise takes one solve, and other noise a bisection. Amplitude damping and coherent
    errors can also make magic. So unless the noise is known not to, the whole range is sampled
    first, the first loss of magic is bracketed, and a return of magic gives a warning. A gap in
    the magic that falls between two samples is missed. Ctrl-C returns the bracket so far.

    Args:
        state: Any kind of state that :func:`magic_monotone` takes.
        noise: As for :func:`sweep_noise`.
        between: The range of strengths to search. By default 0 to 1, or to 0.5 for
            ``"dephasing"`` and ``"bit-flip"``, which are complete there.
        samples: How many evenly spaced strengths to sample, where that is needed.
        qubits: The qubits to keep, in order.
        noise_model: Fixed noise for the gates of a circuit, before the noise that varies.
        tol: The width of the bracket at which to stop, relative to the threshold.
        time_limit: Seconds for each solve. The search ends if one runs out undecided.
        progress: Whether to show a bar. By default one appears on long work.
        executor: Spreads the scans over processes or machines.
        allow_long: Consent to seven or eight qubits without a time limit.

    Returns:
        The threshold, with a bracket whose two ends are proved.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If the state is too large.
    """
    limits = Solver("monotone", tol, time_limit, progress, executor, allow_long).limits
    noisy = NoisyState(state, noise, qubits, noise_model, limits)
    safe = MONOTONE_UP_TO.get(noisy.name or "")
    between = (0.0, safe or 1.0) if between is None else between
    ends = checked_values(between) if np.iterable(between) else []
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"between must be a lower and a higher strength, not {between!r}")
    noisy.check(ends)
    if not isinstance(samples, Integral) or samples < 2:
        raise InputError(f"samples must be a whole number, at least 2, not {samples!r}")
    low, high = map(float, ends)
    options = {"executor": executor, **limits}

    if noisy.name == "white":
        result = quantifiers.magic_monotone(noisy.base, tol=_MARGIN, progress=progress, **options)
        return _under_white_noise(result, low, high, tol)

    def judge(strength: float, start: Any) -> Any:
        return quantifiers.magic_monotone(
            noisy.at(strength),
            tol=_MARGIN,
            verdict_only=True,
            start=start,
            progress=False,
            **options,
        )

    is_monotone = safe is not None and high <= safe
    grid = np.linspace(low, high, 2 if is_monotone else samples).tolist()
    found, ended = _search(judge, grid, tol, progress)
    lower, upper = _bracket(found)
    narrow = upper - lower <= max(tol * abs(upper), _FINEST * (high - low)) and upper < math.inf
    returns_at = min((p for p in found if p > upper and found[p].is_magic), default=None)
    threshold = NoiseThreshold(
        noisy.label,
        max(lower, low),
        upper,
        ended and (narrow or lower == high or upper == low),
        is_monotone,
        returns_at,
        found.get(lower),
        found.get(upper),
    )
    if returns_at is not None:
        warn_user(f"more of this noise does not mean less magic. {threshold}")
    return threshold


def _under_white_noise(result: Any, low: float, high: float, tol: float) -> NoiseThreshold:
    """Apply the white-noise law: a strength p multiplies the scale by 1 - p."""
    lower = 1 - (1 + _MARGIN) / result.lower
    upper = max(low, 1 - 1 / result.upper if result.upper > 1 + _MARGIN else 0.0)
    return NoiseThreshold(
        "white noise",
        min(max(lower, low), high),
        upper if upper <= high else math.inf,
        result.converged or upper - lower <= tol * upper,
        True,
        None,
        result if lower >= low else None,
        result if upper <= high else None,
    )


def _bracket(found: dict[float, Any]) -> tuple[float, float]:
    """Return the least strength without magic, and before it the greatest lesser one with."""
    upper = min((p for p in found if found[p].is_magic is False), default=math.inf)
    return max((p for p in found if p < upper and found[p].is_magic), default=-math.inf), upper


def _search(
    judge: Callable[[float, Any], Any], grid: list[float], tol: float, progress: Progress
) -> tuple[dict[float, Any], bool]:
    """Judge the grid, then bisect. Return the results by strength, and whether that ended."""
    found: dict[float, Any] = {}
    floor = _FINEST * (grid[-1] - grid[0])

    def middle() -> float | None:
        lower, upper = _bracket(found)
        width = max(tol * abs(upper), floor)
        if not width < upper - lower < math.inf:
            return None
        # A state on the margin is undecided. Both sides of it are then narrowed down.
        known = sorted(p for p in found if lower <= p <= upper)
        left, right = max(known[:2], known[-2:], key=lambda ends: ends[1] - ends[0])
        point = (left + right) / 2
        return point if right - left > width / 4 and left < point < right else None

    result = None
    with progress_bar(progress, "noise threshold") as bar:
        try:
            for strength in itertools.chain(grid, iter(middle, None)):
                result = found[strength] = judge(strength, result)
                if result.status == "interrupted":
                    return found, False
                if result.status == "time limit" and result.is_magic is None:
                    return found, False
                lower, upper = _bracket(found)
                bar.bounds(max(lower, grid[0]), upper)
        except KeyboardInterrupt:
            return found, False
    return found, True
