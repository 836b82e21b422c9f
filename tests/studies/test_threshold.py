import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import random_density_matrix
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_magic import InputError, MagicWarning, noise_threshold
from tests.oracles import pauli_values, whole_scale

T = np.array([1, np.exp(0.25j * np.pi)]) / np.sqrt(2)
GHZ_T = np.array([T[0], 0, 0, T[1]])

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


def noisy_t(strength):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 1), "t")
    return model


def t_gates(count):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    for _ in range(count):
        circuit.t(0)
    return circuit


@pytest.mark.parametrize(
    ("state", "noise", "truth"),
    [
        (T, "white", 1 - 2**-0.5),
        (GHZ_T, "white", 1 - 1 / (2 * np.sqrt(2) - 1)),
        (T, "depolarizing", 1 - 2**-0.5),
        (T, "bit-flip", 1 - 2**-0.5),
        (GHZ_T, "dephasing", (1 - 2**-0.25) / 2),  # It ends on the surface, not inside.
        (T, "amplitude-damping", 1),
        (t_gates(3), noisy_t, 1 - 2 ** (-1 / 6)),
        (t_gates(1), lambda p: noisy_t(p ** (1 / 8)), (1 - 2**-0.5) ** 8),
    ],
)
def test_the_bracket_holds_the_known_threshold(state, noise, truth):
    found = noise_threshold(state, noise)
    assert found.lower <= truth <= found.upper + 1e-8
    assert found.upper - found.lower <= 1e-5 * found.upper
    assert float(found) == pytest.approx(truth, rel=1e-5)
    assert (found.converged, found.returns_at) == (True, None)
    assert found.is_monotone == (noise in ("white", "depolarizing", "bit-flip", "dephasing"))
    assert found.at_lower.is_magic
    assert found.at_lower.verify()
    assert found.at_upper.verify()
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_whole_program_agrees_at_both_ends(seed):
    state = random_density_matrix(4, rank=1, seed=seed)
    found = noise_threshold(state, "depolarizing", tol=1e-4)

    def scale(p):
        channel = depolarizing_error(p, 1).to_quantumchannel()
        return whole_scale(pauli_values(state.evolve(channel, [0]).evolve(channel, [1])))

    assert scale(found.lower) > 1 > scale(found.upper) - 1e-7


def test_magic_that_returns_gives_the_first_loss_and_a_warning():
    with pytest.warns(MagicWarning, match="does not mean less magic"):
        found = noise_threshold(T, "dephasing", between=(0, 1))
    assert found.value == pytest.approx((1 - 2**-0.5) / 2, rel=1e-5)
    assert (found.returns_at, found.is_monotone) == (0.875, False)

    # A coherent error turns a mixed T state past the X axis, near which it has no magic.
    mixed = 0.8 * np.outer(T, T.conj()) + 0.1 * np.eye(2)
    with pytest.warns(MagicWarning, match="With more noise"):
        turned = noise_threshold(mixed, lambda angle: RZGate(-angle), between=(0, np.pi / 2))
    assert turned.value == pytest.approx(np.arccos(1 / (0.8 * np.sqrt(2))), rel=1e-5)


def test_no_magic_to_lose_and_magic_that_stays():
    for noise in ("white", "dephasing"):
        none = noise_threshold([1, 0], noise)
        assert (none.lower, none.upper, none.at_lower, none.converged) == (0, 0, None, True)
        assert "no magic" in repr(none)
        stays = noise_threshold(T, noise, between=(0, 0.1))
        assert (stays.lower, stays.value, stays.at_upper) == (0.1, math.inf, None)
        assert "still there" in stays._repr_html_()
        assert json.loads(json.dumps(stays.to_dict(), allow_nan=False))["upper"] is None
    with pytest.warns(MagicWarning, match="no magic at amplitude-damping noise 0"):
        assert noise_threshold(t_gates(0), "amplitude-damping").returns_at == 1 / 16


@pytest.mark.parametrize("noise", ["white", "depolarizing"])
def test_a_time_limit_leaves_a_true_bracket(noise):
    found = noise_threshold(random_density_matrix(4, rank=1, seed=0), noise, time_limit=0)
    truth = noise_threshold(random_density_matrix(4, rank=1, seed=0), noise).value
    assert found.lower <= truth <= found.upper
    assert not found.converged
    assert "stopped early" in repr(found)


def test_with_unknown_paulis_it_says_that_magic_may_last_longer():
    found = noise_threshold({"X": 0.7, "Y": 0.7}, "depolarizing")
    assert found.value == pytest.approx(1 - 1 / 1.4, rel=1e-5)
    assert "may last longer" in repr(found)


def test_ctrl_c_leaves_the_bracket_so_far():
    def noise(p):
        if p not in (0, 0.5, 1):
            raise KeyboardInterrupt
        return depolarizing_error(p, 1)

    found = noise_threshold(T, noise, samples=3)
    assert (found.lower, found.upper, found.converged) == (0, 0.5, False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"between": (0.5, 0.1)}, "lower and a higher"),
        ({"between": 0.5}, "lower and a higher"),
        ({"between": (0, 2)}, "from 0 to 1"),
        ({"samples": 1}, "at least 2"),
        ({"tol": 0}, "tol"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        noise_threshold(T, **options)
