"""Magic along a noise strength or a circuit parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from .. import quantifiers
from ..errors import InputError
from ..progress import Progress
from ..quantifiers.stopping import TOL, verdict
from ..states.prepare import prepare_state
from .channels import Noise, NoisyState, reusable
from .solving import DEFAULT_QUANTITIES, Quantities, Solver
from .table import Study, checked_name, checked_values


def sweep_noise(
    state: Any,
    strengths: Iterable[float],
    noise: Noise = "white",
    *,
    quantities: Quantities = DEFAULT_QUANTITIES,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    allow_long: bool = False,
) -> Study:
    """Find the magic of a state at each strength of some noise.

    Each solve starts from the one before. Under white noise, M at every strength follows from one
    solve, and the study's ``results`` hold no M. Ctrl-C returns the rows that are finished.

    Args:
        state: Any kind of state that :func:`magic_monotone` takes.
        strengths: The strengths. Those of a named noise lie between 0 and 1.
        noise: ``"white"`` mixes in the maximally mixed state. ``"depolarizing"``,
            ``"dephasing"`` (a Z with that probability), ``"bit-flip"`` and
            ``"amplitude-damping"`` act once on each qubit of the finished state. A function of
            the strength may give an Aer ``NoiseModel`` for the gates of a circuit, or a channel
            for the finished state: on one qubit, and then applied to each, or on all.
        quantities: Any of ``"monotone"``, ``"witness"``, ``"robustness"``,
            ``"stabilizer_norm"``, ``"stabilizer_renyi_entropy"`` and ``"stabilizer_fidelity"``.
        qubits: The qubits to keep, in order.
        noise_model: Fixed noise for the gates of a circuit, before the noise that varies.
        tol: The relative gap between the bounds at which each solve stops.
        time_limit: Seconds for each solve. One that runs out leaves wider bounds.
        progress: Whether to show a bar. By default one appears on long work.
        executor: Spreads the states over processes or machines.
        allow_long: Consent to seven or eight qubits without a time limit.

    Returns:
        A table whose first column is ``strength``.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If the state is too large.
    """
    solver = Solver(quantities, tol, time_limit, progress, executor, allow_long)
    points = checked_values(strengths)
    noisy = NoisyState(state, noise, qubits, noise_model, solver.limits)
    noisy.check(points)
    heads = [{"strength": p} for p in points]
    if noisy.name != "white" or "monotone" not in solver.quantities:
        found = solver.run(map(noisy.at, points), len(points))
        return solver.study("sweep", noisy.label, heads, found)

    others = [name for name in solver.quantities if name != "monotone"]
    if others:
        solver.check(noisy.at(max(points)))
    whole = quantifiers.magic_monotone(
        noisy.base, tol=tol, progress=progress, executor=executor, **solver.limits
    )
    if whole.status == "interrupted":
        raise KeyboardInterrupt
    found = [{} for _ in points]
    if others:
        found = solver.only(others).run(map(noisy.at, points), len(points))
    derived = [{"monotone": _Diluted.of(whole, p)} for p in points]
    return solver.study("sweep", noisy.label, heads, found, derived)


@dataclass(frozen=True)
class _Diluted:
    """M under white noise, which multiplies the scale by one minus its strength."""

    lower: float
    upper: float
    converged: bool
    is_magic: bool | None
    is_partial: bool
    num_qubits: int

    @classmethod
    def of(cls, result: Any, strength: float) -> _Diluted:
        lower, upper = (max(1.0, (1 - strength) * end) for end in (result.lower, result.upper))
        converged = upper - lower <= result.tol * upper
        is_magic = verdict(lower, upper, 1, result.tol)
        return cls(lower, upper, converged, is_magic, result.is_partial, result.num_qubits)

    def __float__(self) -> float:
        return self.lower


def sweep_parameter(
    circuit: Any,
    values: Iterable[float],
    *,
    name: str | None = None,
    quantities: Quantities = DEFAULT_QUANTITIES,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    allow_long: bool = False,
) -> Study:
    """Find the magic of a circuit's state at each value of its parameter.

    Each solve starts from the one before. Ctrl-C returns the rows that are finished.

    Args:
        circuit: A circuit with one unbound parameter, or a function that turns a value into any
            kind of state.
        values: The values.
        name: The name of the first column. By default it is the parameter's, or ``"value"``.
        quantities: As for :func:`sweep_noise`.
        qubits: The qubits to keep, in order.
        noise_model: An Aer noise model for the circuit.
        tol: The relative gap between the bounds at which each solve stops.
        time_limit: Seconds for each solve. One that runs out leaves wider bounds.
        progress: Whether to show a bar. By default one appears on long work.
        executor: Spreads the states over processes or machines.
        allow_long: Consent to seven or eight qubits without a time limit.

    Returns:
        A table with one row for each value.

    Raises:
        InputError: If the circuit has no parameter or several, or an argument is invalid.
        LimitError: If a state is too large.
    """
    solver = Solver(quantities, tol, time_limit, progress, executor, allow_long)
    points = checked_values(values, labels=callable(circuit))
    make, default = (circuit, "value") if callable(circuit) else _binder(circuit)
    name = checked_name(default if name is None else name)
    options = {"qubits": reusable(qubits), "noise_model": noise_model, **solver.limits}
    found = solver.run((prepare_state(make(point), **options) for point in points), len(points))
    return solver.study("sweep", name, [{name: point} for point in points], found)


def _binder(circuit: Any) -> tuple[Callable[[float], Any], str]:
    """Return the function that binds a circuit's one parameter, and that parameter's name."""
    from qiskit import QuantumCircuit

    if not isinstance(circuit, QuantumCircuit):
        raise InputError(
            "expected a circuit with a parameter, or a function that turns a value into a state, "
            f"not a {type(circuit).__name__}"
        )
    names = [parameter.name for parameter in circuit.parameters]
    if not names:
        raise InputError("the circuit has no unbound parameter to sweep; give a gate a Parameter")
    if len(names) > 1:
        raise InputError(
            f"the circuit has {len(names)} unbound parameters ({names[0]!r}, {names[1]!r}"
            f"{', ...' * (len(names) > 2)}); bind all but one with assign_parameters, or pass a "
            "function that turns a value into a bound circuit"
        )
    return lambda value: circuit.assign_parameters([value]), names[0]
