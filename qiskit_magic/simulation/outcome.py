"""What a simulation takes and gives, and how it declines."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from ..circuits.steps import Measure, Select, Step
from ..errors import YOURS, LimitError, NeverAccepted, Remedy
from ..pauli.dense import Complexes
from ..pauli.frame import Frame, FramedState
from ..pauli.indexing import Floats
from ..progress import Bar, Progress

#: Called now and then. It raises once the time is up.
Tick = Callable[[], None]

#: A probability below this, given all that came before, is the rounding of 0.
IMPOSSIBLE = 1e-13
#: The rounding of a Pauli value. Dividing by a small probability magnifies it.
ROUNDING = 1e-15

_FEW_BITS = 10

SMALLER_CONE = Remedy("choose {} with a smaller light cone", qubits=YOURS)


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

    @property
    def has_many_bits(self) -> bool:
        """Whether it has so many measurements that a branch for each outcome may not do."""
        return sum(isinstance(step, Measure) for step in self.steps) > _FEW_BITS


class Declined(Exception):
    """This way of simulating does not apply. The message is a clause that says why."""


class TooManyTerms(Declined):
    """The circuit is of the right kind, but its sum has too many terms."""


@dataclass(frozen=True, eq=False)
class Remainder:
    """Bounds on what is not known of a wide state.

    Some commuting Paulis, the *checks*, split the state into sectors. One sector is known. Its
    normalised state stands in for the whole, with the checks among its stabilizers.

    Attributes:
        share: The probability of the known sector.
        error: The greatest total weight of the terms that a series left out, or that rounding
            may have changed.
        num_checks: The number of checks. With none, only ``error`` is left of the remainder.
        peak: A bound on the probability of any one other sector.
        total: The weight of all sectors. A selection that acts inside them makes it exceed 1.
        extremes: If known, cores with weights: each sector, divided by its probability, is a
            mixture of these weighted cores, up to logical Paulis.
        part: If the state need not commute with the checks, the words for the part that is
            known. It gives lower bounds only.
    """

    share: float = 1.0
    error: float = 0.0
    num_checks: int = 0
    peak: float = 1.0
    total: float = 1.0
    extremes: tuple[tuple[float, Floats], ...] | None = None
    part: str = ""


@dataclass(frozen=True, eq=False)
class Simulated:
    """A normalised state, of which ``qubits`` are wanted.

    Attributes:
        state: A ket, a density matrix or a framed state.
        qubits: The wanted qubits, in order.
        frame: For a ket that is only a core, its frame. ``qubits`` are then the frame's.
        acceptance: The probability of passing the selection and the code.
        acceptance_error: A bound on the error of that probability.
        remainder: What is not known of the state, if anything.
        rounding: The error of its Pauli values, as a selection has magnified it.
    """

    state: Complexes | FramedState
    qubits: list[int]
    frame: Frame | None = None
    acceptance: float = 1.0
    acceptance_error: float = 0.0
    remainder: Remainder | None = None
    rounding: float = ROUNDING


def never_accepted() -> NeverAccepted:
    """Return the error for a selection or a code that no run passes."""
    return NeverAccepted(
        "the acceptance is 0, to rounding: no run passes the post-selection and the code, so there "
        "is no accepted state; check the selected values, and the stabilizers' signs and qubit "
        "order"
    )


class Clock:
    """A tick that raises after ``time_limit`` seconds, though never before one.

    In a ``with`` block it also shows that the work goes on.
    """

    def __init__(self, time_limit: float | None, progress: Progress = False) -> None:
        self.time_limit = time_limit
        self._bar = Bar(progress, "simulating the circuit", None)
        self._deadline = time.monotonic() + (math.inf if time_limit is None else max(time_limit, 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def __call__(self) -> None:
        """Raise ``LimitError`` once the time is up."""
        self._bar.advance()
        if time.monotonic() > self._deadline:
            raise LimitError(
                "time_limit ran out while the circuit was still being simulated, before there "
                "were any bounds",
                Remedy("raise it with {}", time_limit=YOURS),
                SMALLER_CONE,
            )
