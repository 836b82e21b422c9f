"""Expectation values whose labels number their qubits: ``X0Z1``, ``X_0 Z_1`` or ``X(0) @ Z(1)``."""

import re

from ....errors import InputError, warn_user
from ...checks import check_width, shown
from ...data import Measurements
from ..form import Form
from ..parsing import cells
from ..parsing.source import Source
from ..parsing.values import read_values
from ..read_options import ReadOptions

_FACTOR = re.compile(r"([IXYZ])[_([]?Q?([0-9]{1,9})[])]?[*@]?")


def _matches(source: Source) -> bool:
    labels = (cells.letters(entry[1]) for entry in source.entries.values) if source.entries else ()
    return any(_factors(label) for label in labels if label.strip("IXYZ"))


def _factors(label: str) -> list[tuple[str, int]]:
    """Return the letter and the qubit of each factor, or nothing for a label of another form."""
    if _FACTOR.sub("", label) not in ("", "+", "-"):
        return []
    return [(letter, int(qubit)) for letter, qubit in _FACTOR.findall(label)]


def _read(source: Source, options: ReadOptions) -> Measurements:
    assert source.entries
    labels = [cells.letters(entry[1]) for entry in source.entries.values]
    qubits = {qubit for label in labels for _, qubit in _factors(label)}
    check_width(width := max(qubits) + 1)

    def spell(cell: str) -> str:
        label = cells.letters(cell)
        factors = {qubit: letter for letter, qubit in _factors(label)}
        if not factors and (label.strip("I") or not label):
            raise InputError(f"Pauli {shown(cell)} does not number its qubits, as others do")
        if len(factors) < len(_factors(label)):
            raise InputError(f"Pauli {shown(cell)} names a qubit twice")
        letters = ["I"] * width
        for qubit, letter in factors.items():
            letters[-1 - qubit] = letter
        return "".join(letters)

    data = read_values(source.entries, options, spell)
    if options.qubits is None and len(qubits) < width:
        warn_user(
            f"no label names qubit {min({*range(width)} - qubits)}, but qubits are numbered from "
            f"0, so the data are on {width} qubits; choose the measured ones with qubits="
        )
    return data


FORM = Form(
    "a table of values whose labels number their qubits",
    _matches,
    _read,
    options=("decimal", "covariance"),
    recipe="write the header pauli,value,std_error and rows such as X0Z1,0.68,0.01",
    clues="([XYZ][0-9]+)+",
)
