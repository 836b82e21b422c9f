"""The map of measured data, with intervals and verdicts that hold for all its parts at once."""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..errors import YOURS, InputError, LimitError, Remedy, warn_user
from ..estimation.analysis import analyze
from ..estimation.choice import AnalysisChoice
from ..estimation.crossfit import resamples_for
from ..estimation.results import MagicEstimate
from ..execution.choice import ShotChoice
from ..foreign import BaseEstimatorV2, QuantumCircuit
from ..measurements.data import Measurements
from ..parallel.tasks import run_tasks
from ..progress import progress_bar
from ..states.choice import StateChoice
from ..states.prepare import prepare
from ..states.vector import PauliVector
from .method import Method
from .table import Study, by_quantity, distinct_notes, measured_row

Part = tuple[int, ...]


def map_of_data(
    data: Measurements,
    parts: Sequence[Part],
    method: Method,
    expected: Mapping[Part, PauliVector],
    measured: Sequence[int] | None = None,
) -> Study:
    """Analyse each part at the level 1 − (1 − confidence)/N, for N parts (Bonferroni).

    Args:
        data: The shots or values, already post-selected.
        parts: The qubits and pairs, by the user's numbers.
        method: The quantities and the analysis.
        expected: What the user expects of each part, if anything.
        measured: The user's number of each qubit of the data, if it is another.
    """
    whole = _analysis(method, data.num_qubits)
    place = {qubit: i for i, qubit in enumerate(measured or range(data.num_qubits))}
    columns = {part: [place[qubit] for qubit in part] for part in parts}
    pieces = {part: data.marginal(columns[part]) for part in parts}
    pieces = {part: piece for part, piece in pieces.items() if piece.counts or piece.tables}
    if not pieces:
        raise InputError("the data hold no shots and no values of these qubits")
    count = len(pieces)
    each = _for_one_of(count, whole)
    each = each.replace(resamples=method.options.get("resamples", resamples_for(each.confidence)))
    calibration: Any = whole.calibration
    calls = [
        (
            piece,
            each.replace(
                calibration=calibration and calibration.marginal(columns[part]),
                expected=expected.get(part, False),
            ),
        )
        for part, piece in pieces.items()
    ]
    estimates: list[MagicEstimate] = []
    executor = method.solve.executor
    with progress_bar(method.solve.progress, "parts", count) as bar, suppress(KeyboardInterrupt):
        in_turn = itertools.starmap(analyze, calls)
        for estimate in in_turn if executor is None else run_tasks(executor, analyze, calls):
            estimates.append(estimate)
            bar.advance()
    if not estimates:
        raise KeyboardInterrupt
    if len(estimates) < count:
        warn_user(f"the study was interrupted, and has {len(estimates)} of its {count} rows")

    rows = tuple(
        {"qubit_a": part[0], "qubit_b": part[-1]}
        | measured_row(estimate, method.quantities, bool(data.selection))
        | {"p_value": min(1.0, count * estimate.p_value), "confidence": whole.confidence}
        for part, estimate in zip(pieces, estimates, strict=False)
    )
    notes = []
    if count > 1:
        notes.append(
            f"The intervals, verdicts and p-values allow for testing {count:,} parts at once: each "
            f"was analysed at a confidence of {100 * each.confidence:.6g}%."
        )
    if whole.axis_error:
        angle = whole.axis_error
        notes.append(f"The intervals allow for axes that are off by up to {angle:g} radians.")
    if count < len(parts):
        notes.append(f"The data hold nothing of {len(parts) - count} parts, which have no row.")
    return Study(
        "map",
        "qubit and pair",
        rows,
        tuple(map(by_quantity, estimates)),
        len(estimates) == count,
        (*notes, *distinct_notes(estimates)),
        tuple(estimates),
        (data,),
        _num_varied=2,
    )


def _for_one_of(count: int, whole: AnalysisChoice) -> AnalysisChoice:
    return whole.replace(confidence=1 - (1 - whole.confidence) / count, progress=False)


def _analysis(method: Method, num_qubits: int) -> AnalysisChoice:
    """Return the analysis of all the parts together, after the checks that need no shots."""
    for name in method.options.keys() & {"paulis", "plan", "hyperplane", "transversal"}:
        raise InputError(
            f"{name} does not apply to a map, which chooses its own bases",
            Remedy("leave it out, and choose the parts with {}", pairs=YOURS),
        )
    return method.analysis.for_qubits(num_qubits)


def map_from_shots(
    circuit: QuantumCircuit,
    parts: Sequence[Part],
    choice: StateChoice,
    method: Method,
    expected: Mapping[Part, PauliVector],
) -> Study:
    """Measure all the parts in one run, and map its data."""
    from ..execution.failure import keeping_shots
    from ..execution.run import Run
    from ..execution.runner_copy import variant

    measured = sorted({qubit for part in parts for qubit in part})
    # A guide would spend the shots on the whole state's hyperplane, and not on the parts.
    shots, analysis = method.shots.replace(expected=False), _analysis(method, len(measured))
    if analysis.calibration is not None:
        if isinstance(method.runner, BaseEstimatorV2):
            raise InputError("calibration corrects counts, and an Estimator gives none")
        shots = shots.replace(mitigate=False)
    earlier: Any = shots.resume
    if isinstance(earlier, Study) and earlier.measurements:
        shots = shots.replace(resume=earlier.measurements[0])
    if shots.max_bases is None:
        shots = shots.replace(paulis=covering_paulis(parts, measured))
    runner, each = variant(method.runner, 0), _for_one_of(len(parts), analysis)
    if shots.precision is not None:
        needed = _shots_for_precision(circuit, choice, shots, each.confidence)
        shots = shots.replace(precision=None, total_shots=min(needed, shots.total_shots or needed))
    run = Run(circuit, runner, choice.replace(qubits=measured), shots, None, each)
    data = run.collect(method.solve.progress)
    with keeping_shots("the analysis", run.state):
        return map_of_data(data, parts, method, expected, measured)


def _shots_for_precision(
    circuit: QuantumCircuit, choice: StateChoice, shots: ShotChoice, confidence: float
) -> int:
    """Return the shots that give any pair the precision, whatever its state is like."""
    from ..execution.guidance.allocation import unguided_shots

    labels: Any = shots.paulis or ()
    bases = max(9, sum("I" not in label for label in labels))
    acceptance = 1.0
    if choice.postselect is not None:
        with suppress(LimitError):
            own = StateChoice(qubits=[0], postselect=choice.postselect)
            acceptance = prepare(circuit, own, warn=False).acceptance
    # A pair's hyperplane has more terms than one qubit's, and a calibration takes a further fifth.
    factor = 4 / 3 * (1.25 if shots.mitigate else 1)
    each = factor * unguided_shots(shots.precision or 1, confidence) / acceptance
    return bases * max(32, math.ceil(each))


def covering_paulis(parts: Sequence[Part], measured: list[int]) -> list[str]:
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
    powers = [1]
    while 3 * powers[-1] <= max(colour.values()):
        powers.append(3 * powers[-1])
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
