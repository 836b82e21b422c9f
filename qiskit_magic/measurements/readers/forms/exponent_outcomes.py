"""Counts whose outcomes were saved as numbers in scientific notation, such as ``1.1E+01``."""

import re
from typing import Any

from ....errors import InputError
from ...checks import shown
from ...data import Measurements
from ..form import Form
from ..parsing import cells
from ..parsing.counts import COUNT_OPTIONS, read_counts
from ..parsing.source import Source
from ..read_options import ReadOptions

_SCIENTIFIC = re.compile(r"([0-9])(?:[.,]([0-9]*))?[eE]\+?([0-9]{1,3})")
# A double holds no more decimal digits than this.
_EXACT_DIGITS = 15


def _parts(outcome: Any) -> tuple[str, int] | None:
    """Return the digits that are written, and how many stand before the point."""
    match = _SCIENTIFIC.fullmatch(cells.unwrapped(outcome)) if isinstance(outcome, str) else None
    return (match[1] + (match[2] or ""), int(match[3]) + 1) if match else None


def _read(source: Source, options: ReadOptions) -> Measurements:
    assert source.entries
    written = filter(None, map(_parts, source.entries.outcomes))
    # The longest outcome shows how many digits were kept. A shorter one has only lost zeros.
    kept = min(max(len(digits) for digits, _ in written), _EXACT_DIGITS)

    def whole(_: Any, outcome: Any) -> Any:
        if not (parts := _parts(outcome)):
            return outcome
        digits, size = parts
        if size > kept or digits[size:].strip("0"):
            raise InputError(
                f"outcome {shown(outcome)} was saved as a rounded number, and may have lost bits; "
                "save the outcomes as text"
            )
        return digits[:size].ljust(size, "0").lstrip("0") or "0"

    return read_counts(source.entries.with_outcomes(whole), options)


FORM = Form(
    "a table of counts",
    lambda source: source.entries and any(map(_parts, source.entries.outcomes)),
    _read,
    options=COUNT_OPTIONS,
)
