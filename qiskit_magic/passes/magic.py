"""The passes for M and W: thin fronts on the exact quantifiers and on ``estimate_magic``."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from pathlib import PurePath
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

from qiskit.circuit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit

from .. import estimation, quantifiers
from ..circuits.layout import physical_qubits
from ..circuits.operations import Census
from ..errors import InputError
from ..execution.fingerprint import digest, fingerprint
from ..progress import Progress
from ..quantifiers.stopping import TOL, check_options
from ..states.prepare import prepare_state
from ..studies.solving import state_options
from .base import StatePass

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from ..atomic import StrPath
    from ..execution.runners import Runner
    from ..selection import Postselect
    from ..states.codes import StabilizerCode
    from ..states.kinds import Qubits

# The options of estimate_magic that change nothing about which shots are taken.
_ANALYSIS = ("confidence", "resamples", "seed", "hyperplane", "also", "axis_error")
_LIMITS = ("time_limit", "allow_long")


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
    # A pass pickled without these options has none of them.
    _selection: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self,
        *,
        qubits: Qubits = None,
        noise_model: NoiseModel | None = None,
        twirl: bool = False,
        postselect: Postselect = None,
        code: StabilizerCode | None = None,
        tol: float = TOL,
        time_limit: float | None = None,
        progress: Progress = None,
        executor: Executor | None = None,
        verdict_only: bool = False,
        allow_long: bool = False,
        checkpoint: StrPath | None = None,
        runner: Runner | None = None,
        shots: int | None = None,
        **options: object,
    ) -> None:
        super().__init__(qubits)
        check_options(tol, time_limit)
        self._noise_model, self._runner, self._progress = noise_model, runner, progress
        self._limits: dict[str, Any] = {"time_limit": time_limit, "allow_long": allow_long}
        self._selection = state_options(None, None, twirl, postselect, code)
        self._solver: dict[str, Any] = {
            "tol": tol,
            "executor": executor,
            "verdict_only": verdict_only,
        }
        if checkpoint is not None:
            self._solver["checkpoint"] = checkpoint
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
        if runner is not None and (
            tol != TOL or executor is not None or verdict_only or checkpoint
        ):
            raise InputError(
                "tol, executor, verdict_only and checkpoint apply to exact values, not to runner="
            )

    def run(self, dag: DAGCircuit) -> None:
        """Find the magic of the circuit's state, and put it in the property set.

        Args:
            dag: The circuit. Its instructions are left as they are.
        """
        key = f"magic_{self._quantity}"
        self.property_set.pop(key, None)  # If this fails, no earlier result may pass for its own.
        circuit = self._locate(dag)
        Census(circuit)  # The fingerprint reads every definition, so their size is checked first.
        state = digest(fingerprint(circuit), physical_qubits(circuit))
        if self._runner is None:
            result, acceptance = self._simulate(circuit, state)
            fields = ("value", "lower", "upper", "converged", "is_magic")
            summary = {name: _plain(getattr(result, name)) for name in fields}
        else:
            estimate = self.property_set["magic_estimate"] = self._measure(circuit, state)
            self._publish(dag, "magic_measurements", estimate.measurements.to_dict())
            result, acceptance = getattr(estimate, self._quantity), estimate.acceptance
            summary = {name: x for name, x in result.to_dict().items() if name != "hyperplane"}
        self.property_set[key] = result
        self._publish(dag, key, summary | {"acceptance": float(acceptance)})
        if getattr(result, "status", None) == "interrupted":
            raise KeyboardInterrupt  # The bounds are stored, but later passes must not run.

    def _simulate(self, circuit: QuantumCircuit, state: str) -> tuple[Any, float]:
        source = {"qubits": self._qubits, "noise_model": self._noise_model, **self._selection}
        # These decide whether a wide state is simulated whole, in part or not at all.
        source |= {**self._limits, "verdict_only": self._solver["verdict_only"]}
        work = self._earlier(state, source)
        if work is None:
            prepared = prepare_state(circuit, **source)
            self._shared().append(work := _Work(state, source, prepared))
        solve: Callable[..., Any] = getattr(quantifiers, f"magic_{self._quantity}")
        work.result = solve(
            work.data, start=work.result, progress=self._progress, **self._solver, **self._limits
        )
        return work.result, work.data.acceptance

    def _measure(self, circuit: QuantumCircuit, state: str) -> Any:
        options = {**self._experiment, **self._selection, **self._limits}
        options |= {"runner": self._runner, "qubits": self._qubits}
        source = {name: value for name, value in options.items() if name not in _ANALYSIS + _LIMITS}
        work = self._earlier(state, source)
        if work is not None and _same(work.options, options):
            return work.result
        # Resuming a finished run takes no shots, and analyses them with this pass's options.
        again: dict[str, Any] = (
            {} if work is None else {"resume": work.data, "save": None, "jobs": ()}
        )
        result = estimation.estimate_magic(circuit, progress=self._progress, **(options | again))
        self._shared().insert(0, _Work(state, source, result.measurements, result, options))
        return result

    def _earlier(self, state: str, source: dict[str, Any]) -> _Work | None:
        found = (work for work in self._shared() if work.state == state)
        return next((work for work in found if _same(work.source, source)), None)


class MagicMonotone(_MagicPass):
    """Stores M of the circuit's state as ``property_set["magic_monotone"]``.

    M is the quantity of :func:`magic_monotone`. The state is the one before the final
    measurements, averaged over resets and unselected mid-circuit measurements.
    Passes in one manager share a simulation, or a set of shots.

    Args:
        qubits: The qubits to keep, in order. After layout they are still the original circuit's,
            and ancillas are traced out.
        noise_model: An Aer noise model to simulate.
        twirl: Replace each noise channel by its Pauli twirl.
        postselect: Keep the runs in which classical bits have these values.
        code: Project the kept qubits on this code's space, and take the logical state.
        tol: The relative gap between the bounds at which to stop.
        time_limit: Seconds after which to stop with the bounds so far.
        progress: As for :func:`magic_monotone`.
        executor: Spreads the scans over processes or machines.
        verdict_only: Stop as soon as the bounds decide whether the state is magic.
        allow_long: If false, seven or eight qubits raise ``LimitError`` unless ``time_limit``
            is set.
        checkpoint: A file in which a long solve saves its progress, and from which it goes on.
        runner: A Sampler, an Estimator or a backend to measure on, in place of simulating. The
            result is then an :class:`Estimate`, and the whole :class:`MagicEstimate` is
            ``property_set["magic_estimate"]``.
        shots: With a runner, the shots of each basis.
        **options: With a runner, any other keyword argument of :func:`estimate_magic`.

    Raises:
        InputError: The arguments are invalid, or mix simulating and measuring.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.transpiler import PassManager
        >>> from qiskit_magic import MagicMonotone
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.t(0)
        >>> out = PassManager(MagicMonotone()).run(circuit)
        >>> round(out.metadata["magic_monotone"]["value"], 4)
        1.4142
    """

    _quantity = "monotone"


class MagicWitness(_MagicPass):
    """Stores W of the circuit's state as ``property_set["magic_witness"]``.

    W is the quantity of :func:`magic_witness`. The pass takes the arguments of
    :class:`MagicMonotone`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_magic import MagicWitness, run_passes
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.t(0)
        >>> round(run_passes(MagicWitness(), circuit)["magic_witness"].value, 4)
        0.4142
    """

    _quantity = "witness"


def _same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Compare options: plain values and their containers by value, anything else by identity."""

    def same(x: Any, y: Any) -> bool:
        if isinstance(x, list | tuple) and isinstance(y, list | tuple):
            return len(x) == len(y) and all(map(same, x, y))
        if isinstance(x, dict) and isinstance(y, dict):
            return _same(x, y)
        return x is y or (isinstance(x, str | Real | PurePath) and x == y)

    return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)


def _plain(value: Any) -> Any:
    """Strict JSON has no infinity, which a time limit can leave as an upper bound."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
