"""Handing the user everything that a run had when it stopped."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import Advice, Advising, Remedy, Written
from ..measurements.data import Measurements


class RunError(Advising, RuntimeError):
    """A job, or the analysis after it, failed. Pass the error as ``resume=`` to go on.

    Its ``__cause__`` is the original error. A ``KeyboardInterrupt`` during a run stays what it
    is, and gets the same attributes.

    Attributes:
        measurements: Every finished shot.
        job_ids: The id of every job that was sent, finished or not.
        jobs: The job objects whose results are still due.
    """

    measurements: Measurements
    job_ids: tuple[str, ...]
    jobs: Sequence[Any] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling a local job waits for its result, and a remote one holds a connection.
        return type(self), self.args, {**vars(self), "jobs": ()}


@contextmanager
def keeping_shots(
    stage: str, state: Callable[[], tuple[Measurements, Sequence[Any], Path | None]]
) -> Iterator[None]:
    """Put the run's data on whatever exception leaves the block.

    Args:
        stage: What is being done, for the message.
        state: Returns the data, the unfinished jobs, and the file that holds the data, if any.
    """
    try:
        yield
    except BaseException as error:
        data, jobs, path = state()
        kept = f"{data!r} is in the exception's .measurements"
        go_on = Remedy("pass the exception as {} to go on", resume=Written("error"))
        if path is not None:
            kept, go_on = f"{kept} and in {str(path)!r}", Remedy("go on with {}", resume=True)
        if data.job_ids:
            more = ", ..." if len(data.job_ids) > 3 else ""
            kept += f" (jobs {', '.join(repr(x[:100]) for x in data.job_ids[:-4:-1])}{more})"
        raised: Any = error
        if isinstance(error, Exception):
            advice = error.advice if isinstance(error, Advising) else Advice(str(error))
            reason = " ".join(advice.cause.split()).rstrip(".") or type(error).__name__
            raised = RunError(f"{stage} failed: {reason}. {kept}", go_on, *advice.remedies)
        else:
            error.add_note(f"{Advice(kept, go_on)}. At a prompt, the exception is sys.last_value.")
        raised.measurements, raised.job_ids, raised.jobs = data, data.job_ids, tuple(jobs)
        if raised is error:
            raise
        raise raised from error


@contextmanager
def interrupt_deferred(wanted: bool) -> Iterator[None]:
    """Let a first Ctrl-C wait for the end of the block. A second one acts at once."""
    is_main = threading.current_thread() is threading.main_thread()
    if not (wanted and is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    signal.signal(
        signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.default_int_handler)
    )
    try:
        yield
    finally:
        if signal.signal(signal.SIGINT, signal.default_int_handler) is signal.default_int_handler:
            raise KeyboardInterrupt
