"""A whole experiment: take the shots of a circuit, and analyse them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..execution.failure import keeping_shots
from ..execution.run import Run
from ..measurements.readers.convert import as_calibration
from .analysis import analyze_measurements, read_hyperplane
from .options import Mask, check_options, pauli_mask
from .programs import check_size
from .readout import read_calibration

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit

    from ..atomic import StrPath
    from ..progress import Progress
    from .results import MagicEstimate


def estimate_magic(
    circuit: QuantumCircuit,
    runner: Any,
    *,
    shots: int | None = None,
    qubits: Sequence[int] | None = None,
    backend: Any = None,
    paulis: Any = None,
    plan: Any = None,
    mitigate: bool | None = None,
    calibration: Any = None,
    hyperplane: Any = None,
    confidence: float = 0.95,
    resamples: int = 2000,
    seed: int = 0,
    save: StrPath | None = None,
    resume: Any = None,
    jobs: Iterable[Any] = (),
    bases_per_job: int | None = None,
    time_limit: float | None = None,
    allow_long: bool = False,
    progress: Progress = None,
) -> MagicEstimate:
    """Measure the state that a circuit prepares, and estimate its M and W.

    The circuit is transpiled once, without optimisation, and the basis changes are added after.
    Every argument and limit is checked before the first job is sent. Unequal readout errors for
    0 and 1 look like magic, so without a calibration a noisy runner reads half of the shots
    inverted; an odd number of shots is then rounded up.

    Args:
        circuit: Prepares the state. Its final measurements are ignored.
        runner: A V2 Sampler, a V2 Estimator or a ``BackendV2``. It is never changed. If it has
            a fixed seed, the run is reproducible and its jobs are still independent.
        shots: The shots of each basis; for an Estimator, a precision of ``1/sqrt(shots)``.
            The default is the plan's, or else the runner's own.
        qubits: The qubits to measure, in order; of a transpiled circuit, the original ones.
        backend: The device to transpile for, where the runner does not tell.
        paulis: Measure only the bases that these Paulis need. The result is a lower bound.
        plan: Measure only the bases of this result of :func:`plan_measurements`, and test its
            hyperplane. The result is a lower bound.
        mitigate: ``True`` takes readout calibration shots on the same physical qubits, and
            corrects the counts. By default they are corrected only if there is a calibration.
        calibration: A readout calibration to use in place of new calibration shots, as for
            :func:`analyze_measurements`. Its qubit 0 is the first of ``qubits``.
        hyperplane: A witness that was fixed in advance, as for :func:`analyze_measurements`.
        confidence: The level of the two-sided intervals.
        resamples: The number of bootstrap resamples.
        seed: Drives the analysis only, and not the shots.
        save: A new file for the measurements, rewritten whenever a job is sent or returns.
        resume: An earlier run to complete: ``True`` for the one in ``save`` (if there is one
            yet), a path, a ``Measurements``, or the exception that stopped it.
        jobs: The earlier run's unfinished jobs, where the runner cannot fetch them by id.
        bases_per_job: The most bases in one job, and so the most that a failed job can cost.
        time_limit: Seconds for the analysis. It does not limit the jobs.
        allow_long: Consent to an analysis on seven or eight qubits without a time limit.
        progress: ``True`` or ``False`` to show or hide the progress bars.

    Returns:
        The estimates, the verdict and the measurements.

    Raises:
        InputError: An argument is wrong, or the runner cannot do this. No job was sent.
        LimitError: There are too many qubits or shots. No job was sent.
        RunError: A job or the analysis failed. The error holds every finished shot and job id.
    """
    check_options(confidence, resamples, seed)
    run = Run(
        circuit,
        runner,
        shots=shots,
        qubits=qubits,
        backend=backend,
        paulis=paulis,
        plan=plan,
        mitigate=mitigate,
        calibrate=calibration is None,
        save=save,
        resume=resume,
        jobs=jobs,
        twirl=False,
        postselect=None,
        code=None,
        max_bases=None,
        run_options=None,
        max_shots=None,
        give_up=False,
        bases_per_job=bases_per_job,
    )
    known = _measured_paulis(run, plan)
    check_size(known, time_limit, allow_long)
    if hyperplane is None and plan is not None:
        hyperplane = plan.hyperplane
    if hyperplane is not None:
        hyperplane = read_hyperplane(hyperplane, known, allow_long)
    if calibration is not None:
        calibration = _checked_calibration(calibration, run)

    data = run.collect(progress)
    with keeping_shots("the analysis", run.state):
        return analyze_measurements(
            data,
            confidence=confidence,
            resamples=resamples,
            seed=seed,
            paulis=run.design.paulis,
            mitigate=None if mitigate is None else bool(mitigate),
            calibration=calibration,
            hyperplane=hyperplane,
            time_limit=time_limit,
            allow_long=allow_long,
            progress=progress,
        )


def _measured_paulis(run: Run, plan: Any) -> Mask:
    """Mark the Paulis that the analysis will be given."""
    if plan is None:
        return pauli_mask(run.design.paulis, run.num_qubits)
    if run.runner.kind == "estimator":
        return pauli_mask(list(plan.hyperplane.terms), run.num_qubits)
    choices = (itertools.product(*(("I", axis) for axis in basis)) for basis in run.design.groups)
    return pauli_mask(map("".join, itertools.chain(*choices)), run.num_qubits)


def _checked_calibration(calibration: Any, run: Run) -> Any:
    if run.runner.kind == "estimator":
        raise InputError(
            f"a readout calibration corrects counts, and {run.runner.name} gives none; "
            "use a Sampler or the backend itself"
        )
    calibration = as_calibration(calibration)
    if calibration.num_qubits != run.num_qubits:
        raise InputError(
            f"the calibration is of {calibration.num_qubits} qubits, "
            f"but {run.num_qubits} are measured"
        )
    read_calibration(calibration, run.num_qubits)
    return calibration
