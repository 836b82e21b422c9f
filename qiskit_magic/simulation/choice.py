"""The state that a circuit prepares, by the cheapest exact way for its light cone."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..circuits.reading import Reading
from ..circuits.steps import Select, Step, Unitary
from ..errors import InputError, LimitError
from ..pauli.dense import DENSE_QUBITS, require_memory, to_paulis, width
from ..pauli.frame import Frame, FramedState, plain_frame
from ..pauli.indexing import MAX_QUBITS, Floats
from ..tolerances import TOLERANCE
from .clifford_machine import is_noisy
from .decoding import with_decoding
from .density_matrix import average_state_and_rarity, check_average
from .near_clifford import NearClifford
from .noisy_clifford.sectors import simulate_noisy_clifford
from .outcome import IMPOSSIBLE, ROUNDING, Declined, Simulated, Tick, never_accepted
from .projection import SMALL_CORE, in_code, project, project_ket
from .state_vector import AER_FROM, final_ket

#: The seconds that a simulation may take when nobody has agreed to wait for it.
QUICK_SECONDS = 1.0
# Estimated seconds to update one number: with NumPy, and with Aer.
_NUMPY_SECONDS, _AER_SECONDS = 1e-8, 2e-9
# Planning a contraction takes about this long for each step.
_PLANNING_SECONDS = 1e-4
_LONGEST_CONTRACTION = 3600.0

Way = tuple[float, Callable[[], Simulated]]


@dataclass(frozen=True, eq=False)
class Task:
    """Some steps, and the wires whose state is wanted after them."""

    steps: Sequence[Step]
    kept: list[int]

    @cached_property
    def wires(self) -> list[int]:
        """The kept wires, and then all others that a step acts on."""
        used = {wire for step in self.steps for wire in step.qubits}
        return self.kept + sorted(used.difference(self.kept))

    @property
    def is_selected(self) -> bool:
        """Whether only some runs are kept."""
        return bool(self.steps) and isinstance(self.steps[-1], Select)


def simulate(
    reading: Reading | Task, tick: Tick, code: Frame | None = None, max_seconds: float = math.inf
) -> Simulated:
    """Return the accepted state of a circuit's kept qubits, or of a code's logical ones.

    Args:
        reading: The circuit.
        tick: Raises once the time is up.
        code: A code on the kept qubits.
        max_seconds: Refuse work that is expected to take longer.

    Raises:
        LimitError: If no way applies. The message says why, and names those that would.
    """
    task = Task(reading.steps, reading.kept)
    unitary = all(isinstance(step, Unitary) for step in task.steps)
    cause = ""
    if len(task.wires) > (DENSE_QUBITS if unitary else MAX_QUBITS):
        try:
            found = _as_clifford(task, code, tick)
        except Declined as declined:
            cause = str(declined)
        else:
            if found.remainder is not None and len(task.kept) <= DENSE_QUBITS:
                with suppress(LimitError):  # an exact state is better than a series
                    return _in_general(task, code, tick, min(max_seconds, 30), "")
            return found
    return _in_general(task, code, tick, max_seconds, cause)


def _as_clifford(task: Task, code: Frame | None, tick: Tick) -> Simulated:
    """Simulate Clifford gates with few rotations, at any width."""
    steps, wires, count = task.steps, task.wires, len(task.kept)
    if is_noisy(steps):
        return simulate_noisy_clifford(steps, wires, count, code, tick)
    machine = NearClifford(steps, wires)
    machine.run(tick)
    machine.tidy()
    frame, ket, target = machine.frame, machine.ket, machine.target(count, code)
    if width(ket) <= SMALL_CORE:
        state = FramedState(frame, to_paulis(ket))
        if not target.stabilizers and code is None:
            return Simulated(state, list(range(count)))
        return project(state, target)
    if count == frame.num_qubits and code is None:
        return Simulated(ket, list(range(count)), frame)
    return project_ket(frame, ket, target, tick)


def _in_general(
    task: Task, code: Frame | None, tick: Tick, max_seconds: float, cause: str
) -> Simulated:
    """Take the cheapest of a ket, a density matrix and a tensor network."""
    ways: list[Way] = []
    obstacle = None
    for plan in (_plan_ket, _plan_density_matrix):
        try:
            ways += plan(task, tick)
        except LimitError as error:
            obstacle = obstacle or error
    ways += _plan_network(task, tick, ways, max_seconds)
    if code is not None:
        ways = [(seconds, partial(_then_code, run, code, tick)) for seconds, run in ways]
        ways += _plan_network(
            Task(*with_decoding(task.steps, task.kept, code)), tick, ways, max_seconds
        )
    seconds, run = min(ways, key=lambda way: way[0], default=(math.inf, None))
    if run is None or seconds > max_seconds:
        raise _refusal(task, cause, obstacle, seconds)
    return run()


def _then_code(run: Callable[[], Simulated], code: Frame, tick: Tick) -> Simulated:
    return in_code(run(), code, tick)


def _plan_network(task: Task, tick: Tick, rivals: list[Way], max_seconds: float) -> list[Way]:
    """Plan a contraction, unless another way is done before the planning would be."""
    rival = min((seconds for seconds, _ in rivals), default=math.inf)
    if len(task.kept) > DENSE_QUBITS or rival <= 0.02 + _PLANNING_SECONDS * len(task.steps):
        return []
    from .contraction import plan_contraction

    limit = min(rival, max_seconds, _LONGEST_CONTRACTION)
    network = plan_contraction(task.steps, task.kept, max_seconds=limit, tick=tick)
    if network is None:
        return []
    return [(network.seconds, lambda: _from_values(task, network.run(tick)))]


def _plan_ket(task: Task, tick: Tick) -> list[Way]:
    steps, wires = task.steps, task.wires
    if not all(isinstance(step, Unitary) for step in steps):
        return []
    require_memory(
        64 << len(wires),
        f"the state vector of a light cone of {len(wires)} qubits",
        "choose qubits= with a smaller light cone",
    )

    def run() -> Simulated:
        ket = final_ket(steps, wires, tick)
        norm = math.sqrt(_checked_trace(np.vdot(ket, ket).real.item()))
        return Simulated(ket / norm, list(range(len(task.kept))))

    each = _AER_SECONDS if len(wires) >= AER_FROM else _NUMPY_SECONDS
    return [((len(steps) << len(wires)) * each, run)]


def _plan_density_matrix(task: Task, tick: Tick) -> list[Way]:
    steps, kept = task.steps, task.kept
    is_small_ket = len(task.wires) <= DENSE_QUBITS and all(isinstance(s, Unitary) for s in steps)
    if len(kept) > DENSE_QUBITS or is_small_ket:
        return []
    seconds = check_average(steps, kept) * _NUMPY_SECONDS
    return [(seconds, lambda: _from_values(task, *average_state_and_rarity(steps, kept, tick)))]


def _from_values(task: Task, values: Floats, rarity: float | None = None) -> Simulated:
    """Normalise Pauli values. Their rounding grows by 1/rarity, or else by 1/acceptance."""
    trace, count = float(values[0]) if np.isfinite(values).all() else math.nan, len(task.kept)
    if not (task.is_selected and trace < 1):
        _checked_trace(trace)
    elif trace <= (IMPOSSIBLE if rarity is None else 0):
        raise never_accepted()
    state = FramedState(plain_frame(count), values / trace)
    acceptance = min(1.0, trace) if task.is_selected else 1.0
    rounding = ROUNDING / (rarity or acceptance)
    return Simulated(state, list(range(count)), acceptance=acceptance, rounding=rounding)


def _checked_trace(trace: float) -> float:
    if not abs(trace - 1) <= TOLERANCE:
        raise InputError(
            f"the circuit leaves a state of trace {trace:.6g}: one of its gates is not unitary, "
            "or one of its channels loses probability"
        )
    return trace


def _refusal(task: Task, cause: str, obstacle: LimitError | None, seconds: float) -> LimitError:
    """Say why no way applies, and what would."""
    count = len(task.kept)
    why = (
        f"It is no Clifford circuit of the kind that can have any width: {cause}." if cause else ""
    )
    if seconds < math.inf:
        what = (
            f"{count} qubits are too many to simulate quickly: it would take about "
            f"{max(1, seconds):,.0f} s; pass allow_long=True to wait, or choose fewer with qubits="
        )
    elif count > DENSE_QUBITS or obstacle is None:
        what = (
            f"{count} qubits are too many: at most {DENSE_QUBITS} are kept of a general circuit; "
            "choose fewer with qubits="
        )
    else:
        what = str(obstacle)
    return LimitError(f"{what}. {why}".rstrip(". "))
