"""Summaries of estimates, as a title and labelled rows, for a terminal and for a notebook."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..geometry.terms import sum_text
from ..summary import Rows, counted
from .readout import readout_balance

if TYPE_CHECKING:
    from ..geometry.hyperplane import Hyperplane
    from .results import Estimate, MagicEstimate

_LINE = 80
_MOST_TERMS = 8
_SMALLEST_P = 0.001
_LOWER_BOUND = (
    "The low ends hold for the state. The high ends only limit what these Paulis could show; the "
    "state itself may have more magic."
)
_SCOPE = "statistical error only, not drift or miscalibrated measurement axes"


def percent(level: float) -> str:
    """Write a confidence level without rounding it up to 100%."""
    return f"{100 * level:.12g}%"


def inequality(hyperplane: Hyperplane) -> str:
    """Write as many of a hyperplane's largest terms as fit a line, to two digits."""
    terms = {label: float(f"{value:.2g}") for label, value in hyperplane.terms.items()}
    if not terms:
        return "none found"
    sizes = [abs(value) for value in terms.values()][:_MOST_TERMS]
    large = sum(size >= sizes[0] / 100 for size in sizes)
    texts = (f"<{sum_text(terms, n)}> <= {hyperplane.bound:.3g}" for n in range(large, 0, -1))
    return next(text for text in texts if len(text) <= _LINE)


def _p_value(p: float) -> str:
    return f"p < {_SMALLEST_P}" if p < _SMALLEST_P else f"p = {p:.3f}"


def _numbers(estimate: Estimate) -> str:
    """Write an estimate to the digits that its interval supports, rounding the ends outward."""
    low, high = estimate.interval
    floor = 1 if estimate.name == "M" else 0
    # The low end must not print as the threshold that it beats.
    scale = min(size for size in (high - low, 10 * (low - floor), 1) if size > 0)
    digits = 6 if high - low < 1e-5 else min(max(1 - math.floor(math.log10(scale)), 2), 6)
    if high == floor:
        digits = 0
    elif high - low >= 1e-5:
        low = math.floor(low * 10**digits) / 10**digits
        high = math.ceil(high * 10**digits) / 10**digits if math.isfinite(high) else high
    value, start, end = (f"{number:.{digits}f}" for number in (estimate.value, low, high))
    level = percent(estimate.confidence)
    if estimate.is_lower_bound:
        return (
            f"at least {start} at {level} confidence "
            f"(lower bound {value}, interval [{start}, {end}])"
        )
    return f"{value}, {level} interval [{start}, {end}]"


def _noise_threshold(result: MagicEstimate) -> str:
    low, high = result.noise_threshold_interval
    start, end = f"{math.floor(1e3 * low) / 1e3:.1%}", f"{math.ceil(1e3 * high) / 1e3:.1%}"
    if result.is_lower_bound:
        return f"at least {start} of white noise"
    return f"{result.noise_threshold:.1%} of white noise, interval [{start}, {end}]"


def _verdict(is_magic: bool) -> str:
    return "magic" if is_magic else "magic not shown"


def _readout(result: MagicEstimate) -> str:
    if result.mitigated:
        return "mitigated"
    if not result.measurements.counts:
        return "not mitigated by this analysis"
    if readout_balance(result.measurements):
        return "not mitigated; balanced between 0 and 1"
    return "not mitigated" + "; unequal errors for 0 and 1 can look like magic" * result.is_magic


def estimate_rows(estimate: Estimate) -> tuple[str, Rows]:
    """Summarise M or W by itself."""
    rows = [
        ("verdict", _verdict(estimate.is_magic)),
        ("hyperplane", inequality(estimate.hyperplane)),
        ("readout", "mitigated" if estimate.mitigated else "not mitigated"),
    ]
    if estimate.is_lower_bound:
        rows.append(("lower bound", f"Not all Paulis were used. {_LOWER_BOUND}"))
    return f"{estimate.name} {'is' if estimate.is_lower_bound else '='} {_numbers(estimate)}", rows


def summary_rows(result: MagicEstimate) -> tuple[str, Rows]:
    """Summarise a whole analysis."""
    data, origins = result.measurements, []
    if data.counts:
        bases = counted(len(data.counts), "basis", "bases")
        origins.append(f"{counted(sum(data.shots.values()), 'shot')} in {bases}")
    if data.tables:
        origins.append(f"{counted(len(data.tables), 'table')} of expectation values")
    title = f"Magic of {counted(result.num_qubits, 'qubit')}, from {' and '.join(origins)}"

    verdict = f"{_verdict(result.is_magic)} ({_p_value(result.p_value)})"
    if result.is_magic:
        verdict += "; every stabilizer mixture has M = 1 and W = 0"
    else:
        verdict += "; this does not prove that there is none"
    rows = [
        ("verdict", verdict),
        ("M", _numbers(result.monotone)),
        ("W", _numbers(result.witness)),
        ("noise threshold", _noise_threshold(result)),
        ("hyperplane", inequality(result.monotone.hyperplane)),
        ("readout", _readout(result)),
        ("intervals cover", _SCOPE),
    ]
    if result.is_lower_bound:
        used = f"Only {result.num_paulis:,} of the {4**result.num_qubits - 1:,} Paulis were used."
        rows.append(("lower bound", f"{used} {_LOWER_BOUND}"))
    if bound := result.any_shots_bound:
        monotone, witness = (math.floor(1e4 * end) / 1e4 for end in (bound.monotone, bound.witness))
        rows.append(
            (
                "any-shots bound",
                f"M >= {monotone:.4f} and W >= {witness:.4f} at {percent(result.confidence)}: "
                f"{_verdict(bound.is_magic)} ({_p_value(bound.p_value)})",
            )
        )
    rows += [("note", note) for note in result.notes]
    return title, rows
