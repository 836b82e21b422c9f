import numpy as np
import pytest
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Pauli
from scipy.linalg import block_diag, expm

from qiskit_magic import InputError, LimitError, MagicWarning, load_circuit
from qiskit_magic.measurements.readers.openqasm import library
from tests.measurements.readers.reading import read

TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
HQS = 'OPENQASM 2.0;\ninclude "hqslib1.inc";\n'
A, B, C = 0.3, 1.1, -0.7
X, Y, Z, ONE = (Pauli(label).to_matrix() for label in "XYZI")
V = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2


def turn(axis, angle):
    return expm(-0.5j * angle * axis)


def equator(angle):
    return np.cos(angle) * X + np.sin(angle) * Y


def phases(*angles):
    return np.diag(np.exp(1j * np.array(angles)))


def standard(name, *angles):
    gate = get_standard_gate_name_mapping()[name]
    return Operator(gate.base_class(*angles)).reverse_qargs().data


# The first qubit is the leftmost factor, as in both vendors' documentation.
BRAKET = {
    "i": ONE,
    "si": phases(0, -np.pi / 2),
    "ti": phases(0, -np.pi / 4),
    "v": V,
    "vi": V.conj().T,
    "cv": block_diag(ONE, V),
    "cnot": block_diag(ONE, X),
    "ccnot": block_diag(np.eye(6), X),
    f"phaseshift({A})": phases(0, A),
    f"cphaseshift({A})": phases(0, 0, 0, A),
    f"cphaseshift00({A})": phases(A, 0, 0, 0),
    f"cphaseshift01({A})": phases(0, A, 0, 0),
    f"cphaseshift10({A})": phases(0, 0, A, 0),
    "iswap": block_diag(1, 1j * X, 1),
    f"pswap({A})": block_diag(1, np.exp(1j * A) * X, 1),
    f"xy({A})": block_diag(1, turn(X, -A), 1),
    "ecr": np.array([[0, 0, 1, 1j], [0, 0, 1j, 1], [1, -1j, 0, 0], [-1j, 1, 0, 0]]) / np.sqrt(2),
    f"xx({A})": turn(np.kron(X, X), A),
    f"yy({A})": turn(np.kron(Y, Y), A),
    f"zz({A})": turn(np.kron(Z, Z), A),
    f"prx({A}, {B})": turn(equator(B), A),
    f"gpi({A})": equator(A),
    f"gpi2({A})": turn(equator(A), np.pi / 2),
    f"ms({A}, {B}, {C})": turn(np.kron(equator(A), equator(B)), C),
}
QUANTINUUM = {
    f"U1q({A}, {B})": standard("u", A, B - np.pi / 2, np.pi / 2 - B),
    "Rz(1/2)": turn(Z, 0.5),
    "ZZ()": turn(np.kron(Z, Z), np.pi / 2),
    f"RZZ({A})": turn(np.kron(Z, Z), A),
    f"Rxxyyzz({A}, {B}, {C})": turn(A * np.kron(X, X) + B * np.kron(Y, Y) + C * np.kron(Z, Z), 1),
    f"u({A}, {B}, {C})": standard("u", A, B, C),
    "c3x": block_diag(np.eye(14), X),
    **{f"{name}({A})": standard(name, A) for name in ("cu1", "rxx", "rzz")},
    **{name: standard(name) for name in ("sxdg", "csx", "cs", "csdg", "rccx")},
}


def operator(start, gate, width):
    qubits = ", ".join(f"q[{qubit}]" for qubit in range(width))
    circuit, _ = read(f"{start}qreg q[{width}];\n{gate} {qubits};", "circuit")
    return Operator(circuit).reverse_qargs()


def test_brakets_gates_have_its_matrices_with_their_phases():
    assert {gate.partition("(")[0] for gate in BRAKET} >= library.BRAKET.keys()
    for gate, matrix in BRAKET.items():
        assert operator("OPENQASM 3.0;\n", gate, len(matrix).bit_length() - 1) == Operator(
            matrix
        ), gate


def test_quantinuums_gates_have_its_matrices():
    for gate, matrix in QUANTINUUM.items():
        assert operator(HQS, gate, len(matrix).bit_length() - 1).equiv(matrix), gate


def test_a_gates_arguments_keep_their_order():
    start = THREE + "gate g(theta, phi, b) a { rx(theta) a; rz(phi) a; ry(b / 2) a; }\n"
    assert operator(start, f"g({A}, {B}, {C})", 1).equiv(turn(Y, C / 2) @ turn(Z, B) @ turn(X, A))


@pytest.mark.parametrize(("test", "value"), [("c[1] == 1", 1), ("0 == c[1]", 0), ("c[1] != 1", 0)])
@pytest.mark.parametrize("start", [THREE, HQS])
def test_a_single_bit_is_compared_with_a_number(start, test, value):
    text = f"{start}qreg q[1]; creg c[2]; measure q[0] -> c[1]; if ({test}) x q[0];"
    circuit, _ = read(text, "circuit")
    assert circuit.data[-1].operation.condition == (circuit.clbits[1], value)


def test_brakets_pragmas_are_dropped_only_if_they_leave_the_state(tmp_path):
    text = "OPENQASM 3.0;\n#pragma braket verbatim\nbox{\nrx(0.3) $2;\n}\n"
    (path := tmp_path / "a.qasm").write_text(text + "#pragma braket result state_vector")
    with pytest.warns(MagicWarning, match=r"qubits=\[2\]"):
        assert load_circuit(path).num_qubits == 3
    with pytest.raises(InputError, match="line 6: Braket's pragma 'noise' changes the state"):
        read(text + "#pragma braket noise bit_flip(0.1) $2", "circuit")


def doubling(depth):
    gates = (f"gate g{level + 1} a {{ g{level} a; g{level} a; }}\n" for level in range(depth))
    return "gate g0 a { t a; }\n" + "".join(gates)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (THREE + "qubit[0x10000 * (3 - 1)] q;", "line 3: the registers hold more"),
        (THREE + "bit[60_000] a; bit[60_000] b;", "the registers hold more"),
        (THREE + "h $999999999;", "the registers hold more"),
        (THREE + doubling(40), "operations"),
        (THREE + "qubit q;\nfor int i in [0:2:9999] for int j in [999:-1:0] t q;", "line 4: "),
        (
            THREE + "qubit q; " + "for int i in {1, 2, 3, 4} {" * 11 + "t q;" + "}" * 11,
            "operations",
        ),
        (THREE + "qubit[9000] q; let r = q[0:8000];" + "h r;" * 300, "operations"),
        (THREE + "qubit[99] q; ctrl(98) @ x q[0];", "controls"),
        (TWO + "qreg q[90000];" + "h q;" * 30, "operations"),
        (TWO + "qreg q[9000]; creg c[9000]; if (c == 1) h q;", "operations"),
        (TWO + 'include "own.inc"; qreg q[1]; g30 q[0];', "operations"),
        (TWO + "qreg q[1]; rz(" + "(" * 9999 + "1" + ")" * 9999 + ") q;", "nested"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_short_file_for_a_huge_circuit_never_reaches_the_parser(text, cause, tmp_path):
    (tmp_path / "own.inc").write_text(doubling(30))
    (tmp_path / "a.qasm").write_text(text)
    with pytest.raises(LimitError, match=cause):
        load_circuit(tmp_path / "a.qasm")


def test_single_qubits_of_a_wide_register_count_once():
    circuit, _ = read(TWO + "qreg q[5000];" + "cx q[0], q[ 4999 ];" * 500, "circuit")
    assert len(circuit.data) == 500
