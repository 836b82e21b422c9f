"""Running tasks on a user's executor, whose workers may be lost."""

import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from functools import partial
from typing import Any, TypeVar

from ..errors import InputError, ProofError, Remedy, WorkerError
from .control import Control

Result = TypeVar("Result")

_ATTEMPTS = 3
_POLL_SECONDS = 0.1


def _attempt(token: str, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function. Dask answers a call that it has seen from memory, even with an error.

    A token that is new for each attempt makes it a call that Dask has not seen.
    """
    return function(*arguments)


def run_tasks(
    executor: Executor,
    function: Callable[..., Result],
    argument_tuples: Iterable[tuple[Any, ...]],
    control: Control | None = None,
) -> list[Result]:
    """Return ``function(*arguments)`` for each tuple, in order.

    A task that fails is submitted again. Whatever ends the call cancels the tasks still waiting.

    Raises:
        WorkerError: If a task fails three times, or the executor takes no more tasks.
        Stopped: At the time limit of ``control``.
    """
    arguments = list(argument_tuples)
    results: dict[int, Result] = {}
    pending: dict[Future[Result], tuple[int, int]] = {}

    def submit(task: int, attempt: int) -> None:
        call = partial(_attempt, uuid.uuid4().hex, function)
        try:
            pending[executor.submit(call, *arguments[task])] = task, attempt
        except Exception as error:
            raise WorkerError(
                f"the executor takes no tasks ({error!r})",
                Remedy("start a new one"),
                Remedy("pass {}", executor=None),
            ) from error

    try:
        for task in range(len(arguments)):
            submit(task, 1)
        while pending:
            if control is not None:
                control.check()
            wait(pending, _POLL_SECONDS, FIRST_COMPLETED)
            for future in [future for future in pending if future.done()]:
                task, attempt = pending.pop(future)
                try:
                    results[task] = future.result()
                except (InputError, ProofError):
                    raise
                except (Exception, CancelledError) as error:
                    if attempt == _ATTEMPTS:
                        raise WorkerError(
                            f"a task failed {_ATTEMPTS} times on the executor ({error!r})",
                            Remedy(
                                "check that its workers are alive and have this release of "
                                "qiskit-magic"
                            ),
                        ) from error
                    submit(task, attempt + 1)
    finally:
        for future in pending:
            future.cancel()
    return [results[task] for task in range(len(arguments))]
