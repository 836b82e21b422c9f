"""Reading what a job returned, and seeing when it cannot be what it claims to be."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..measurements.checks import check_count, shown
from ..measurements.data import ValueTable
from .bases import is_calibration

# Two rows of shots that change outcome this often, in the same places, share their random numbers.
_CHANGES_OF_A_RANDOM_ROW = 30
_SHOTS_THAT_CANNOT_ALL_BE_ZERO = 50
_LOG_CHANCE_OF_COPIES = math.log(1e-9)
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Row:
    """The shots of one circuit.

    Attributes:
        setting: Its basis, or the bit string that it prepared.
        counts: How often each outcome was read.
        signature: A hash of the shots in order, if they are too random to recur by chance.
    """

    setting: str
    counts: dict[str, int]
    signature: str | None = None


def sampler_rows(pub_results: Iterable[Any], register: str, settings: Sequence[str]) -> list[Row]:
    """Read Sampler results that hold one row of shots for each setting."""
    shots = []
    for pub_result in pub_results:
        bits: Any = getattr(pub_result.data, register, None)
        if getattr(bits, "num_bits", None) != len(settings[0]):
            raise InputError(
                f"the result has no {len(settings[0])}-bit register {shown(register)}; "
                "it does not come from these circuits"
            )
        shots.extend(bits.array[..., -1].reshape(bits.size, bits.num_shots))
    check_length(shots, settings)
    return [_row(setting, row) for setting, row in zip(settings, shots, strict=True)]


def backend_rows(result: Any, settings: Sequence[str], offset: int) -> tuple[list[Row], list[str]]:
    """Read a backend's result. Returns the rows, and the status of each circuit that failed."""
    if not result.results and not result.success:
        return [], [str(result.status)]
    check_length(result.results, settings)
    rows, failed = [], []
    for index, (experiment, setting) in enumerate(zip(result.results, settings, strict=True)):
        if experiment.success:
            rows.append(backend_row(result.data(index), setting, offset))
        else:
            failed.append(str(experiment.status))
    return rows, failed


def circuit_metadata(experiment: Any) -> Mapping[str, Any]:
    """Return the metadata of the circuit behind one entry of a backend's result."""
    header = getattr(experiment, "header", None)
    found = (
        header.get("metadata") if isinstance(header, dict) else getattr(header, "metadata", None)
    )
    return found or {}


def backend_row(data: Mapping[str, Any], setting: str, offset: int) -> Row:
    """Read one circuit's ``memory`` or ``counts``, whose keys hold every classical bit."""
    width = len(setting)

    def outcome(key: Any) -> int:
        try:
            text = key.replace(" ", "") if isinstance(key, str) else hex(key)
            bits = int(text, 16 if text.startswith("0x") else 2) >> offset
        except (TypeError, ValueError):
            bits = -1
        if not 0 <= bits < 2**width:  # The basis's register is the circuit's last.
            raise InputError(
                f"{shown(key)} is no outcome of circuit {setting}, "
                f"which has {offset + width} classical bit(s)"
            )
        return bits

    if memory := data.get("memory"):
        known = {key: outcome(key) for key in set(memory)}
        return _row(setting, np.array([known[key] for key in memory], dtype=np.uint8))
    counts: Counter[str] = Counter()
    for key, count in data["counts"].items():
        counts[f"{outcome(key):0{width}b}"] += check_count(count, f"a count of circuit {setting}")
    return Row(setting, dict(counts))


def check_length(results: Sequence[Any], settings: Sequence[str]) -> None:
    """Refuse results that cannot be matched one to one with the circuits."""
    if len(results) != len(settings):
        raise InputError(f"the result holds {len(results)} circuits, but {len(settings)} were due")


def check_not_blank(rows: Sequence[Row]) -> None:
    """Refuse the zeros that Samplers fill in when a backend returns no single shots."""
    bases = [row for row in rows if not is_calibration(row.setting)]
    blank = all(
        set(row.counts) == {"0" * len(row.setting)}
        and sum(row.counts.values()) >= _SHOTS_THAT_CANNOT_ALL_BE_ZERO
        for row in bases
    )
    if blank and len({row.setting for row in bases}) > 1:
        raise InputError(
            "every shot of every basis is 0, which no state gives; a Sampler fills in zeros when "
            "its backend fails or returns counts alone, so pass the backend itself as the runner"
        )


def estimator_table(
    pub_result: Any, paulis: Sequence[str], shots: int | None, gaussian: bool
) -> ValueTable:
    """Read an Estimator's values, with errors that hold where its ``stds`` do not.

    ``StatevectorEstimator`` states 0 whatever noise it adds, and a shot-based Estimator states 0
    for a Pauli whose shots all agree. In a table 0 would mean exact, so the precision that was
    asked for takes its place.
    """
    values = np.asarray(pub_result.data.evs).reshape(-1)
    if len(values) != len(paulis):
        raise InputError(f"the result holds {len(values)} values, but {len(paulis)} were due")
    errors = np.full(len(values), 0.0 if shots is None else shots**-0.5)
    if shots is not None and not gaussian:
        stated = np.zeros(len(values))
        for name in ("stds", "ensemble_standard_error"):
            given = np.asarray(getattr(pub_result.data, name, 0.0), dtype=float).reshape(-1)
            if len(given) == len(values):
                stated = np.maximum(stated, np.where(np.isfinite(given), given, 0.0))
        errors = np.where(stated > _ROUNDING, stated, errors)
    pairs = zip(values.tolist(), errors.tolist(), strict=True)
    correlated = shots is not None and not gaussian
    return ValueTable(dict(zip(paulis, pairs, strict=True)), correlated=correlated)


def repeats(table: ValueTable, earlier: Iterable[ValueTable], shots: int) -> bool:
    """Whether a batch equals earlier ones in a way that independent batches all but never do."""
    values = {label: value for label, (value, _) in table.values.items()}
    twins = sum(
        all(other.values.get(label, (None,))[0] == value for label, value in values.items())
        for other in earlier
    )
    # Two binomial means agree with a chance of about 1/sqrt(pi N (1 - v^2)). Paulis that come
    # from the same shots may agree together, so those of equal size count once.
    sizes = {abs(value) for value in values.values()}
    spreads = (math.pi * shots * (1 - size**2) / 2 for size in sizes)
    log_chance = -0.5 * sum(math.log(spread) for spread in spreads if spread > 1)
    return twins * log_chance < _LOG_CHANCE_OF_COPIES


def _row(setting: str, shots: np.ndarray) -> Row:
    if not len(shots):
        raise InputError(f"the result holds no shots of {setting}")
    outcomes, numbers = np.unique(shots, return_counts=True)
    labels = (f"{outcome:0{len(setting)}b}" for outcome in outcomes.tolist())
    # Shots that were sorted, or rebuilt from counts, change once for each outcome.
    is_random = np.count_nonzero(np.diff(shots)) >= len(outcomes) + _CHANGES_OF_A_RANDOM_ROW
    signature = hashlib.sha256(shots.tobytes()).hexdigest()[:16] if is_random else None
    return Row(setting, dict(zip(labels, numbers.tolist(), strict=True)), signature)
