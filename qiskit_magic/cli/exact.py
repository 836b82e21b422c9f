"""The work on a state or a simulated circuit: proven bounds on M, W and the other quantifiers."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import LimitError
from ..plain import checked_qubits
from ..quantifiers.joint_report import deciding_result, joint_summary
from ..quantifiers.names import QUANTITIES
from ..quantifiers.report import verdict_text
from ..states.prepare import prepare_state
from ..states.prepared import PreparedState
from .advice import summary_text
from .inputs import BIT_ORDERS
from .options import given
from .selection import code_option
from .task import Report, Task

_TIMED = (*(name for name, each in QUANTITIES.items() if each.is_proven), "stabilizer_fidelity")


def analyze_array(task: Task, array: np.ndarray) -> Report:
    """Analyse a ket or a density matrix."""
    options, width = task.options, max(array.shape).bit_length() - 1
    qubits, code = options.qubits, code_option(options)
    is_reversed = BIT_ORDERS[options.bit_order or "qiskit"][1]  # An index is an outcome.
    if options.map:
        from .maps import report_map

        if is_reversed:
            order = np.arange(2**width).reshape((2,) * width).T.ravel()
            array = array.ravel()[order] if array.size == 2**width else array[np.ix_(order, order)]
        settings = given(options, "qubits", "also") | code
        return report_map(task, array, width, **settings).about("state", code)
    if is_reversed:
        qubits = [width - 1 - qubit for qubit in checked_qubits(qubits, width)]
    report = solve_state(
        task, lambda **limits: prepare_state(array, qubits=qubits, **code, **limits)
    )
    return report.about("state", code)


def solve_state(task: Task, prepare: Callable[..., PreparedState]) -> Report:
    """Compute what the options ask for. Whatever is finished is reported, even after Ctrl-C.

    Args:
        task: The work.
        prepare: Gives the state, from ``time_limit``, ``allow_long`` and ``verdict_only``.
    """
    options = task.options
    asked = {"monotone", "witness", *(options.also or ())}
    names = ["monotone"] if options.verdict_only else [x for x in QUANTITIES if x in asked]
    deadline = time.monotonic() + (options.time_limit or 0)
    state = prepare(**given(options, "time_limit", "allow_long", "verdict_only"))

    found: dict[str, Any] = dict.fromkeys(names)
    interrupted = False
    for position, name in enumerate(names):
        settings = given(options, "allow_long") if name in _TIMED else {}
        if QUANTITIES[name].is_proven:
            settings |= given(options, "tol", "verdict_only", "progress")
            settings["start"] = found["monotone"]
            if path := task.outputs.get("checkpoint"):
                settings["checkpoint"] = f"{path}.{name}" if position else path
        if name in _TIMED and options.time_limit:  # An equal share of what is left.
            shares = sum(later in _TIMED for later in names[position:])
            settings["time_limit"] = max(deadline - time.monotonic(), 0) / shares
        try:
            found[name] = QUANTITIES[name](state, **settings)
        except (LimitError, KeyboardInterrupt) as error:
            if not position:
                raise
            if not (interrupted := isinstance(error, KeyboardInterrupt)):
                task.warn(f"{QUANTITIES[name].label} was not computed: {error}")
        if interrupted := interrupted or getattr(found[name], "status", "") == "interrupted":
            break

    judge = deciding_result(found)
    record = {"num_qubits": judge.num_qubits, "is_magic": judge.is_magic}
    record |= {"acceptance": judge.acceptance, "notes": list(judge.notes)}
    if options.json:
        for name, value in ({"monotone": None, "witness": None} | found).items():
            record[name] = value.to_dict() if value and QUANTITIES[name].is_proven else value
    text = verdict_text(judge) if options.verdict_only else summary_text(*joint_summary(found))
    drawn = {name: x for name in ("monotone", "witness", "robustness") if (x := found.get(name))}
    return Report(text, record, drawn, interrupted)
