import copy
import dataclasses
import json
import pickle

import numpy as np
import pytest
from qiskit.circuit.library import TGate
from qiskit.quantum_info import SparsePauliOp, StabilizerState, random_statevector

import qiskit_magic as qm
from qiskit_magic import Hyperplane, ProofError, magic_monotone, magic_witness_y, pauli_vector
from qiskit_magic.quantifiers import solving
from tests.quantifiers.named_states import ghz_t, scrambled, t_gates, whitened
from tests.quantifiers.test_values import THREE

STATES = {"plain": random_statevector(4, seed=1), "reduced": ghz_t(3), "wide": t_gates(2, 8)}


@pytest.fixture(scope="module", params=[*THREE, magic_witness_y], ids=lambda f: f.__name__)
def results(request):
    return {name: request.param(state) for name, state in STATES.items()}


def test_results_are_immutable_and_can_be_pickled(results):
    for result in results.values():
        assert float(result) == result.value == result.lower
        for name in "value", "lower", "hyperplane", "decomposition", "anything":
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(result, name, 0)
        twin = pickle.loads(pickle.dumps(result))
        assert twin.to_dict() == result.to_dict()
        assert twin.verify()


def test_to_dict_is_strict_json(results):
    result = results["reduced"]
    record = result.to_dict(decomposition=True)
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    assert record["format_version"] == 1
    for name in "value", "lower", "upper", "converged", "is_magic", "status":
        assert record[name] == getattr(result, name)
        assert type(record[name]) in (float, bool, str)
    assert Hyperplane(record["hyperplane"]["operator"]) == result.hyperplane
    weight, labels = record["decomposition"][0]
    assert weight == result.decomposition[0][0]
    assert StabilizerState.from_stabilizer_list(labels).equiv(result.decomposition[0][1])


def test_verify_does_not_solve(results, monkeypatch):
    monkeypatch.delattr(solving, "solve")
    assert all(result.verify() for result in results.values())


@pytest.mark.parametrize("name", STATES)
def test_verify_refuses_a_better_bound_than_was_proven(results, name):
    result = results[name]
    low, high = result.lower * (1 - 1e-5), result.upper * (1 + 1e-5)
    for lower, upper in (high, high), (low, low), (np.nan, high), (low, np.nan):
        with pytest.raises(ProofError):
            dataclasses.replace(result, lower=lower, upper=upper).verify()
    assert dataclasses.replace(result, lower=low, upper=high).verify()


def forged(result, **changes):
    twin = copy.copy(result)
    for name, value in changes.items():
        object.__setattr__(twin, name, value)
    return twin


@pytest.mark.parametrize("name", STATES)
def test_verify_checks_the_proofs_that_the_user_holds(results, name):
    result = results[name]
    plane, pairs = result.hyperplane, sorted(result.decomposition, key=lambda pair: -pair[0])
    first, *rest = plane.terms.items()
    for changes in (
        {"hyperplane": Hyperplane.from_terms(plane.terms, plane.bound * 0.9)},
        {"hyperplane": Hyperplane(dict(rest) | {first[0]: -first[1]})},
        {"decomposition": tuple(pairs[len(pairs) // 2 :])},
        {"decomposition": ((-pairs[0][0], pairs[0][1]), *pairs[1:])},
    ):
        with pytest.raises(ProofError):
            forged(result, **changes).verify()


def test_verify_checks_the_proofs_of_a_reduced_form(results):
    result = results["wide"]
    (proof,) = result._proofs
    for changes in (
        {"coefficients": -proof.coefficients},
        {"bound": proof.bound / 2},
        {"weights": np.ones_like(proof.weights)},
    ):
        with pytest.raises(ProofError):
            forged(result, _proofs=(dataclasses.replace(proof, **changes),)).verify()


def test_verify_covers_the_scale():
    result = magic_monotone(whitened(t_gates(2), 0.3))
    for bounds in (0.6, 0.6), (0.4, 0.4):
        with pytest.raises(ProofError):
            dataclasses.replace(result, scale_bounds=bounds).verify()


def test_the_summary():
    result = magic_monotone(ghz_t(3))
    text = str(result)
    assert text.startswith("M = 2.656854 on 3 qubits")
    assert "62.36% of white noise" in text
    assert "2 stabilizers" in text
    assert len(text.splitlines()) <= 7
    assert "M = 2.656854" in result._repr_html_()
    assert "&lt;= 1" in result._repr_html_()
    assert "no magic" in str(magic_monotone(whitened(t_gates(1), 0.5)))
    assert "may have more" in str(magic_monotone({"X": 0.7, "Y": 0.7}))
    assert "light cone" in magic_monotone(t_gates(3), qubits=[1]).reductions
    wide = str(magic_monotone(scrambled(t_gates(1, 60))))
    assert len(wide) < 400
    assert "99.99% or more" in wide


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"tol": 0.2}, {"verdict_only": True}])
def test_a_value_that_is_only_a_bound_is_printed_as_one(options):
    result = magic_monotone(random_statevector(16, seed=1), **options)
    name, sign, number, *_ = str(result).split()
    assert (name, sign) == ("M", ">=")
    assert float(number) <= result.lower
    assert ("not converged" in str(result)) != result.converged
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_facet_of_a_generic_state_and_of_a_few_values():
    state = random_statevector(8, seed=3)
    result = magic_monotone(state)
    facet = result.facet()
    assert Hyperplane(facet.terms).is_facet
    mean = state.expectation_value(facet.normalized().operator)
    assert mean == pytest.approx(result.value, abs=1e-6)
    facet = magic_monotone({"X": 0.7, "Y": -0.7}).facet()
    assert (facet.terms["X"], facet.terms["Y"], facet.bound) == (1, -1, 1)


def test_a_result_gives_its_state_back():
    result = magic_monotone(ghz_t(2))
    assert pauli_vector(result.state) == pauli_vector(ghz_t(2))
    assert isinstance(result.hyperplane.operator, SparsePauliOp)


def test_averages_of_shots_prove_no_magic():
    averages = qm.PauliVector([1, 0.72, 0.72, 0.02], measured=True)
    with pytest.warns(qm.MagicWarning) as caught:
        result = qm.robustness_of_magic(averages)
    assert any("shot noise looks like magic" in str(warning.message) for warning in caught)
    assert result.is_magic is None
    assert "averages of shots" in str(result)
    assert qm.pauli_vector(result.state).measured


def test_slight_magic_of_a_bare_matrix_is_said_to_rest_on_exact_numbers():
    def state(x):
        return np.array([[1, x - 1j * x], [x + 1j * x, 1]]) / 2

    assert "taken as exact" in str(qm.magic_monotone(state(0.52)))
    assert [qm.magic_monotone(state(x)).notes for x in (0.4, 0.7)] == [(), ()]


def test_what_is_no_state_is_sent_to_the_right_function():
    with pytest.raises(qm.InputError, match="choi_state"):
        qm.magic_monotone(TGate())
    with pytest.raises(qm.InputError, match="analyze_measurements"):
        qm.magic_monotone(qm.Measurements({"X": {"0": 5}}))
    vector = qm.pauli_vector({"X": 0.5})
    assert ("X" in vector, "Y" in vector, "XX" in vector, 3 in vector) == (
        True,
        False,
        False,
        False,
    )
    with pytest.raises(qm.LimitError, match="limit is 12"):
        qm.stabilizer_renyi_entropy(random_statevector(2**14, seed=1))


def test_single_precision_rounding_is_no_magic():
    ket = np.full(16, 0.25) * np.exp(1e-6j * np.random.default_rng(0).normal(size=16))
    assert qm.magic_monotone(ket).is_magic
    rounded = qm.magic_monotone(ket.astype(np.complex64).astype(complex))
    assert rounded.is_magic is None
    assert "single precision" in str(rounded)
    assert qm.magic_monotone(np.array([1, 1j**0.5], dtype=np.complex64) / 2**0.5).is_magic


def test_a_result_takes_a_format_spec():
    result = magic_monotone([0.5**0.5, 0.5 + 0.5j])
    assert (f"{result:6.2f}", f"{result}") == ("  1.41", repr(result))
