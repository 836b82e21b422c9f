"""A circuit with its noise as a flat list of steps, and the light cone of some of its qubits.

All classical data live in one integer. A step's ``reads`` and ``writes`` are masks of its bits.
Several light cones share the same steps, so a simulator must not change them.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ..pauli.dense import Complexes
from ..pauli.indexing import Floats

Expression = Callable[[int], Any]
#: ``(mask, constant)`` stands for the bit ``parity(bits & mask) ^ constant``.
Parity = tuple[int, int]
AnyStep = TypeVar("AnyStep", bound="Step")


class Origin(NamedTuple):
    """What a noise step came with. ``Reading.layer_numbers`` gives the instruction's layer.

    Attributes:
        name: The gate as its noise model lists it, or the label or name of a channel that stands
            in the circuit.
        qubits: The wires of that gate or channel.
        instruction: The index, in ``Reading.source.data``, of the instruction that holds it.
    """

    name: str
    qubits: tuple[int, ...]
    instruction: int


@dataclass(eq=False, kw_only=True)
class Step:
    """Something that happens to qubits or bits. The circuit's noise has an ``origin``."""

    qubits: tuple[int, ...] = ()
    reads: int = 0
    writes: int = 0
    origin: Origin | None = None

    def blocks(self) -> Sequence[Sequence["Step"]]:
        """Return the lists of steps that are nested in this one."""
        return ()


@dataclass(eq=False)
class Unitary(Step):
    """A Clifford, or a gate that has a matrix. With ``prepares``, it acts on |0...0>."""

    operation: Any
    prepares: Complexes | None = None

    def matrix(self) -> Complexes:
        """Return the matrix. For a preparation it is a reflection that takes |0> to the ket."""
        if self.prepares is None:
            return np.asarray(self.operation.to_matrix(), dtype=np.complex128)
        normal = self.prepares * np.exp(-1j * np.angle(self.prepares[0]))
        normal[0] += 1
        return np.outer(normal, normal.conj()) / normal[0].real - np.eye(len(normal))


@dataclass(eq=False)
class Channel(Step):
    """Noise. ``transfer()`` builds its Pauli transfer matrix, which equal errors share."""

    transfer: Callable[[], Floats]


@dataclass(eq=False)
class Reset(Step):
    """An ideal reset of one qubit."""


@dataclass(eq=False)
class Measure(Step):
    """A measurement into the bit ``writes``, after the steps ``noise``.

    ``readout[a, b]`` is the probability that outcome a is recorded as b.
    """

    noise: list[Step]
    readout: Floats | None = None


@dataclass(eq=False)
class Store(Step):
    """A classical assignment to the bits at ``positions``, lowest first.

    If each of them gets the XOR of some bits, ``parities`` has a :data:`Parity` for each.
    """

    positions: list[int]
    value: Expression
    parities: list[Parity] | None = None


@dataclass(eq=False)
class Branch(Step):
    """An if or a switch. ``choose`` gives the number of the case to run, or ``None``.

    If an if's condition is the XOR of some bits, case 0 runs when that ``parity`` is 1.
    """

    choose: Expression
    cases: list[list[Step]]
    parity: Parity | None = None

    def blocks(self) -> Sequence[Sequence[Step]]:
        """Return the cases."""
        return self.cases


@dataclass(eq=False)
class Loop(Step):
    """Runs its bodies in turn or, given a condition, its one body for as long as that holds."""

    bodies: list[list[Step]]
    condition: Expression | None = None

    def blocks(self) -> Sequence[Sequence[Step]]:
        """Return the bodies."""
        return self.bodies


@dataclass(eq=False)
class Jump(Step):
    """A break, or else a continue."""

    breaks: bool


@dataclass(eq=False)
class Select(Step):
    """Post-selection, always the last step: keep the runs with ``bits & reads == values``."""

    values: int


def walk(steps: Iterable[AnyStep]) -> Iterator[AnyStep]:
    """Yield the steps and all that are nested in them."""
    for step in steps:
        yield step
        for block in step.blocks():
            yield from walk(cast(Sequence[AnyStep], block))


def rewritten(steps: Iterable[Step], change: Callable[[Step], Iterable[Step]]) -> list[Step]:
    """Return the steps with ``change(step)`` in place of each, at any depth.

    ``change`` gets the step itself. What is nested in its results, a measurement's noise included,
    is rewritten afterwards.
    """

    def inside(step: Step) -> Step:
        if isinstance(step, Branch):
            return replace(step, cases=[rewritten(case, change) for case in step.cases])
        if isinstance(step, Loop):
            return replace(step, bodies=[rewritten(body, change) for body in step.bodies])
        if isinstance(step, Measure) and step.noise:
            return replace(step, noise=rewritten(step.noise, change))
        return step

    return [inside(new) for step in steps for new in change(step)]


def without_noise(steps: Iterable[Step], sources: Container[Step] | None = None) -> list[Step]:
    """Drop these channels, and the readout error of these measurements. By default, drop all."""

    def ideal(step: Step) -> list[Step]:
        if sources is not None and step not in sources:
            return [step]
        if isinstance(step, Measure):
            return [replace(step, readout=None)]
        return [] if isinstance(step, Channel) else [step]

    return rewritten(steps, ideal)


def enclosing(step: Step) -> Step:
    """Add what a step's blocks touch to what it touches itself."""
    inner = [nested for block in step.blocks() for nested in block]
    step.qubits = tuple(sorted({q for nested in inner for q in nested.qubits}))
    for nested in inner:
        step.reads |= nested.reads
        step.writes |= nested.writes
    return step


def read_before(step: Step, read_after: int) -> int:
    """Return the bits whose values matter before a step, given those that matter after it."""
    certain = isinstance(step, Measure | Store)
    return (read_after & ~step.writes if certain else read_after) | step.reads


def light_cone(steps: Sequence[AnyStep], qubits: Iterable[int], bits: int = 0) -> list[AnyStep]:
    """Return the steps that can affect these qubits, the bits of this mask, or a selection."""
    live, needed, cone = set(qubits), bits, []
    for step in reversed(steps):
        reaches = not live.isdisjoint(step.qubits) or step.writes & needed
        if not reaches and not isinstance(step, Select):
            continue
        cone.append(step)
        needed = read_before(step, needed)
        if isinstance(step, Reset):
            live.difference_update(step.qubits)
        else:
            live.update(step.qubits)
    used: set[int] = set()
    kept = []
    for step in reversed(cone):
        if not isinstance(step, Reset) or step.qubits[0] in used:  # else it is |0> already
            kept.append(step)
            used.update(step.qubits)
    return kept
