"""The work on counts and expectation values, and what it shares with simulated shots."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..estimation.analysis import analyze_measurements
from ..estimation.report import summary_rows
from ..estimation.results import MagicEstimate
from ..geometry.hyperplane import Hyperplane
from ..measurements.data import Measurements
from ..measurements.readers.convert import as_calibration
from ..measurements.readers.documents import Document
from ..measurements.readers.files import read_text
from ..measurements.readers.layout import BIT_ORDERS, Reading
from ..measurements.readers.sheets import NoHeaderError
from ..measurements.readers.text import decode, naming, read_bytes
from .options import Options, given
from .task import DATA, Report, Task


def read_data(text: str, options: Options) -> Measurements:
    """Read a measurement file with the command's options."""
    order = options.bit_order or "qiskit"
    try:
        return read_text(text, Reading(order, options.shots, options.qubits, options.decimal))
    except NoHeaderError as error:
        hint = "a circuit must be OpenQASM or QPY, and a state .npy"
        raise InputError(f"{error}; {hint}") from None


def analyze_data(task: Task, runs: Sequence[Measurements]) -> Report:
    """Analyse one run, or several as one."""
    task.check_options(DATA)
    data = runs[0].merge(*runs[1:]) if len(runs) > 1 else runs[0]
    settings = analysis_options(task.options, task.options.qubits)
    if path := task.outputs.get("save"):
        if path.exists():
            raise InputError(f"{str(path)!r} exists and is left as it is; --save to a new file")
        data.save(path)
    return report_estimate(task, analyze_measurements(data, **settings), "measurements")


def analysis_options(options: Options, qubits: Sequence[int] | None) -> dict[str, Any]:
    """Return the keyword arguments that ``analyze_measurements`` and ``estimate_magic`` share."""
    names = ("confidence", "resamples", "seed", "mitigate", "time_limit", "allow_long", "progress")
    settings = given(options, *names)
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


def report_estimate(task: Task, estimate: MagicEstimate, kind: str) -> Report:
    """Report an estimate, in full or by its verdict."""
    text = str(estimate)
    if task.options.verdict_only:
        text = dict(summary_rows(estimate)[1])["verdict"].partition(";")[0]
    return Report(text, {"kind": kind, **estimate.to_dict()}, estimate)


def _read_hyperplane(path: str, files: Sequence[str]) -> Hyperplane:
    """Read the hyperplane out of the command's own JSON, or a plain ``{pauli: coefficient}``."""
    with naming(path):
        found = Document(decode(read_bytes(path)), Reading()).data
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
