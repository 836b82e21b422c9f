"""How an expectation value responds to each source of noise, and to each angle.

The value is a ratio N/D, with N = tr(ρ Π A) and the acceptance D = tr(ρ Π). One backward pass gives
the exact changes of both for every source, and so the exact change of the ratio. What a pass cannot
follow is simulated again, so the result never depends on the way that was taken.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.circuit.library import RXGate, RYGate, RZGate

from ..circuits.reading import Reading
from ..circuits.steps import Channel, Loop, Measure, Step, Unitary, rewritten, walk, without_noise
from ..errors import InputError, LimitError, NeverAccepted
from ..pauli import strings as st
from ..pauli.dense import DENSE_QUBITS
from ..pauli.frame import Coordinates, Frame, FramedState, frame_of, plain_frame
from ..pauli.indexing import MAX_QUBITS, Floats, qubit_count
from ..pauli.strings import String
from .choice import plan_backward, simulate
from .decoding import with_decoding
from .noisy_clifford.changes import plan_changes
from .outcome import IMPOSSIBLE, Clock, Declined, LightCone
from .variations import Changes, Key, Rotation, Varied

_ROTATIONS = {"rx": RXGate, "ry": RYGate, "rz": RZGate, "p": RZGate, "u1": RZGate}
# An angle is moved this far from a multiple of π/2, where its gate would count as a Clifford.
_OFF_CLIFFORD = 2e-8
# Up to this many qubits, a projector is written out rather than measured on spare qubits.
_WRITTEN_OUT = 10
# A Clifford circuit's pass that takes no longer than this is not compared with the others.
_QUICK_SECONDS = 0.3


@dataclass(frozen=True, eq=False)
class Observable:
    """``constant`` + (Σ_j a_j L_j) Π (1 + s), over a frame's Paulis L_j and its stabilizers s."""

    frame: Frame
    coefficients: Floats
    constant: float = 0.0

    @classmethod
    def dense(cls, coefficients: Floats) -> Self:
        """Return Σ a_P P, for all 4^n coefficients."""
        return cls(plain_frame(qubit_count(coefficients)), np.asarray(coefficients, dtype=float))

    @classmethod
    def of_terms(
        cls,
        num_qubits: int,
        terms: Sequence[tuple[String, float]],
        projector: Sequence[String] = (),
        constant: float = 0.0,
    ) -> Self:
        """Return ``constant`` + (Σ c P) Π (1 + s), for terms that commute with each s."""
        span = st.Echelon(2 * num_qubits)
        vectors = (st.to_vector(s, num_qubits) for s in (*projector, *(s for s, _ in terms)))
        basis = [vector for vector in vectors if span.add(vector) is None]
        frame = replace(frame_of(basis[len(projector) :], num_qubits), stabilizers=tuple(projector))
        frame = frame.promoted()
        locate, coefficients = Coordinates(frame), np.zeros(4 ** len(frame.xs))
        for string, coefficient in terms:
            on_core = locate(string)
            assert on_core is not None
            coefficients[st.to_index(on_core)] += st.sign(on_core) * coefficient
        return cls(frame, coefficients, constant)


@dataclass(frozen=True, eq=False)
class Response:
    """An observable's value in the accepted state, and what noise costs it.

    Attributes:
        value: The expectation value.
        acceptance: The probability of passing the selection and the code.
        error: A bound on the error of the value, also with any source or group removed.
        rises: The rise of the value if only one channel, or one measurement's readout error, is
            removed. It is NaN if no run would then pass.
        group_rises: The rise if all of one group is removed.
    """

    value: float
    acceptance: float
    error: float
    rises: dict[Step, float] = field(default_factory=dict)
    group_rises: list[float] = field(default_factory=list)


def expectation(
    cone: Reading | LightCone, observable: Observable, tick: Clock, code: Frame | None = None
) -> Response:
    """Return an observable's value on the kept qubits, or on the logical qubits of their code."""
    frame, count = observable.frame, len(observable.frame.stabilizers)
    acceptance, relative_error = 1.0, 0.0
    if count and (code is not None or LightCone(cone.steps, cone.kept).is_selected):
        passed = simulate(cone, tick, _checks_alone(code, len(cone.kept)))
        acceptance, relative_error = passed.acceptance, passed.acceptance_error / passed.acceptance
    try:
        found = simulate(cone, tick, frame if code is None else code.nest(frame))
    except NeverAccepted:
        if not count:
            raise
        return Response(observable.constant, acceptance, 0.0)
    assert isinstance(found.state, FramedState)
    acceptance = acceptance if count else found.acceptance
    weight = math.ldexp(found.acceptance / acceptance, count)
    value = weight * float(found.state.values() @ observable.coefficients)
    error = (found.remainder.error if found.remainder else 0.0) + found.rounding + relative_error
    error *= 2 * weight * float(np.abs(observable.coefficients).sum())
    return Response(observable.constant + value, acceptance, error)


def noise_response(
    cone: Reading | LightCone,
    observable: Observable,
    tick: Clock,
    code: Frame | None = None,
    groups: Sequence[Collection[Step]] = (),
) -> Response:
    """Return an observable's value, and its rise without each source, and without each group.

    A *source* is a channel or a measurement with a readout error. The groups that stem from one
    instruction come out of the same pass. Each other one takes a simulation of its own.
    """
    uses = Counter(_sources(cone.steps))
    rows = [frozenset(step for step in group if step in uses) for group in groups]
    singles = [frozenset([step]) for step in uses]
    # A step that may run several times does not enter linearly.
    repeats = any(isinstance(step, Loop) and step.condition for step in walk(cone.steps))
    followed = {
        key: None
        for key in ([] if repeats else singles + rows)
        if len({step.origin and step.origin.instruction for step in key}) == 1
        and all(uses[step] == 1 for step in key)
    }
    varied: dict[Step, tuple[Key, ...]] = {}
    for key in followed:
        varied.update({step: (*varied.get(step, ()), key) for step in key})
    found = _changes(LightCone(cone.steps, cone.kept), observable, code, varied, tick)
    base = expectation(cone, observable, tick, code) if found is None else _ratio(found, observable)
    rises, error = {frozenset[Step](): 0.0}, base.error
    for key in singles + rows:
        if key in rises:
            continue
        if found is not None and key in followed and key not in found.unknown:
            change, more = found.by_key.get(key, (0.0, 0.0))
            top, bottom = found.values
            if bottom + more > 1e-3 * bottom:  # else the rounding of the sum would show
                rises[key] = float((change - top / bottom * more) / (bottom + more))
                error = max(error, base.error * bottom / (bottom + more))
                continue
        try:
            other = expectation(
                LightCone(without_noise(cone.steps, key), cone.kept), observable, tick, code
            )
            rises[key], error = other.value - base.value, max(error, other.error)
        except NeverAccepted:
            rises[key] = math.nan
    by_step = {step: rises[key] for step, key in zip(uses, singles, strict=True)}
    return Response(base.value, base.acceptance, error, by_step, [rises[key] for key in rows])


def angle_gradient(
    cone: Reading | LightCone,
    values: Mapping[Parameter, float],
    observable: Observable,
    tick: Clock,
    code: Frame | None = None,
) -> dict[Parameter, float]:
    """Return the derivatives of an observable's value, for steps with unbound parameters."""
    steps = rewritten(cone.steps, partial(_as_rotations, values=values))
    rotations = [step for step in walk(steps) if isinstance(step, Rotation)]
    bound = LightCone(steps, cone.kept)
    found = _changes(bound, observable, code, {step: (step,) for step in rotations}, tick)
    gradient = dict.fromkeys(values, 0.0)
    for step in rotations:
        if found is None:
            slope = _shifted_slope(bound, step, observable, code, tick)
        else:
            (change, more), (top, bottom) = found.by_key.get(step, (0.0, 0.0)), found.values
            slope = float((change - top / bottom * more) / bottom)
        for parameter in step.expression.parameters:
            gradient[parameter] += slope * _number(step.expression.gradient(parameter), values)
    return gradient


def _sources(steps: Sequence[Step]) -> Iterator[Step]:
    for step in walk(steps):
        if isinstance(step, Measure):
            yield from _sources(step.noise)
        if isinstance(step, Channel) or (isinstance(step, Measure) and step.readout is not None):
            yield step


def _number(expression: ParameterExpression | complex, values: Mapping[Parameter, float]) -> float:
    number = expression
    try:
        if isinstance(expression, ParameterExpression):
            number = expression.bind({p: values[p] for p in expression.parameters}).numeric()
    except ZeroDivisionError:
        number = math.nan
    if number.imag or not math.isfinite(number.real):
        raise InputError(f"{expression} is no finite real number at these values of the parameters")
    return float(number.real)


def _as_rotations(step: Step, values: Mapping[Parameter, float]) -> list[Step]:
    """Take a gate with unbound parameters apart, into fixed gates and rotations of one qubit."""
    if not isinstance(step, Unitary) or not any(
        isinstance(angle, ParameterExpression) and angle.parameters
        for angle in getattr(step.operation, "params", ())
    ):
        return [step]
    name, angles = step.operation.name, step.operation.params
    if name in _ROTATIONS:
        angle = _number(angles[0], values)
        offset = math.remainder(angle, math.pi / 2)
        angle += _OFF_CLIFFORD - offset if abs(offset) < _OFF_CLIFFORD else 0
        return [Rotation(_ROTATIONS[name](angle), qubits=step.qubits, expression=angles[0])]
    if name == "u":
        gates = RZGate(angles[2]), RYGate(angles[0]), RZGate(angles[1])
        parts = [Unitary(gate, qubits=step.qubits) for gate in gates]
    else:
        definition = step.operation.definition
        parts = [
            Unitary(
                part.operation,
                qubits=tuple(step.qubits[definition.find_bit(q).index] for q in part.qubits),
            )
            for part in definition.data
        ]
    return [rotation for part in parts for rotation in _as_rotations(part, values)]


def _shifted_slope(
    cone: LightCone, rotation: Rotation, observable: Observable, code: Frame | None, tick: Clock
) -> float:
    """Return a slope from three simulations. N and D each have the form a + b cos θ + c sin θ."""
    points = []
    for shift in (0, 0.5, -0.5):
        gate = rotation.operation.base_class(rotation.operation.params[0] + shift)
        turned = [Unitary(gate, qubits=rotation.qubits)]
        steps = rewritten(cone.steps, lambda step: turned if step is rotation else [step])  # noqa: B023
        points.append(expectation(LightCone(steps, cone.kept), observable, tick, code))
    here, *sides = points
    ahead, behind = ((side.value - here.value) * side.acceptance for side in sides)
    return (ahead - behind) / (2 * math.sin(0.5) * here.acceptance)


def _checks_alone(code: Frame | None, num_qubits: int) -> Frame:
    return Frame(num_qubits, (), (), () if code is None else code.stabilizers)


def _ratio(found: Changes, observable: Observable) -> Response:
    top, bottom = found.values.tolist()
    return Response(observable.constant + top / bottom, min(1.0, bottom), found.error / bottom)


def _changes(
    cone: LightCone, observable: Observable, code: Frame | None, varied: Varied, tick: Clock
) -> Changes | None:
    """Return N and D with their changes by the cheapest way, or ``None`` if there is no pass."""
    target = observable.frame if code is None else code.nest(observable.frame)
    coefficients = np.ldexp(observable.coefficients, len(observable.frame.stabilizers))
    wanted = [(target, coefficients), (_checks_alone(code, len(cone.kept)), np.ones(1))]
    if not (cone.is_selected or wanted[1][0].stabilizers):
        del wanted[1]
    passes: list[tuple[float, Callable[[], Changes]]] = []
    with suppress(NeverAccepted):
        if len(cone.wires) > MAX_QUBITS or cone.has_many_bits:
            with suppress(Declined):
                passes = [plan_changes(cone, frame, row, varied, tick) for frame, row in wanted]
        seconds = sum(cost for cost, _ in passes) if passes else math.inf
        if seconds > _QUICK_SECONDS:
            with suppress(LimitError):
                passes = [
                    plan_backward(*task, varied, tick, seconds) for task in _tasks(cone, wanted)
                ]
        if passes:
            return _stacked([run() for _, run in passes])
    return None


def _tasks(cone: LightCone, wanted: list[tuple[Frame, Floats]]) -> list[tuple[LightCone, Floats]]:
    """Return light cones with observables that are written out on their kept qubits."""
    count = len(cone.kept)
    if count > (DENSE_QUBITS if wanted[0][0].is_plain else _WRITTEN_OUT):
        return [
            (LightCone(*with_decoding(cone.steps, cone.kept, frame)), row[None])
            for frame, row in wanted
        ]
    rows = [np.ldexp(FramedState(f, row).values(), -len(f.stabilizers)) for f, row in wanted]
    return [(cone, np.array(rows))]


def _stacked(parts: list[Changes]) -> Changes | None:
    """Join the passes for N and for D, which is 1 if there was none for it."""
    if sum(len(part.values) for part in parts) == 1:
        parts = [*parts, Changes(np.ones(1))]
    keys = {key for part in parts for key in part.by_key}
    values = np.concatenate([part.values for part in parts])
    if not values[1] > max(IMPOSSIBLE, 2 * parts[-1].error):
        return None
    by_key = {key: np.concatenate([p.by_key.get(key, 0 * p.values) for p in parts]) for key in keys}
    error = parts[0].error + parts[-1].error * abs(values[0] / values[1])
    return Changes(values, by_key, {key for part in parts for key in part.unknown}, error)
