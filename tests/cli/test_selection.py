import json
from pathlib import Path

import numpy as np
import pytest
from qiskit import qpy
from qiskit.quantum_info import random_density_matrix
from qiskit_aer import AerSimulator

from qiskit_magic import analyze_measurements

ROOT = np.sqrt(2)
HEAD = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
# GHZ-T on qubits 1 and 2 in the 3/4 of the runs whose flag is 0, and a Bell pair otherwise.
FLAGGED = """qreg q[3]; creg flag[1]; creg out[2];
ry(pi/3) q[0]; h q[1]; t q[1]; cx q[1], q[2]; cu1(-pi/4) q[0], q[1];
measure q[0] -> flag[0]; measure q[1] -> out[0]; measure q[2] -> out[1];"""


def write_ghz_t(width):
    chain = "".join(f"cx q[{i}], q[{i + 1}];" for i in range(width - 1))
    Path("wide.qasm").write_text(f"{HEAD}qreg q[{width}]; h q[0]; t q[0]; {chain}")


@pytest.fixture(autouse=True)
def circuits(folder):
    Path("flagged.qasm").write_text(HEAD + FLAGGED)


@pytest.mark.parametrize("condition", ["flag=0", "flag[0]=0", "0=0x0"])
def test_post_selection(record, condition):
    found = record(f"flagged.qasm --postselect {condition}")
    assert (found["num_qubits"], found["acceptance"]) == (2, pytest.approx(0.75))
    assert found["monotone"]["value"] == pytest.approx(2 * ROOT - 1)


def test_every_way_to_give_a_code(record, run):
    line = "flagged.qasm --postselect flag=0 --noise bit-flip=0.1,0.0 --code"
    Path("code.txt").write_text("# the parity\n+ZZ\n")
    Path("result.json").write_text(json.dumps(first := record(f"{line} ZZ")))
    for code in ("code.txt", "result.json", "circuit"):
        assert record(f"{line} {code}")["monotone"]["value"] == first["monotone"]["value"]
    assert first["num_qubits"] == 1
    assert "acceptance" in run(f"{line} ZZ").out
    np.save("ket.npy", np.kron([0, 1], [1, np.exp(0.25j * np.pi)]) / ROOT)
    for options in ("-ZI", "-IZ --bit-order reversed-labels", "-ZI --bit-order qiskit"):
        assert record(f"ket.npy --code {options}")["monotone"]["value"] == pytest.approx(ROOT)


def test_exact_values_shots_and_the_saved_run_are_of_one_state(record):
    line = "flagged.qasm --noise depolarizing=0.03 --noise white=0.05 --postselect flag=0 --code ZZ"
    exact = record(f"{line} --also robustness")
    shots = record(f"{line} --also robustness --shots 4000 --save run.json --confidence 0.99")
    for name in ("monotone", "robustness"):
        low, high = shots[name]["interval"]
        assert low < exact[name]["value"] < high < low + 0.2
    assert shots["acceptance"] == pytest.approx(exact["acceptance"], abs=0.01)
    assert record("run.json --confidence 0.99")["monotone"] == shots["monotone"]
    everything = record("run.json --postselect none --code none --resamples 50")
    assert (everything["acceptance"], everything["num_qubits"]) == (1, 2)


def test_noise_at_any_width(run, record, refusal):
    write_ghz_t(40)
    found = record("wide.qasm --noise dephasing=0.0,0.001 --code circuit")
    assert found["monotone"]["value"] == pytest.approx(ROOT * 0.998**78)
    assert "--twirl" in refusal("wide.qasm --noise amplitude-damping=0.001")
    (twirled,) = run("wide.qasm --noise amplitude-damping=0.001 --twirl --json").records
    assert twirled["is_magic"]
    assert any("twirl" in note for note in twirled["notes"])


def test_drawn_bases_are_written_only_with_their_record(record, refusal):
    write_ghz_t(10)
    line = "wide.qasm --code circuit --max-bases 40 --shots 200 --write-circuits"
    assert "write a .qpy file" in refusal(f"{line} folder")
    record(f"{line} all.qpy")
    with open("all.qpy", "rb") as file:
        result = AerSimulator(seed_simulator=1).run(qpy.load(file), shots=200).result()
    Path("result.json").write_text(json.dumps(result.to_dict(), default=str))
    found = record("result.json --resamples 200")
    assert found["num_qubits"] == 1
    assert found["monotone"]["value"] == pytest.approx(ROOT, abs=0.1)


def test_a_device_gives_one_state_to_exact_values_maps_and_shots(record):
    pytest.importorskip("qiskit_ibm_runtime")
    line = "flagged.qasm --backend manila --postselect flag=0"
    exact = record(line)
    assert 1.5 < exact["monotone"]["value"] < 1.8
    assert record(f"{line} --map")["map"]["rows"][-1]["monotone"] == pytest.approx(
        exact["monotone"]["value"]
    )
    shots = record(f"{line} --shots 2000 --mitigate --confidence 0.99")
    assert shots["monotone"]["interval"][0] < exact["monotone"]["value"]
    assert shots["monotone"]["interval"][1] > exact["monotone"]["value"]
    assert shots["acceptance"] == pytest.approx(exact["acceptance"], abs=0.01)


def test_a_measurement_that_is_averaged_over_is_mentioned(run):
    program = f"{HEAD}qreg q[1]; creg c[1]; h q[0]; t q[0]; measure q[0] -> c[0];"
    Path("c.qasm").write_text(program + "x q[0];")
    assert "measurement" in run("c.qasm").out
    assert "measurement" in run("c.qasm --verdict-only").err
    Path("c.qasm").write_text(program + "barrier q;")
    assert run("c.qasm --noise dephasing=0.01 --verdict-only").out == "c.qasm: magic\n"


def test_options_of_the_analysis_reach_it(record, run):
    counts = {"X": {"0 0": 850, "0 1": 150, "1 1": 500}, "Y": {"0 0": 840, "0 1": 160, "1 0": 500}}
    Path("counts.json").write_text(json.dumps(counts))
    line = "counts.json --registers flag,outcome --postselect flag=0 --resamples 200"
    options = {"registers": ["flag", "outcome"], "postselect": {"flag": 0}, "resamples": 200}
    expected = analyze_measurements(counts, also="robustness", axis_error=np.pi / 90, **options)
    found = record(f"{line} --also robustness --axis-error 2deg")
    assert found["robustness"] == expected.robustness.to_dict()
    assert found["acceptance"] == pytest.approx(2 / 3)
    done = run(f"{line} --verdict-only")
    assert "axis tolerance" in done.out
    assert "needs exact values" in run(f"{line} --also y1").err


def test_maps(record, run):
    Path("pairs.qasm").write_text(f"{HEAD}qreg q[20]; h q[7]; t q[7]; cx q[7], q[8];")
    rows = record("pairs.qasm --map --pairs neighbours --plot map.png")["map"]["rows"]
    assert [(row["qubit_a"], row["qubit_b"]) for row in rows if row["is_magic"]] == [(7, 8)]
    assert len(run("pairs.qasm --map --pairs neighbours").out.splitlines()) == 3 + 20 + 19 + 1
    assert Path("map.png").exists()
    line = "pairs.qasm --map --qubits 7-9 --pairs 7:8 --shots 1000 --save run.json"
    assert [row["is_magic"] for row in record(line)["map"]["rows"]] == [False] * 3 + [True]
    assert record("run.json --map --pairs 0:1")["is_magic"]
    np.save("ket.npy", np.kron([0.6, 0.8], [1, 0]))
    rows = record("ket.npy --map --pairs none --bit-order left-to-right")["map"]["rows"]
    assert [row["monotone"] for row in rows] == pytest.approx([1.24, 1])


def test_each_state_of_a_file_gets_its_result(run):
    np.savez("many.npz", **{"good": [0.6, 0.8], "../x": [1.0, 0]})
    done = run("many.npz --json --plot p.svg")
    assert [each["file"] for each in done.records] == ["many.npz[good]", "many.npz[../x]"]
    assert sorted(path.name for path in Path().glob("*.svg")) == ["p-1.svg", "p-good.svg"]


def test_a_solve_goes_on_from_its_checkpoint(record, refusal):
    np.save("rho.npy", random_density_matrix(16, seed=1).data)
    coarse = record("rho.npy --checkpoint solve --tol 0.05")
    assert {path.name for path in Path().glob("solve*")} == {"solve", "solve.witness"}
    fine = record("rho.npy --checkpoint solve")["monotone"]
    assert coarse["monotone"]["lower"] <= fine["value"] == pytest.approx(1.488751)
    assert "solve" in refusal("flagged.qasm --checkpoint solve")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--postselect flag", "NAME=VALUE"),
        ("--postselect flags=0", "--postselect names 'flags'"),
        ("--postselect flag=0,flag=1", "two values"),
        ("--postselect out[2]=0", "register of 2"),
        ("--postselect out=2,flag=0", "--qubits"),
        ("--code ZZ", "--qubits"),
        ("--code XXI,ZII", "anticommute"),
        ("--code steane", "a file or the word circuit"),
        ("--pairs all", "--pairs needs --map"),
        ("--axis-error 0.01", "add --shots"),
        ("--max-shots 100", "add --shots"),
        ("--shots 100 --max-bases 5", "--max-bases needs"),
        ("--noise white=0.1,0.2", "one probability"),
    ],
)
def test_bad_choices_are_refused(refusal, options, cause):
    assert cause in refusal(f"flagged.qasm {options}")
