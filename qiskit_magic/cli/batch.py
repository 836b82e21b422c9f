"""Going through the files, so that no file's failure stops the others."""

import io
import reprlib
import textwrap
import traceback
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from .. import __version__
from ..atomic import write_atomically
from ..errors import InputError, MagicWarning
from ..estimation.choice import AnalysisChoice, PlanChoice
from ..measurements.readers.loading import InputFile
from ..plain import printable
from ..quantifiers.choice import SolveChoice
from . import console
from .results import analyze_array, analyze_data, read_data
from .selection import qubits_of_code
from .task import DATA, STATE, Report, Task, plan_tasks

FORMAT_VERSION = 1


@dataclass
class _Outcome:
    """How the batch has gone so far."""

    options: Namespace
    status: int = 0
    printed: bool = False

    @contextmanager
    def guarding(self, task: Task, name: str | None = None) -> Iterator[None]:
        """Turn each warning about a file into one line, and its failure into an exit status too."""
        name = name or task.name
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", MagicWarning)
                warnings.showwarning = lambda message, *_, **__: task.warn(message, name)
                yield
        except (console.OutputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Qiskit's Rust code is no Exception.
            if self.options.traceback:
                traceback.print_exc()
            cause, status = task.worded(error), console.BAD_INPUT
            if isinstance(error, OSError) and error.strerror:
                cause = error.strerror
                if error.filename not in (None, name):
                    cause = f"{str(error.filename)!r}: {cause}"
            elif isinstance(error, MemoryError):
                cause, status = "out of memory; choose fewer qubits with --qubits", console.FAILED
            elif not isinstance(error, InputError):
                cause = f"{type(error).__name__}: {cause[:500]} (--traceback shows where)"
                status = console.FAILED
            console.tell("error", name, cause)
            self.status = max(self.status, status)


def run_batch(options: Namespace) -> int:
    """Analyse and report every file, and return the exit status."""
    outcome, tasks = _Outcome(options), plan_tasks(options)
    for group in (SolveChoice, AnalysisChoice, PlanChoice):  # A bad value is no file's fault.
        group.picked_from(tasks[0].keywords(group))
    for task in tasks:
        parts: list[tuple[Task, Callable[[], Report]]] = []
        with outcome.guarding(task):
            task.options.qubits = task.options.qubits or qubits_of_code(task.options)
            parts = [(task, partial(_merge, task, outcome))] if options.merge else _read(task)
        for part, analyze in parts:
            _report(part, analyze, outcome)
    return outcome.status


def _report(task: Task, analyze: Callable[[], Report], outcome: _Outcome) -> None:
    report = None
    with outcome.guarding(task):
        report = analyze()
    if report is None:
        return
    _print(task, report, outcome)
    if report.interrupted:
        raise KeyboardInterrupt
    if "plot" in task.outputs and report.results is not None:
        with outcome.guarding(task):
            _plot(task, report)


def _read(task: Task) -> list[tuple[Task, Callable[[], Report]]]:
    """Read a file. Return a task, and the work to do, for each state in it."""
    file = InputFile.open(task.name, task.reading)
    if file.kind == "state":
        task.begin(STATE)
        states = file.states(task.reading)
        parts = [task.part(name, i) if name else task for i, name in enumerate(states)]
        arrays = zip(parts, states.values(), strict=True)
        return [(part, partial(analyze_array, part, array)) for part, array in arrays]
    if file.kind == "circuit":
        from .circuits import analyze_circuit

        return [(task, partial(analyze_circuit, task, file))]
    task.begin(DATA)
    return [(task, partial(analyze_data, task, [read_data(task, file)]))]


def _merge(task: Task, outcome: _Outcome) -> Report:
    task.begin(DATA)
    runs = []
    for name in task.options.files:
        with outcome.guarding(task, name):
            file = InputFile.open(name, task.reading)
            if file.kind != "measurements":
                raise InputError(f"--merge pools counts and values, and this is a {file.kind}")
            runs.append(read_data(task, file))
    if len(runs) < len(task.options.files):
        raise InputError("nothing was merged, as a result of the other files alone could mislead")
    return analyze_data(task, runs)


def _print(task: Task, report: Report, outcome: _Outcome) -> None:
    options = task.options
    if options.json:
        head = {"format_version": FORMAT_VERSION, "version": __version__, "file": task.name}
        head |= {"files": options.files} if options.merge else {}
        head |= {"qubits": options.qubits, "warnings": task.warnings}
        head |= {"postselect": dict(options.postselect or ()) or None, "twirl": bool(options.twirl)}
        console.write_json(head | report.record | head)
    elif options.verdict_only:
        console.write(printable(f"{task.name}: {report.text}") + "\n")
        for note in report.record.get("notes", ()):
            console.tell("note", task.name, task.worded(note))
    else:
        lines = map(printable, [_heading(task, report), *report.text.split("\n")])
        gap = "\n" if outcome.printed else ""
        console.write(gap + "\n".join([*lines, ""]))
    outcome.printed = True


def _heading(task: Task, report: Report) -> str:
    """Name the file, and each choice without which its numbers and labels could be misread."""
    options, notes = task.options, [report.setting] if report.setting else []
    if options.postselect:
        notes.append(f"runs with {','.join(f'{key}={x}' for key, x in options.postselect)}")
    if options.qubits:
        noun = "qubits" if len(options.qubits) > 1 else "qubit"
        notes.append(f"{noun} {','.join(map(str, options.qubits))}")
    if options.code not in (None, "none"):
        code = f"the code {reprlib.repr(options.code)[1:-1]}"
        notes.append(f"logical state of {'its own code' if options.code == 'circuit' else code}")
    elif options.logical_x:
        notes.append("logical state")
    if options.bit_order not in (None, "qiskit"):
        notes.append("the labels below have qubit 0 on the right")
    return f"{task.name} ({'; '.join(notes)})" if notes else task.name


def _plot(task: Task, report: Report) -> None:
    import matplotlib

    matplotlib.use("Agg")  # There may be no display, and no window is wanted.
    from matplotlib import pyplot

    from .. import visualization

    path = task.outputs["plot"]
    draw = getattr(visualization, report.picture)
    title = textwrap.fill(
        printable(_heading(task, report)), 85 if report.picture == "plot_summary" else 45
    )
    figure = draw(report.results, title=title)
    picture = io.BytesIO()
    try:
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=200)
    finally:
        pyplot.close(figure)
    write_atomically(path, picture.getvalue())
