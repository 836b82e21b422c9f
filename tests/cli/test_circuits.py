import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.transpiler import CouplingMap

from qiskit_magic import InputError
from tests.measurements.readers.reading import read

GHZ_T = 1 + 4 * (np.sqrt(2) - 1)
TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[1];\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[1] q;\n'


def ghz_t():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(0, [1, 2])
    circuit.measure_all()
    return circuit


def as_qpy(circuits):
    qpy.dump(circuits, buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.fixture
def magic(record):
    def magic(content, options=""):
        Path("file").write_bytes(content.encode() if isinstance(content, str) else content)
        return record(f"file {options}")["monotone"]["value"]

    return magic


@pytest.mark.parametrize(
    "save",
    [
        qasm2.dumps,
        qasm3.dumps,
        as_qpy,
        lambda c: qasm2.dumps(c).replace("\n", "\r\n").encode("utf-16"),
        lambda c: ("// Schaltung für µs\n" + qasm2.dumps(c)).encode("cp1252"),
        lambda c: "/* OPENQASM 2.0; */" + qasm3.dumps(c).partition("\n")[2],
        lambda c: f"```qasm\n{qasm3.dumps(c)}```",
        lambda c: qasm2.dumps(transpile(c, basis_gates=["rz", "sx", "cx"], optimization_level=0)),
    ],
)
def test_a_circuit_is_the_same_however_saved(magic, save):
    assert magic(save(ghz_t())) == pytest.approx(GHZ_T)


def test_a_devices_spare_qubits_are_not_taken_for_the_state(run, magic):
    placed = transpile(
        ghz_t(),
        basis_gates=["rz", "sx", "cx"],
        coupling_map=CouplingMap.from_line(12),
        initial_layout=[7, 6, 8],
        optimization_level=0,
    )
    assert magic(as_qpy(placed)) == pytest.approx(GHZ_T)
    assert magic(as_qpy(placed), "--noise dephasing=0 --qubits 2,0,1") == pytest.approx(GHZ_T)
    assert magic(qasm3.dumps(placed)) == pytest.approx(GHZ_T)
    assert run("file").out.startswith("file (simulated without noise; qubits 6,7,8)\n")
    # OpenQASM 2 declares the whole register, so the user must choose.
    assert magic(qasm2.dumps(placed), "--qubits 6-8") == pytest.approx(GHZ_T)
    (warning,) = run("file").err.splitlines()
    assert warning.endswith("add --qubits 6,7,8")


def test_a_files_own_gates_are_not_replaced_by_qiskits(magic):
    Path("own.inc").write_text("gate sx a { h a; t a; }")
    for definition in (Path("own.inc").read_text(), 'include "own.inc";'):
        assert magic(f"{TWO}{definition}\nsx q[0];") == pytest.approx(np.sqrt(2))
    assert magic(f"{TWO}sx q[0];") == 1


@pytest.mark.parametrize("angle", ["pi/4", "1.0/4*pi", "pi*1/4", "pi*-1/4", "(4/2)*pi/8", "π/4"])
def test_fractions_that_are_what_they_seem(magic, angle):
    assert magic(f"{THREE}h q; rz({angle}) q;") == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (THREE + "h q;\nrz(1/4*pi) q;", "line 5: OpenQASM 3 divides integers as integers"),
        (THREE + "rz(pi * (3*1 / 4)) q;", "3*1/4 is 0"),
        (THREE + "h q\nt q;", "line 5: did not expect 't'"),
        (THREE + "h q", "the end of the file"),
        (THREE + "/* a\nb */ foo q;", "line 5: gate 'foo' is not defined"),
        (THREE + "input float a;\nrz(a) q;", "unbound parameters"),
        (TWO + "t q[3];", "line 4: index 3 is out-of-range"),
        (TWO + 'include "bad";', "includes itself"),
        (TWO + "qreg r[99999999999];", "line 4: the registers hold more than"),
        ("OPENQASM 2.0;\nqreg q[1];\nh q[0];", "line 3: gate 'h' is not defined"),
        ("My circuit\n" + TWO, "OpenQASM: line 1"),
        ("from qiskit import QuantumCircuit\n", "a circuit must be OpenQASM or QPY"),
        (as_qpy([ghz_t(), ghz_t()]), "holds 2 circuits"),
        (as_qpy(ghz_t())[:150], "damaged"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "qpy",
)
def test_a_bad_circuit_is_refused_by_line_and_cause(refusal, content, cause):
    Path("bad").write_bytes(content.encode() if isinstance(content, str) else content)
    assert cause in refusal("bad")


@settings(max_examples=60)
@given(
    st.sampled_from([qasm2.dumps(ghz_t()), qasm3.dumps(ghz_t())]),
    st.integers(0, 200),
    st.integers(0, 5),
    st.sampled_from([*';[](){}"/*-0$é\n', "", "9" * 30]),
)
def test_any_damage_gives_a_circuit_or_a_clear_error(text, position, length, piece):
    try:
        outcome, _ = read(text[:position] + piece + text[position + length :], "circuit")
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, QuantumCircuit) or 20 < len(outcome) < 300
