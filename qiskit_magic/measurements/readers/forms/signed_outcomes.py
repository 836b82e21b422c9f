"""Counts whose outcomes are eigenvalues: ``-1``, ``+1 -1``, ``(1, -1)`` or ``+-``."""

import re
from typing import Any

from ....errors import InputError
from ...checks import shown
from ...data import Measurements
from ..form import Form
from ..parsing import cells
from ..parsing.counts import COUNT_OPTIONS, PARITIES, read_counts
from ..parsing.source import Source
from ..read_options import ReadOptions

_SIGN = re.compile("(?<![eE])[+-]")


def _matches(source: Source) -> bool:
    outcomes = source.entries.outcomes if source.entries else ()
    return any(_is_signed(outcome) and cells.signs_or_none(outcome) for outcome in outcomes)


def _is_signed(outcome: Any) -> bool:
    """Whether an outcome shows a sign. A 1 without any may be a bit."""
    parts = outcome if isinstance(outcome, tuple) else (outcome,)
    return any(_SIGN.search(cells.plain(x) if isinstance(x, str) else shown(x)) for x in parts)


def _bits(setting: Any, outcome: Any) -> str:
    if (bits := cells.signs_or_none(outcome)) is None:
        raise InputError(f"outcome {shown(outcome)} is not +1 or -1 for each qubit, as others are")
    basis = cells.pauli_or_none(setting)
    if basis is None or len(bits) == len(basis):
        return bits
    if len(bits) != len(basis) - basis.count("I"):
        raise InputError(f"{shown(basis)} has {len(bits)} eigenvalue(s); {PARITIES}")
    measured = iter(bits)
    return "".join("0" if letter == "I" else next(measured) for letter in basis)


def _read(source: Source, options: ReadOptions) -> Measurements:
    assert source.entries
    entries = source.entries
    has_gaps = any(
        "I" in (cells.pauli_or_none(x) or "") for x in {row[1] for row in entries.counts}
    )
    if has_gaps and options.bit_order.startswith("reversed"):
        raise InputError("write these outcomes as bits, with a 0 for each qubit that has an I")
    return read_counts(entries.with_outcomes(_bits), options)


FORM = Form("a table of counts by eigenvalue", _matches, _read, options=COUNT_OPTIONS)
