"""The jobs of a runner that returns counts: which shots are missing, and how they are packed."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import YOURS, InputError, LimitError, Remedy, warn_user
from ..measurements.readers.job_results import decode
from ..measurements.runs import rows
from ..measurements.runs.journal import Journal, Request
from ..measurements.runs.rows import is_calibration
from .bases import Design, Schedule, halved, schedule
from .budget import Allocation, Tariff, check_least_shots, share_out
from .drawn import DrawnJob
from .jobs import AER_SEED_STRIDE, MAX_CIRCUITS, MAX_EXECUTIONS, Sender, chunks
from .preparation import Preparation
from .providers import provider_of
from .rotations import Rotations
from .runners import FALLBACK_SHOTS, RunnerInfo

_MAX_JOBS = 10_000
# A twirled shot has a frame, and so a set of gate angles, of its own.
_MAX_FRAMES = 100_000
# A job waits in a queue, so saving one is worth repeating so many circuits.
_CIRCUITS_FOR_A_JOB = 150


def still_missing(wanted: Schedule, held: Mapping[str, int], least: int = 1) -> Schedule:
    """Return what is left of a schedule, in circuits of at least ``least`` shots."""
    spare, missing = dict(held), []
    for setting, shots in wanted:
        used = min(shots, spare.get(setting, 0))
        spare[setting] = spare.get(setting, 0) - used
        missing += [(setting, max(shots - used, least))] if used < shots else []
    return missing


def pack_counts(
    missing: Schedule, max_shots: int, max_circuits: int, max_executions: int, least: int = 1
) -> list[Request]:
    """Split the missing shots of each setting into few jobs, the calibration first.

    A job takes one number of shots, and may hold a circuit several times. So shots that differ
    from basis to basis are written in a radix: 370 and 120 are 3 and 1 circuits in a job of 100
    shots, and 7 and 2 in a job of 10.
    """
    cap = min(max_shots, max_executions)
    if sum(-(-shots // cap) for _, shots in missing) > _MAX_JOBS * max_circuits or (
        sum(shots for _, shots in missing) > _MAX_JOBS * max_executions
    ):
        raise LimitError(f"this would take more than {_MAX_JOBS:,} jobs; take fewer shots")

    def room(size: int) -> int:
        return max(1, min(max_circuits, max_executions // size))

    def pack(part: Schedule) -> Iterator[Request]:
        amounts = Counter(shots for _, shots in part)

        def effort(split: Mapping[int, Counter[int]]) -> int:
            circuits: Counter[int] = Counter()
            for shots, settings in amounts.items():
                circuits.update({size: settings * n for size, n in split[shots].items()})
            jobs = sum(-(-count // room(size)) for size, count in circuits.items())
            return _CIRCUITS_FOR_A_JOB * jobs + circuits.total()

        best = min(_splits(amounts, cap, least), key=effort)
        alike: dict[int, list[str]] = {}
        for setting, shots in part:
            for size in best[shots].elements():
                alike.setdefault(size, []).append(setting)
        for size, settings in sorted(alike.items()):
            yield from (Request(some, size) for some in chunks(settings, room(size)))

    calibration = [entry for entry in missing if is_calibration(entry[0])]
    return [*pack(calibration), *pack([x for x in missing if not is_calibration(x[0])])]


def _splits(amounts: Counter[int], cap: int, least: int) -> Iterator[dict[int, Counter[int]]]:
    """Yield ways to write each amount as circuits of ``least`` to ``cap`` shots, by their size."""
    yield {shots: _equal_pieces(shots, cap, least) for shots in amounts}
    unit = math.gcd(*amounts)
    if len(amounts) < 2 or not least <= unit <= cap:
        return
    # The commonest amount is best a size itself, since each of its bases is then one circuit.
    for anchor in {unit, min(amounts.most_common(1)[0][0], cap - cap % unit)}:
        for radix in (2, 3, 4, 6, 8, 12, 16, 32, 64):
            sizes = [anchor]
            while sizes[-1] > unit:
                sizes.append(unit * max(1, sizes[-1] // unit // radix))
            while sizes[0] <= min(cap, max(amounts)):
                yield {shots: _digits(shots, sizes) for shots in amounts}
                sizes.insert(0, sizes[0] * radix)


def _equal_pieces(shots: int, cap: int, least: int) -> Counter[int]:
    pieces = -(-shots // cap)
    if shots < pieces * least:
        return Counter({least: -(-shots // least)})
    size, larger = divmod(shots, pieces)
    return +Counter({size: pieces - larger, size + 1: larger})


def _digits(shots: int, sizes: list[int]) -> Counter[int]:
    digits: Counter[int] = Counter()
    for size in sizes:
        digits[size], shots = divmod(shots, size)
    return +digits


def _in_two(requests: list[Request], least: int) -> list[Request]:
    """Split a budget's only job of bases in two, so that a failure leaves shots to go on with."""
    of_bases = [request for request in requests if not is_calibration(request.settings[0])]
    shots = of_bases[0].shots or 0 if len(of_bases) == 1 else 0
    half = shots // (2 * least) * least
    if not half:
        return requests
    return [*requests[:-1], *(Request(of_bases[0].settings, n) for n in (half, shots - half))]


def tariff_of(backend: Any, balanced: bool) -> Tariff:
    """Return the numbers of shots that a backend takes. None stands for one without limits."""
    return Tariff(provider_of(backend).least_shots, 2 if balanced else 1)


def count_jobs(
    shots: Mapping[str, int], backend: Any, balanced: bool, budgeted: bool = False
) -> int:
    """Return the number of jobs in which a backend takes the shots of some settings."""
    provider = provider_of(backend)
    limits = (
        provider.max_shots or MAX_EXECUTIONS,
        min(provider.max_circuits or MAX_CIRCUITS, MAX_CIRCUITS),
        provider.max_executions or MAX_EXECUTIONS,
    )
    wanted = halved(shots.items()) if balanced else list(shots.items())
    requests = pack_counts(wanted, *limits, provider.least_shots)
    return len(_in_two(requests, provider.least_shots) if budgeted else requests)


class CountSender(Sender):
    """Makes the jobs of a Sampler or a backend."""

    def __init__(
        self, runner: RunnerInfo, preparation: Preparation, per_job: int | None, balanced: bool
    ) -> None:
        self.tariff = tariff_of(runner.backend, balanced)
        super().__init__(runner, preparation, per_job and per_job * self.tariff.parts)
        self._rotations = Rotations(preparation)
        self._wanted: Schedule = []
        if runner.kind == "backend" and runner.provider.needs_own_job(preparation.circuit):
            self._max_circuits = 1
        if runner.family == "runtime" and runner.seed is not None:
            # It starts every pub of a job from the same seed.
            self._max_circuits = self._max_circuits if self._rotations.is_parametric else 1
        if runner.is_twirled:
            self._max_executions = min(self._max_executions, _MAX_FRAMES)

    def requests(
        self, design: Design, allocation: Allocation, cap: float, record: Journal
    ) -> list[Request]:
        """Return the jobs that take the missing shots, or as many as the budget has left."""
        tariff, most = self.tariff, self._runner.max_shots
        if allocation.total is None:
            self._wanted = schedule(
                design,
                design.shots or FALLBACK_SHOTS,
                balanced=tariff.parts == 2,
                calibrated=bool(allocation.calibration),
            )
        else:
            self._wanted = self._within_budget(allocation, cap, record)
        check_least_shots([shots for _, shots in self._wanted], tariff, most)
        if self._preparation.last_stage:  # A plugin must refuse before anything is paid for.
            self._rotations.circuits(design.order[:1])
        if self._preparation.shot_by_shot:
            most = min(most or AER_SEED_STRIDE, AER_SEED_STRIDE)
        missing = still_missing(self._wanted, record.shots, tariff.unit)
        limits = most or MAX_EXECUTIONS, self._max_circuits, self._max_executions
        requests = pack_counts(missing, *limits, tariff.unit)
        is_at_stake = cap < math.inf and not record.data.total_shots
        return _in_two(requests, tariff.unit) if is_at_stake else requests

    def _within_budget(self, allocation: Allocation, cap: float, record: Journal) -> Schedule:
        held, spent, unit = record.shots, record.spent, self.tariff.unit

        def circuits(shots: Mapping[str, int]) -> Schedule:
            if self.tariff.parts == 1:
                return list(shots.items())
            # The half that a stopped run lacks must catch up with the other.
            return [
                (x, max(n, held.get(x.upper(), 0), held.get(x.lower(), 0)))
                for x, n in halved(shots.items())
            ]

        def bill(shots: Mapping[str, int]) -> int:
            missing = still_missing(circuits(shots), held)
            return spent + sum(-(-n // unit) * unit for _, n in missing)

        try:
            return circuits(share_out(allocation, self.tariff, cap, bill))
        except InputError as error:
            if not record.lost_shots:
                raise
            data = record.data
            if data.total_shots and (data.calibration or not allocation.calibration):
                return []
            lost = f"{record.lost_shots:,} shots went to jobs that gave nothing, and they count; "
            raise InputError(error.advice.after(lost)) from None

    def cost(self, request: Request) -> int:
        """Return the shots that a job spends."""
        return len(request.settings) * (request.shots or 0)

    def send(self, request: Request, seed: int | None) -> Any:
        """Submit a job, and return it without waiting."""
        assert request.shots is not None
        if self._preparation.is_drawn:
            circuits = self._rotations.circuits(request.settings)
            return DrawnJob(circuits, self._runner.noise_model, request.shots, seed)
        if self._runner.kind == "sampler":
            pubs = [pub[:2] for pub in self._rotations.pubs(request.settings, request.shots)]
            return self._private.run(pubs, seed, shots=request.shots)
        # Single shots show copies; only a simulator can make any, and a device may charge more.
        memory = {"memory": True} if self._runner.is_simulated else {}
        circuits = self._rotations.circuits(request.settings)
        return self._private.run(circuits, seed, shots=request.shots, **memory)

    def keep(self, record: Journal, job_id: str, request: Request, result: Any) -> None:
        """Record a job's shots, and then raise if some failed or were copies."""
        circuits, _ = decode(result)
        read = rows.read_rows(circuits, self._rotations.bits, request.settings)
        rows.check_not_blank(read)
        copied = record.add_rows(job_id, read)
        failed = [circuit.failure for circuit in circuits if circuit.failure]
        if failed:
            raise RuntimeError(f"{len(failed)} circuit(s) of job {job_id[:100]!r}: {failed[0]}")
        if copied:
            raise self._copies()

    def warn_if_short(self, record: Journal) -> None:
        """Warn if the runner returned fewer shots than it was asked for."""
        asked = sum(shots for _, shots in self._wanted)
        lacking = sum(shots for _, shots in still_missing(self._wanted, record.shots))
        if lacking > asked / 100:  # Counts that are rounded from probabilities may lose a few.
            warn_user(
                f"{self._runner.name} returned {asked - lacking:,} of the {asked:,} shots that "
                "were asked for; look for an option of its own that sets them",
                Remedy("pass {} if it has a limit", max_shots=YOURS),
            )
