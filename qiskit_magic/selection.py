"""What ``postselect=`` means: the classical bits that it fixes, for circuits and for data alike."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from .errors import InputError
from .foreign import BIT_INDEX, BIT_REGISTER, ClassicalRegister, Clbit
from .plain import is_integer

#: The value that each register, register's name, ``Clbit`` or bit's index must have.
Postselect: TypeAlias = (
    Mapping[str, int | str]
    | Mapping[int, int | str]
    | Mapping[Clbit, int | str]
    | Mapping[ClassicalRegister, int | str]
    | None
)


def selected_bits(
    postselect: Postselect,
    registers: Mapping[str, Sequence[int]],
    num_bits: int,
    clbits: Sequence[Clbit] | None = None,
) -> dict[int, int]:
    """Return the value, 0 or 1, that ``postselect`` asks of each bit's index.

    Args:
        postselect: The user's mapping. In a bit string, a register's bit 0 is the rightmost.
        registers: The indices of each named register's bits, lowest first.
        num_bits: The number of classical bits.
        clbits: A circuit's bits. Without them, a ``Clbit`` is found by its register's name.

    Raises:
        InputError: If a key names no bits, a value does not fit, or two entries contradict.
    """
    if postselect is None:
        return {}
    if not isinstance(postselect, Mapping):
        raise InputError(
            f'postselect must be a mapping such as {{"flag": 0}}, not {reprlib.repr(postselect)}'
        )
    selected: dict[int, int] = {}
    for key, value in postselect.items():
        places = _places(key, registers, num_bits, clbits)
        number = _number(key, value, len(places))
        for position, place in enumerate(places):
            if selected.setdefault(place, number >> position & 1) != number >> position & 1:
                raise InputError(f"postselect asks for both 0 and 1 in classical bit {place}")
    return dict(sorted(selected.items()))


def _places(
    key: Any, registers: Mapping[str, Sequence[int]], num_bits: int, clbits: Sequence[Any] | None
) -> Sequence[int]:
    if is_integer(key) and 0 <= key < num_bits:
        return [int(key)]
    if isinstance(key, Clbit) and clbits is not None:
        if key in clbits:
            return [list(clbits).index(key)]
    elif isinstance(key, Clbit):
        register = BIT_REGISTER.of(key)
        home = registers.get(getattr(register, "name", ""), ())
        if home and len(home) == register.size:
            return [home[BIT_INDEX.of(key)]]
    elif isinstance(key, ClassicalRegister):
        if len(registers.get(key.name, ())) == key.size:
            return registers[key.name]
    elif isinstance(key, str) and key in registers:
        return registers[key]
    held = f"there are bits 0 to {num_bits - 1}" if num_bits else "there are no classical bits"
    if registers:
        held += f", and the registers {reprlib.repr(list(registers))}"
    raise InputError(f"postselect names {_shown(key)}, which is no register and no bit: {held}")


def _number(key: Any, value: Any, size: int) -> int:
    if isinstance(value, str) and len(value) == size > 0 and not value.strip("01"):
        return int(value, 2)
    if (is_integer(value) or isinstance(value, bool)) and 0 <= value < 1 << size:
        return int(value)
    raise InputError(
        f"postselect gives {_shown(key)} the value {reprlib.repr(value)}; it has {size} bit(s), so "
        f"give a whole number below 2^{size}, or a string of {size} zeros and ones"
    )


def _shown(key: Any) -> str:
    return reprlib.repr(key) if isinstance(key, str) else repr(key)[:80]
