import math
import pickle
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, random_density_matrix, random_statevector

import qiskit_magic as qm
from qiskit_magic.geometry.vertices import states_from_codes
from qiskit_magic.polytope import Program
from qiskit_magic.polytope.stabilizers import group_codes
from qiskit_magic.quantifiers.scan_free import ScanFreeSolution, solve_without_scan
from tests.oracles import pauli_values, whole_robustness, whole_scale, whole_witness

PROVEN = qm.magic_monotone, qm.magic_witness, qm.robustness_of_magic, qm.magic_witness_y
KET = random_statevector(2**9, seed=1)


def after(rounds):
    """Return a ``done`` that allows so many rounds."""
    calls = iter(range(99))
    return lambda lower, upper: next(calls) >= rounds


def interrupt_below(limit):
    def listener(lower, upper):
        if upper < limit:
            raise KeyboardInterrupt

    return listener


@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize(
    ("program", "oracle"),
    [
        (Program.scale, whole_scale),
        (Program.witness, whole_witness),
        (Program.robustness, whole_robustness),
    ],
)
def test_the_bounds_hold_the_whole_program_and_the_upper_one_nears_it(program, oracle, rank):
    values = pauli_values(random_density_matrix(8, rank=rank, seed=rank).data)
    found, truth = solve_without_scan(program(values), done=after(3)), oracle(values)
    assert found.lower <= truth + 1e-9
    assert truth - 1e-9 <= found.upper <= 1.1 * truth + 0.1


def test_the_weights_are_on_stabilizer_states_that_add_up_to_the_state():
    values = pauli_values(random_density_matrix(8, rank=1, seed=1).data)
    found = solve_without_scan(Program.scale(values), done=after(1))
    total = np.zeros(64)
    for generators, positions, weights in found.weights:
        block, signs, lane = np.unravel_index(positions, (len(generators) // 16, 8, 16))
        basis = group_codes(generators)[16 * block + lane][:, [1, 2, 4]]
        states = states_from_codes(basis ^ (signs[:, None] >> np.arange(3) & 1))
        for state, weight in zip(states, weights, strict=True):
            total += weight * pauli_values(DensityMatrix(state.clifford.to_circuit()).data)
    assert found.upper == pytest.approx(total[0] + np.abs(total - values)[1:].sum())


def test_unknown_paulis_are_free():
    values = pauli_values(random_density_matrix(8, rank=1, seed=1).data)
    known = np.arange(64) % 3 == 0
    program = Program.scale(np.where(known, values, -np.inf), np.where(known, values, np.inf))
    truth = qm.magic_monotone(qm.PauliVector(values, known)).scale
    found = solve_without_scan(program, done=after(2))
    assert found.lower <= truth <= found.upper + 1e-9 <= 1.1 * truth


def test_forged_weights_are_refused():
    program = Program.scale(pauli_values(random_density_matrix(8, seed=1).data))
    held = solve_without_scan(program, done=after(1)).weights[0]
    for forged, cause in (
        (held._replace(values=-held.values), "negative"),
        (held._replace(generators=held.generators[:, [0, 0, 1]]), "independent"),
        (held._replace(generators=0 * held.generators + [2, 4, 8]), "commuting"),
    ):
        with pytest.raises(qm.ProofError, match=cause):
            ScanFreeSolution.of(program, (forged,))


def test_nine_qubits_get_both_bounds_and_a_checkpoint_keeps_them(tmp_path):
    options = {"checkpoint": tmp_path / "solve.npz"}
    with pytest.warns(qm.MagicWarning, match="interrupted"):
        result = qm.magic_monotone(KET, time_limit=600, progress=interrupt_below(500), **options)
    assert qm.stabilizer_norm(KET) <= result.lower <= result.upper < 15 * result.lower
    assert pickle.loads(pickle.dumps(result)).verify()
    with pytest.raises(qm.ProofError):
        replace(result, scale_bounds=(result.lower, 0.99 * result.upper)).verify()
    assert qm.magic_monotone(KET, time_limit=0, **options).upper == pytest.approx(result.upper)
    with pytest.raises(qm.InputError, match="another state"):
        qm.magic_monotone(random_statevector(2**9, seed=2), time_limit=0, **options)
    (tmp_path / "solve.npz.groups").write_bytes(b"PK damaged")
    with pytest.raises(qm.InputError, match="damaged"):
        qm.magic_monotone(KET, time_limit=0, **options)


def test_no_time_gives_the_bounds_of_the_stabilizer_norm():
    norm, state = qm.stabilizer_norm(KET), qm.magic_monotone(KET, time_limit=0).state
    for function, least in zip(PROVEN, (norm, 2**9 * (norm - 1), norm, 1), strict=True):
        result = function(state, time_limit=0)
        assert least * (1 - 1e-12) <= result.lower < result.upper < math.inf
        assert result.verify()


def test_a_state_drowned_in_noise_has_no_magic():
    drowned = qm.PauliVector(reduce(np.kron, [np.array([1, 0.06, 0.05, 0.04])] * 9))
    assert np.abs(drowned.values[1:]).sum() > 2
    result = qm.robustness_of_magic(drowned, verdict_only=True)
    assert (result.is_magic, result.value, result.verify()) == (False, 1, True)
