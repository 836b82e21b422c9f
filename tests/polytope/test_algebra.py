"""The solver's linear algebra, against dense NumPy."""

from collections import defaultdict

import numpy as np
import pytest

from qiskit_magic.parallel.control import Control
from qiskit_magic.polytope import Program, best_states, mix, state_vectors
from qiskit_magic.polytope.solver.cholesky import Triangle
from qiskit_magic.polytope.solver.columns import Columns
from qiskit_magic.polytope.solver.normal_equations import NormalEquations
from qiskit_magic.polytope.solver.standard_form import Rows
from qiskit_magic.polytope.solver.unbiased_bases import cover_states, cover_weights
from qiskit_magic.polytope.symmetry import orbit_leaders


def packed(matrix, dtype):
    triangle = Triangle(len(matrix), dtype)
    triangle.data[:] = 0
    i, k = np.tril_indices(len(matrix), -1)
    triangle.data[triangle.rows[i] + k * triangle.height] = matrix[i, k]
    return triangle


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-4), (np.float64, 1e-12)])
@pytest.mark.parametrize("size", [1, 3, 24, 25, 255, 900])
def test_the_factor_solves_as_lapack_does(size, dtype, error, threads):
    random = np.random.default_rng(size)
    wide, right = random.standard_normal((size, 3 * size)), random.standard_normal(size)
    matrix = wide @ wide.T
    triangle = packed(matrix, dtype)
    assert triangle.factor(matrix.diagonal(), 0.0, threads, Control())
    expected = np.linalg.solve(matrix, right)
    assert np.abs(triangle.solve(right) - expected).max() <= error * np.abs(expected).max()


@pytest.mark.parametrize("threads", [1, 3])
def test_an_indefinite_matrix_is_reported(threads):
    diagonal = np.ones(500)
    diagonal[200] = -1
    assert not packed(np.zeros((500, 500)), np.float64).factor(diagonal, 0.0, threads, Control())


def dense_system(n, kind, shape):
    random = np.random.default_rng(n)
    low = random.standard_normal(4**n)
    if shape == "symmetric":
        low = low[orbit_leaders(n, (tuple(range(n)),))]
    high = low.copy()
    if shape == "partial":
        unknown = random.random(4**n) < 0.4
        low[unknown], high[unknown] = -np.inf, np.inf
    rows = Rows(getattr(Program, kind)(low, high))
    every = np.arange(len(rows))
    columns = Columns(every, np.resize([1, -1, 0], len(rows)), rows.of_pauli, n, Control())
    states = best_states(random.standard_normal(4**n), 3 * 4**n)[1]
    columns.add(states, random.choice([-1.0, 1.0], len(states)))
    columns.drop(random.random(len(columns.states)) < 0.2)
    vectors = state_vectors(columns.states) * columns.signs[:, None]
    units = np.diag(np.resize([1, -1, 0], len(rows)))
    return rows, columns, np.vstack([units, [rows.gather(v) for v in vectors]]).T


@pytest.mark.parametrize("kind", ["scale", "witness"])
@pytest.mark.parametrize(
    ("n", "shape"),
    [(1, "full"), (2, "full"), (3, "partial"), (4, "full"), (4, "symmetric"), (5, "partial")],
)
@pytest.mark.parametrize("spread", [0.1, 3])
def test_products_and_normal_equations_agree_with_the_dense_matrix(n, shape, kind, spread):
    rows, columns, matrix = dense_system(n, kind, shape)
    random = np.random.default_rng(0)
    x, y = np.exp(spread * random.standard_normal(len(columns))), random.standard_normal(len(rows))
    assert columns.times(x) == pytest.approx(matrix @ x)
    assert columns.transposed_times(y) == pytest.approx(y @ matrix)
    ridge = np.full(len(rows), 0.01)
    normal = NormalEquations(columns, rows, Control(), defaultdict(float))
    normal.prepare(x, ridge)
    for right in (y, y[::-1].copy()):
        z = normal.solve(right, 1e-6)
        assert np.abs(matrix @ (x * (z @ matrix)) + ridge * z - right).sum() < 1e-5


def test_a_column_is_stored_once():
    states = cover_states(2)
    columns = Columns(np.zeros(0, int), np.zeros(0, int), np.arange(16) - 1, 2, Control())
    assert len(columns.add(np.vstack([states, states[:, ::-1]]), np.ones(40))) == 20
    assert len(columns.add(states, np.ones(20))) == 0
    assert len(columns.add(states, -np.ones(20))) == 20


@pytest.mark.parametrize("n", range(1, 7))
@pytest.mark.parametrize("signed", [False, True])
def test_the_unbiased_bases_decompose_any_vector_within_its_norm(n, signed):
    vector = np.random.default_rng(n).standard_normal(4**n)
    weights = cover_weights(vector, signed=signed)
    assert mix(cover_states(n), weights)[1:] == pytest.approx(vector[1:], abs=1e-11)
    assert np.abs(weights).sum() <= np.abs(vector[1:]).sum() + 1e-11
    assert weights.sum() == pytest.approx(0, abs=1e-11) if signed else weights.min() >= 0
