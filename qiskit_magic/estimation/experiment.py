"""A whole experiment: take the shots of a circuit, and analyse them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ..errors import InputError, LimitError
from ..execution.failure import keeping_shots
from ..execution.run import Run
from ..pauli.indexing import MAX_QUBITS
from .analysis import analyze_measurements
from .request import check_analysis, checked_calibration

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from qiskit.circuit import QuantumCircuit

    from ..atomic import StrPath
    from ..execution.kinds import Device, Job, Resume
    from ..execution.runners import Runner
    from ..measurements.calibration import ReadoutCalibration
    from ..measurements.counts import Counts
    from ..progress import Progress
    from ..selection import Postselect
    from ..states.codes import StabilizerCode
    from ..states.kinds import Qubits
    from .options import Paulis, Witness
    from .planning import MeasurementPlan
    from .results import MagicEstimate


def estimate_magic(
    circuit: QuantumCircuit,
    runner: Runner,
    *,
    shots: int | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    qubits: Qubits = None,
    code: StabilizerCode | None = None,
    paulis: Paulis | None = None,
    plan: MeasurementPlan | None = None,
    max_bases: int | None = None,
    mitigate: bool | None = None,
    calibration: ReadoutCalibration | Counts | ArrayLike | StrPath | None = None,
    hyperplane: Witness | None = None,
    also: str | Iterable[str] = (),
    axis_error: float = 0.0,
    confidence: float = 0.95,
    resamples: int = 2000,
    seed: int = 0,
    backend: Device | None = None,
    run_options: Mapping[str, object] | None = None,
    max_shots: int | None = None,
    bases_per_job: int | None = None,
    save: StrPath | None = None,
    resume: Resume = None,
    jobs: Iterable[Job] = (),
    give_up: Iterable[str] | bool = False,
    time_limit: float | None = None,
    allow_long: bool = False,
    progress: Progress = None,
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
        shots: The shots of each basis, or of each draw from a code's group; for an Estimator, a
            precision of ``1/sqrt(shots)``. The default is the plan's, or else the runner's own.
            On a noisy runner without a calibration, an odd number is rounded up.
        twirl: Replace each of an Aer runner's noise channels by its Pauli twirl.
        postselect: Accept the shots in which classical bits have these values, such as
            ``{"flag": 0}``. The others count towards ``shots``.
        qubits: The qubits to measure, in order; of a transpiled circuit, the original ones.
        code: Estimate the magic of this code's logical state, at any width.
        paulis: Measure only the bases that these Paulis need, which gives a lower bound. With a
            code they are logical.
        plan: Measure only the bases of this result of :func:`plan_measurements`, and test its
            hyperplane. The result is a lower bound.
        max_bases: The most distinct bases. For a code it is the number of draws from its group,
            by default 200 or more. With no code, Paulis or plan, so many are drawn at random.
        mitigate: ``True`` takes readout calibration shots on the same physical qubits, and
            corrects the counts. By default they are corrected only if there is a calibration.
        calibration: A readout calibration to use in place of new calibration shots. Its qubit 0
            is the first of ``qubits``.
        hyperplane: A witness that was fixed in advance.
        also: ``"robustness"`` estimates the robustness of magic too.
        axis_error: The most, in radians, by which any qubit's measurement axis may be off.
        confidence: The level of the two-sided intervals.
        resamples: The number of bootstrap resamples.
        seed: Drives the analysis only, and neither the shots nor the bases.
        backend: The device to transpile for, where the runner does not tell.
        run_options: Keywords for the backend's ``run``, such as a provider's own.
        max_shots: The most shots of one circuit in one job, where the backend does not tell.
        bases_per_job: The most bases in one job, and so the most that a failed job can cost.
        save: A new file for the measurements, rewritten whenever a job is sent or returns.
        resume: An earlier run to complete: ``True`` for the one in ``save`` (if there is one
            yet), a path, a ``Measurements``, or the exception that stopped it.
        jobs: The earlier run's unfinished jobs, where the runner cannot fetch them by id.
        give_up: The ids of unfinished jobs whose shots are to be taken anew, or ``True`` for
            every one that cannot be read.
        time_limit: Seconds for the analysis. It does not limit the jobs.
        allow_long: If false, an analysis on seven or eight qubits raises ``LimitError`` unless
            ``time_limit`` is set.
        progress: ``True`` or ``False`` to show or hide the progress bars.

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
    run = Run(
        circuit,
        runner,
        shots=shots,
        twirl=twirl,
        postselect=postselect,
        qubits=qubits,
        code=code,
        paulis=paulis,
        plan=plan,
        max_bases=max_bases,
        mitigate=mitigate,
        calibrate=calibration is None,
        backend=backend,
        run_options=run_options,
        max_shots=max_shots,
        bases_per_job=bases_per_job,
        save=save,
        resume=resume,
        jobs=jobs,
        give_up=give_up,
    )
    options: dict[str, Any] = {
        "code": run.design.code,
        "hyperplane": plan.hyperplane if hyperplane is None and plan is not None else hyperplane,
        "calibration": _calibration(calibration, run),
        "also": list(also) if isinstance(also, Iterator) else also,
        "axis_error": axis_error,
        "confidence": confidence,
        "resamples": resamples,
        "seed": seed,
        "time_limit": time_limit,
        "allow_long": allow_long,
    }
    check_analysis(run.num_qubits, **_measured(run), **options)
    data = run.collect(progress)
    with keeping_shots("the analysis", run.state):
        return analyze_measurements(
            data,
            paulis=run.design.paulis or run.design.record.get("paulis"),
            mitigate=None if mitigate is None else bool(mitigate),
            progress=progress,
            **options,
        )


def _measured(run: Run) -> dict[str, Any]:
    """Say which Paulis the analysis will be given: by name, or as all that some bases measure."""
    design, n = run.design, run.num_qubits
    if design.paulis or design.code:
        return {"paulis": design.paulis}
    if n > MAX_QUBITS and design.is_random:
        raise LimitError(
            f"random bases on {n} qubits measure too many Paulis to analyse at once; pass paulis=, "
            "plan= or code=, or give the shots of collect_measurements to magic_map"
        )
    if "paulis" in design.record or run.runner.kind == "estimator":
        return {"paulis": [label for group in design.groups.values() for label in group]}
    return {"bases": None if len(design.groups) == 3**n else design.order}


def _calibration(calibration: Any, run: Run) -> ReadoutCalibration | None:
    if calibration is None:
        return None
    if run.runner.kind == "estimator":
        raise InputError(
            f"a readout calibration corrects counts, and {run.runner.name} gives none; "
            "use a Sampler or the backend itself"
        )
    return checked_calibration(calibration, [run.num_qubits])
