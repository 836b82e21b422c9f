"""The pass that follows magic from layer to layer: a thin front on ``magic_by_layer``."""

from typing import Any, Literal

from qiskit.dagcircuit import DAGCircuit

from ..execution.choice import Runner
from ..quantifiers.choice import SolveChoice
from ..states.choice import StateChoice
from ..studies.layers import check_layers, magic_by_layer
from ..studies.method import DEFAULT_QUANTITIES, Method, Quantities, study_function
from .base import StatePass

_KEY = "magic_by_layer"


class MagicByLayer(StatePass):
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

    @study_function
    def __init__(
        self,
        *,
        layers: Literal["depth", "barriers"] = "depth",
        quantities: Quantities = DEFAULT_QUANTITIES,
        choice: StateChoice,
        runner: Runner | None = None,
        shots: int | None = None,
        solve: SolveChoice,
        **options: Any,
    ) -> None:
        check_layers(layers)
        method = Method(quantities, solve, runner, {"shots": shots, **options})
        own = {"layers": layers, "quantities": method.quantities, "runner": runner}
        super().__init__(own | choice.given() | solve.given() | method.options)

    def run(self, dag: DAGCircuit) -> None:
        """Follow the magic through the circuit, and put the table in the property set."""
        self.property_set.pop(_KEY, None)  # If this fails, no earlier table may pass for its own.
        study = magic_by_layer(self._locate(dag), **self._keywords)
        self.property_set[_KEY] = study
        self._publish(dag, _KEY, study.to_dict())
        if not study.complete:
            raise KeyboardInterrupt  # The rows are stored, but later passes must not run.
