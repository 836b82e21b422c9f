"""Packing what is still to be measured into jobs within the limits, and sending them."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import LimitError
from ..measurements.runs.journal import Request
from ..measurements.runs.rows import is_calibration
from ..pauli.indexing import MAX_QUBITS
from .bases import Schedule
from .preparation import Preparation
from .rotations import Frames, Rotations
from .runner_copy import PrivateRunner
from .runners import RunnerInfo

BATCHES = 16
MAX_EXECUTIONS = 10_000_000  # IBM's limit on circuits times shots in a job.

# A simulator's jobs cost nothing, so they are kept short enough to be watched and interrupted.
_SIMULATED_EXECUTIONS = 2_000_000
_WIDE_SIMULATED_EXECUTIONS = 5_000
_MAX_CIRCUITS = 500
_MAX_JOBS = 10_000
# Aer seeds the circuits of a job this far apart, and a circuit's shots one apart if it simulates
# them singly. With more shots, one basis replays the random numbers of the next, seeded or not.
AER_SEED_STRIDE = 2113
# An Estimator groups the Paulis in its own way, and may add calibration and stretched circuits.
_ESTIMATOR_OVERHEAD = 4
_MAX_TWIRLING_SURPLUS = 64
# A twirled shot has a frame, and so a set of gate angles, of its own.
_MAX_FRAMES = 100_000


def still_missing(wanted: Schedule, held: Mapping[str, int]) -> Schedule:
    """Return what is left of a schedule, given the shots that are held of each setting."""
    spare, missing = dict(held), []
    for setting, shots in wanted:
        used = min(shots, spare.get(setting, 0))
        spare[setting] = spare.get(setting, 0) - used
        missing += [(setting, shots - used)] if used < shots else []
    return missing


def pack_counts(
    missing: Schedule, max_shots: int, max_circuits: int, max_executions: int
) -> list[Request]:
    """Split the missing shots of each setting into jobs, the calibration first."""
    cap = min(max_shots, max_executions)
    if sum(-(-shots // cap) for _, shots in missing) > _MAX_JOBS * max_circuits or (
        sum(shots for _, shots in missing) > _MAX_JOBS * max_executions
    ):
        raise LimitError(f"this would take more than {_MAX_JOBS:,} jobs; take fewer shots")
    alike: dict[tuple[bool, int], list[str]] = {}
    for setting, shots in missing:
        pieces = -(-shots // cap)
        for piece in range(pieces):
            size = (shots + piece) // pieces
            alike.setdefault((not is_calibration(setting), size), []).append(setting)
    return [
        Request(part, shots)
        for (_, shots), settings in sorted(alike.items())
        for part in _chunks(settings, max(1, min(max_circuits, max_executions // shots)))
    ]


class Sender:
    """Makes and submits the jobs of one preparation on one runner.

    Attributes:
        rotations: The circuits, for a runner that returns counts.
        keeps_qubits: Whether the provider runs them on the very qubits that they name.
    """

    def __init__(self, runner: RunnerInfo, preparation: Preparation, per_job: int | None) -> None:
        self._runner, self._preparation = runner, preparation
        method = {"method": preparation.method} if preparation.method else {}
        self._private = PrivateRunner(runner, method)
        self.keeps_qubits = self._private.keeps_qubits
        provider = runner.provider
        # Past max_circuits, Qiskit's backend primitives run several jobs with one seed.
        self._max_circuits = min(filter(None, (per_job or _MAX_CIRCUITS, provider.max_circuits)))
        if runner.kind == "backend" and provider.needs_own_job(preparation.circuit):
            self._max_circuits = 1
        self._per_job = per_job
        usual = _SIMULATED_EXECUTIONS if runner.is_simulated else MAX_EXECUTIONS
        if preparation.shot_by_shot and len(preparation.qubits) > MAX_QUBITS:
            usual = _WIDE_SIMULATED_EXECUTIONS
        self._max_executions = min(usual, provider.max_executions or usual)
        self.rotations = self._frames = None
        if runner.kind == "estimator":
            self._frames = Frames(preparation, balanced=not (runner.is_gaussian or runner.is_ideal))
        else:
            self.rotations = Rotations(preparation)

    def count_requests(self, missing: Schedule) -> list[Request]:
        """Return the jobs that take the missing shots."""
        runner, circuits = self._runner, self._max_circuits
        assert self.rotations is not None
        shots = runner.max_shots or MAX_EXECUTIONS
        if self._preparation.shot_by_shot:
            shots = min(shots, AER_SEED_STRIDE)
        if runner.family == "runtime" and runner.seed is not None:
            # It starts every pub of a job from the same seed.
            circuits = circuits if self.rotations.is_parametric else 1
        executions = min(self._max_executions, _MAX_FRAMES if runner.is_twirled else MAX_EXECUTIONS)
        return pack_counts(missing, shots, circuits, executions)

    def value_requests(
        self, missing: Mapping[int, list[list[str]]], shots: int | None
    ) -> list[Request]:
        """Return the jobs for the Paulis that each batch lacks, given basis by basis."""
        runner = self._runner
        if shots is None or runner.is_gaussian:
            size = self._per_job or 3**8
            return [
                Request([label for group in part for label in group], shots, (batch,))
                for batch, groups in missing.items()
                for part in _chunks(groups, size)
            ]
        room = self._max_executions // (_ESTIMATOR_OVERHEAD * (shots + _MAX_TWIRLING_SURPLUS))
        most = min(runner.max_shots or MAX_EXECUTIONS, MAX_EXECUTIONS // _ESTIMATOR_OVERHEAD)
        if shots > most:
            raise LimitError(
                f"{runner.name} takes at most {BATCHES * most:,} shots a basis here; "
                "take fewer, or use a Sampler"
            )
        size = max(1, min(self._max_circuits, room))
        # The runtime gives a job's pubs one seed, and one readout calibration whose noise the
        # spread between batches would then miss.
        overlap = self._preparation.shot_by_shot and shots > AER_SEED_STRIDE
        shared = runner.family != "runtime" and not overlap
        alike: dict[tuple[int, tuple[str, ...]], list[int]] = {}
        for batch, groups in missing.items():
            for part in _chunks(groups, size):
                labels = tuple(label for group in part for label in group)
                alike.setdefault((len(part), labels), []).append(batch)
        return [
            Request(labels, shots, some)
            for (bases, labels), batches in alike.items()
            for some in _chunks(batches, size // bases if shared else 1)
        ]

    def send(self, request: Request, seed: int | None) -> Any:
        """Submit a job, and return it without waiting."""
        if self._frames is not None:
            # Estimators round 1/precision^2 up, so rounding error must not push it past `shots`.
            precision = 0.0 if request.shots is None else request.shots**-0.5 * (1 + 1e-12)
            pubs = [self._frames.pub(request.settings, batch) for batch in request.batches]
            return self._private.run(pubs, seed, precision=precision)
        assert self.rotations is not None
        assert request.shots is not None
        if self._runner.kind == "sampler":
            pubs = [pub[:2] for pub in self.rotations.pubs(request.settings, request.shots)]
            return self._private.run(pubs, seed, shots=request.shots)
        # Single shots show copies; only a simulator can make any, and a device may charge more.
        memory = {"memory": True} if self._runner.is_simulated else {}
        circuits = self.rotations.circuits(request.settings)
        return self._private.run(circuits, seed, shots=request.shots, **memory)


def _chunks(items: list[Any], size: int) -> Iterator[list[Any]]:
    return (items[start : start + size] for start in range(0, len(items), size))
