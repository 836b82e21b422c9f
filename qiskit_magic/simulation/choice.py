"""The state that a circuit prepares, by the cheapest exact way for its light cone."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..circuits.reading import Reading
from ..circuits.steps import Unitary
from ..errors import InputError, LimitError, NeverAccepted, Remedy
from ..pauli.dense import DENSE_QUBITS, FEWER_QUBITS, require_memory, to_paulis, width
from ..pauli.frame import Frame, FramedState, plain_frame
from ..pauli.indexing import MAX_QUBITS, Floats
from ..tolerances import TOLERANCE
from .clifford_machine import NOT_PAULI, is_noisy
from .decoding import with_decoding
from .density_matrix import average_changes, average_state_and_rarity, check_average
from .near_clifford import NearClifford
from .noisy_clifford.sectors import NoisyClifford
from .noisy_clifford.sweep import Sweep
from .outcome import (
    IMPOSSIBLE,
    ROUNDING,
    SMALLER_CONE,
    Clock,
    Declined,
    LightCone,
    Simulated,
    TooManyTerms,
    never_accepted,
)
from .projection import SMALL_CORE, in_code, project_ket
from .state_vector import AER_FROM, final_ket
from .variations import UNVARIED, Changes, Varied

if TYPE_CHECKING:
    from .contraction.plan import Contraction

#: The seconds that a simulation may take when nobody has agreed to wait for it.
QUICK_SECONDS = 1.0
# Estimated seconds to update one number: with NumPy, and with Aer.
_NUMPY_SECONDS, _AER_SECONDS = 1e-8, 2e-9
# Planning a contraction takes about this long for each step.
_PLANNING_SECONDS = 1e-4
_LONGEST = 3600.0
# Unless a caller has set a limit: the longest contraction or sweep, and the longest search for one.
_UNASKED_SECONDS, _UNASKED_SEARCH = 60.0, 5.0
# With at most this many rotations, a sum over paths is quick.
_FEW_ROTATIONS = 8
# A sweep of so many seconds is not compared with the other ways, and not with a sum over paths.
_QUICK_SWEEP, _FAIR_SWEEP = 0.1, 4.0
# A state whose rounding is magnified to this may be known better from its paths.
_ROUGH = 1e-11
_SAMPLER = Remedy("a sampler is the tool for it: draw shots with one such as Clifft")
_TWIRL = Remedy("{} replaces each channel by its Pauli twirl", twirl=True)

Way = tuple[float, Callable[[], Simulated]]


def simulate(
    reading: Reading | LightCone,
    tick: Clock,
    code: Frame | None = None,
    max_seconds: float | None = math.inf,
) -> Simulated:
    """Return the accepted state of a circuit's kept qubits, or of a code's logical ones.

    With ``max_seconds=None`` nobody has agreed to wait. A ket or a density matrix is then simulated
    if it fits in memory, and the ways whose time only a plan reveals get a minute.

    Raises:
        LimitError: If no way applies, or is expected to finish in ``max_seconds``.
    """
    cone = LightCone(reading.steps, reading.kept)
    unitary = all(isinstance(step, Unitary) for step in cone.steps)
    cause, ways, limit = None, list[Way](), math.inf if max_seconds is None else max_seconds
    if len(cone.wires) > (DENSE_QUBITS if unitary else MAX_QUBITS) or cone.has_many_bits:
        try:
            found = _as_clifford(cone, code, tick, ways, limit)
        except Declined as declined:
            cause = declined
        else:
            if found.remainder is not None and (ways or len(cone.kept) <= DENSE_QUBITS):
                with suppress(LimitError):  # an exact state is better than a series
                    return _in_general(cone, code, tick, ways, min(limit, 30), None)
            return found
    return _in_general(cone, code, tick, ways, max_seconds, cause)


def _with_faults(
    cone: LightCone, code: Frame | None, tick: Clock, ways: list[Way], max_seconds: float
) -> Simulated:
    """Take a quick sweep or the sum over paths. A sweep that was not run is added to ``ways``."""
    plan = NoisyClifford(cone, code, tick)
    if not plan.is_whole:
        return plan.state()
    if len(plan.circuit.rotations) <= _FEW_ROTATIONS:
        with suppress(Declined):
            found = plan.state()
            if found.remainder is None:
                return found
    sweep = plan.sweep()
    if sweep.seconds <= _QUICK_SWEEP:
        return _swept(plan, sweep)
    if sweep.seconds < math.inf:
        ways.append((sweep.seconds, partial(_swept, plan, sweep)))
    if sweep.seconds <= min(_FAIR_SWEEP, max_seconds):
        return _in_general(cone, code, tick, ways, max_seconds, None)
    return plan.state()


def _swept(plan: NoisyClifford, sweep: Sweep) -> Simulated:
    try:
        found = plan.swept(sweep)
    except NeverAccepted:  # the paths can tell a rare selection from an impossible one
        with suppress(Declined):
            return plan.state()
        raise
    if found.rounding > _ROUGH:
        with suppress(Declined):
            by_paths = plan.state()
            return found if by_paths.remainder else by_paths
    return found


def _as_clifford(
    cone: LightCone, code: Frame | None, tick: Clock, ways: list[Way], max_seconds: float
) -> Simulated:
    """Simulate Clifford gates with few rotations, at any width."""
    if not is_noisy(cone.steps):
        try:
            return _near_clifford(cone, code, tick)
        except Declined:
            if not cone.is_selected:  # measurements may keep a sweep narrow
                raise
    return _with_faults(cone, code, tick, ways, max_seconds)


def _near_clifford(cone: LightCone, code: Frame | None, tick: Clock) -> Simulated:
    count = len(cone.kept)
    machine = NearClifford(cone.steps, cone.wires)
    machine.run(tick)
    frame, ket = machine.final_state()
    target = machine.target(count, code)
    if width(ket) <= SMALL_CORE and not target.stabilizers and code is None:
        return Simulated(FramedState(frame, to_paulis(ket)), list(range(count)))
    if count == frame.num_qubits and code is None:
        return Simulated(ket, list(range(count)), frame)
    return project_ket(frame, ket, target, tick)


def _in_general(
    cone: LightCone,
    code: Frame | None,
    tick: Clock,
    rivals: list[Way],
    max_seconds: float | None,
    cause: Declined | None,
) -> Simulated:
    """Take the cheapest of a ket, a density matrix, a tensor network and the ``rivals``."""
    ways: list[Way] = []
    obstacle = None
    for plan in (_plan_ket, _plan_density_matrix):
        try:
            ways += plan(cone, tick)
        except LimitError as error:
            obstacle = obstacle or error
    limit = math.inf if max_seconds is None else max_seconds
    if max_seconds is None and not ways:
        limit = _UNASKED_SECONDS
    ways += _plan_network(cone, tick, ways + rivals, max_seconds)
    if code is not None:
        ways = [(cost, partial(lambda run: in_code(run(), code, tick), run)) for cost, run in ways]
    if code is not None and not code.is_plain:
        decoded = LightCone(*with_decoding(cone.steps, cone.kept, code))
        ways += _plan_network(decoded, tick, ways + rivals, max_seconds)
    seconds, run = min(ways + rivals, key=lambda way: way[0], default=(math.inf, None))
    if run is not None and seconds <= limit:
        return run()
    if run is None and isinstance(cause, TooManyTerms) and (cone.is_selected or code is not None):
        raise LimitError(f"the circuit cannot be simulated exactly: {cause}", _SAMPLER)
    refusal = _too_large(cone, obstacle, seconds, tick.time_limit).advice
    if cause is None:
        raise LimitError(refusal)
    why = f"It is no Clifford circuit of the kind that can have any width: {cause}"
    twirl = [_TWIRL] if str(cause) == NOT_PAULI and _twirl_would_do(cone, code, tick) else []
    raise LimitError(f"{refusal.cause}. {why}", *twirl, *refusal.remedies)


def _network(
    cone: LightCone, tick: Clock, rival: float, max_seconds: float | None, varied: Varied = UNVARIED
) -> "Contraction | None":
    """Plan a contraction, unless a rival way is done before the planning would be."""
    if len(cone.kept) > DENSE_QUBITS or rival <= 0.02 + _PLANNING_SECONDS * len(cone.steps):
        return None
    from .contraction.plan import plan_contraction

    limit = min(rival, math.inf if max_seconds is None else max_seconds, _LONGEST)
    search = _UNASKED_SEARCH if max_seconds is None else _UNASKED_SECONDS
    return plan_contraction(
        cone.steps, cone.kept, max_seconds=limit, max_search=search, tick=tick, varied=varied
    )


def _plan_network(
    cone: LightCone, tick: Clock, rivals: list[Way], max_seconds: float | None
) -> list[Way]:
    network = _network(cone, tick, min((cost for cost, _ in rivals), default=math.inf), max_seconds)
    if network is None:
        return []
    return [(network.seconds, lambda: _from_values(cone, network.run(tick)))]


def plan_backward(
    cone: LightCone, observables: Floats, varied: Varied, tick: Clock, max_seconds: float
) -> tuple[float, Callable[[], Changes]]:
    """Return the seconds and the function of the cheaper pass: by density matrix, or by network.

    Raises:
        LimitError: If neither finishes in ``max_seconds``.
    """
    steps, kept, passes = cone.steps, cone.kept, 2 + 2 * len(observables)
    seconds, run = math.inf, partial(average_changes, steps, kept, observables, varied, tick)
    with suppress(LimitError):
        seconds = check_average(steps, kept, copies=8) * _NUMPY_SECONDS
    network = _network(cone, tick, seconds, max_seconds / passes, varied)
    if network is not None and network.seconds < seconds:
        seconds, run = network.seconds, partial(network.changes, observables, tick)
    if not passes * seconds < max_seconds:
        raise LimitError("the light cone is too large for a backward pass")
    return passes * seconds, run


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
    cone: LightCone, obstacle: LimitError | None, seconds: float, time_limit: float | None
) -> LimitError:
    """Say why neither a ket, a density matrix nor a tensor network will do."""
    count = len(cone.kept)
    if seconds < math.inf:
        wait = Remedy("pass {} to wait", allow_long=True)
        if time_limit is not None:
            wait = Remedy("pass {} to wait", time_limit=math.ceil(10 * seconds))
        return LimitError(
            f"{len(cone.wires)} qubits are too many to simulate quickly: it would take about "
            f"{max(1, seconds):,.0f} s",
            wait,
            FEWER_QUBITS if count == len(cone.wires) else SMALLER_CONE,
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
        twirled = NoisyClifford(cone, code, tick, twirl=True)
        if not twirled.is_whole or twirled.sweep().seconds > _UNASKED_SECONDS:
            _ = twirled.main_sum
    except (Declined, InputError):
        return False
    return len(twirled.core.xs) <= MAX_QUBITS
