"""The flags that select runs and name a code, as the library takes them."""

import os
import re
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..measurements.readers.loading import read_json
from ..measurements.readers.options import BIT_ORDERS
from ..measurements.readers.text import naming
from ..states.codes import StabilizerCode

_DENSE = re.compile("[+-]?[IXYZ_]+")
_SPARSE = re.compile(r"[+-]?[XYZ][0-9]{1,5}(?:\*?[XYZ][0-9]{1,5})*")
_PARTS = ("stabilizers", "logical_x", "logical_z")
_LONGEST_FILE = 1 << 25


def postselect_of(options: Namespace, registers: Mapping[str, Sequence[int]]) -> Any:
    """Return ``postselect=`` for classical bits in these registers."""
    if options.postselect is None:
        return None
    wanted: dict[str | int, int | str] = {}
    for text, value in options.postselect:
        key: str | int = int(text) if re.fullmatch("[0-9]{1,9}", text) else text
        bit = re.fullmatch(r"(.+)\[([0-9]{1,9})]", text)
        if bit and bit[1] in registers:
            bits = registers[bit[1]]
            if int(bit[2]) >= len(bits):
                raise InputError(
                    f"--postselect names {text!r}, in a register of {len(bits)} bit(s)"
                )
            key = bits[int(bit[2])]
        if wanted.setdefault(key, value) != value:
            raise InputError(f"--postselect gives {text!r} two values")
    return wanted


def code_of(
    options: Namespace, of_circuit: Callable[[], StabilizerCode] | None = None
) -> StabilizerCode | None:
    """Return ``code=``. ``of_circuit`` finds the code of a circuit."""
    if options.code == "circuit" and of_circuit is None:
        raise InputError("--code circuit needs a circuit; give the stabilizers, such as ZZI,IZZ")
    document = _document(options)
    if options.code == "circuit" and of_circuit is not None:
        if not document:
            return of_circuit()
        document["stabilizers"] = list(of_circuit().stabilizers)
    if not document:
        return None
    is_reversed = BIT_ORDERS[options.bit_order or "qiskit"][0] and "format_version" not in document
    for part in _PARTS:
        if isinstance(document.get(part), list):
            document[part] = [_label(each, options.qubits, is_reversed) for each in document[part]]
    return StabilizerCode.from_dict(document)


def qubits_of_code(options: Namespace) -> list[int] | None:
    """Return the qubits that a code's Paulis name, if they are written as ``X0*X3``."""
    lists = (each for each in map(_document(options).get, _PARTS) if isinstance(each, list))
    sparse = [x for each in lists for x in each if isinstance(x, str) and _SPARSE.fullmatch(x)]
    return sorted({int(qubit) for x in sparse for qubit in re.findall("[0-9]+", x)}) or None


def _label(pauli: Any, qubits: Sequence[int], is_reversed: bool) -> Any:
    """Return a Pauli as a label on the chosen qubits, in Qiskit's order."""
    if not isinstance(pauli, str):
        return pauli
    sign, letters = pauli[: len(pauli) - len(pauli.lstrip("+-"))], pauli.lstrip("+-")
    if not _SPARSE.fullmatch(pauli):
        return sign + letters[::-1].replace("_", "I") if is_reversed else pauli
    factors = re.findall("([XYZ])([0-9]+)", letters)
    by_qubit = {int(qubit): letter for letter, qubit in factors}
    if len(by_qubit) < len(factors) or by_qubit.keys() - set(qubits):
        raise InputError(f"{pauli!r} names a qubit twice, or one that --qubits leaves out")
    return sign + "".join(by_qubit.get(qubit, "I") for qubit in reversed(qubits))


def _document(options: Namespace) -> dict[str, Any]:
    """Return the code that the flags give, as a dictionary. It is empty if there is none."""
    document = {} if options.code in (None, "none", "circuit") else _read(options.code)
    if options.logical_x:
        logical = {"logical_x": _words(options.logical_x), "logical_z": _words(options.logical_z)}
        return {"stabilizers": []} | document | logical
    return document


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _read(text: str) -> dict[str, Any]:
    """Read Paulis, or a file of them, of a JSON list, of a code or of the command's JSON."""
    if _words(text) and all(_DENSE.fullmatch(x) or _SPARSE.fullmatch(x) for x in _words(text)):
        return {"stabilizers": _words(text)}
    if not os.path.exists(text):
        raise InputError(
            f"--code needs stabilizers such as ZZI,IZZ, a file or the word circuit, not {text!r}"
        )
    with naming(text), open(text, encoding="utf-8-sig", errors="replace") as file:
        content = re.sub("#.*", "", file.read(_LONGEST_FILE))
        if not content.lstrip().startswith(("{", "[")):
            return {"stabilizers": _words(content)}
        document = read_json(text)
    if isinstance(document, Mapping):
        document = document.get("code") or document
    return (
        dict(document) if isinstance(document, Mapping) and document else {"stabilizers": document}
    )
