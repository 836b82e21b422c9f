import itertools

import numpy as np
import pytest
from qiskit.quantum_info import StabilizerState, Statevector, random_clifford

from qiskit_magic.errors import InputError, LimitError
from qiskit_magic.geometry import stabilizer_states
from qiskit_magic.geometry.vertices import codes_from_states, states_from_codes
from qiskit_magic.polytope import state_vectors
from tests.oracles import pauli_values, stabilizer_matrix


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_states_are_those_of_the_plain_enumeration(n):
    states = list(stabilizer_states(n))
    vectors = state_vectors(codes_from_states(states))
    assert sorted(vectors.tolist()) == sorted(stabilizer_matrix(n).tolist())
    for state, vector in list(zip(states, vectors, strict=True))[:: n * n]:
        assert state.is_valid()
        assert np.allclose(pauli_values(Statevector(state.clifford.to_circuit())), vector)


@pytest.mark.parametrize("n", [1, 4, 8, 15])
def test_codes_give_the_state_back(n):
    states = [StabilizerState(random_clifford(n, seed=seed)) for seed in range(5)]
    for state, again in zip(states, states_from_codes(codes_from_states(states)), strict=True):
        assert again.is_valid()
        assert again.equiv(state)


def test_the_iterator_is_lazy_and_its_refusals_are_not():
    assert [s.num_qubits for s in itertools.islice(stabilizer_states(8), 3)] == [8] * 3
    with pytest.raises(LimitError, match="up to 8"):
        stabilizer_states(9)
    for bad in (0, 1.5, True, "2"):
        with pytest.raises(InputError, match="whole number"):
            stabilizer_states(bad)
