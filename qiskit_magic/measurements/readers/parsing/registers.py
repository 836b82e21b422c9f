"""Parting the measured qubits' bits from the circuit's own, which ``postselect=`` selects by.

Qiskit writes an outcome as one group of bits for each register, the last register first. A table
may instead have a column for each register. Bits keep the indices that they have in the circuit.
"""

import re
from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any

from ....errors import InputError
from ...checks import shown
from ...clbits import UNRECORDED
from ..read_options import OUTCOME, ReadOptions
from . import cells
from .entries import Entries, Entry
from .header import bare_name

# Another column of 0 and 1, such as "run", may tell states apart that must not be pooled.
_REGISTER = re.compile(
    "(flag|syn|anc|herald|check|parity|stab|mid|select|c?reg|clbit).*|[cfms][0-9]*"
)


def split_registers(
    entries: Entries, options: ReadOptions
) -> tuple[Iterable[tuple[Entry, str]], dict[str, list[int]]]:
    """Return each count with the bits of the other registers, and the indices of their bits."""
    if options.calibration or not entries.counts:
        return zip(entries.counts, repeat("")), {}
    named = options.registers
    columns = {
        name: bits
        for name, bits in entries.columns.items()
        if (name in named if named else _REGISTER.fullmatch(bare_name(name)))
    }
    unread = [x for x, bits in entries.columns.items() if x not in columns and len({*bits}) > 1]
    if unread and (entries.single_shots or _repeats(entries, columns)):
        raise InputError(
            f"column {shown(unread[0])} may tell experiments apart; put each in a file of its "
            "own, or name the column in registers= if it is a classical register"
        )
    place, setting, outcome, _ = entries.counts[0]
    try:
        groups = _groups(entries, options, columns, len(cells.letters(setting)), outcome)
    except InputError as cause:
        raise entries.error(place, cause) from None
    if not groups and not columns:
        return zip(entries.counts, repeat("")), {}
    # From left to right: the columns, the last one first, and then the groups of an outcome.
    sizes = {name: max(map(len, columns[name])) for name in reversed(columns)}
    layout = [*sizes.items(), *groups]
    registers, start = {}, 0
    for name, size in reversed(layout):
        if name != OUTCOME:
            registers[name] = list(range(start, start + size))
        start += size
    rows = []
    for index, (place, setting, outcome, count) in enumerate(entries.counts):
        pattern = "".join([columns[name][index].zfill(size) for name, size in sizes.items()])
        if groups:
            try:
                outcome, others = _cut(outcome, groups)
            except InputError as cause:
                raise entries.error(place, cause) from None
            pattern = (pattern + others).lstrip(UNRECORDED)
        rows.append(((place, setting, outcome, count), pattern))
    return rows, registers


def _repeats(entries: Entries, columns: Mapping[str, list[str]]) -> bool:
    """Whether two rows agree in their basis, their outcome and these columns."""
    keys = zip((entry[1:3] for entry in entries.counts), *columns.values(), strict=True)
    return len({*keys}) < len(entries.counts)


def _groups(
    entries: Entries, options: ReadOptions, columns: Mapping[str, Any], width: int, first: Any
) -> list[tuple[str, int]]:
    """Return the name and size of each group in an outcome, or nothing if all are the qubits'."""
    sizes = [len(group) for group in cells.unwrapped(first).split()] if type(first) is str else []
    if named := options.registers:
        names = [name for name in named if name not in columns]
        if names in ([], [OUTCOME]):
            return []
        if isinstance(named, Mapping):
            sizes = [named[name] for name in names]
        if OUTCOME not in names or len(sizes) != len(names):
            raise InputError(
                f"registers= names {shown(names)}, and the outcome is {shown(first)}; each name "
                f"must be a column of bits or a group of the outcome's bits, with {OUTCOME!r} for "
                "the qubits' group. Where no spaces part the groups, map each name to its size"
            )
        return list(zip(names, sizes, strict=True))
    if len(sizes) < 2 or not 0 < width < sum(sizes) or not cells.is_bits("".join(first.split())):
        return []
    names = list(entries.registers)
    if len(names) != len(sizes):
        names = [f"c{index}" for index in reversed(range(len(sizes)))]
    if sizes.count(width) != 1:
        example = [OUTCOME if at == sizes.index(max(sizes)) else x for at, x in enumerate(names)]
        raise InputError(
            f"outcome {shown(first)} has groups of {shown(sizes)} bits for {width} qubit(s), so "
            "it is open which holds the qubits and which another register; name them from left "
            f"to right, as in registers={shown(example)}"
        )
    names = [f"{name}_" if name == OUTCOME or name in columns else name for name in names]
    names[sizes.index(width)] = OUTCOME
    return list(zip(names, sizes, strict=True))


def _cut(outcome: Any, groups: list[tuple[str, int]]) -> tuple[str, str]:
    """Return the qubits' bits, and all bits with those marked as not recorded."""
    sizes, token = [size for _, size in groups], cells.outcome_or_none(outcome) or ""
    bits = f"{int(token, 0):0{sum(sizes)}b}" if token[1:2] in ("x", "b") else token
    parts = cells.unwrapped(outcome).split() if isinstance(outcome, str) else []
    if len(bits) != sum(sizes) or bits.strip("01") or (parts[1:] and [*map(len, parts)] != sizes):
        raise InputError(f"outcome {shown(outcome)} does not have groups of {shown(sizes)} bits")
    at = [name for name, _ in groups].index(OUTCOME)
    start, end = sum(sizes[:at]), sum(sizes[: at + 1])
    return bits[start:end], bits[:start] + UNRECORDED * sizes[at] + bits[end:]
