"""One quantifier of many states, spread over an executor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..parallel.control import Control
from ..parallel.tasks import run_tasks
from ..progress import Bar, Progress, progress_bar
from .names import quantity_named
from .problems import Problem, Robustness, Scale, Witness
from .proven import witness_in
from .results import MagicResult, result_of
from .solving import Quantity, pose, run, unsolved, warn_if_unfinished
from .stopping import TOL, Options

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from ..selection import Postselect
    from ..states.codes import StabilizerCode
    from ..states.kinds import Qubits, State

_PROBLEMS: dict[str, Quantity] = {
    "monotone": Scale,
    "witness": Witness,
    "robustness": Robustness,
    "y1": witness_in(1),
    "y2": witness_in(2),
}


def magic_batch(
    states: Iterable[State],
    quantity: str = "monotone",
    *,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    verdict_only: bool = False,
    allow_long: bool = False,
) -> list[MagicResult]:
    """Compute one quantifier for each of many states.

    All states are checked and simulated here first, so a bad one is refused before any solve.
    Ctrl-C keeps the finished results, and gives the others the status ``"interrupted"``.

    Args:
        states: States of any kinds and widths that :func:`magic_monotone` takes.
        quantity: ``"monotone"``, ``"witness"``, ``"robustness"``, or ``"y1"`` or ``"y2"`` for Y.
        qubits: The qubits to keep of each state.
        noise_model: An Aer noise model under which to simulate each circuit.
        twirl: Replace each noise channel by its Pauli twirl.
        postselect: The values that each circuit's classical bits must have.
        code: Take the logical state of this code.
        tol: The gap between the bounds at which to stop, relative to ``max(1, upper)``.
        time_limit: Seconds for each state's solve.
        progress: ``True`` or ``False`` for a progress bar, or a function to call with the two
            bounds of each finished state.
        executor: A ``concurrent.futures.Executor``, which gets one task for each state. A task
            that is lost with its worker is run again.
        verdict_only: Stop each solve as soon as the bounds decide ``is_magic``.
        allow_long: If false, seven or eight qubits raise ``LimitError`` unless ``time_limit``
            or ``verdict_only`` is set.

    Returns:
        The results, in the order of the states.

    Raises:
        InputError: If an argument or a state is invalid. The message gives the state's position.
        LimitError: If a state is too large.
        WorkerError: If the executor fails a task three times.

    Example:
        >>> from qiskit_magic import magic_batch
        >>> states = [{"X": 0.5, "Y": 0.5}, {"X": 0.7, "Y": 0.7}]
        >>> [round(result.value, 3) for result in magic_batch(states, "witness")]
        [0.0, 0.4]
    """
    if not (named := quantity_named(quantity)).is_proven:
        raise InputError(
            f"quantity must be one of {', '.join(_PROBLEMS)}; {named.name} needs no solve, so "
            f"call {named.function} on each state"
        )
    if (
        isinstance(states, Mapping | str)
        or hasattr(states, "num_qubits")
        or not np.iterable(states)
    ):
        raise InputError(f"states must be a list of states, not one {type(states).__name__}")
    options = Options(tol, time_limit, verdict_only, allow_long)
    Control(executor=executor)
    qubits = list(qubits) if hasattr(qubits, "__next__") and qubits is not None else qubits
    choice: dict[str, Any] = {"qubits": qubits, "noise_model": noise_model, "twirl": twirl}
    choice |= {"postselect": postselect, "code": code}
    problems = []
    for position, state in enumerate(states):
        try:
            problems.append(pose(_PROBLEMS[named.name], state, choice, options))
        except InputError as error:
            raise type(error)(f"state {position}: {error}") from error

    with progress_bar(progress, "states", len(problems)) as bar, suppress(KeyboardInterrupt):
        finished = (collector := _Collector(executor, bar)).finished
        collector.run(problems, options)
    results = [
        finished.get(position) or result_of(problem, unsolved(problem), options, "interrupted")
        for position, problem in enumerate(problems)
    ]
    warn_if_unfinished(results, options)
    return results


def _task(position: int, problem: Problem, options: Options) -> tuple[int, MagicResult]:
    return position, run(problem, options, Control(options.time_limit))


class _Collector(Executor):
    """Stands before the user's executor, and keeps each result as it arrives."""

    def __init__(self, executor: Executor | None, bar: Bar) -> None:
        self._executor, self._bar = executor, bar
        self.finished: dict[int, MagicResult] = {}

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        assert self._executor is not None
        future = self._executor.submit(function, *args, **kwargs)
        future.add_done_callback(self._arrived)
        return future

    def _arrived(self, future: Future[Any]) -> None:
        if not future.cancelled() and future.exception() is None:
            self._keep(*future.result())

    def _keep(self, position: int, result: MagicResult) -> None:
        self.finished[position] = result
        self._bar.advance()
        self._bar.bounds(result.lower, result.upper)

    def run(self, problems: list[Problem], options: Options) -> None:
        tasks = [(position, problem, options) for position, problem in enumerate(problems)]
        if self._executor is not None:
            self.finished.update(run_tasks(self, _task, tasks))
            return
        for task in tasks:
            self._keep(*_task(*task))
            if self.finished[task[0]].status == "interrupted":
                return
