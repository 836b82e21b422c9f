import itertools
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_statevector
from scipy.stats import hypergeom

from qiskit_magic import MagicWarning, Measurements, analyze_measurements, as_measurements
from qiskit_magic.measurements import consistency
from qiskit_magic.measurements.consistency import warn_if_inconsistent

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


@pytest.fixture(scope="module")
def probabilities():
    state, found = random_statevector(8, seed=3), {}
    for basis in map("".join, itertools.product("XYZ", repeat=3)):
        change = QuantumCircuit(3)
        for qubit, letter in enumerate(reversed(basis)):
            if letter == "Y":
                change.sdg(qubit)
            if letter != "Z":
                change.h(qubit)
        found[basis] = state.evolve(change).probabilities()
    return found


def sample(probabilities, shots, rng):
    return {
        basis: {f"{i:03b}": int(count) for i, count in enumerate(rng.multinomial(shots, shares))}
        for basis, shares in probabilities.items()
    }


@pytest.mark.parametrize("shots", [2, 30, 1000, 10**12])
def test_honest_data_warn_no_more_often_than_stated(probabilities, shots, monkeypatch):
    monkeypatch.setattr(consistency, "FALSE_ALARM", 0.1)
    rng = np.random.default_rng(shots)
    with warnings.catch_warnings(record=True) as alarms:
        warnings.simplefilter("always")
        for _ in range(150):
            warn_if_inconsistent(Measurements(sample(probabilities, shots, rng)))
    assert len(alarms) <= 22  # Two standard deviations above 10% of 150.


@pytest.mark.parametrize(
    "table", [(0, 5, 20, 30), (9, 10, 12, 40), (600, 1000, 1500, 3000), (3, 200, 60, 1800)]
)
def test_the_p_value_is_a_close_upper_bound_on_fishers(table):
    plus, shots, pool_plus, pool_shots = table
    law = hypergeom(pool_shots, pool_plus, shots)
    exact = np.log(2 * min(law.cdf(plus), law.sf(plus - 1)))
    bound = consistency._log_fisher(*np.array(table, dtype=float)[:, None])[0]
    assert exact - 0.01 <= bound <= exact + 0.3


def test_reversed_outcomes_are_named_and_the_advice_works(probabilities):
    counts = sample(probabilities, 500, np.random.default_rng(0))
    turned = {basis: {o[::-1]: c for o, c in row.items()} for basis, row in counts.items()}
    with pytest.warns(MagicWarning, match="reversing the outcomes explains it"):
        warn_if_inconsistent(Measurements(turned))
    assert as_measurements(turned, bit_order="reversed-outcomes") == Measurements(counts)
    warn_if_inconsistent(Measurements(counts))


def test_drift_is_named_by_pauli_and_basis_in_the_analysis():
    even = {"00": 250, "01": 250, "10": 250, "11": 250}
    counts = {"XZ": even, "ZZ": even, "YZ": {"00": 350, "01": 150, "10": 350, "11": 150}}
    with pytest.warns(MagicWarning, match=r"IZ is \+0.400 in basis YZ and \+0.000 .* drift"):
        analyze_measurements(counts)


def test_an_unmeasured_qubit_is_not_compared():
    warn_if_inconsistent(Measurements({"XI": {"00": 500}, "XZ": {"00": 250, "01": 250}}))
    with pytest.warns(MagicWarning, match="XI is"):
        warn_if_inconsistent(Measurements({"XI": {"10": 500}, "XZ": {"00": 250, "01": 250}}))


def test_laboratory_data_are_consistent_until_their_outcomes_are_reversed(lab_data):
    for path in [*lab_data.glob("photons/*.csv"), *lab_data.glob("ion-trap/*.json")]:
        warn_if_inconsistent(as_measurements(path))
    with pytest.warns(MagicWarning, match="reversing the outcomes"):
        warn_if_inconsistent(
            as_measurements(lab_data / "photons/x55.csv", bit_order="reversed-labels")
        )
