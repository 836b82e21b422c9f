import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, random_clifford, random_density_matrix

import qiskit_magic as qm
from qiskit_magic.quantifiers.tangent import tangent
from tests.oracles import pauli_values, whole_robustness, whole_scale, whole_witness

ORACLES = {
    qm.magic_monotone: whole_scale,
    qm.magic_witness: whole_witness,
    qm.robustness_of_magic: whole_robustness,
}
T = DensityMatrix([1, 1j**0.5]) / 2
STATES = {
    "general": random_density_matrix(8, rank=1, seed=1),
    "inside": 0.2 * random_density_matrix(8, seed=1) + 0.8 * DensityMatrix(np.eye(8) / 8),
    "with a stabilizer and a mixed qubit": T ^ np.diag([1, 0]) ^ np.eye(2) / 2,
    "with a classical qubit": T ^ np.diag([0.7, 0.3]) ^ np.diag([0, 1]),
    "a stabilizer state": DensityMatrix.from_label("0+1"),
    "maximally mixed": DensityMatrix(np.eye(8) / 8),
}


@pytest.mark.parametrize("kind", STATES)
@pytest.mark.parametrize("function", ORACLES)
def test_a_tangent_touches_its_state_and_lies_below_all_others(function, kind):
    state = STATES[kind].evolve(random_clifford(3, seed=2).to_circuit())
    result = function(state)
    found = tangent(result)
    vector = found.coefficients()
    assert vector @ pauli_values(state.data) == pytest.approx(found.value, abs=1e-7)
    assert max(found.value, function([1, 0]).value) == pytest.approx(result.value, abs=1e-7)
    other = pauli_values((0.7 * state + 0.3 * random_density_matrix(8, rank=1, seed=3)).data)
    assert vector @ other <= ORACLES[function](other) + 1e-7


@pytest.mark.parametrize("function", ORACLES)
def test_a_tangent_has_a_slope_inside_the_polytope(function):
    found = tangent(function({"X": 0.3, "Y": 0.3, "Z": 0.2}))
    assert found.coefficients()[1:] == pytest.approx([1, 1, 1])
    assert found.value == pytest.approx(function([1, 0]).value - 0.2)


def test_a_wide_tangent_is_not_multiplied_out():
    circuit = QuantumCircuit(50)
    circuit.h(0), circuit.t(0), circuit.cx(0, range(1, 50))
    found = tangent(qm.magic_monotone(circuit))
    assert (len(found.projector), len(found.terms)) == (49, 3)
