"""The options of a solve, and what its bounds must reach."""

import math
import reprlib
from dataclasses import dataclass
from typing import Any

from ..errors import FOR_BOUNDS, InputError, LimitError
from ..pauli.indexing import MAX_QUBITS
from ..plain import is_real
from ..tolerances import TOLERANCE

TOL = 1e-6
#: From this many qubits on, a solve is long, and must be asked for.
LONG_FROM = 7

#: The seconds that ``verdict_only`` alone allows for long work.
VERDICT_SECONDS = 60.0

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

    @property
    def bounds_suffice(self) -> bool:
        """Whether the user has asked for bounds or a verdict, and not for a value."""
        return self.time_limit is not None or self.verdict_only

    def seconds(self, width: int) -> float | None:
        """Return the time that programs of this width get."""
        is_open_ended = self.time_limit is None and not self.allow_long and width >= LONG_FROM
        return VERDICT_SECONDS if is_open_ended else self.time_limit

    def check_width(self, width: int) -> None:
        """Refuse to look for a value on too many qubits, or for a long time without consent."""
        if self.bounds_suffice:
            return
        if width > MAX_QUBITS:
            raise LimitError(
                f"{width} qubits are too many: the limit is {MAX_QUBITS} after exact reductions; "
                f"choose fewer with qubits=. {FOR_BOUNDS}"
            )
        if width >= LONG_FROM and not self.allow_long:
            raise LimitError(
                f"{width} qubits are left after exact reductions, which is long work; pass "
                "time_limit=, or allow_long=True to wait, or choose fewer with qubits="
            )

    def is_close(self, lower: float, upper: float) -> bool:
        """Whether two bounds agree to ``tol``."""
        return upper - lower <= self.tol * max(1.0, upper) < math.inf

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
