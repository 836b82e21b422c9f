"""Random states, counts and circuits, written by other libraries themselves and read back.

Julia's and Mathematica's notations are written here by hand.
"""

import io
import itertools
import json
import warnings
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, Statevector
from scipy.io import savemat

from qiskit_magic import InputError, MagicWarning, as_measurements, pauli_vector
from tests.measurements.readers.reading import read

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_magic.errors.MagicWarning")


def random_states():
    for seed, (size, rank) in enumerate(itertools.product((2, 4, 8), (0, 1, 3))):
        root = np.random.default_rng(seed).normal(size=(size, 2 * max(rank, 1))).view(complex)
        root /= np.linalg.norm(root)
        yield root @ root.conj().T if rank else root[:, 0].copy()


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def frame(state, **labels):
    pandas = pytest.importorskip("pandas")
    return pandas.DataFrame(state, **labels) if state.ndim == 2 else pandas.Series(state)


def entries(state):
    rows = [(*at, state[at].real, state[at].imag) for at in np.ndindex(state.shape)]
    names = ["row", "col", "re", "im"] if state.ndim == 2 else ["index", "re", "im"]
    return pytest.importorskip("pandas").DataFrame(rows[::-1], columns=names)


def bit_strings(state):
    return [f"{index:0{len(state).bit_length() - 1}b}" for index in range(len(state))]


def of_qiskit(state):
    return DensityMatrix(state) if state.ndim == 2 else Statevector(state)


def by_runtime(value):
    return json.dumps(value, cls=pytest.importorskip("qiskit_ibm_runtime").RuntimeEncoder)


def spelt(state, entry, between, rows, around="{}"):
    lines = (between.join(map(entry, row)) for row in np.atleast_2d(state))
    return around.format(rows.join(lines))


def julia(x, space=" "):
    return f"{x.real:.8}{space}{'-' if x.imag < 0 else '+'}{space}{abs(x.imag):.8}im"


def mathematica(x, times="*"):
    real, imaginary = (f"{part:.9e}".replace("e", "*^") for part in (x.real, abs(x.imag)))
    return f"{real} {'-' if x.imag < 0 else '+'} {imaginary}{times}I"


def nested(state, entry):
    return [nested(part, entry) for part in state] if state.ndim else entry(complex(state))


STATE_WRITERS = {
    "to_csv": lambda x: frame(x).to_csv(),
    "to_csv without index": lambda x: frame(x).to_csv(index=False),
    "to_csv without header": lambda x: frame(x).to_csv(header=False, sep="\t"),
    "to_csv by bit string": lambda x: frame(
        x, index=bit_strings(x), columns=bit_strings(x)
    ).to_csv(),
    "stacked to_csv": lambda x: (frame(x).stack() if x.ndim == 2 else frame(x)).to_csv(),
    "to_string": lambda x: frame(x).to_string() + "\ndtype: complex128" * (x.ndim == 1),
    "to_json": lambda x: frame(x).to_json(),
    "to_json of values": lambda x: frame(x).to_json(orient="values"),
    "to_json, split": lambda x: frame(x).to_json(orient="split"),
    "entries as CSV": lambda x: entries(x).to_csv(index=False, sep=";", decimal=","),
    "entries as records": lambda x: entries(x).to_json(orient="records"),
    "JSON of parts": lambda x: json.dumps({"re": x.real.tolist(), "im": x.imag.tolist()}),
    "JSON of pairs": lambda x: json.dumps(nested(x, lambda z: [z.real, z.imag]), indent=1),
    "JSON of two arrays": lambda x: json.dumps([x.real.tolist(), x.imag.tolist()]),
    "JSON of strings": lambda x: json.dumps({"name": "a", "rho": x.tolist()}, default=str),
    "JSON of objects": lambda x: json.dumps(nested(x, lambda z: {"real": z.real, "imag": z.imag})),
    "RuntimeEncoder": by_runtime,
    "RuntimeEncoder of Qiskit's class": lambda x: by_runtime(of_qiskit(x)),
    "repr": repr,
    "repr in single precision": lambda x: "rho = " + repr(x.astype(np.complex64)),
    "list of NumPy's scalars": lambda x: str([list(y) for y in x] if x.ndim == 2 else list(x)),
    "printed dictionary": lambda x: str({"state": x, "done": True}),
    "parts in the last axis": lambda x: saved(np.save, np.stack([x.real, x.imag], -1)),
    "parts in the first axis": lambda x: saved(np.save, [x.real, x.imag]),
    "Qiskit's print": lambda x: str(of_qiskit(x)),
    "Qiskit's to_dict": lambda x: str(of_qiskit(x).to_dict()),
    "QuTiP": lambda x: str(pytest.importorskip("qutip").Qobj(x)),
    "SymPy": lambda x: str(pytest.importorskip("sympy").Matrix(x)),
    "Julia's writedlm": lambda x: spelt(x, julia, "\t", "\n"),
    "Julia's print": lambda x: spelt(
        x, julia, " " if x.ndim == 2 else ", ", "; ", "ComplexF64[{}]"
    ),
    "Julia's display": lambda x: spelt(
        x, lambda z: julia(z, ""), "  ", "\n ", "2×2 Matrix{{ComplexF64}}:\n {}"
    ),
    "Mathematica's Put": lambda x: spelt(x, mathematica, ", \n ", "}, {", "{{{{{}}}}}"),
    "Mathematica's notebook": lambda x: spelt(
        x, lambda z: mathematica(z, "` "), ", ", "}, {", "Out[3]= {{{{{}}}}}"
    ),
    "Mathematica's CSV": lambda x: spelt(x, lambda z: f'"{mathematica(z)}"', ",", "\n"),
}


@pytest.mark.parametrize("writer", STATE_WRITERS)
def test_states(writer):
    for state in random_states():
        if state.shape == (2,) and writer in ("JSON of two arrays", "parts in the first axis"):
            with pytest.warns(MagicWarning, match="transpose them"):
                read(STATE_WRITERS[writer](state), "state")
            continue
        (found,) = read(STATE_WRITERS[writer](state), "state").values()
        assert found.shape == state.shape
        assert np.allclose(found, state, atol=2e-6)


@pytest.mark.parametrize(
    "text",
    [
        "{1/Sqrt[2], (1 + I)/2}",
        "{1/Sqrt[2], E^((I/4)*Pi)/Sqrt[2]}",
        "{{1/2, -(-1)^(3/4)/2}, {(-1)^(1/4)/2, 1/2}}",
        "{{1/2, (1/2 - I/2)/Sqrt[2]}, {(1/2 + I/2)/Sqrt[2], 1/2}}",
        "Matrix([[sqrt(2)/2], [sqrt(2)*exp(I*pi/4)/2]])",
        "{1/Sqrt[2], E^((I \\[Pi])/4) Sqrt[2]/2}",
        "{0.70710678, Complex[0.5, 0.5]}",
        "Final state: [0.70710678+0.j  0.5       +0.5j]",
        ",H,V\nH,0.5,0.35355339-0.35355339j\nV,0.35355339+0.35355339j,0.5",
        "1 1 0.5 0\n2 1 0.35355339 0.35355339\n1 2 0.35355339 -0.35355339\n2 2 0.5 0",
        '[{"p": 0.1, "ket": ["0.70710678", "0.5+0.5j"]}]',
        "[1/√2, 1//2 + 1//2*im]",
        "ComplexF32[0.70710677f0 + 0.0f0im, 5.0f-1 + 0.5f0im]",
        "bitstring,amplitude\n|1>,0.5+0.5i\n|0>,0.70710678",
        "imag,real\n0,0.70710678\n0.5,0.5",
        "i j re im\n1 1 0.5 0\n2 1 0.35355339 0.35355339\n1 2 0.35355339 -0.35355339\n2 2 0.5 0",
    ],
)
def test_exact_entries_and_tables(text):
    (found,) = read(text, "state").values()
    assert np.allclose(DensityMatrix(np.asarray(found)), DensityMatrix([0.5**0.5, 0.5 + 0.5j]))


@pytest.mark.parametrize("shape", [(3,), (2, 3), (2, 2), (3, 1, 2)])
def test_grids(shape):
    for state in random_states():
        phases = np.exp(1j * np.outer(np.arange(np.prod(shape)), np.arange(len(state))))
        states = [p * state if state.ndim == 1 else np.outer(p, p.conj()) * state for p in phases]
        grid = np.reshape(states, shape + state.shape)
        last = np.moveaxis(grid, range(-state.ndim, 0), range(state.ndim))
        # A grid of kets whose last two axes are alike has the shape of matrices.
        choice = "ket" if state.ndim == 1 and len(state) in shape else None
        for content in (
            saved(np.save, grid),
            saved(savemat, {"grid": last}),
            json.dumps({"real": grid.real.tolist(), "imag": grid.imag.tolist()}),
            np.array2string(grid, threshold=10**6),
        ):
            found = read(content, "state", read_as=choice)
            assert np.allclose(list(found.values()), states, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (str(np.eye(64) / 64), "entries that were not printed"),
        ("0.6 0.1 0.1 0.4", "may be a flattened density matrix; give read_as='matrix'"),
        ("index,re,im\n1,0.6,0\n2,0.8,0\n4,0,0", "list the zeros too"),
        ("row,col,value\n0,0,0.5\n1,1,0.5\n1,1,0.5", "given twice"),
        ("row,col,re,im\n0,0,0.5,0\n1,1,half,0", "line 3: an entry is 'half'"),
        ("index,re,im\n0,0.6,0\n1,0,(0.8)", r"line 3: an entry is '\(0.8\)'"),
        ("value,std_error\n0.7,0.02\n0.7,0.02", "no known form"),
        ("[0.6, __import__('os')]", "no known form|not valid JSON"),
        ("{0.6, 9^9^9}", "no number"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_of_states(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, "state")


def test_a_real_ket_that_folds_to_a_matrix_stays_a_ket():
    with pytest.warns(MagicWarning, match="flattened density matrix.*read_as='matrix'"):
        assert read("0.36 0.48 0.48 0.64", "state")[""].shape == (4,)


def random_shots(seed):
    """Return shots by basis, both with qubit 0 first, and their counts in Qiskit's order."""
    rng = np.random.default_rng(seed)
    width = seed % 3 + 1
    bases = sorted({"".join(rng.choice(list("XYZ"), width)) for _ in range(4)})
    shots = {x: (rng.random((30, width)) < rng.random(width)).astype(np.uint8) for x in bases}
    rows = {x: Counter("".join(map(str, row[::-1])) for row in shots[x]) for x in bases}
    return shots, {basis[::-1]: dict(row) for basis, row in rows.items()}


def of_pytket(shots):
    results = pytest.importorskip("pytket.backends.backendresult")
    return results.BackendResult(shots=results.OutcomeArray.from_readouts(shots))


def histogram(shots):
    """As ``Job.get_results_histogram`` of azure-quantum returns it."""
    counts = Counter(map(str, shots.tolist()))
    return {key: {"outcome": json.loads(key), "count": count} for key, count in counts.items()}


COUNT_WRITERS = {
    "pytket's result": of_pytket,
    "pytket's get_counts": lambda shots: of_pytket(shots).get_counts(),
    "tuples of NumPy's scalars": lambda shots: Counter(map(tuple, shots)),
    "pyQuil's register": lambda shots: shots.astype(np.int64),
    "pyQuil's register map": lambda shots: {"ro": shots.astype(bool)},
    "Azure's histogram": histogram,
    "Azure's own JSON": lambda shots: {
        "Histogram": [{"Display": key, "Count": x["count"]} for key, x in histogram(shots).items()]
    },
    "Azure's shots": lambda shots: shots.tolist(),
    "Q#": lambda shots: Counter(
        str(row).replace("0", "Zero").replace("1", "One") for row in shots.tolist()
    ),
}


@pytest.mark.parametrize("writer", COUNT_WRITERS)
def test_counts_that_list_qubit_0_first(writer):
    for seed in range(6):
        shots, counts = random_shots(seed)
        written = {basis: COUNT_WRITERS[writer](rows) for basis, rows in shots.items()}
        by_tuple = {tuple(basis): entry for basis, entry in written.items()}
        assert as_measurements(written).counts == as_measurements(by_tuple).counts == counts
        assert as_measurements((list(written), list(written.values()))).counts == counts
        mirrored = {basis[::-1]: entry for basis, entry in written.items()}
        assert as_measurements(mirrored, bit_order="reversed-outcomes").counts == counts
        if writer not in ("pytket's result", "pyQuil's register map"):
            assert read(str(written), bit_order="left-to-right").counts == counts
            assert read(str(by_tuple)).counts == counts


def test_other_registers_and_calibrations_as_tuples():
    rows = {(1, 0, 0, 1): 7, (0, 0, 1, 1): 5}
    data = as_measurements({"XZ": rows}, registers={"outcome": 2, "flag": 2})
    assert data.select({"flag": 2}).counts == {"ZX": {"01": 7}}
    azure = as_measurements({"X": {"([1], [0, 1])": 0.25, "([0], [0, 0])": 0.75}}, shots=8)
    assert azure.select({"c1": 2}).counts == {"X": {"1": 2}}


@pytest.mark.parametrize("seed", range(3))
def test_mitiqs_strings_and_json_lines(seed):
    shots, counts = random_shots(seed)
    pairs = [("".join(map(str, row)), basis) for basis in shots for row in shots[basis]]
    outcomes, bases = map(list, zip(*pairs, strict=True))
    assert as_measurements((outcomes, bases)).counts == counts
    assert read(str((outcomes, bases))).counts == counts
    for records in (
        [{"basis": basis, "counts": row} for basis, row in counts.items()],
        [{basis: row} for basis, row in counts.items()],
        [{"basis": basis[::-1], "outcome": outcome[::-1]} for outcome, basis in pairs],
    ):
        assert read("\r\n".join(map(json.dumps, records))).counts == counts


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (
            "basis,outcome,count,raw\nX,0,8,7\nX,1,2,3",
            {},
            "not 'raw'; give columns={'count': 'raw'}",
        ),
        ('[{"basis": "X", "counts": {"0": 8}, "raw": {"0": 7}}]', {}, "columns={'count': 'raw'}"),
        ('{"X": {"value": 0.7, "std_error": 0.02, "ideal": 1}}', {}, "columns={'value': 'ideal'}"),
        ("pauli,value,std,sem\nX,0.7,0.714,0.01", {}, "columns={'std_error': 'std'}"),
        ("basis,0,1,angle\nX,8,2,0.3", {}, "nothing was read of 'angle'"),
        ("pauli,mean,std\nX,0.7,0.714", {}, "single shots, it seems.*give shots="),
        ("pauli,mean,std,shots\nX,0.7,0.4,900", {}, "taken as the standard error"),
        ('{"basis": "X", "counts": {"0": 5}}', {"shots": 6}, "shots=6 was not used"),
        ('{"X": {"0": 5}}', {"columns": {"count": "raw"}}, "columns= does not apply"),
        (saved(np.savez, bits=[[0]], recipes=[[1]], times=[3]), {}, r"and not \['times'\]"),
        (saved(savemat, {"a": [0.6, 0.8], "b": {"c": [1, 0]}}), {"kind": "state"}, r"in \['b'\]"),
        (saved(np.savez, a=[0.6, 0.8], b={}), {"kind": "state"}, r"objects in \['b'\]"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_not_read_is_said(content, options, said):
    with pytest.warns(MagicWarning, match=said):
        read(content, **options)


def test_columns_of_any_name_can_be_chosen():
    chosen = {"pauli": "op", "value": "m", "std_error": "dm"}
    columns = {"op": ["X"], "m": [0.7], "dm": [0.01], "value": [0.2]}
    for content in "op,m,dm,value\nX,0.7,0.01,0.2", json.dumps(columns):
        assert read(content, columns=chosen).tables[0].values == {"X": (0.7, 0.01)}
    with pytest.raises(InputError, match="no column 'op' among"):
        read("pauli,value,std_error\nX,0.7,0.01", columns=chosen)
    with pytest.raises(InputError, match="columns must map some of"):
        read("pauli,value,std_error\nX,0.7,0.01", columns={"mean": "value"})


def test_mitiqs_own_shadow():
    cirq, mitiq = pytest.importorskip("cirq"), pytest.importorskip("mitiq")
    shadows = pytest.importorskip("mitiq.experimental.shadows.quantum_processing")
    first, second = cirq.LineQubit.range(2)

    def run(circuit):
        (bits,) = cirq.sample(circuit).measurements.values()
        return mitiq.MeasurementResult(bits)

    taken = shadows.random_pauli_measurement(cirq.Circuit(cirq.X(first), cirq.H(second)), 150, run)
    assert as_measurements(taken).counts["XZ"].keys() == {"01"}


def test_pyquils_own_results():
    experiment = pytest.importorskip("pyquil.experiment")
    paulis = pytest.importorskip("pyquil.paulis")
    start = experiment.zeros_state([0, 1])
    terms = {paulis.sX(0) * paulis.sY(1): 0.5, -2 * paulis.sZ(1): 0.6, paulis.sI(): 1}
    results = [
        experiment.ExperimentResult(experiment.ExperimentSetting(start, term), value, 100, 0.02)
        for term, value in terms.items()
    ]
    text = json.dumps(results, default=lambda each: each.serializable())
    for data in as_measurements(results), read(text):
        assert data.tables[0].values == {"YX": (0.5, 0.02), "ZI": (-0.3, 0.01)}


def test_pyquils_settings_must_prepare_one_state():
    rows = "setting,expectation,std_err\nZ0_0→(-2+0j)*X0,0.7,0.02\n"
    assert read(rows).tables[0].values == {"X": (-0.35, 0.01)}
    with pytest.raises(InputError, match="line 3: the settings must prepare one state"):
        read(rows + "X0_0→(1+0j)*Y0,0.7,0.02")


def executor_item(shots, seed):
    """Return the arrays of twirled shots, whose axis -3 runs over five frames."""
    shots = shots.reshape(*shots.shape[:-2], 5, -1, shots.shape[-1]).astype(bool)
    flips = np.random.default_rng(seed).random(shots[..., :1, :].shape) < 0.5
    return {"meas": shots ^ flips, "measurement_flips.meas": flips}


@pytest.mark.parametrize("seed", [1, 2])
def test_an_executors_twirls_are_undone(seed):
    result_of = pytest.importorskip("qiskit_ibm_runtime.results").QuantumProgramResult
    shots, counts = random_shots(seed)
    bases = [basis[::-1] for basis in shots]
    apart = result_of([executor_item(x, seed) for x in shots.values()], None, {"bases": bases})
    swept = executor_item(np.array([*shots.values()]), seed)
    frames_first = {name: array.swapaxes(0, 1) for name, array in swept.items()}
    for data in (
        apart,
        dict(zip(bases, apart, strict=True)),
        (bases, result_of([swept])),
        (bases, result_of([frames_first])),
    ):
        with pytest.warns(MagicWarning, match="share a random frame"):
            assert as_measurements(data).counts == counts
    with pytest.raises(InputError, match="pauli_signs"):
        as_measurements((bases, result_of([swept | {"pauli_signs": np.ones((5, 1), bool)}])))
    with pytest.raises(InputError, match=r"pass \(bases, result\)"):
        as_measurements(result_of([swept]))


def test_ibms_own_executor_and_sampler():
    runtime = pytest.importorskip("qiskit_ibm_runtime", "0.52")
    from qiskit_aer import AerSimulator
    from samplomatic import Twirl, build

    circuit = QuantumCircuit(3, 3, metadata={"basis": "ZZZ"})
    with circuit.box([Twirl()]):
        circuit.x(0)
        circuit.measure(range(3), range(3))
    template, samplex = build(circuit)
    program = runtime.QuantumProgram(shots=2)
    program.append_samplex_item(template, samplex=samplex, shape=(8,))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = runtime.Executor(AerSimulator()).run(program).result()
        plain = circuit.copy_empty_like().compose(circuit[0].operation.body)
        sampled = runtime.SamplerV2(AerSimulator()).run([plain], shots=16).result()
    for data in as_measurements((["ZZZ"], result)), read(by_runtime(list(sampled))):
        assert data.counts == {"ZZZ": {"001": 16}}


def same_gates(text, matrix):
    """Whether a program has a matrix in which qubit 0 is the leftmost factor."""
    return Operator(read(text, "circuit")[0]).reverse_qargs().equiv(np.array(matrix), atol=1e-7)


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_what_cirq_exports(version):
    cirq = pytest.importorskip("cirq")
    gates = [cirq.X**-0.5, cirq.Y**0.3, cirq.T, cirq.S**-1, cirq.H**0.2, cirq.ISWAP, cirq.CCZ]
    gates += [cirq.CZ**0.3, cirq.XX**0.2, cirq.FREDKIN, cirq.PhasedXPowGate(phase_exponent=0.1)]
    for seed in range(5):
        domain = {gate: cirq.num_qubits(gate) for gate in gates}
        circuit = cirq.testing.random_circuit(3, 6, 1, domain, random_state=seed)
        assert same_gates(circuit.to_qasm(version=version), circuit.unitary())
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.X(a), cirq.H(b), cirq.measure(a, key="A"), cirq.measure(b, key="b"))
    circuit.append(cirq.X(c).with_classical_controls(*(["A", "b"] if version == "3.0" else ["b"])))
    state = pauli_vector(read(circuit.to_qasm(version=version), "circuit")[0], qubits=[1, 2])
    assert state["ZZ"] == pytest.approx(1)


@pytest.mark.parametrize("header", ["qelib1", "hqslib1"])
def test_what_pytket_exports(header):
    tket, qasm = pytest.importorskip("pytket"), pytest.importorskip("pytket.qasm.qasm")
    tables = (qasm.NOPARAM_COMMANDS, qasm.PARAM_COMMANDS)
    tables += (qasm.NOPARAM_EXTRA_COMMANDS, qasm.PARAM_EXTRA_COMMANDS)
    exported = 0
    for kind in {kind for table in tables for kind in table.values()}:
        for angles, width in itertools.product(range(4), range(1, 4)):
            try:
                circuit = tket.Circuit(3).add_gate(kind, [0.3, 1.1, -0.7][:angles], range(width))
                text, matrix = qasm.circuit_to_qasm_str(circuit, header), circuit.get_unitary()
            except (RuntimeError, ValueError, TypeError, IndexError, qasm.QASMUnsupportedError):
                continue
            exported += 1
            if header == "hqslib1" and "cu3(" in text:
                with pytest.raises(InputError, match="define cu3 differently"):
                    read(text, "circuit")
            else:
                assert same_gates(text, matrix), text
    assert exported > 30


def test_what_bqskit_exports():
    bqskit, gates = pytest.importorskip("bqskit"), pytest.importorskip("bqskit.ir.gates")
    names = "B CH CS CT ECR Identity ISwap IToffoli RC3X RCCX SqrtCNOT SqrtISwap SqrtT Sycamore XX"
    names += " YY ZZ CCP CP CRX CU Diagonal FSIM PhasedXZ RYY U1q U2 U3"
    for name in names.split():
        gate = getattr(gates, f"{name}Gate")()
        circuit = bqskit.Circuit(gate.num_qudits)
        circuit.append_gate(gate, range(gate.num_qudits), [0.3, 1.1, -0.7, 2][: gate.num_params])
        assert same_gates(circuit.to("qasm"), circuit.get_unitary().numpy), name
