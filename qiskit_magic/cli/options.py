"""The command's options and its help."""

import argparse
import glob
import os
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from . import arguments

Options = argparse.Namespace

#: The options that name a file to write, and those that can name one to read.
OUTPUTS = ("plot", "save", "write_circuits", "checkpoint")
SIDE_FILES = ("calibration", "hyperplane", "covariance", "code")

_DESCRIPTION = """\
Find out whether a quantum state has magic (is no mixture of stabilizer states),
and how much. It reports the monotone M, which is above 1 for a magic state, and
the witness W, which is above 0. The kind of each file is told from its content:

  circuit   OpenQASM 2 or 3, or QPY                         proven bounds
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
  qiskit-magic circuit.qasm --backend manila --shots 2000 --mitigate --save run.json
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
    group = parser.add_argument_group("for every kind of file")

    def option(name: str, metavar: str | None, text: str, **more: Any) -> None:
        kind: Any = {"metavar": metavar} if metavar else {"action": "store_true"}
        group.add_argument(name, help=text, default=None, **(kind | more))

    switch = argparse.BooleanOptionalAction
    option("--json", None, "print one JSON object a line, one for each file")
    option("--plot", "FILE", "save a picture of the result (.png, .pdf or .svg)")
    option("--verdict-only", None, "say only whether there is magic, as soon as that is decided")
    option(
        "--time-limit",
        "SECONDS",
        "stop solving each file after this long; the bounds are wider, but still hold",
        type=arguments.positive,
    )
    option(
        "--allow-long",
        None,
        "go on without a time limit where the work is long, as on 7 or 8 qubits",
    )
    option("--progress", None, "show a progress bar (default: on a terminal)", action=switch)
    option("--traceback", None, "show where an error arose, for a bug report")

    option(
        "--also",
        "NAMES",
        "report more quantifiers: robustness (from shots too), norm (stabilizer norm), entropy "
        "(stabilizer Renyi entropy), fidelity (stabilizer fidelity), y1 and y2 (the witness Y), "
        "or all",
        type=arguments.quantifier_list,
        action="extend",
    )
    option("--map", None, "give the magic of each qubit and pair, in place of that of the whole")
    option(
        "--pairs",
        "PAIRS",
        "the pairs of --map: all (the default), neighbours, coupled (by a gate), none, or a list "
        "such as 0:1,4:7",
        type=arguments.pair_list,
    )

    group = parser.add_argument_group("choosing the state, in this order")
    option("--twirl", None, "replace each noise channel by its Pauli twirl, as wide circuits need")
    option(
        "--postselect",
        "NAME=VALUE",
        "keep the runs in which a register, or a bit such as c[2], has this value; may be repeated",
        type=arguments.conditions,
        action="extend",
    )
    option(
        "--qubits",
        "LIST",
        "look only at these qubits, in this order, such as 0,2,5-7",
        type=arguments.qubit_list,
    )
    option(
        "--code",
        "CODE",
        "take the logical state of a stabilizer code: its stabilizers such as ZZI,IZZ, a file of "
        "them, or the word circuit for all that the noiseless circuit has",
    )

    group = parser.add_argument_group("exact values, of circuits and states")
    option("--checkpoint", "FILE", "save a long solve as it goes; the same command then goes on")
    option(
        "--tol", "GAP", "how close the bounds must come (default: 1e-6)", type=arguments.positive
    )

    group = parser.add_argument_group("circuits")
    option(
        "--noise",
        "NAME=P",
        "add depolarizing, dephasing, bit-flip or amplitude-damping noise after every gate, "
        "white noise at the end, or readout error; NAME=P,P2 gives gates on several qubits P2; "
        "may be repeated",
        type=arguments.channel,
        action="append",
    )
    option(
        "--backend", "NAME", "simulate an IBM device with its noise, such as manila or sherbrooke"
    )
    option(
        "--shots",
        "N",
        "simulate N shots in each basis and report error bars; for a file of probabilities, the "
        "shots behind them",
        type=arguments.whole(1),
    )
    option(
        "--plan",
        None,
        "find the few bases that certify the magic, and the shots they need; with --shots or "
        "--write-circuits, measure just those",
    )
    option(
        "--max-bases",
        "N",
        "the most bases that --plan, or the shots of --code, may use",
        type=arguments.whole(2),
    )
    option("--max-shots", "N", "the most shots of one circuit in a job", type=arguments.whole(1))
    option("--save", "FILE", "save the shots as they arrive, or the merged data, to a new file")
    option("--resume", None, "go on with the run in the file of --save")
    option(
        "--write-circuits",
        "PATH",
        "write the measurement circuits, to run them yourself: one .qpy file, or a folder of "
        "OpenQASM 3 files named after their bases",
    )

    group = parser.add_argument_group("error bars, for counts, values and --shots")
    option("--confidence", "LEVEL", "of the intervals (default: 0.95)", type=arguments.positive)
    option(
        "--axis-error",
        "ANGLE",
        "allow for measurement axes that are off by up to this angle: radians, or such as 0.5deg",
        type=arguments.angle,
    )
    option(
        "--paulis",
        "LIST",
        "use only these Paulis, such as XX,XY,ZI; the result is a lower bound",
        type=arguments.pauli_list,
        action="extend",
    )
    option(
        "--mitigate",
        None,
        "correct readout error; a circuit gets calibration shots for it (default: if the data "
        "hold a calibration)",
        action=switch,
    )
    option(
        "--calibration",
        "FILE",
        "correct readout error with these shots (columns prepared,outcome,count) or 2x2 matrices",
    )
    option(
        "--hyperplane",
        "FILE",
        "test a witness fixed before the data were taken: the output of --plan --json",
    )
    option("--resamples", "N", "of the bootstrap (default: 2000)", type=arguments.whole(1))
    option(
        "--seed",
        "N",
        "of the analysis and of simulated shots (default: 0)",
        type=arguments.whole(0),
    )

    group = parser.add_argument_group("reading files")
    option("--merge", None, "pool the files as runs on one state, and give one result")
    option(
        "--bit-order",
        "ORDER",
        "where qubit 0 stands: qiskit (rightmost; the default), left-to-right, or leftmost only "
        "in the labels (reversed-labels) or only in the outcomes (reversed-outcomes)",
        choices=("qiskit", "left-to-right", "reversed-labels", "reversed-outcomes"),
    )
    option(
        "--decimal",
        "MARK",
        "the decimal mark, . or , where counts such as 1.234 leave it open",
        choices=(".", ","),
    )
    option(
        "--registers",
        "NAMES",
        'name the groups of bits in outcomes such as "1 01", from the left: flag,outcome or with '
        "sizes flag:1,outcome:2; the one called outcome is the qubits",
        type=arguments.registers,
    )
    option("--covariance", "FILE", "the covariance matrix of a table of values")
    return parser


def parse_options(argv: Sequence[str]) -> Options:
    """Parse the arguments, and refuse those that contradict each other."""
    parser, argv = build_parser(), list(argv)
    end = argv.index("--") if "--" in argv else len(argv)
    words: list[str] = []
    for word in argv[:end]:  # A stabilizer with a sign would pass for an option.
        if words[-1:] == ["--code"] and re.match("-[IXYZ_]+(,|$)", word):
            word = f"{words.pop()}={word}"
        words.append(word)
    options = parser.parse_intermixed_args(words)
    options.files = [*(options.files or ()), *argv[end + 1 :]]
    if os.name == "nt":  # Its shells leave patterns to the program.
        options.files = [x for name in options.files for x in sorted(glob.glob(name)) or [name]]
    if not options.files:
        parser.error("name at least one FILE: a circuit, a state, counts or values")
    for first, second, reason in (
        ("noise", "backend", "a device brings its own noise"),
        ("plan", "paulis", "a plan chooses the Paulis"),
        ("plan", "hyperplane", "a plan has its own hyperplane"),
        ("verdict_only", "also", "the verdict needs M alone"),
        ("verdict_only", "write_circuits", "written circuits are not run"),
        ("write_circuits", "save", "written circuits are not run"),
        ("write_circuits", "plot", "written circuits are not run"),
        ("map", "verdict_only", "a map gives a verdict for each part"),
        ("map", "plan", "a plan is for one state"),
        ("map", "write_circuits", "written circuits are for one state"),
        ("map", "checkpoint", "the solves of a map are short"),
    ):
        if getattr(options, first) and getattr(options, second):
            parser.error(f"{flag(first)} and {flag(second)} do not go together: {reason}")
    for first, second in (("resume", "save"), ("pairs", "map")):
        if getattr(options, first) is not None and not getattr(options, second):
            parser.error(f"{flag(first)} needs {flag(second)}")
    if options.max_bases and not (options.plan or options.code or options.map):
        parser.error("--max-bases needs --plan, --code or --map")
    for name in (*OUTPUTS, *SIDE_FILES, "backend"):
        if getattr(options, name) == "":
            parser.error(f"{flag(name)} needs a name, and got an empty one")
    return options


def flag(name: str) -> str:
    """Return an option as the user types it."""
    return "--" + name.replace("_", "-")


def given(options: Options, *names: str) -> dict[str, Any]:
    """Return the options that were given, so that the library's defaults stand for the rest."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}
