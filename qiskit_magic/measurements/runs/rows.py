"""Reading the shots or values that a job returned, and seeing when they are copies or blank.

A *setting* says what one circuit measures: a basis such as ``"XZ"``, the same in lower case if
every bit is read inverted, or a bit string such as ``"01"`` that a calibration circuit prepares.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ..checks import shown
from ..readers.job_results import CircuitShots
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
        parities: The bits that are worked out from others: each as its number, the places of those
            others, and a constant. In ``clbits`` it is ``"x"``.
    """

    register: str
    offset: int
    calibration_offset: int
    clbits: Sequence[Sequence[Any]] = ()
    parities: Sequence[Sequence[Any]] = ()

    def locate(self, circuit: CircuitShots, setting: str) -> tuple[range, list[Any]]:
        """Return where a result's numbers hold the outcome, and how they give the user's bits.

        Each of those is a letter, or a mask and a constant: the bit is the parity of the masked
        number, plus the constant.

        Raises:
            InputError: The result has other bits than the setting's circuit.
        """
        calibrates = is_calibration(setting)

        def mask(place: Sequence[Any]) -> int:
            name, position, index = place
            return 1 << (
                _register(circuit, name).start + position if circuit.by_register else index
            )

        own: list[Any] = []
        if not calibrates:
            own = [place if isinstance(place, str) else (mask(place), 0) for place in self.clbits]
            for bit, places, constant in self.parities:
                own[bit] = sum(map(mask, places)), constant
        if circuit.by_register:
            return _register(circuit, self.register, len(setting)), own
        start = self.calibration_offset if calibrates else self.offset
        outcome = range(start, start + len(setting))
        total = max([outcome.stop, *(x[0].bit_length() for x in own if not isinstance(x, str))])
        largest = max(circuit.counts, default=0)
        if largest >> total:
            raise InputError(
                f"{shown(hex(largest))} is no outcome of circuit {shown(setting)}, "
                f"which has {total} classical bit(s)"
            )
        return outcome, own


def _register(circuit: CircuitShots, name: str, width: int | None = None) -> range:
    bits = circuit.registers.get(name)
    if bits is None or width not in (None, len(bits)):
        raise InputError(
            f"the result has no {f'{width}-bit ' if width else ''}register {shown(name)}; "
            "it does not come from these circuits"
        )
    return bits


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


def read_row(circuit: CircuitShots, bits: BitMap, setting: str) -> Row:
    """Split the shots of one circuit into the outcome and the user's own classical bits."""
    width = len(setting)
    outcome, own = bits.locate(circuit, setting)
    pattern = "".join(bit if isinstance(bit, str) else "{}" for bit in reversed(own))
    sums = [bit for bit in reversed(own) if not isinstance(bit, str)]
    counts: Counter[tuple[str, str]] = Counter()
    for number, count in circuit.counts.items():
        clbits = pattern.format(*[(number & mask).bit_count() + flip & 1 for mask, flip in sums])
        counts[clbits, f"{number >> outcome.start & (1 << width) - 1:0{width}b}"] += count
    order = circuit.in_order(outcome)
    if order is None:
        return Row(setting, dict(counts))
    # Shots that were sorted, or rebuilt from counts, change once for each outcome. On many qubits
    # every shot may have an outcome of its own, and then even their set does not recur.
    distinct = len({outcome for _, outcome in counts})
    changes = np.count_nonzero((order[1:] != order[:-1]).any(axis=1))
    is_random = changes >= _CHANGES_OF_A_RANDOM_ROW + (distinct if width <= 8 else 0)
    signature = hashlib.sha256(order.tobytes()).hexdigest()[:16] if is_random else None
    return Row(setting, dict(counts), signature)


def read_rows(circuits: Sequence[CircuitShots], bits: BitMap, settings: Sequence[str]) -> list[Row]:
    """Read the circuits of a job, one for each setting, but for those that failed."""
    if circuits and all(circuit.failure for circuit in circuits):
        return []
    check_length(circuits, settings)
    pairs = zip(circuits, settings, strict=True)
    return [read_row(circuit, bits, setting) for circuit, setting in pairs if not circuit.failure]


def check_length(results: Sequence[Any], settings: Sequence[Any]) -> None:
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
