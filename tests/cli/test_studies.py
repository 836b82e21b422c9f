"""Budgets of noise and of shots, sweeps, gradients, and Stim's files."""

import re
from pathlib import Path

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from qiskit_magic import (
    Study,
    collect_measurements,
    load_circuit,
    load_measurements,
    magic_monotone,
)
from tests.execution.doubles import manila

ROOT = np.sqrt(2)
T_GATE = 'OPENQASM 3.0; include "stdgates.inc"; qubit q; h q; t q;'
# Two copies of the T state's phase are checked against each other. A Z error passes unseen.
CHECKED = """
H 0
T 0
CX 0 1
X_ERROR(0.1) 1
Z_ERROR(0.02) 0
MPP Z0*Z1
DETECTOR rec[-1]
"""
UNDONE = "CX 0 1\nT_DAG 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n"


@pytest.fixture(autouse=True)
def files(folder):
    Path("t.qasm").write_text(T_GATE)
    Path("checked.stim").write_text(CHECKED)
    Path("undone.stim").write_text(CHECKED + UNDONE)


def test_a_stim_file_gives_its_acceptance_and_logical_error_rate(run, record):
    found = record("undone.stim")
    assert (found["acceptance"], found["logical_error_rate"]) == pytest.approx((0.9, 0.02))
    assert (found["postselect"], found["monotone"]) == ({"detectors": 0}, None)
    text = run("undone.stim").out
    assert "simulated with its own noise; runs with detectors=0" in text
    assert re.search(r"acceptance +0\.9\n +logical error rate +0\.02,", text)
    assert record("undone.stim --postselect none")["acceptance"] == 1
    assert "no logical qubit is named" in run("undone.stim --verdict-only").err
    assert record("checked.stim")["logical_error_rate"] is None
    assert record("checked.stim")["acceptance"] == pytest.approx(0.9)


@pytest.mark.parametrize(
    "flags",
    [
        "--logical-x X0*X1 --logical-z Z0",
        "--logical-x XX --logical-z IZ",
        "--logical-x X0*X1 --logical-z Z1 --code Z0*Z1 --qubits 1,0",
        "--code ZZ",
    ],
)
def test_a_named_logical_qubit_gets_its_magic(record, flags):
    found = record(f"checked.stim {flags} --also infidelity")
    assert found["monotone"]["value"] == pytest.approx(0.96 * ROOT)
    assert (found["acceptance"], found["infidelity"]) == pytest.approx((0.9, 0.02))


def test_the_rate_stands_beside_a_named_qubit(run, record):
    assert record("undone.stim --qubits 1")["logical_error_rate"] == pytest.approx(0.02)
    assert re.search(r"M +1\.0.*logical error rate +0\.02", run("undone.stim --qubits 1").out, re.S)


def test_the_infidelity_with_a_target(record, refusal):
    np.save("plus.npy", np.ones(2) / ROOT)
    for noise, wanted in (("dephasing=0.1", 0.18), ("white=0.1", 0.05)):
        found = record(f"t.qasm --noise {noise} --also infidelity")
        assert found["infidelity"] == pytest.approx(wanted)
    for line in ("t.qasm --target plus.npy", "plus.npy --target t.qasm"):
        assert record(line)["infidelity"] == pytest.approx(np.sin(np.pi / 8) ** 2)
    assert "--target FILE" in refusal("plus.npy --also infidelity")


def test_a_noise_budget(run, record):
    line = "t.qasm --noise depolarizing=0.1 --noise dephasing=0.02 --noise-budget"
    assert run(f"{line} --exact --save budget.json --plot budget.png").status == 0
    assert Path("budget.png").read_bytes().startswith(b"\x89PNG")
    budget, scale = Study.load("budget.json"), ROOT * (0.9 * 0.96) ** 2
    losses = dict(zip(budget["source"], budget["loss"], strict=True))
    assert losses["depolarizing after t"] == pytest.approx(scale / 0.9 - scale)
    assert losses["dephasing after h"] == pytest.approx(scale / 0.96 - scale)
    (row,) = record(f"{line} --by qubits")["noise_budget"]["rows"]
    assert row["loss"] == pytest.approx(sum(losses.values()))
    rows = record("undone.stim --noise-budget")["noise_budget"]["rows"]
    assert (rows[0]["source"], rows[0]["loss"]) == ("Z_ERROR", pytest.approx(0.02))


def test_scaled_noise(record):
    rows = record("t.qasm --noise depolarizing=0.05 --sweep-noise 0,1,2")["sweep"]["rows"]
    assert [row["monotone"] for row in rows] == pytest.approx(ROOT * 0.95 ** np.array([0, 2, 4]))
    found = record("t.qasm --noise depolarizing=0.05 --noise-threshold")["noise_threshold"]
    assert found["lower"] == pytest.approx(3 + (1 - 2**-0.25 / 0.95**3) / 0.05, abs=1e-3)
    rows = record("ghz_t.qasm --backend manila --sweep-noise 0,1")["sweep"]["rows"]
    on_device = magic_monotone(load_circuit("ghz_t.qasm"), backend=manila()).value
    assert [row["monotone"] for row in rows] == pytest.approx([4 * ROOT - 3, on_device])


@pytest.mark.parametrize("values", ["-0.3", "theta=-0.3"])
def test_a_gradient(record, values):
    Path("turn.qasm").write_text(T_GATE.replace(" t q;", "input float theta; rz(2 * theta) q;"))
    found = record(f"turn.qasm --gradient {values}")
    assert found["scale"] == pytest.approx(np.cos(0.6) + np.sin(0.6))
    assert found["gradient"] == {"theta": pytest.approx(2 * np.sin(0.6) - 2 * np.cos(0.6))}


def test_a_budget_of_shots(run, record):
    found = record("ghz_t.qasm --backend manila --total-shots 3000 --mitigate --save run.json")
    assert found["is_magic"]
    assert 2700 <= load_measurements("run.json").metadata["run"]["spent"] <= 3000
    plan = record("ghz_t.qasm --backend manila --plan --total-shots 3000 --mitigate")["plan"]
    assert plan["total_shots"] <= 3000
    assert plan["calibration_shots"] > 0
    found = record("t.qasm --precision 0.05")["monotone"]
    assert found["value"] - found["interval"][0] == pytest.approx(0.05, rel=0.3)
    assert run("t.qasm --shots X=30,Y=50 --save two.json").status == 0
    assert load_measurements("two.json").shots == {"X": 30, "Y": 50}
    assert run("t.qasm --total-shots 500 --write-circuits out.qpy").status == 0


def test_an_expected_state_steers_the_analysis(record):
    runner = AerSimulator(seed_simulator=1)
    collect_measurements(load_circuit("ghz_t.qasm"), runner, shots=20, expected=False).save("few")
    guided, plain = (record(f"few --expected {name}") for name in ("ghz_t.qasm", "none"))
    assert guided["monotone"]["interval"][0] > plain["monotone"]["interval"][0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("t.qasm --by qubits", "--by needs --noise-budget"),
        ("t.qasm --noise-budget --shots 10", "--shots does not apply to a noise budget"),
        ("t.qasm --noise-budget --noise-threshold", "does not apply to a noise budget"),
        ("t.qasm --noise white=0.1 --noise-budget", "does not take white noise"),
        ("t.qasm --shots 10 --total-shots 100", "do not go together"),
        ("t.qasm --total-shots 2", "--total-shots"),
        ("t.qasm --shots X=1,X=2", "each name once"),
        ("t.qasm --logical-x X", "--logical-x needs --logical-z"),
        ("t.qasm --logical-x X0*X1 --logical-z Z0 --qubits 0", "--qubits leaves out"),
        ("t.qasm --sweep-noise 1,x", "expected numbers"),
        ("t.qasm --target simulated_counts.csv", "simulated_counts.csv: this is a table of counts"),
        ("simulated_counts.csv --total-shots 100", "does not apply to measured data"),
    ],
)
def test_refusals(refusal, line, cause):
    assert cause in refusal(line)
