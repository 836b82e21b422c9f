"""Reading an Estimator's batches of values, and seeing when one is a copy of another."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ..tables import ValueTable

_LOG_CHANCE_OF_COPIES = math.log(1e-9)
_ROUNDING = 1e-7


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
