"""Reading the shots or values that a job returned, and seeing when they are copies or blank.

A *setting* says what one circuit measures: a basis such as ``"XZ"``, the same in lower case if
every bit is read inverted, or a bit string such as ``"01"`` that a calibration circuit prepares.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ..checks import check_count, shown
from ..tables import ValueTable

# Two rows of shots that change outcome this often, in the same places, share their random numbers.
_CHANGES_OF_A_RANDOM_ROW = 30
_SHOTS_THAT_CANNOT_ALL_BE_ZERO = 50
_LOG_CHANCE_OF_COPIES = math.log(1e-9)
_ROUNDING = 1e-7


@dataclass(frozen=True)
class BitMap:
    """Where a basis's circuit writes its outcome, and the user's own classical bits.

    Attributes:
        register: The name of the outcome's register.
        offset: The number of classical bits before that register.
        calibration_offset: The same in a calibration's circuit.
        clbits: For each of the user's bits, ``(register, position in it, index in the circuit)``;
            or ``"x"`` if it is not recorded, or ``"0"`` if nothing writes it.
    """

    register: str
    offset: int
    calibration_offset: int
    clbits: Sequence[Sequence[Any]] = ()


@dataclass(frozen=True)
class Row:
    """The shots of one circuit.

    Attributes:
        setting: What it measured.
        counts: How often each pair of the user's classical bits and an outcome was read. The
            former is empty if none are recorded.
        signature: A hash of the outcomes in order, if they are too random to recur by chance.
    """

    setting: str
    counts: dict[tuple[str, str], int]
    signature: str | None = None


def is_calibration(setting: str) -> bool:
    """Whether a setting is a prepared bit string, and not a basis."""
    return setting[0] in "01"


def sampler_rows(pub_results: Iterable[Any], bits: BitMap, settings: Sequence[str]) -> list[Row]:
    """Read Sampler results that hold one row of shots for each setting."""
    width, rows = len(settings[0]), []
    clbits = () if is_calibration(settings[0]) else bits.clbits
    names = sorted({place[0] for place in clbits if not isinstance(place, str)})
    for pub_result in pub_results:
        # Packed bytes are big-endian, so the last register is the low end of a shot's number.
        arrays = [_packed(pub_result, name) for name in names]
        arrays.append(_packed(pub_result, bits.register, width))
        below = 8 * np.cumsum([array.shape[-1] for array in arrays[:0:-1]])[::-1]
        shift = dict(zip(names, below.tolist(), strict=True))
        places = [x if isinstance(x, str) else shift[x[0]] + x[1] for x in clbits]
        rows += [(shots, places) for shots in np.concatenate(arrays, axis=-1)]
    check_length(rows, settings)
    return [
        _row(setting, _tally(shots), 0, places, shots[:, -_bytes(width) :])
        for setting, (shots, places) in zip(settings, rows, strict=True)
    ]


def backend_rows(result: Any, bits: BitMap, settings: Sequence[str]) -> tuple[list[Row], list[str]]:
    """Read a backend's result. Returns the rows, and the status of each circuit that failed."""
    if not result.results and not result.success:
        return [], [str(result.status)]
    check_length(result.results, settings)
    rows, failed = [], []
    for index, (experiment, setting) in enumerate(zip(result.results, settings, strict=True)):
        if has_shots(experiment):
            rows.append(backend_row(result.data(index), bits, setting))
        else:
            failed.append(str(getattr(experiment, "status", "it returned no result")))
    return rows, failed


def has_shots(experiment: Any) -> bool:
    """Whether an entry of a backend's result succeeded. Braket gives None for a failed task."""
    return experiment is not None and bool(experiment.success)


def backend_row(data: Mapping[str, Any], bits: BitMap, setting: str) -> Row:
    """Read one circuit's ``memory`` or ``counts``, whose keys hold every classical bit."""
    width, offset, clbits = len(setting), bits.offset, bits.clbits
    if is_calibration(setting):
        offset, clbits = bits.calibration_offset, ()
    places = [x if isinstance(x, str) else x[2] for x in clbits]
    total = max([offset + width, *(place + 1 for place in places if not isinstance(place, str))])

    def number(key: Any) -> int:
        try:
            text = key.replace(" ", "") if isinstance(key, str) else hex(key)
            value = int(text, 16 if text.startswith("0x") else 2)
        except (TypeError, ValueError):
            value = -1
        if value < 0 or value.bit_length() > total:
            raise InputError(
                f"{shown(key)} is no outcome of circuit {shown(setting)}, "
                f"which has {total} classical bit(s)"
            )
        return value

    counts: Counter[int] = Counter()
    if not (memory := data.get("memory")):
        for key, count in data["counts"].items():
            counts[number(key)] += check_count(count, f"a count of circuit {shown(setting)}")
        return _row(setting, counts, offset, places)
    packed, size = {}, _bytes(width)
    for key, count in Counter(memory).items():
        counts[value := number(key)] += count
        packed[key] = (value >> offset & (1 << width) - 1).to_bytes(size)
    order = np.frombuffer(b"".join(map(packed.__getitem__, memory)), np.uint8).reshape(-1, size)
    return _row(setting, counts, offset, places, order)


def check_length(results: Sequence[Any], settings: Sequence[str]) -> None:
    """Refuse results that cannot be matched one to one with the circuits."""
    if len(results) != len(settings):
        raise InputError(f"the result holds {len(results)} circuits, but {len(settings)} were due")


def check_not_blank(rows: Sequence[Row]) -> None:
    """Refuse the zeros that Samplers fill in when a backend returns no single shots."""
    bases = [row for row in rows if not is_calibration(row.setting)]
    blank = all(
        not any("1" in outcome for _, outcome in row.counts)
        and sum(row.counts.values()) >= _SHOTS_THAT_CANNOT_ALL_BE_ZERO
        for row in bases
    )
    if blank and len({row.setting for row in bases}) > 1:
        raise InputError(
            "every shot of every basis is 0, which no state gives; a Sampler fills in zeros when "
            "its backend fails or returns counts alone, so pass the backend itself as the runner"
        )


def _bytes(width: int) -> int:
    return -(-width // 8)


def _packed(pub_result: Any, register: str, width: int | None = None) -> np.ndarray:
    """Return a register's shots as ``[binding, shot, byte]``."""
    bits: Any = getattr(pub_result.data, register, None)
    if not hasattr(bits, "num_bits") or width not in (None, bits.num_bits):
        raise InputError(
            f"the result has no {f'{width}-bit ' if width else ''}register {shown(register)}; "
            "it does not come from these circuits"
        )
    return bits.array.reshape(bits.size, bits.num_shots, bits.array.shape[-1])


def _distinct(shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of packed bytes, each as one item, and how often they occur."""
    size = shots.shape[1]
    items = np.ascontiguousarray(shots).view(f"u{size}" if size <= 2 else f"V{size}")
    return np.unique(items, return_counts=True)


def _tally(shots: np.ndarray) -> dict[int, int]:
    items, counts = _distinct(shots)
    pairs = zip(items, counts.tolist(), strict=True)
    return {int.from_bytes(item.tobytes()): count for item, count in pairs}


def _row(
    setting: str,
    numbers: Mapping[int, int],
    offset: int,
    places: Sequence[Any],
    order: np.ndarray | None = None,
) -> Row:
    """Split each shot's number into the outcome, from bit ``offset``, and the bits ``places``."""
    if order is not None and not len(order):
        raise InputError(f"the result holds no shots of {shown(setting)}")
    width = len(setting)
    counts: Counter[tuple[str, str]] = Counter()
    for value, count in numbers.items():
        own = (at if isinstance(at, str) else "01"[value >> at & 1] for at in reversed(places))
        counts["".join(own), f"{value >> offset & (1 << width) - 1:0{width}b}"] += count
    if order is None:
        return Row(setting, dict(counts))
    # Shots that were sorted, or rebuilt from counts, change once for each outcome. On many qubits
    # every shot may have an outcome of its own, and then even their set does not recur.
    distinct = len({outcome for _, outcome in counts})
    changes = np.count_nonzero((order[1:] != order[:-1]).any(axis=1))
    is_random = changes >= _CHANGES_OF_A_RANDOM_ROW + (distinct if width <= 8 else 0)
    signature = hashlib.sha256(order.tobytes()).hexdigest()[:16] if is_random else None
    return Row(setting, dict(counts), signature)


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
