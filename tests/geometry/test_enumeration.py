import numpy as np
import pytest
from qiskit.quantum_info import random_density_matrix

from qiskit_magic.errors import InputError, LimitError
from qiskit_magic.geometry import facet_classes, facets, orbit
from tests.oracles import pauli_values, stabilizer_matrix, whole_scale


def test_one_qubit_has_the_octahedron():
    found = {(f.terms["X"], f.terms["Y"], f.terms["Z"], f.bound) for f in facets(1)}
    assert found == {(x, y, z, 1) for x in (1, -1) for y in (1, -1) for z in (1, -1)}
    assert len(facets(1)) == 8


def test_two_qubits_have_22320_facets_in_eight_classes():
    table = []
    for members in facet_classes(2):
        a = np.array([f.coefficients for f in members]).astype(int)
        values = a @ stabilizer_matrix(2).T
        assert np.array_equal(values.max(axis=1), [f.bound for f in members])
        assert np.all(np.gcd.reduce(a, axis=1) == 1)
        touching = values == members[0].bound
        assert np.linalg.matrix_rank(stabilizer_matrix(2)[touching[0]]) == 15
        assert set(orbit(members[0])) == set(members)
        table.append((members[0].bound, *set(touching.sum(axis=1).tolist()), len(members)))
    assert sorted(table) == sorted(
        zip(
            [1, 1, 2, 2, 2, 2, 3, 4],
            [33, 30, 21, 21, 20, 15, 17, 15],
            [240, 192, 3840, 1920, 5760, 2304, 5760, 2304],
            strict=True,
        )
    )
    assert len(set(facets(2))) == 22320


def test_the_largest_violation_is_the_scale():
    normals = np.array([f.coefficients / f.bound for f in facets(2)])
    for seed in range(24):
        point = pauli_values(random_density_matrix(4, rank=1 + seed % 4, seed=seed))
        assert (normals @ point).max() == pytest.approx(whole_scale(point), abs=1e-8)


def test_other_widths_are_refused():
    with pytest.raises(LimitError, match="grow_facet"):
        facets(3)
    with pytest.raises(InputError, match="at least 1"):
        facets(0)
