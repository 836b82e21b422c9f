import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.quantum_info import random_clifford
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    pauli_error,
)

import qiskit_magic as qm
from qiskit_magic.circuits.reading import read_circuit
from qiskit_magic.errors import NeverAccepted
from qiskit_magic.simulation import choice
from qiskit_magic.simulation.noisy_clifford import sectors, syndromes
from qiskit_magic.simulation.outcome import Clock, Declined, LightCone
from qiskit_magic.states.cores import reduced
from tests.circuits import circuit_models as models
from tests.simulation import wide_circuits as wide

PROVEN = [qm.magic_monotone, qm.magic_witness, qm.robustness_of_magic]
BOUNDS = {"time_limit": 600}  # asks for bounds, so that there is no warning


def as_clifford(circuit, code=None, **options):
    """Take the way for wide circuits, however narrow this one is."""
    reading = read_circuit(circuit, **options)
    found = choice._as_clifford(
        LightCone(reading.steps, reading.kept), code and code.frame, Clock(None), [], 60
    )
    return reduced(found, 8).with_provenance(acceptance=found.acceptance)


@pytest.mark.parametrize("seed", [*range(24), 104, 108])
def test_selected_and_logical_states_against_aer(seed):
    rng = np.random.default_rng(seed)
    circuit = wide.noisy_circuit(rng, 5, seed % 4, 0.1)
    circuit.append(pauli_error([("Y", 0.9), ("I", 0.1)]), [2])
    clifford = random_clifford(2, seed=rng)
    state = wide.aer_state(circuit).evolve(clifford.to_operator(), [3, 1])
    circuit.append(clifford, [3, 1])
    order = rng.permutation(5).tolist()
    outcomes, kept = {q: int(rng.integers(2)) for q in order[: seed % 3]}, order[2 : 5 - seed % 2]
    measured = QuantumCircuit(5, 5).compose(circuit)
    measured.measure(range(5), range(5))
    code = wide.random_code(rng, len(kept), 1) if seed % 5 > 2 else None
    matrix = wide.selected_state(state, outcomes, kept)
    wanted = wide.logical_values(matrix, code) if code else wide.all_values(matrix)
    options = {"qubits": kept, "postselect": outcomes, "code": code}
    if wanted[0] < 1e-14:
        for way in as_clifford, qm.magic_monotone:
            with pytest.raises(NeverAccepted):
                way(measured, **options)
        return
    for found in as_clifford(measured, **options), qm.magic_monotone(measured, **options).state:
        assert_allclose(found.acceptance * found.pauli_vector().values, wanted, atol=1e-11)


@pytest.mark.parametrize("seed", range(16))
def test_measurements_resets_and_feed_forward_against_the_density_matrix(seed):
    rng, noisy = np.random.default_rng(seed), seed % 4 > 0
    circuit = QuantumCircuit(4, 3)
    for bit in range(3):
        part = wide.noisy_circuit(rng, 4, 1, 0.05) if noisy else models.near_clifford(rng, 4, 1, 6)
        circuit.compose(part, inplace=True)
        circuit.measure(qubit := int(rng.integers(4)), bit)
        if rng.integers(2):
            circuit.reset(qubit)
        condition = expr.bit_xor(circuit.clbits[0], circuit.clbits[bit]) if bit else (0, seed % 2)
        with circuit.if_test(condition) as otherwise:
            models.add_gates(circuit, rng, 1, ["x", "y", "z"] if bit else ["s", "h", "rx"])
        with otherwise:
            circuit.y(0)
    model = NoiseModel(list(models.GATES))
    model.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    model.add_all_qubit_quantum_error(wide.pauli_noise(rng, 0.1), "measure")
    options = {"noise_model": model if noisy else None, "postselect": {1: 0} if seed % 3 else None}
    try:
        dense = qm.magic_monotone(circuit, qubits=[2, 0], **options).state
    except NeverAccepted:
        with pytest.raises(NeverAccepted):
            as_clifford(circuit, qubits=[2, 0], **options)
        return
    found = as_clifford(circuit, qubits=[2, 0], **options)
    assert found.acceptance == pytest.approx(dense.acceptance, abs=1e-11)
    assert_allclose(found.pauli_vector().values, dense.pauli_vector().values, atol=1e-11)


@pytest.mark.parametrize("seed", range(18))
def test_bounds_from_one_sector_hold_the_whole_states_values(seed, monkeypatch):
    monkeypatch.setattr(sectors, "_WHOLE_CORE", 0)
    monkeypatch.setattr(sectors, "DENSE_QUBITS", 0)
    monkeypatch.setattr(sectors, "_CORE_WITH_RIVALS", 3)
    if seed % 2:  # a series, and no exact way
        monkeypatch.setattr(syndromes, "_QUICK", 0)
        monkeypatch.setattr(
            syndromes.Trellis, "work", property(lambda _: 1e99, lambda *_: None), False
        )
        monkeypatch.setattr(syndromes, "_ENOUGH", 1)
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(5, 1).compose(
        wide.noisy_circuit(rng, 5, 1 + seed % 2, 0.01 * (1 + seed))
    )
    if seed % 5 == 0:
        circuit.append(pauli_error([("I", 0.7), ("X", 0.3)]), [0])
    circuit.measure(4, 0)
    options = {"postselect": {0: seed % 2}} if seed % 3 == 0 else {"qubits": range(4)}
    state = as_clifford(circuit, **options)
    for function in *PROVEN, qm.magic_witness_y:
        exact, result = function(circuit, **options), function(state, **BOUNDS)
        assert result.lower - 1e-6 <= exact.value <= result.upper + 1e-6
        assert result.verify()
        if result.is_magic and function is not qm.magic_witness_y:
            assert_the_hyperplane_proves(result, exact.state.pauli_vector())


def assert_the_hyperplane_proves(result, vector):
    plane = result.hyperplane
    value = sum(coefficient * vector[label] for label, coefficient in plane.terms.items())
    high, low = qm.stabilizer_bound(plane.operator), -qm.stabilizer_bound(-plane.operator)
    proven = {
        "M": value / high,
        "W": (value - high) / max(map(abs, plane.terms.values())),
        "robustness": (2 * value - high - low) / (high - low),
    }
    assert plane.bound == pytest.approx(high)
    assert proven[result.name] >= result.lower - 1e-9


def chain_by_transfer_matrices(width, p):
    """Return q_0 and the logical γ of GHZ-T, following the X fault on the newest qubit."""
    # After each cx: an X part on the control and on the target, and a Z part on either or not.
    chances = np.full((2, 2, 2), p / 8)
    chances[0, 0, 0] += 1 - p
    sums = []
    for z_sign in 1, -1:
        each = chances @ [1, z_sign]
        ends = []
        for final in 0, 1:  # accepted runs end with no X at all, or with an X on every qubit
            vector = np.array([1.0, 0])
            for _ in range(width - 1):
                vector = [sum(vector[x] * each[x ^ final, x ^ y] for x in (0, 1)) for y in (0, 1)]
            ends.append(vector[final])
        sums.append(ends)
    acceptance, (kept, flipped) = sum(sums[0]), sums[1]
    return acceptance, (abs(kept + flipped) + abs(kept - flipped)) / 2**0.5 / acceptance


@pytest.mark.parametrize(
    ("width", "p", "acceptance", "scale"),
    [
        (10, 0.005, 0.967979, 1.396552),
        (50, 0.005, 0.832964, 1.328065),
        (50, 0.01, 0.693463, 1.246283),
        (100, 0.005, 0.690363, 1.247161),
    ],
)
def test_ghz_t_has_its_reference_values(width, p, acceptance, scale):
    exact = chain_by_transfer_matrices(width, p)
    assert exact == pytest.approx((acceptance, scale), abs=1e-6)
    circuit, noise = wide.ghz_t(width), wide.depolarizing(p)
    logical = qm.magic_monotone(circuit, noise_model=noise, code=wide.repetition_code(width))
    assert (logical.acceptance, logical.value) == pytest.approx(exact, abs=1e-8)
    whole = qm.magic_monotone(circuit, noise_model=noise)
    assert whole.converged
    assert whole.verify()
    assert whole.value == pytest.approx(1 + 2 ** (width - 1) * exact[0] * (exact[1] - 1), rel=1e-7)
    assert f"logical M {exact[1]:.6f} on 1 qubit, with an acceptance of {exact[0]:.6f}" in " ".join(
        str(whole).split()
    )


def test_the_series_and_the_exact_ways_agree_on_a_brickwork(monkeypatch):
    circuit, noise = wide.brickwork(14, 8, 2, 2), wide.depolarizing(0.002)
    exact = qm.magic_monotone(circuit, noise_model=noise)
    monkeypatch.setattr(syndromes, "_QUICK", 0)
    monkeypatch.setattr(syndromes, "_ENOUGH", 1)
    summed = qm.magic_monotone(circuit, noise_model=noise)
    assert exact.state.remainder.error < 1e-14 < summed.state.remainder.error
    assert exact.is_magic
    assert summed.converged
    assert summed.lower <= exact.upper
    assert exact.lower <= summed.upper


def test_a_wide_brickwork_converges_and_its_code_gives_every_quantifier():
    circuit, noise = wide.brickwork(40, 12, 0), wide.depolarizing(0.001)
    whole = qm.magic_monotone(circuit, noise_model=noise)
    logical = qm.magic_monotone(
        circuit, noise_model=noise, code=qm.StabilizerCode.from_circuit(circuit)
    )
    assert whole.converged
    assert whole.is_magic
    excess = 2 ** (40 - logical.num_qubits) * logical.acceptance * (logical.value - 1)
    assert whole.value == pytest.approx(1 + excess, rel=2e-6)
    assert 0.1 < qm.stabilizer_fidelity(logical.state) < 1
    with pytest.raises(qm.LimitError, match=r"only a part.*code=StabilizerCode.from_circuit"):
        qm.stabilizer_fidelity(whole.state)


@pytest.mark.parametrize("function", PROVEN)
def test_a_wide_result_is_stored_and_its_proofs_can_fail(function):
    made = function(wide.ghz_t(30), noise_model=wide.depolarizing(0.01), **BOUNDS)
    result = pickle.loads(pickle.dumps(made))
    json.dumps(result.to_dict(), allow_nan=False)
    assert result.is_magic
    assert result.verify()
    proof, *others = result._proofs
    for forged in (
        replace(result, lower=result.lower * 1.001, upper=result.upper * 1.001),
        replace(result, lower=result.lower * 0.5 + 0.5, upper=result.upper * 0.999),
        replace(result, _proofs=(replace(proof, bound=proof.bound * 0.9), *others)),
        replace(result, _proofs=(replace(proof, upper=proof.upper * 0.9), *others)),
    ):
        with pytest.raises(qm.ProofError):
            forged.verify()


def test_a_bound_is_not_printed_as_a_value():
    with pytest.warns(qm.MagicWarning, match="only a part of the state is known"):
        result = qm.robustness_of_magic(wide.ghz_t(30), noise_model=wide.depolarizing(0.01))
    assert result.status == "bounded"
    assert str(result).startswith("robustness >= ")


@pytest.mark.parametrize("function", PROVEN)
def test_enough_noise_leaves_no_magic_in_any_sector(function):
    result = function(wide.ghz_t(60), noise_model=wide.depolarizing(0.05))
    assert (result.is_magic, result.converged) == (False, True)


@pytest.mark.parametrize("steps", [1, 5])
def test_a_twirl_is_not_advised_where_the_rotations_are_too_many(steps):
    model = NoiseModel(["rz", "rzz"])
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.01), "rx")
    with pytest.raises(qm.LimitError, match="not Pauli noise") as refusal:
        qm.magic_monotone(wide.ising_chain(14, steps), noise_model=model)
    assert not any("twirl" in remedy.options for remedy in refusal.value.remedies)


def test_other_noise_is_refused_until_it_is_twirled():
    gamma, model = 0.002, NoiseModel(["h", "t"])
    damping = amplitude_damping_error(gamma)
    model.add_all_qubit_quantum_error(damping.tensor(damping), "cx")
    with pytest.raises(qm.LimitError, match="not Pauli noise; twirl=True"):
        qm.magic_monotone(wide.ghz_t(30), noise_model=model)
    result = qm.magic_monotone(wide.ghz_t(30), noise_model=model, twirl=True)
    z = (1 - gamma / 2 - np.sqrt(1 - gamma)) / 2
    twirled = pauli_error([("I", 1 - gamma / 2 - z), ("X", gamma / 4), ("Y", gamma / 4), ("Z", z)])
    by_hand = NoiseModel(["h", "t"])
    by_hand.add_all_qubit_quantum_error(twirled.tensor(twirled), "cx")
    assert result.value == pytest.approx(
        qm.magic_monotone(wide.ghz_t(30), noise_model=by_hand).value
    )
    assert "Pauli twirl" in str(result)


def test_measuring_the_checks_and_selecting_is_the_code():
    width = 20
    circuit = QuantumCircuit(width + 1, width - 1).compose(wide.ghz_t(width), range(width))
    for qubit in range(width - 1):
        for source in qubit, qubit + 1:
            circuit.h(width)
            circuit.cz(source, width)  # the model has no noise for these
            circuit.h(width)
        circuit.measure(width, qubit)
        circuit.reset(width)
    noise = wide.depolarizing(0.01)
    noise.add_basis_gates(["cz"])
    acceptance, scale = chain_by_transfer_matrices(width, 0.01)
    result = qm.robustness_of_magic(
        circuit, noise_model=noise, postselect={"c": 0}, qubits=range(width)
    )
    assert (result.acceptance, result.value) == pytest.approx((acceptance, scale))
    assert result.reductions[-1] == "19 stabilizers"
    with pytest.raises(qm.InputError, match="acceptance is 0"):
        qm.magic_monotone(circuit, postselect={"c": 1}, qubits=range(width))


def teleported(hops):
    """A T state that is teleported along a chain, with its corrections."""
    circuit = QuantumCircuit(2 * hops + 1, 2 * hops)
    circuit.h(0)
    circuit.t(0)
    for q in range(0, 2 * hops, 2):
        circuit.h(q + 1)
        circuit.cx([q + 1, q], [q + 2, q + 1])
        circuit.h(q)
        circuit.measure([q, q + 1], [q, q + 1])
        with circuit.if_test((q + 1, 1)):
            circuit.x(q + 2)
        with circuit.if_test((q, 1)):
            circuit.z(q + 2)
    return circuit


def test_noisy_corrections_are_exact_where_their_conditions_are_fair_coins():
    noise, circuit = wide.depolarizing(0.02), teleported(2)
    noise.add_all_qubit_quantum_error(
        pauli_error([("I", 0.9), ("Y", 0.06), ("Z", 0.04)]), ["x", "z"]
    )
    options = {"noise_model": noise, "qubits": [4]}
    wanted = qm.pauli_vector(circuit, **options).values
    assert_allclose(as_clifford(circuit, **options).pauli_vector().values, wanted, atol=1e-12)
    for other in {"postselect": {0: 1}}, {"qubits": [4, 1]}:  # the outcome is then seen
        with pytest.raises(Declined, match="fair coin"):
            as_clifford(circuit, **options | other)


@pytest.mark.parametrize("function", PROVEN)
def test_a_noisy_circuit_without_rotations_has_no_magic(function):
    result = function(wide.brickwork(30, 8, 0, rotations=0), noise_model=wide.depolarizing(0.01))
    assert (result.is_magic, result.converged, result.verify()) == (False, True, True)
