"""Summaries of estimates, as a title and labelled rows, for a terminal and for a notebook."""

from __future__ import annotations

import html
import math
import textwrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..geometry.hyperplane import Hyperplane
    from .results import Estimate, MagicEstimate

Rows = list[tuple[str, str]]

_WIDTH = 100
_SHOWN_TERMS = 6
_SMALLEST_P = 0.001
_LOWER_BOUND = (
    "The low ends hold for the state. The high ends only limit what these Paulis could show; the "
    "state itself may have more magic."
)


def as_text(title: str, rows: Rows) -> str:
    """Lay rows out in two columns."""
    indent = max(len(label) for label, _ in rows) + 4
    lines = (
        textwrap.fill(
            text, _WIDTH, initial_indent=f"  {label}".ljust(indent), subsequent_indent=" " * indent
        )
        for label, text in rows
    )
    return "\n".join([title, *lines])


def as_html(title: str, rows: Rows) -> str:
    """Lay rows out as a table."""
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
        for label, text in rows
    )
    return f"<table><caption {left}><b>{html.escape(title)}</b></caption>{body}</table>"


def counted(count: int, one: str, many: str = "") -> str:
    """Write a number with its noun."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def percent(level: float) -> str:
    """Write a confidence level without rounding it up to 100%."""
    return f"{100 * level:.12g}%"


def inequality(hyperplane: Hyperplane) -> str:
    """Write a hyperplane's largest terms, to the digits that noisy data can mean."""
    terms = list(hyperplane.terms.items())
    text = " ".join(f"{'-' if c < 0 else '+'} {abs(c):.3g} {p}" for p, c in terms[:_SHOWN_TERMS])
    text = "-" + text[2:] if text.startswith("-") else text[2:]
    if len(terms) > _SHOWN_TERMS:
        text += f" + ... ({len(terms) - _SHOWN_TERMS:,} more)"
    return f"<{text}> <= {hyperplane.bound:.4g}" if terms else "none found"


def _p_value(p: float) -> str:
    return f"p < {_SMALLEST_P}" if p < _SMALLEST_P else f"p = {p:.3f}"


def _numbers(estimate: Estimate) -> str:
    """Write an estimate to the digits that its interval supports, rounding the ends outward."""
    low, high = estimate.interval
    floor = 1 if estimate.name == "M" else 0
    # The low end must not print as the threshold that it beats.
    scale = min(size for size in (high - low, 10 * (low - floor), 1) if size > 0)
    digits = 6 if high - low < 1e-5 else min(max(1 - math.floor(math.log10(scale)), 2), 6)
    if high - low >= 1e-5:
        low = math.floor(low * 10**digits) / 10**digits
        high = math.ceil(high * 10**digits) / 10**digits if math.isfinite(high) else high
    return (
        f"{estimate.value:.{digits}f}{' or more' * estimate.is_lower_bound}, "
        f"{percent(estimate.confidence)} interval [{low:.{digits}f}, {high:.{digits}f}]"
    )


def _verdict(is_magic: bool) -> str:
    return "magic" if is_magic else "magic not shown"


def estimate_rows(estimate: Estimate) -> tuple[str, Rows]:
    """Summarise M or W by itself."""
    rows = [
        ("verdict", _verdict(estimate.is_magic)),
        ("hyperplane", inequality(estimate.hyperplane)),
        ("readout", "mitigated" if estimate.mitigated else "not mitigated"),
    ]
    if estimate.is_lower_bound:
        rows.append(("lower bound", f"Not all Paulis were used. {_LOWER_BOUND}"))
    return f"{estimate.name} = {_numbers(estimate)}", rows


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
    if not result.is_magic:
        verdict += "; this does not prove that there is none"
    low, high = result.noise_threshold_interval
    threshold = f"{result.noise_threshold:.1%}{' or more' * result.is_lower_bound}"
    rows = [
        ("verdict", verdict),
        ("M", _numbers(result.monotone)),
        ("W", _numbers(result.witness)),
        ("noise threshold", f"{threshold} of white noise, interval [{low:.1%}, {high:.1%}]"),
        ("hyperplane", inequality(result.monotone.hyperplane)),
        ("readout", "mitigated" if result.mitigated else "not mitigated by this analysis"),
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
