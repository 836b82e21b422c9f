"""Finding the user's qubits in the DAG that a pass is handed."""

import inspect
import warnings
from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import PropertySet
from qiskit.transpiler import AnalysisPass, TranspileLayout, passes

from ..circuits.layout import physical_qubits
from ..errors import InputError, MagicWarning
from ..measurements.checks import MAX_QUBITS
from ..plain import checked_qubits

# These choose a layout, and leave it to a later pass to move the qubits.
_LAYOUT_CHOOSERS = (
    passes.SetLayout,
    passes.TrivialLayout,
    passes.DenseLayout,
    passes.VF2Layout,
    passes.CSPLayout,
)


def locate(
    task: Any, dag: DAGCircuit, done: Collection[Any], qubits: Any
) -> tuple[QuantumCircuit, list[int]]:
    """Return the DAG as a circuit with its layout, and the qubits to ask that circuit for.

    Args:
        task: The running pass.
        dag: What it was handed.
        done: The passes that ran since the last change of the DAG.
        qubits: The user's choice among the original qubits, or None for all.

    Raises:
        InputError: The qubits are not the circuit's, or it is a device's with the layout lost.
    """
    circuit = dag_to_circuit(dag)
    source, restored, tasks = _manager_input()
    if source is not None and source.layout is not None and _only_looks(tasks):
        source.layout.write_into_property_set(task.property_set)  # The output keeps it too.
        restored = True
    circuit._layout = _applied_layout(dag, task.property_set, done)
    if source is not None:
        _warn_of_deleted_gates(source, list(takewhile(lambda other: other is not task, tasks)))
    if source is not None and source.layout is not None and not restored:
        # Transpiled before this manager ran, which may have moved its qubits once more.
        if circuit.layout is None:
            circuit._layout = source.layout
        else:
            return circuit, physical_qubits(source, qubits)
    if circuit.layout is not None:
        return circuit, checked_qubits(qubits, len(circuit.layout.final_index_layout()))
    width = circuit.num_qubits if source is None else min(source.num_qubits, circuit.num_qubits)
    if qubits is None:
        _refuse_device_width(dag, width)
    return circuit, checked_qubits(qubits, width)


def _manager_input() -> tuple[QuantumCircuit | None, bool, Sequence[Any]]:
    """Return the running manager's input circuit, whether a layout came with it, and its tasks.

    A DAG does not hold its circuit's layout, and Qiskit passes it on nowhere. Without it, a
    transpiled circuit's idle device qubits would count as part of the state, and each would
    double M - 1. So it is read from the manager's own call.
    """
    frame = inspect.currentframe()
    while frame is not None:
        in_manager = frame.f_globals.get("__name__", "").startswith("qiskit.passmanager")
        if in_manager and frame.f_code.co_name == "_run_workflow":
            program = frame.f_locals.get("program")
            initial = frame.f_locals.get("initial_property_set") or {}
            if isinstance(program, QuantumCircuit):
                tasks = getattr(frame.f_locals.get("flow_controller"), "tasks", ())
                return program, initial.get("layout") is not None, tasks
        frame = frame.f_back
    return None, False, ()


def _only_looks(tasks: Sequence[Any]) -> bool:
    """Whether a manager's tasks leave every qubit where it is."""
    return bool(tasks) and all(
        isinstance(task, AnalysisPass) and not isinstance(task, _LAYOUT_CHOOSERS) for task in tasks
    )


def _applied_layout(
    dag: DAGCircuit, property_set: PropertySet, done: Collection[Any]
) -> TranspileLayout | None:
    properties = PropertySet(property_set)
    layout = properties["layout"]
    applied = (
        layout is not None
        and len(layout) == dag.num_qubits()
        and list(dag.qregs) == ["q"]
        and not any(isinstance(task, _LAYOUT_CHOOSERS) for task in done)
    )
    if not applied:
        properties["layout"] = properties["final_layout"] = None
    return TranspileLayout.from_property_set(dag, properties)


def _refuse_device_width(dag: DAGCircuit, width: int) -> None:
    idle = set(dag.idle_wires(ignore=["barrier", "delay"])).intersection(dag.qubits[:width])
    if width > MAX_QUBITS and len(idle) > width / 2:
        raise InputError(
            f"{len(idle)} of the circuit's {width} qubits are idle and it has no layout, so it "
            "looks transpiled for a device; pass the circuit that still has its .layout to "
            "run_passes, or name the state's qubits with qubits="
        )


def _warn_of_deleted_gates(source: QuantumCircuit, earlier: list[Any]) -> None:
    """Warn if an optimisation has deleted phases that a measurement would have hidden."""
    remove = passes.RemoveDiagonalGatesBeforeMeasure
    if (
        any(isinstance(task, remove) for task in earlier)
        and remove()(source).size() < source.size()
    ):
        warnings.warn(
            "the transpiler has deleted diagonal gates, such as T, that stood before a "
            "measurement, and their magic with them; transpile without the final measurements, "
            "or put the pass in the pre_init stage",
            MagicWarning,
            stacklevel=2,
        )
