"""The outcomes of a whole file: their notation, and which of their bits are the qubits'.

Qiskit writes an outcome as one group of bits for each register, the last register first. A table
may instead have a column for each register. Bits keep the indices that they have in the circuit,
since ``postselect=`` selects by them.
"""

import functools
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import repeat
from typing import Any

from ...errors import InputError, Remedy, warn_user
from ..checks import shown
from ..clbits import UNRECORDED
from . import notation
from .entries import Entries, Entry
from .options import OUTCOME, ReadRequest
from .tables import bare_name

PARITIES = (
    "give one for each qubit, or, if they are parities of whole Paulis, give each Pauli's mean "
    "and standard error as pauli,value,std_error"
)
_LABELS = "reversed-labels"
# The bit order of outcomes once they are mirrored.
_MIRRORED = {
    "qiskit": _LABELS,
    "left-to-right": _LABELS,
    "reversed-outcomes": "qiskit",
    _LABELS: "left-to-right",
}
_SIGN = re.compile("(?<![eE])[+-]")
_SCIENTIFIC = re.compile(r"([0-9])(?:[.,]([0-9]*))?[eE]\+?([0-9]{1,3})")
# A double holds no more decimal digits than this.
_EXACT_DIGITS = 15
# Another column of 0 and 1, such as "run", may tell states apart that must not be pooled.
_REGISTER = re.compile(
    "(flag|syn|anc|herald|check|parity|stab|mid|select|c?reg|clbit).*|[cfms][0-9]*"
)


def with_plain_outcomes(entries: Entries, options: ReadRequest) -> Entries:
    """Rewrite eigenvalues such as ``+1 -1`` as bits, and numbers such as ``1.1E+01`` as digits."""
    distinct = {entry[2] for entry in entries.counts}
    odd = [x for x in distinct if not isinstance(x, str) or x.strip("01 ")]
    if any(_is_signed(outcome) and notation.signs_or_none(outcome) for outcome in odd):
        bases = map(notation.pauli_or_none, {entry[1] for entry in entries.counts})
        if options.bit_order.startswith("reversed") and any("I" in (x or "") for x in bases):
            raise InputError("write these outcomes as bits, with a 0 for each qubit that has an I")
        rewrite = _from_eigenvalues
    elif written := [*filter(None, map(_scientific, odd))]:
        # The longest outcome shows how many digits were kept. A shorter one has only lost zeros.
        kept = min(max(len(digits) for digits, _ in written), _EXACT_DIGITS)
        rewrite = functools.partial(_from_scientific, kept=kept)
    else:
        return entries
    counts = []
    for place, setting, outcome, count in entries.counts:
        try:
            counts.append((place, setting, rewrite(setting, outcome), count))
        except InputError as cause:
            raise entries.error(place, cause) from None
    return replace(entries, counts=counts)


def with_listed_bits(entries: Entries, options: ReadRequest) -> tuple[Entries, ReadRequest]:
    """Rewrite outcomes such as ``(0, 1)`` as Qiskit's bit strings, with the options to match.

    pytket, Azure, pyQuil and Cirq list bit 0 first, and so their default is ``left-to-right``.
    """
    _, setting, outcome, _ = entries.counts[0] if entries.counts else (None,) * 4
    has_listed_bits, has_listed_basis = (
        notation.listed_bits(outcome),
        notation.is_letter_list(setting),
    )
    is_open = options.bit_order == "qiskit" and len(notation.letters(setting)) > 1
    if is_open and has_listed_basis and not has_listed_bits:
        warn_user(
            "the letters of each basis were paired with the bits of an outcome from left to right",
            Remedy("give {} if they list qubit 0 first for Qiskit's counts", bit_order=_LABELS),
        )
    if not has_listed_bits:
        return entries, options
    if is_open and not has_listed_basis:
        warn_user(
            f"outcomes such as {shown(outcome)} list qubit 0 first, and the bases were read so too",
            Remedy("confirm that with {}", bit_order="left-to-right"),
            Remedy("give {} if qubit 0 is a basis's last letter", bit_order="reversed-outcomes"),
        )
    mirrored = functools.cache(lambda cell: (notation.listed_bits(cell) or "")[::-1])
    counts = []
    for place, setting, outcome, count in entries.counts:
        if options.calibration:
            setting = (notation.listed_bits(setting) or str(setting))[::-1]
        if not mirrored(outcome):
            raise entries.error(
                place, f"outcome {shown(outcome)} is no list of bits, as others are"
            )
        counts.append((place, setting, mirrored(outcome), count))
    order = _MIRRORED[options.bit_order]
    registers: Any = options.registers
    if registers:
        is_sized = isinstance(registers, Mapping)
        registers = dict(reversed([*registers.items()])) if is_sized else registers[::-1]
    return replace(entries, counts=counts), options.replace(bit_order=order, registers=registers)


def _is_signed(outcome: Any) -> bool:
    """Whether an outcome shows a sign. A 1 without any may be a bit."""
    parts = outcome if isinstance(outcome, tuple) else (outcome,)
    return any(_SIGN.search(notation.plain(x) if isinstance(x, str) else shown(x)) for x in parts)


def _from_eigenvalues(setting: Any, outcome: Any) -> str:
    if (bits := notation.signs_or_none(outcome)) is None:
        raise InputError(f"outcome {shown(outcome)} is not +1 or -1 for each qubit, as others are")
    basis = notation.pauli_or_none(setting)
    if basis is None or len(bits) == len(basis):
        return bits
    if len(bits) != len(basis) - basis.count("I"):
        raise InputError(f"{shown(basis)} has {len(bits)} eigenvalue(s); {PARITIES}")
    measured = iter(bits)
    return "".join("0" if letter == "I" else next(measured) for letter in basis)


def _scientific(outcome: Any) -> tuple[str, int] | None:
    """Return the digits that are written, and how many stand before the point."""
    match = _SCIENTIFIC.fullmatch(notation.unwrapped(outcome)) if isinstance(outcome, str) else None
    return (match[1] + (match[2] or ""), int(match[3]) + 1) if match else None


def _from_scientific(setting: Any, outcome: Any, *, kept: int) -> str:
    parts = _scientific(outcome)
    if not parts:
        return outcome
    digits, size = parts
    if size > kept or digits[size:].strip("0"):
        raise InputError(
            f"outcome {shown(outcome)} was saved as a rounded number, and may have lost bits; "
            "save the outcomes as text"
        )
    return digits[:size].ljust(size, "0").lstrip("0") or "0"


def outcome_base(outcomes: Collection[str], width: int) -> int | None:
    """Tell whether a file's bare outcomes are bit strings (2) or decimal numbers (10).

    A spreadsheet drops leading zeros, so a short string may be either. The answer is ``None``
    where both readings fit every outcome and they differ.
    """
    bare = [outcome for outcome in outcomes if outcome.isdigit()]
    too_long = width // 3 + 2  # A decimal digit holds more than three bits.
    if any(notation.is_padded(x) or len(x) >= too_long or int(x) >> width for x in bare):
        return 2
    if any(outcome.strip("01") for outcome in bare):
        return 10
    return 2 if all(len(outcome) == 1 for outcome in bare) else None


def split_registers(
    entries: Entries, options: ReadRequest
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
            f"column {shown(unread[0])} may tell experiments apart",
            Remedy("put each in a file of its own"),
            Remedy("give {} if it is a classical register", registers=[*columns, *unread]),
        )
    place, setting, outcome, _ = entries.counts[0]
    try:
        groups = _groups(entries, options, columns, len(notation.letters(setting)), outcome)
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
    entries: Entries, options: ReadRequest, columns: Mapping[str, Any], width: int, first: Any
) -> list[tuple[str, int]]:
    """Return the name and size of each group in an outcome, or nothing if all are the qubits'."""
    sizes = (
        [len(group) for group in notation.unwrapped(first).split()] if type(first) is str else []
    )
    if named := options.registers:
        names = [name for name in named if name not in columns]
        if names in ([], [OUTCOME]):
            return []
        if isinstance(named, Mapping):
            sizes = [named[name] for name in names]
        if OUTCOME not in names or len(sizes) != len(names):
            raise InputError(
                f"registers names {shown(names)}, and the outcome is {shown(first)}; each name "
                f"must be a column of bits or a group of the outcome's bits, with {OUTCOME!r} for "
                "the qubits' group. Where no spaces part the groups, map each name to its size"
            )
        return list(zip(names, sizes, strict=True))
    if len(sizes) < 2 or not 0 < width < sum(sizes) or not notation.is_bits("".join(first.split())):
        return []
    names = list(entries.registers)
    if len(names) != len(sizes):
        names = [f"c{index}" for index in reversed(range(len(sizes)))]
    if sizes.count(width) != 1:
        example = [OUTCOME if at == sizes.index(max(sizes)) else x for at, x in enumerate(names)]
        raise InputError(
            f"outcome {shown(first)} has groups of {shown(sizes)} bits for {width} qubit(s), so "
            "it is open which holds the qubits and which another register",
            Remedy("name them from left to right, as in {}", registers=example),
        )
    names = [f"{name}_" if name == OUTCOME or name in columns else name for name in names]
    names[sizes.index(width)] = OUTCOME
    return list(zip(names, sizes, strict=True))


def _cut(outcome: Any, groups: list[tuple[str, int]]) -> tuple[str, str]:
    """Return the qubits' bits, and all bits with those marked as not recorded."""
    sizes, token = [size for _, size in groups], notation.outcome_or_none(outcome) or ""
    bits = f"{int(token, 0):0{sum(sizes)}b}" if token[1:2] in ("x", "b") else token
    parts = notation.unwrapped(outcome).split() if isinstance(outcome, str) else []
    if len(bits) != sum(sizes) or bits.strip("01") or (parts[1:] and [*map(len, parts)] != sizes):
        raise InputError(f"outcome {shown(outcome)} does not have groups of {shown(sizes)} bits")
    at = [name for name, _ in groups].index(OUTCOME)
    start, end = sum(sizes[:at]), sum(sizes[: at + 1])
    return bits[start:end], bits[:start] + UNRECORDED * sizes[at] + bits[end:]
