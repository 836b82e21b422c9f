"""Counts from probabilities and the number of shots behind them."""

from decimal import Decimal

from ....errors import InputError, warn_user


def from_probabilities(
    label: str, shares: dict[str, float], unit: int, shots: int | None
) -> dict[str, int]:
    """Return the counts that come nearest to probabilities and add up to ``shots``."""
    if not shots:
        raise InputError(
            f"the numbers of {label} are probabilities, and error bars need the shots behind "
            "them; add a shots column, or give shots="
        )
    # Half of the last written digit: what rounding can have taken from each number.
    slack = {
        bits: max(0.5 * 10.0 ** min(0, int(Decimal(repr(share)).as_tuple().exponent)) / unit, 1e-7)
        for bits, share in shares.items()
    }
    total = sum(shares[bits] for bits in sorted(shares))
    if not abs(total / unit - 1) <= min(sum(slack.values()), 0.02) + 1e-9:
        raise InputError(f"the probabilities of {label} add up to {total:.7g}, not to {unit}")
    ideal = {bits: shares[bits] / total * shots for bits in sorted(shares)}
    counts = {bits: int(share) for bits, share in ideal.items()}
    by_remainder = sorted(ideal, key=lambda bits: counts[bits] - ideal[bits])
    for bits in by_remainder[: max(0, int(shots) - sum(counts.values()))]:
        counts[bits] += 1
    expected = ((bits, share / unit * shots) for bits, share in shares.items())
    if any(abs(count - round(count)) > slack[bits] * shots + 1e-6 for bits, count in expected):
        warn_user(
            f"the probabilities are not fractions of {shots} shots, and were rounded to counts; "
            "the error bars hold only for raw frequencies and their true shot count"
        )
    return counts
