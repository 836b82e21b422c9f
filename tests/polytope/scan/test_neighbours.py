import numpy as np
import pytest

from qiskit_magic.pauli.indexing import pauli_labels
from qiskit_magic.polytope import all_states, overlaps, state_vectors
from qiskit_magic.polytope.scan.neighbours import best_neighbours
from tests.oracles import stabilizer_matrix


def as_set(vectors):
    return {row.tobytes() for row in vectors}


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_the_neighbours_are_the_states_of_fidelity_one_half(n, real):
    random, vectors = np.random.default_rng(n), stabilizer_matrix(n)
    banned = np.array([real and label.count("Y") % 2 for label in pauli_labels(n)], dtype=bool)
    vectors = vectors[~vectors[:, banned].any(axis=1)]
    a = 1e50 * random.standard_normal(4**n) * ~banned
    states = np.vstack(list(all_states(n)))
    states = random.permutation(states[~state_vectors(states)[:, banned].any(axis=1)])[:12]
    near = vectors @ state_vectors(states).T.astype(float) == 2 ** (n - 1)
    expected = vectors[near.any(axis=1)]
    values, found = best_neighbours(a, states, 10**6, per_state=4 << n, real=real)
    assert len(found) == len(expected)
    assert as_set(state_vectors(found)) == as_set(expected)
    assert values == pytest.approx(overlaps(found, a), abs=1e45)

    plain = np.sort(vectors[near[:, 0], 1:] @ a[1:])[::-1]
    for count, threshold, size in [(9, -np.inf, 2), (1, -np.inf, 1), (9, plain[:2].mean(), 1)]:
        values, _ = best_neighbours(a, states[:1], count, threshold, per_state=2, real=real)
        assert values == pytest.approx(plain[:size], abs=1e45)


def test_a_walk_on_eight_qubits_keeps_true_values_and_finds_its_way_back():
    a = np.random.default_rng(0).standard_normal(4**8)
    states = np.array([[6 << 2 * q for q in range(8)]])
    for _ in range(9):
        values, states = best_neighbours(a, states, 600, per_state=8)
        assert values == pytest.approx(overlaps(states, a), abs=1e-3)
    home = state_vectors(states[:1])[0].astype(float)
    values, back = best_neighbours(home, best_neighbours(a, states[:1], 4)[1], 9, 200)
    assert values == pytest.approx([255])
    assert np.array_equal(state_vectors(back)[0], home)
