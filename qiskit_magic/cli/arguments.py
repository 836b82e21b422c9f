"""Reading the value of each option."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

from ..circuits.channels import NOISES, noise_name
from ..quantifiers.quantities import ALIASES, QUANTITIES

#: The sets of pairs that have a name.
PAIRS = ("all", "neighbours", "coupled")


def whole(least: int) -> Callable[[str], int]:
    """Return a reader of whole numbers from ``least`` on."""

    def read(text: str) -> int:
        number = int(text) if text.isdecimal() and len(text) < 30 else _float(text)
        if not number >= least or number % 1:
            raise ArgumentTypeError(f"expected a whole number of at least {least}, not {text!r}")
        return int(number)

    return read


def positive(text: str) -> float:
    """Read a finite number above zero."""
    if not _float(text) > 0:
        raise ArgumentTypeError(f"expected a number above 0, not {text!r}")
    return float(text)


def qubit_list(text: str) -> list[int]:
    """Read qubit numbers such as ``0,2,5-7``."""
    qubits: list[int] = []
    for part in _items(text):
        if not (match := re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", part)):
            raise ArgumentTypeError(f"expected qubit numbers such as 0,2,5-7, not {text!r}")
        first, last = int(match[1]), int(match[2] or match[1])
        qubits += range(first, last + 1) if first <= last else range(first, last - 1, -1)
        if len(set(qubits)) < len(qubits):
            raise ArgumentTypeError(f"{text!r} names a qubit twice")
    return qubits


def pauli_list(text: str) -> list[str]:
    """Read labels such as ``XX,YY``."""
    labels = _items(text.upper())
    if not all(label and not label.strip("IXYZ") for label in labels):
        raise ArgumentTypeError(f"expected labels such as XX,YY,ZI, not {text!r}")
    return labels


def quantifier_list(text: str) -> list[str]:
    """Read the names of further quantifiers, and return their full names."""
    names = [ALIASES.get(name, name) for name in _items(text.lower().replace("-", "_"))]
    for name in names:
        if name not in (*QUANTITIES, "all"):
            further = ", ".join(list(QUANTITIES)[2:])
            raise ArgumentTypeError(f"{name!r} is not one of {further}, all")
    # The infidelity is no measure of magic, and a state has it only with a target.
    every = [name for name in QUANTITIES if name != "infidelity"] if "all" in names else []
    return every + [name for name in names if name != "all"]


def shots(text: str) -> int | dict[str, int]:
    """Read the shots of every basis, or those of each as in ``XX=400,ZY=100``."""
    if "=" not in text:
        return whole(1)(text)
    return {basis.upper(): whole(1)(count) for basis, count in _assignments(text).items()}


def numbers(text: str) -> list[float]:
    """Read finite numbers such as ``0,0.5,1``."""
    found = [_float(part) for part in _items(text)]
    if any(map(math.isnan, found)):
        raise ArgumentTypeError(f"expected numbers such as 0,0.5,1, not {text!r}")
    return found


def parameter_values(text: str) -> list[float] | dict[str, float]:
    """Read numbers in the order of the parameters, or by name as in ``theta=0.3,phi=1``."""
    if "=" not in text:
        return numbers(text)
    named = _assignments(text)
    return dict(zip(named, numbers(",".join(named.values())), strict=True))


def _assignments(text: str) -> dict[str, str]:
    parts = [part.partition("=") for part in re.split(r"[,\s]+", text.strip(", "))]
    found = {name: value for name, _, value in parts if name and value}
    if len(found) < len(parts):
        raise ArgumentTypeError(f"expected NAME=VALUE,... with each name once, not {text!r}")
    return found


def angle(text: str) -> float:
    """Read an angle in radians, or in degrees with ``deg`` after it."""
    number = re.sub(r"\s*(deg|degrees?|°)$", "", text.strip())
    if not _float(number) >= 0:
        raise ArgumentTypeError(f"expected radians such as 0.01, or 0.5deg, not {text!r}")
    return float(number) if number == text.strip() else math.radians(float(number))


def conditions(text: str) -> list[tuple[str, int | str]]:
    """Read conditions such as ``flag=0,syndrome=010,c[2]=1``. Several binary digits are bits."""
    found: list[tuple[str, int | str]] = []
    for part in text.split(",") if text != "none" else ():
        match = re.fullmatch(r"\s*([^=\s]+)\s*==?\s*([0-9]{1,4096}|0x[0-9a-fA-F]{1,1024})\s*", part)
        if not match:
            raise ArgumentTypeError(
                f"expected NAME=VALUE, such as flag=0, syndrome=010 or c[2]=1, not {text!r}"
            )
        key, value = match.groups()
        is_bits = len(value) > 1 and not value.strip("01")
        found.append((key, value if is_bits else int(value, 16 if "x" in value else 10)))
    return found


def registers(text: str) -> list[str] | dict[str, int]:
    """Read the names of registers, such as ``flag,outcome``, or with sizes ``flag:1,outcome:2``."""
    parts = [part.partition(":") for part in _items(text)]
    names = [name for name, _, _ in parts]
    if all(names) and len(set(names)) == len(names):
        if not any(colon for _, colon, _ in parts):
            return names
        if all(re.fullmatch("[0-9]{1,5}", size) for _, _, size in parts):
            return {name: int(size) for name, _, size in parts}
    raise ArgumentTypeError(
        f"expected names such as flag,outcome or flag:1,outcome:2, not {text!r}"
    )


def pair_list(text: str) -> str | list[tuple[int, int]]:
    """Read a name in :data:`PAIRS`, ``none``, or pairs such as ``0:1,4:7``."""
    name = text.lower().replace("neighbors", "neighbours")
    if name in (*PAIRS, "none"):
        return [] if name == "none" else name
    pairs = [re.fullmatch("([0-9]{1,5})[:-]([0-9]{1,5})", part) for part in _items(text)]
    if not all(pairs):
        raise ArgumentTypeError(
            f"expected {', '.join(PAIRS)}, none, or pairs such as 0:1,4:7, not {text!r}"
        )
    return [(int(pair[1]), int(pair[2])) for pair in pairs if pair]


def channel(text: str) -> tuple[str, float, float]:
    """Read ``NAME=P`` or ``NAME=P,P2``, as a name and two probabilities."""
    spelt, *values = re.split("[=:,]", text)
    if (name := noise_name(spelt)) is None:
        raise ArgumentTypeError(
            f"expected NAME=P with one of {', '.join(NOISES)}, such as depolarizing=0.01, "
            f"not {text!r}"
        )
    numbers = [_float(value) for value in values]
    if len(numbers) not in (1, 2) or not all(0 <= number <= 1 for number in numbers):
        raise ArgumentTypeError(f"{name} takes one or two probabilities, such as {name}=0.01")
    if name == "white" and len(numbers) > 1:
        raise ArgumentTypeError("white takes one probability, as it acts once on the whole state")
    # "0,1" is far more likely a decimal comma than noise that spares all one-qubit gates.
    if len(values) == 2 and all(value.strip().isdecimal() for value in values):
        raise ArgumentTypeError(f"write the probability in {text!r} with a decimal point")
    return name, numbers[0], numbers[-1]


def _items(text: str) -> list[str]:
    return re.split(r"[,\s]+", text.strip("[], "))


def _float(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan
