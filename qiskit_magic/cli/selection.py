"""The options ``--postselect`` and ``--code``, as the library takes them."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..states.codes import StabilizerCode
from .inputs import BIT_ORDERS, naming, read_json
from .options import Options

_LABEL = "[+-]?[IXYZ_]+"
_LABELS = re.compile(rf"[\s,]*{_LABEL}(?:[\s,]+{_LABEL})*[\s,]*")
_LONGEST_FILE = 1 << 25


def postselect_option(options: Options, registers: Mapping[str, Sequence[int]]) -> dict[str, Any]:
    """Return ``postselect=`` for classical bits in these registers, if it was asked for."""
    wanted: dict[str | int, int | str] = {}
    for text, value in options.postselect or ():
        key: str | int = int(text) if re.fullmatch("[0-9]{1,9}", text) else text
        if (bit := re.fullmatch(r"(.+)\[([0-9]{1,9})]", text)) and bit[1] in registers:
            if int(bit[2]) >= len(bits := registers[bit[1]]):
                raise InputError(
                    f"--postselect names {text!r}, in a register of {len(bits)} bit(s)"
                )
            key = bits[int(bit[2])]
        if wanted.setdefault(key, value) != value:
            raise InputError(f"--postselect gives {text!r} two values")
    return {"postselect": wanted} if options.postselect is not None else {}


def code_option(
    options: Options, of_circuit: Callable[[], StabilizerCode] | None = None
) -> dict[str, Any]:
    """Return ``code=``, if it was asked for. ``of_circuit`` finds the code of a circuit."""
    if (text := options.code) in (None, "none"):
        return {}
    if text == "circuit":
        if of_circuit is None:
            raise InputError(
                "--code circuit needs a circuit; give the stabilizers, such as ZZI,IZZ"
            )
        return {"code": of_circuit()}
    if _LABELS.fullmatch(text):
        document: Any = {"stabilizers": re.findall(_LABEL, text)}
    elif os.path.exists(text):
        with naming(text):
            document = _read_code(text)
    else:
        raise InputError(
            f"--code needs stabilizers such as ZZI,IZZ, a file or the word circuit, not {text!r}"
        )
    code = StabilizerCode.from_dict(document)
    if BIT_ORDERS[options.bit_order or "qiskit"][0] and "format_version" not in document:
        parts = code.stabilizers, code.logical_x, code.logical_z
        code = StabilizerCode(*([label[0] + label[:0:-1] for label in part] for part in parts))
    return {"code": code}


def _read_code(path: str) -> Any:
    """Read labels, a JSON list of them, a code's ``to_dict()``, or the command's own JSON."""
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        text = re.sub("#.*", "", file.read(_LONGEST_FILE))
    if not text.lstrip().startswith(("{", "[")):
        return {"stabilizers": text.replace(",", " ").split()}
    document = read_json(path)
    if not isinstance(document, Mapping):
        return {"stabilizers": document}
    return document.get("code") or document
