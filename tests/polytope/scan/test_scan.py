import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, random_clifford

from qiskit_magic.errors import InputError, LimitError
from qiskit_magic.parallel.control import Control, Stopped
from qiskit_magic.pauli.indexing import pauli_index, pauli_label
from qiskit_magic.polytope import all_states, best_states, overlaps, state_vectors, support
from qiskit_magic.polytope.scan.support import Scanner
from qiskit_magic.polytope.stabilizers import group_codes
from qiskit_magic.polytope.symmetry import as_generators, orbit_leaders
from qiskit_magic.polytope.tree import moves_after, states_of
from tests.oracles import stabilizer_matrix


def plain_overlaps(a):
    return stabilizer_matrix(len(a).bit_length() // 2)[:, 1:] @ a[1:]


def conjugated(a, seed):
    n = len(a).bit_length() // 2
    operator = SparsePauliOp([pauli_label(index, n) for index in np.flatnonzero(a)], a[a != 0])
    moved = SparsePauliOp(operator.paulis.evolve(random_clifford(n, seed=seed)), operator.coeffs)
    out = np.zeros(len(a))
    out[[pauli_index(label) for label in moved.paulis.to_labels()]] = moved.coeffs.real
    return out


@pytest.mark.parametrize(("n", "count"), [(1, 6), (2, 60), (3, 1080), (4, 36720)])
def test_the_tree_holds_each_state_of_the_plain_enumeration_once(n, count):
    plain = {row.tobytes() for row in stabilizer_matrix(n)}
    found = [row.tobytes() for row in state_vectors(np.vstack(list(all_states(n))))]
    assert len(plain) == len(found) == count
    assert set(found) == plain


@given(st.integers(1, 4), st.integers(0, 2**32), st.sampled_from(["normal", "sparse", "ties"]))
def test_the_scan_agrees_with_the_plain_enumeration(n, seed, kind):
    random = np.random.default_rng(seed)
    a = random.standard_normal(4**n)
    a = {"normal": a, "sparse": a * (random.random(4**n) < 0.1), "ties": a.round()}[kind]
    plain = np.sort(plain_overlaps(a))[::-1]
    assert support(a) == pytest.approx(plain[0], abs=1e-12)
    values, states = best_states(a, 50)
    assert values == pytest.approx(plain[:50], abs=1e-12)
    assert overlaps(states, a) == pytest.approx(values, abs=1e-12)
    assert len({row.tobytes() for row in state_vectors(states)}) == len(states)


def test_a_threshold_gives_every_state_that_reaches_it():
    a = np.random.default_rng(0).integers(-1, 2, 64).astype(float)
    assert len(best_states(a, 10**6, 3)[0]) == (plain_overlaps(a) >= 3).sum() > 0


def test_five_qubits_agree_with_a_transform_of_every_group():
    paths = [(0, None)]
    for k in range(5, 0, -1):
        paths = [(path << (k + 1) | m, m) for path, last in paths for m in moves_after(last, k)]
    groups = group_codes(states_of(np.array([path << 5 for path, _ in paths]), 5))
    assert len(np.unique(groups >> 1, axis=0)) * 32 == 2_423_520
    hadamard = (-1.0) ** np.bitwise_count(np.arange(32)[:, None] & np.arange(32))
    a = np.append(0, np.random.default_rng(5).standard_normal(1023))
    plain = np.sort(((a[groups >> 1] * (1 - 2 * (groups & 1))) @ hadamard).ravel())[::-1]
    assert best_states(a, 2000)[0] == pytest.approx(plain[:2000], abs=1e-12)
    assert support(a) == pytest.approx(plain[0], abs=1e-12)


@pytest.mark.parametrize("n", [5, 6])
def test_a_clifford_does_not_change_the_best_values(n):
    a = np.random.default_rng(n).standard_normal(4**n)
    assert best_states(conjugated(a, 1), 40)[0] == pytest.approx(best_states(a, 40)[0], abs=1e-11)


@pytest.mark.parametrize("n", [6, 7, 8])
def test_a_few_qubits_hidden_among_many_keep_their_bound(n):
    small = np.append(0, np.random.default_rng(n).standard_normal(63))
    a = np.zeros(4**n)
    a[:64] = small
    a[192:256] = 0.5 * small[::-1]  # Qubit 3 is classical: a sector for each sign of its Z.
    assert support(conjugated(a, n)) == pytest.approx(plain_overlaps(a[:256]).max(), abs=1e-11)


@pytest.mark.parametrize("n", [7, 8])
def test_a_planted_state_is_found_in_a_wide_tree(n):
    random = np.random.default_rng(n)
    z_only = np.array([[6 << 2 * q for q in range(n)]])
    a = conjugated(state_vectors(z_only)[0].astype(float), n)
    a[0] = 0
    noise = 1e-3 * random.standard_normal(4**n)
    scanner = Scanner(n, np.arange(4**n), (), None)
    values, states = scanner.best(a + noise, 1, 2**n - 2.0)
    assert values == pytest.approx([2**n - 1 + a @ noise])
    assert np.array_equal(state_vectors(states)[0, 1:], a[1:])


@pytest.mark.parametrize("symmetry", [((0, 1, 2, 3, 4),), ((0, 4), (1, 3)), ((2, 3, 4),)])
@pytest.mark.parametrize("seed", range(8))
def test_skipping_swapped_subtrees_loses_nothing(symmetry, seed):
    leaders = orbit_leaders(5, as_generators(symmetry, 5))
    a = np.random.default_rng(seed).standard_normal(1024)[leaders]
    found = Scanner(5, np.arange(1024), symmetry, None).best(a, 1)[0]
    assert found == pytest.approx([support(a)], abs=1e-12)


def test_bad_coefficients_are_refused():
    with pytest.raises(InputError, match="finite"):
        support([0, np.nan, 0, 0])
    with pytest.raises(InputError, match="4, 16, 64"):
        support(np.ones(8))
    with pytest.raises(LimitError, match="at most 8"):
        support(np.ones(4**9))


def test_a_scan_that_runs_out_of_time_gives_no_number():
    with pytest.raises(Stopped):
        support(np.random.default_rng(0).standard_normal(4**8), Control(0.2))
