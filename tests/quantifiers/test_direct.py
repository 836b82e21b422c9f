import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp, pauli_basis

from qiskit_magic import (
    InputError,
    LimitError,
    magic_monotone,
    robustness_of_magic,
    stabilizer_bound,
    stabilizer_fidelity,
    stabilizer_norm,
    stabilizer_renyi_entropy,
)
from tests import oracles
from tests.quantifiers.named_states import scrambled, t_gates, whitened
from tests.quantifiers.test_reductions import SHAPES
from tests.states.hidden_states import hidden


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_bound_is_the_maximum_over_all_stabilizer_states(n):
    coefficients = np.random.default_rng(n).normal(size=4**n)
    operator = SparsePauliOp(pauli_basis(n), coefficients)
    wanted = pytest.approx((oracles.stabilizer_matrix(n) @ coefficients).max())
    assert stabilizer_bound(operator) == wanted
    assert stabilizer_bound(operator / 2 + operator / 2) == wanted
    assert stabilizer_bound(dict(operator.to_list())) == wanted


def test_the_bounds_of_few_terms():
    assert stabilizer_bound(Pauli("-XY")) == 1
    assert stabilizer_bound(SparsePauliOp(["XX", "YY", "ZZ"])) == 1
    assert stabilizer_bound(SparsePauliOp(["XX", "-YY", "ZZ"])) == 3
    assert stabilizer_bound(SparsePauliOp(["X" * 50, "Z" * 50, "Y" + "I" * 49])) == 2
    assert stabilizer_bound(SparsePauliOp("II", 0)) == 0


@pytest.mark.parametrize(
    ("operator", "message"),
    [(SparsePauliOp("X", 1j), "not Hermitian"), (SparsePauliOp("X", np.nan), "finite"), (3, "int")],
)
def test_bad_operators(operator, message):
    with pytest.raises(InputError, match=message):
        stabilizer_bound(operator)


def test_scans_of_eight_qubits_need_consent():
    terms = [(p * 2, [q, q + 1], 1) for q in range(7) for p in "XZ"]
    terms += [(p, [0], 1) for p in "XZ"]
    with pytest.raises(LimitError, match="allow_long=True"):
        stabilizer_bound(SparsePauliOp.from_sparse_list(terms, 8))
    with pytest.raises(LimitError, match="allow_long=True"):
        stabilizer_fidelity(t_gates(8))
    with pytest.raises(LimitError, match="time_limit ran out"):
        stabilizer_fidelity(t_gates(8), time_limit=0)


@pytest.mark.parametrize("shape", [*SHAPES[::2], (3, 0, 0, 0)], ids=str)
def test_against_the_definitions(shape):
    state = hidden(2, *shape)
    values = oracles.pauli_values(state)
    squares = values[np.abs(values) > 1e-12] ** 2
    assert stabilizer_norm(state) == pytest.approx(np.abs(values).sum() / 8)
    assert stabilizer_norm(state) <= robustness_of_magic(state).upper + 1e-12
    overlap = (oracles.stabilizer_matrix(3) @ values).max() / 8
    assert stabilizer_fidelity(state) == pytest.approx(overlap)
    for alpha in 0, 0.5, 2, 3, 500:
        wanted = np.log2((squares**alpha).sum() / squares.sum()) / (1 - alpha)
        assert stabilizer_renyi_entropy(state, alpha) == pytest.approx(wanted)
    near = stabilizer_renyi_entropy(state, 1 + 1e-9)
    assert stabilizer_renyi_entropy(state, 1) == pytest.approx(near)


def test_t_states_in_a_wide_circuit():
    circuit = scrambled(t_gates(3, 30))
    assert stabilizer_renyi_entropy(circuit) == pytest.approx(3 * np.log2(4 / 3))
    assert stabilizer_fidelity(circuit) == pytest.approx(np.cos(np.pi / 8) ** 6)
    assert stabilizer_norm(circuit) == pytest.approx(((1 + 2**0.5) / 2) ** 3)
    assert stabilizer_renyi_entropy(t_gates(10)) == pytest.approx(10 * np.log2(4 / 3))


def test_where_each_one_misleads():
    mixture = whitened(DensityMatrix.from_label("0"), 0.6)
    assert magic_monotone(mixture).is_magic is False
    assert stabilizer_renyi_entropy(mixture) > 0.2
    assert stabilizer_fidelity(mixture) == pytest.approx(0.8)
    missed = whitened(t_gates(2), 0.6)
    assert magic_monotone(missed).is_magic
    assert stabilizer_norm(missed) < 1


def test_unknown_paulis_and_bad_orders():
    assert stabilizer_norm({"X": 0.7, "Y": -0.7}) == pytest.approx(1.2)
    for function in stabilizer_fidelity, stabilizer_renyi_entropy:
        with pytest.raises(InputError, match="every Pauli"):
            function({"X": 0.7})
    for alpha in -1, np.nan, np.inf, "2":
        with pytest.raises(InputError, match="alpha"):
            stabilizer_renyi_entropy(t_gates(1), alpha)
