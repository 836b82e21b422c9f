"""One result's worth of work: its options, its output files and its report."""

import os
import re
from argparse import Namespace
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..estimation.choice import AnalysisChoice, PlanChoice
from ..execution.choice import ShotChoice
from ..measurements.readers.loading import InputFile
from ..measurements.readers.options import FileChoice, ReadChoice
from ..measurements.readers.text import naming
from ..options import Options
from ..quantifiers.choice import SolveChoice
from ..states.choice import StateChoice
from ..summary import Rows, as_text
from . import console
from .options import CONFLICTS, OUTPUTS, SIDE_FILES, flag, flags

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")

_ALWAYS = {"json", "traceback", "progress", "qubits", "code", "logical_x", "logical_z"}
_RESULTS = {"plot", "also", "verdict_only", "map", "pairs"}
_CIRCUIT = StateChoice.names() | {"noise", "backend"}
_EXACT = _RESULTS | SolveChoice.names() | {"target"}
_STUDY = (_CIRCUIT | SolveChoice.names()) - {"verdict_only", "checkpoint"}
_PLAN = _CIRCUIT | PlanChoice.names() | {"plan"}
# The options that each kind of work uses.
_USED = {
    "measured data": (
        _RESULTS | ReadChoice.names() | AnalysisChoice.names() | {"postselect", "merge", "save"}
    ),
    "exact values of a state": _EXACT | {"bit_order", "read_as"},
    "exact values (add --shots)": _EXACT | _CIRCUIT,
    "simulated shots": _RESULTS | _PLAN | ShotChoice.names() | AnalysisChoice.names(),
    "a plan (add --shots to run it)": _PLAN,
    "writing circuits": (_PLAN | ShotChoice.names() | {"write_circuits", "seed"}) - {"resume"},
    "a noise budget": _STUDY | {"noise_budget", "by", "quantity", "exact", "plot", "save"},
    "a sweep of noise": _STUDY | {"sweep_noise", "also", "plot", "save"},
    "a noise threshold": _STUDY | {"noise_threshold"},
    "a gradient": _STUDY | {"gradient"},
}
DATA, STATE, CIRCUIT, SHOTS, PLAN, WRITING, BUDGET, SWEEP, THRESHOLD, GRADIENT = _USED
# Passing over any other option would answer another question than the one that was asked.
_HARMLESS = {"tol", "checkpoint", "time_limit", "allow_long", "also", "decimal"}
_HARMLESS |= {"confidence", "resamples", "seed"}
# The library takes these in another form than that in which they are typed.
_CONVERTED = {"postselect", "code", "backend", "plan", "also", "paulis", *OUTPUTS}
_CONVERTED |= {"calibration", "hyperplane", "expected"}


@dataclass(frozen=True)
class Report:
    """What there is to say about a file.

    Attributes:
        text: The summary.
        record: The same for ``--json``.
        results: What ``--plot`` draws.
        interrupted: Whether Ctrl-C cut the work short.
        setting: How a circuit was simulated, in words.
        picture: The name of the function that draws the results.
    """

    text: str
    record: dict[str, Any]
    results: Any = None
    interrupted: bool = False
    setting: str = ""
    picture: str = "plot_summary"

    def about(self, kind: str, code: Any) -> "Report":
        """Put the kind of file in the record, and the code if there is one."""
        coded = {"code": code.to_dict()} if code else {}
        return replace(self, record={"kind": kind, **self.record, **coded})


@dataclass
class Task:
    """The work on one file, or on merged files.

    Attributes:
        name: What to call it in the output.
        options: Its own copy of the command's options.
        outputs: The path for each option that writes a file and was asked for.
        warnings: What has been warned of so far.
        work: The kind of work, once the file has told.
    """

    name: str
    options: Namespace
    outputs: dict[str, Path] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    work: str | None = None

    def begin(self, work: str) -> None:
        """Refuse, or warn of, the options that this kind of work does not use."""
        self.work, options = work, self.options
        for name in flags():
            value = getattr(options, name)
            if name in _USED[work] | _ALWAYS or value in (None, "qiskit") or value is False:
                continue
            message = f"{flag(name)} does not apply to {work}"
            # Among several files, the option may well be meant for another.
            is_alone = len(options.files) == 1 or options.merge
            is_meant = is_alone or (work == STATE and name in ("noise", "backend"))
            if is_meant and name not in _HARMLESS:
                raise InputError(message)
            self.warn(f"{message}, and was not used")

    def keywords(self, *groups: type[Options]) -> dict[str, Any]:
        """Return the given options of some groups, of those that need no converting."""
        names = {name for group in groups for name in group.names()} - _CONVERTED
        return {k: v for k, v in vars(self.options).items() if k in names and v is not None}

    @property
    def reading(self) -> FileChoice:
        """How the input files are to be read."""
        return FileChoice(**self.keywords(FileChoice))

    def state_in(self, option: str) -> Any:
        """Return the circuit or the state in an option's file, ``False`` for the word none."""
        path = getattr(self.options, option)
        if path in (None, "none"):
            return path and False
        with naming(path):
            file = InputFile.open(path)
            if file.kind == "circuit":
                return file.circuit()[0]
            states = list(file.states(ReadChoice()).values())
            if len(states) > 1:
                raise InputError(f"{flag(option)} takes one state, and this file has {len(states)}")
        return states[0]

    def part(self, name: str, number: int) -> "Task":
        """Return the task for one of the several states of a file."""
        tag = name if re.fullmatch("[A-Za-z0-9_]{1,40}", name) else str(number)
        outputs = {key: x.with_stem(f"{x.stem}-{tag}") for key, x in self.outputs.items()}
        warnings = list(self.warnings)
        return replace(self, name=f"{self.name}[{name}]", outputs=outputs, warnings=warnings)

    def worded(self, message: object) -> str:
        """Word a message of the library, with only the remedies that this work can follow."""
        usable = set(flags()) if self.work is None else _USED[self.work] | _ALWAYS
        if self.work in (CIRCUIT, PLAN):
            usable |= {"shots", "plan", "noise_budget", "sweep_noise", "gradient"}
        for first, second, _ in CONFLICTS:
            usable -= {first} if getattr(self.options, second) else set()
            usable -= {second} if getattr(self.options, first) else set()
        return console.worded(message, usable & flags().keys())

    def summary(self, title: str, rows: Rows) -> str:
        """Lay out a summary of the library's."""
        return as_text(title, [(key, self.worded(x) if key == "note" else x) for key, x in rows])

    def warn(self, message: object, name: str | None = None) -> None:
        """Print a warning about this task or one of its files, once, and keep it for ``--json``."""
        text = self.worded(message)
        kept = text if name in (None, self.name) else f"{name}: {text}"
        if kept not in self.warnings:
            self.warnings.append(kept)
            console.tell("warning", name or self.name, text)


def plan_tasks(options: Namespace) -> list[Task]:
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
        pattern = getattr(options, option)
        if pattern is None:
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
