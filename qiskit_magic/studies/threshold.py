"""The strength of noise at which magic vanishes."""

import html
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from ..circuits.channels import NOISES
from ..errors import InputError, LimitError, warn_user
from ..options import takes
from ..plain import is_integer
from ..progress import Progress, progress_bar
from ..quantifiers.batch import solve_state
from ..quantifiers.choice import TOL, SolveChoice
from ..quantifiers.results import MonotoneResult
from ..states.choice import StateChoice
from .method import NOT_FOR_STUDIES
from .noisy_state import SCALE, Noise, NoisyState, Subject
from .points import checked_values
from .table import distinct_notes

# A state whose M is proved to be within this of 1 counts as having no magic. Many noisy states
# end exactly on the polytope's surface, where no solver can prove M <= 1 without a margin.
_MARGIN = 1e-8
# The narrowest bracket, as a fraction of the range: a threshold at 0 has no relative width.
_FINEST = 1e-12
# The search for a threshold of scaled noise ends at this multiple.
_STRONGEST = 2.0**24
_UNDECIDED = "Just above the lower end, the bounds neither prove magic nor rule it out."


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
        acceptance: The probability of passing ``postselect`` and ``code`` at ``lower``.
        notes: Whatever else a reader of these numbers must know.
    """

    noise: str
    lower: float
    upper: float
    converged: bool
    is_monotone: bool
    returns_at: float | None
    at_lower: MonotoneResult | None
    at_upper: MonotoneResult | None
    acceptance: float = 1.0
    notes: tuple[str, ...] = ()

    @property
    def value(self) -> float:
        """The middle of the bracket. It is infinite if the magic was not seen to vanish."""
        return (self.lower + self.upper) / 2

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and flags in plain JSON types, with ``None`` for infinity."""
        names = ("noise", "value", "lower", "upper", "converged", "is_monotone", "returns_at")
        fields = {name: getattr(self, name) for name in names}
        fields |= {"acceptance": self.acceptance, "notes": list(self.notes)}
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
        elif self.noise == SCALE:
            text = f"Magic survives {low} times this noise, and is gone at {high} times."
        else:
            text = f"Magic vanishes at {self.noise} between {low} and {high}."
        if self.acceptance != 1 and self.at_lower is not None:
            text += f" The acceptance at {low} is {self.acceptance:.4g}."
        if self.returns_at is not None:
            text += f" With more noise, at {self.returns_at:.6g}, there is magic."
        if getattr(self.at_upper, "is_partial", False):
            text += " Not all Paulis are known, so the state's magic may last longer."
        if not self.converged and _UNDECIDED not in self.notes:
            text += " The search stopped early."
        return " ".join([text, *self.notes])

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>"


def _rounded(number: float, rounding: str) -> str:
    return f"{float(Context(6, rounding).create_decimal(repr(number))):.6g}"


@takes(choice=StateChoice, solve=SolveChoice, without=NOT_FOR_STUDIES)
def noise_threshold(
    state: Subject,
    noise: Noise = "white",
    *,
    between: tuple[float, float] | None = None,
    samples: int = 17,
    choice: StateChoice,
    tol: float = 1e-5,
    solve: SolveChoice,
) -> NoiseThreshold:
    """Find the least strength p of some noise at which magic vanishes: min {p : M(ρ_p) = 1}.

    For white noise that is 1 − 1/M(ρ), from one solve. Other noise takes a bisection, whose solves
    stop at the verdict. Amplitude damping and coherent errors can also make magic. So unless the
    noise is known not to, the whole range is sampled first, the first loss of magic is bracketed,
    and a return of magic gives a warning. A gap in the magic that falls between two samples is
    missed. Ctrl-C returns the bracket so far, as does a solve that runs out of time undecided.

    Shots cannot prove that magic is absent, so there is no ``runner``: :func:`sweep_noise` tells
    up to which strength they show it.

    Args:
        state: A state, a gate or a channel, or a function of the strength, as for
            :func:`sweep_noise`.
        noise: As for :func:`sweep_noise`.
        between: The range of strengths to search. By default 0 to 1, or to 0.5 for
            ``"dephasing"`` and ``"bit-flip"``, which are complete there. Scaled noise is doubled
            until the magic is gone.
        samples: How many evenly spaced strengths to sample, where that is needed.
        choice: Which state is meant.
        tol: The width of the bracket at which to stop, relative to the threshold.
        solve: How each strength is solved.

    Returns:
        The threshold, with a bracket whose two ends are proved.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If the state is too large.

    Example:
        >>> from qiskit.circuit.library import TGate
        >>> from qiskit_magic import noise_threshold
        >>> round(noise_threshold(TGate(), "depolarizing").value, 4)
        0.4531
    """
    noisy = NoisyState(state, noise, choice, solve)
    is_open_ended = between is None and noisy.is_scaled
    between = (0.0, NOISES.get(noisy.name or "") or 1.0) if between is None else between
    ends = checked_values(between) if np.iterable(between) else []
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"between must be a lower and a higher strength, not {between!r}")
    noisy.check(ends)
    if not is_integer(samples) or samples < 2:
        raise InputError(f"samples must be a whole number, at least 2, not {samples!r}")
    low, high = map(float, ends)
    if noisy.name == "white":
        return _under_white_noise(noisy, low, high, solve)
    for_verdict = solve.replace(tol=_MARGIN, verdict_only=True, progress=False)

    def judge(strength: float, start: Any) -> Any:
        return _monotone(noisy.at(strength), for_verdict, start)

    result = None
    while is_open_ended and high < _STRONGEST:
        result = judge(high, result)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if not result.is_magic:
            break
        high *= 2
    is_monotone = high <= (noisy.monotone_up_to or -math.inf)
    grid = np.linspace(low, high, 2 if is_monotone else samples).tolist()
    found, ended = _search(judge, grid, tol, solve.progress)
    lower, upper = _bracket(found)
    narrow = upper - lower <= max(tol * abs(upper), _FINEST * (high - low)) and upper < math.inf
    converged = ended and (narrow or lower == high or upper == low)
    returns_at = min((p for p in found if p > upper and _verdict(found[p])), default=None)
    at_lower, at_upper = found.get(lower), found.get(upper)
    threshold = NoiseThreshold(
        noisy.label,
        max(lower, low),
        upper,
        converged,
        is_monotone,
        returns_at,
        at_lower,
        at_upper,
        getattr(at_lower, "acceptance", 1.0),
        distinct_notes([at_lower or at_upper]) + ((_UNDECIDED,) if ended and not converged else ()),
    )
    if returns_at is not None:
        warn_user(f"more of this noise does not mean less magic. {threshold}")
    return threshold


def _monotone(state: Any, solve: SolveChoice, start: Any = None) -> Any:
    return solve_state(state, ["monotone"], solve, start=start).results["monotone"]


def _under_white_noise(
    noisy: NoisyState, low: float, high: float, solve: SolveChoice
) -> NoiseThreshold:
    """Apply the white-noise law: a share p of it multiplies the scale by 1 - p."""
    # A relative gap g in M leaves one of g / (M - 1) in 1 - 1/M, so only an M near 1 needs more
    # than the usual gap.
    tol = solve.tol
    result = _monotone(noisy.selected, solve.replace(tol=max(_MARGIN, min(tol, TOL))))
    needed = max(_MARGIN, tol * (result.lower - 1) / 2)
    if result.status == "converged" and result.upper - result.lower > needed * result.upper:
        result = _monotone(noisy.selected, solve.replace(tol=needed), result)
    proven = result.lower - result.rounding_reach if result.is_magic else 1.0
    shares = 1 - (1 + _MARGIN) / proven, 1 - 1 / result.upper
    lower = noisy.white_strength(shares[0])
    upper = max(low, noisy.white_strength(shares[1]) if result.upper > 1 + _MARGIN else 0.0)
    # Next to 1, the nearest float may be the strength at which the magic is gone.
    lower = math.nextafter(lower, -math.inf) if lower > 0.5 else lower
    upper = min(1.0, math.nextafter(upper, math.inf)) if upper > max(low, 0.5) else upper
    start = min(max(lower, low), high)
    return NoiseThreshold(
        "white noise",
        start,
        upper if upper <= high else math.inf,
        result.converged or upper - lower <= tol * upper,
        True,
        None,
        result if lower >= low else None,
        result if upper <= high else None,
        noisy.white_share(start)[1],
        distinct_notes([result]),
    )


def _verdict(result: Any) -> bool | None:
    return None if result is None else result.is_magic


def _bracket(found: dict[float, Any]) -> tuple[float, float]:
    """Return the least strength without magic, and before it the greatest lesser one with."""
    upper = min((p for p in found if _verdict(found[p]) is False), default=math.inf)
    return max((p for p in found if p < upper and _verdict(found[p])), default=-math.inf), upper


def _search(
    judge: Callable[[float, Any], Any], grid: list[float], tol: float, progress: Progress
) -> tuple[dict[float, Any], bool]:
    """Judge the grid, then bisect. Return the results by strength, and whether that ended.

    A strength at which a wide state cannot be simulated has ``None`` for its result.
    """
    found: dict[float, Any] = {}
    floor = _FINEST * (grid[-1] - grid[0])

    def middle() -> float | None:
        lower, upper = _bracket(found)
        if upper < math.inf and upper - lower <= max(tol * abs(upper), floor):
            return None
        # Undecided strengths may lie between the two ends. Each end then moves up to them.
        known = sorted(p for p in found if lower <= p <= upper)
        sides = [side for end, side in ((lower, known[:2]), (upper, known[-2:])) if end in found]
        gaps = [(b - a, a, b) for a, b in (side for side in sides if len(side) == 2)]
        for size, left, right in sorted(gaps, reverse=True):
            if size > max(tol * abs(right), floor) / 4 and left < (left + right) / 2 < right:
                return (left + right) / 2
        return None

    result = refusal = None
    with progress_bar(progress, "noise threshold") as bar:
        try:
            for strength in itertools.chain(grid, iter(middle, None)):
                try:
                    result = found[strength] = judge(strength, result)
                except LimitError as error:
                    if not found:
                        raise
                    found[strength], refusal = None, error
                    continue
                if result.status == "interrupted":
                    return found, False
                if result.status == "time limit" and _verdict(result) is None:
                    return found, False
                lower, upper = _bracket(found)
                bar.bounds(max(lower, grid[0]), upper)
        except KeyboardInterrupt:
            return found, False
    if refusal is not None and not any(found[p] is not None for p in found if p > floor + grid[0]):
        raise refusal  # It is the kind of noise that cannot be simulated, and not its strength.
    return found, True
