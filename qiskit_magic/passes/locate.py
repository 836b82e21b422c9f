"""Giving the DAG that a pass is handed its layout back, so that it reads like any other circuit."""

import inspect
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from qiskit.circuit import QuantumCircuit, Qubit
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import PropertySet
from qiskit.transpiler import AnalysisPass, TranspileLayout, passes

from ..circuits.layout import layout_between
from ..errors import warn_user
from ..foreign import CIRCUIT_LAYOUT

# These choose a layout, and leave it to a later pass to move the qubits.
_LAYOUT_CHOOSERS = (
    passes.SetLayout,
    passes.TrivialLayout,
    passes.DenseLayout,
    passes.VF2Layout,
    passes.CSPLayout,
)


@dataclass(frozen=True)
class _ManagerCall:
    """The running pass manager, with the circuit, tasks and properties that it began with."""

    manager: Any
    circuit: QuantumCircuit
    tasks: Sequence[Any]
    given: PropertySet


def only_look(tasks: Sequence[Any]) -> bool:
    """Whether these tasks leave every qubit where it is."""
    return bool(tasks) and all(
        isinstance(task, AnalysisPass) and not isinstance(task, _LAYOUT_CHOOSERS) for task in tasks
    )


def circuit_with_layout(task: Any, dag: DAGCircuit, done: Collection[Any]) -> QuantumCircuit:
    """Return the DAG as a circuit whose layout leads from the user's qubits to its wires.

    ``task`` is the running pass, and ``done`` those that ran since the last change of the DAG.
    """
    circuit, properties, call = dag_to_circuit(dag), task.property_set, _manager_call()
    before = None if call is None else call.circuit.layout
    if call is not None:
        # Qiskit 2.1 does this only after the last pass, which would lose the bounds at Ctrl-C.
        call.manager.property_set = properties
        earlier = takewhile(lambda other: other is not task, call.tasks)
        _warn_of_deleted_gates(call.circuit, list(earlier))
        if before is not None and only_look(call.tasks):
            restore_layout(before, properties)  # The output keeps it too.
            CIRCUIT_LAYOUT.set(circuit, before)
            return circuit
    is_given = call is not None and properties["layout"] is call.given["layout"] is not None
    if call is None or is_given:
        # Up to Qiskit 2.4 a manager overwrites the input qubits that come with a given layout.
        inputs = _input_qubits(dag, properties if call is None else call.given)
    else:
        inputs = call.circuit.qubits[: dag.num_qubits()]
    is_applied = (
        properties["layout"] is not None
        and len(properties["layout"]) == dag.num_qubits()
        and (list(dag.qregs) == ["q"] or is_given)
        and not any(isinstance(other, _LAYOUT_CHOOSERS) for other in done)
    )
    starts, ends = _movement(dag, properties, inputs, is_applied)
    if before is not None and not is_given:
        # It was transpiled before this manager ran, which may have moved its qubits once more.
        starts = [starts[wire] for wire in before.initial_index_layout(filter_ancillas=True)]
        ends = [ends[wire] for wire in before.final_index_layout()]
        inputs = _in_order(before.input_qubit_mapping)[: len(ends)]
    if is_applied or before is not None or ends != list(range(circuit.num_qubits)):
        CIRCUIT_LAYOUT.set(circuit, layout_between(circuit, starts, ends, inputs))
    return circuit


def restore_layout(layout: TranspileLayout | None, properties: PropertySet) -> None:
    """Tell a pass manager of a circuit's layout, if this release of Qiskit can be told.

    Qiskit 2.1 would count the device's spare qubits as the user's in the output's layout.
    """
    if layout is not None and hasattr(layout, "write_into_property_set"):
        layout.write_into_property_set(properties)


def _manager_call() -> _ManagerCall | None:
    """Find the call of the running pass manager on the stack.

    A DAG does not hold its circuit's layout, and Qiskit passes it on nowhere. Without it, a
    transpiled circuit's idle device qubits would count as part of the state.
    """
    frame = inspect.currentframe()
    while frame is not None:
        in_manager = frame.f_globals.get("__name__", "").startswith("qiskit.passmanager")
        if in_manager and frame.f_code.co_name == "_run_workflow":
            program = frame.f_locals.get("program")
            initial = frame.f_locals.get("initial_property_set") or {}
            if isinstance(program, QuantumCircuit):
                tasks = getattr(frame.f_locals.get("flow_controller"), "tasks", ())
                manager = frame.f_locals["pass_manager"]
                return _ManagerCall(manager, program, tasks, PropertySet(initial))
        frame = frame.f_back
    return None


def _input_qubits(dag: DAGCircuit, properties: PropertySet) -> list[Qubit]:
    """Return the qubits from which a property set's layouts start, without ancillas."""
    indices = properties["original_qubit_indices"]
    return _in_order(indices)[: properties["num_input_qubits"]] if indices else list(dag.qubits)


def _in_order(indices: dict[Qubit, int]) -> list[Qubit]:
    return sorted(indices, key=indices.__getitem__)


def _movement(
    dag: DAGCircuit, properties: PropertySet, inputs: list[Qubit], is_applied: bool
) -> tuple[list[int], list[int]]:
    """Return the wires on which the inputs start and end, after elided swaps and routing."""
    elided, routed = properties["virtual_permutation_layout"], properties["final_layout"]
    wire = {
        qubit: properties["layout"][qubit] if is_applied else i for i, qubit in enumerate(inputs)
    }
    ends = [wire[qubit if elided is None else elided[i]] for i, qubit in enumerate(inputs)]
    if routed is not None and (is_applied or properties["layout"] is None):
        ends = [routed[dag.qubits[end]] for end in ends]
    return list(wire.values()), ends


def _warn_of_deleted_gates(source: QuantumCircuit, earlier: list[Any]) -> None:
    """Warn if an optimisation has deleted phases that a measurement would have hidden."""
    remove = passes.RemoveDiagonalGatesBeforeMeasure
    if (
        any(isinstance(task, remove) for task in earlier)
        and remove()(source).size() < source.size()
    ):
        warn_user(
            "the transpiler has deleted diagonal gates, such as T, that stood before a "
            "measurement, and their magic with them; transpile without the final measurements, "
            "or put the pass in the pre_init stage"
        )
