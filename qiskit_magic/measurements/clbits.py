"""The circuit's own classical bits, kept beside each shot's outcome so that one can select later.

A *pattern* is the string of all the circuit's classical bits in one shot, with bit 0 rightmost. An
``x`` stands for a bit that was not recorded.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import YOURS, InputError, Remedy
from ..plain import is_integer
from .checks import FrozenDict, check_mapping, shown
from .counts import Counts, add_counts, checked_counts

UNRECORDED = "x"

#: ``{basis: {pattern: {outcome: count}}}``.
ClbitCounts = Mapping[str, Counts]


def checked_clbit_counts(
    counts: object, width: int | None, num_clbits: int | None
) -> tuple[ClbitCounts, int | None, int | None]:
    """Return the counts sorted and frozen, with the numbers of qubits and of classical bits."""
    by_basis = check_mapping(counts, "clbit_counts for each basis").items()
    rows = {basis: check_mapping(row, f"classical bits in {basis}") for basis, row in by_basis}
    checked = {}
    for pattern, part in by_pattern(rows).items():
        if not isinstance(pattern, str) or not pattern or pattern.strip("01" + UNRECORDED):
            raise InputError(f"classical bits {shown(pattern)} are not a string of 0, 1, x")
        num_clbits = num_clbits or len(pattern)
        if len(pattern) != num_clbits:
            raise InputError(f"{shown(pattern)} is not {num_clbits} classical bits")
        checked[str(pattern)], width = checked_counts(part, width)
    swapped = sorted(by_pattern(dict(sorted(checked.items()))).items())
    return FrozenDict((basis, FrozenDict(row)) for basis, row in swapped), width, num_clbits


def checked_registers(registers: object, num_clbits: int | None) -> tuple[FrozenDict, int]:
    """Return each register's bits as a tuple, and the number of classical bits."""
    checked = {}
    for name, bits in check_mapping(registers, "the bits of each register").items():
        listed = isinstance(bits, list | tuple | range)
        if not isinstance(name, str) or not listed or not all(map(_is_index, bits)):
            raise InputError(f"register {shown(name)} must list bit indices, not {shown(bits)}")
        checked[name] = tuple(map(int, bits))
    needed = max((bit + 1 for bits in checked.values() for bit in bits), default=0)
    if num_clbits and needed > num_clbits:
        raise InputError(f"a register holds bit {needed - 1} of {num_clbits} classical bits")
    return FrozenDict(checked), num_clbits or needed


def checked_selection(selection: object, num_clbits: int) -> FrozenDict:
    """Return ``{bit: 0 or 1}``, sorted."""
    pairs = check_mapping(selection, "a value for each selected bit").items()
    for bit, value in pairs:
        if not _is_index(bit) or bit >= num_clbits or not is_integer(value) or value not in (0, 1):
            raise InputError(
                f"cannot select {shown(value)} in bit {shown(bit)} of {num_clbits} classical bits"
            )
    return FrozenDict(sorted((int(bit), int(value)) for bit, value in pairs))


def accepted(counts: ClbitCounts, selection: Mapping[int, int]) -> Counts:
    """Return the counts of the shots whose classical bits have the selected values."""

    def passes(pattern: str) -> bool:
        unknown = [bit for bit in selection if pattern[-1 - bit] == UNRECORDED]
        if unknown:
            raise InputError(
                f"cannot select on classical bit {unknown[0]}: some or all shots did not record it",
                Remedy("a run records it if it is given {} itself", postselect=YOURS),
            )
        return all(pattern[-1 - bit] == "01"[value] for bit, value in selection.items())

    return add_counts(
        {basis: outcomes}
        for basis, patterns in counts.items()
        for pattern, outcomes in patterns.items()
        if passes(pattern)
    )


def add_clbit_counts(parts: Sequence[ClbitCounts]) -> ClbitCounts:
    """Add the counts of several runs, by basis and by pattern."""
    bases = {basis for part in parts for basis in part}
    return {basis: add_counts(part.get(basis, {}) for part in parts) for basis in bases}


def unrecorded(counts: Counts, num_clbits: int) -> ClbitCounts:
    """Return counts as shots none of whose classical bits is known."""
    return {basis: {UNRECORDED * num_clbits: outcomes} for basis, outcomes in counts.items()}


def by_pattern(counts: ClbitCounts) -> dict[str, Counts]:
    """Swap the two outer levels: from basis and pattern to pattern and basis, or back."""
    swapped: dict[str, Any] = {}
    for outer, rows in counts.items():
        for inner, outcomes in rows.items():
            swapped.setdefault(inner, {})[outer] = outcomes
    return swapped


def _is_index(bit: Any) -> bool:
    return is_integer(bit) and 0 <= bit < 2**20
