from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import random_clifford, random_density_matrix, random_statevector
from scipy.optimize import linprog, nnls

from qiskit_magic.errors import InputError, ProofError
from qiskit_magic.parallel.control import Control
from qiskit_magic.polytope import (
    Program,
    best_states,
    mix,
    proven_lower,
    proven_upper,
    solve,
    support,
)
from qiskit_magic.polytope.solver.interior_point import InteriorPoint
from qiskit_magic.polytope.solver.sectors import best_qubit_sector
from qiskit_magic.polytope.symmetry import free_swaps
from tests.oracles import (
    pauli_values,
    stabilizer_matrix,
    whole_robustness,
    whole_scale,
    whole_witness,
)

WHOLE = {"scale": whole_scale, "witness": whole_witness, "robustness": whole_robustness}
T = np.array([1, np.sqrt(0.5), np.sqrt(0.5), 0])


def random_values(n, seed, rank=None):
    return pauli_values(random_density_matrix(2**n, rank=rank, seed=seed))


def proven(solution):
    """Check both proofs, and return the bounds."""
    program = solution.program
    assert proven_lower(program, solution.coefficients) == pytest.approx(solution.lower, abs=1e-11)
    assert proven_upper(program, *solution.decomposition()) <= solution.upper + 1e-9
    assert solution.lower - 1e-12 <= solution.proven_upper() <= solution.upper + 1e-9
    return solution.lower, solution.upper


def assert_solves(program, expected, **options):
    solution = solve(program, tol=1e-8, **options)
    lower, upper = proven(solution)
    assert solution.status == "converged"
    assert lower - 1e-7 <= expected <= upper + 1e-7


@pytest.mark.parametrize("kind", WHOLE)
@given(
    n=st.integers(1, 3),
    seed=st.integers(0, 2**32),
    rank=st.sampled_from([1, 2, None]),
    radius=st.sampled_from([0, 1e-13, 1e-7, 0.03]),
    unknown=st.sampled_from([0, 0.3, 0.9]),
)
def test_ranges_agree_with_the_whole_program(kind, n, seed, rank, radius, unknown):
    random, centre = np.random.default_rng(seed), random_values(n, seed, rank)
    reach = np.where(random.random(4**n) < unknown, np.inf, radius * random.integers(0, 3, 4**n))
    low, high = centre - reach, centre + reach
    assert_solves(getattr(Program, kind)(low, high), WHOLE[kind](low, high))


@pytest.mark.parametrize("kind", WHOLE)
def test_points_that_are_no_states_agree_with_the_whole_program(kind):
    point = 3 * np.random.default_rng(0).standard_normal(16)
    assert_solves(getattr(Program, kind)(point), WHOLE[kind](point))


@pytest.mark.parametrize("kind", WHOLE)
def test_merged_orbits_give_the_value_of_the_unmerged_program(kind):
    values = reduce(np.kron, [T, T, random_values(1, 0), T])
    merged = solve(getattr(Program, kind)(values), tol=1e-8)
    assert free_swaps(merged.symmetry) == ((0, 2, 3),)
    # A phase gate on qubit 0 and a Hadamard on qubit 2 break the symmetry.
    turned = reduce(np.kron, [T, T[[0, 3, 2, 1]], random_values(1, 0), T * [1, -1, 1, 1]])
    plain = solve(getattr(Program, kind)(turned), tol=1e-8)
    assert not plain.symmetry
    assert proven(merged) == pytest.approx(proven(plain), rel=3e-8)


@pytest.mark.parametrize(("n", "rank"), [(1, 1), (2, 1), (2, None), (3, 1), (3, None)])
def test_the_other_norms_agree_with_scipy(n, rank):
    point, states = random_values(n, 3, rank), stabilizer_matrix(n).T.astype(float)
    sides = np.vstack([states[1:], -states[1:]])
    largest_miss = linprog(
        np.append(np.zeros(states.shape[1]), 1),
        A_ub=np.column_stack([sides, -np.ones(len(sides))]),
        b_ub=np.append(point[1:], -point[1:]),
        A_eq=[np.append(states[0], 0)],
        b_eq=[1],
    ).fun
    assert_solves(Program.witness(point, norm=1), largest_miss)
    heavy = np.append(1e5, np.ones(4**n - 1))
    assert_solves(Program.witness(point, norm=2), nnls(heavy[:, None] * states, heavy * point)[1])


@pytest.mark.parametrize("kind", WHOLE)
def test_a_start_changes_no_answer(kind):
    pose, point = getattr(Program, kind), random_values(3, 1, 1)
    expected = WHOLE[kind](point)
    near, far = 0.97 * point + 0.03 * random_values(3, 2), random_values(3, 4)
    for earlier in (pose(near), pose(far), pose(0 * far), Program.robustness(far), pose(T)):
        assert_solves(pose(point), expected, start=solve(earlier))


def noisy_values(n, magic, strength, seed):
    """Return some magic qubits and stabilizer ones behind a Clifford, under uneven Pauli noise."""
    random = np.random.default_rng(seed)
    kets = [random_statevector(2, seed=random).data if q < magic else [1, 0] for q in range(n)]
    ket = random_clifford(n, seed=random).to_matrix() @ reduce(np.kron, kets)
    damping = [np.append(1, 1 - strength * (1 + random.random(3))) for _ in range(n)]
    return pauli_values(ket) * reduce(np.kron, damping)


@pytest.mark.parametrize("kind", WHOLE)
def test_weak_noise_takes_few_steps_and_a_start_halves_them(kind):
    cold, warm = [], []
    for seed in range(10):
        strength = 10.0 ** -(2 + seed % 4)
        before, after = (
            getattr(Program, kind)(noisy_values(4, seed % 5, strength * factor, seed))
            for factor in (1, 1.2)
        )
        alone, started = solve(after), solve(after, start=solve(before))
        assert alone.status == started.status == "converged"
        assert proven(started) == pytest.approx(proven(alone), rel=2e-6, abs=2e-6)
        cold.append(alone.timings.get("steps", 0))
        warm.append(started.timings.get("steps", 0))
    assert max(cold) < 40
    assert sum(warm) < 0.6 * sum(cold)


@pytest.mark.parametrize("failure", ["rounding", "no progress"])
def test_a_run_that_fails_is_followed_by_another(monkeypatch, failure):
    step, runs = InteriorPoint.step, []

    def broken_at_first(self, gap):
        runs.append(self)
        if self is not runs[0] or len(runs) < 3:
            return step(self, gap)
        if failure == "rounding":
            raise FloatingPointError
        return self.decomposition()

    monkeypatch.setattr(InteriorPoint, "step", broken_at_first)
    point = random_values(3, 0)
    assert_solves(Program.scale(point), whole_scale(point))


@pytest.mark.parametrize("seed", range(3))
def test_the_sector_of_one_qubit_gives_the_scale_of_a_framed_qubit(seed):
    point = noisy_values(3, 1, 0.01, seed)
    plane = best_qubit_sector(point, best_states(point, 8)[1])
    assert (stabilizer_matrix(3) @ plane).max() == 1
    assert plane @ point == pytest.approx(whole_scale(point), abs=1e-7)


def test_an_easy_state_gets_simple_proofs():
    solution = solve(Program.scale(T))
    assert solution.coefficients.tolist() == [0, 1, 1, 0]
    assert solution.decomposition()[1] == pytest.approx([np.sqrt(0.5)] * 2)


@pytest.mark.parametrize(
    ("state", "expected"),
    [(random_density_matrix(32, seed=1), 1.584648), (random_statevector(32, seed=1), 6.009970)],
)
def test_five_qubits_reach_the_reference_values(state, expected):
    solution = solve(Program.scale(pauli_values(state)), tol=1e-7)
    assert proven(solution) == pytest.approx((expected, expected), abs=2e-6)
    assert mix(*solution.decomposition())[1:] == pytest.approx(pauli_values(state)[1:], abs=1e-11)


def test_an_impossible_tolerance_ends_with_true_bounds():
    point = random_values(3, 0)
    solution = solve(Program.scale(point), done=lambda lower, upper: False)
    assert solution.status == "stalled"
    assert proven(solution) == pytest.approx((whole_scale(point),) * 2, abs=1e-8)


@pytest.mark.parametrize("norm", [1, 2, np.inf])
@pytest.mark.parametrize("calls", [1, 2, 4])
def test_ctrl_c_leaves_true_bounds(calls, norm):
    seen = []

    def listen(*bounds):
        seen.append(bounds)
        if len(seen) == calls:
            raise KeyboardInterrupt

    program = Program.witness(random_values(3, 0), norm=norm)
    solution = solve(program, control=Control(on_bounds=listen))
    lower, upper = proven(solution)
    assert solution.status == "interrupted"
    assert (lower, upper) == seen[-1]
    assert lower <= solve(program).lower <= upper


@pytest.mark.parametrize("n", [7, 8])
def test_a_hyperplane_of_few_terms_proves_magic_in_a_wide_state(n):
    program = Program.scale(pauli_values(random_statevector(2**n, seed=1)))
    solution = solve(program, done=lambda lower, upper: lower > 5)
    assert proven(solution)[0] > 5
    assert np.count_nonzero(solution.coefficients) < 4**n / 32


def test_a_time_limit_stops_eight_qubits_with_true_bounds():
    ket = np.zeros(256, complex)
    ket[[0, -1]] = np.sqrt(0.5), 0.5 + 0.5j
    solution = solve(Program.scale(pauli_values(ket)), control=Control(0))
    lower, upper = proven(solution)
    assert solution.status == "time limit"
    assert lower <= 1 + 128 * (np.sqrt(2) - 1) <= upper


def test_the_listener_hears_the_bounds_during_a_long_scan():
    heard = []

    def listen(*bounds):
        heard.append(bounds)
        if len(heard) == 3:
            raise KeyboardInterrupt

    control = Control(on_bounds=listen)
    control.report(1, 2)
    with pytest.raises(KeyboardInterrupt):
        support(np.random.default_rng(0).standard_normal(4**8), control)
    assert heard == [(1, 2)] * 3


def test_false_decompositions_are_refused():
    program = Program.scale(np.kron(T, T))
    x0, y0, x1 = 2, 4, 8
    for states, weights, cause in (
        ([[x0, y0]], [1], "do not commute"),
        ([[x0, x0]], [1], "not independent"),
        ([[x0, 32]], [1], "no Pauli"),
        ([[x0, x1]], [-1], "negative"),
        ([[x0, x1]], [np.nan], "not finite"),
    ):
        with pytest.raises(ProofError, match=cause):
            proven_upper(program, states, weights)


def test_bad_programs_are_refused():
    with pytest.raises(InputError, match="Pauli 1"):
        Program.scale([1, np.nan, 0, 0])
    with pytest.raises(InputError, match="norm"):
        Program.witness(T, norm=3)
    with pytest.raises(InputError, match="tol"):
        solve(Program.scale(T), tol=0)


@pytest.mark.parametrize("kind", WHOLE)
@pytest.mark.parametrize("nudge", [1e-7, 1e-5, 1e-3, 1e-1])
@pytest.mark.parametrize("n", [3, 4])
def test_states_next_to_a_vertex_converge(kind, nudge, n):
    for seed in range(3):
        ket = random_clifford(n, seed=seed).to_matrix()[:, 0]
        ket = ket + nudge * random_statevector(2**n, seed=seed).data
        point = pauli_values(ket / np.linalg.norm(ket))
        solution = solve(getattr(Program, kind)(point), tol=1e-7)
        lower, upper = proven(solution)
        assert upper - lower <= 1e-7 * max(1, upper)


@pytest.mark.parametrize("nudge", [3e-4, 1e-3, 3e-3])
def test_the_two_norm_converges_just_outside_the_boundary(nudge):
    states, heavy = stabilizer_matrix(2).T.astype(float), np.append(1e5, np.ones(15))
    for seed in range(8):
        ket = np.array([0, 1, 1, 0]) / np.sqrt(2) + nudge * random_statevector(4, seed=seed).data
        point = pauli_values(ket / np.linalg.norm(ket))
        point[1:] *= (1 + nudge / 100) / whole_scale(point)
        solution = solve(Program.witness(point, norm=2))
        expected = nnls(heavy[:, None] * states, heavy * point)[1]
        assert proven(solution) == pytest.approx((expected, expected), abs=1e-6)
