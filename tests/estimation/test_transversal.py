"""Three bases of a code, each of which shows some of its checks."""

import json

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Pauli

import qiskit_magic as qm
from benchmarks import calibration_data as simulate
from benchmarks import calibration_wide as wide
from tests.execution.doubles import ghz_t

BASES = [letter * 7 for letter in "XYZ"]


def analysed(data, **options):
    return qm.analyze_measurements(data, code=wide.STEANE, transversal=True, **options)


def test_the_mixture_that_fools_the_conventional_estimate_is_not_magic():
    data = wide.transversal(np.eye(2) / 2, 0, 20_000, np.random.default_rng(0))
    with pytest.raises(qm.InputError, match="acceptance cannot be told from zero"):
        analysed(data)
    face = simulate.from_expectations(np.array([3, 1, 1, 1]) / 3)
    result = analysed(wide.transversal(face, 0.5, 20_000, np.random.default_rng(0)))
    assert not result.is_magic
    assert result.conventional.interval[0] > 1.4
    assert not result.conventional.is_magic
    assert not result.conventional.monotone.is_magic
    assert "no proof" in str(result)
    assert "no proof" in str(result.conventional)


@pytest.mark.parametrize("misreads", [False, True])
def test_the_bound_is_the_formula_s(misreads):
    rng = np.random.default_rng(0)
    rho = wide.with_rejects(wide.STEANE, simulate.t_states(1), 0.9, rng)
    eye, passed, plus = np.eye(128), {}, {}
    for letter in "XYZ":
        rows = (row.replace("P", letter) for row in ("IIIPPPP", "IPPIIPP", "PIPIPIP"))
        checks = np.linalg.multi_dot([(eye + Pauli(row).to_matrix()) / 2 for row in rows])
        logical = Pauli(letter * 7).to_matrix() * (-1 if letter == "Y" else 1)
        passed[letter] = np.trace(rho @ checks).real
        plus[letter] = np.trace(rho @ checks @ (eye + logical) / 2).real
    q = 1 - sum(1 - x for x in passed.values()) / 2
    bound = sum(1 - 2 * (passed[letter] - plus[letter]) / q for letter in "XY")

    readout = [simulate.confusion(0.01, 0.03)] * 7 if misreads else []
    counts = simulate.sample_counts(rho, 10**12, rng, BASES, readout)
    result = analysed(counts, calibration=readout or None)
    assert result.is_lower_bound
    assert result.acceptance == pytest.approx(q, abs=1e-4)
    assert result.monotone.interval == pytest.approx((bound, bound), abs=1e-4)
    assert 1 < bound <= np.sqrt(2) + 1e-9
    conventional = sum(abs(2 * plus[letter] / passed[letter] - 1) for letter in "XYZ")
    assert float(result.conventional) == pytest.approx(conventional, abs=1e-4)
    assert json.loads(json.dumps(result.to_dict()))["conventional"]["is_magic"] is False


def test_such_data_without_the_option_name_it():
    data = wide.transversal(simulate.t_states(1), 0.9, 100, np.random.default_rng(0))
    for options in ({"code": wide.STEANE}, {}):
        with pytest.raises(qm.InputError, match="transversal=True"):
            qm.analyze_measurements(data, **options)
    with pytest.raises(qm.InputError, match="code="):
        qm.analyze_measurements(data, transversal=True)
    with pytest.raises(qm.InputError, match="could pass unseen"):
        analysed({BASES[0]: data.counts[BASES[0]]})


def test_a_run_takes_its_three_bases():
    code = qm.StabilizerCode(["ZZI", "IZZ"], ["XXX"], ["IIZ"])
    options = {"code": code, "transversal": True, "total_shots": 3000}
    result = qm.estimate_magic(ghz_t(3), StatevectorSampler(seed=1), **options)
    assert result.measurements.shots == {"XXX": 1000, "XXY": 1000, "ZZZ": 1000}
    assert 1.2 < result.monotone.interval[0] < np.sqrt(2)
