"""What a backward pass varies, what it finds, and the order in which it needs the states.

A value v = tr(Aρ) is linear in each single channel. So if a step's map E changes by δE, then v
changes by exactly tr(A_after δE(ρ_before)), where A_after is A evolved backwards to that step.
Removing a channel is δE = 1 - E, and an angle's derivative is δE = dE/dθ.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TypeVar

from qiskit.circuit import ParameterExpression

from ..circuits.steps import Step, Unitary
from ..pauli.indexing import Floats

State = TypeVar("State")

#: Names one change of the circuit. The steps that share a key are removed together.
Key = Hashable
#: The keys that each varied step belongs to.
Varied = Mapping[Step, tuple[Key, ...]]

UNVARIED: Varied = MappingProxyType({})

# The states that one level of recomputation keeps: so many bytes, or else so many states.
_KEPT_BYTES, _KEPT_STATES = 2**28, 4


@dataclass(eq=False)
class Rotation(Unitary):
    """An ``rx``, ``ry`` or ``rz`` gate whose angle is the value of ``expression``."""

    expression: ParameterExpression = field(kw_only=True)


@dataclass(eq=False)
class Changes:
    """The unnormalised values of some observables, and how each change of the circuit moves them.

    Attributes:
        values: One for each observable.
        by_key: Their changes. A key that is neither here nor in ``unknown`` changes nothing.
        unknown: The keys that the pass could not follow.
        error: A bound on the error of each value, changed or not.
    """

    values: Floats
    by_key: dict[Key, Floats] = field(default_factory=dict)
    unknown: set[Key] = field(default_factory=set)
    error: float = 0.0

    def add(self, key: Key, change: Floats) -> None:
        """Add to the change of one key."""
        self.by_key[key] = self.by_key.get(key, 0.0) + change


def in_reverse(
    advance: Callable[[int, State], State],
    state: State,
    stages: range,
    size: Callable[[State], int],
) -> Iterator[tuple[int, State]]:
    """Yield each stage with the state before it, the last first.

    Where the states' ``size`` in bytes is too large, only every second, fourth, ... is kept, and
    those between are computed again.
    """
    saved, stride, held = {stages.start: state}, 1, 0
    for stage in stages[1:]:
        state = advance(stage - 1, state)
        if (stage - stages.start) % stride == 0:
            saved[stage], held = state, held + size(state)
        if held > _KEPT_BYTES and len(saved) > _KEPT_STATES:
            saved, stride = dict(list(saved.items())[::2]), 2 * stride
            held = sum(map(size, saved.values()))
    stop = stages.stop
    while saved:
        start, state = saved.popitem()
        if stop - start > 1:
            yield from in_reverse(advance, state, range(start, stop), size)
        else:
            yield start, state
        stop = start
