"""The work on counts and expectation values, and what it shares with simulated shots."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..estimation.analysis import analyze_measurements
from ..estimation.report import degrees, verdict
from ..estimation.results import MagicEstimate
from ..geometry.hyperplane import Hyperplane
from ..measurements.data import Measurements
from ..measurements.readers.convert import as_calibration
from ..quantifiers.names import QUANTITIES
from .advice import summary_text
from .inputs import BIT_ORDERS, Input, naming, read_json
from .options import Options, given
from .selection import code_option, postselect_option
from .task import DATA, Report, Task


def read_data(source: Input, options: Options) -> Measurements:
    """Read a measurement file with the command's options.

    Data that are pooled or saved are cut to the chosen qubits here. Otherwise the analysis does it.
    """
    names = ("bit_order", "shots", "decimal", "registers", "covariance")
    return source.measurements(**given(options, *names, *["qubits"] * _is_cut_early(options)))


def _is_cut_early(options: Options) -> bool:
    return bool(options.merge or options.save) and not options.map


def analyze_data(task: Task, runs: Sequence[Measurements]) -> Report:
    """Analyse one run, or several as one."""
    task.check_options(DATA)
    options = task.options
    data = runs[0].merge(*runs[1:]) if len(runs) > 1 else runs[0]
    early = _is_cut_early(options)
    code = code_option(options) or ({"code": False} if options.code and not options.map else {})
    settings = analysis_options(task, options.qubits if early else None) | code
    settings |= postselect_option(options, data.registers)
    settings |= {} if early else given(options, "qubits")
    if path := task.outputs.get("save"):
        if path.exists():
            raise InputError(f"{str(path)!r} exists and is left as it is; --save to a new file")
        data.save(path)
    if options.map:
        from .maps import report_map

        return report_map(task, data, data.num_qubits, **settings).about("measurements", code)
    estimate = analyze_measurements(data, **settings)
    return report_estimate(task, estimate).about("measurements", code)


def analysis_options(task: Task, qubits: Sequence[int] | None = None) -> dict[str, Any]:
    """Return the keyword arguments that ``analyze_measurements`` and ``estimate_magic`` share.

    Args:
        task: The work.
        qubits: The qubits to which the data were cut, and so must the calibration be.
    """
    options = task.options
    settings = given(options, "confidence", "resamples", "seed", "mitigate", "axis_error")
    settings |= given(options, "time_limit", "allow_long", "progress")
    if "robustness" in (asked := options.also or ()):
        settings["also"] = ["robustness"]
    if exact := [name for name in list(QUANTITIES)[3:] if name in asked]:
        task.warn(f"--also {','.join(exact)} needs exact values, and was not used")
    order = options.bit_order or "qiskit"
    if options.paulis:
        settings["paulis"] = [p[::-1] if BIT_ORDERS[order][0] else p for p in options.paulis]
    if options.calibration:
        settings["calibration"] = as_calibration(
            options.calibration, bit_order=order, qubits=qubits
        )
    if options.hyperplane:
        settings["hyperplane"] = _read_hyperplane(options.hyperplane, options.files)
    return settings


def report_estimate(task: Task, estimate: MagicEstimate) -> Report:
    """Report an estimate, in full or by its verdict."""
    text = summary_text(*estimate.summary())
    if task.options.verdict_only:
        text = verdict(estimate.is_magic, estimate.p_value)
        text += f", axis tolerance {degrees(estimate.axis_tolerance)}" * estimate.is_magic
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
