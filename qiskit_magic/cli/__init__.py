"""The ``qiskit-magic`` command: a thin front that reads files and calls the library.

Its modules import Qiskit, Aer and matplotlib only where a file or an option needs them, since
those imports take longer than the analysis of a small counts file.
"""

import os
import sys
import threading
from collections.abc import Sequence

from ..errors import InputError
from . import console
from .batch import run_batch
from .options import parse_options

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Args:
        argv: The arguments, without the program's name. By default they are ``sys.argv[1:]``,
            and Ctrl-C may end the process.

    Returns:
        The exit status: 0, 2 after bad input, 1 after any other failure, 130 after Ctrl-C, and
        141 if the reader of the output went away.
    """
    try:
        try:
            options = parse_options(sys.argv[1:] if argv is None else argv)
        except SystemExit:  # argparse has written the help or the version.
            console.write("")
            return 0
        return run_batch(options)
    except InputError as error:
        console.tell("error", None, console.worded(error))
        return console.BAD_INPUT
    except KeyboardInterrupt:
        console.tell("interrupted", None, "stopped by Ctrl-C")
        if argv is None and threading.active_count() > 1:
            # All is written and saved, but Python would wait for the simulator's running job.
            os._exit(console.INTERRUPTED)
        return console.INTERRUPTED
    except console.OutputError as error:
        if isinstance(error.__cause__, BrokenPipeError):
            return console.CLOSED_PIPE
        console.tell("error", None, f"cannot write the results: {error}")
        return console.FAILED
