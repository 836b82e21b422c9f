import itertools
from functools import reduce

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Pauli, random_clifford, random_density_matrix

from qiskit_magic.pauli.indexing import pauli_label
from qiskit_magic.polytope import best_states, mix
from qiskit_magic.polytope.symmetry import (
    find_permutations,
    free_swaps,
    is_imaginary,
    orbit_means,
    real_axis,
    rotate_states,
    rotate_vector,
    symmetrize,
)
from tests.oracles import pauli_values

GROUPS = {
    "mirror": ([(4, 3, 2, 1, 0)], ()),
    "shifts": ([(1, 2, 3, 4, 0)], ()),
    "ring": ([(1, 2, 3, 4, 0), (4, 3, 2, 1, 0)], ()),
    "even": ([(1, 2, 0, 3, 4), (1, 2, 3, 4, 0)], ()),
    "pairs": ([(2, 1, 0, 3, 4), (1, 0, 4, 3, 2)], ((0, 2), (1, 4))),
    "all": ([(1, 0, 2, 3, 4), (1, 2, 3, 4, 0)], ((0, 1, 2, 3, 4),)),
}


def closure(generators):
    group = {tuple(range(5))}
    while more := {tuple(p[q] for q in g) for p in group for g in generators} - group:
        group |= more
    return group


def averaged(vector, group):
    return np.mean([vector.reshape((4,) * 5).T.transpose(p).T.ravel() for p in group], axis=0)


@pytest.mark.parametrize("name", GROUPS)
def test_the_whole_group_is_found_and_averaged_over(name):
    generators, swaps = GROUPS[name]
    group, random = closure(generators), np.random.default_rng(0)
    vector = random.standard_normal(4**5)
    found = find_permutations(averaged(vector, group), tolerance=1e-13)
    # Four letters cannot tell five qubits apart, so no vector has just the even permutations.
    if name == "even":
        group, swaps = set(itertools.permutations(range(5))), GROUPS["all"][1]
    assert closure(found) == group
    assert free_swaps(found) == swaps
    assert orbit_means(vector, found) == pytest.approx(averaged(vector, group))
    states, weights = best_states(vector, 7)[1], random.random(7)
    spread = mix(*symmetrize(states, weights, found))
    assert spread == pytest.approx(averaged(mix(states, weights), group))


def test_one_entry_breaks_a_symmetry():
    vector = np.ones(4**5)
    vector[0b11_10_01_01_00] += 1e-9
    assert closure(find_permutations(vector, tolerance=1e-12)) == closure([(0, 2, 1, 3, 4)])
    assert find_permutations(np.random.default_rng(0).random(4**5), tolerance=1e-12) == ()


@pytest.mark.parametrize("seed", range(6))
def test_a_real_state_is_found_behind_any_clifford(seed):
    real = DensityMatrix(random_density_matrix(8, seed=seed).data.real)
    state = real.evolve(random_clifford(3, seed=seed).to_operator())
    vector = pauli_values(state)
    axis = real_axis(np.flatnonzero(np.abs(vector) > 1e-12), 3)
    rotation = (np.eye(8) + 1j * Pauli(pauli_label(axis, 3)).to_matrix()) / np.sqrt(2)
    turned = state.evolve(rotation)
    assert np.abs(turned.data.imag).max() < 1e-12
    assert rotate_vector(vector, axis) == pytest.approx(pauli_values(turned))
    assert np.array_equal(is_imaginary(np.arange(64), axis), np.abs(vector) < 1e-12)
    states, weights = best_states(vector, 5)[1], np.arange(5.0)
    there = rotate_states(states, axis)
    assert mix(there, weights) == pytest.approx(rotate_vector(mix(states, weights), axis))
    assert np.array_equal(rotate_states(there, axis, inverse=True), states)


def test_t_states_are_real_after_a_clifford_and_others_are_not():
    assert real_axis(np.flatnonzero(reduce(np.kron, [[1, 1, 1, 0]] * 3)), 3) == 0b01_01_01
    assert real_axis([0, 1, 2, 3], 1) is None
    # A spin flip is an antiunitary symmetry too, but no basis makes it a conjugation.
    assert real_axis([0b0100, 0b1100, 0b1001, 0b1010, 0b1011], 2) is None
