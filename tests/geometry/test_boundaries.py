import math
from fractions import Fraction
from functools import cache, reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    StabilizerState,
    Statevector,
    pauli_basis,
    random_clifford,
    random_density_matrix,
    random_statevector,
)
from scipy.optimize import linprog

from qiskit_magic.errors import InputError, LimitError, ProofError
from qiskit_magic.geometry import (
    Hyperplane,
    boundary_through,
    facets,
    grow_facet,
    stabilizer_states,
    supporting_facet,
)
from qiskit_magic.geometry.faces import solve_whole
from tests.oracles import pauli_values, stabilizer_matrix, whole_scale

T = np.array([1, np.exp(0.25j * np.pi)]) / np.sqrt(2)


def stabilized(*labels):
    return StabilizerState.from_stabilizer_list(labels)


def vector(state):
    return np.rint(pauli_values(Statevector(state.clifford.to_circuit()))).astype(int)


@cache
def listed(n):
    return list(stabilizer_states(n))


def assert_exact_facet(facet, through=()):
    """Check in Python integers against the plain enumeration."""
    n, terms = facet.num_qubits, facet.terms
    a = np.array([terms.get(label, 0) for label in pauli_basis(n).to_labels()], dtype=object)
    assert a[0] == 0
    assert all(type(c) is int for c in (*a, facet.bound))
    assert math.gcd(*a) == 1
    states = stabilizer_matrix(n)
    near = states[states @ (a / facet.bound).astype(float) > 1 - 1e-6]
    near = near[:: max(1, len(near) // 4000)]
    values = near.astype(object) @ a
    assert values.max() == facet.bound
    assert np.linalg.matrix_rank(near[values == facet.bound]) == 4**n - 1
    assert all(vector(state).astype(object) @ a == facet.bound for state in through)


def test_the_papers_one_qubit_example():
    plus, plus_i, zero = stabilized("X"), stabilized("Y"), stabilized("Z")
    edge = boundary_through([plus, plus_i])
    assert (edge.terms, edge.bound, edge.is_facet) == ({"X": 1, "Y": 1}, 1, False)
    assert grow_facet([plus, plus_i, zero, plus]).terms == {"X": 1, "Y": 1, "Z": 1}
    assert boundary_through([zero, stabilized("-Z")]) is None
    assert boundary_through(stabilizer_states(2)) is None
    assert boundary_through(stabilizer_states(6)) is None  # It must not read all 3e8.
    with pytest.raises(InputError, match="no boundary"):
        grow_facet([zero, stabilized("-Z")])


def test_the_33_states_of_figure_1b_give_its_facet_back():
    plane = Hyperplane({"XX": 1, "YY": -1, "ZZ": -1, "XY": 1, "YX": 1, "ZI": 1, "IZ": 1})
    assert grow_facet(plane.touching_states()) == boundary_through(plane.touching_states()) == plane


@pytest.mark.parametrize(("n", "sizes"), [(2, range(2, 17)), (3, range(10, 42, 5))])
def test_none_exactly_when_the_papers_equations_have_no_solution(n, sizes):
    rng, outcomes = np.random.default_rng(n), set()
    everything = stabilizer_matrix(n)[:, 1:]
    for size in list(sizes) * (5 - n):
        states = [listed(n)[i] for i in rng.choice(len(everything), size, replace=False)]
        rows = np.array([vector(state) for state in states])
        ones = np.ones(len(everything))
        whole = linprog(0 * rows[0, 1:], everything, ones, rows[:, 1:], ones[:size], (None, None))
        plane = boundary_through(states)
        outcomes.add(plane is None)
        assert (plane is None) == (whole.status == 2)
        if plane is not None:
            assert rows @ plane.coefficients == pytest.approx(plane.bound, rel=1e-10)
            assert (everything @ plane.coefficients[1:]).max() == pytest.approx(plane.bound)
            assert_exact_facet(grow_facet(states), states)
    assert outcomes == {True, False}


@given(st.integers(0, 22319), st.integers(0, 10**6), st.integers(1, 20))
def test_any_part_of_a_facet_grows_to_a_facet(index, seed, size):
    on = list(facets(2)[index].touching_states())
    states = [on[i] for i in np.random.default_rng(seed).permutation(len(on))[:size]]
    assert_exact_facet(grow_facet(states), states)


@pytest.mark.parametrize("count", [1, 3, 35])
def test_growing_on_four_qubits(count):
    states = [StabilizerState(random_clifford(4, seed=seed)) for seed in range(count)]
    facet = grow_facet(states)
    assert_exact_facet(facet, states)
    assert facet.bound > 2**53 if count == 35 else facet.bound == 1


def test_growing_on_five_qubits_where_rounding_builds_up():
    states = [StabilizerState(random_clifford(5, seed=seed)) for seed in range(3)]
    facet = grow_facet(states)
    assert [state.expectation_value(facet.operator) for state in states] == [facet.bound] * 3
    assert Hyperplane(facet.terms).is_facet


def test_a_set_just_inside_the_polytope_has_no_boundary():
    # The whole linear program gives their even mixture a scale of 0.975628.
    assert boundary_through(random_clifford(4, seed=seed) for seed in range(40)) is None


def test_a_large_facet_is_found_again_from_its_states_and_one_more_has_no_boundary():
    point = pauli_values(random_density_matrix(16, seed=1))
    facet = supporting_facet(point)
    assert_exact_facet(facet)
    assert facet.bound > 2**53
    assert facet.normalized().coefficients @ point == pytest.approx(1.488751, abs=1e-6)
    assert Hyperplane(facet.terms).is_facet
    nudged = {label: c + (label == "XYZI") for label, c in facet.terms.items()}
    assert not Hyperplane(nudged).is_facet
    states = list(facet.touching_states())
    assert grow_facet(iter(states)) == facet
    assert boundary_through([*states, random_clifford(4, seed=0)]) is None


@given(st.integers(1, 3), st.integers(0, 10**6), st.sampled_from([1, 2, None]))
def test_the_supporting_facet_reaches_the_scale(n, seed, rank):
    point = pauli_values(random_density_matrix(2**n, rank=rank, seed=seed))
    facet = supporting_facet(point, coefficients=point)
    assert_exact_facet(facet)
    assert facet.coefficients @ point / facet.bound == pytest.approx(whole_scale(point), abs=1e-7)


@pytest.mark.parametrize(
    ("state", "scale"),
    [
        (reduce(np.kron, [T] * 4), 3.060660),
        (np.kron(T, [1, 0, 0, 0]), 1 + 4 * (np.sqrt(2) - 1)),
        (random_statevector(16, seed=1), 4.614603),
        (np.eye(8)[0], 1),
        (np.eye(4) / 4, 0),
    ],
)
def test_supporting_facets_of_degenerate_states(state, scale):
    point = pauli_values(state)
    facet = supporting_facet(point)
    assert_exact_facet(facet)
    assert facet.normalized().coefficients @ point == pytest.approx(scale, abs=1e-6)


def test_the_facet_of_five_t_states_whose_walk_is_ill_conditioned():
    point = pauli_values(reduce(np.kron, [T] * 5))
    facet = supporting_facet(point)
    assert facet.normalized().coefficients @ point == pytest.approx(4.517767, abs=1e-6)


def test_a_boundary_on_six_qubits():
    circuit = QuantumCircuit(6)
    circuit.h(0)
    states = [StabilizerState(QuantumCircuit(6)), StabilizerState(circuit)]
    plane = boundary_through(states)
    assert [state.expectation_value(plane.operator) for state in states] == [plane.bound] * 2


def test_the_integer_solve_agrees_with_fractions():
    matrix = np.random.default_rng(0).integers(-1, 2, (40, 40)).astype(np.int8)
    rows = [[Fraction(int(x)) for x in (*row, 1)] for row in matrix]
    for k in range(40):
        rows[k:] = sorted(rows[k:], key=lambda row: row[k] == 0)
        pivot = [x / rows[k][k] for x in rows[k]]
        rows = [[x - row[k] * y for x, y in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    whole, bound = solve_whole(matrix)
    assert [Fraction(c, bound) for c in whole] == [row[-1] for row in rows]
    matrix[1] = matrix[0]
    with pytest.raises(ProofError, match="dependent"):
        solve_whole(matrix)


@pytest.mark.parametrize("function", [boundary_through, grow_facet])
def test_bad_sets_are_refused(function):
    magic = QuantumCircuit(1)
    magic.t(0)
    for states, cause in [
        ([], "no states"),
        (stabilized("X"), "in a list"),
        ([stabilized("X"), stabilized("XX", "ZZ")], "one width"),
        ([magic], "not a Clifford"),
        ([Statevector([1, 0])], "state 0 is a Statevector"),
    ]:
        with pytest.raises(InputError, match=cause):
            function(states)
    with pytest.raises(LimitError, match="7 qubits"):
        function(stabilizer_states(7))


def test_bad_points_are_refused():
    with pytest.raises(LimitError, match="up to 5"):
        supporting_facet(np.ones(4**6))
    for point in ([1, np.nan, 0, 0], [1, 0, 0], Statevector([1, 0, 0, 0]), {"X": 1}):
        with pytest.raises(InputError, match=r"finite real|entries"):
            supporting_facet(point)
