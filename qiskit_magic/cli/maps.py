"""The work of ``--map``: the magic of each qubit and pair."""

import itertools
from typing import Any

from ..studies.maps import magic_map
from ..studies.shots import ShotOptions
from .options import given
from .task import Report, Task, checked_for


def report_map(task: Task, subject: Any, num_qubits: int, **settings: Any) -> Report:
    """Map a state, a circuit or measured data of this width, under the library's ``settings``."""
    options = task.options
    settings |= given(options, "pairs", "tol", "time_limit", "allow_long", "progress")
    if options.pairs == "neighbours":
        settings["pairs"] = list(itertools.pairwise(settings.get("qubits") or range(num_qubits)))
    if further := settings.pop("also", None):
        settings["quantities"] = ["monotone", "witness", *further]
    more = ShotOptions.__annotations__
    study = magic_map(subject, **checked_for(magic_map, settings, "a map", more))
    shown = any(row.get("is_magic") for row in study)
    # Magic in a part proves magic in the whole, but parts without any decide nothing.
    record = {"num_qubits": num_qubits, "is_magic": shown or None}
    return Report(study.to_text(), record | {"map": study.to_dict()}, study, not study.complete)
