"""The command's options and its help."""

import argparse
import dataclasses
import glob
import os
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from ..estimation.choice import AnalysisChoice, PlanChoice
from ..execution.choice import ShotChoice
from ..measurements.readers.options import FileChoice
from ..options import Options
from ..quantifiers.choice import SolveChoice
from ..states.choice import Effort, StateChoice
from . import arguments

#: The options that name a file to write, and those that can name one to read.
OUTPUTS = ("plot", "save", "write_circuits", "checkpoint")
SIDE_FILES = ("calibration", "hyperplane", "covariance", "code", "expected", "target")

_DESCRIPTION = """\
Find out whether a quantum state has magic (is no mixture of stabilizer states),
and how much. It reports the monotone M, which is above 1 for a magic state, and
the witness W, which is above 0. The kind of each file is told from its content:

  circuit   OpenQASM 2 or 3, QPY, or Stim's format          proven bounds
  state     a ket or a matrix: .npy, .npz, .mat or text     proven bounds
  counts    CSV with the columns basis,outcome,count        confidence intervals
            or JSON {"XZ": {"00": 480, "11": 520}, ...}
  values    CSV with the columns pauli,value,std_error      confidence intervals
            or JSON {"XZ": [0.71, 0.02], ...}

Saved Qiskit results, photon counts and classical shadows are read as well.
As in Qiskit, qubit 0 is the rightmost character of labels and outcomes.
"""
_EXAMPLES = """\
examples:
  qiskit-magic counts.csv --plot counts.png
  qiskit-magic monday.csv tuesday.csv --merge
  qiskit-magic circuit.qasm --noise depolarizing=0.01 --also robustness
  qiskit-magic circuit.qasm --backend manila --total-shots 50000 --mitigate --save run.json
  qiskit-magic circuit.qasm --backend manila --noise-budget --by qubits
  qiskit-magic injection.stim --logical-x X0*X3*X6 --logical-z Z0*Z1*Z2
  qiskit-magic circuit.qasm --noise depolarizing=0.01 --plan
  qiskit-magic circuit.qasm --noise depolarizing=0.01 --postselect flag=0 --code ZZI,IZZ
  qiskit-magic shadow.txt --map --pairs neighbours --plot map.png

With several files, each output file gets its input's name, in place of {} or
before the extension. The exit status is 0 whatever the verdict, and 2 if a file
or an option was bad; the other files are still analysed.
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')} (see qiskit-magic --help)")


def _flag(metavar: str | None, text: str, **more: Any) -> dict[str, Any]:
    return {"help": text, **({"metavar": metavar} if metavar else {}), **more}


_SWITCH = argparse.BooleanOptionalAction
# Each part of the help: its groups of options, whose fields bring their own flags, and the flags
# that are the command's own or whose values it must read.
_SECTIONS: dict[str, tuple[list[type[Options]], dict[str, dict[str, Any]]]] = {
    "for every kind of file": (
        [Effort],
        {
            "json": _flag(None, "print one JSON object a line, one for each file"),
            "plot": _flag("FILE", "save a picture of the result (.png, .pdf or .svg)"),
            "progress": _flag(None, "show a progress bar (default: on a terminal)", action=_SWITCH),
            "traceback": _flag(None, "show where an error arose, for a bug report"),
            "also": _flag(
                "NAMES",
                "report more quantifiers: robustness (from shots too), norm (stabilizer norm), "
                "entropy (stabilizer Renyi entropy), fidelity (stabilizer fidelity), y1 and y2 "
                "(the witness Y), or all of these; and infidelity",
                type=arguments.quantifier_list,
                action="extend",
            ),
            "target": _flag(
                "FILE",
                "report the infidelity with this pure state or circuit (default for --also "
                "infidelity: the circuit without noise)",
            ),
            "map": _flag(None, "give the magic of each qubit and pair, not that of the whole"),
            "pairs": _flag(
                "PAIRS",
                "the pairs of --map: all (the default), neighbours, coupled (by a gate), none, or "
                "a list such as 0:1,4:7",
                type=arguments.pair_list,
            ),
        },
    ),
    "choosing the state": (
        [StateChoice],
        {
            "noise": _flag(
                "NAME=P",
                "add depolarizing, dephasing, bit-flip or amplitude-damping noise after every "
                "gate, white noise at the end, or readout error; NAME=P,P2 gives gates on several "
                "qubits P2; may be repeated",
                type=arguments.channel,
                action="append",
            ),
            "backend": _flag(
                "NAME", "simulate an IBM device with its noise, such as manila or sherbrooke"
            ),
            "postselect": _flag(
                "NAME=VALUE",
                "keep the runs in which a register, or a bit such as c[2], has this value; may be "
                "repeated (default: detectors=0 for a Stim file; none keeps all)",
                type=arguments.conditions,
                action="extend",
            ),
            "qubits": _flag(
                "LIST",
                "look only at these qubits, in this order, such as 0,2,5-7",
                type=arguments.qubit_list,
            ),
            "code": _flag(
                "CODE",
                "take the logical state of a stabilizer code: its stabilizers such as ZZI,IZZ or "
                "Z0*Z1,Z1*Z2, a file of them, or the word circuit for all that the noiseless "
                "circuit has",
            ),
            "logical_x": _flag(
                "LIST",
                "the X of each logical qubit, such as XXX or X0*X3*X6; the stabilizers of --code "
                "may then be left out",
            ),
            "logical_z": _flag("LIST", "the Z of each logical qubit"),
        },
    ),
    "studies of a circuit's noise and angles": (
        [],
        {
            "noise_budget": _flag(None, "rank the sources of noise by the magic that each costs"),
            "by": _flag(
                "SOURCE",
                "what a source of --noise-budget is: gate (the default), qubits, layer or "
                "instruction",
                choices=("gate", "qubits", "layer", "instruction"),
            ),
            "quantity": _flag(
                "NAME",
                "what --noise-budget is about: monotone (the default), witness, robustness or "
                "infidelity",
            ),
            "exact": _flag(None, "solve each row of --noise-budget, so that its bounds meet"),
            "sweep_noise": _flag(
                "STRENGTHS",
                "scale all the noise by each of these factors, such as 0,0.5,1,2",
                type=arguments.numbers,
            ),
            "noise_threshold": _flag(None, "find how many times its noise the magic survives"),
            "gradient": _flag(
                "VALUES",
                "give M's scale and its gradient at these values of the parameters: in their "
                "order, or such as theta=0.3,phi=1",
                type=arguments.parameter_values,
            ),
        },
    ),
    "exact values, of circuits and states": (
        [SolveChoice],
        {
            "checkpoint": _flag(
                "FILE", "save a long solve as it goes; the same command then goes on"
            )
        },
    ),
    "shots of a circuit": (
        [ShotChoice, PlanChoice],
        {
            "shots": _flag(
                "N",
                "simulate N shots in each basis, or such as XX=400,ZY=100, and report error bars; "
                "for a file of probabilities, the shots behind them",
                type=arguments.shots,
            ),
            "plan": _flag(
                None,
                "find the few bases that certify the magic, and the shots they need, or plan "
                "for --total-shots or --precision; with --shots or --write-circuits, follow it",
            ),
            "save": _flag(
                "FILE", "save shots as they arrive, merged data or a table to a new file"
            ),
            "resume": _flag(None, "go on with the run in the file of --save"),
            "write_circuits": _flag(
                "PATH",
                "write the measurement circuits, to run them yourself: one .qpy file, or a folder "
                "of OpenQASM 3 files named after their bases",
            ),
        },
    ),
    "error bars, for counts, values and --shots": (
        [AnalysisChoice],
        {
            "axis_error": _flag(
                "ANGLE",
                "allow for measurement axes that are off by up to this angle: radians, or such as "
                "0.5deg",
                type=arguments.angle,
            ),
            "paulis": _flag(
                "LIST",
                "use only these Paulis, such as XX,XY,ZI; the result is a lower bound",
                type=arguments.pauli_list,
                action="extend",
            ),
            "mitigate": _flag(
                None,
                "correct readout error; a circuit gets calibration shots for it (default: if the "
                "data hold a calibration)",
                action=_SWITCH,
            ),
            "calibration": _flag(
                "FILE",
                "correct readout error with these shots (columns prepared,outcome,count) or 2x2 "
                "matrices",
            ),
            "expected": _flag(
                "FILE",
                "the circuit or state that is expected, which steers the hyperplane and the shots "
                "and can cause no false claim (default: the circuit itself; none turns it off)",
            ),
            "hyperplane": _flag(
                "FILE",
                "test a witness fixed before the data were taken: the output of --plan --json",
            ),
        },
    ),
    "reading files": (
        [FileChoice],
        {
            "merge": _flag(None, "pool the files as runs on one state, and give one result"),
            "registers": _flag(
                "NAMES",
                'name the groups of bits in outcomes such as "1 01", from the left: flag,outcome '
                "or with sizes flag:1,outcome:2; the one called outcome is the qubits",
                type=arguments.registers,
            ),
            "covariance": _flag("FILE", "the covariance matrix of a table of values"),
        },
    ),
}
_SIGNED = ("--code", "--logical-x", "--logical-z", "--gradient")
_NUMBERS = {int: arguments.whole(0), float: arguments.positive}

#: The flags that do not go together, and why.
CONFLICTS = (
    ("noise", "backend", "a device brings its own noise"),
    ("shots", "total_shots", "one is for each basis, and the other for all"),
    ("plan", "paulis", "a plan chooses the Paulis"),
    ("plan", "hyperplane", "a plan has its own hyperplane"),
    ("verdict_only", "also", "the verdict needs M alone"),
    ("verdict_only", "target", "the verdict needs M alone"),
    ("verdict_only", "write_circuits", "written circuits are not run"),
    ("write_circuits", "save", "written circuits are not run"),
    ("write_circuits", "plot", "written circuits are not run"),
    ("map", "verdict_only", "a map gives a verdict for each part"),
    ("map", "plan", "a plan is for one state"),
    ("map", "write_circuits", "written circuits are for one state"),
    ("map", "checkpoint", "the solves of a map are short"),
)

_NEEDS = (
    ("resume", "save"),
    ("pairs", "map"),
    ("logical_x", "logical_z"),
    ("logical_z", "logical_x"),
    *((name, "noise_budget") for name in ("by", "quantity", "exact")),
)


def flags() -> dict[str, tuple[str, dict[str, Any]]]:
    """Return each flag's part of the help and its settings for ``argparse``, by its option."""
    found: dict[str, tuple[str, dict[str, Any]]] = {}
    for title, (groups, own) in _SECTIONS.items():
        found |= {name: (title, settings) for name, settings in own.items()}
        for field in (field for group in groups for field in dataclasses.fields(group)):
            settings = dict(field.metadata["flag"])
            if "type" in settings:
                settings["type"] = _NUMBERS.get(settings["type"], settings["type"])
            if settings:
                found.setdefault(field.name, (title, settings))
    return found


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. An option that was not given is ``None``, whatever its default."""
    parser = _Parser(
        prog="qiskit-magic",
        usage="%(prog)s FILE... [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("files", nargs="*", metavar="FILE", help="a file, or - for standard input")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    sections = {title: parser.add_argument_group(title) for title in _SECTIONS}
    for name, (title, settings) in flags().items():
        action: Any = {} if "metavar" in settings else {"action": "store_true"}
        sections[title].add_argument(flag(name), default=None, **(action | settings))
    return parser


def parse_options(argv: Sequence[str]) -> argparse.Namespace:
    """Parse the arguments, and refuse those that contradict each other."""
    parser, argv = build_parser(), list(argv)
    end = argv.index("--") if "--" in argv else len(argv)
    words: list[str] = []
    for word in argv[:end]:  # A value with a sign would pass for an option.
        if words[-1:] and words[-1] in _SIGNED and re.match("-[IXYZ_.0-9]", word):
            word = f"{words.pop()}={word}"
        words.append(word)
    options = parser.parse_intermixed_args(words)
    options.files = [*(options.files or ()), *argv[end + 1 :]]
    if os.name == "nt":  # Its shells leave patterns to the program.
        options.files = [x for name in options.files for x in sorted(glob.glob(name)) or [name]]
    if not options.files:
        parser.error("name at least one FILE: a circuit, a state, counts or values")
    for first, second, reason in CONFLICTS:
        if getattr(options, first) and getattr(options, second):
            parser.error(f"{flag(first)} and {flag(second)} do not go together: {reason}")
    for first, second in _NEEDS:
        if getattr(options, first) is not None and not getattr(options, second):
            parser.error(f"{flag(first)} needs {flag(second)}")
    if options.max_bases and not (options.plan or options.code or options.logical_x or options.map):
        parser.error("--max-bases needs --plan, --code or --map")
    for name in (*OUTPUTS, *SIDE_FILES, "backend", "logical_x", "logical_z"):
        if getattr(options, name) == "":
            parser.error(f"{flag(name)} needs a name, and got an empty one")
    return options


def flag(name: str) -> str:
    """Return an option as the user types it."""
    return "--" + name.replace("_", "-")
