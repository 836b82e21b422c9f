"""The pass that follows magic from layer to layer: a thin front on ``magic_by_layer``."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Literal, Unpack

from qiskit.dagcircuit import DAGCircuit

from ..progress import Progress
from ..quantifiers.stopping import TOL
from ..studies.layers import check_layers, magic_by_layer
from ..studies.shots import ShotOptions, Shots
from ..studies.solving import DEFAULT_QUANTITIES, Quantities, Solver, state_options
from .base import StatePass

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from ..execution.runners import Runner
    from ..selection import Postselect
    from ..states.codes import StabilizerCode
    from ..states.kinds import Qubits

_KEY = "magic_by_layer"


class MagicByLayer(StatePass):
    """Stores the magic after each layer as ``property_set["magic_by_layer"]``, a :class:`Study`.

    It takes the keyword arguments of :func:`magic_by_layer`. After layout, ``qubits`` are still
    the original circuit's.

    Raises:
        InputError: If an argument is invalid.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_magic import MagicByLayer, run_passes
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.t(0)
        >>> run_passes(MagicByLayer(), circuit)["magic_by_layer"]["monotone"].round(4).tolist()
        [1.0, 1.0, 1.4142]
    """

    def __init__(
        self,
        *,
        layers: Literal["depth", "barriers"] = "depth",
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
    ) -> None:
        super().__init__(qubits)
        check_layers(layers)
        solver = Solver(quantities, tol, time_limit, progress, executor, allow_long)
        Shots.asked(runner, shots, options, solver)
        self._options: dict[str, Any] = {"layers": layers, "runner": runner, "shots": shots}
        self._options |= state_options(None, noise_model, twirl, postselect, code)
        self._options |= {**vars(solver), **options}

    def run(self, dag: DAGCircuit) -> None:
        """Follow the magic through the circuit, and put the table in the property set.

        Args:
            dag: The circuit. Its instructions are left as they are.
        """
        self.property_set.pop(_KEY, None)  # If this fails, no earlier table may pass for its own.
        study = magic_by_layer(self._locate(dag), qubits=self._qubits, **self._options)
        self.property_set[_KEY] = study
        self._publish(dag, _KEY, study.to_dict())
        if not study.complete:
            raise KeyboardInterrupt  # The rows are stored, but later passes must not run.
