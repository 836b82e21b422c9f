"""The options of a solve: when it may start, and when it may stop."""

import os
import reprlib
from concurrent.futures import Executor
from dataclasses import dataclass

from ..atomic import StrPath
from ..errors import InputError, LimitError, Remedy
from ..options import option
from ..parallel.control import Control
from ..pauli.dense import FEWER_QUBITS
from ..pauli.indexing import MAX_QUBITS
from ..plain import is_real
from ..states.choice import FOR_BOUNDS, Effort

TOL = 1e-6
FINEST_TOL = 1e-12
#: From this many qubits on, a solve is long, and must be asked for.
LONG_FROM = 7


@dataclass(frozen=True, kw_only=True, eq=False)
class SolveChoice(Effort):
    """How far to solve, and by what means."""

    tol: float = option(
        TOL,
        "The gap between the bounds at which to stop, relative to ``max(1, upper)``.",
        type=float,
        metavar="GAP",
        help="how close the bounds must come (default: 1e-6)",
    )
    executor: Executor | None = option(
        None,
        "A ``concurrent.futures.Executor``. Of many states it gets one task for each, and of one "
        "state the scans of six or more qubits. A task that is lost with its worker is run again.",
    )
    checkpoint: StrPath | None = option(
        None,
        "A file in which the solve saves its progress. The same call goes on from it, in any "
        "process.",
    )

    def __post_init__(self) -> None:
        if not (is_real(self.tol) and FINEST_TOL <= self.tol < 1):
            raise InputError(
                f"tol must be a number from {FINEST_TOL:g} to below 1, not {reprlib.repr(self.tol)}"
            )
        super().__post_init__()
        Control(executor=self.executor)
        if self.checkpoint is None:
            return
        if not isinstance(self.checkpoint, str | os.PathLike):
            kind = type(self.checkpoint).__name__
            raise InputError(f"checkpoint must be a file's path, not a {kind}")
        folder = os.path.dirname(self.checkpoint) or "."
        if not os.path.isdir(folder):
            raise InputError(f"checkpoint cannot be written: there is no folder {folder!r}")

    def check_width(self, width: int) -> None:
        """Refuse to look for a value on too many qubits, or for a long time without consent."""
        if self.bounds_suffice:
            return
        if width > MAX_QUBITS:
            raise LimitError(
                f"{width} qubits are too many: the limit is {MAX_QUBITS} after exact reductions",
                FEWER_QUBITS,
                *FOR_BOUNDS,
            )
        if width >= LONG_FROM and not self.allow_long:
            raise LimitError(
                f"{width} qubits are left after exact reductions, which is long work",
                FOR_BOUNDS[0],
                Remedy("pass {} to wait", allow_long=True),
                FEWER_QUBITS,
            )
