"""OpenQASM 3's classical side, against the specification and against circuits built by hand."""

import random
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit.classical import expr
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag, schur

from qiskit_magic import InputError, LimitError, MagicWarning, pauli_vector
from tests.measurements.readers.reading import read

THREE = 'OPENQASM 3.0; include "stdgates.inc";\n'


def load(text, start=THREE):
    return read(start + text, "circuit")[0]


def z_values(circuit):
    """Return ⟨Z⟩ of each qubit."""
    return [pauli_vector(circuit, qubits=[q])["Z"] for q in range(circuit.num_qubits)]


def flipped(text):
    """Return the qubits, of five, that end in |1⟩."""
    values = z_values(load("qubit[5] q;" + text))
    assert np.allclose(np.abs(values), 1)
    return [qubit for qubit, value in enumerate(values) if value < 0]


@pytest.mark.parametrize(
    ("text", "ones"),
    [
        ("x q[0:-1];", [0, 1, 2, 3, 4]),
        ("x q[-2:-1];", [3, 4]),
        ("x q[0:2:5];", [0, 2, 4]),
        ("x q[:1]; x q[3:];", [0, 1, 3, 4]),
        ("x q[0]; cx q[1:-1:0], q[3:4];", [0, 4]),
        ("let r = q[{4, 0}] ++ q[2]; x r[0]; x r[-1];", [2, 4]),
        ("const int n = 7 / 2; x q[n]; x q[n % 2];", [1, 3]),
        ("x q[0]; for uint i in [0:2] cx q[i], q[i + 1];", [0, 1, 2, 3]),
        ("for int i in [4:-2:1] { x q[i]; } for int i in [1:0] x q[0];", [2, 4]),
        ("for int i in [0:2] x q[1];", [1]),
        ("for int i in {0, 1, 2, 3} { if (i == 1) continue; if (i > 2) break; x q[i]; }", [0, 2]),
        ("int k = 0; while (k < 4) { x q[k]; k += 3; }", [0, 3]),
        ("uint[2] k = 3; k += 2; x q[k];", [1]),
        ('bit[3] s = "011"; for int i in [0:2] if (s[i]) x q[i];', [0, 1]),
        ("const uint[4] s = 4; if (s[2] == 1 && !s[0]) x q[2];", [2]),
        ("array[int[8], 2] a = {4, 1}; for int i in [0:sizeof(a) - 1] x q[a[i]];", [1, 4]),
        ("rx(2 * arcsin(sqrt(1))) q[0]; angle a = -pi / 2; rx(a * 2 / 3) q[1];", [0, 1]),
        ("def f(qubit[2] a, int n) { x a[n]; } f(q[2:3], 1);", [3]),
        ("def g(int n) -> int { if (n < 2) return 1; return n * g(n - 1); } x q[g(3) - 2];", [4]),
        ("x q[0]; ctrl@x q[0], q[2];", [0, 2]),
        ("x q[0]; end; x q[1];", [0]),
        ("box[100ns] { x q[0]; delay[2 * 16dt] q; }", [0]),
    ],
)
def test_what_is_known_before_the_run(text, ones):
    assert flipped(text) == ones


@pytest.mark.parametrize(
    ("test", "holds"),
    [
        ("c == 5", True),
        ("c != 5", False),
        ("c != 0 && c[1] == 0", True),
        ("c == 13", False),
        ("c[1:2] == 2", True),
        ('c == "101"', True),
        ("c > 5 || c[1]", False),
        ("c[0] ^ c[2] ^ 1", True),
        ("c[0] + c[1] + c[2] >= 2", True),
        ("(c & 2) != 0", False),
        ("int[3](c) == 5", True),
        ("~c == 2", True),
        ("!c", False),
        ("c", True),
    ],
)
def test_conditions_on_measured_bits(test, holds):
    text = f"output bit[3] c; x q[0]; x q[2]; c = measure q[0:2]; if ({test}) x q[3]; else x q[4];"
    assert flipped(text) == [0, 2, 3 if holds else 4]


@pytest.mark.parametrize(
    ("text", "ones"),
    [
        ("def m(qubit a) -> bit { return measure a; } if (m(q[0])) x q[1];", [0, 1]),
        ("def m(qubit a) -> bit { bit b = measure a; return !b; } c[0] = m(q[0]);", [0]),
        ("def m(qubit a) -> bit { bit b; b = measure a; return b; } c[1] = m(q[0]);", [0, 4]),
        # The argument is read after the result has been measured.
        (
            "def m(qubit a, bit o) -> bit { bit b = measure a; if (o) x a; return b; }"
            "c[0] = m(q[0], c[0]);",
            [0, 3],
        ),
        ("measure q[1] -> c[0]; c[0] = c[0] ^ 1; c[1] ^= c[0];", [0, 3, 4]),
        ('c = "10";', [0, 4]),
        (
            "c[1] = measure q[0]; switch (c) { case 0, 1 { x q[1]; } default { x q[2]; } }",
            [0, 2, 4],
        ),
        ("c[0] = measure q[0]; while (c[0]) { x q[0]; x q[1]; c[0] = measure q[0]; }", [1]),
        ("for int i in [0:9] { x q[0]; c[0] = measure q[0]; if (c[0]) break; }", [0, 3]),
        ("while (true) { x q[0]; c[1] = measure q[0]; if (c[1]) break; }", [0, 4]),
    ],
)
def test_bits_that_subroutines_and_assignments_write(text, ones):
    assert flipped(f"bit[2] c; x q[0]; {text} if (c[0]) x q[3]; if (c[1]) x q[4];") == ones


def test_version_2_keeps_its_arithmetic_in_a_toolkits_dialect():
    start = 'OPENQASM 2.0; include "qelib1.inc"; opaque unused a; qreg q[2]; creg s[2];'
    text = "s[0] = s[1] ^ 1; if (s[0] == 1) rx(2 * 3^2 / 36) q[0]; rx(-1/2^2 + 1) q[1];"
    assert z_values(load(text, start)) == pytest.approx(np.cos([0.5, 0.75]))


def builtin_u(theta, phi, lam):
    """The matrix in the specification's section on built-in gates."""
    turn = np.exp(1j * theta)
    rows = [
        [1 + turn, -1j * np.exp(1j * lam) * (1 - turn)],
        [1j * np.exp(1j * phi) * (1 - turn), np.exp(1j * (phi + lam)) * (1 + turn)],
    ]
    return np.array(rows) / 2


def u3(theta, phi, lam):
    return np.exp(-0.5j * (theta + phi + lam)) * builtin_u(theta, phi, lam)


def principal_power(matrix, exponent):
    triangle, basis = schur(matrix, output="complex")
    return basis @ np.diag(np.diag(triangle) ** exponent) @ basis.conj().T


@pytest.mark.parametrize("seed", range(40))
def test_modifiers_see_the_specifications_global_phases(seed):
    rng = random.Random(seed)
    a, b, c = (round(rng.uniform(-7, 7), 3) for _ in range(3))
    gates = {
        f"U({a}, {b}, {c})": builtin_u(a, b, c),
        f"u3({a}, {b}, {c})": u3(a, b, c),
        f"u2({a}, {b})": u3(np.pi / 2, a, b),
        f"u1({a})": builtin_u(0, 0, a),
        f"rz({a})": u3(0, 0, a),
        f"own({b}, {a})": np.exp(1j * b) * builtin_u(b, 0, a) @ u3(a, b, 1),
        f"gphase({a})": np.array([[np.exp(1j * a)]]),
    }
    text, matrix = list(gates.items())[seed % len(gates)]
    for modifier in [*rng.choices(["inv", "pow(0.3)", "pow(-2)", "negctrl"], k=seed % 3), "ctrl"]:
        idle = np.eye(len(matrix))
        text = f"{modifier} @ {text}"
        if "ctrl" in modifier:
            matrix = block_diag(idle, matrix) if modifier == "ctrl" else block_diag(matrix, idle)
        elif len(matrix) == 1 and modifier == "pow(0.3)":
            text = text.replace("0.3", "1", 1)
        else:
            matrix = principal_power(matrix, -1 if modifier == "inv" else float(modifier[4:-1]))
    width = len(matrix).bit_length() - 1
    own = "gate inner(z, y) a { u3(y, z, 1) a; } "
    own += "gate own(z, y) a { inner(z, y) a; U(z, 0, y) a; gphase(z); }"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MagicWarning)
        circuit = load(
            f"{own} qubit[{width}] q; {text} {','.join(f'q[{i}]' for i in range(width))};"
        )
    assert Operator(circuit).reverse_qargs() == Operator(matrix)
    assert ("U(" in text or "own" in text) == any(x.category is MagicWarning for x in caught)


@pytest.mark.parametrize("seed", range(4))
def test_what_qiskit_exports(seed):
    circuit = random_circuit(3, 4, max_operands=3, seed=seed)
    assert Operator(load(qasm3.dumps(circuit), "")).equiv(circuit)


def test_what_qiskit_exports_of_control_flow():
    circuit = QuantumCircuit(3, 2)
    circuit.ry(1, [0, 1])
    circuit.measure([0, 1], [0, 1])
    with circuit.switch(circuit.cregs[0]) as case:
        with case(1, 2):
            circuit.ry(0.3, 2)
        with case(case.DEFAULT):
            circuit.ry(1.9, 2)
    with circuit.if_test(expr.logic_or(circuit.clbits[0], expr.equal(circuit.cregs[0], 2))):
        circuit.ry(0.5, 2)
    with circuit.for_loop(range(1, 4)) as index:
        circuit.ry(index * 0.1, 2)
    assert z_values(load(qasm3.dumps(circuit), "")) == pytest.approx(z_values(circuit))


def test_inputs_are_parameters_also_inside_definitions():
    circuit = load("input float t; gate g(a) b { rx(sin(a)) b; } qubit q; g(2 * t) q;")
    assert z_values(circuit.assign_parameters([0.4])) == pytest.approx([np.cos(np.sin(0.8))])


@pytest.mark.parametrize("seed", range(12))
def test_what_stim_exports(seed):
    stim = pytest.importorskip("stim")
    rng = random.Random(seed)
    data = stim.gate_data().values()
    gates = [g for g in data if g.is_unitary and not g.takes_pauli_targets]
    # Stim 1.16 exports some of these with the definitions of other gates.
    gates = [g for g in gates if not g.name.startswith(("C_", "H_", "SQRT_Y_"))]
    circuit = stim.Circuit("RX 0\nRY 1\nSPP Y0*X2\nH 2\nMRY 2\nMX !2\nMPAD 1\nCY rec[-1] 1")
    circuit += stim.Circuit("CZ rec[-2] 2\nR 2")
    for gate in rng.sample(gates, 10):
        circuit.append(gate.name, rng.sample(range(3), 2 if gate.is_two_qubit_gate else 1))
    runs = [stim.TableauSimulator(seed=run) for run in range(40)]
    for run in runs:
        run.do(circuit)
    found = pauli_vector(load(circuit.to_qasm(open_qasm_version=3), "")).to_dict()
    for label, value in found.items():
        seen = [run.peek_observable_expectation(stim.PauliString(label[::-1])) for run in runs]
        assert value == pytest.approx(np.mean(seen), abs=1e-9 if len({*seen}) == 1 else 0.6)
    assert len(found) == 4**3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x q[1:0];", "the slice is empty"),
        ("x q[0:7];", "index 7 is out of range"),
        ("x r;", "'r' is not declared"),
        ("cx q[0];", "takes 2 qubit"),
        ("cx q[0], q[0];", "duplicate"),
        ("rx q;", "takes 1 argument"),
        ("const int n = 1; rz(n / 2) q;", "n/2 is 0"),
        ("const int n = 1; n = 2;", "cannot be assigned to"),
        ("int n = 0; if (c[0]) n = 1;", "would depend on a measurement"),
        ("int n = c; c = measure q; if (n == 1) x q;", "keeps an earlier measurement"),
        ("rz(c) q;", "must be an angle that is known before the run"),
        ("def f(bit b) { b = 1; } f(c[0]);", "cannot be assigned to"),
        ("def f(bit b) -> int { if (b) return 1; return 0; } f(c[0]);", "depends on a measurement"),
        ("def f(qubit a) -> bit { return measure a; } while (f(q[0])) h q;", "in this condition"),
        ("extern decode(bit[2]) -> bit; c[0] = decode(c);", "'decode' is not defined"),
        ("stretch s;", "'stretch s;' is not read"),
        ('include "mine.inc";', "no file 'mine.inc'"),
        ("pragma noise 0.1", "pragma 'noise 0.1' is not read"),
        ("rz(2 ^ 2) q;", r"write \*\* for a power"),
        ("rz(1.0 / 0) q;", "division by zero"),
    ],
)
def test_refusals_name_the_line_and_the_cause(text, cause):
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        load(f"qubit[2] q; bit[2] c;\n{text}\n")


@pytest.mark.parametrize(
    "text",
    [
        "const int n = 1 << 20; qubit[n] r;",
        "const int n = 10 ** 10 ** 10;",
        "const int n = 10 ** 4; for int i in [0:n] for int j in [0:n] rz(i + j) q;",
        "def f(qubit a) { f(a); } f(q);",
        "def f0(qubit a) { t a; }"
        + "".join(f"def f{i + 1}(qubit a) {{ f{i}(a); f{i}(a); }}" for i in range(25)),
    ],
)
def test_constants_and_subroutines_do_not_get_past_the_limits(text):
    with pytest.raises(LimitError):
        load("qubit q;" + text)
