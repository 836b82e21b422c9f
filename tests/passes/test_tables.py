import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_magic import InputError, MagicByLayer, NoiseBudget, noise_budget, run_passes
from tests.execution.doubles import manila

ROOT = np.sqrt(2)


def ghz_t():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    return circuit


def test_it_stores_a_study_and_leaves_the_circuit():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    manager = PassManager([MagicByLayer(noise_model=model)])
    out = manager.run(ghz_t())
    study = manager.property_set["magic_by_layer"]
    assert out == ghz_t()
    assert study["monotone"] == pytest.approx([1, 1, 2 * ROOT - 1, 0.9 * (2 * ROOT - 1)])
    assert json.loads(json.dumps(out.metadata))["magic_by_layer"]["rows"] == list(study)


def test_it_finds_the_users_qubits_in_a_preset_manager_and_after_one():
    manager = generate_preset_pass_manager(
        0, coupling_map=CouplingMap.from_line(20), initial_layout=[12, 11]
    )
    manager.post_scheduling = PassManager([MagicByLayer(qubits=[0])])
    placed = manager.run(ghz_t())
    for found in (manager.property_set, run_passes(MagicByLayer(qubits=[0]), placed)):
        assert found["magic_by_layer"]["monotone"] == pytest.approx([1, 1, ROOT, 1])


@pytest.mark.parametrize("options", [{"layers": 3}, {"quantities": ["M"]}, {"tol": 2}])
def test_bad_options_are_refused_when_it_is_made(options):
    with pytest.raises(InputError, match=next(iter(options))):
        MagicByLayer(**options)


def test_a_budget_in_a_preset_manager_is_that_of_its_output():
    preset = generate_preset_pass_manager(1, manila(), initial_layout=[4, 3], seed_transpiler=1)
    preset.post_scheduling = PassManager(NoiseBudget(backend=manila(), by="qubits"))
    out = preset.run(ghz_t())
    found, wanted = (
        preset.property_set["noise_budget"],
        noise_budget(out, backend=manila(), by="qubits"),
    )
    assert found["source"].tolist() == wanted["source"].tolist()
    assert found["loss"] == pytest.approx(wanted["loss"])
    assert json.loads(json.dumps(out.metadata))["noise_budget"]["rows"][0]["loss"] > 0
    with pytest.raises(InputError, match="by must be"):
        NoiseBudget(by="colour")
