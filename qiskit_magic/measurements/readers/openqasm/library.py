"""Gates that toolkits apply without defining them, beyond those that Qiskit knows by name.

Each is the name of one of Qiskit's gates, or a definition in OpenQASM. Global phases are those of
the toolkit's own matrices, since they matter under ``ctrl @``.
"""

_XX_YY = "rxx({0}) a, b; ryy({0}) a, b;"

#: Of ``stdgates.inc``. The phases of ``U``, ``u2`` and ``u3`` are added where they are applied.
STDGATES = {"U": "u", "CX": "cx", "phase": "p", "cphase": "cp"}
#: Of ``braket.circuits.gates``.
BRAKET = {
    "i": "id",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "cv": "csx",
    "cnot": "cx",
    "ccnot": "ccx",
    "phaseshift": "p",
    "cphaseshift": "cp",
    "xx": "rxx",
    "yy": "ryy",
    "zz": "rzz",
    "prx": "r",
    "cphaseshift00": "(θ) a, b { x a; x b; cp(θ) a, b; x a; x b; }",
    "cphaseshift01": "(θ) a, b { x a; cp(θ) a, b; x a; }",
    "cphaseshift10": "(θ) a, b { x b; cp(θ) a, b; x b; }",
    "pswap": "(θ) a, b { swap a, b; cx a, b; p(θ) b; cx a, b; }",
    "xy": f"(θ) a, b {{ {_XX_YY.format('-θ/2')} }}",
    "gpi": "(φ) a { rz(-φ) a; x a; rz(φ) a; }",
    "gpi2": "(φ) a { r(pi/2, φ) a; }",
    "ms": "(φ, χ, θ) a, b { rz(-φ) a; rz(-χ) b; rxx(θ) a, b; rz(φ) a; rz(χ) b; }",
}
#: Of the ``hqslib1.inc`` and the ``qelib1.inc`` that come with pytket.
TKET = {
    "Rz": "rz",
    "U1q": "r",
    "RZZ": "rzz",
    "ZZ": " a, b { rzz(pi/2) a, b; }",
    "Rxxyyzz": "(α, β, γ) a, b { rxx(α) a, b; ryy(β) a, b; rzz(γ) a, b; }",
    "u0": "(γ) a { id a; }",
    "rc3x": "rcccx",
    "c3sqrtx": "c3sx",
    "c3x": " a, b, c, d { ctrl(3) @ x a, b, c, d; }",
    "c4x": " a, b, c, d, e { ctrl(4) @ x a, b, c, d, e; }",
}
#: ``hqslib1.inc`` gives these other matrices than ``qelib1.inc`` does, and pytket means the latter.
DISPUTED = ("cu3", "c3sqrtx", "c4x")
#: Of ``bqskit.ir.gates``.
BQSKIT = {
    "b": " a, b { rxx(-pi/2) a, b; ryy(-pi/4) a, b; }",
    "st": " a { p(pi/8) a; }",
    "ct": " a, b { cp(pi/4) a, b; }",
    "cu2": "(φ, λ) a, b { cu3(pi/2, φ, λ) a, b; }",
    "ccp": "(θ) a, b, c { ctrl(2) @ p(θ) a, b, c; }",
    "iccx": " a, b, c { ccx a, b, c; cs a, b; }",
    "sqisw": f" a, b {{ {_XX_YY.format('-pi/4')} }}",
    "fsim": f"(θ, φ) a, b {{ {_XX_YY.format('θ')} cp(-φ) a, b; }}",
    "syc": " a, b { fsim(pi/2, pi/6) a, b; }",
    "diag": "(α, β, γ) a, b { p(α) b; p(β) a; cp(γ - α - β) a, b; }",
    "pxz": "(x, z, φ) a { gphase(pi*x/2); r(pi*x, pi*φ) a; p(pi*z) a; }",
}
#: Stim's ``to_qasm`` leaves these out in feedback, and where it decomposes a product of Paulis.
STIM = {"X": "x", "Y": "y", "Z": "z", "hyz": " a { sx a; z a; }"}

GATES = STDGATES | BRAKET | TKET | BQSKIT | STIM
