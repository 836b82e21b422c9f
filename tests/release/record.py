"""Record what a release offers and stores, for ``tests/test_release.py`` to hold later code to.

Run it once for each release, with that release installed: ``python tests/release/record.py
COMMIT``. It writes a folder of that name, which is never written again.
"""

import contextlib
import inspect
import io
import json
import pickle
import sys
import warnings
import zipfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

import numpy as np
import qiskit
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, SXGate
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, SparsePauliOp, random_density_matrix
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import qiskit_magic as qm
from qiskit_magic import cli, geometry

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
SUBPACKAGES = ["errors", "states", "quantifiers", "measurements", "estimation", "studies", "passes"]
MODULES = ["", *(f".{name}" for name in [*SUBPACKAGES, "geometry", "visualization", "cli"])]
COMMANDS = [
    "ghz_t.qasm --noise depolarizing=0.01 --also all --tol 1e-7",
    "ghz_t.qasm --qubits 0,2 --verdict-only --time-limit 60 --allow-long --no-progress",
    "ghz_t.qasm --plan --max-bases 4",
    "simulated_counts.csv --paulis XX,XY,YX,YY --confidence 0.9 --resamples 50 --seed 1",
    "flagged_t.qasm --noise dephasing=0.01 --twirl --postselect flag=0 --code ZZI,IZZ",
    "ghz_t.qasm --map --pairs coupled",
]


def ghz_t(width=2):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.t(0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
    return circuit


def teleported_t():
    circuit = QuantumCircuit(2, 1)
    circuit.h([0, 1])
    circuit.t(1)
    circuit.cx(0, 1)
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.s(0)
    return circuit


def flagged_t():
    circuit = QuantumCircuit(2, 1)
    circuit.h([0, 1])
    circuit.t(1)
    circuit.cx(0, 1)
    circuit.measure(1, 0)
    return circuit


def ising_chain(width):
    circuit = QuantumCircuit(width)
    for _ in range(2):
        circuit.rx(0.6, range(width))
        circuit.rzz(0.6, range(width - 1), range(1, width))
    return circuit


def checkpointed():
    """Return the state whose solve the stored checkpoint holds."""
    return random_density_matrix(16, seed=1)


def measured():
    circuit = ghz_t()
    circuit.append(SXGate(label="slow"), [1])
    circuit.append(PauliEvolutionGate(SparsePauliOp(["ZZ", "XX"]), 0.3), [0, 1])
    circuit.measure_all()
    return circuit


def noise():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.04, 0.96]]))
    return model


def aer():
    return AerSimulator(noise_model=noise(), seed_simulator=1)


def device():
    backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 0], [1, 2], [2, 1]], seed=1)
    return AerSimulator.from_backend(backend, seed_simulator=1)


class Failing(StatevectorSampler):
    def __init__(self, jobs):
        super().__init__(seed=1)
        self.left = [jobs]

    def run(self, pubs, *, shots=None):
        self.left[0] -= 1
        if self.left[0] < 0:
            raise ConnectionError("the queue is full")
        return super().run(pubs, shots=shots)


#: The arguments of ``collect_measurements`` for each saved run.
RUNS = {
    "sampler": lambda: (ghz_t(), StatevectorSampler(seed=1), {}),
    "balanced": lambda: (ghz_t(), aer(), {"qubits": [1, 0]}),
    "mitigated": lambda: (ghz_t(), aer(), {"mitigate": True, "paulis": ["XX", "XY"]}),
    "dynamic": lambda: (teleported_t(), AerSimulator(seed_simulator=1), {"qubits": [0]}),
    "measured": lambda: (measured(), StatevectorSampler(seed=1), {"qubits": [1]}),
    "device": lambda: (ghz_t(), device(), {"paulis": ["XX"]}),
    "estimator": lambda: (ghz_t(), StatevectorEstimator(seed=1), {}),
    "selected": lambda: (flagged_t(), aer(), {"postselect": {"c": 0}}),
    "logical": lambda: (ghz_t(3), aer(), {"code": qm.StabilizerCode(["ZZI", "IZZ"])}),
}
SHOTS = 40


def stopped_run():
    try:
        qm.collect_measurements(ghz_t(), Failing(2), shots=SHOTS, bases_per_job=2)
    except qm.RunError as error:
        return error


def stored_objects():
    """Return one object of each public kind, and of each kind of proof."""
    bell = ghz_t()
    mixed, angle = random_density_matrix(4, rank=1, seed=1), QuantumCircuit(1)
    angle.ry(Parameter("angle"), 0)
    hidden = ghz_t(9)
    hidden.ry(0.4, 5)
    symmetric = QuantumCircuit(3)
    symmetric.h(range(3))
    symmetric.t(range(3))
    monotone = qm.magic_monotone(mixed)
    plan = qm.plan_measurements(bell, max_bases=4)
    counts = qm.collect_measurements(bell, aer(), shots=400, mitigate=True)
    table = qm.ValueTable({"X": (0.7, 0.02), "Y": (0.6, 0.02)}, correlated=True)
    estimate = qm.analyze_measurements(counts, resamples=20, hyperplane=plan.hyperplane)
    exported = qm.measurement_circuits(bell, shots=SHOTS, paulis=["XX", "XY"], mitigate=True)
    code, sampler = qm.StabilizerCode.from_circuit(ghz_t(12)), StatevectorSampler(seed=1)
    shadow = qm.ClassicalShadow(
        *(np.random.default_rng(1).integers(k, size=(60, 2)) for k in (2, 3))
    )
    few = {"shots": 200, "resamples": 20}
    drawn = qm.collect_measurements(ghz_t(12), aer(), code=code, shots=20, max_bases=32)
    return {
        "code": code,
        "monotone_selected": qm.magic_monotone(flagged_t(), noise_model=noise(), postselect={0: 0}),
        "monotone_logical": qm.magic_monotone(ghz_t(12), noise_model=noise(), code=code),
        "monotone_sectors": qm.magic_monotone(ghz_t(30), noise_model=noise(), twirl=True),
        "witness_sectors": qm.magic_witness(ghz_t(30), noise_model=noise()),
        "monotone_part": qm.magic_monotone(ising_chain(30), verdict_only=True),
        "monotone_single": qm.magic_monotone(mixed.data.astype(np.complex64)),
        "witness_y1": qm.magic_witness_y(mixed, 1),
        "pauli_vector_averages": estimate.averages,
        "shadow": shadow,
        "measurements_shadow": qm.as_measurements(shadow),
        "measurements_drawn": drawn,
        "plan_logical": qm.plan_measurements(ghz_t(12), noise_model=noise(), code=code),
        "estimate_selected": qm.estimate_magic(
            flagged_t(), sampler, postselect={0: 0}, also=["robustness"], axis_error=0.01, **few
        ),
        "estimate_logical": qm.analyze_measurements(drawn, resamples=20),
        "study_shots": qm.sweep_parameter(angle, [0, 0.5], runner=sampler, **few),
        "study_selected": qm.sweep_noise(flagged_t(), [0, 0.1], postselect={0: 0}),
        "pass_selected": qm.MagicMonotone(postselect={0: 0}, twirl=True, noise_model=noise()),
        "monotone": monotone,
        "monotone_qubit": qm.magic_monotone(ghz_t(1)),
        "monotone_symmetric": qm.magic_monotone(symmetric),
        "monotone_noisy": qm.magic_monotone(ghz_t(3), noise_model=noise()),
        "monotone_wide": qm.magic_monotone(hidden),
        "monotone_subsystem": qm.magic_monotone(hidden, qubits=[5, 2]),
        "monotone_partial": qm.magic_monotone({"XI": 0.7, "YI": 0.7, "ZZ": 0.1}),
        "monotone_stabilizer": qm.magic_monotone(QuantumCircuit(2)),
        "monotone_verdict": qm.magic_monotone(mixed, verdict_only=True),
        "witness": qm.magic_witness(mixed),
        "witness_y": qm.magic_witness_y(mixed),
        "robustness": qm.robustness_of_magic(symmetric),
        "pauli_vector": qm.pauli_vector(mixed),
        "pauli_vector_partial": qm.pauli_vector({"XI": 0.7, "ZZ": 0.1}),
        "hyperplane": qm.Hyperplane(SparsePauliOp(["XX", "XY", "ZI"], [1, 1, -0.5])),
        "hyperplane_facet": geometry.facets(1)[0],
        "plan": plan,
        "measurements": counts,
        "measurements_table": qm.Measurements(tables=[table], metadata={"note": "a table"}),
        "calibration": qm.ReadoutCalibration(matrices=[[[0.98, 0.05], [0.02, 0.95]]]),
        "value_table": table,
        "estimate": estimate,
        "estimate_table": qm.analyze_measurements(table, resamples=20),
        "estimate_monotone": estimate.monotone,
        "any_shots_bound": estimate.any_shots_bound,
        "study_noise": qm.sweep_noise(bell, [0, 0.3], quantities=["monotone", "robustness"]),
        "study_parameter": qm.sweep_parameter(angle, [0, 0.5]),
        "study_layers": qm.magic_by_layer(bell),
        "study_map": qm.magic_map(ghz_t(3), noise_model=noise()),
        "threshold": qm.noise_threshold(ghz_t(1)),
        "measurement_circuits": exported,
        "exported_result": StatevectorSampler(seed=1).run(exported.pubs).result(),
        "run_error": stopped_run(),
        "input_error": qm.LimitError("too many"),
        "pass_monotone": qm.MagicMonotone(qubits=[1, 0], noise_model=noise()),
        "pass_witness": qm.MagicWitness(runner=StatevectorSampler(seed=1), shots=400),
        "pass_layers": qm.MagicByLayer(quantities=["monotone"]),
    }


def attributes(kind):
    """Return the public names that a class of the package defines or declares."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("qiskit_magic")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    protocols = {"__getitem__", "__len__", "__iter__", "__float__", "__bool__", "_repr_html_"}
    return sorted(name for name in names if name[0] != "_" or name in protocols)


def parameters(function):
    """Return the name, the kind and the default of each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def interface():
    """Return the public names of each module, and the signature of everything callable."""
    names, classes, signatures = {}, {}, {}
    for module in MODULES:
        names[module] = sorted(import_module(f"qiskit_magic{module}").__all__)
        for name in names[module] if module not in [f".{x}" for x in SUBPACKAGES] else []:
            value = getattr(import_module(f"qiskit_magic{module}"), name)
            path = f"{module}:{name}"
            if inspect.isclass(value):
                classes[path] = attributes(value)
                for method in classes[path]:
                    if callable(member := getattr(value, method, None)):
                        signatures[f"{path}.{method}"] = parameters(member)
            with contextlib.suppress(ValueError, TypeError):  # exceptions and unions have none
                # A constructor with private fields is not for users.
                if not any(name[0] == "_" for name, *_ in parameters(value)):
                    signatures[path] = parameters(value)
    return {"names": names, "classes": classes, "signatures": signatures, "flags": flags()}


def flags():
    from qiskit_magic.cli.options import build_parser

    actions = build_parser()._actions
    return {
        flag: {"takes_value": action.nargs != 0, "choices": sorted(action.choices or [])}
        for action in actions
        for flag in action.option_strings
    }


def command(line):
    name, *options = line.split()
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert cli.main([str(EXAMPLES / name), *options, "--json"]) == 0
    return json.loads(output.getvalue())


def outline(document):
    """Return a JSON object's keys, its verdicts, and the values that are proven."""
    exact = document.get("status") == "converged"
    return {
        key: outline(value)
        if isinstance(value, dict) and key not in ("hyperplane", "shots", "averages")
        else value
        if key in ("is_magic", "num_qubits", "kind") or (exact and key == "value")
        else "any"
        for key, value in document.items()
    }


def observed(value, depth=0):
    """Return what a user can read from an object, in plain JSON types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): observed(item, depth) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [observed(item, depth + 1) for item in value[:16]]
    if isinstance(value, Pauli):
        return value.to_label()
    kind = type(value)
    if not kind.__module__.startswith("qiskit_magic") or depth > 2:
        return "any"
    seen = {}
    for name in set(attributes(kind)) - {"facet", "touching_states", "is_facet"}:
        if name[0] == "_":
            continue
        try:
            member = getattr(value, name)
            if name in ("to_dict", "verify"):
                member = member()
        except qm.InputError:
            continue
        if not callable(member):
            seen[name] = observed(member, depth + 1)
    return dict(sorted(seen.items()))


def main():
    warnings.simplefilter("ignore", qm.MagicWarning)
    folder = HERE / sys.argv[1]
    folder.mkdir()
    for name, arguments in RUNS.items():
        circuit, runner, options = arguments()
        qm.collect_measurements(
            circuit, runner, shots=SHOTS, save=folder / f"{name}.json", **options
        )
    stopped_run().measurements.save(folder / "stopped.json")
    qm.magic_monotone(checkpointed(), tol=0.1, checkpoint=folder / "checkpoint.npz")
    expected = {}
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, value in stored_objects().items():
            # Results cache what was read from them, so both states are stored.
            archive.writestr(f"{name}.fresh", pickle.dumps(value))
            expected[name] = observed(value)
            archive.writestr(f"{name}.used", pickle.dumps(value))
        archive.writestr("expected.json", json.dumps(expected))
    offered = interface() | {"commands": {line: outline(command(line)) for line in COMMANDS}}
    lines = ",\n".join(
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())
        + "\n }"
        for part, entries in offered.items()
    )
    (folder / "interface.json").write_text(f'{{\n "qiskit": "{qiskit.__version__}",\n{lines}\n}}\n')


if __name__ == "__main__":
    main()
