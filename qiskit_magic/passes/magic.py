"""The passes for M and W: thin fronts on the exact quantifiers and on ``estimate_magic``."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, ClassVar

from qiskit.circuit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit

from .. import estimation, quantifiers
from ..circuits.layout import physical_qubits
from ..errors import InputError
from ..execution.fingerprint import digest, fingerprint
from ..progress import Progress
from ..quantifiers.stopping import TOL, check_options
from ..states.prepare import prepare_state
from .base import StatePass

# The options of estimate_magic that change nothing about which shots are taken.
_ANALYSIS = ("confidence", "resamples", "seed", "hyperplane", "time_limit", "allow_long")


@dataclass
class _Work:
    """A simulation or an experiment that a later pass may use again."""

    state: str
    source: dict[str, Any]
    data: Any
    result: Any = None
    options: Any = None


class _MagicPass(StatePass):
    _quantity: ClassVar[str]

    def __init__(
        self,
        *,
        qubits: Iterable[int] | None = None,
        noise_model: Any = None,
        tol: float = TOL,
        time_limit: float | None = None,
        progress: Progress = None,
        executor: Executor | None = None,
        verdict_only: bool = False,
        allow_long: bool = False,
        runner: Any = None,
        shots: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(qubits)
        check_options(tol, time_limit)
        self._noise_model, self._runner, self._progress = noise_model, runner, progress
        self._limits: dict[str, Any] = {"time_limit": time_limit, "allow_long": allow_long}
        self._solver = {"tol": tol, "executor": executor, "verdict_only": verdict_only}
        self._experiment = options | ({} if shots is None else {"shots": shots})
        if self._experiment:
            known = set(inspect.signature(estimation.estimate_magic).parameters) - {"circuit"}
            if unknown := sorted(set(options) - known):
                raise TypeError(f"{self.name()} takes no argument {unknown[0]!r}")
            if runner is None:
                raise InputError(f"{min(self._experiment)}= applies to shots, and needs runner=")
        if runner is not None and noise_model is not None:
            raise InputError(
                "noise_model= is for simulating and runner= for measuring; to take noisy shots, "
                "pass runner=AerSimulator(noise_model=...)"
            )
        if runner is not None and (tol != TOL or executor is not None or verdict_only):
            raise InputError("tol, executor and verdict_only apply to exact values, not to runner=")

    def run(self, dag: DAGCircuit) -> None:
        """Find the magic of the circuit's state, and put it in the property set.

        Args:
            dag: The circuit. Its instructions are left as they are.
        """
        key = f"magic_{self._quantity}"
        self.property_set.pop(key, None)  # If this fails, no earlier result may pass for its own.
        circuit, qubits = self._locate(dag)
        state = digest(fingerprint(circuit), physical_qubits(circuit, qubits))
        if self._runner is None:
            result = self._simulate(circuit, qubits, state)
            fields = ("value", "lower", "upper", "converged", "is_magic")
            summary = {name: _plain(getattr(result, name)) for name in fields}
        else:
            estimate = self.property_set["magic_estimate"] = self._measure(circuit, qubits, state)
            self._publish(dag, "magic_measurements", estimate.measurements.to_dict())
            result = getattr(estimate, self._quantity)
            summary = {name: x for name, x in result.to_dict().items() if name != "hyperplane"}
        self.property_set[key] = result
        self._publish(dag, key, summary)
        if getattr(result, "status", None) == "interrupted":
            raise KeyboardInterrupt  # The bounds are stored, but later passes must not run.

    def _simulate(self, circuit: QuantumCircuit, qubits: list[int], state: str) -> Any:
        source = {"noise_model": self._noise_model}
        work = self._earlier(state, source)
        if work is None:
            prepared = prepare_state(circuit, qubits=qubits, **source, **self._limits)
            self._shared().append(work := _Work(state, source, prepared))
        solve: Callable[..., Any] = getattr(quantifiers, f"magic_{self._quantity}")
        work.result = solve(
            work.data, start=work.result, progress=self._progress, **self._solver, **self._limits
        )
        return work.result

    def _measure(self, circuit: QuantumCircuit, qubits: list[int], state: str) -> Any:
        options = {**self._experiment, **self._limits, "runner": self._runner}
        source = {name: value for name, value in options.items() if name not in _ANALYSIS}
        work = self._earlier(state, source)
        if work is not None and _same(work.options, options):
            return work.result
        # Resuming a finished run takes no shots, and analyses them with this pass's options.
        again: dict[str, Any] = (
            {} if work is None else {"resume": work.data, "save": None, "jobs": ()}
        )
        result = estimation.estimate_magic(
            circuit, qubits=qubits, progress=self._progress, **(options | again)
        )
        self._shared().insert(0, _Work(state, source, result.measurements, result, options))
        return result

    def _earlier(self, state: str, source: dict[str, Any]) -> _Work | None:
        found = (work for work in self._shared() if work.state == state)
        return next((work for work in found if _same(work.source, source)), None)


class MagicMonotone(_MagicPass):
    """Stores M of the circuit's state as ``property_set["magic_monotone"]``.

    The state is the one before the final measurements, averaged over resets and mid-circuit
    measurements. Passes in one manager share a simulation, or a set of shots.

    Args:
        qubits: The qubits to keep, in order. After layout they are still the original circuit's,
            and ancillas are traced out.
        noise_model: An Aer noise model to simulate.
        tol: The relative gap between the bounds at which to stop.
        time_limit: Seconds after which to stop with the bounds so far.
        progress: As for :func:`magic_monotone`.
        executor: Spreads the scans over processes or machines.
        verdict_only: Stop as soon as the bounds decide whether the state is magic.
        allow_long: Consent to seven or eight qubits without a time limit.
        runner: A Sampler, an Estimator or a backend to measure on, in place of simulating. The
            result is then an :class:`Estimate`, and the whole :class:`MagicEstimate` is
            ``property_set["magic_estimate"]``.
        shots: With a runner, the shots of each basis.
        **options: With a runner, any other keyword argument of :func:`estimate_magic`.

    Raises:
        InputError: The arguments are invalid, or mix simulating and measuring.
    """

    _quantity = "monotone"


class MagicWitness(_MagicPass):
    """Stores W of the circuit's state as ``property_set["magic_witness"]``.

    It takes the arguments of :class:`MagicMonotone`.
    """

    _quantity = "witness"


def _same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Compare options: plain values and lists of them by value, anything else by identity."""

    def same(x: Any, y: Any) -> bool:
        if isinstance(x, list | tuple) and isinstance(y, list | tuple):
            return len(x) == len(y) and all(map(same, x, y))
        return x is y or (isinstance(x, str | int | float | PurePath) and x == y)

    return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)


def _plain(value: Any) -> Any:
    """Strict JSON has no infinity, which a time limit can leave as an upper bound."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
