"""Stand-ins for providers' services. Nothing here opens a connection.

IonQ's real package runs over a mock of its HTTP interface. The other packages do not install
beside this one's test dependencies, so they get doubles of the behaviour in their source:
qiskit-aqt-provider 2.0 and iqm-client 36. Braket's real client is in tests/braket.
"""

import json
from math import pi
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Gate, Measure, Parameter
from qiskit.circuit.library import CZGate, RGate, RXXGate, RZGate, get_standard_gate_name_mapping
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager, Target, TransformationPass
from qiskit_aer import AerSimulator

from tests.execution.doubles import Job


class IonQService:
    """Takes the place of `requests` in IonQ's client, and simulates the jobs that it is sent."""

    def __init__(self):
        self.jobs, self.failing, self.hanging, self.deleted = {}, set(), set(), set()
        self._rng = np.random.default_rng(1)

    def post(self, url, data, **_):
        self.jobs[job_id := f"job{len(self.jobs)}"] = json.loads(data)
        return _reply({"id": job_id})

    def get(self, url, **_):
        job_id, *rest = url.split("jobs/")[1].split("/")
        if job_id in self.hanging:
            self.hanging.remove(job_id)
            raise KeyboardInterrupt
        if job_id in self.deleted:
            return _reply({"error": {"message": "no such job", "type": "NotFound"}}, 404)
        job = self.jobs[job_id]
        if rest[:1] == ["artifacts"]:
            return _reply({"shots": self._shots(job)})
        circuits = job["input"].get("circuits", [job["input"]])
        if rest:
            found = {str(i): self._probabilities(job, x["circuit"]) for i, x in enumerate(circuits)}
            return _reply(found if "circuits" in job["input"] else found["0"])
        from qiskit_ionq.constants import ResultFormat

        return _reply(
            {
                "status": "failed" if job_id in self.failing else "completed",
                "type": job["type"],
                "metadata": job["metadata"],
                "stats": {"circuits": len(circuits), "qubits": job["input"].get("qubits", 0)},
                "results": {
                    "probabilities": {"url": f"/v0.4/jobs/{job_id}/results"},
                    ResultFormat.SHOTS_V2.value: {"id": "shots"},
                },
            }
        )

    def _probabilities(self, job, gates):
        circuit, names = QuantumCircuit(job["input"]["qubits"]), get_standard_gate_name_mapping()
        for gate in gates:
            name = {"v": "sx", "vi": "sxdg", "si": "sdg", "ti": "tdg"}.get(
                gate["gate"], gate["gate"]
            )
            made = names["c" * len(gate.get("controls", ())) + name].base_class
            angles = [gate["rotation"]] if "rotation" in gate else []
            circuit.append(made(*angles), gate.get("controls", []) + gate["targets"])
        chances = Statevector(circuit).probabilities()
        if job["backend"] != "simulator":
            chances = self._rng.multinomial(job["shots"], chances / chances.sum()) / job["shots"]
        return {str(outcome): chance for outcome, chance in enumerate(chances.tolist()) if chance}

    def _shots(self, job):
        circuit = qasm3.loads(job["input"]["data"])
        simulator = AerSimulator(seed_simulator=int(self._rng.integers(2**30)))
        shots = simulator.run(circuit, shots=job["shots"], memory=True).result().get_memory()
        return [
            {
                "registers": {
                    r.name: list(x) for r, x in zip(circuit.cregs, shot[::-1].split(), strict=True)
                }
            }
            for shot in shots
        ]


def _reply(body, status=200):
    text = json.dumps(body)
    return SimpleNamespace(status_code=status, text=text, headers={}, json=lambda: json.loads(text))


class Device(BackendV2):
    """A provider's backend that records what it is sent, and simulates it without noise."""

    max_circuits = None

    def __init__(self, target):
        super().__init__(name="device")
        self._target, self.sent = target, []

    @property
    def target(self):
        return self._target

    @classmethod
    def _default_options(cls):
        return Options()

    def simulate(self, circuits, shots, **options):
        self.sent.append(SimpleNamespace(circuits=circuits, shots=shots, options=options))
        simulator = AerSimulator(seed_simulator=10**6 * len(self.sent))
        return simulator.run(circuits, shots=shots).result()


def _star(qubits=3, extra=()):
    target, every = Target(num_qubits=qubits), {(q,): None for q in range(3)}
    target.add_instruction(RGate(Parameter("θ"), Parameter("φ")), every)
    target.add_instruction(Measure(), every)
    pairs = [(a, b) for a in range(qubits) for b in range(qubits) if a != b]
    for gate in (CZGate(), *extra):
        target.add_instruction(gate, dict.fromkeys(pairs))
    return target


class Rewrite(TransformationPass):
    """A scheduling plugin that maps each whole circuit to another."""

    def __init__(self, function):
        super().__init__()
        self._function = function

    def run(self, dag):
        circuit = dag_to_circuit(dag)
        return circuit_to_dag(self._function(circuit))


def _wrap_angles(circuit):
    out = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name == "rxx" and step.params[0] < 0:
            out.rz(pi, step.qubits[0])
            out.rxx(-step.params[0], *step.qubits)
            out.rz(pi, step.qubits[0])
        else:
            out.append(step)
    return out


def _through_resonator(circuit):
    if circuit.num_qubits == 4:
        return circuit
    out = QuantumCircuit(4)
    for register in circuit.cregs:
        out.add_register(register)
    for step in circuit.data:
        wires = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "cz":
            out.append(MOVE, [wires[0], 3])
            out.cz(3, wires[1])
            out.append(MOVE, [wires[0], 3])
        else:
            out.append(step.operation, wires, step.clbits)
    return out


MOVE = Gate("move", 2, [])
MOVE.definition = QuantumCircuit(2)
MOVE.definition.swap(0, 1)
PLUGINS = {
    "aqt": lambda: PassManager(Rewrite(_wrap_angles)),
    "iqm_default_scheduling": lambda: PassManager(Rewrite(_through_resonator)),
}


class AQT(Device):
    """AQT's `CloudResource`. Its target states no bounds, and its service enforces them."""

    MAX_SHOTS, max_circuits = 2000, 50

    def __init__(self):
        target = Target(num_qubits=4)
        angle, axis = Parameter("θ"), Parameter("φ")
        for operation in (RZGate(angle), RGate(angle, axis), RXXGate(angle), Measure()):
            target.add_instruction(operation)
        super().__init__(target)

    def get_scheduling_stage_plugin(self):
        return "aqt"

    def run(self, circuits, shots):
        assert shots <= self.MAX_SHOTS
        assert all(x.params[0] >= 0 for c in circuits for x in c.data if x.name == "rxx")
        return Job(self.simulate(circuits, shots))


class IQMStar(Device):
    """An IQM device whose qubits meet only through a resonator, wire 3."""

    __module__ = "iqm.qiskit_iqm.iqm_backend"

    def __init__(self):
        super().__init__(_star())
        self.target_with_resonators = _star(4, [MOVE])

    def has_resonators(self):
        return True

    def get_scheduling_stage_plugin(self):
        return "iqm_default_scheduling"

    def run(self, circuits, shots):
        assert all(c.qubits[3] in x.qubits for c in circuits for x in c.data if x.name == "cz")
        return Job(self.simulate([circuit.decompose("move") for circuit in circuits], shots))
