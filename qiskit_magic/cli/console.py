"""Everything that the command prints: results to standard output, the rest to standard error."""

import contextlib
import json
import math
import os
import re
import sys
from collections.abc import Collection, Mapping
from typing import Any, TextIO

from ..errors import YOURS, Advice, Advising, Remedy, Written
from ..plain import printable
from .options import flag, flags

FAILED, BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141

_ASCII = {"≤": "<=", "≥": ">=", "±": "+-", "−": "-", "⟨": "<", "⟩": ">", "…": "...", "γ": "gamma"}
# The library's functions and options that the command offers under another name.
_OFFERED_AS: dict[str, dict[str, Any]] = {
    "magic_map": {"map": True},
    "plan_measurements": {"plan": True},
    "estimate_magic": {"shots": YOURS},
    "robustness_of_magic": {"also": ["robustness"]},
    "noise_budget": {"noise_budget": True},
    "sweep_noise": {"sweep_noise": YOURS},
    "magic_gradient": {"gradient": YOURS},
    "infidelity": {"also": ["infidelity"]},
    "noise": {"sweep_noise": YOURS},
    "runner": {"shots": YOURS},
    "noise_model": {"noise": YOURS},
}


class OutputError(Exception):
    """Standard output cannot be written. Its cause is the ``OSError``."""


def worded(message: object, usable: Collection[str] | None = None) -> str:
    """Put an error, a warning or a note on one line, with flags in its remedies.

    A remedy is left out if it needs Python, or an option that is not ``usable``.
    """
    advice = message.advice if isinstance(message, Advising) else message
    if not isinstance(advice, Advice):
        advice = Advice(str(message))
    usable = flags() if usable is None else usable
    text = " ".join(advice.worded(lambda remedy: _worded_remedy(remedy, usable)).split())
    subject = re.match(r"(\w+)(=| (?=names|holds|must|is|gives|asks)) ?", text)
    if subject and subject[1] in flags():
        return f"{flag(subject[1])} {text[subject.end() :]}"
    return text


def _worded_remedy(remedy: Remedy, usable: Collection[str]) -> str | None:
    options = dict(_OFFERED_AS.get(remedy.function or "", {}))
    if remedy.function and not options:
        return None
    for name, value in remedy.options.items():
        options |= {name: value} if value is None else _OFFERED_AS.get(name, {name: value})
    typed = [_typed(name, value) if name in usable else None for name, value in options.items()]
    return None if None in typed else remedy.worded(" ".join(map(str, typed)))


def _typed(name: str, value: Any) -> str | None:
    """Return an option with its value as the user types it, if the command can give that value."""
    settings = flags()[name][1]
    if value is None:
        return f"no {flag(name)}"
    if "metavar" not in settings:
        if value is False:
            return flag(f"no_{name}") if "action" in settings else None
        return flag(name)
    if isinstance(value, Written):
        value = settings["metavar"] if value == YOURS else value.command
    elif isinstance(value, Mapping):
        mark = ":" if name == "registers" else "="
        value = ",".join(f"{key}{mark}{item}" for key, item in value.items())
    elif isinstance(value, list | tuple | range):
        value = ",".join(map(str, value))
    if name in ("code", "postselect", "expected") and value in (False, ""):
        value = "none"
    return None if value is None else f"{flag(name)} {value}"


def write(text: str) -> None:
    """Write results."""
    try:
        _emit(sys.stdout, text)
    except OSError as error:
        raise OutputError(error.strerror) from error


def write_json(record: dict[str, Any]) -> None:
    """Write one line of strict JSON, in which a bound that is not finite is ``null``."""
    write(json.dumps(_finite(record), allow_nan=False) + "\n")


def tell(kind: str, name: str | None, message: str) -> None:
    """Write one line about a file to standard error."""
    line = ": ".join(filter(None, ("qiskit-magic", kind, name, message)))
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
