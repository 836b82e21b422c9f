"""One result's worth of work: its options, its output files and its report."""

import inspect
import os
import re
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import console
from .advice import in_options
from .options import OUTPUTS, SIDE_FILES, Options, flag

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_READING = ("bit_order", "decimal", "merge", "registers", "covariance")
_ANALYSIS = ("calibration", "hyperplane", "resamples", "axis_error")
_ERROR_BARS = ("confidence", "paulis", "mitigate", "seed", *_ANALYSIS)
_RUN = ("resume", "max_shots")
_CIRCUIT = ("noise", "backend", "twirl", "plan", "write_circuits", "max_bases", *_RUN)
_EXACT = ("tol", "checkpoint")
# What each kind of work has no use for.
_UNUSED = {
    "measured data": (*_CIRCUIT, *_EXACT),
    "exact values of a state": (
        *(*_CIRCUIT, *_ERROR_BARS),
        *("shots", "save", "postselect", "decimal", "registers", "covariance"),
    ),
    "exact values (add --shots)": (*_READING, *_ERROR_BARS, *_RUN, "save", "max_bases"),
    "simulated shots": (*_READING, *_EXACT),
    "a plan (add --shots to run it)": (
        *(*_READING, *_EXACT, *_ERROR_BARS[1:], *_RUN),
        *("also", "save", "plot", "verdict_only", "time_limit", "allow_long"),
    ),
    "writing circuits": (*_READING, *_EXACT, *_ANALYSIS, "also", "time_limit", "allow_long"),
}
DATA, STATE, CIRCUIT, SHOTS, PLAN, WRITING = _UNUSED
# Passing over one of these would answer another question than the one that was asked.
_DECISIVE = (
    *_CIRCUIT,
    *("shots", "save", "plot", "paulis", "calibration", "mitigate", "hyperplane", "bit_order"),
    *("verdict_only", "postselect", "axis_error", "covariance", "registers"),
)


@dataclass(frozen=True)
class Report:
    """What there is to say about a file.

    Attributes:
        text: The summary.
        record: The same for ``--json``.
        results: What ``--plot`` draws.
        interrupted: Whether Ctrl-C cut the work short.
        setting: How a circuit was simulated, in words.
    """

    text: str
    record: dict[str, Any]
    results: Any = None
    interrupted: bool = False
    setting: str = ""

    def about(self, kind: str, settings: Mapping[str, Any]) -> "Report":
        """Put the kind of file in the record, and the code if the library's settings have one."""
        code = {"code": settings["code"].to_dict()} if settings.get("code") else {}
        return replace(self, record={"kind": kind, **self.record, **code})


@dataclass(frozen=True)
class Task:
    """The work on one file, or on merged files.

    Attributes:
        name: What to call it in the output.
        options: Its own copy of the command's options.
        outputs: The path for each option that writes a file and was asked for.
        warnings: What has been warned of so far.
    """

    name: str
    options: Options
    outputs: dict[str, Path] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def check_options(self, work: str) -> None:
        """Refuse, or warn of, the options that this kind of work does not use."""
        options = self.options
        for name in _UNUSED[work]:
            if getattr(options, name) in (None, "qiskit") or getattr(options, name) is False:
                continue
            message = f"{flag(name)} does not apply to {work}"
            # Among several files, the option may well be meant for another.
            alone = len(options.files) == 1 or options.merge
            if name in _DECISIVE and (alone or (work == STATE and name in ("noise", "backend"))):
                raise InputError(message)
            self.warn(f"{message}, and was not used")

    def part(self, name: str, number: int) -> "Task":
        """Return the task for one of the several states of a file."""
        tag = name if re.fullmatch("[A-Za-z0-9_]{1,40}", name) else str(number)
        outputs = {key: x.with_stem(f"{x.stem}-{tag}") for key, x in self.outputs.items()}
        warnings = list(self.warnings)
        return replace(self, name=f"{self.name}[{name}]", outputs=outputs, warnings=warnings)

    def warn(self, message: object, name: str | None = None) -> None:
        """Print a warning about this task or one of its files, once, and keep it for ``--json``."""
        text = in_options(message)
        kept = text if name in (None, self.name) else f"{name}: {text}"
        if kept not in self.warnings:
            self.warnings.append(kept)
            console.tell("warning", name or self.name, message)


def checked_for(
    function: Callable[..., Any], settings: Mapping[str, Any], work: str, more: Any = ()
) -> Mapping[str, Any]:
    """Return a function's keyword arguments, after refusing an option that it does not take."""
    taken = {*inspect.signature(function).parameters, *more}
    if unknown := [name for name in settings if name not in taken]:
        raise InputError(f"{flag(unknown[0])} does not apply to {work}")
    return settings


def plan_tasks(options: Options) -> list[Task]:
    """Return the tasks, after checking that every output file can be written."""
    if options.merge and len({*map(os.path.realpath, options.files)}) < len(options.files):
        raise InputError("--merge was given a file twice, and its shots would count twice")
    names = [" + ".join(options.files)] if options.merge else options.files
    stems = ["merged"] if options.merge else [Path(name).stem or "input" for name in names]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    inputs = filter(None, (*options.files, *(getattr(options, name) for name in SIDE_FILES)))
    taken = {os.path.realpath(path) for path in inputs}
    tasks = [Task(name, copy(options)) for name in names]
    for option in OUTPUTS:
        if (pattern := getattr(options, option)) is None:
            continue
        if option == "plot" and Path(pattern).suffix.lower() not in _PICTURES:
            raise InputError(
                f"--plot needs a file such as magic.png, .pdf or .svg, not {pattern!r}"
            )
        for task, stem in zip(tasks, stems, strict=True):
            path = Path(os.path.expanduser(pattern).replace("{}", stem))
            if len(tasks) > 1 and "{}" not in pattern:
                path = path.parent / f"{path.stem}-{stem}{path.suffix}"
            _check_writable(option, path, taken)
            task.outputs[option] = path
    return tasks


def _check_writable(option: str, path: Path, taken: set[str]) -> None:
    cause = None
    if os.path.realpath(path) in taken:
        cause = "it is an input, or another output"
    elif not os.path.isdir(path.parent):
        cause = f"there is no folder {str(path.parent)!r}"
    elif os.path.isdir(path) and option != "write_circuits":
        cause = "it is a folder"
    elif not os.access(path.parent, os.W_OK):
        cause = "its folder is read-only"
    if cause:
        raise InputError(f"{flag(option)} cannot write {str(path)!r}: {cause}")
    taken.add(os.path.realpath(path))
