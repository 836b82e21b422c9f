"""The jobs of an Estimator, which returns the values of Paulis and makes its own circuits.

One that takes shots is run in independent batches, whose spread gives the errors.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError, LimitError, Remedy, warn_user
from ..measurements.data import Measurements
from ..measurements.runs import rows
from ..measurements.runs.journal import Journal, Request
from .bases import Design
from .budget import Allocation, Tariff, check_least_shots, share_out
from .jobs import AER_SEED_STRIDE, MAX_EXECUTIONS, Sender, chunks
from .preparation import Preparation
from .providers import look_up
from .rotations import Frames
from .runners import RunnerInfo

BATCHES = 16
# An Estimator groups the Paulis in its own way, and may add calibration and stretched circuits.
_OVERHEAD = 4
# The runtime's twirling gives a random frame this many shots, or more if that makes over 32 frames.
_FRAME_SHOTS, _MOST_FRAMES = 64, 32
# Where every shot is counted, a batch has this many frames in place of those, to round less.
_COUNTED_FRAMES = 8
# Dividing by a readout calibration of N shots biases each value outwards, by about (1/λ² − 1)/N at
# the contrast λ. Each job has its own calibration, so the batches do not average that away.
_LEAST_CALIBRATION_SHOTS = 512


class ValueSender(Sender):
    """Makes the jobs of an Estimator."""

    def __init__(self, runner: RunnerInfo, preparation: Preparation, per_job: int | None) -> None:
        self._is_ungrouped = look_up(runner.core, "options.abelian_grouping") is False
        super().__init__(runner, preparation, per_job, copied=self._is_ungrouped)
        self._frames = Frames(preparation, balanced=not (runner.is_gaussian or runner.is_ideal))
        self._options = look_up(self._private.core, "options")
        self._twirling = self._learning = None
        unit = self._set_twirling() if runner.family == "runtime" else runner.provider.least_shots
        self.tariff = Tariff(unit, 1 if runner.is_gaussian else BATCHES)

    def _count_shots(self) -> None:
        """Hold the Estimator to exactly the shots that it is asked for."""
        if self._runner.extrapolates:
            raise InputError(
                f"{self._runner.name} is set to ZNE or PEC, whose extra shots cannot be counted",
                Remedy("turn that off, or give {}", shots=4096, total_shots=None, precision=None),
            )
        if self._is_ungrouped and self._runner.family == "backend":
            self._options.abelian_grouping = True
        if self._twirling is not None and not any(_counts(self._twirling)):
            self._twirling.num_randomizations = _COUNTED_FRAMES

    def _set_twirling(self) -> int:
        """Make the runtime's frames follow the shots, and return what makes them whole."""
        options = self._options
        by_level = look_up(options, "resilience_level") != 0
        mitigates = look_up(options, "resilience.measure_mitigation")
        if mitigates or (mitigates is None and by_level):
            self._learning = options.resilience.measure_noise_learning
            self._calibration_frames = _fixed(self._learning, "num_randomizations")
        measure = look_up(options, "twirling.enable_measure")
        twirls = measure or (measure is None and by_level) or self._learning
        if not (twirls or look_up(options, "twirling.enable_gates")):
            return 1
        self._twirling = twirling = options.twirling
        frames, each = _counts(twirling)
        if frames and each:
            warn_user(
                f"{self._runner.name}'s twirling.num_randomizations is set aside, because with "
                "shots_per_randomization it would override the shots"
            )
            twirling.num_randomizations = "auto"
        return each or frames or _COUNTED_FRAMES

    def _randomizations(self, shots: int) -> tuple[int, int, int]:
        """Return a job's frames for each basis and for its calibration, and a frame's shots."""
        if self._twirling is None:
            return 1, 0, shots
        frames, each = _counts(self._twirling)
        if not each:
            each = -(-shots // frames) if frames else max(_FRAME_SHOTS, -(-shots // _MOST_FRAMES))
        frames = frames or -(-shots // each)
        if self._learning is None:
            return frames, 0, each
        enough = max(_MOST_FRAMES, frames, -(-_LEAST_CALIBRATION_SHOTS // each))
        return frames, self._calibration_frames or enough, each

    def batch_shots(
        self, design: Design, allocation: Allocation, cap: float, earlier: Measurements | None
    ) -> int | dict[str, int]:
        """Return the shots of a batch: one number, 0 if it is exact, or a number for each basis."""
        parts, step = self.tariff.parts, self.tariff.step
        if allocation.total is None and not isinstance(design.shots, Mapping):
            shots = -(-(design.shots or 0) // parts)
            least = self._runner.provider.least_shots
            check_least_shots([shots] if shots else [], Tariff(least, parts), None)
            return shots
        self._count_shots()
        if isinstance(design.shots, Mapping):
            return {basis: -(-n // step) * self.tariff.unit for basis, n in design.shots.items()}
        ledger = earlier.metadata["run"] if earlier else {}
        has_begun = earlier and (earlier.tables or ledger["pending"])
        if has_begun and isinstance(ledger.get("batch_shots"), dict):
            return dict(ledger["batch_shots"])  # Batches must be alike, whatever is left.
        spent = ledger.get("spent", 0)

        def bill(shots: Mapping[str, int]) -> int:
            groups = {basis: [basis] for basis in shots}
            each = {basis: count // parts for basis, count in shots.items()}
            return spent + sum(map(self.cost, self._pack([groups] * parts, each, cap)))

        def shared(ratio: float) -> dict[str, int]:
            top = max(allocation.weights.values())
            weights = {
                basis: weight and ratio ** round(math.log(weight / top, ratio))
                for basis, weight in allocation.weights.items()
            }
            return share_out(replace(allocation, weights=weights), self.tariff, cap, bill)

        def variance(shots: Mapping[str, int]) -> float:
            return sum(weight**2 / shots[basis] for basis, weight in allocation.weights.items())

        # Each number of shots needs jobs of its own, so the weights keep to powers of a ratio. On
        # the runtime each job has a calibration too, which may make equal shots the best.
        ratios = (1e30, 16, 4) if self._runner.family == "runtime" else (2,)
        shares = min(map(shared, ratios), key=variance)
        return {basis: count // parts for basis, count in shares.items()}

    def requests(
        self, design: Design, allocation: Allocation, cap: float, record: Journal
    ) -> list[Request]:
        """Return the jobs for the Paulis that each batch lacks, as far as the budget goes."""
        tables, shots = record.tables, record.ledger["batch_shots"]
        groups = design.groups
        if isinstance(shots, dict):
            # An Estimator groups Paulis greedily, heaviest first. With each basis among them as a
            # Pauli, it finds these very bases, and no others.
            groups = {basis: sorted({basis, *groups.get(basis, ())}) for basis in shots}
        else:
            shots = dict.fromkeys(groups, shots)
        missing = []
        for batch in range(self.tariff.parts if any(shots.values()) else 1):
            known: Mapping[str, Any] = tables[batch].values if batch in tables else {}
            missing.append({b: [x for x in group if x not in known] for b, group in groups.items()})
        left, affordable = cap - record.spent, []
        for request in self._pack(missing, shots, cap):
            left -= self.cost(request)
            affordable += [request] if left >= 0 else []
        if left < 0 and not (tables or affordable):
            raise InputError(
                f"the budget of {cap:,} shots went to jobs that gave nothing",
                Remedy("give {} to take them again", total_shots=int(cap - left)),
            )
        return affordable

    def _pack(
        self, missing: Sequence[Mapping[str, list[str]]], shots: Mapping[str, int], cap: float
    ) -> list[Request]:
        """Return the jobs for the Paulis that each batch lacks, given basis by basis."""
        alike: dict[tuple[int, int, tuple[str, ...]], list[int]] = {}
        for batch, groups in enumerate(missing):
            by_shots: dict[int, list[list[str]]] = {}
            for basis, group in groups.items():
                if group:
                    by_shots.setdefault(shots[basis], []).append(group)
            for each, some in by_shots.items():
                for part in chunks(some, self._bases_per_job(each)):
                    labels = tuple(label for group in part for label in group)
                    alike.setdefault((each, len(part), labels), []).append(batch)
        # One failed job must not take a whole budget.
        most_batches = BATCHES // 2 if cap < math.inf and len(alike) == 1 else BATCHES
        requests = []
        for (each, bases, labels), batches in alike.items():
            # The runtime gives a job's pubs one seed, and one readout calibration whose noise the
            # spread between batches would then miss.
            overlap = self._preparation.shot_by_shot and each > AER_SEED_STRIDE
            alone = self._runner.family == "runtime" or overlap
            together = 1 if alone else min(self._bases_per_job(each) // bases, most_batches)
            requests += [Request(labels, each or None, x) for x in chunks(batches, together)]
        return requests

    def _bases_per_job(self, shots: int) -> int:
        runner = self._runner
        if not shots or runner.is_gaussian:
            return self._per_job or 3**8
        most = min(runner.max_shots or MAX_EXECUTIONS, MAX_EXECUTIONS // _OVERHEAD)
        if shots > most:
            raise LimitError(
                f"{runner.name} takes at most {BATCHES * most:,} shots a basis here",
                Remedy("use a Sampler, or take {}", shots=BATCHES * most),
            )
        room = self._max_executions // (_OVERHEAD * (shots + _FRAME_SHOTS))
        return max(1, min(self._max_circuits, room))

    def cost(self, request: Request) -> int:
        """Return the shots that a job spends, its own calibration included."""
        if request.shots is None:
            return 0
        frames, calibration_frames, each = self._randomizations(request.shots)
        bases = sum("I" not in label for label in request.settings)
        return (bases * len(request.batches) * frames + calibration_frames) * each

    def send(self, request: Request, seed: int | None) -> Any:
        """Submit a job, and return it without waiting."""
        if self._learning is not None and request.shots:
            self._learning.num_randomizations = self._randomizations(request.shots)[1]
        # Estimators round 1/precision^2 up, so rounding error must not push it past `shots`.
        precision = 0.0 if request.shots is None else request.shots**-0.5 * (1 + 1e-12)
        pubs = [self._frames.pub(request.settings, batch) for batch in request.batches]
        return self._private.run(pubs, seed, precision=precision)

    def keep(self, record: Journal, job_id: str, request: Request, result: Any) -> None:
        """Record a job's values, and then raise if some were copies."""
        rows.check_length(result, request.batches)
        tables = {
            batch: rows.estimator_table(
                result[index], request.settings, request.shots, self._runner.is_gaussian
            )
            for index, batch in enumerate(request.batches)
        }
        if record.add_tables(job_id, tables, request.shots):
            raise self._copies(", or give it default_precision = 0 if it is exact")


def _fixed(options: Any, name: str) -> int | None:
    """Return a runtime option that the user has set to a number."""
    value = look_up(options, name)
    return value if isinstance(value, int) else None


def _counts(twirling: Any) -> tuple[int | None, int | None]:
    return _fixed(twirling, "num_randomizations"), _fixed(twirling, "shots_per_randomization")
