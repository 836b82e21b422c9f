"""The pass that follows magic from layer to layer: a thin front on ``magic_by_layer``."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, Literal

from qiskit.dagcircuit import DAGCircuit

from ..progress import Progress
from ..quantifiers.stopping import TOL
from ..studies.layers import check_layers, magic_by_layer
from ..studies.solving import DEFAULT_QUANTITIES, Quantities, Solver
from .base import StatePass

_KEY = "magic_by_layer"


class MagicByLayer(StatePass):
    """Stores the magic after each layer as ``property_set["magic_by_layer"]``, a :class:`Study`.

    It takes the keyword arguments of :func:`magic_by_layer`. After layout, ``qubits`` are still
    the original circuit's.

    Raises:
        InputError: If an argument is invalid.
    """

    def __init__(
        self,
        *,
        layers: Literal["depth", "barriers"] = "depth",
        quantities: Quantities = DEFAULT_QUANTITIES,
        qubits: Iterable[int] | None = None,
        noise_model: Any = None,
        tol: float = TOL,
        time_limit: float | None = None,
        progress: Progress = None,
        executor: Executor | None = None,
        allow_long: bool = False,
    ) -> None:
        super().__init__(qubits)
        check_layers(layers)
        solver = Solver(quantities, tol, time_limit, progress, executor, allow_long)
        self._options = {"layers": layers, "noise_model": noise_model, **vars(solver)}

    def run(self, dag: DAGCircuit) -> None:
        """Follow the magic through the circuit, and put the table in the property set.

        Args:
            dag: The circuit. Its instructions are left as they are.
        """
        self.property_set.pop(_KEY, None)  # If this fails, no earlier table may pass for its own.
        circuit, qubits = self._locate(dag)
        study = self.property_set[_KEY] = magic_by_layer(circuit, qubits=qubits, **self._options)
        self._publish(dag, _KEY, study.to_dict())
        if not study.complete:
            raise KeyboardInterrupt  # The rows are stored, but later passes must not run.
