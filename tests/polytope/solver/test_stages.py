"""The stages and reductions of wide programs, made to run on narrow ones."""

from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, random_clifford, random_density_matrix

from qiskit_magic.parallel import control
from qiskit_magic.parallel.control import Control
from qiskit_magic.polytope import Program, mix, proven_lower, solve, state_vectors, support
from qiskit_magic.polytope.scan.support import Scanner
from qiskit_magic.polytope.solver import pricing, standard_form
from qiskit_magic.polytope.solver.preconditioner import Preconditioner
from qiskit_magic.polytope.solver.standard_form import Rows
from qiskit_magic.polytope.symmetry import orbit_means
from tests.oracles import pauli_values
from tests.polytope.solver.test_solver import WHOLE, T, assert_solves, proven, random_values

RING = ((1, 2, 3, 0), (3, 2, 1, 0))


def real_values(n, seed, hidden=False):
    state = DensityMatrix(random_density_matrix(2**n, rank=1, seed=seed).data.real)
    return pauli_values(state.evolve(random_clifford(n, seed=seed)) if hidden else state)


@pytest.mark.parametrize("kind", WHOLE)
@pytest.mark.parametrize("radius", [0, 0.02])
@pytest.mark.parametrize("shape", ["real", "hidden", "shifts", "T"])
def test_symmetric_programs_agree_with_the_whole_program(monkeypatch, kind, radius, shape):
    monkeypatch.setattr(standard_form, "_SYMMETRIC_FROM", 2)
    point, count = {
        "real": (real_values(3, 1), 36),
        "hidden": (real_values(3, 2, hidden=True), 36),
        "shifts": (orbit_means(random_values(3, 1, 1), ((1, 2, 0),)), 24),
        "T": (reduce(np.kron, [T] * 3), 13),
    }[shape]
    program = getattr(Program, kind)(point - radius, point + radius)
    assert len(Rows(program)) == count - (kind == "scale")
    assert_solves(program, WHOLE[kind](point - radius, point + radius))


@pytest.mark.parametrize("error", [1e-11, 1e-7, 1e-4])
def test_a_nearly_symmetric_state_gets_its_own_bounds(monkeypatch, error):
    point = 3 * orbit_means(real_values(4, 0), RING)
    program = Program.scale(point + error * np.random.default_rng(0).standard_normal(256))
    coarse = solve(program, tol=1e-2)
    assert bool(coarse.symmetry) == (error < 1e-6)
    # Here the symmetry that suits ``tol`` is too rough for ``done``, and must be given up.
    fine = solve(program, tol=1e-2, done=lambda lower, upper: upper - lower < 1e-8)
    assert fine.status == "converged"
    monkeypatch.setattr(standard_form, "_SYMMETRIC_FROM", 9)
    lower, upper = proven(solve(program, tol=1e-8))
    for solution in (coarse, fine):
        assert proven(solution)[0] <= upper
        assert solution.upper >= lower
        assert mix(*solution.decomposition())[1:] == pytest.approx(program.low[1:], abs=1e-11)


def test_a_complex_start_leaves_a_real_program_true():
    program = Program.scale(real_values(4, 0))
    warm = solve(program, tol=1e-8, start=solve(Program.scale(random_values(4, 0, 1))))
    assert proven(warm) == pytest.approx(proven(solve(program, tol=1e-8)), rel=3e-8)


@pytest.mark.parametrize("kind", WHOLE)
@pytest.mark.parametrize("radius", [0, 0.02])
@pytest.mark.parametrize("real", [False, True])
def test_the_wide_stages_reach_the_same_value(request, kind, radius, real):
    point = real_values(4, 3, hidden=True) if real else random_values(4, 3, 3)
    program = getattr(Program, kind)(point - radius, point + radius)
    expected = solve(program, tol=1e-8).lower
    request.getfixturevalue("wide_stages")
    solution = solve(program, tol=1e-7)
    assert solution.timings["rounds"] > 0
    assert solution.timings["neighbours"] > 0
    assert proven(solution) == pytest.approx((expected, expected), rel=2e-7)


@pytest.mark.usefixtures("wide_stages")
@pytest.mark.parametrize("kind", ["scale", "robustness"])
@pytest.mark.parametrize(("scan_seconds", "least_share"), [(20, 0.97), (150, 0.6)])
def test_a_time_limit_buys_a_lower_bound(monkeypatch, kind, scan_seconds, least_share):
    """On this clock a round takes 2 s, and a scan is quick once its threshold is 15% too high."""
    program, now, best = getattr(Program, kind)(random_values(4, 0, 1)), [0.0], Scanner.best
    value = solve(program).upper

    def timed_scan(self, vector, count, threshold, *, share, **options):
        part = len(self.tasks[share]) / len(self.tasks) / (1 + (kind == "robustness"))
        now[0] += scan_seconds * part / (10 if threshold > 1.15 * support(vector) else 1)
        self.control.check()
        return best(self, vector, count, threshold, share=share, **options)

    def tick(lower, upper):
        now[0] += 2
        return False

    clock = SimpleNamespace(monotonic=lambda: now[0], perf_counter=lambda: now[0])
    monkeypatch.setattr(control, "time", clock)
    monkeypatch.setattr(pricing, "time", clock)
    monkeypatch.setattr(pricing.Pricing, "_stride", lambda self: 31)
    monkeypatch.setattr(Scanner, "best", timed_scan)
    solution = solve(program, control=Control(150), done=tick)
    assert solution.timings["exact scans"] >= 1
    assert (
        least_share * value < solution.lower <= proven_lower(program, solution.coefficients) + 1e-12
    )


def test_a_coarse_tolerance_needs_no_newton_step():
    solution = solve(Program.scale(random_values(6, 1)), tol=0.05)
    assert "steps" not in solution.timings
    assert solution.lower <= 1.767090 <= solution.proven_upper() <= solution.upper + 1e-9


def test_the_robustness_of_five_t_states_is_the_published_one():
    solution = solve(Program.robustness(reduce(np.kron, [T] * 5)), tol=1e-7)
    assert (solution.lower, solution.proven_upper()) == pytest.approx((3.68705,) * 2, abs=1e-5)


@pytest.mark.parametrize("kind", ["scale", "witness"])
def test_the_preconditioner_narrows_the_spectrum(kind):
    point = random_values(4, 0, 1)
    states = solve(Program.scale(point), tol=0.3).states
    program = getattr(Program, kind)(point)
    form = standard_form.StandardForm(program, rows := Rows(program), Control())
    form.add(states, np.ones(len(states)))
    weights = np.append(np.zeros(form.fixed), form.columns.signs)
    inverse = Preconditioner(rows, form.columns, weights, form.ridge)
    columns = state_vectors(form.columns.states)[:, rows.paulis].astype(float)
    matrix = columns.T @ columns
    after = np.linalg.eigvals([inverse(row) for row in matrix]).real
    assert 0 < after.max() / after.min() < np.linalg.cond(matrix) / 3
