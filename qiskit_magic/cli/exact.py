"""The work on a state or a simulated circuit: proven bounds on M, W and the other quantifiers."""

import time
from functools import partial
from typing import Any

import numpy as np

from ..errors import LimitError
from ..measurements.readers.layout import BIT_ORDERS
from ..plain import checked_qubits
from ..quantifiers import direct, proven, report
from ..states.prepare import prepare_state
from ..summary import as_text, counted
from .options import given
from .task import STATE, Report, Task

# By the name in --also: the key in the JSON output, the label in the summary, and the function.
_SOLVED: dict[str, tuple[str, str, Any]] = {
    "monotone": ("monotone", "M", proven.magic_monotone),
    "witness": ("witness", "W", proven.magic_witness),
    "robustness": ("robustness", "robustness", proven.robustness_of_magic),
    "y1": ("y1", "Y (1-norm)", partial(proven.magic_witness_y, norm=1)),
    "y2": ("y2", "Y (2-norm)", partial(proven.magic_witness_y, norm=2)),
}
_DIRECT: dict[str, tuple[str, str, Any]] = {
    "norm": ("stabilizer_norm", "stabilizer norm", direct.stabilizer_norm),
    "entropy": ("stabilizer_renyi_entropy", "Renyi entropy", direct.stabilizer_renyi_entropy),
    "fidelity": ("stabilizer_fidelity", "fidelity", direct.stabilizer_fidelity),
}
_QUANTIFIERS = _SOLVED | _DIRECT
_TIMED = (*_SOLVED, "fidelity")
_MEANINGS = {
    "norm": " (above 1 proves magic)",
    "entropy": " bits, of order 2 (a test of magic for pure states only)",
    "fidelity": " with the nearest stabilizer state",
}


def analyze_array(task: Task, array: np.ndarray) -> Report:
    """Analyse a ket or a density matrix."""
    task.check_options(STATE)
    qubits, width = task.options.qubits, len(array).bit_length() - 1
    if BIT_ORDERS[task.options.bit_order or "qiskit"][1]:  # An index is an outcome.
        qubits = [width - 1 - qubit for qubit in checked_qubits(qubits, width)]
    return solve_state(task, "state", array, qubits=qubits)


def solve_state(task: Task, kind: str, state: Any, **how: Any) -> Report:
    """Compute what the options ask for. Whatever is finished is reported, even after Ctrl-C.

    Args:
        task: The work.
        kind: The kind of file, for the record.
        state: An array or a circuit.
        **how: More arguments for ``prepare_state``.
    """
    options = task.options
    asked = {"monotone", "witness", *(options.also or ())}
    names = ["monotone"] if options.verdict_only else [x for x in _QUANTIFIERS if x in asked]
    deadline = time.monotonic() + (options.time_limit or 0)
    prepared = prepare_state(state, **how, **given(options, "time_limit", "allow_long"))

    found: dict[str, Any] = {}
    interrupted = False
    for position, name in enumerate(names):
        settings = given(options, "allow_long") if name in _TIMED else {}
        if name in _SOLVED:
            settings |= given(options, "tol", "verdict_only", "progress")
            settings["start"] = found.get("monotone")
        if name in _TIMED and options.time_limit:  # An equal share of what is left.
            shares = sum(later in _TIMED for later in names[position:])
            settings["time_limit"] = max(deadline - time.monotonic(), 0) / shares
        try:
            found[name] = _QUANTIFIERS[name][2](prepared, **settings)
        except (LimitError, KeyboardInterrupt) as error:
            if not found:
                raise
            if not (interrupted := isinstance(error, KeyboardInterrupt)):
                task.warn(f"{_QUANTIFIERS[name][1]} was not computed: {error}")
        if interrupted := interrupted or getattr(found.get(name), "status", "") == "interrupted":
            break

    # Under a time limit, a later solve may decide what M's left open.
    solved = [found[name] for name in _SOLVED if name in found]
    judge = next((result for result in solved if result.is_magic), solved[0])
    record = {"kind": kind, "num_qubits": judge.num_qubits, "is_magic": judge.is_magic}
    if options.json:
        for name in dict.fromkeys(("monotone", "witness", *names)):
            value = found.get(name)
            record[_QUANTIFIERS[name][0]] = value.to_dict() if value and name in _SOLVED else value
    verdict = report.verdict_text(judge)
    text = verdict if options.verdict_only else _summary(verdict, names, found)
    drawn = {name: found[name] for name in ("monotone", "witness") if name in found}
    return Report(text, record, drawn, interrupted)


def _summary(verdict: str, names: list[str], found: dict[str, Any]) -> str:
    """Put the other quantifiers into the summary of M."""
    monotone = found["monotone"]
    rows = [(_QUANTIFIERS[name][1], _value_text(name, found.get(name))) for name in names]
    replaced = ("verdict", "proven bounds")
    about_m = [row for row in report.summary(monotone)[1] if row[0] not in replaced]
    title = f"Magic of {counted(monotone.num_qubits, 'qubit')}, with proven bounds"
    return as_text(title, [("verdict", verdict), *rows[:2], *about_m, *rows[2:]])


def _value_text(name: str, value: Any) -> str:
    if value is None:
        return "not computed"
    if name in _DIRECT:
        return f"{value:{'.6f' if value >= 0.01 or value < 1e-15 else '.4g'}}{_MEANINGS[name]}"
    _, is_equal, number = report.headline(value).partition(" = ")
    return f"{number}, " * bool(is_equal) + f"bounds {report.bounds_text(value)}"
