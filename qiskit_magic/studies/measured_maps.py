"""The map of measured data, with intervals and verdicts that hold for all its parts at once."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..errors import InputError, warn_user
from ..estimation.analysis import analyze_measurements
from ..estimation.intervals import resamples_for
from ..estimation.request import check_analysis, checked_calibration
from ..measurements.data import Measurements
from ..parallel.tasks import run_tasks
from ..progress import progress_bar
from .rows import MEASURABLE, estimates_of, measured_row
from .solving import Solver
from .table import Study, distinct_notes

if TYPE_CHECKING:
    from ..estimation.results import MagicEstimate
    from .shots import Shots

Part = tuple[int, ...]

#: The options of a map that bear on the analysis, and so apply to data taken elsewhere too.
ANALYSIS_OPTIONS = ("confidence", "resamples", "seed", "axis_error", "mitigate", "calibration")


def map_of_data(
    data: Measurements,
    parts: Sequence[Part],
    solver: Solver,
    options: Mapping[str, Any],
    measured: Sequence[int] | None = None,
) -> Study:
    """Analyse each part at the level 1 − (1 − confidence)/N, for N parts (Bonferroni).

    Args:
        data: The shots or values, already post-selected.
        parts: The qubits and pairs, by the user's numbers.
        solver: The quantities, the progress and the executor.
        options: Some of ``ANALYSIS_OPTIONS``.
        measured: The user's number of each qubit of the data, if it is another.
    """
    if others := [name for name in solver.quantities if name not in MEASURABLE]:
        raise InputError(
            f"measured data give {', '.join(MEASURABLE)}, and not {others[0]}; leave it out of "
            "quantities="
        )
    options = _checked(options, data.num_qubits)
    confidence, calibration = options.pop("confidence"), options.pop("calibration", None)
    place = {qubit: i for i, qubit in enumerate(measured or range(data.num_qubits))}
    pieces = {part: data.marginal([place[qubit] for qubit in part]) for part in parts}
    pieces = {part: piece for part, piece in pieces.items() if piece.counts or piece.tables}
    if not pieces:
        raise InputError("the data hold no shots and no values of these qubits")
    count = len(pieces)
    options["confidence"] = level = 1 - (1 - confidence) / count
    options.setdefault("resamples", resamples_for(level))
    options["also"] = [name for name in solver.quantities if name == "robustness"]
    calls = [
        (piece, options, calibration and calibration.marginal([place[qubit] for qubit in part]))
        for part, piece in pieces.items()
    ]
    estimates: list[MagicEstimate] = []
    with progress_bar(solver.progress, "parts", count) as bar, suppress(KeyboardInterrupt):
        for estimate in _analyses(calls, solver):
            estimates.append(estimate)
            bar.advance()
    if not estimates:
        raise KeyboardInterrupt
    if len(estimates) < count:
        warn_user(f"the study was interrupted, and has {len(estimates)} of its {count} rows")

    rows = tuple(
        {"qubit_a": part[0], "qubit_b": part[-1]}
        | measured_row(estimate, solver.quantities, bool(data.selection))
        | {"p_value": min(1.0, count * estimate.p_value), "confidence": confidence}
        for part, estimate in zip(pieces, estimates, strict=False)
    )
    notes = [
        f"The intervals, verdicts and p-values allow for testing {count:,} parts at once: each was "
        f"analysed at a confidence of {100 * level:.6g}%."
    ] * (count > 1)
    if estimates and (angle := estimates[0].axis_error):
        notes.append(f"The intervals allow for axes that are off by up to {angle:g} radians.")
    if count < len(parts):
        notes.append(f"The data hold nothing of {len(parts) - count} parts, which have no row.")
    return Study(
        "map",
        "qubit and pair",
        rows,
        tuple(map(estimates_of, estimates)),
        len(estimates) == count,
        (*notes, *distinct_notes(estimates)),
        tuple(estimates),
        (data,),
        _num_varied=2,
    )


def _checked(options: Mapping[str, Any], num_qubits: int) -> dict[str, Any]:
    """Return the options of the analysis that were given, after the checks that need no shots."""
    given = {name: options[name] for name in ANALYSIS_OPTIONS if options.get(name) is not None}
    given.setdefault("confidence", 0.95)
    rest = {name: value for name, value in given.items() if name != "mitigate"}
    check_analysis(num_qubits, paulis=["Z".rjust(num_qubits, "I")], **rest)
    if "calibration" in given:
        given["calibration"] = checked_calibration(given["calibration"], [num_qubits])
    return given


def _analyse(data: Measurements, options: Mapping[str, Any], calibration: Any) -> MagicEstimate:
    return analyze_measurements(data, calibration=calibration, progress=False, **options)


def _analyses(calls: list[tuple[Any, ...]], solver: Solver) -> Iterator[MagicEstimate]:
    if solver.executor is None:
        return itertools.starmap(_analyse, calls)
    return iter(run_tasks(solver.executor, _analyse, calls))


def map_from_shots(
    circuit: Any, parts: Sequence[Part], shots: Shots, state: Mapping[str, Any]
) -> Study:
    """Measure all the parts in one run, and map its data. ``state`` has the noise and selection."""
    from qiskit.primitives import BaseEstimatorV2

    from ..execution.bases import check_mitigate
    from ..execution.failure import keeping_shots
    from ..execution.run import collect_measurements
    from ..execution.runner_copy import variant

    options, state = dict(shots.options), dict(state)
    for name in ("paulis", "plan"):
        if options.pop(name, None) is not None:
            raise InputError(f"a map chooses its own bases; leave {name}= out, and use pairs=")
    measured = sorted({qubit for part in parts for qubit in part})
    analysis = _checked(options, len(measured))
    check_mitigate(options.get("mitigate"))
    if "calibration" in analysis and isinstance(shots.runner, BaseEstimatorV2):
        raise InputError("calibration= corrects counts, and an Estimator gives none; use a Sampler")
    sending = {name: value for name, value in options.items() if name not in ANALYSIS_OPTIONS}
    if isinstance(earlier := sending.get("resume"), Study) and earlier.measurements:
        sending["resume"] = earlier.measurements[0]
    if sending.get("max_bases") is None:
        sending["paulis"] = _paulis(parts, measured)
    data = collect_measurements(
        circuit,
        variant(shots.runner, 0, state.pop("noise_model", None)),
        shots=shots.shots,
        qubits=measured,
        mitigate=analysis.get("mitigate", False) and "calibration" not in analysis,
        progress=shots.solver.progress,
        **state,
        **sending,
    )
    with keeping_shots("the analysis", lambda: (data, (), None)):
        return map_of_data(data, parts, shots.solver, analysis, measured)


def _paulis(parts: Sequence[Part], measured: list[int]) -> list[str]:
    """Return the Paulis of each part, led by 3 + 6⌈log₃ c⌉ bases that measure them all.

    The qubits get c colours, different within each pair. Two colours differ in some ternary digit
    d, and as a and b run through 0, 1 and 2, the axes a + b d (mod 3) give the pair all nine bases.
    """
    partners: dict[int, set[int]] = {qubit: set() for qubit in measured}
    for part in parts:
        partners[max(part)].update(set(part) - {max(part)})
    colour: dict[int, int] = {}
    for qubit in measured:
        taken = {colour[other] for other in partners[qubit]}
        colour[qubit] = min(set(range(len(taken) + 1)) - taken)
    powers = itertools.takewhile(max(1, *colour.values()).__ge__, (3**k for k in itertools.count()))
    axes = [
        {qubit: "XYZ"[(a + b * (colour[qubit] // power)) % 3] for qubit in measured}
        for power, a, b in itertools.product(powers, range(3), range(3))
    ]
    for part in parts:
        axes += [
            dict(zip(part, x, strict=True)) for x in itertools.product("XYZ", repeat=len(part))
        ]
    labels = ("".join(each.get(qubit, "I") for qubit in reversed(measured)) for each in axes)
    return list(dict.fromkeys(labels))
