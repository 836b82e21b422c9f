"""What the package's passes have in common, and a short way to run them."""

from collections.abc import Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import PassManagerState, PropertySet, WorkflowStatus
from qiskit.passmanager.base_tasks import Task
from qiskit.transpiler import AnalysisPass, PassManager
from qiskit.transpiler.basepasses import MetaPass

from ..circuits.layout import idle_wires, is_mostly_idle
from ..errors import YOURS, InputError, Remedy
from ..foreign import CIRCUIT_LAYOUT
from ..measurements.checks import shown
from ..states.kinds import as_qiskit
from .locate import circuit_with_layout, only_look, restore_layout


class _Unhashed(MetaPass):
    """Skips Qiskit's hash of the arguments, which is not used here and fails on an array."""

    __call__ = type.__call__


class StatePass(AnalysisPass, metaclass=_Unhashed):
    """An analysis pass about the state of the user's qubits, wherever the transpiler put them."""

    def __init__(self, keywords: dict[str, Any]) -> None:
        super().__init__()
        self._keywords = keywords
        self._state: PassManagerState | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle. Those of earlier releases spread the keywords over several attributes."""
        if "_keywords" not in state:
            single = ("qubits", "noise_model", "runner", "progress")
            keywords = {name: state.pop(f"_{name}") for name in single if f"_{name}" in state}
            for name in ("_limits", "_selection", "_solver", "_experiment", "_options"):
                keywords |= state.pop(name, {})
            state["_keywords"] = keywords
        self.__dict__ = state

    # Qiskit skips a pass that equals an earlier one, and compares arguments by their repr. Two
    # noise models with errors on the same gates have the same repr.
    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def __call__(
        self, circuit: QuantumCircuit, property_set: dict[str, object] | None = None
    ) -> QuantumCircuit:
        """Run the pass alone, and return the circuit with its layout.

        Args:
            circuit: The circuit, transpiled or not.
            property_set: A dictionary that gets the results. They are also in ``property_set``
                of the pass.
        """
        # Qiskit's version starts from the last call's properties, and so from the last layout.
        out, properties = _run([self], circuit)
        CIRCUIT_LAYOUT.set(out, circuit.layout)
        if property_set is not None:
            property_set.update(properties)
        return out

    def execute(
        self, passmanager_ir: DAGCircuit, state: PassManagerState, callback: Any = None
    ) -> tuple[DAGCircuit, PassManagerState]:
        """Run the pass as a step of a pass manager."""
        self._state = state
        try:
            return super().execute(passmanager_ir, state, callback)
        finally:
            self._state = None

    def _locate(self, dag: DAGCircuit) -> QuantumCircuit:
        """Return the circuit with its layout, unless it is a device's with the layout lost."""
        status = self._state.workflow_status if self._state else WorkflowStatus()
        circuit = circuit_with_layout(self, dag, status.completed_passes)
        wires = range(circuit.num_qubits)
        is_told = self._keywords.get("qubits") is not None or circuit.layout is not None
        if not is_told and is_mostly_idle(circuit, wires):
            raise InputError(
                f"{len(idle_wires(circuit, wires))} of the circuit's {len(wires)} qubits are idle "
                "and it has no layout, so it looks transpiled for a device",
                Remedy("pass the circuit that still has its .layout"),
                Remedy("name the state's qubits with {}", qubits=YOURS),
            )
        return circuit

    def _shared(self) -> list[Any]:
        """Return a list that the passes of one manager share, for one circuit only.

        The property set would not do: users hand it from one run to the next.
        """
        return vars(self._state).setdefault("_qiskit_magic", []) if self._state else []

    def _publish(self, dag: DAGCircuit, name: str, plain: Any) -> None:
        """Put plain JSON in the output's metadata, which alone comes back from a worker process."""
        dag.metadata = {**(dag.metadata or {}), name: plain}  # The old dictionary is the input's.


def run_passes(
    passes: Task | Sequence[Task], circuits: QuantumCircuit | Sequence[QuantumCircuit]
) -> PropertySet | list[PropertySet]:
    """Run analysis passes on one circuit or several, and return what they found.

    A transpiled circuit's layout is followed. Unlike ``PassManager.run``, this keeps the whole
    results of every circuit of a list.

    Args:
        passes: A pass, or a list of them.
        circuits: A circuit, or a list of them.

    Returns:
        The property set, such as ``found["magic_monotone"]``; for a list, one for each circuit.

    Raises:
        InputError: An argument is not a pass or not a circuit.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_magic import MagicMonotone, MagicWitness, run_passes
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.t(0)
        >>> found = run_passes([MagicMonotone(), MagicWitness()], circuit)
        >>> round(found["magic_monotone"].value, 4), round(found["magic_witness"].value, 4)
        (1.4142, 0.4142)
    """
    tasks = _listed(passes, Task, "a pass")
    is_list = isinstance(circuits, list | tuple)
    given = [as_qiskit(each) for each in (circuits if is_list else [circuits])]
    found = [_run(tasks, circuit)[1] for circuit in _listed(given, QuantumCircuit, "a circuit")]
    return found if is_list else found[0]


def _listed(given: Any, kind: type, name: str) -> list[Any]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"expected {name} or a list of them, found {shown(item)}")
    return items


def _run(tasks: list[Task], circuit: QuantumCircuit) -> tuple[QuantumCircuit, PropertySet]:
    properties = PropertySet()
    if only_look(tasks):  # To a pass that lays out or routes, it would be a layout of its own.
        restore_layout(circuit.layout, properties)
    manager = PassManager(tasks)
    return manager.run(circuit, property_set=properties), manager.property_set
