import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, random_clifford, random_statevector
from qiskit_aer.noise import amplitude_damping_error

import qiskit_magic as qm
from qiskit_magic.circuits.reading import read_circuit
from qiskit_magic.states import parts, windows
from qiskit_magic.states.choice import Effort, StateChoice
from qiskit_magic.states.prepare import prepare
from tests.oracles import pauli_values
from tests.simulation import wide_circuits as wide

PROVEN = [qm.magic_monotone, qm.magic_witness, qm.robustness_of_magic]
NOISE = wide.depolarizing(0.01, "rzz")


def search():
    return parts.Search(Effort(time_limit=3000), parts.time.monotonic())


def test_every_view_is_the_expectation_of_a_pauli_times_the_checks():
    circuit = wide.ising_chain(5, 2)
    state, checks = DensityMatrix(circuit), {0: -2, 2: 1, 4: 3}
    projector = SparsePauliOp("IIIII")
    for qubit, letter in checks.items():
        terms = [("", [], 1), ("IXYZ"[abs(letter)], [qubit], np.sign(letter))]
        projector = projector @ SparsePauliOp.from_sparse_list(terms, 5)
    wanted = [
        state.expectation_value(projector @ SparsePauliOp(f"I{low}I{high}I")).real
        for high in "IXYZ"
        for low in "IXYZ"
    ]
    assert_allclose(parts.view_of_values(pauli_values(state), [3, 1], checks), wanted, atol=1e-12)
    ket = state.to_statevector().data
    assert_allclose(parts.view_of_ket(ket, range(5), [3, 1], checks), wanted, atol=1e-12)
    values, weight = windows._Windows(read_circuit(circuit), search()).simulate([3, 1], checks)
    assert_allclose(weight * values, wanted, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_part_bounds_the_whole_from_both_sides(seed, monkeypatch):
    monkeypatch.setattr(parts, "_SOLVED", 2)
    monkeypatch.setattr(parts, "_SECONDS_FOR", {})
    monkeypatch.setattr(windows, "_SIZES", (2 + seed % 2,))
    circuit = wide.ising_chain(4, 1 + seed)
    whole = qm.magic_monotone(circuit, noise_model=NOISE).state
    found = parts.part_of_prepared(whole, search()) if seed == 2 else None
    found = found or windows.part_of_circuit(read_circuit(circuit, noise_model=NOISE), search())
    assert found.remainder.num_checks == 2
    for function in *PROVEN, partial(qm.magic_witness_y, norm=1):
        result, exact = function(found, time_limit=600), function(whole)
        assert result.is_magic
        assert result.lower <= exact.upper <= result.upper
        assert result.verify()
    plane = (result := qm.magic_monotone(found, time_limit=600)).hyperplane
    value = sum(a * whole.pauli_vector()[label] for label, a in plane.terms.items())
    assert value / qm.stabilizer_bound(plane.operator) == pytest.approx(result.lower)


def test_the_chain_of_ten_beats_its_reference_bound(monkeypatch):
    circuit = wide.ising_chain(10, 3)
    middle = qm.magic_monotone(circuit, noise_model=NOISE, qubits=range(3, 7))
    assert middle.value == pytest.approx(3.24, abs=0.01)
    monkeypatch.setattr(parts, "_GRACE", 600)
    whole = prepare(circuit, StateChoice(noise_model=NOISE), Effort(allow_long=True))
    result = qm.magic_monotone(whole, time_limit=0)
    assert result.lower >= 31.58  # with no time to search
    assert (result.status, result.converged) == ("time limit", False)
    assert str(result).startswith("M >= ")
    assert "The lower bound comes from qubits" in result.notes[0]


def scrambled_t_states(count, width):
    circuit = QuantumCircuit(width)
    circuit.h(range(count))
    circuit.t(range(count))
    circuit.append(random_clifford(width, seed=1), range(width))
    return circuit


WIDE = {
    "chain of 100": lambda: (wide.ising_chain(100, 3), {"noise_model": NOISE}),
    "ket": lambda: (random_statevector(2**14, seed=1), {}),
    "matrix": lambda: (DensityMatrix(random_statevector(2**9, seed=1)), {}),
    "core of 10": lambda: (scrambled_t_states(10, 30), {}),
    "core of 13": lambda: (scrambled_t_states(13, 40), {}),
    "mapping": lambda: ({"I" * q + x + "I" * (19 - q): 0.7 for q in range(20) for x in "XY"}, {}),
}


@pytest.mark.parametrize("kind", WIDE)
def test_any_width_gets_a_verdict_or_a_refusal_that_names_it(kind):
    state, options = WIDE[kind]()
    with pytest.raises(qm.LimitError, match=r"too many.*qubits=.*verdict_only=True"):
        qm.magic_monotone(state, **options)
    first = qm.magic_monotone(state, verdict_only=True, **options)
    for result in first, *(function(first.state, verdict_only=True) for function in PROVEN[1:]):
        assert (result.is_magic, result.converged) == (True, False)
        assert result.verify()
        json.dumps(result.to_dict(), allow_nan=False)
        for forged in (
            replace(result, lower=result.lower * 1.01),
            replace(result, upper=result.lower),
        ):
            with pytest.raises(qm.ProofError):
                forged.verify()


def test_a_wide_state_whose_parts_show_nothing_is_undecided():
    circuit = QuantumCircuit(16)
    circuit.h(range(8))
    circuit.cx(range(8), range(8, 16))
    noise = wide.depolarizing(0.9)
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.01), "h")
    result = qm.magic_monotone(circuit, noise_model=noise, verdict_only=True)
    assert (result.lower, result.is_magic) == (1, None)


def test_a_state_past_the_range_of_a_float_still_has_a_verdict():
    circuit = QuantumCircuit(1100)
    circuit.ry(0.7, range(1100))
    result = qm.magic_monotone(circuit, verdict_only=True)
    assert (result.is_magic, result.upper, result.converged) == (True, np.inf, False)
    assert result.verify()
    assert result.to_dict()["upper"] is None
    assert "inf]" in str(result)


def test_a_part_is_solved_although_the_search_took_all_the_time():
    result = qm.magic_monotone(wide.ising_chain(30, 2), noise_model=NOISE, time_limit=0)
    assert result.is_magic


def test_a_checkpoint_serves_whichever_part_is_solved(tmp_path, monkeypatch):
    ket, options = random_statevector(2**13, seed=1), {"checkpoint": tmp_path / "solve.npz"}
    monkeypatch.setattr(parts, "_SOLVED", 2)
    first = qm.magic_monotone(ket, time_limit=0, **options)
    monkeypatch.undo()
    assert qm.magic_monotone(ket, time_limit=0, **options).lower > first.lower
    with pytest.raises(qm.InputError, match="another state"):
        qm.magic_monotone(random_statevector(2**13, seed=2), time_limit=0, **options)
