"""Qiskit's binary format for circuits, by its own loader."""

from __future__ import annotations

import contextlib
import io
from typing import TYPE_CHECKING

from ....errors import InputError
from ..form import Form
from ..parsing.source import Source
from ..read_options import ReadOptions

if TYPE_CHECKING:
    from ..parsing.qasm_parsers import Loaded

_MARK = b"QISKIT"


def _matches(source: Source) -> bool:
    content = source.content or b""
    return content.startswith(_MARK) and content[len(_MARK) : len(_MARK) + 1] < b" "


def _read(source: Source, options: ReadOptions) -> Loaded:
    from qiskit import qpy

    content = source.content or b""
    if (version := int.from_bytes(content[len(_MARK) : len(_MARK) + 1])) > qpy.QPY_VERSION:
        raise InputError(
            f"the file is of QPY version {version}, and this Qiskit reads up to "
            f"{qpy.QPY_VERSION}; upgrade Qiskit, or save the circuit as OpenQASM"
        )
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            circuits = qpy.load(io.BytesIO(content))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise InputError("the QPY file is damaged or cut short; save or copy it again") from error
    if len(circuits) != 1:
        raise InputError(f"the QPY file holds {len(circuits)} circuits; save each one by itself")
    return circuits[0], None


FORM = Form("a QPY circuit", _matches, _read, "circuit")
