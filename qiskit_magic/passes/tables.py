"""The passes that give a table: thin fronts on ``magic_by_layer`` and ``noise_budget``."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from qiskit.dagcircuit import DAGCircuit

from .. import studies
from ..execution.choice import Runner
from ..quantifiers.choice import SolveChoice
from ..states.choice import StateChoice
from ..studies.budget import check_budget
from ..studies.layers import check_layers
from ..studies.method import DEFAULT_QUANTITIES, Method, Quantities, study_function
from .base import StatePass


class _StudyPass(StatePass):
    _key: ClassVar[str]

    def run(self, dag: DAGCircuit) -> None:
        """Study the circuit, and put the table in the property set."""
        self.property_set.pop(self._key, None)  # If this fails, no earlier table may pass for it.
        study = getattr(studies, self._key)(self._locate(dag), **self._keywords)
        self.property_set[self._key] = study
        self._publish(dag, self._key, study.to_dict())
        if not study.complete:
            raise KeyboardInterrupt  # The rows are stored, but later passes must not run.


class MagicByLayer(_StudyPass):
    """Stores the magic after each layer as ``property_set["magic_by_layer"]``, a :class:`Study`.

    It takes the keyword arguments of :func:`magic_by_layer`. After layout, ``qubits`` are still
    the original circuit's.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_magic import MagicByLayer, run_passes
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.t(0)
        >>> run_passes(MagicByLayer(), circuit)["magic_by_layer"]["monotone"].round(4).tolist()
        [1.0, 1.0, 1.4142]
    """

    _key = "magic_by_layer"

    @study_function
    def __init__(
        self,
        *,
        layers: Literal["depth", "barriers"] = "depth",
        quantities: Quantities = DEFAULT_QUANTITIES,
        choice: StateChoice,
        runner: Runner | None = None,
        shots: int | Mapping[str, int] | None = None,
        solve: SolveChoice,
        **options: Any,
    ) -> None:
        check_layers(layers)
        method = Method(quantities, solve, runner, {"shots": shots, **options})
        own = {"layers": layers, "quantities": method.quantities, "runner": runner}
        super().__init__(own | choice.given() | solve.given() | method.options)


class NoiseBudget(_StudyPass):
    """Stores what each source of noise costs as ``property_set["noise_budget"]``, a :class:`Study`.

    It takes the keyword arguments of :func:`noise_budget`. After layout, ``qubits`` are still the
    original circuit's, and the sources are named by the device's qubits.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_aer.noise import NoiseModel, depolarizing_error
        >>> from qiskit_magic import NoiseBudget, run_passes
        >>> circuit, noise = QuantumCircuit(1), NoiseModel(["h"])
        >>> _ = circuit.h(0), circuit.t(0)
        >>> noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "t")
        >>> budget = run_passes(NoiseBudget(noise_model=noise), circuit)["noise_budget"]
        >>> budget["source"].tolist(), budget["loss"].round(4).tolist()
        (['t'], [0.1414])
    """

    _key = "noise_budget"

    @study_function
    def __init__(
        self,
        *,
        by: Literal["gate", "qubits", "layer", "instruction"] = "gate",
        quantity: str = "monotone",
        exact: bool = False,
        choice: StateChoice,
        solve: SolveChoice,
    ) -> None:
        check_budget(by, quantity, exact)
        own = {"by": by, "quantity": quantity, "exact": exact}
        super().__init__(own | choice.given() | solve.given())
