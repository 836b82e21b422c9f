"""Where a provider's backend says or needs more than the ``BackendV2`` interface tells.

Backends are told by where their classes are defined, so no provider's package is imported to ask.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..circuits.placement import defined_in
from ..errors import warn_user
from ..foreign import (
    BACKEND_OPTIONS,
    BRAKET_DEVICE,
    BRAKET_TASKS,
    IONQ_IS_SIMULATOR,
    IONQ_MAX_SHOTS,
)
from ..measurements.readers.job_results import CircuitShots
from .wires import random_steps

_QUEUED_TASKS = 10  # As many as Braket's own batches keep in a device's queue.


def look_up(owner: Any, path: str) -> Any:
    """Follow a dotted path through attributes and dictionaries; None where it ends early."""
    for name in path.split("."):
        owner = owner.get(name) if isinstance(owner, dict) else getattr(owner, name, None)
    return None if type(owner).__name__ == "UnsetType" else owner


class Provider:
    """A backend that follows Qiskit's conventions. The subclasses say where one does not.

    Attributes:
        backend: The backend, or None if the runner does not tell.
        options: The user's options for its ``run``.
        max_circuits: The most circuits in one job.
        least_shots: The fewest shots of one circuit.
        max_shots: The most.
        max_executions: The most shots in one job, summed over its circuits.
        seed: A fixed seed under a name of the provider's own.
        queued_jobs: How many jobs wait in its queue side by side. Plans allow only a few.
        needs_gate: Whether it would move a circuit without any gate to other qubits.
    """

    max_executions: int | None = None
    seed: object = None
    queued_jobs = 3
    needs_gate = False

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        self.backend, self.options = backend, options
        configuration = getattr(backend, "configuration", None)
        allowed = look_up(backend, "options.validator.shots")
        self.max_circuits = _least(getattr(backend, "max_circuits", None))
        fewest = allowed[0] if isinstance(allowed, tuple) else None
        self.least_shots = _least(look_up(backend, "min_shots")) or _least(fewest) or 1
        self.max_shots = _least(
            look_up(configuration(), "max_shots") if callable(configuration) else None,
            look_up(backend, "max_shots"),
            look_up(backend, "MAX_SHOTS"),  # AQT's.
            allowed[-1] if isinstance(allowed, tuple) else None,
        )

    def run_options(self) -> dict[str, Any]:
        """Return the options for ``run``: the user's, and those that the error bars need."""
        return dict(self.options)

    def keeps_qubits(self, options: Mapping[str, Any]) -> bool:
        """Whether circuits that are run with these options stay on the qubits that they name."""
        return True

    def needs_own_job(self, circuit: QuantumCircuit) -> bool:
        """Whether each circuit that starts like this one must be a job of its own."""
        return False

    def run(self, circuits: Sequence[QuantumCircuit], seed: int | None, **options: Any) -> Any:
        """Submit circuits, and return the job."""
        seeded = {} if seed is None else {"seed_simulator": seed}
        return self.backend.run(circuits, **(options | seeded))

    def fetcher(self, primitive: object) -> Callable[[str], Any] | None:
        """Return a function from a job's id to the job, where the provider keeps jobs."""
        for path in ("service.job", "retrieve_job", "provider.retrieve_job", "provider.get_job"):
            for owner in (primitive, self.backend):
                fetch = look_up(owner, path)
                if callable(fetch):
                    return fetch
        return None

    def result(self, job: Any, circuits: int) -> Any:
        """Wait for a backend's job of so many circuits, and return its result."""
        return job.result()

    def is_failure(self, error: Exception) -> bool:
        """Whether an error, raised while a job was fetched, says that the job itself failed."""
        return False


class Braket(Provider):
    """Amazon Braket. Several circuits are one program set where the device takes those.

    Elsewhere each is a task, and a job of its own here. The provider's batch of tasks blocks until
    nearly all have finished, and loses the ids of all if one cannot be made.
    """

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        super().__init__(backend, options)
        device = BRAKET_DEVICE.of(backend, None)
        actions = look_up(device, "properties.action") or {}
        sets = next((x for x in actions.values() if hasattr(x, "maximumExecutables")), None)
        allowed = look_up(device, "properties.service.shotsRange")
        self._is_qpu = look_up(device, "type.name") == "QPU"
        self.needs_gate = self._is_qpu  # Only gates get the verbatim box that fixes the qubits.
        self.max_circuits = _least(look_up(sets, "maximumExecutables"))
        if sets is None and hasattr(backend, "retrieve_job"):
            self.max_circuits, self.queued_jobs = 1, _QUEUED_TASKS
        self.least_shots = _least(allowed and allowed[0]) or 1
        self.max_shots = _least(allowed and allowed[-1])
        self.max_executions = _least(look_up(sets, "maximumTotalShots"))

    def run_options(self) -> dict[str, Any]:
        """Ask for native gates. Otherwise the service compiles again, and may move the qubits."""
        chosen = {"native", "verbatim", "pass_manager"} & self.options.keys()
        return {**({"native": True} if self._is_qpu and not chosen else {}), **self.options}

    def keeps_qubits(self, options: Mapping[str, Any]) -> bool:
        """Whether the service is told not to compile."""
        return not self._is_qpu or bool(options.get("native") or options.get("verbatim"))

    def result(self, job: Any, circuits: int) -> Any:
        """Read a program set here, since the provider cannot once it is fetched or partly fails."""
        tasks = BRAKET_TASKS.of(job, [])
        listed = tasks if isinstance(tasks, list) else [tasks]
        for task in listed:
            # The result is None for a task that failed, and for one that outlasted the polling.
            if task.result() is None and task.state() not in ("FAILED", "CANCELLED"):
                raise TimeoutError(f"Braket's task is still {task.state()}")
        if isinstance(tasks, list) and not len(tasks) == 1 < circuits:
            return job.result()
        entries = (getattr(program, "entries", ()) for program in listed[0].result() or [None])
        # A program that failed as a whole has no entries. Braket writes bit 0 leftmost.
        counted = (getattr(next(iter(some), None), "counts", {}) for some in entries)
        return [
            {bits[::-1]: count for bits, count in counts.items()} or CircuitShots(failure="FAILED")
            for counts in counted
        ]


class IonQ(Provider):
    """IonQ's devices, and its simulator in the cloud."""

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        super().__init__(backend, options)
        self._is_simulator = bool(IONQ_IS_SIMULATOR.of(backend))
        if self._is_simulator:
            self.max_shots = None  # It states 1, and samples any number.
            self.seed = options.get("sampler_seed", look_up(backend, "options.sampler_seed"))
        else:
            self.max_shots = _least(IONQ_MAX_SHOTS.of(backend))

    def _setting(self, name: str) -> Any:
        return self.options.get(name) or look_up(self.backend, f"options.{name}")

    def run_options(self) -> dict[str, Any]:
        """Turn debiasing off. It runs each circuit as a few variants that share the shots."""
        asked = look_up(self._setting("error_mitigation"), "value.debiasing")
        if asked is None:
            asked = look_up(self._setting("job_settings"), "error_mitigation.debiasing")
        if asked:
            warn_user(
                "IonQ's debiasing shares the shots among a few variants of each circuit, so they "
                "are not independent and the error bars may be too small; leave it off"
            )
        if asked is not None or self._is_simulator:
            return dict(self.options)
        from qiskit_ionq import ErrorMitigation

        return {**self.options, "error_mitigation": ErrorMitigation.NO_DEBIASING}

    def needs_own_job(self, circuit: QuantumCircuit) -> bool:
        """A list of circuits can hold no reset or branch, and all of it shares one seed."""
        dynamic = circuit.has_control_flow_op() or "reset" in circuit.count_ops()
        return dynamic or bool(random_steps(circuit)) or self.seed is not None

    def run(self, circuits: Sequence[QuantumCircuit], seed: int | None, **options: Any) -> Any:
        """Submit one circuit on its own, and not as a list."""
        backend = self.backend
        if seed is not None:
            # A noisy simulation takes its seed from the backend, whatever is passed to run().
            backend, options["sampler_seed"] = copy.copy(backend), seed
            BACKEND_OPTIONS.set(backend, copy.copy(backend.options))
            backend.set_options(sampler_seed=seed)
        return backend.run(circuits[0] if len(circuits) == 1 else circuits, **options)

    def is_failure(self, error: Exception) -> bool:
        """Fetching a job that failed raises."""
        return type(error).__name__ == "IonQJobFailureError"


def provider_of(backend: object, options: Mapping[str, Any] | None = None) -> Provider:
    """Return what is known of a backend, of a ``Target``, or of None."""
    homes = {"qiskit_braket_provider.": Braket, "qiskit_ionq.": IonQ}
    kind = next((kind for home, kind in homes.items() if defined_in(backend, home)), Provider)
    return kind(backend, options or {})


def _least(*limits: object) -> int | None:
    return min((int(x) for x in limits if isinstance(x, float | int) and x >= 1), default=None)
