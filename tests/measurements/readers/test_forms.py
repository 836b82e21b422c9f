"""What each form of measured data must refuse, warn of, or keep."""

import base64
import io
import json
import zlib

import numpy as np
import pandas as pd
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

from qiskit_magic import (
    InputError,
    LimitError,
    MagicWarning,
    Measurements,
    ValueTable,
    as_measurements,
    measurement_circuits,
    read_results,
)
from qiskit_magic.measurements.readers import job_results, shadows
from tests.measurements.readers.reading import read

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

COUNTS, VALUES = "basis,outcome,count\n", "pauli,value,std_error\n"
PHOTONS = "projector,counts,time\n"


def kwiat(*records, **fields):
    data = [{"basis": [name], "counts": [5]} | more for name, more in records]
    return json.dumps({"n_qubits": 1, "data": data} | fields)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (VALUES + "X',0.5,0.01", 'line 2: Pauli "X\'" is not one of'),
        (VALUES + "iX,0.5,0.01", "Pauli 'iX' is not one of"),
        (VALUES + "X|Z,0.5,0.01", "is not one of"),
        (VALUES + "X__,NaN,NaN\n_Y_,0.5,0.01", "line 2: the value of XII is 'NaN'"),
        (PHOTONS + "H,,\nV,5,1", "line 2: 'time' is missing"),
        (COUNTS + "X,+1,5\nX,(1),3", "line 3: outcome"),
        (VALUES + "X,69,12", "percentage"),
        (COUNTS + "-X,0,5", "basis '-X' is not one of"),
        ('{"X": [7, 3], "Z": [4, 6]}', "ambiguous.* counts"),
        ('{"X": [84.5, 15.5]}', "ambiguous.* counts"),
        ('{"X": [0.845, 0.155], "Z": [0.51, 0.49]}', "ambiguous.* probabilities"),
        (COUNTS + "XX,1,5\nXX,-1,3", r"line 2: 'XX' has 1 eigenvalue.*parities"),
        (COUNTS + "XX,+,5\nXX,-,3", "parities"),
        (COUNTS + "XX,0,5\nXX,1,3\nZZ,0,8", "only 0 and 1.*parities"),
        (COUNTS + 'XX,"0,0",5\nXX,"1,0",3', "'1,0' may be 10, or 1"),
        (COUNTS + "X,0,5\nX,-1,3", r"line 2: outcome '0' is not \+1 or -1"),
        (COUNTS + "XX,0E+00,5\nXX,1E+01,3", "line 3: .* may have lost bits"),
        (VALUES + "X0Z0,0.5,0.01", "line 2: .* names a qubit twice"),
        (VALUES + "X0,0.5,0.01\nXZ,0.5,0.01", "line 3: .* does not number its qubits"),
        (VALUES + "X0Z1,0.5,0.01\nZ1X0,0.5,0.01", "line 3: ZX was already given"),
        (VALUES + "X99999999,0.5,0.01", "limit"),
        ("basis,counts\nX,\"{'0': 5, '0': 6}\"", "line 2: .* already given"),
        ("basis,counts\nX,\"{'0': 5}\"\nZ,\"{'0': -5}\"", r"line 3, entry \['0'\]: .* negative"),
        ("basis,counts\nX,\"{'0': exit()}\"", "line 2: not valid JSON"),
        (PHOTONS + "H,5,1\nV,5,1\nD,5,1\nR,5,1", "line 4: D was counted and A was not"),
        (PHOTONS + "H,5,1\nV,10,2", "line 3: the column 'time' is 2 for V and 1 for H"),
        (PHOTONS + "H,5,1\nV,5,1\nH,5,1", "line 4: H was already given at line 2"),
        (PHOTONS + "H,5,1\nV,5,1\nHH,5,1", "another number of photons"),
        (PHOTONS + "H,5,1\nQ,5,1", "line 3: 'Q' is not one of H, V"),
        ("projector,counts (Hz)\nH,5\nV,5", "not rates"),
        (kwiat(("H", {}), ("V", {"integration_time": 2})), "integration_time is 2 for V"),
        (kwiat(("H", {}), ("V", {"relative_intensity": 0.9})), "relative_intensity is 0.9"),
        (kwiat(("H", {}), measurement_states={"H": [1, 0.1]}), "no eigenstate of X, Y or Z"),
        (kwiat(("H", {"counts": [5, 6]})), "one photon has one count"),
        (
            kwiat(
                ("H", {"detectors_used": [0]}),
                ("V", {"detectors_used": [1]}),
                n_detectors_per_qubit=2,
                relative_efficiency=[1, 0.8],
            ),
            "relative_efficiency is 0.8",
        ),
        ("2\nX 1 Z -1\nX 1 Z 0\n", "line 3: 'X 1 Z 0' is not"),
        ("2\nX 1 Z -1\nX 1 Z -", "line 3"),
        ("2\nX 1 Z -1\nX 1\nZ 1", "line 3"),
        ("3\nX 1 Z -1\n", "line 2: .* each of 3 qubit"),
        ('{"bits": [[2, 1]], "recipes": [[0, 1]]}', r"bits\[0\]\[0\] is 2"),
        ('{"a": {"X": {"0": 5}}, "b": {"X": {"1": 5}}}', "under both 'a' and 'b'"),
        ('{"X": {"0": 5}, "Yy7": {"1": 5}}', "basis 'Yy7' is not one of"),
        ('{"X": {"1 0": 5}}', r"open which holds the qubits.*registers=\['outcome', 'c0'\]"),
        ('{"XX": {"101": 5}}', r"registers=\{'flag': 1, 'outcome': 2\}"),
        ('{"XX": {"1 01": 5, "10 1": 5}}', r"does not have groups of \[1, 2\] bits"),
        ("basis,outcome,qubit,count\nX,0,0,5\nX,0,1,5", "'qubit' may tell experiments apart"),
        ("basis,outcome,cnts\nX,0,5\nX,0,5", "count column is missing"),
        ('{"values": {"X": 0.5}, "covariance": [[1, 0], [0, 1]]}', "need a 1 by 1 matrix"),
        ('{"values": {"X": 0.5}, "covariance": "other.csv"}', "must be the matrix itself"),
        ('{"results": [{"data": {"counts": {"0x0": 5}}}]}', "does not say which basis"),
        ("obs,mean_value,err\nXI,0.5,0.1", "nearest is a table of expectation values"),
        ("H;V;D;A\n50;50;50;50\n" * 3, "nearest is a table of photon counts"),
        ("1690 310\n1660 340", "nearest is a table of counts"),
        ("[1, 0]", "a ket or a density matrix as text, not measurements; use load_state"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "bytes",
)
def test_what_could_be_misread_is_refused_with_the_reason(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        (VALUES + "X,0.5,0.01\nZ,1,0", {}, "line 3: the std_error of 'Z' is 0"),
        (VALUES + "X_Z,0.5,0.01\nZ_Z,0.5,0.01", {}, "identity, as in Stim, which makes 3 qubits"),
        (VALUES + "X1Z2,0.5,0.01", {}, "no label names qubit 0"),
        ('{"X": [0.95, 0.05], "Y": [0.9, 0.1]}', {}, "adds up to 1 as probabilities do"),
        (VALUES + "X,0.5,0.01", {"shots": 100}, "shots= does not apply"),
        (VALUES + "X,0.5,0.01", {"registers": ["a"]}, "registers= does not apply"),
        (VALUES + "X0,0.5,0.01", {"bit_order": "left-to-right"}, "bit_order= does not apply"),
        (COUNTS + "X,0,5", {"covariance": [[1]]}, "covariance= does not apply"),
        (COUNTS + "X,0,5", {"shots": {"X": 9}}, "shots=9 was not used"),
        (COUNTS + "X,0,5", {"shots": {"Z": 5}}, "no shots of 'Z'"),
        (
            '{"values": {"X": 0.5, "Z": 0}, "cov": [[1, 0], [0, 1]]}',
            {},
            "order of the values' keys",
        ),
        ('{"counts": {"X": {"0": 5}}, "cov": 1}', {}, r"and not \['cov'\]"),
        ("1\nX 1", {"shots": 1}, "shots= does not apply to a classical shadow"),
        (json.dumps(Measurements({"X": {"0": 5}}).to_dict()), {"shots": 5}, "does not apply"),
        ('{"data": {"X": {"0": 5}}, "endian": "big"}', {}, r"and not \['endian'\]"),
        ("projector,counts,accidentals\nH,5,1\nV,5,1", {}, r"\['accidentals'\] was not read"),
        (kwiat(("H", {}), ("V", {}), crosstalk=[[0.9, 0], [0.1, 1]]), {}, "crosstalk was not used"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_nothing_is_passed_over_in_silence(content, options, warning):
    with pytest.warns(MagicWarning, match=warning):
        read(content, **options)


def test_a_sign_before_a_pauli_is_kept():
    table = read("pauli,value\n-X,0.5\n+Z,0.25", covariance=[[0.04, 0.01], [0.01, 0.04]]).tables[0]
    assert table == ValueTable({"X": -0.5, "Z": 0.25}, covariance=[[0.04, -0.01], [-0.01, 0.04]])


def test_a_covariance_follows_its_labels_or_else_the_table(tmp_path):
    matrix = [[0.04, 0.01], [0.01, 0.09]]
    expected = ValueTable({"ZI": 0.5, "XZ": 0.25}, covariance=matrix)
    frame = pd.DataFrame(matrix, index=["IZ", "ZX"], columns=["IZ", "ZX"]).iloc[::-1, ::-1]
    np.save(tmp_path / "a.npy", matrix)
    np.savetxt(tmp_path / "b.txt", matrix)
    frame.to_csv(tmp_path / "c.csv", index=False)
    frame.to_json(tmp_path / "d.json")
    for given in (matrix, frame, *tmp_path.iterdir()):
        data = as_measurements({"IZ": 0.5, "ZX": 0.25}, covariance=given, bit_order="left-to-right")
        assert data.tables == (expected,)


def test_unmeasured_qubits_as_underscores_and_with_eigenvalues():
    expected = {"XIZI": {"0010": 3, "1000": 5}}
    assert read(COUNTS + "X_Z_,0_1_,3\nX_Z_,1_0_,5").counts == expected
    assert read(COUNTS + "XIZI,1 -1,3\nXIZI,-1 1,5").counts == expected
    assert as_measurements({"X": [1, -1, 1], "Z": [1, 1, 1]}).counts["Z"] == {"0": 3}


def test_a_photon_is_what_its_ket_says_and_has_a_column_of_its_own():
    swapped = {"R": [1, "-1j"], "L": [0.707, "0.707j"]}
    content = kwiat(("R", {"counts": [7]}), ("L", {}), measurement_states=swapped)
    assert read(content).counts == {"Y": {"0": 5, "1": 7}}
    assert read("H,V,R,L\n1,2,3,4").counts == {"Y": {"0": 3, "1": 4}, "Z": {"0": 1, "1": 2}}
    rows = "A,B,coincidences,singles A\nH,D,1,9\nH,A,2,9\nV,D,3,9\nV,A,4,9"
    assert read(rows).counts == {"XZ": {"00": 1, "10": 2, "01": 3, "11": 4}}
    assert read(rows.replace("A,B", "q1,q0")).counts["ZX"]["01"] == 2


def test_wide_shadows_stay_arrays(monkeypatch):
    monkeypatch.setattr(shadows, "_CHUNK", 500)
    rng = np.random.default_rng(1)
    bits, recipes = rng.integers(0, 2, (40, 50)), rng.integers(0, 3, (40, 50))
    shots = zip(bits.tolist(), recipes.tolist(), strict=True)
    lines = [" ".join(f"{'XYZ'[r]} {1 - 2 * b}" for b, r in zip(*x, strict=True)) for x in shots]
    data = read("\n".join(["50", *lines[:20], "# a pause", *lines[20:]]))
    assert np.array_equal(data.shadow.bits, bits)
    assert np.array_equal(data.shadow.recipes, recipes)
    assert data == as_measurements((bits, recipes)) == as_measurements(np.stack([bits, recipes]))
    with pytest.raises(InputError, match="line 32: "):
        read("\n".join(["50", *lines[:30], "X 1", *lines[30:]]))


def test_counts_of_a_thousand_qubits():
    counts = {"XZ" * 500: {"10" * 500: 3, "1" * 1000: 4}}
    assert read(json.dumps(counts)).counts == counts
    assert read(json.dumps(counts), qubits=[999, 0]).counts == {"ZX": {"01": 3, "11": 4}}


def test_a_column_of_any_name_may_be_named_a_register():
    data = read("basis,outcome,ok,count\nX,0,0,5\nX,0,1,7", registers=["ok"])
    assert data.select({"ok": 1}).counts == {"X": {"0": 7}}


def test_registers_without_spaces_are_cut_by_their_sizes():
    data = read('{"XX": {"0x5": 5, "0x2": 3}}', registers={"outcome": 2, "flag": 1})
    assert (data.registers, data.select({"flag": 1}).counts) == ({"flag": (0,)}, {"XX": {"10": 5}})


@pytest.fixture(scope="module")
def flagged():
    """A circuit whose flag equals qubit 0, beside a register of nine bits that spans two bytes."""
    flag, meas = ClassicalRegister(1, "flag"), ClassicalRegister(9, "meas")
    circuit = QuantumCircuit(QuantumRegister(10), flag, meas, metadata={"basis": "Z" * 9})
    circuit.h(0)
    circuit.cx(0, 9)
    circuit.x(8)
    circuit.measure([9, *range(9)], range(10))
    return circuit


def test_saved_results_are_read_as_the_live_ones_with_their_registers(flagged):
    sampled = StatevectorSampler(seed=1).run([flagged], shots=50).result()
    run = AerSimulator(seed_simulator=1).run(flagged, shots=50).result()
    for result, text in (
        (sampled, json.dumps(sampled, cls=RuntimeEncoder, sort_keys=True)),
        (run, json.dumps(run.to_dict(), default=str)),
        (run, json.dumps(run, cls=RuntimeEncoder)),
    ):
        data = read(text)
        assert data == as_measurements(result)
        assert data.counts == as_measurements((["Z" * 9], json.loads(text))).counts
        assert data.total_shots == {"Z" * 9: 50}
        for flag in (0, 1):
            assert [*data.select({"flag": flag}).counts["Z" * 9]] == [f"10000000{flag}"]


def test_saved_results_of_exported_circuits():
    circuit = QuantumCircuit(1)
    circuit.ry(1, 0)
    made = measurement_circuits(circuit, shots=50, mitigate=True)
    sampled = StatevectorSampler(seed=np.random.default_rng(1)).run(made.pubs).result()
    run = AerSimulator(seed_simulator=1).run(made.circuits, shots=made.shots).result()
    for result in (sampled, run):
        found, expected = read(json.dumps(result, cls=RuntimeEncoder)), read_results(result)
        assert (found.counts, found.calibration) == (expected.counts, expected.calibration)
        assert as_measurements(result) == expected


def test_a_saved_result_runs_no_code_and_unpacks_within_a_limit(flagged, monkeypatch):
    result = StatevectorSampler(seed=1).run([flagged], shots=50).result()
    saved = json.loads(json.dumps(result, cls=RuntimeEncoder))
    named = {"__type__": "settings", "__module__": "qiskit.quantum_info.operators.absent"}
    saved["__value__"]["metadata"] = named | {"__class__": "Absent", "__value__": {}}
    assert read(json.dumps(saved)) == as_measurements(result)
    with monkeypatch.context() as patch:
        patch.setattr(job_results, "MAX_BYTES", 200)
        with pytest.raises(LimitError, match="unpack"):
            read(json.dumps(saved))
    np.save(pickled := io.BytesIO(), np.array([{}]))
    fields = saved["__value__"]["pub_results"][0]["__value__"]["data"]["__value__"]["fields"]
    packed = base64.b64encode(zlib.compress(pickled.getvalue())).decode()
    fields["meas"]["__value__"]["array"]["__value__"] = packed
    with pytest.raises(InputError, match="pickled objects"):
        read(json.dumps(saved))
