"""What each source of noise costs, from one solve and one backward pass."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

from ..circuits.reading import Reading
from ..circuits.steps import Step
from ..errors import YOURS, InputError, NeverAccepted, Remedy, warn_user
from ..foreign import DEFAULT_READOUT_ERROR, LOCAL_READOUT_ERRORS, QuantumCircuit
from ..pauli import strings as st
from ..pauli.frame import Frame, plain_frame
from ..pauli.indexing import MAX_QUBITS
from ..quantifiers.batch import solve_state, solve_states, warn_if_unfinished
from ..quantifiers.bounds import is_close, is_magic
from ..quantifiers.choice import SolveChoice
from ..quantifiers.error_rate import noiseless, observables_cone, with_observables
from ..quantifiers.lifting import core_terms
from ..quantifiers.report import headline
from ..quantifiers.results import MagicResult, MonotoneResult
from ..quantifiers.tangent import tangent
from ..simulation.outcome import Clock
from ..simulation.response import Observable, Response, noise_response
from ..states.choice import StateChoice
from ..states.codes import checked_code
from ..states.prepare import prepare
from ..states.prepared import PreparedState
from ..tolerances import NEGLIGIBLE
from .display import BOUNDED, PLOTTED, Row
from .method import study_function
from .points import checked_circuit
from .sources import GROUPINGS, NoiseSources, upper_bound_nearby
from .table import Bounded, Study, solved_row

_QUANTITIES = ("monotone", "witness", "robustness", "infidelity")


@study_function
def noise_budget(
    circuit: QuantumCircuit,
    *,
    by: Literal["gate", "qubits", "layer", "instruction"] = "gate",
    quantity: str = "monotone",
    exact: bool = False,
    choice: StateChoice,
    solve: SolveChoice,
) -> Study:
    """Rank a circuit's sources of noise by the magic that each costs.

    Let a·p ≤ b be the optimal hyperplane of the noisy state, so that M = a·p/b. The loss of one
    channel is the rise in a·p/b if it alone is removed, with the hyperplane fixed. A source's
    ``loss`` is the sum over its channels, so every grouping has the same total. A negative loss is
    noise that raises M. The value of a·p/b without a whole source is a proven lower bound on M
    without it. The upper bound follows from the size of the source's errors alone, and is loose.

    Where several hyperplanes are optimal, as for GHZ-T, the losses are those of the one that the
    solver found. For a state without magic they are of M's ``scale``, which is below 1. Readout
    error of the final measurements does not change the state, and has no row. Idle time counts
    where the circuit is scheduled, as the source ``delay``.

    Args:
        circuit: A circuit with bound parameters. Its noise stands in it, or comes from
            ``noise_model`` or ``backend``.
        by: What a source is: the name of a ``"gate"`` or of a channel, the device's ``"qubits"``
            that it acts on, a ``"layer"`` as in :func:`magic_by_layer`, or an ``"instruction"``,
            by its index. With ``backend`` these are of the circuit as it was transpiled.
        quantity: ``"monotone"``, ``"witness"``, ``"robustness"`` or ``"infidelity"``. The loss of
            the last is its fall, and its value without each source is always exact.
        exact: Solve the state without each source, so that each row's bounds meet.
        choice: Which state is meant.
        solve: How to solve.

    Returns:
        A table with the columns ``source`` and ``loss``, the costliest first, and the quantity
        without that source. ``channels`` counts each source's channels. The study's ``baseline``
        is the result with all the noise. Without noise the table is empty, and you are warned.

    Raises:
        InputError: If the circuit or an argument is invalid.
        LimitError: If the state is too large.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_aer.noise import NoiseModel, depolarizing_error
        >>> from qiskit_magic import noise_budget
        >>> circuit, noise = QuantumCircuit(1), NoiseModel()
        >>> _ = circuit.h(0), circuit.t(0)
        >>> noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 1), "h")
        >>> noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "t")
        >>> budget = noise_budget(circuit, noise_model=noise)
        >>> budget["source"].tolist(), budget["loss"].round(4).tolist()
        (['t', 'h'], [0.14, 0.0127])
    """
    name = check_budget(by, quantity, exact)
    circuit = checked_circuit(circuit, "sources of noise")
    if circuit.parameters:
        raise InputError(
            f"the circuit has {len(circuit.parameters)} unbound parameter(s), such as "
            f"{circuit.parameters[0].name!r}, and a budget is of one state; bind them with "
            "assign_parameters"
        )
    observed = with_observables(circuit, choice) if name == "infidelity" else None
    reading = observed or choice.read(circuit)
    sources = NoiseSources(reading)
    groups = sources.grouped(by)
    cone: Any = reading
    code = code_frame(reading, choice)
    baseline: Any = None
    if observed is not None:
        cone, code = observables_cone(reading, choice)
        zeros = plain_frame(len(cone.kept if code is None else code.zs)).zs
        observable = _overlap(Frame(len(zeros), (), (), zeros), [])
    elif name == "infidelity":
        target = noiseless(reading, choice, solve).reduced
        observable = _overlap(target.frame, core_terms(target.frame, target.core))
    else:
        baseline = solved(reading, name, choice, solve)
        observable = observable_of(baseline, solve)
    with Clock(solve.time_limit, solve.progress) as tick:
        response = noise_response(cone, observable, tick, code, list(groups.values()))

    rows: list[Row] = []
    for (source, steps), rise in zip(groups.items(), response.group_rises, strict=True):
        loss = math.fsum(response.rises.get(step, 0.0) for step in steps)
        if baseline is None:
            found: Any = max(1 - response.value - rise, 0.0)
        else:
            distance = sum(sources.reach[step] for step in steps) / response.acceptance
            found = _bounded(name, baseline, response.value + rise - response.error, distance)
        rows.append({"source": source, "loss": loss} | solved_row({name: found}))
        rows[-1]["channels"] = len(steps)
    rows.sort(key=lambda row: math.inf if math.isnan(row["loss"]) else -row["loss"])

    if baseline is None:
        baseline = max(1 - response.value, 0.0)
    study = Study(
        "budget",
        by,
        tuple(rows),
        tuple({} for _ in rows),
        notes=_notes(name, baseline, rows, reading, response),
        baseline=baseline,
        _num_varied=1,
        _couplings=_couplings(choice.backend),
        _losses=_losses_by_wires(list(sources.reach), response),
    )
    if not rows and choice.noise_model is None and choice.backend is None:
        warn_user(
            "the circuit has no noise, so its budget is empty",
            Remedy("give it some with {}", noise_model=YOURS),
            Remedy("take a device's with {}", backend=YOURS),
        )
    if exact and name in BOUNDED:
        return _with_rows_solved(study, name, reading, groups, choice, solve)
    return study


def check_budget(by: Any, quantity: Any, exact: Any) -> str:
    """Check the options of a budget, and return the full name of its quantity."""
    if not isinstance(by, str) or by not in GROUPINGS:
        raise InputError(f"by must be one of {', '.join(GROUPINGS)}, not {by!r:.60}")
    if not isinstance(quantity, str) or quantity not in _QUANTITIES:
        raise InputError(f"quantity must be one of {', '.join(_QUANTITIES)}, not {quantity!r:.60}")
    if exact not in (True, False):
        raise InputError(f"exact must be True or False, not {exact!r:.60}")
    return quantity


def code_frame(reading: Reading, choice: StateChoice) -> Frame | None:
    """Return the frame of the code, if there is one."""
    return None if choice.code is None else checked_code(choice.code, len(reading.kept)).frame


def solved(
    reading: Reading, name: str, choice: StateChoice, solve: SolveChoice, start: Any = None
) -> MagicResult:
    """Solve one quantity of a reading. Ctrl-C is passed on, as the hyperplane is then poor."""
    found = solve_state(reading, [name], solve, StateChoice(code=choice.code), start=start)
    if found.interrupted:
        raise KeyboardInterrupt
    warn_if_unfinished([found.results[name]], solve)
    return found.results[name]


def observable_of(result: MagicResult, solve: SolveChoice) -> Observable:
    """Return the affine function of the state that a result's hyperplane gives."""
    plane = tangent(result, solve)
    if plane.num_qubits <= MAX_QUBITS and not plane.projector:
        return Observable.dense(plane.coefficients())
    return Observable.of_terms(plane.num_qubits, plane.terms, plane.projector, plane.constant)


def _overlap(frame: Frame, terms: list[tuple[st.String, float]]) -> Observable:
    """Return the projector (1 + Σ c P) ∏(1 + s) / 2ⁿ on a pure state with the stabilizers s."""
    width = frame.num_qubits
    scaled = [(string, math.ldexp(c, -width)) for string, c in [(st.IDENTITY, 1.0), *terms]]
    return Observable.of_terms(width, scaled, frame.stabilizers, 0.0)


def _bounded(name: str, baseline: MagicResult, value: float, distance: float) -> Bounded:
    """Bound the quantity of a state that has this value, within this distance of the baseline."""
    floor, width = BOUNDED[name], baseline.num_qubits
    nearby = baseline.scale_bounds[1] if isinstance(baseline, MonotoneResult) else baseline.upper
    lower = float(value) if value > floor + NEGLIGIBLE else floor
    upper = max(lower, upper_bound_nearby(name, nearby, distance, width))
    provenance, tol = baseline.state.provenance, baseline.tol
    verdict = is_magic(lower, upper, floor, tol, provenance, baseline.rounding_reach)
    return Bounded(lower, upper, is_close(lower, upper, tol), verdict, False, width)


def _with_rows_solved(
    study: Study,
    name: str,
    reading: Reading,
    groups: dict[str, list[Step]],
    choice: StateChoice,
    solve: SolveChoice,
) -> Study:
    """Solve each row's state. One that no run reaches, or that Ctrl-C stops, keeps its bounds."""
    rows, results = list(study), list(study.results)
    numbers: list[int] = []

    def states() -> Iterator[PreparedState]:
        for number, row in enumerate(rows):
            with suppress(NeverAccepted):
                without = reading.without(set(groups[row["source"]]))
                state = prepare(without, StateChoice(code=choice.code), solve)
                numbers.append(number)
                yield state
        numbers.append(len(rows))

    found = solve_states(states(), [name], solve, count=len(rows))
    for number, each in zip(numbers, found, strict=False):
        if not each.interrupted:
            rows[number] |= solved_row(each.results)
            results[number] = each.results
    warn_if_unfinished([each.results[name] for each in found], solve)
    complete = numbers[-1:] == [len(rows)] and not any(each.interrupted for each in found)
    return replace(study, _rows=tuple(rows), results=tuple(results), complete=complete)


def _notes(
    name: str, baseline: Any, rows: Sequence[Row], reading: Reading, response: Response
) -> tuple[str, ...]:
    """Say what the losses are measured from, and whatever may be misread in them."""
    label, losses = PLOTTED[name], [row["loss"] for row in rows]
    total = f"The losses add up to {math.fsum(losses):.6g}." if rows else "There is no noise."
    value = headline(baseline) if name in BOUNDED else f"the infidelity is {baseline:.6g}"
    notes = [f"With all the noise, {value}. {total}"]
    if response.acceptance < 1 - 1e-12:
        notes[0] += f" The acceptance is {response.acceptance:.6g}."
    if name in BOUNDED and rows:
        if baseline.is_magic is False:
            notes.append(
                "The state has no magic, so the losses are measured from inside the polytope, "
                "and a row gains magic only where its column says so."
            )
        which = "may not be optimal, as the bounds did not meet"
        if baseline.converged:
            which = "may not be unique, and another would share them out differently"
        notes.append(f"The losses are those of one hyperplane. It {which}. The bounds hold anyway.")
    if min(losses, default=0.0) < -1e-9:
        effect = f"raises {label}" if name in BOUNDED else "lowers the infidelity"
        notes.append(f"A negative loss is noise that {effect}, as damping or a coherent error can.")
    if response.error > 1e-6 * max(map(abs, losses), default=math.inf):
        notes.append(
            f"A series or a rare selection leaves each loss uncertain by {2 * response.error:.2g}."
        )
    if any(map(math.isnan, losses)):
        notes.append("Where a loss is nan, no run would be accepted without one of the channels.")
    model = reading.noise_model
    if model is not None and (DEFAULT_READOUT_ERROR.of(model) or LOCAL_READOUT_ERRORS.of(model)):
        notes.append("Readout error of the final measurements does not change the state: no row.")
    return (*notes, *getattr(baseline, "notes", reading.notes))


def _couplings(backend: Any) -> list[tuple[int, ...]]:
    target = getattr(backend, "target", backend)
    coupling = None if target is None else target.build_coupling_map()
    return sorted({tuple(sorted(pair)) for pair in coupling or ()})


def _losses_by_wires(steps: list[Step], response: Response) -> list[tuple[tuple[int, ...], float]]:
    losses: dict[tuple[int, ...], float] = {}
    for step in steps:
        wires, rise = tuple(sorted(step.qubits)), response.rises.get(step, 0.0)
        losses[wires] = losses.get(wires, 0.0) + (0.0 if math.isnan(rise) else rise)
    return list(losses.items())
