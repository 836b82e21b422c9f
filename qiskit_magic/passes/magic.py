"""The passes for M and W: thin fronts on the exact quantifiers and on ``estimate_magic``."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import PurePath
from typing import Any, ClassVar

from qiskit.circuit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit

from .. import estimation, quantifiers
from ..circuits.layout import physical_qubits
from ..circuits.operations import Census
from ..errors import YOURS, InputError, Remedy, Written
from ..estimation.choice import AnalysisChoice
from ..execution.choice import Runner, ShotChoice
from ..execution.fingerprint import digest, fingerprint
from ..options import takes, unknown_option
from ..quantifiers.choice import SolveChoice
from ..states.choice import Effort, StateChoice
from ..states.prepare import prepare
from .base import StatePass

# The options of estimate_magic that change nothing about which shots are taken.
_ANALYSIS_ONLY = AnalysisChoice.names() - ShotChoice.names() - {"calibration"}


@dataclass
class _Work:
    """A simulation or an experiment that a later pass may use again."""

    circuit: str
    source: dict[str, Any]
    data: Any
    result: Any = None
    options: Any = None


class _MagicPass(StatePass):
    _quantity: ClassVar[str]

    @takes(choice=StateChoice, solve=SolveChoice)
    def __init__(
        self,
        *,
        choice: StateChoice,
        solve: SolveChoice,
        runner: Runner | None = None,
        shots: int | Mapping[str, int] | None = None,
        **options: object,
    ) -> None:
        exact = choice.given() | solve.given()
        measured = options | ({} if shots is None else {"shots": shots})
        super().__init__(exact | measured | {"runner": runner})
        if runner is None and not measured:
            return
        known = _experiment_options()
        if unknown := measured.keys() - known:
            raise TypeError(unknown_option(self.name(), min(unknown), known | SolveChoice.names()))
        if runner is None:
            raise InputError(f"{min(measured)}= applies to shots", Remedy("give {}", runner=YOURS))
        if choice.noise_model is not None:
            noisy = Written("AerSimulator(noise_model=...)")
            raise InputError(
                "noise_model= is for simulating and runner= for measuring",
                Remedy("to take noisy shots, pass {}", runner=noisy),
            )
        if unused := exact.keys() - known:
            raise InputError(f"{min(unused)} applies to exact values, not to runner=")

    def run(self, dag: DAGCircuit) -> None:
        """Find the magic of the circuit's state, and put it in the property set."""
        key = f"magic_{self._quantity}"
        self.property_set.pop(key, None)  # If this fails, no earlier result may pass for its own.
        circuit = self._locate(dag)
        Census(circuit)  # The fingerprint reads every definition, so their size is checked first.
        identity = digest(fingerprint(circuit), physical_qubits(circuit))
        if self._keywords["runner"] is None:
            result = self._simulate(circuit, identity)
            fields = ("value", "lower", "upper", "converged", "is_magic", "acceptance")
            summary = {name: _plain(getattr(result, name)) for name in fields}
        else:
            estimate = self.property_set["magic_estimate"] = self._measure(circuit, identity)
            self._publish(dag, "magic_measurements", estimate.measurements.to_dict())
            result = getattr(estimate, self._quantity)
            summary = {name: x for name, x in result.to_dict().items() if name != "hyperplane"}
            summary["acceptance"] = float(estimate.acceptance)
        self.property_set[key] = result
        self._publish(dag, key, summary)
        if getattr(result, "status", None) == "interrupted":
            raise KeyboardInterrupt  # The bounds are stored, but later passes must not run.

    def _simulate(self, circuit: QuantumCircuit, identity: str) -> Any:
        choice = StateChoice.picked_from(self._keywords)
        # The effort decides whether a wide state is simulated whole, in part or not at all.
        source = choice.given() | Effort.picked_from(self._keywords).given()
        solve = SolveChoice.picked_from(self._keywords)
        work = self._earlier(identity, source)
        if work is None:
            work = _Work(identity, source, prepare(circuit, choice, solve))
            self._shared().append(work)
        quantifier = getattr(quantifiers, f"magic_{self._quantity}")
        work.result = quantifier(work.data, start=work.result, **solve.given())
        return work.result

    def _measure(self, circuit: QuantumCircuit, identity: str) -> Any:
        known = _experiment_options()
        options = {name: value for name, value in self._keywords.items() if name in known}
        source = {name: value for name, value in options.items() if name not in _ANALYSIS_ONLY}
        work = self._earlier(identity, source)
        if work is not None and _same(work.options, options):
            return work.result
        # Resuming a finished run takes no shots, and analyses them with this pass's options.
        again = {} if work is None else {"resume": work.data, "save": None, "jobs": ()}
        result = estimation.estimate_magic(circuit, **(options | again))
        self._shared().insert(0, _Work(identity, source, result.measurements, result, options))
        return result

    def _earlier(self, identity: str, source: dict[str, Any]) -> _Work | None:
        found = (work for work in self._shared() if work.circuit == identity)
        return next((work for work in found if _same(work.source, source)), None)


def _experiment_options() -> set[str]:
    return set(inspect.signature(estimation.estimate_magic).parameters) - {"circuit"}


class MagicMonotone(_MagicPass):
    """Stores M of the circuit's state as ``property_set["magic_monotone"]``.

    The pass takes the keyword arguments of :func:`magic_monotone`. After layout, ``qubits`` are
    still the original circuit's, and ancillas are traced out. Passes in one manager share a
    simulation, or a set of shots.

    With ``runner=`` it measures in place of simulating, and takes the keyword arguments of
    :func:`estimate_magic`. The result is then an :class:`Estimate`, and the whole
    :class:`MagicEstimate` is ``property_set["magic_estimate"]``.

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


def _same(first: Any, second: Any) -> bool:
    """Compare options: plain values and their containers by value, anything else by identity."""
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    return first is second or (isinstance(first, str | Real | PurePath) and first == second)


def _plain(value: Any) -> Any:
    """Strict JSON has no infinity, which a time limit can leave as an upper bound."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
