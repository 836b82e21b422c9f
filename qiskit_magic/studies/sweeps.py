"""Magic along a noise strength, or along a circuit's parameters."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..errors import InputError
from ..execution.choice import Runner
from ..foreign import QuantumCircuit
from ..quantifiers.choice import SolveChoice
from ..states.choice import StateChoice
from ..states.kinds import State, as_qiskit
from .method import DEFAULT_QUANTITIES, Method, Quantities, study_function
from .noisy_state import Noise, NoisyState, Subject
from .points import Points, Values, checked_points, checked_values
from .shots import measured_study
from .table import Study
from .white_noise import white_noise_study


@study_function
def sweep_noise(
    state: Subject,
    strengths: Iterable[float],
    noise: Noise = "white",
    *,
    quantities: Quantities = DEFAULT_QUANTITIES,
    choice: StateChoice,
    runner: Runner | None = None,
    shots: int | None = None,
    solve: SolveChoice,
    **options: Any,
) -> Study:
    """Find the magic of a state at each strength p of some noise.

    White noise gives (1 − p)ρ + p I/2ⁿ, whose M is max(1, (1 − p) M(ρ)) (arXiv:2409.18570). One
    solve then serves every strength, and the study's ``results`` hold no M. Otherwise each solve
    starts from the one before. Ctrl-C returns the rows that are finished. A ``noise_model`` is
    fixed, and acts before the noise that varies; ``twirl`` applies to both.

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
            A ``NoiseModel``, learnt noise or a backend is scaled, along with any noise that stands
            in the circuit: at the strength s each channel acts ⌊s⌋ times, and once more with
            probability s − ⌊s⌋. ``"circuit"`` scales whatever noise the circuit has.
        quantities: Any of ``"monotone"``, ``"witness"``, ``"robustness"``, ``"y1"``, ``"y2"``,
            ``"stabilizer_norm"``, ``"stabilizer_renyi_entropy"``, ``"stabilizer_fidelity"`` and
            ``"infidelity"``, which is with the state without noise. Shots give the first three.
            A function of your own gets each row's ``DensityMatrix`` and returns a number, whose
            column is named by its ``__name__``.
        choice: Which state is meant.
        runner: Measure each row on this Aer simulator or primitive, for error bands. A copy of it
            is given the noise.
        shots: The shots of each basis in each row.
        solve: How each row is solved.
        **options: With ``runner``: ``save``, a folder; ``resume``, ``True`` or an earlier study
            or its exception; and options of :func:`estimate_magic`, such as ``confidence``.
            ``total_shots`` is for the whole study, whose rows share it evenly. ``precision`` and
            ``expected`` hold for each row. The noise is then the runner's, and ``backend`` only
            says what to transpile for.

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
    method = Method(quantities, solve, runner, {"shots": shots, **options}, backend=choice.backend)
    points = checked_values(strengths)
    noisy = NoisyState(
        state, noise, choice if runner is None else choice.replace(backend=None), solve
    )
    noisy.check(points, measured=runner is not None)
    heads = [{"strength": p} for p in points]
    if runner is not None:
        return measured_study("sweep", noisy.label, heads, map(noisy.to_measure, points), method)
    if noisy.name == "white":
        return white_noise_study(noisy, points, method)
    found = method.solve_rows((noisy.examine(p, method) for p in points), len(points))
    return method.exact_study("sweep", noisy.label, heads, found, choice)


@study_function
def sweep_parameter(
    circuit: QuantumCircuit | Callable[..., State],
    values: Values,
    *,
    name: str | Sequence[str] | None = None,
    quantities: Quantities = DEFAULT_QUANTITIES,
    choice: StateChoice,
    runner: Runner | None = None,
    shots: int | None = None,
    solve: SolveChoice,
    **options: Any,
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
        choice: Which state is meant.
        runner: Measure each point on this Sampler, Estimator or backend, for error bands.
        shots: The shots of each basis at each point.
        solve: How each row is solved.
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
    method = Method(quantities, solve, runner, {"shots": shots, **options}, backend=choice.backend)
    points = checked_points(values, labels=callable(circuit))
    make, names = _caller(circuit, points) if callable(circuit) else _binder(circuit, points)
    selection = ["acceptance"] if choice.is_selected else []
    heads = points.heads(name, names, [*method.quantities, *selection])
    label, states = " and ".join(heads[0]), map(as_qiskit, map(make, points.tuples))
    if runner is not None:
        return measured_study("sweep", label, heads, ((each, choice) for each in states), method)
    found = method.solve_rows((method.examine(each, choice) for each in states), len(heads))
    return method.exact_study("sweep", label, heads, found, choice)


_Maker = tuple[Callable[[tuple[Any, ...]], Any], Sequence[str]]


def _binder(circuit: Any, points: Points) -> _Maker:
    """Return the function that binds a point to a circuit, and the parameters' names."""
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(
            "expected a circuit with a parameter, or a function that turns a value into a state, "
            f"not a {type(circuit).__name__}; for a list of states, pass lambda i: states[i] and "
            "range(len(states))"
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
        call = signature.bind(**dict.fromkeys(keys)) if keys else signature.bind(*points.tuples[0])
    except (TypeError, ValueError):  # It takes the point whole.
        return lambda point: function(dict(zip(keys, point, strict=True)) if keys else point), names
    if keys:
        return lambda point: function(**dict(zip(keys, point, strict=True))), names
    if len(call.arguments) == points.size > 1:
        names = list(call.arguments)
    return lambda point: function(*point), names
