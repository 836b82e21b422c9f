"""What governs a long computation: its time limit, its listener and its executor."""

import numbers
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor

from ..errors import InputError

_REPEAT_SECONDS = 0.5


class Stopped(TimeoutError):
    """The time limit passed before the work was done."""


class Control:
    """A time limit that starts now, with a listener and an executor for the work under it.

    Args:
        time_limit: Seconds until :meth:`check` raises, or ``None`` for no limit.
        on_bounds: Called with the lower and the upper bound as the work goes on.
        executor: Where to run the parts of long scans.
    """

    def __init__(
        self,
        time_limit: float | None = None,
        on_bounds: Callable[[float, float], object] | None = None,
        executor: Executor | None = None,
    ) -> None:
        if time_limit is not None and not (
            isinstance(time_limit, numbers.Real) and time_limit >= 0
        ):
            raise InputError(f"time_limit must be a number of seconds, not {time_limit!r}")
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}"
            )
        self.deadline = time.monotonic() + (float("inf") if time_limit is None else time_limit)
        self.on_bounds = on_bounds
        self.executor = executor
        self._bounds: tuple[float, float] | None = None
        self._thread, self._due = 0, 0.0

    @property
    def remaining(self) -> float:
        """The seconds that are left."""
        return max(0.0, self.deadline - time.monotonic())

    def report(self, lower: float, upper: float) -> None:
        """Tell the listener the bounds."""
        if self.on_bounds:
            self._bounds, self._thread = (lower, upper), threading.get_ident()
            self._due = time.monotonic() + _REPEAT_SECONDS
            self.on_bounds(lower, upper)

    def check(self) -> None:
        """Raise :class:`Stopped` once the time is up. During long steps, repeat the bounds."""
        if self._bounds and time.monotonic() > self._due and threading.get_ident() == self._thread:
            self.report(*self._bounds)
        if time.monotonic() >= self.deadline:
            raise Stopped("the time limit has passed")


class PartControl(Control):
    """Governs a program that is solved on the way to another. Its own bounds are not reported."""

    def __init__(self, whole: Control) -> None:
        super().__init__(whole.remaining, None, whole.executor)
        self._whole = whole

    def check(self) -> None:
        """Leave the decision to the whole."""
        self._whole.check()
