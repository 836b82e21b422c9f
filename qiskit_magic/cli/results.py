"""The work on a state or on measured data, which simulated circuits share: bounds or intervals."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimation.analysis import analyze_measurements
from ..estimation.choice import AnalysisChoice
from ..estimation.report import degrees, verdict
from ..estimation.results import MagicEstimate
from ..geometry.hyperplane import Hyperplane
from ..measurements.data import Measurements
from ..measurements.readers.loading import InputFile, as_calibration, read_json
from ..measurements.readers.options import BIT_ORDERS
from ..measurements.readers.text import naming
from ..plain import checked_qubits
from ..quantifiers.batch import solve_state, warn_if_unfinished
from ..quantifiers.choice import SolveChoice
from ..quantifiers.error_rate import Compared
from ..quantifiers.quantities import QUANTITIES
from ..quantifiers.report import joint_summary, verdict_text
from ..quantifiers.results import MagicResult
from ..states.choice import StateChoice
from ..states.prepare import prepare
from .selection import code_of, postselect_of
from .studies import report_map
from .task import Report, Task

RATE = "logical error rate"


def analyze_array(task: Task, array: Any) -> Report:
    """Analyse a ket or a density matrix."""
    options, width = task.options, max(array.shape).bit_length() - 1
    choice = StateChoice(qubits=options.qubits, code=code_of(options))
    is_reversed = BIT_ORDERS[options.bit_order or "qiskit"][1]  # An index is an outcome.
    if options.map:
        if is_reversed:
            order = np.arange(2**width).reshape((2,) * width).T.ravel()
            array = array.ravel()[order] if array.size == 2**width else array[np.ix_(order, order)]
        return report_map(task, array, width, choice.given()).about("state", choice.code)
    if is_reversed:
        qubits = checked_qubits(choice.qubits, width)
        choice = choice.replace(qubits=[width - 1 - qubit for qubit in qubits])
    return report_bounds(task, array, choice).about("state", choice.code)


def report_bounds(task: Task, state: Any, choice: StateChoice, *, is_rate: bool = False) -> Report:
    """Compute what the options ask for. Whatever is finished is reported, even after Ctrl-C.

    With ``is_rate``, the infidelity is a logical error rate, and is given unasked.
    """
    options = task.options
    asked = {"monotone", "witness", *(options.also or ())}
    if is_rate or options.target:
        asked.add("infidelity")
    if options.target:
        state = Compared(state, task.state_in("target"))
    names = ["monotone"] if options.verdict_only else [x for x in QUANTITIES if x in asked]
    solve = SolveChoice(**task.keywords(SolveChoice), checkpoint=task.outputs.get("checkpoint"))
    solved = solve_state(state, names, solve, choice, as_one=True)
    proven = {name: x for name, x in solved.results.items() if isinstance(x, MagicResult)}
    warn_if_unfinished(list(proven.values()), solve)

    judge = solved.deciding
    record: dict[str, Any] = {"num_qubits": judge.num_qubits, "is_magic": judge.is_magic}
    record |= {"acceptance": judge.acceptance, "notes": list(map(task.worded, judge.notes))}
    if options.json:
        record |= {"monotone": None, "witness": None} | solved.results
        record |= {name: result.to_dict() for name, result in proven.items()}
        record |= {"logical_error_rate": solved.results.get("infidelity")} if is_rate else {}
    if options.verdict_only:
        text = verdict_text(judge)
    else:
        title, rows = joint_summary(solved.results)
        labels = {"infidelity": RATE} if is_rate else {}
        text = task.summary(title, [(labels.get(label, label), x) for label, x in rows])
    drawn = {name: proven[name] for name in ("monotone", "witness", "robustness") if name in proven}
    return Report(text, record, drawn, solved.interrupted)


def report_detection(task: Task, circuit: Any, choice: StateChoice, is_rate: bool) -> Report:
    """Report the acceptance of a circuit with detectors, and any logical error rate."""
    solve = SolveChoice(**task.keywords(SolveChoice))
    if is_rate:
        solved = solve_state(circuit, ["infidelity"], solve, choice)
        acceptance, rate = solved.acceptance, solved.results["infidelity"]
    else:
        acceptance, rate = prepare(circuit, choice, solve).acceptance, None
    rows = [("acceptance", f"{acceptance:.6g}")]
    if rate is not None:
        rows.append((RATE, f"{rate:.6g}, of the accepted runs"))
    rows.append(("note", "For M, name a logical qubit: --qubits, or --logical-x and --logical-z."))
    record: dict[str, Any] = dict.fromkeys(("num_qubits", "is_magic", "monotone", "witness"))
    record |= {
        "acceptance": acceptance,
        "logical_error_rate": rate,
        "infidelity": rate,
        "notes": [],
    }
    return Report(task.summary("Error detection, without sampling", rows), record)


def read_data(task: Task, file: InputFile) -> Measurements:
    """Read a measurement file with the command's options."""
    qubits = task.options.qubits if _is_cut_early(task) else None
    return file.measurements(task.reading, qubits)


def _is_cut_early(task: Task) -> bool:
    """Whether the data are cut to the chosen qubits as they are read, to be pooled or saved."""
    return bool(task.options.merge or task.options.save) and not task.options.map


def analyze_data(task: Task, runs: Sequence[Measurements]) -> Report:
    """Analyse one run, or several as one."""
    options, is_cut = task.options, _is_cut_early(task)
    data = runs[0].merge(*runs[1:]) if len(runs) > 1 else runs[0]
    code = code_of(options)
    keywords = analysis_keywords(task, options.qubits if is_cut else None)
    keywords["qubits"] = None if is_cut else options.qubits
    keywords["postselect"] = postselect_of(options, data.registers)
    keywords["code"] = False if options.code == "none" and not options.map else code
    if path := task.outputs.get("save"):
        if path.exists():
            raise InputError(f"{str(path)!r} exists and is left as it is; --save to a new file")
        data.save(path)
    if options.map:
        report = report_map(task, data, data.num_qubits, keywords)
    else:
        report = report_estimate(task, analyze_measurements(data, **keywords))
    return report.about("measurements", code)


def analysis_keywords(task: Task, qubits: Sequence[int] | None = None) -> dict[str, Any]:
    """Return the options of an analysis. ``qubits`` are those to which the data were cut."""
    options, order = task.options, task.options.bit_order or "qiskit"
    asked = [name for name in QUANTITIES if name in (options.also or ())]
    keywords = task.keywords(AnalysisChoice)
    keywords["also"] = [name for name in asked if name == "robustness"]
    if exact := [name for name in asked if name not in ("monotone", "witness", "robustness")]:
        task.warn(f"--also {','.join(exact)} needs exact values, and was not used")
    if options.paulis:
        keywords["paulis"] = [p[::-1] if BIT_ORDERS[order][0] else p for p in options.paulis]
    if options.calibration:
        calibration = as_calibration(options.calibration, bit_order=order, qubits=qubits)
        keywords["calibration"] = calibration
    if options.expected:
        keywords["expected"] = task.state_in("expected")
    if options.hyperplane:
        keywords["hyperplane"] = _read_hyperplane(options.hyperplane, options.files)
    return keywords


def report_estimate(task: Task, estimate: MagicEstimate) -> Report:
    """Report an estimate, in full or by its verdict."""
    text = task.summary(*estimate.summary())
    if task.options.verdict_only:
        text = verdict(estimate.is_magic, estimate.p_value)
        if estimate.is_magic:
            text += f", axis tolerance {degrees(estimate.axis_tolerance)}"
    return Report(text, estimate.to_dict(), estimate)


def _read_hyperplane(path: str, files: Sequence[str]) -> Hyperplane:
    """Read the hyperplane out of the command's own JSON, or a plain ``{pauli: coefficient}``."""
    with naming(path):
        found = read_json(path)
        if isinstance(found, Mapping) and found.get("kind") == "measurements":
            names = found["files"] if isinstance(found.get("files"), list) else [found.get("file")]
            sources = {os.path.abspath(str(name)) for name in names if name != "-"}
            if sources & {*map(os.path.abspath, files)}:
                raise InputError(
                    "the hyperplane was fitted to these same data, so it would overstate their "
                    "magic; use a plan, or the result of another run"
                )
        for key in ("plan", "monotone", "hyperplane", "operator"):
            if isinstance(found, Mapping) and isinstance(found.get(key), Mapping):
                found = found[key]
        numeric = isinstance(found, Mapping) and {*map(type, found.values())} <= {int, float}
        if not found or not numeric:
            raise InputError("expected the output of --plan --json, or {pauli: coefficient}")
        # A bound in the file is not believed: it is computed again.
        return Hyperplane.from_terms(found)
