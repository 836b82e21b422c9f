"""Reduced states against the unreduced program, with their proofs checked in Qiskit's types."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    SparsePauliOp,
    StabilizerState,
    Statevector,
    random_clifford,
    random_hermitian,
)

from qiskit_magic import (
    LimitError,
    MagicWarning,
    magic_monotone,
    magic_witness,
    robustness_of_magic,
    stabilizer_bound,
)
from qiskit_magic.geometry import Hyperplane
from tests import oracles
from tests.circuits import circuit_models as models
from tests.quantifiers.named_states import ghz_t, mixture_of, scrambled, t_gates
from tests.quantifiers.test_values import THREE, assert_y
from tests.states.hidden_states import hidden

# Quantum, classical, stabilized and maximally mixed qubits.
SHAPES = [shape for shape in np.ndindex(3, 4, 4, 4) if sum(shape) == 3]


def assert_proofs(state):
    """Recompute each bound from the public proofs, and compare with the whole program."""
    state, values = DensityMatrix(state), oracles.pauli_values(state)
    vertices, white = oracles.stabilizer_matrix(state.num_qubits), np.eye(state.dim) / state.dim
    monotone, witness, robustness = results = [function(state) for function in THREE]
    assert monotone.scale == pytest.approx(oracles.whole_scale(values), abs=1e-6)
    assert witness.value == pytest.approx(oracles.whole_witness(values), abs=1e-6)
    assert robustness.value == pytest.approx(oracles.whole_robustness(values), abs=1e-6)
    for result in results:
        plane = result.hyperplane
        a, heights = plane.coefficients, vertices @ plane.coefficients
        assert a[0] == 0
        assert_allclose([plane.lower_bound, plane.bound], [heights.min(), heights.max()], atol=1e-9)
        mean = state.expectation_value(plane.operator).real
        weights = np.array([weight for weight, _ in result.decomposition])
        if result is monotone:
            assert mean == pytest.approx(result.scale * plane.bound, abs=1e-9)
            assert weights.sum() == pytest.approx(result.scale, abs=1e-6)
            assert_allclose(mixture_of(result), state.data + (weights.sum() - 1) * white, atol=1e-9)
        elif result is witness:
            assert np.abs(a).max() <= 1 + 1e-12
            assert max(0, mean - plane.bound) == pytest.approx(result.lower, abs=1e-9)
            distance = np.abs(oracles.pauli_values(mixture_of(result)) - values).sum()
            assert result.lower - 1e-9 <= distance <= result.upper + 1e-9
        else:
            spread = plane.bound - plane.lower_bound
            assert (
                2 * (mean - plane.bound) >= (result.lower - 1) * spread - 1e-9 or result.lower == 1
            )
            assert result.lower - 1e-9 <= np.abs(weights).sum() <= result.upper + 1e-9
            assert_allclose(mixture_of(result), state.data, atol=1e-9)
        assert result is robustness or (weights > 0).all()
        assert result.converged
        assert result.verify()
    return results


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_every_shape_of_three_qubits(shape):
    state = hidden(5, *shape)
    monotone, *_ = assert_proofs(state)
    assert monotone.reductions
    for norm in (1, 2):
        assert_y(state, norm)
    facet = monotone.facet()
    fresh = Hyperplane(facet.terms)
    assert fresh.is_facet
    assert fresh.bound == facet.bound
    assert np.gcd.reduce(list(facet.terms.values())) == 1
    ratio = state.expectation_value(facet.operator).real / facet.bound
    assert ratio == pytest.approx(monotone.scale, abs=1e-6)


def test_sectors_that_are_empty_or_negative():
    t, zero = DensityMatrix(t_gates(1)).data, np.zeros((2, 2))
    assert_proofs(sum(np.kron(np.diag(np.eye(4)[s]), t.T if s else t) / 3 for s in range(3)))
    traceless = random_hermitian(2, traceless=True, seed=1).data
    for first, second in (1.2 * t, -0.2 * t.T), (t, traceless), (np.eye(2), zero - np.eye(2) / 2):
        with pytest.warns(MagicWarning, match="negative eigenvalue"):
            assert_proofs(np.block([[first, zero], [zero, second]]))


@pytest.mark.parametrize("shape", [(1, 1, 2, 1), (2, 1, 1, 1), (1, 3, 1, 1), (2, 2, 2, 2)], ids=str)
def test_all_reductions_at_once(shape):
    state = hidden(3, *shape)
    for function in THREE:
        result = function(state)
        assert result.converged
        assert result.is_magic
        assert result.verify()
    result = magic_monotone(state)
    assert [int(text.split()[0]) for text in result.reductions] == [shape[2], shape[1], shape[3]]
    assert state.expectation_value(result.hyperplane.operator) == pytest.approx(result.value)


def test_many_classical_qubits_need_no_wide_program():
    dephased = np.diag(np.random.default_rng(0).dirichlet(np.ones(512)))
    assert [function(dephased).is_magic for function in THREE] == [False] * 3
    shares = np.random.default_rng(0).dirichlet(np.ones(256))
    state = np.kron(np.diag(shares), DensityMatrix(t_gates(1)).data)
    assert magic_monotone(state).value == pytest.approx(1 + 256 * shares.max() * (2**0.5 - 1))
    assert robustness_of_magic(state).value == pytest.approx(2**0.5)
    with pytest.raises(LimitError, match="9 qubits are too many"):
        magic_witness(state)


def test_forty_qubits_after_three_t_gates():
    clifford = random_clifford(40, seed=1)
    circuit = t_gates(3, 40).compose(clifford.to_circuit())
    monotone, witness, robustness = results = [function(circuit) for function in THREE]
    assert monotone.value == pytest.approx(1 + 2**37 * 1.207107, rel=1e-6)
    assert witness.value == pytest.approx(2**37 * 6.071068, rel=1e-6)
    assert robustness.value == pytest.approx(2.218951, abs=1e-6)
    for result in results:
        assert result.converged
        assert result.verify()
        assert "37 stabilizers" in str(result)
        json.dumps(result.to_dict(), allow_nan=False)
    for ask in (lambda: monotone.hyperplane, lambda: monotone.decomposition, monotone.facet):
        with pytest.raises(LimitError, match="too large to write out"):
            ask()
    # The proofs that stay small are on the user's qubits: undoing the Clifford shows that.
    plane = robustness.hyperplane
    undone = plane.operator.paulis.evolve(clifford, frame="h")
    assert not undone.x[:, 3:].any()
    labels = [label[:-40] + label[-3:] for label in undone.to_labels()]
    mean = Statevector(t_gates(3)).expectation_value(SparsePauliOp(labels, plane.operator.coeffs))
    ends = plane.bound, plane.lower_bound
    assert (2 * mean - sum(ends)) / (ends[0] - ends[1]) == pytest.approx(robustness.lower)
    pauli = plane.operator.paulis[0]
    found = sum(x * state.expectation_value(pauli) for x, state in robustness.decomposition)
    assert found == pytest.approx(Statevector(t_gates(3)).expectation_value(Pauli(labels[0])))


@pytest.mark.parametrize("seed", range(4))
def test_rotations_anywhere_in_a_wide_clifford_circuit(seed):
    circuit = models.near_clifford(np.random.default_rng(seed), 50, 1 + seed % 4)
    for function in THREE:
        for qubits in None, range(1, 50), range(2, 50):
            result = function(circuit, qubits=qubits)
            assert result.converged
            assert result.is_magic is not None
            assert result.verify()


def test_a_core_on_the_boundary_is_not_magnified_into_magic():
    circuit = QuantumCircuit(40)
    circuit.ry(1.1, 0)
    circuit.h([1, 2])
    circuit.ccz(0, 1, 2)
    for function in THREE:
        result = function(circuit, qubits=range(1, 40))
        assert result.is_magic is False
        assert result.converged


def test_wide_stabilizer_states_have_no_magic():
    clifford = random_clifford(70, seed=2)
    for state in StabilizerState(clifford), clifford.to_circuit():
        for qubits in None, range(50), [3]:
            results = [function(state, qubits=qubits) for function in THREE]
            assert [(r.lower, r.upper) for r in results] == [(1, 1), (0, 0), (1, 1)]
            assert all(result.verify() for result in results)
    ((weight, state),) = magic_monotone(StabilizerState(clifford)).decomposition
    assert weight == 1
    assert state.equiv(StabilizerState(clifford))


def test_rounding_in_a_wide_ket_is_no_magic():
    rounding = 1e-16 * np.random.default_rng(0).normal(size=2**16)
    result = magic_monotone(np.full(2**16, 2.0**-8) + rounding)
    assert (result.lower, result.upper) == (1, 1)
    assert result.verify()


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-9])
def test_a_tiny_rotation_is_magnified_by_the_stabilizers(angle):
    circuit = QuantumCircuit(40)
    circuit.ry(angle, 0)
    excess = np.sin(angle) - 2 * np.sin(angle / 2) ** 2
    result = magic_witness(scrambled(circuit))
    assert result.converged
    assert result.value == pytest.approx(2**39 * excess, rel=1e-6)


def test_a_value_past_the_range_of_a_float():
    with pytest.raises(LimitError, match="use robustness_of_magic"):
        magic_monotone(ghz_t(1100))
    assert robustness_of_magic(ghz_t(1100)).value == pytest.approx(2**0.5)


def test_a_lifted_hyperplane_has_the_bound_it_states():
    circuit = scrambled(t_gates(2, 6))
    for function in THREE:
        plane = function(circuit).hyperplane
        assert stabilizer_bound(plane.operator) == pytest.approx(plane.bound)


def test_a_few_values_of_a_wide_state():
    values = {"X" * 30: 0.7, "X" * 29 + "Y": 0.6, "ZZ" + "I" * 28: 0.9}
    result = magic_monotone(values)
    assert result.value == pytest.approx(1.3, abs=1e-6)
    assert result.verify()
    for label, value in values.items():
        pauli = SparsePauliOp(label).paulis[0]
        found = sum(x * state.expectation_value(pauli) for x, state in result.decomposition)
        assert found == pytest.approx(value)
