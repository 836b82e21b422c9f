import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer

from qiskit_magic import load_measurements, read_results
from qiskit_magic.estimation import experiment
from tests.oracles import pauli_values, whole_scale, whole_witness

QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{}];\n{}\n'


@pytest.fixture(autouse=True)
def circuits(folder):
    Path("t.qasm").write_text(QASM.format(1, "h q[0]; t q[0];"))
    Path("two.qasm").write_text(QASM.format(2, "h q[0]; t q[0]; ry(0.7) q[1]; cx q[0], q[1];"))


def state_in_aer(circuit, model):
    circuit.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    return simulator.run(circuit).result().data()["density_matrix"]


def each_qubit(make):
    return lambda p, width: make(p) if width == 1 else make(p).tensor(make(p))


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("depolarizing", aer.depolarizing_error),
        ("dephasing", each_qubit(lambda p: aer.pauli_error([("Z", p), ("I", 1 - p)]))),
        ("bit-flip", each_qubit(lambda p: aer.pauli_error([("X", p), ("I", 1 - p)]))),
        ("amplitude-damping", each_qubit(aer.amplitude_damping_error)),
    ],
)
def test_each_noise_is_aers_channel_of_that_name(record, name, error):
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(error(0.02, 1), ["h", "t", "ry"])
    model.add_all_qubit_quantum_error(error(0.05, 2), ["cx"])
    values = pauli_values(state_in_aer(qasm2.load("two.qasm"), model))
    found = record(f"two.qasm --noise {name}=0.02,0.05")
    assert found["noise"] == [f"{name}=0.02,0.05"]
    assert found["monotone"]["scale"] == pytest.approx(whole_scale(values), abs=2e-6)
    assert found["witness"]["value"] == pytest.approx(whole_witness(values), abs=2e-6)


@pytest.mark.parametrize(
    "body",
    [
        "h q; t q;",
        "gate both a { h a; t a; } both q; barrier q; c = measure q;",
        "h q; if (!c) { t q; }",
    ],
)
def test_noise_follows_every_gate_once(record, body):
    Path("c.qasm").write_text(f'OPENQASM 3;\ninclude "stdgates.inc";\nqubit q; bit c;\n{body}')
    found = record("c.qasm --noise depolarizing=0.1")
    assert found["monotone"]["value"] == pytest.approx(0.9**2 * np.sqrt(2))


def test_the_readmes_example(run):
    done = run("ghz_t.qasm --noise depolarizing=0.01")
    assert (done.status, done.err) == (0, "")
    assert done.out.startswith("ghz_t.qasm (simulated with noise depolarizing=0.01)\n")
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(aer.depolarizing_error(0.01, 1), ["h", "t"])
    model.add_all_qubit_quantum_error(aer.depolarizing_error(0.01, 2), ["cx"])
    value = whole_scale(pauli_values(state_in_aer(qasm2.load("ghz_t.qasm"), model)))
    assert float(re.search(r"\n  M +([0-9.]+)", done.out)[1]) == pytest.approx(value, abs=3e-6)


def test_shots_are_of_the_same_state_and_readout_error_can_be_undone(run, record):
    true, line = 0.95**2 * np.sqrt(2), "t.qasm --noise depolarizing=0.05 --noise readout=0.04"
    found = record(f"{line} --shots 20000 --mitigate --save run.json")
    assert found["mitigated"]
    assert found["monotone"]["value"] == pytest.approx(true, abs=0.03)
    assert record("run.json")["monotone"] == found["monotone"]
    raw = record("run.json --no-mitigate")
    assert raw["monotone"]["value"] == pytest.approx(0.92 * true, abs=0.03)
    done = run(line)
    assert "readout error acts on shots" in done.err
    assert done.out.startswith("t.qasm (simulated with noise depolarizing=0.05)\n")


def test_the_seed_fixes_the_shots(record):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        record(f"t.qasm --shots 500 --seed {seed} --save {name}.json")
    a, b, c = (load_measurements(f"{name}.json").counts for name in "abc")
    assert a == b != c


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 1)])
def test_shots_outlive_a_failed_analysis(run, record, monkeypatch, folder, error, status):
    def fail(*_, **__):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(folder))
        patch.setattr(experiment, "analyze", fail)
        done = run("t.qasm --shots 300")
    assert done.status == status
    advice = re.search("go on with (--save '(.*)' --resume)", done.err)
    kept = load_measurements(advice[2])
    assert kept.shots == dict.fromkeys("XYZ", 300)
    assert record(f"t.qasm --shots 300 {advice[1]}")["is_magic"]
    assert load_measurements(advice[2]).counts == kept.counts


def test_plan_run_elsewhere_and_certify(run, record):
    done = run("ghz_t.qasm --plan --shots 4000 --write-circuits out --json")
    Path("plan.json").write_text(done.out)
    bases = done.records[0]["plan"]["bases"]
    assert sorted(path.stem for path in Path("out").iterdir()) == sorted(bases)
    counts = {}
    for seed, basis in enumerate(bases):
        circuit = qasm3.load(f"out/{basis}.qasm").remove_final_measurements(inplace=False)
        state = Statevector(circuit)
        state.seed(seed)
        counts[basis] = {bits: int(n) for bits, n in state.sample_counts(4000).items()}
    Path("counts.json").write_text(json.dumps(counts))
    bound = record("counts.json --hyperplane plan.json")["any_shots_bound"]
    assert bound["is_magic"]
    assert bound["expectation"] == pytest.approx(done.records[0]["plan"]["expectation"], abs=0.1)
    assert "a new folder" in run("ghz_t.qasm --write-circuits out").err


def test_a_plan_can_be_run_at_once(record):
    found = record("two.qasm --noise depolarizing=0.01 --plan --shots 2000")
    assert found["is_lower_bound"]
    assert found["any_shots_bound"]["is_magic"]


def test_written_qpy_circuits_carry_their_bases(record):
    record("t.qasm --write-circuits all.qpy")
    with open("all.qpy", "rb") as file:
        result = AerSimulator(seed_simulator=1).run(qpy.load(file), shots=50).result()
    assert read_results(result).shots == dict.fromkeys("XYZ", 50)


def test_a_device(record, refusal):
    provider = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    # In the device's own gates, so that it is run as it stands.
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.rz(np.pi / 4, 0)
    circuit.cx(0, 1)
    circuit.sx(1)
    qasm2.dump(circuit, "native.qasm")
    model = aer.NoiseModel.from_backend(provider.FakeManilaV2())
    exact = record("native.qasm --backend manila")
    value = whole_scale(pauli_values(state_in_aer(circuit, model)))
    assert exact["backend"] == "fake_manila"
    assert exact["monotone"]["scale"] == pytest.approx(value, abs=2e-6)

    noisy = record("two.qasm --backend manila")["monotone"]["value"]
    assert 0.9 < noisy / record("two.qasm")["monotone"]["value"] < 0.999
    low, high = record("two.qasm --backend FakeManilaV2 --shots 2000 --mitigate")["monotone"][
        "interval"
    ]
    assert low < noisy < high
    assert "did you mean manila?" in refusal("t.qasm --backend manilla")
    assert "names a real one" in refusal("t.qasm --backend ibm_torino")
