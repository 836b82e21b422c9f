"""The values, against the whole linear program, published figures and the paper's properties."""

import numpy as np
import pytest
from qiskit.quantum_info import (
    DensityMatrix,
    StabilizerState,
    Statevector,
    random_clifford,
    random_density_matrix,
    random_statevector,
)

from qiskit_magic import (
    MagicWarning,
    PauliVector,
    magic_monotone,
    magic_witness,
    magic_witness_y,
    robustness_of_magic,
    stabilizer_norm,
)
from tests import oracles
from tests.quantifiers.named_states import ghz_t, mixture_of, t_gates, w_state, whitened

THREE = magic_monotone, magic_witness, robustness_of_magic
ROOT = 2**0.5 - 1

# The scale, W, the robustness and the stabilizer norm. The robustness of five and six T states is
# from RoM-handbook, arXiv:2311.01362.
REFERENCE = {
    "T": (t_gates(1), 1.414214, 0.414214, 1.414214, 1.207107),
    "T2": (t_gates(2), 1.707107, 1.828427, 1.747547, 1.457107),
    "T3": (t_gates(3), 2.207107, 6.071068, 2.218951, 1.758883),
    "T4": (t_gates(4), 3.060660, 17.970563, 2.862742, 2.123160),
    "T5": (t_gates(5), 4.517767, None, 3.687052, None),
    "T6": (t_gates(6), 7.053964, None, 4.738934, None),
    "CS": (np.array([1, 1, 1, 1j]) / 2, 2, 3, 2.2, 1.75),
    "CCZ": (np.array([1] * 7 + [-1]) / 8**0.5, 2, 7, 2.555556, 1.875),
    "mixed4": (random_density_matrix(16, seed=1), 1.488751, 2.735888, 1.437141, 0.892494),
    "mixed5": (random_density_matrix(32, seed=1), 1.584648, None, None, None),
    "pure4": (random_statevector(16, seed=1), 4.614603, 32.550791, 3.988002, 3.034424),
    "pure5": (random_statevector(32, seed=1), 6.009970, None, None, None),
} | {
    f"GHZ-T{n}": (ghz_t(n), 1 + 2 ** (n - 1) * ROOT, 2 ** (n - 1) * ROOT, 1.414214, 1.207107)
    for n in range(2, 7)
}


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    state, *values, norm = REFERENCE[name]
    for function, wanted in zip(THREE, values, strict=True):
        if wanted is not None:
            result = function(state)
            assert result.lower - 5e-7 <= wanted <= result.upper + 5e-7
            assert result.converged
            assert result.num_qubits > 4 or result.value == pytest.approx(wanted, abs=1e-6)
            assert result.num_qubits > 5 or result.verify()
    assert norm is None or stabilizer_norm(state) == pytest.approx(norm, abs=1e-6)


def families(n, seed):
    return {
        "mixed": random_density_matrix(2**n, seed=seed),
        "pure": random_statevector(2**n, seed=seed),
        "rank 2": random_density_matrix(2**n, rank=2, seed=seed),
        "inside": whitened(random_statevector(2**n, seed=seed), 0.1),
        "W": whitened(w_state(n), 0.9),
        "T": whitened(t_gates(n), 0.8),
    }


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("family", families(1, 0))
def test_against_the_whole_program(n, family):
    state = families(n, 7)[family]
    values = oracles.pauli_values(state)
    monotone, witness, robustness = (function(state) for function in THREE)
    assert monotone.scale == pytest.approx(oracles.whole_scale(values), abs=1e-6)
    assert monotone.value == max(1, monotone.scale)
    assert witness.value == pytest.approx(oracles.whole_witness(values), abs=1e-6)
    assert robustness.value == pytest.approx(oracles.whole_robustness(values), abs=1e-6)


@pytest.mark.parametrize(
    ("family", "function", "whole"),
    [("rank 2", magic_witness, oracles.whole_witness), ("W", magic_monotone, oracles.whole_scale)],
)
def test_four_qubits_against_the_whole_program(family, function, whole):
    state = families(4, 7)[family]
    assert function(state).value == pytest.approx(whole(oracles.pauli_values(state)), abs=1e-6)


def assert_y(state, norm):
    """Pin Y from both sides: by the paper's formula over all vertices, and by a mixture."""
    result, values = magic_witness_y(state, norm), oracles.pauli_values(state)
    a, vertices = result.hyperplane.coefficients, oracles.stabilizer_matrix(result.num_qubits)
    below = (a @ values - (vertices @ a).max()) / np.linalg.norm(a, norm) if a.any() else 0
    nearest = oracles.pauli_values(mixture_of(result))
    assert nearest[0] == pytest.approx(1)
    assert all(weight > 0 for weight, _ in result.decomposition)
    above = np.linalg.norm(nearest - values, np.inf if norm == 1 else 2)
    assert [max(0, below), above] == pytest.approx([result.value] * 2, abs=1e-6)
    assert result.converged
    assert result.verify()


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_y_is_the_distance_in_the_dual_norm(n, norm):
    for state in families(n, 3).values():
        assert_y(state, norm)


def test_y_of_the_t_state():
    assert magic_witness_y(t_gates(1), 1).value == pytest.approx(ROOT / 2)
    assert magic_witness_y(t_gates(1), 2).value == pytest.approx(ROOT / 2**0.5)


def test_w_is_y_in_the_maximum_norm():
    assert magic_witness_y(t_gates(2), np.inf).value == magic_witness(t_gates(2)).value


@pytest.mark.parametrize("n", [1, 2, 3, 4])
@pytest.mark.parametrize("verdict_only", [False, True])
def test_the_verdict_just_inside_and_outside_the_boundary(n, verdict_only):
    state = random_statevector(2**n, seed=1)
    scale = 4.614603 if n == 4 else oracles.whole_scale(oracles.pauli_values(state))
    for side in (-1e-4, 1e-4):
        for function in THREE:
            result = function(whitened(state, (1 + side) / scale), verdict_only=verdict_only)
            assert result.is_magic is (side > 0)


@pytest.mark.parametrize("seed", range(4))
def test_stabilizer_mixtures_have_no_magic(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 3
    kets = [Statevector(random_clifford(n, seed=rng).to_circuit()) for _ in range(2 + seed % 5)]
    shares = rng.dirichlet(np.ones(len(kets)))
    mixture = sum(share * DensityMatrix(ket).data for share, ket in zip(shares, kets, strict=True))
    for state in mixture, kets[0], StabilizerState(random_clifford(n, seed=rng)):
        results = [function(state) for function in THREE]
        assert [result.value for result in results] == [1, 0, 1]
        assert all(r.is_magic is False and r.converged and r.verify() for r in results)


@pytest.mark.parametrize("function", [*THREE, magic_witness_y])
def test_clifford_and_transpose_invariance_and_convexity(function):
    first, second = (random_density_matrix(8, rank=2, seed=seed) for seed in (1, 2))
    value = function(first).value
    assert function(first.evolve(random_clifford(3, seed=1))).value == pytest.approx(
        value, abs=1e-6
    )
    assert function(first.data.T).value == pytest.approx(value, abs=1e-6)
    assert function(0.3 * first + 0.7 * second).upper < 0.3 * value + 0.7 * function(second).lower


def test_the_white_noise_law():
    state = random_statevector(8, seed=2)
    result = magic_monotone(state)
    for purity in (0, 0.1, 0.6):
        noisy = magic_monotone(whitened(state, purity))
        assert noisy.scale == pytest.approx(purity * result.scale, abs=1e-6)
        assert (noisy.noise_threshold > 0) == noisy.is_magic
    edge = magic_monotone(whitened(state, 1 - result.noise_threshold))
    assert edge.scale == pytest.approx(1, abs=1e-6)


def test_m_grows_under_a_reset_against_the_papers_claim():
    before = DensityMatrix(np.eye(2) / 2).tensor(DensityMatrix(t_gates(1)))
    after = before.reset([1])
    for state, wanted in (before, 1.414214), (after, 1.828427):
        assert magic_monotone(state).value == pytest.approx(wanted, abs=1e-6)
        assert oracles.whole_scale(oracles.pauli_values(state)) == pytest.approx(wanted, abs=1e-6)
        assert robustness_of_magic(state).value == pytest.approx(1.414214, abs=1e-6)
    assert magic_witness(after).value == pytest.approx(2 * magic_witness(before).value, abs=1e-6)


def test_flipping_one_pauli_is_no_symmetry_against_the_papers_claim():
    bell = oracles.pauli_values(np.array([1, 0, 0, 1]) / 2**0.5)
    assert magic_monotone(PauliVector(bell)).scale == 1
    with pytest.warns(MagicWarning, match="negative eigenvalue"):
        flipped = magic_monotone(PauliVector(bell * np.tile([1, 1, -1, 1], 4)))
    assert flipped.scale == pytest.approx(3, abs=1e-6)
    assert flipped.verify()


@pytest.mark.parametrize("seed", range(6))
def test_unknown_paulis_give_the_least_magic_that_fits(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 2
    values = oracles.pauli_values(random_statevector(2**n, seed=rng))
    known = rng.random(4**n) < 0.5
    known[0] = True
    ranges = np.where(known, values, -np.inf), np.where(known, values, np.inf)
    wholes = oracles.whole_scale, oracles.whole_witness, oracles.whole_robustness
    for function, whole in zip(THREE, wholes, strict=True):
        result = function(PauliVector(values, known).to_dict())
        assert getattr(result, "scale", result.value) == pytest.approx(whole(*ranges), abs=1e-6)
        assert result.is_partial
        assert set(result.hyperplane.terms) <= set(PauliVector(values, known).to_dict())
        assert result.verify()


def test_unknown_is_not_zero():
    values = {"XX": 1.0, "ZZ": 1.0}
    assert magic_monotone(values).is_magic is False
    with pytest.warns(MagicWarning):
        assert magic_monotone(PauliVector(PauliVector(values).values)).is_magic
