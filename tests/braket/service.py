"""A stand-in for Braket's service, in the place of the SDK's `AwsSession`. All else is real."""

import json
import threading

from braket.aws import AwsDevice, AwsQuantumTask, AwsSession
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program, ProgramSet
from qiskit_braket_provider import BraketAwsBackend

NATIVE_GATES = {"iqm": ["prx", "cz"], "ionq": ["GPI", "GPI2", "ZZ"]}
PROGRAM, PROGRAM_SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"


class Service:
    """Five qubits of one vendor, simulated without noise.

    Attributes:
        tasks: What each task was asked to do, by its id.
        states: The state of a task by its number, where that is not COMPLETED.
        refused: The numbers of the tasks that cannot be made at the first try.
        on_create: Is called before each task is made.
    """

    region = "us-east-1"

    def __init__(self, vendor="iqm", shots=(1, 1000), program_sets=False):
        self._vendor, self._shots, self._program_sets = vendor, shots, program_sets
        self.tasks, self.states, self.refused, self.on_create = {}, {}, set(), lambda: None
        self._lock = threading.Lock()

    def backend(self, monkeypatch):
        monkeypatch.setattr(AwsSession, "copy_session", lambda *_, **__: self)
        monkeypatch.setattr(AwsQuantumTask, "_aws_session_for_task_arn", lambda task_arn: self)
        monkeypatch.setattr(AwsDevice, "gate_calibrations", None)
        arn = f"arn:aws:braket:{self.region}::device/qpu/{self._vendor}/x"
        return BraketAwsBackend(device=AwsDevice(arn, aws_session=self))

    @property
    def paid(self):
        return sum(task["shots"] for task in self.tasks.values())

    @property
    def sources(self):
        actions = (json.loads(task["action"]) for task in self.tasks.values())
        return [each["source"] for action in actions for each in action.get("programs", [action])]

    def add_braket_user_agent(self, agent):
        pass

    def default_bucket(self):
        return "bucket"

    def get_device(self, arn):
        vendor = self._vendor
        line = {str(i): [str(j) for j in (i - 1, i + 1) if 1 <= j <= 5] for i in range(1, 6)}
        gates = ["h", "x", "cnot", "rx", "ry", "rz", "cz", "s", "si", "t"]
        actions = {PROGRAM: {"supportedOperations": gates}}
        if self._program_sets:
            actions[PROGRAM_SET] = {"maximumExecutables": 20, "maximumTotalShots": 3000}
        schema = f"braket.device_schema.{vendor}.{vendor}_device_capabilities"
        capabilities = {
            "braketSchemaHeader": {"name": schema, "version": "1"},
            "service": {"executionWindows": [], "shotsRange": list(self._shots)},
            "action": {k: {"actionType": k, "version": ["1"], **x} for k, x in actions.items()},
            "deviceParameters": {},
            "paradigm": {
                "qubitCount": 5,
                "nativeGateSet": NATIVE_GATES[vendor],
                "connectivity": {
                    "fullyConnected": vendor == "ionq",
                    "connectivityGraph": {} if vendor == "ionq" else line,
                },
            },
        }
        return {
            "deviceName": vendor,
            "deviceType": "QPU",
            "providerName": vendor,
            "deviceStatus": "ONLINE",
            "deviceArn": arn,
            "deviceCapabilities": json.dumps(capabilities),
        }

    def create_quantum_task(self, **task):
        self.on_create()
        number, programs = len(self.tasks), len(json.loads(task["action"]).get("programs", [1]))
        if number in self.refused:
            self.refused.remove(number)
            raise RuntimeError("ThrottlingException")
        assert self._shots[0] <= task["shots"] // programs <= self._shots[1]
        assert programs == 1 or (programs <= 20 and task["shots"] <= 3000)
        arn = f"arn:aws:braket:{self.region}:1:quantum-task/{number}"
        self.tasks[arn] = task
        return arn

    def get_quantum_task(self, arn):
        state = self.states.get(int(arn.rpartition("/")[2]), "COMPLETED")
        if state == "INTERRUPT":
            raise KeyboardInterrupt
        action = json.loads(self.tasks[arn]["action"])
        return {
            "status": state,
            "outputS3Bucket": "bucket",
            "outputS3Directory": arn,
            "actionMetadata": {"actionType": action["braketSchemaHeader"]["name"]},
            "quantumTaskArn": arn,
            "queueInfo": {
                "queue": "QUANTUM_TASKS_QUEUE",
                "position": "1",
                "queuePriority": "Normal",
            },
        }

    def retrieve_s3_object_body(self, bucket, key):
        arn = key.rpartition("/")[0]
        action, shots = self.tasks[arn]["action"], self.tasks[arn]["shots"]
        with self._lock:
            if "programs" not in json.loads(action):
                return StateVectorSimulator().run_openqasm(Program.parse_raw(action), shots).json()
            programs = ProgramSet.parse_raw(action)
            result = json.loads(StateVectorSimulator().run_program_set(programs, shots).json())
        if self.get_quantum_task(arn)["status"] == "FAILED":  # Then its first program has failed.
            result["programResults"][0]["executableResults"] = [FAILURE]
        return json.dumps(result)


FAILURE = {
    "braketSchemaHeader": {
        "name": "braket.task_result.program_set_executable_failure",
        "version": "1",
    },
    "inputsIndex": 0,
    "failureMetadata": {"failureReason": "no reason", "retryable": True, "category": "DEVICE"},
}
