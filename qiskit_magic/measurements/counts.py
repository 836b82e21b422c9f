"""Counts as mappings of strings, and as arrays from which a few qubits are quickly taken."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from .checks import FrozenDict, check_counts, check_mapping, check_string

#: The count of each outcome in each setting. A setting is a basis or a prepared state.
Counts = Mapping[str, Mapping[str, int]]
Bytes = NDArray[np.uint8]


def add_counts(parts: Iterable[Counts]) -> Counts:
    """Add the counts of several runs, setting by setting."""
    total: dict[str, Counter[str]] = {}
    for part in parts:
        for setting, outcomes in part.items():
            total.setdefault(setting, Counter()).update(outcomes)
    return total


def checked_counts(counts: object, width: int | None) -> tuple[Counts, int | None]:
    """Return the counts of each basis, sorted and frozen, and the number of qubits."""
    checked = {}
    for basis, outcomes in check_mapping(counts, "counts for each basis").items():
        basis = check_string(basis, "IXYZ", "basis", width)
        width = len(basis)
        row = _without_unmeasured(basis, check_counts(outcomes, width, f"basis {basis}"))
        if row and basis.strip("I"):
            checked[basis] = FrozenDict(row)
    return FrozenDict(sorted(checked.items())), width


def _without_unmeasured(basis: str, counts: dict[str, int]) -> dict[str, int]:
    """Sum over the bits of the qubits that a basis leaves out."""
    if "I" not in basis:
        return counts
    mask = int("".join("0" if letter == "I" else "1" for letter in basis), 2)
    summed: Counter[int] = Counter()
    for outcome, count in counts.items():
        summed[int(outcome, 2) & mask] += count
    return {f"{bits:0{len(basis)}b}": summed[bits] for bits in sorted(summed)}


def characters(labels: Iterable[str], width: int) -> Bytes:
    """Return the ASCII codes of labels as ``[qubit, label]``. Qubit 0 is a label's last."""
    codes = np.frombuffer("".join(labels).encode("ascii"), np.uint8).reshape(-1, width)
    return np.ascontiguousarray(codes.T[::-1])


def tally(settings: Bytes, bits: Bytes, weights: Iterable[int]) -> Counts:
    """Add up records. ``settings`` (ASCII codes) and ``bits`` have shape (qubits, records)."""
    width = len(bits)
    text = np.vstack([settings[::-1], bits[::-1] + np.uint8(ord("0"))]).T.tobytes().decode("ascii")
    counts: dict[str, dict[str, int]] = {}
    for start, weight in zip(range(0, len(text), 2 * width), weights, strict=True):
        row = counts.setdefault(text[start : start + width], {})
        outcome = text[start + width : start + 2 * width]
        row[outcome] = row.get(outcome, 0) + weight
    return counts


class ShotArray:
    """Counts with one record for each outcome that was seen in a setting.

    Attributes:
        settings: The settings' labels.
        setting: The index of each record's setting.
        bits: Shape (qubits, records): the outcomes.
        weights: The count of each record.
    """

    def __init__(self, counts: Counts, width: int) -> None:
        rows = counts.values()
        self.settings = list(counts)
        self.setting = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        self.bits: Bytes = characters(("".join(row) for row in rows), width) & np.uint8(1)
        self.weights = np.array([count for row in rows for count in row.values()], dtype=np.int64)
        self._letters: Bytes | None = None

    def marginal(self, qubits: Sequence[int]) -> Counts:
        """Return the counts of some qubits, in this order, summed over the others."""
        if not self.settings:
            return {}
        if self._letters is None:
            self._letters = characters(self.settings, len(self.bits))
        letters, bits = self._letters[list(qubits)][:, self.setting], self.bits[list(qubits)]
        if len(qubits) > 15:
            return tally(letters, bits, self.weights.tolist())
        # Four bits tell a qubit's letter and outcome apart, so equal records have equal keys.
        keys = np.zeros(len(self.setting), dtype=np.int64)
        for digits in _DIGITS[letters] + bits:
            keys = keys << 4 | digits
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.zeros(len(first), dtype=np.int64)
        np.add.at(weights, group, self.weights)
        return tally(letters[:, first], bits[:, first], weights.tolist())


_DIGITS = np.zeros(128, dtype=np.uint8)
_DIGITS[list(b"IXYZ01")] = range(0, 12, 2)
