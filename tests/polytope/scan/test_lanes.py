"""Narrow lanes and the scan of real states lose nothing."""

import numpy as np
import pytest

from qiskit_magic.pauli.indexing import pauli_index, pauli_labels
from qiskit_magic.polytope import best_states, overlaps, state_vectors, support
from qiskit_magic.polytope.scan import support as scanning
from qiskit_magic.polytope.scan.support import Scanner
from tests.oracles import stabilizer_matrix
from tests.polytope.scan.test_scan import conjugated

LANES = [np.int16, np.int32, np.float64]


def imaginary(n):
    return np.array([label.count("Y") % 2 for label in pauli_labels(n)], dtype=bool)


def vectors(n, seed):
    """Yield plain vectors, those that fill a lane, and those with ties finer than its rounding."""
    random = np.random.default_rng(seed)
    normal = random.standard_normal(4**n)
    state = conjugated(state_vectors([[6 << 2 * q for q in range(n)]])[0].astype(float), seed)
    yield from (normal, 1e290 * normal, np.sign(normal), normal**7, state)
    yield (1e-310 if n == 4 else 1e-200) * normal
    for dust in (1e-5, 1e-10):
        yield normal.round() + dust * normal
        yield dust * normal - state


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("lanes", LANES)
def test_each_kind_of_lane_agrees_with_the_plain_enumeration(lanes, real, monkeypatch):
    monkeypatch.setattr(scanning, "_NARROW", 4)
    monkeypatch.setattr(scanning, "_LANES", (lanes, np.float64))
    banned, matrix = imaginary(4) & real, stabilizer_matrix(4)
    matrix = matrix[~matrix[:, banned].any(axis=1), 1:].astype(float)
    scanner = Scanner(4, np.arange(256), (), None, real)
    for a in (vector * ~banned for seed in range(2) for vector in vectors(4, seed)):
        plain, close = np.sort(matrix @ a[1:])[::-1], 1e-13 * np.abs(a).max() + 1e-322
        for count in (1, 60):
            values, states = scanner.best(a, count)
            assert np.sort(values)[::-1] == pytest.approx(plain[:count], rel=0, abs=close)
            assert overlaps(states, a) == pytest.approx(values, rel=0, abs=close)
    values, states = scanner.best(np.arange(256) % 7.0 * ~banned, 10**5)
    assert len(states) == len(matrix) == (4320 if real else 36720)
    assert set(map(bytes, state_vectors(states)[:, 1:])) == set(map(bytes, matrix.astype(np.int8)))


def test_six_qubits_give_the_same_in_every_kind_of_lane(monkeypatch):
    used, search = [], scanning._search_in_lanes

    def spy(root, tasks, query, dtype, control):
        found = search(root, tasks, query, dtype, control)
        used.extend([dtype] if found else [])
        return found

    monkeypatch.setattr(scanning, "_search_in_lanes", spy)
    narrow = [best_states(a, 20)[0] for a in vectors(6, 0)]
    assert set(used) == set(LANES)
    monkeypatch.setattr(scanning, "_LANES", (np.float64,))
    for a, values in zip(vectors(6, 0), narrow, strict=True):
        assert values == pytest.approx(best_states(a, 20)[0], rel=1e-13, abs=1e-320)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_few_qubits_have_their_real_states(n):
    matrix, a = stabilizer_matrix(n), np.random.default_rng(n).normal(size=4**n) * ~imaginary(n)
    plain = matrix[~matrix[:, imaginary(n)].any(axis=1), 1:] @ a[1:]
    values, _ = Scanner(n, np.arange(4**n), (), None, real=True).best(a, 2000)
    assert np.sort(values) == pytest.approx(np.sort(plain))


@pytest.mark.parametrize("n", [5, 6])
def test_a_real_vector_behind_a_clifford_gets_the_real_scan_and_the_same_bound(n, monkeypatch):
    a = conjugated(np.random.default_rng(n).standard_normal(4**n) * ~imaginary(n), n)
    expected, queries, search = best_states(a, 1)[0][0], [], scanning._search_here
    monkeypatch.setattr(scanning, "_search_here", lambda *x: queries.append(x[2]) or search(*x))
    assert support(a) == pytest.approx(expected, abs=1e-12)
    assert [query.real for query in queries] == [True]


def test_shares_of_the_tasks_make_up_the_whole_scan():
    a = np.random.default_rng(0).standard_normal(4**6)
    scanner = Scanner(6, np.arange(4**6), (), None)
    shares = [scanner.best(a, 9, share=slice(at, at + 50))[0] for at in range(0, 200, 50)]
    assert np.array_equal(np.sort(np.concatenate(shares))[:-10:-1], best_states(a, 9)[0])
    assert len(scanner.best(a, 1, support(a))[0]) == 0


@pytest.mark.parametrize("n", [3, 4])
def test_distinct_values_are_each_found_once(n):
    a = np.random.default_rng(n).integers(-1, 2, 4**n).astype(float)
    plain = np.unique(stabilizer_matrix(n)[:, 1:] @ a[1:])
    values, _ = Scanner(n, np.arange(4**n), (), None).best(a, 5, distinct=True)
    assert np.array_equal(np.sort(values), plain[-5:])


def test_distinct_values_among_very_many_ties_include_the_best():
    a = np.zeros(4**6)
    # These Paulis anticommute, so each state holds at most one of them.
    labels = ["I" * (5 - q) + letter + "Z" * q for q in range(6) for letter in "XY"]
    a[list(map(pauli_index, labels))] = sizes = 1 + 1e-9 * np.arange(12)
    values, _ = Scanner(6, np.arange(4**6), (), None).best(a, 50, 0.5, distinct=True)
    assert np.array_equal(np.unique(values), sizes)


@pytest.mark.parametrize(("n", "share"), [(7, slice(3, None, 40)), (8, slice(900, None, 9000))])
def test_parts_of_the_wide_trees_agree_in_narrow_and_wide_lanes(n, share, monkeypatch):
    a = np.random.default_rng(n).standard_normal(4**n)
    scanner = Scanner(n, np.arange(4**n), (), None)
    values, states = scanner.best(a, 30, share=share)
    assert overlaps(states, a) == pytest.approx(values, abs=1e-11)
    monkeypatch.setattr(scanning, "_LANES", (np.float64,))
    assert np.array_equal(np.sort(scanner.best(a, 30, share=share)[0]), np.sort(values))
