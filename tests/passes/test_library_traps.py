"""How Qiskit's pass managers behave, wherever the passes work round it.

A failure here means that Qiskit has changed, and that a workaround should be looked at again.
"""

from importlib.metadata import distribution, version

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.passmanager import PropertySet
from qiskit.transpiler import (
    AnalysisPass,
    PassManager,
    TranspileLayout,
    generate_preset_pass_manager,
)
from qiskit.utils import should_run_in_parallel

from tests.execution.doubles import depolarizing, ghz_t, manila

reads_layouts = pytest.mark.skipif(
    tuple(map(int, version("qiskit").split(".")[:2])) < (2, 5),
    reason="older releases cannot be handed a layout",
)


class Look(AnalysisPass):
    def __init__(self, setting=None):
        super().__init__()

    def run(self, dag):
        if hasattr(TranspileLayout, "from_property_set"):
            layout = TranspileLayout.from_property_set(dag, self.property_set)
            self.property_set["seen"] = layout and layout.final_index_layout()
        self.property_set["runs"] = (self.property_set["runs"] or 0) + 1
        dag.metadata = {"width": dag.num_qubits()}


@reads_layouts
def test_a_pass_alone_sees_no_layout_until_it_is_written_back():
    placed, manager = transpile(ghz_t(), manila(), initial_layout=[4, 3]), PassManager(Look())
    assert manager.run(placed).layout is None
    assert manager.property_set["seen"] is None
    placed.layout.write_into_property_set(properties := PropertySet())
    assert manager.run(placed, property_set=properties).layout is not None
    assert manager.property_set["seen"] == [4, 3]


@reads_layouts
def test_a_preset_manager_tells_where_the_users_qubits_are():
    manager = generate_preset_pass_manager(1, manila(), initial_layout=[4, 0], seed_transpiler=1)
    manager.post_optimization = PassManager(Look())
    out = manager.run(ghz_t())
    assert manager.property_set["seen"] == out.layout.final_index_layout() != [4, 0]


@reads_layouts
def test_a_pass_that_is_called_again_keeps_the_last_circuits_width():
    task = Look()
    transpile(ghz_t(), manila()).layout.write_into_property_set(task.property_set)
    task.property_set["layout"] = task.property_set["final_layout"] = None
    task(QuantumCircuit(1))
    assert task.property_set["num_input_qubits"] == 2


def test_passes_with_different_noise_models_count_as_one():
    weak, strong = (Look(depolarizing(strength, ["x"])) for strength in (0.1, 0.2))
    assert weak == strong


def test_worker_processes_return_metadata_but_no_property_set():
    manager = PassManager(Look())
    with should_run_in_parallel.override(True):
        outs = manager.run([QuantumCircuit(1), QuantumCircuit(2)], num_processes=2)
    assert [out.metadata["width"] for out in outs] == [1, 2]
    assert manager.property_set["runs"] is None


def test_no_plugin_entry_point_takes_an_analysis_pass():
    stages = {"init", "layout", "routing", "translation", "optimization", "scheduling"}
    groups = distribution("qiskit").entry_points.groups
    assert {x.split(".")[-1] for x in groups if x.startswith("qiskit.transpiler.")} == stages
