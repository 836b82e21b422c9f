"""The options of a solve, and what its bounds must reach."""

import reprlib
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, LimitError
from ..pauli.indexing import MAX_QUBITS
from ..plain import is_real
from ..tolerances import TOLERANCE

TOL = 1e-6
#: From this width on, a program needs a time limit or consent.
LONG_FROM = 7

_FINEST_TOL = 1e-12


def check_options(tol: Any = TOL, time_limit: Any = None) -> None:
    """Raise ``InputError`` for a tolerance or a time limit that cannot be used."""
    if not (is_real(tol) and _FINEST_TOL <= tol < 1):
        raise InputError(
            f"tol must be a number from {_FINEST_TOL:g} to below 1, not {reprlib.repr(tol)}"
        )
    if time_limit is not None and not (is_real(time_limit) and time_limit >= 0):
        raise InputError(
            f"time_limit must be a number of seconds, at least 0, not {reprlib.repr(time_limit)}"
        )


def verdict(lower: float, upper: float, threshold: float, tol: float) -> bool | None:
    """Tell whether bounds show magic, or rule it out to within ``tol``.

    A coarse ``tol`` never overrules a proof of magic: only the input's own precision does.
    """
    if lower > threshold + min(tol, TOLERANCE):
        return True
    return False if upper <= threshold + tol else None


@dataclass(frozen=True)
class Options:
    """When a solve may start, and when it may stop."""

    tol: float = TOL
    time_limit: float | None = None
    verdict_only: bool = False
    allow_long: bool = False

    def __post_init__(self) -> None:
        check_options(self.tol, self.time_limit)

    def check_width(self, width: int) -> None:
        """Refuse a program that is too wide, or that is long and has no consent."""
        if width > MAX_QUBITS:
            raise LimitError(
                f"{width} qubits are too many: the limit is {MAX_QUBITS} after exact reductions; "
                "choose fewer with qubits="
            )
        if width >= LONG_FROM and self.time_limit is None and not self.allow_long:
            raise LimitError(
                f"{width} qubits are left after exact reductions, which is long work; pass "
                "time_limit=, or allow_long=True to wait, or choose fewer with qubits="
            )

    def satisfied(self, lower: float, upper: float, threshold: float, width: int) -> bool:
        """Whether the bounds, from programs of this width, are good enough to stop."""
        decided = verdict(lower, upper, threshold, self.tol) is not None
        if self.verdict_only and decided:
            return True
        # On few qubits a step is cheap, so the printed decimals of a moderate value are made right.
        gap = self.tol * max(1.0, lower)
        if width <= 3:
            gap /= 1000
        elif width == 4:
            gap = self.tol * max(0.5, lower / 200)
        if not decided:
            gap /= 100
        return upper - lower <= max(gap, _FINEST_TOL * max(1.0, lower) / 2)
