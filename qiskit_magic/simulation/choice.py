"""The state that a circuit prepares, by the cheapest exact way for its light cone."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..circuits.reading import Reading
from ..circuits.steps import Select, Step, Unitary
from ..errors import InputError, LimitError, Remedy
from ..pauli.dense import DENSE_QUBITS, FEWER_QUBITS, require_memory, to_paulis, width
from ..pauli.frame import Frame, FramedState, plain_frame
from ..pauli.indexing import MAX_QUBITS, Floats
from ..tolerances import TOLERANCE
from .clifford_machine import NOT_PAULI, is_noisy
from .decoding import with_decoding
from .density_matrix import average_state_and_rarity, check_average
from .near_clifford import NearClifford
from .noisy_clifford.sectors import NoisyClifford
from .outcome import IMPOSSIBLE, ROUNDING, SMALLER_CONE, Clock, Declined, Simulated, never_accepted
from .projection import SMALL_CORE, in_code, project_ket
from .state_vector import AER_FROM, final_ket

#: The seconds that a simulation may take when nobody has agreed to wait for it.
QUICK_SECONDS = 1.0
# Estimated seconds to update one number: with NumPy, and with Aer.
_NUMPY_SECONDS, _AER_SECONDS = 1e-8, 2e-9
# Planning a contraction takes about this long for each step.
_PLANNING_SECONDS = 1e-4
_LONGEST_CONTRACTION = 3600.0
_TWIRL = Remedy("{} replaces each channel by its Pauli twirl", twirl=True)

Way = tuple[float, Callable[[], Simulated]]


@dataclass(frozen=True, eq=False)
class LightCone:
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
    reading: Reading | LightCone,
    tick: Clock,
    code: Frame | None = None,
    max_seconds: float = math.inf,
) -> Simulated:
    """Return the accepted state of a circuit's kept qubits, or of a code's logical ones.

    Raises:
        LimitError: If no way applies, or is expected to finish in ``max_seconds``.
    """
    cone = LightCone(reading.steps, reading.kept)
    unitary = all(isinstance(step, Unitary) for step in cone.steps)
    cause = ""
    if len(cone.wires) > (DENSE_QUBITS if unitary else MAX_QUBITS):
        try:
            found = _as_clifford(cone, code, tick)
        except Declined as declined:
            cause = str(declined)
        else:
            if found.remainder is not None and len(cone.kept) <= DENSE_QUBITS:
                with suppress(LimitError):  # an exact state is better than a series
                    return _in_general(cone, code, tick, min(max_seconds, 30), "")
            return found
    return _in_general(cone, code, tick, max_seconds, cause)


def _as_clifford(cone: LightCone, code: Frame | None, tick: Clock) -> Simulated:
    """Simulate Clifford gates with few rotations, at any width."""
    steps, wires, count = cone.steps, cone.wires, len(cone.kept)
    if is_noisy(steps):
        return NoisyClifford(steps, wires, count, code, tick).state()
    machine = NearClifford(steps, wires)
    machine.run(tick)
    frame, ket = machine.final_state()
    target = machine.target(count, code)
    if width(ket) <= SMALL_CORE and not target.stabilizers and code is None:
        return Simulated(FramedState(frame, to_paulis(ket)), list(range(count)))
    if count == frame.num_qubits and code is None:
        return Simulated(ket, list(range(count)), frame)
    return project_ket(frame, ket, target, tick)


def _in_general(
    cone: LightCone, code: Frame | None, tick: Clock, max_seconds: float, cause: str
) -> Simulated:
    """Take the cheapest of a ket, a density matrix and a tensor network."""
    ways: list[Way] = []
    obstacle = None
    for plan in (_plan_ket, _plan_density_matrix):
        try:
            ways += plan(cone, tick)
        except LimitError as error:
            obstacle = obstacle or error
    ways += _plan_network(cone, tick, ways, max_seconds)
    if code is not None:
        ways = [(cost, partial(lambda run: in_code(run(), code, tick), run)) for cost, run in ways]
        ways += _plan_network(
            LightCone(*with_decoding(cone.steps, cone.kept, code)), tick, ways, max_seconds
        )
    seconds, run = min(ways, key=lambda way: way[0], default=(math.inf, None))
    if run is None or seconds > max_seconds:
        refusal = _too_large(len(cone.kept), obstacle, seconds, tick.time_limit).advice
        if not cause:
            raise LimitError(refusal)
        why = f"It is no Clifford circuit of the kind that can have any width: {cause}"
        twirl = [_TWIRL] if cause == NOT_PAULI and _twirl_would_do(cone, code, tick) else []
        raise LimitError(f"{refusal.cause}. {why}", *twirl, *refusal.remedies)
    return run()


def _plan_network(cone: LightCone, tick: Clock, rivals: list[Way], max_seconds: float) -> list[Way]:
    """Plan a contraction, unless another way is done before the planning would be."""
    rival = min((seconds for seconds, _ in rivals), default=math.inf)
    if len(cone.kept) > DENSE_QUBITS or rival <= 0.02 + _PLANNING_SECONDS * len(cone.steps):
        return []
    from .contraction.plan import plan_contraction

    limit = min(rival, max_seconds, _LONGEST_CONTRACTION)
    network = plan_contraction(cone.steps, cone.kept, max_seconds=limit, tick=tick)
    if network is None:
        return []
    return [(network.seconds, lambda: _from_values(cone, network.run(tick)))]


def _plan_ket(cone: LightCone, tick: Clock) -> list[Way]:
    steps, wires = cone.steps, cone.wires
    if not all(isinstance(step, Unitary) for step in steps):
        return []
    what = f"the state vector of a light cone of {len(wires)} qubits"
    require_memory(64 << len(wires), what, SMALLER_CONE)

    def run() -> Simulated:
        ket = final_ket(steps, wires, tick)
        norm = math.sqrt(_checked_trace(np.vdot(ket, ket).real.item()))
        return Simulated(ket / norm, list(range(len(cone.kept))))

    each = _AER_SECONDS if len(wires) >= AER_FROM else _NUMPY_SECONDS
    return [((len(steps) << len(wires)) * each, run)]


def _plan_density_matrix(cone: LightCone, tick: Clock) -> list[Way]:
    steps, kept = cone.steps, cone.kept
    is_small_ket = len(cone.wires) <= DENSE_QUBITS and all(isinstance(s, Unitary) for s in steps)
    if len(kept) > DENSE_QUBITS or is_small_ket:
        return []
    seconds = check_average(steps, kept) * _NUMPY_SECONDS
    return [(seconds, lambda: _from_values(cone, *average_state_and_rarity(steps, kept, tick)))]


def _from_values(cone: LightCone, values: Floats, rarity: float | None = None) -> Simulated:
    """Normalise Pauli values. Their rounding grows by 1/rarity, or else by 1/acceptance."""
    trace, count = float(values[0]) if np.isfinite(values).all() else math.nan, len(cone.kept)
    if not (cone.is_selected and trace < 1):
        _checked_trace(trace)
    elif trace <= (IMPOSSIBLE if rarity is None else 0):
        raise never_accepted()
    state = FramedState(plain_frame(count), values / trace)
    acceptance = min(1.0, trace) if cone.is_selected else 1.0
    rounding = ROUNDING / (rarity or acceptance)
    return Simulated(state, list(range(count)), acceptance=acceptance, rounding=rounding)


def _checked_trace(trace: float) -> float:
    if not abs(trace - 1) <= TOLERANCE:
        raise InputError(
            f"the circuit leaves a state of trace {trace:.6g}: one of its gates is not unitary, "
            "or one of its channels loses probability"
        )
    return trace


def _too_large(
    count: int, obstacle: LimitError | None, seconds: float, time_limit: float | None
) -> LimitError:
    """Say why neither a ket, a density matrix nor a tensor network will do."""
    if seconds < math.inf:
        wait = Remedy("pass {} to wait", allow_long=True)
        if time_limit is not None:
            wait = Remedy("pass {} to wait", time_limit=math.ceil(10 * seconds))
        return LimitError(
            f"{count} qubits are too many to simulate quickly: it would take about "
            f"{max(1, seconds):,.0f} s",
            wait,
            FEWER_QUBITS,
        )
    if count <= DENSE_QUBITS and obstacle is not None:
        return obstacle
    return LimitError(
        f"{count} qubits are too many: at most {DENSE_QUBITS} are kept of a general circuit",
        FEWER_QUBITS,
    )


def _twirl_would_do(cone: LightCone, code: Frame | None, tick: Clock) -> bool:
    """Whether the twirled circuit can be simulated, and leaves a core that can be solved."""
    try:
        twirled = NoisyClifford(cone.steps, cone.wires, len(cone.kept), code, tick, twirl=True)
    except (Declined, InputError):
        return False
    return len(twirled.core.xs) <= MAX_QUBITS
