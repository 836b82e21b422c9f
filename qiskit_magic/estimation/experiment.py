"""A whole experiment: take the shots of a circuit, and analyse them."""

import itertools
import math
from typing import Any

from ..errors import YOURS, InputError, LimitError, Remedy
from ..execution.choice import Runner, ShotChoice
from ..execution.failure import keeping_shots
from ..execution.guidance.allocation import unguided_shots
from ..execution.run import Run
from ..foreign import QuantumCircuit
from ..measurements.data import GUIDE, PAULIS
from ..options import takes
from ..pauli.indexing import MAX_QUBITS, pauli_labels
from ..states.choice import StateChoice
from ..states.codes import StabilizerCode
from .analysis import analyze
from .choice import AnalysisChoice, DataChoice
from .programs import as_plane, embed
from .readout import read_calibration
from .results import MagicEstimate
from .sources import marked
from .transversal import checked_cover, transversal_bases


@takes(choice=StateChoice, taking=ShotChoice, analysis=AnalysisChoice, without=["noise_model"])
def estimate_magic(
    circuit: QuantumCircuit,
    runner: Runner,
    *,
    taking: ShotChoice,
    choice: StateChoice,
    analysis: AnalysisChoice,
) -> MagicEstimate:
    """Measure the state that a circuit prepares, and estimate its M and W with error bars.

    This is :func:`collect_measurements` followed by :func:`analyze_measurements`, with every
    argument of both checked before the first job is sent. Each shot measures every qubit along X,
    Y or Z, and these give the Pauli values p. Then M = max(1, max a·p / b(a)), where b(a) is the
    greatest a·S on a stabilizer state S (arXiv:2409.18570). With a code, p holds the logical
    values ⟨ΠL⟩ / ⟨Π⟩, where Π projects on the code's space.

    Args:
        circuit: Prepares the state. Final measurements of the state's qubits are left out.
        runner: A V2 Sampler, a V2 Estimator or a ``BackendV2``. It is never changed. If it has
            a fixed seed, the run is reproducible and its jobs are still independent.
        taking: The shots.
        choice: The state.
        analysis: The analysis.

    Returns:
        The estimates, the acceptance, the verdict and the measurements.

    Raises:
        InputError: An argument is wrong, or the runner cannot do this. No job was sent.
        LimitError: There are too many qubits or shots. No job was sent.
        RunError: A job or the analysis failed. The error holds every finished shot and job id.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.primitives import StatevectorSampler
        >>> from qiskit_magic import estimate_magic
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.t(0)
        >>> estimate = estimate_magic(circuit, StatevectorSampler(seed=1), shots=4000)
        >>> estimate.is_magic, round(estimate.monotone.value, 1)
        (True, 1.4)
    """
    return estimate(circuit, runner, choice, taking, analysis)


def estimate(
    circuit: QuantumCircuit,
    runner: Runner,
    choice: StateChoice,
    taking: ShotChoice,
    analysis: AnalysisChoice,
) -> MagicEstimate:
    """Check the whole experiment, take its shots, and analyse them."""
    run, analysis, code = checked_run(circuit, runner, choice, taking, analysis)
    data = run.collect(analysis.progress)
    with keeping_shots("the analysis", run.state):
        return analyze(data, analysis, DataChoice(code=code))


def checked_run(
    circuit: QuantumCircuit,
    runner: Runner,
    choice: StateChoice,
    taking: ShotChoice,
    analysis: AnalysisChoice,
) -> tuple[Run, AnalysisChoice, StabilizerCode | None]:
    """Return a run that has sent nothing yet, with the options and the code of its analysis."""
    calibration = None if analysis.calibration is None else analysis.calibration_of
    code = choice.code
    if analysis.transversal:
        if code is None or taking.plan is not None:
            raise InputError(
                "transversal readout needs a code, and chooses its own bases",
                Remedy("give {}", code=YOURS, plan=None),
            )
        analysis = analysis.replace(paulis=taking.paulis)
        choice, taking = choice.replace(code=None), _transversal(taking, code, analysis)
    run = Run(circuit, runner, choice, taking, calibration, analysis)
    design = run.design
    guide = run.state()[0].metadata.get(GUIDE)
    if analysis.hyperplane is None and taking.plan is not None and not guide:
        analysis = analysis.replace(hyperplane=taking.plan.hyperplane)
    # The run has recorded the expectation, and the analysis reads it from there.
    expected = False if taking.expected is False and taking.plan is None else None
    analysis = analysis.replace(mitigate=taking.mitigate, expected=expected)
    if not analysis.transversal:
        code = design.code
        analysis = analysis.replace(paulis=design.paulis or design.record.get(PAULIS))
    elif run.runner.kind == "estimator":
        raise InputError("transversal readout needs counts; use a Sampler or the backend itself")
    analysis = analysis.for_qubits(run.num_qubits, code)
    _check_analysis(run, code, analysis, bool(guide and guide["terms"]))
    return run, analysis, code


def _transversal(taking: ShotChoice, code: StabilizerCode, analysis: AnalysisChoice) -> ShotChoice:
    """Return the options that measure each logical basis in one physical basis."""
    bases = transversal_bases(code.frame)
    checked_cover(bases, code.frame)
    total = taking.total_shots
    if taking.precision:
        needed = len(bases) * math.ceil(unguided_shots(taking.precision, analysis.confidence))
        total = min(needed, total or needed)
    return taking.replace(paulis=bases, expected=False, total_shots=total, precision=None)


def _check_analysis(
    run: Run, code: StabilizerCode | None, analysis: AnalysisChoice, is_guided: bool
) -> None:
    """Raise whatever the analysis would, before any shot is paid for."""
    design = run.design
    wanted: Any = analysis.paulis
    fixed: Any = analysis.hyperplane
    width = code.num_logical_qubits if code else run.num_qubits
    if analysis.calibration is not None:
        read_calibration(analysis.calibration_of(run.num_qubits), run.num_qubits)
    if wanted is None and width > MAX_QUBITS:
        raise LimitError(
            f"random bases on {width} qubits measure too many Paulis to analyse at once",
            *(Remedy("give {}", **{name: YOURS}) for name in ("paulis", "plan", "code")),
            Remedy("see every pair with {}", "magic_map"),
        )
    if wanted is None and not code and len(design.groups) < 3**width:
        wanted = [label for group in design.groups.values() for label in group]
        for basis in design.order if run.runner.kind != "estimator" else ():
            wanted += map("".join, itertools.product(*(("I", axis) for axis in basis)))
    labels = pauli_labels(width) if width <= MAX_QUBITS else sorted({"I" * width, *wanted})
    known = marked(labels, wanted)
    embed(labels, known, analysis.may_be_long or is_guided or fixed is not None)
    as_plane(fixed, labels, known)
