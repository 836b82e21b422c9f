"""Everything that the command prints: results to standard output, the rest to standard error."""

import contextlib
import json
import math
import os
import sys
from typing import Any, TextIO

from ..plain import printable
from .advice import in_options

FAILED, BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141

_ASCII = {"≤": "<=", "≥": ">=", "±": "+-", "−": "-", "⟨": "<", "⟩": ">", "…": "...", "γ": "gamma"}


class OutputError(Exception):
    """Standard output cannot be written. Its cause is the ``OSError``."""


def write(text: str) -> None:
    """Write results."""
    try:
        _emit(sys.stdout, text)
    except OSError as error:
        raise OutputError(error.strerror) from error


def write_json(record: dict[str, Any]) -> None:
    """Write one line of strict JSON, in which a bound that is not finite is ``null``."""
    write(json.dumps(_finite(record), allow_nan=False) + "\n")


def tell(kind: str, name: str | None, message: object) -> None:
    """Write one line about a file to standard error."""
    line = ": ".join(filter(None, ("qiskit-magic", kind, name, in_options(message))))
    with contextlib.suppress(OSError):
        if sys.stderr is not None and sys.stderr.isatty() and "tqdm" in sys.modules:
            _emit(sys.stderr, "\r\x1b[K")  # A progress bar may hold the line.
        _emit(sys.stderr, printable(line) + "\n")


def _emit(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate(str.maketrans(_ASCII))
        text = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python flushes once more as it exits, and would report the same failure.
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
