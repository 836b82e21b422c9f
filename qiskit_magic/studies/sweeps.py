"""Magic along a noise strength, or along a circuit's parameters."""

from __future__ import annotations

import inspect
import reprlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Unpack

from ..errors import InputError
from ..progress import Progress
from ..quantifiers.stopping import TOL
from ..states.prepare import prepare_state
from .channels import Noise, NoisyState, Subject
from .points import Points, Values, checked_points, checked_values
from .shots import ShotOptions, Shots
from .solving import DEFAULT_QUANTITIES, Quantities, Solver, state_options, study_function
from .table import Study
from .white_noise import solve_under_white_noise

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit_aer.noise import NoiseModel

    from ..execution.runners import Runner
    from ..selection import Postselect
    from ..states.codes import StabilizerCode
    from ..states.kinds import Qubits, State


@study_function
def sweep_noise(
    state: Subject,
    strengths: Iterable[float],
    noise: Noise = "white",
    *,
    quantities: Quantities = DEFAULT_QUANTITIES,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    runner: Runner | None = None,
    shots: int | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    allow_long: bool = False,
    **options: Unpack[ShotOptions],
) -> Study:
    """Find the magic of a state at each strength p of some noise.

    White noise gives (1 − p)ρ + p I/2ⁿ, whose M is max(1, (1 − p) M(ρ)) (arXiv:2409.18570). One
    solve then serves every strength, and the study's ``results`` hold no M. Otherwise each solve
    starts from the one before. Ctrl-C returns the rows that are finished.

    Args:
        state: Any state that :func:`magic_monotone` takes. Or a gate or a channel, whose Choi
            state is taken, with the noise on its output. Or, with ``noise`` left out, a function
            that turns a strength into one of these.
        strengths: The strengths. Those of a named noise lie between 0 and 1.
        noise: ``"white"`` mixes in the maximally mixed state. ``"depolarizing"``,
            ``"dephasing"`` (a Z with that probability), ``"bit-flip"`` and
            ``"amplitude-damping"`` act once on each qubit of the finished state, after
            ``postselect`` and before ``code``. ``"readout"`` flips each bit that ``runner``
            reads. A function of the strength may give an Aer ``NoiseModel`` for the gates, or a
            channel for the finished state: on one qubit, and then applied to each, or on all.
        quantities: Any of ``"monotone"``, ``"witness"``, ``"robustness"``, ``"y1"``, ``"y2"``,
            ``"stabilizer_norm"``, ``"stabilizer_renyi_entropy"`` and ``"stabilizer_fidelity"``.
            Shots give the first three.
        qubits: The qubits to keep, in order.
        noise_model: Fixed noise for the gates of a circuit, before the noise that varies.
        twirl: Replace each noise channel, fixed or varied, by its Pauli twirl.
        postselect: Keep the runs in which classical bits have these values.
        code: Project on this code's space, and take the logical state.
        runner: Measure each row on this Aer simulator or primitive, for error bands. A copy of it
            is given the noise.
        shots: The shots of each basis in each row.
        tol: The relative gap between the bounds at which each solve stops.
        time_limit: Seconds for each solve. One that runs out leaves wider bounds.
        progress: Whether to show a bar. By default one appears on long work.
        executor: Spreads the states over processes or machines.
        allow_long: Consent to seven or eight qubits without a time limit.
        **options: With ``runner``: ``save``, a folder; ``resume``, ``True`` or an earlier study
            or its exception; and options of :func:`estimate_magic`, such as ``confidence``.

    Returns:
        A table whose first column is ``strength``. With ``postselect`` or ``code`` it has a
        column ``acceptance``.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If the state is too large.
        RunError: If a job fails. The error holds every shot, and ``resume=`` takes it.

    Example:
        >>> import numpy as np
        >>> from qiskit_magic import sweep_noise
        >>> t_state = np.array([1, np.exp(1j * np.pi / 4)]) / np.sqrt(2)
        >>> sweep_noise(t_state, [0, 0.1, 0.2], "dephasing")
        Magic by dephasing noise
        strength        M        W  magic
               0  1.41421  0.41421    yes
             0.1  1.13137  0.13137    yes
             0.2  1.00000  0.00000     no
    """
    solver = Solver(quantities, tol, time_limit, progress, executor, allow_long)
    measuring = Shots.asked(runner, shots, options, solver)
    points = checked_values(strengths)
    chosen = state_options(qubits, noise_model, twirl, postselect, code)
    noisy = NoisyState(state, noise, chosen, solver.limits)
    noisy.check(points, measured=measuring is not None)
    heads = [{"strength": p} for p in points]
    if measuring:
        return measuring.study("sweep", noisy.label, heads, map(noisy.to_measure, points), **chosen)
    if noisy.name == "white":
        found = solve_under_white_noise(noisy, points, solver)
    else:
        found = solver.run(map(noisy.at, points), len(points))
    selected = postselect is not None or code is not None
    return solver.study("sweep", noisy.label, heads, found, selected=selected)


@study_function
def sweep_parameter(
    circuit: QuantumCircuit | Callable[..., State],
    values: Values,
    *,
    name: str | Sequence[str] | None = None,
    quantities: Quantities = DEFAULT_QUANTITIES,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    runner: Runner | None = None,
    shots: int | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    allow_long: bool = False,
    **options: Unpack[ShotOptions],
) -> Study:
    """Find the magic of a circuit's state ρ(θ) at each value θ of its parameters.

    Each solve starts from the one before. Ctrl-C returns the rows that are finished.

    Args:
        circuit: A circuit with unbound parameters. Or a function that turns a point into any
            kind of state, and takes one argument for each of its values, or the point whole.
        values: For one parameter, its values. For several, a list of points: mappings from a
            parameter or its name to a value, or tuples in the order of ``circuit.parameters``,
            which is alphabetical. A mapping from each parameter to its values gives their grid.
        name: The names of the first columns. By default they are those of the parameters.
        quantities: As for :func:`sweep_noise`.
        qubits: The qubits to keep, in order.
        noise_model: An Aer noise model for the circuit, or for a copy of an Aer ``runner``.
        twirl: Replace each noise channel by its Pauli twirl.
        postselect: Keep the runs in which classical bits have these values.
        code: Project on this code's space, and take the logical state.
        runner: Measure each point on this Sampler, Estimator or backend, for error bands.
        shots: The shots of each basis at each point.
        tol: The relative gap between the bounds at which each solve stops.
        time_limit: Seconds for each solve. One that runs out leaves wider bounds.
        progress: Whether to show a bar. By default one appears on long work.
        executor: Spreads the states over processes or machines.
        allow_long: Consent to seven or eight qubits without a time limit.
        **options: As for :func:`sweep_noise`.

    Returns:
        A table with one row for each point, and one first column for each parameter.

    Raises:
        InputError: If the points do not fit the parameters, or an argument is invalid.
        LimitError: If a state is too large.
        RunError: If a job fails. The error holds every shot, and ``resume=`` takes it.

    Example:
        >>> from qiskit.circuit import Parameter, QuantumCircuit
        >>> from qiskit_magic import sweep_parameter
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.ry(Parameter("a"), 0), circuit.rz(Parameter("b"), 0)
        >>> sweep_parameter(circuit, {"a": [0, 0.9553], "b": [0, 0.7854]}, quantities="monotone")
        Magic by a and b
             a       b        M  magic
             0       0  1.00000     no
             0  0.7854  1.00000     no
        0.9553       0  1.39385    yes
        0.9553  0.7854  1.73205    yes
    """
    solver = Solver(quantities, tol, time_limit, progress, executor, allow_long)
    measuring = Shots.asked(runner, shots, options, solver)
    points = checked_points(values, labels=callable(circuit))
    make, names = _caller(circuit, points) if callable(circuit) else _binder(circuit, points)
    selected = postselect is not None or code is not None
    heads = points.heads(name, names, solver.columns(selected))
    label, states = " and ".join(heads[0]), map(make, points.tuples)
    chosen = state_options(qubits, noise_model, twirl, postselect, code)
    if measuring:
        return measuring.study("sweep", label, heads, states, **chosen)
    prepared = (prepare_state(state, **chosen, **solver.limits) for state in states)
    return solver.study("sweep", label, heads, solver.run(prepared, len(heads)), selected=selected)


_Maker = tuple[Callable[[tuple[Any, ...]], Any], Sequence[str]]


def _binder(circuit: Any, points: Points) -> _Maker:
    """Return the function that binds a point to a circuit, and the parameters' names."""
    from qiskit import QuantumCircuit

    if not isinstance(circuit, QuantumCircuit):
        raise InputError(
            "expected a circuit with a parameter, or a function that turns a value into a state, "
            f"not a {type(circuit).__name__}"
        )
    by_name = {parameter.name: parameter for parameter in circuit.parameters}
    if not by_name:
        raise InputError("the circuit has no unbound parameter to sweep; give a gate a Parameter")
    names = points.keys or list(by_name)
    if points.size != len(by_name) or set(names) != set(by_name):
        given = reprlib.repr(list(names)) if points.keys else f"{points.size} value(s)"
        raise InputError(
            f"the circuit's parameters are {reprlib.repr(list(by_name))}, and each point gives "
            f"{given}; give a value for each, or bind all but one with assign_parameters"
        )
    parameters = [by_name[name] for name in names]
    return lambda point: circuit.assign_parameters(dict(zip(parameters, point, strict=True))), names


def _caller(function: Callable[..., Any], points: Points) -> _Maker:
    """Return the function that hands a point to the user's, and the names of its values."""
    keys, names = points.keys, points.default_names()
    if points.scalar:
        return lambda point: function(*point), names
    try:
        signature = inspect.signature(function)
        if keys:
            signature.bind(**dict.fromkeys(keys))
        elif len(bound := signature.bind(*points.tuples[0]).arguments) == points.size > 1:
            names = list(bound)
    except (TypeError, ValueError):  # It takes the point whole.
        return lambda point: function(dict(zip(keys, point, strict=True)) if keys else point), names
    if keys:
        return lambda point: function(**dict(zip(keys, point, strict=True))), names
    return lambda point: function(*point), names
