"""How a value of a noisy Clifford circuit changes without some noise, and with each angle.

Both follow from V(f), the value with one more fault of the pattern f. Removing a Pauli channel is
applying its inverse, a sum of Paulis f with signed weights q_f, and gives Σ_f q_f V(f). The paths
on which a parity f is odd add up to (V(0) - V(f))/2. So those with a rotation's factor sin θ, and
those with its cos θ, are known apart, and dV/dθ = cot θ V_sin - tan θ V_cos.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from ...pauli.frame import Frame
from ...pauli.indexing import Floats
from ..clifford_machine import pauli_chances
from ..outcome import Declined, LightCone, Tick
from ..variations import Changes, Key, Varied
from .faults import LEAST_RATE, Place
from .sectors import NoisyClifford
from .sweep import turning_patterns
from .syndromes import shifted_sums

# The inverse of a channel with a smaller eigenvalue would magnify the rounding.
_LEAST_EIGENVALUE = 1e-2
# The most patterns in the inverse of a group of channels.
_MAX_PATTERNS = 256
# A sweep that takes no longer is not compared with a sum over paths.
_QUICK_SECONDS = 0.5
# A series is preferred to a longer sweep if it leaves out at most this share of the value.
_ENOUGH = 1e-6

Inverse = dict[int, float]


def plan_changes(
    cone: LightCone, target: Frame, coefficients: Floats, varied: Varied, tick: Tick
) -> tuple[float, Callable[[], Changes]]:
    """Plan the pass for tr(ρ Π Σ a_j L_j), with the projector and the Paulis of a target frame.

    Returns:
        Its estimated seconds, and the function that runs it.

    Raises:
        Declined: If the circuit is not of this kind.
    """
    plan = NoisyClifford(cone, target, tick)
    indices, signs = plan.frame().span()
    weights = (signs * coefficients[indices]).sum(axis=0)
    places = list(plan.circuit.places(plan.strings))
    inverses, unknown = _inverses(places, varied)
    probes: dict[int, dict[int, None]] = defaultdict(dict)
    for number, place in enumerate(place for place, _ in places):
        for source in place.without:
            for key in varied.get(source, ()):
                probes[number].update(dict.fromkeys(inverses.get(key, ())))
    faults = plan.circuit.faults(plan.strings, probes)
    axes = [axis for axis, _ in plan.circuit.rotations]
    turning = turning_patterns([*axes, *plan.strings], len(axes))

    def changes(values: dict[int, float], error: float) -> Changes:
        found = Changes(np.array([values[0]]), unknown=unknown)
        for key, inverse in inverses.items():
            change = sum(q * (values[f] - values[0]) for f, q in inverse.items())
            found.add(key, np.array([change]))
        for number, (step, share) in plan.circuit.shares.items():
            tangent = math.tan(plan.circuit.rotations[number][1])
            with_sine, with_either = (
                (values[0] - values[f]) / 2 for f in (1 << number, turning[number])
            )
            slope = with_sine / tangent - (with_either - with_sine) * tangent
            found.add(step, np.array([share * slope]))
        found.error = error * float(np.abs(weights).sum())
        return found

    weights = weights * plan.overlap.acceptance(1.0)
    sweep = plan.sweep(faults)
    swept = 3 * sweep.seconds, lambda: changes(sweep.with_faults(weights, tick), 0.0)
    if sweep.seconds > _QUICK_SECONDS:
        extra = dict.fromkeys([*turning, *(1 << number for number in range(len(axes)))], 0.0)
        try:
            values, at_zero, elsewhere = _by_paths(plan, weights, [extra, *faults], tick)
        except Declined:
            if sweep.seconds == math.inf:
                raise
        else:
            spread = max((sum(map(abs, q.values())) for q in inverses.values()), default=0)
            error = (1 + spread) * at_zero + spread * elsewhere
            if sweep.seconds == math.inf or error <= _ENOUGH:
                return 0.0, partial(changes, values, error)
    return swept


def _by_paths(
    plan: NoisyClifford, weights: Floats, faults: Iterable[dict[int, float]], tick: Tick
) -> tuple[dict[int, float], float, float]:
    """Return V at 0 and at each pattern of the faults, and the weight that is left out of each."""
    paths, _, syndrome = plan.main_sum
    size = 1 << len(plan.circuit.rotations) + len(plan.strings) - len(plan.syndrome_checks)
    rates = {0: 0.0} | {pattern: rate for some in faults for pattern, rate in some.items()}
    split = {divmod(pattern, size): rate for pattern, rate in rates.items()}
    amplitudes = weights.ravel()[paths.entries] * paths.amplitudes
    values, at_zero, elsewhere = shifted_sums(split, syndrome, paths.labels, amplitudes, tick)
    return dict(zip(rates, values.tolist(), strict=True)), at_zero, elsewhere


def _inverses(
    places: Sequence[tuple[Place, list[int]]], varied: Varied
) -> tuple[dict[Key, Inverse], set[Key]]:
    """Return the weights q_f, f ≠ 0, that undo the sources of each key, and the keys with none."""
    inverses: dict[Key, Inverse] = {}
    unknown: set[Key] = set()
    known: dict[tuple[bytes, bytes], list[tuple[int, float]] | None] = {}
    for place, patterns in places:
        keys = [key for source in place.without for key in varied.get(source, ())]
        unknown.update(key for key in keys if keys.count(key) > 1)
        for source, without in place.without.items():
            content = place.eigenvalues.tobytes(), without.tobytes()
            if content not in known:
                known[content] = _inverse(place.eigenvalues, without)
            for key in varied.get(source, ()):
                weights = known[content]
                if weights is None or len(inverses.get(key, ())) > _MAX_PATTERNS:
                    unknown.add(key)
                else:
                    own = [(patterns[index], weight) for index, weight in weights]
                    inverses[key] = _composed(inverses.get(key, {}), own)
    return {key: inverse for key, inverse in inverses.items() if key not in unknown}, unknown


def _inverse(eigenvalues: Floats, without: Floats) -> list[tuple[int, float]] | None:
    """Return the weights of the Paulis, but the identity, that take one channel to another."""
    if min(eigenvalues.min(), without.min()) < _LEAST_EIGENVALUE:
        return None
    weights = pauli_chances((without - eigenvalues) / eigenvalues)
    return [(i, q) for i, q in enumerate(weights.tolist()) if i and abs(q) > LEAST_RATE]


def _composed(first: Inverse, second: list[tuple[int, float]]) -> Inverse:
    """Apply two signed mixtures in turn. The pattern 0 has the weight that is left of 1."""
    total: Inverse = defaultdict(float)
    for a, p in [(0, 1 - sum(first.values())), *first.items()]:
        for b, q in [(0, 1 - sum(q for _, q in second)), *second]:
            total[a ^ b] += p * q
    return {pattern: weight for pattern, weight in total.items() if pattern}
