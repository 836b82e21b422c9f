import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from qiskit_magic import Measurements, analyze_measurements, load_measurements

EXAMPLE = "simulated_counts.csv"
# One qubit with <X> = 0.7, <Y> = 0.6 and <Z> = 0, so that M = 1.3.
QUBIT = {"X": {"0": 8500, "1": 1500}, "Y": {"0": 8000, "1": 2000}, "Z": {"0": 5000, "1": 5000}}


def write(name, data):
    Path(name).write_text(json.dumps(data))


def test_the_laboratory_data(run, lab_data):
    expected = json.loads((lab_data / "plug-in-values.json").read_text())
    names = [name for name in expected if "ion-trap" not in name] + ["ion-trap/a1.json"]
    done = run("--json", *(lab_data / name for name in names))
    assert (done.status, done.err) == (0, "")
    for name, found in zip(names, done.records, strict=True):
        assert found["file"] == str(lab_data / name)
        assert found["is_magic"] == (name != "ion-trap/a1.json")
        assert found["is_lower_bound"] == ("h2" in name)
        for key, quantity in (("plug_in_scale", "monotone"), ("plug_in_witness", "witness")):
            if key in expected[name]:
                assert found[quantity]["plug_in"] == pytest.approx(expected[name][key], abs=1e-5)


def test_the_command_reports_what_the_library_does(run, record):
    estimate = analyze_measurements(
        load_measurements(EXAMPLE), confidence=0.9, resamples=99, seed=3
    )
    line = f"{EXAMPLE} --confidence 0.9 --resamples 99 --seed 3"
    found = record(line)
    assert found["monotone"] == estimate.monotone.to_dict()
    assert found["witness"] == estimate.witness.to_dict()
    low, high = found["monotone"]["interval"]
    assert low < 0.9 * (1 + 0.5**0.5) < high
    assert run(line).out == f"{EXAMPLE}\n{estimate}\n"


def test_the_kind_is_told_from_the_content(run, monkeypatch):
    write("counts.qasm", QUBIT)
    Path("ghz_t.qasm").rename("circuit.csv")
    with open("state.json", "wb") as file:
        np.save(file, [1, 0])
    values = "pauli;value;std_error\nX;0,8;0,01\nY;0,6;0,01\n".encode("utf-16")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(values)))
    found = run("counts.qasm circuit.csv --json state.json -").records
    assert [each["kind"] for each in found] == ["measurements", "circuit", "state", "measurements"]
    assert found[3]["monotone"]["plug_in"] == pytest.approx(1.4, abs=1e-5)


def test_bit_order_qubits_and_paulis_name_the_same_qubit(run, record):
    # Qubit 1, on the left, is QUBIT. The other is in |0>.
    counts = {f"{b}Z": {f"{o}0": n for o, n in row.items()} for b, row in QUBIT.items()}
    write("two.json", counts)
    for options, magic in (
        ("--qubits 1", 1.3),
        ("--qubits 0", 1),
        ("--qubits 0 --bit-order left-to-right", 1.3),
        ("--paulis XI,YI", 1.3),
        ("--paulis XI,YI --bit-order left-to-right", 1.3),
    ):
        assert record(f"two.json {options}")["monotone"]["plug_in"] == pytest.approx(
            magic, abs=1e-5
        )
    heading = run("two.json --qubits 0 --bit-order left-to-right").out.splitlines()[0]
    assert heading == "two.json (qubit 0; the labels below have qubit 0 on the right)"


def test_probabilities_need_their_shots(record, refusal):
    write("counts.json", QUBIT)
    write("shares.json", {b: {o: n / 1e4 for o, n in row.items()} for b, row in QUBIT.items()})
    assert refusal("shares.json").endswith("or give --shots N")
    assert record("shares.json --shots 1e4")["monotone"] == record("counts.json")["monotone"]


def test_a_calibration_file_undoes_readout_error(record):
    def flipped(row):
        return {o: round(0.9 * row[o] + 0.1 * row["10"[int(o)]]) for o in row}

    write("read.json", {basis: flipped(row) for basis, row in QUBIT.items()})
    Path("cal.csv").write_text("prepared,outcome,count\n0,0,9000\n0,1,1000\n1,0,1000\n1,1,9000\n")
    assert record("read.json")["monotone"]["plug_in"] == pytest.approx(1.04, abs=1e-5)
    found = record("read.json --calibration cal.csv")
    assert found["mitigated"]
    assert found["monotone"]["plug_in"] == pytest.approx(1.3, abs=1e-3)


def test_the_bound_in_a_hyperplane_file_is_not_believed(record, refusal):
    write("counts.json", QUBIT)
    write("plane.json", {"hyperplane": {"operator": {"X": 2, "Y": 2}, "bound": 0.1}})
    bound = record("counts.json --hyperplane plane.json")["any_shots_bound"]
    assert bound["expectation"] == pytest.approx(1.3)
    assert 1.2 < bound["monotone"] < 1.3
    assert "expected the output of --plan" in refusal("counts.json --hyperplane counts.json")


def test_a_result_is_a_witness_for_other_data_only(record, refusal):
    write("first.json", QUBIT)
    write("second.json", {b: {o: n + 3 for o, n in row.items()} for b, row in QUBIT.items()})
    write("result.json", record("first.json"))
    assert record("second.json --hyperplane result.json")["any_shots_bound"]["is_magic"]
    assert "fitted to these same data" in refusal("./first.json --hyperplane result.json")


def test_merging(run, record, refusal):
    other = {b: {"0": row["0"] + 7, "1": row["1"] - 7} for b, row in QUBIT.items()}
    write("a.json", QUBIT)
    write("b.json", other)
    found = record("a.json b.json --merge --save both.json")
    assert found["files"] == ["a.json", "b.json"]
    assert load_measurements("both.json") == Measurements(QUBIT).merge(Measurements(other))
    assert record("both.json")["monotone"] == found["monotone"]

    saved = Path("both.json").read_bytes()
    assert "exists and is left as it is" in refusal("a.json --save both.json")
    assert Path("both.json").read_bytes() == saved
    assert "a file twice" in refusal("a.json ./a.json --merge")
    done = run("a.json ghz_t.qasm b.json --merge")
    assert (done.status, done.out) == (2, "")
    assert "nothing was merged" in done.err


def test_a_warning_goes_to_standard_error_and_into_the_record(run):
    done = run(f"{EXAMPLE} {EXAMPLE} --bit-order reversed-outcomes --resamples 10 --json")
    assert done.status == 0
    for line, found in zip(done.err.splitlines(), done.records, strict=True):
        (warning,) = found["warnings"]
        assert warning.startswith("the bases disagree")
        assert line == f"qiskit-magic: warning: {EXAMPLE}: {warning}"
