"""How each basis was read out, as the data themselves record it.

A qubit that misreads 1 more often than 0 adds an offset along X, Y and Z alike, and that looks like
magic. A *balanced* run reads half of each basis's shots with every bit inverted, and inverts them
back, which reverses the offset. Readout error then acts as depolarising noise. With
δᵢ = P(0|1) − P(1|0) on qubit i, a bias of order δᵢδⱼ remains. A run that stops between the two
halves of a basis leaves it *half balanced*, with some or all of its offset.
"""

from collections.abc import Mapping
from typing import Any

from ..plain import is_real

BALANCED_READOUT = "balanced"
HALF_BALANCED = "half balanced"
CALIBRATED = "calibrated"
NEITHER = "neither"

#: In the metadata: true if the run is one that reads half of its shots inverted, and "partly" for
#: merged runs or marginals in which that does not hold for every basis.
BALANCED = "balanced_readout"
#: In the metadata, beside "partly": how many shots of each basis were read inverted.
INVERTED = "inverted_shots"


def inverted_shots(
    metadata: Mapping[str, Any], shots: Mapping[str, int]
) -> dict[str, float] | None:
    """Return how many of each basis's ``shots`` were read inverted, or None if that is unknown."""
    flag, ledger = metadata.get(BALANCED), metadata.get("run")
    if not flag:
        return dict.fromkeys(shots, 0)
    if flag is not True:
        recorded = metadata.get(INVERTED)
    elif isinstance(ledger, dict) and "inverted" in ledger:
        recorded = ledger["inverted"]
    else:
        return {basis: count / 2 for basis, count in shots.items()}
    if not isinstance(recorded, dict):
        return None
    recorded = {basis.upper(): count for basis, count in recorded.items()}
    inverted = {basis: recorded.get(basis, 0) for basis in shots}
    sound = all(is_real(count) and 0 <= count <= shots[basis] for basis, count in inverted.items())
    return inverted if sound else None


def is_half(inverted: float, shots: int) -> bool:
    """Whether half of the shots were inverted. Counts rounded from probabilities may lose a few."""
    return abs(2 * inverted - shots) <= shots / 100


def readout_record(
    inverted: Mapping[str, float] | None, shots: Mapping[str, int]
) -> dict[str, Any]:
    """Return the metadata from which :func:`inverted_shots` reads ``inverted`` back."""
    if inverted is None:
        return {BALANCED: "partly"}
    if all(is_half(inverted[basis], count) for basis, count in shots.items()):
        return {BALANCED: True}
    return {BALANCED: "partly", INVERTED: dict(inverted)}
