"""The flags that ask for a study: a map, a noise budget, a sweep, a threshold or a gradient."""

import itertools
from typing import Any

from .. import studies
from ..errors import InputError
from ..foreign import QuantumCircuit
from ..measurements.data import Measurements
from ..quantifiers.choice import SolveChoice
from ..states.choice import StateChoice
from .task import BUDGET, GRADIENT, SWEEP, Report, Task


def report_map(task: Task, subject: Any, num_qubits: int, keywords: dict[str, Any]) -> Report:
    """Map a state, a circuit or measured data of this width, under the library's ``keywords``."""
    pairs = "all" if task.options.pairs is None else task.options.pairs
    if pairs == "neighbours":
        pairs = list(itertools.pairwise(keywords.get("qubits") or range(num_qubits)))
    keywords = {"also": task.options.also or ()} | keywords
    if task.options.target:
        raise InputError("--target does not apply to a map")
    if "runner" not in keywords and not isinstance(subject, Measurements):
        keywords |= task.keywords(SolveChoice)
    quantities = ["monotone", "witness", *keywords.pop("also")]
    study = studies.magic_map(subject, pairs=pairs, quantities=quantities, **keywords)
    # Magic in a part proves magic in the whole, but parts without any decide nothing.
    is_magic = any(row.get("is_magic") for row in study) or None
    record = {"num_qubits": num_qubits, "is_magic": is_magic, "map": study.to_dict()}
    return Report(study.to_text(), record, study, not study.complete, picture="plot_magic_map")


def report_study(task: Task, circuit: QuantumCircuit, choice: StateChoice, is_rate: bool) -> Report:
    """Study a circuit's noise or its angles. With ``is_rate``, the logical error rate is meant."""
    options, solve = task.options, task.keywords(SolveChoice)
    path = task.outputs.get("save")
    if path and path.exists():
        raise InputError(f"{str(path)!r} exists and is left as it is; --save to a new file")
    if task.work == GRADIENT:
        return _gradient(task, circuit, choice.given() | solve)
    if task.work == BUDGET:
        quantity = options.quantity or ("infidelity" if is_rate else "monotone")
        own = {"by": options.by or "gate", "quantity": quantity, "exact": bool(options.exact)}
        name, study = (
            "noise_budget",
            studies.noise_budget(circuit, **own, **choice.given(), **solve),
        )
    else:
        # The noise of --noise stands in the circuit.
        noise, keywords = choice.backend or "circuit", choice.replace(backend=None).given() | solve
        if task.work != SWEEP:
            threshold = studies.noise_threshold(circuit, noise, **keywords)
            return Report(repr(threshold), {"noise_threshold": threshold.to_dict()})
        usual = ["infidelity"] if is_rate else ["monotone", "witness"]
        keywords["quantities"] = [*usual, *(options.also or ())]
        name, study = "sweep", studies.sweep_noise(circuit, options.sweep_noise, noise, **keywords)
    if path:
        study.save(path)
    record = {name: study.to_dict()}
    return Report(study.to_text(), record, study, not study.complete, picture="plot_study")


def _gradient(task: Task, circuit: QuantumCircuit, keywords: dict[str, Any]) -> Report:
    scale, slopes = studies.magic_gradient(circuit, task.options.gradient, **keywords)
    gradient = {x.name: float(slope) for x, slope in zip(circuit.parameters, slopes, strict=True)}
    rows = [("scale", f"{scale:.6f} (M is this, and at least 1)")]
    rows += [(f"d/d {name}", f"{slope:+.6f}") for name, slope in gradient.items()]
    text = task.summary("M's scale and its gradient", rows)
    return Report(text, {"scale": scale, "gradient": gradient})
