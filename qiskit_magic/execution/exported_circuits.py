"""Circuits for the user to run, labelled so that their results can be read in any process."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers import PrimitiveResult, SamplerPubLike
from qiskit.providers import BackendV2
from qiskit.result import Result

from ..errors import InputError, warn_user
from ..measurements.checks import shown
from ..measurements.data import CODE_DRAWS, Measurements
from ..measurements.runs.exported import KEY, LABEL_VERSION, read_exported, read_in_order
from ..measurements.runs.rows import is_calibration
from ..options import takes
from ..plain import is_integer
from ..states.choice import StateChoice
from . import bases
from .allocating import allocated, spending_cap
from .budget import Allocation, Readout, Setup, Tariff, check_least_shots, share_out
from .choice import Device, Job, ShotChoice
from .count_jobs import pack_counts, tariff_of
from .fingerprint import digest
from .jobs import AER_SEED_STRIDE, MAX_EXECUTIONS
from .preparation import prepare
from .rotations import Rotations
from .runners import FALLBACK_SHOTS, RunnerInfo
from .source import read_source

Results: TypeAlias = Job | PrimitiveResult | Result | Sequence[Any]

# Uneven shots are met by repeating circuits: so often on average, or up to so many in all.
_REPEATS, _FEW_CIRCUITS = 8, 200
# Shots that the user names are met exactly, unless that takes more circuits than this.
_MOST_EXACT_CIRCUITS = 5000


@dataclass(frozen=True, repr=False)
class MeasurementCircuits:
    """The circuits of an experiment, from :func:`measurement_circuits`.

    Run either ``sampler.run(pubs)`` or ``backend.run(circuits, shots=shots)``.

    Attributes:
        settings: What each circuit measures: a basis such as ``"XZ"``, or the bit string that a
            calibration circuit prepares. One that needs more than ``shots`` is repeated.
        shots: The shots of every circuit.
    """

    settings: tuple[str, ...]
    shots: int
    _rotations: Rotations = field(compare=False)
    _label: dict[str, Any]

    @property
    def pubs(self) -> list[SamplerPubLike]:
        """Sampler pubs, with their shots. Each is small enough to be one job on IBM's service."""
        pubs: list[Any] = []
        for calibration in (True, False):
            settings = [x for x in self.settings if is_calibration(x) == calibration]
            size = max(1, MAX_EXECUTIONS // self.shots) if self._rotations.is_parametric else 1
            for start in range(0, len(settings), size):
                (pub,) = self._rotations.pubs(settings[start : start + size], self.shots)
                pub[0].metadata = self._metadata(settings[start : start + size], first=not pubs)
                pubs.append(pub)
        return pubs

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """One circuit without parameters for each of ``settings``."""
        circuits = self._rotations.circuits(self.settings)
        for index, (circuit, setting) in enumerate(zip(circuits, self.settings, strict=True)):
            circuit.metadata = self._metadata([setting], first=not index)
        return circuits

    def _metadata(self, settings: list[str], first: bool) -> dict[str, Any]:
        label = {**self._label, "settings": settings}
        if not first:
            label.pop("metadata", None)
        return {KEY: label}

    def read(self, *results: Results) -> Measurements:
        """Read results by their order, for a provider that drops the circuits' metadata.

        Args:
            *results: Jobs, results or lists of counts, which together hold every circuit, in
                order. Where they do carry metadata, those must agree.

        Returns:
            The measurements, for :func:`analyze_measurements`.

        Raises:
            InputError: The results do not belong to these circuits.
        """
        return read_in_order(results, self._label, self.settings)

    def __repr__(self) -> str:
        return f"<MeasurementCircuits: {len(self.settings)} circuits of {self.shots:,} shots>"


_SENDING = ("run_options", "bases_per_job", "save", "resume", "jobs", "give_up")


@takes(
    choice=StateChoice,
    taking=ShotChoice,
    without=("noise_model", "twirl", *_SENDING),
    defaults={"mitigate": False},
)
def measurement_circuits(
    circuit: QuantumCircuit,
    backend: Device | None = None,
    *,
    choice: StateChoice,
    taking: ShotChoice,
    seed: int = 0,
) -> MeasurementCircuits:
    """Make the circuits that :func:`collect_measurements` would run, to run them yourself.

    Do not transpile them again: that may delete T gates and move the calibration to other qubits.
    By default each basis gets 4,096 shots.

    Args:
        circuit: Prepares the state. Final measurements of the state's qubits are left out.
        backend: The ``BackendV2`` or ``Target`` to transpile for. Without one the circuits are
            in standard gates.
        choice: The state.
        taking: The shots.
        seed: Drives the bases that are drawn at random, so the same call gives the same circuits.

    Returns:
        The circuits, also as Sampler pubs. :func:`read_results` reads what they give.

    Raises:
        InputError: An argument is wrong, or the backend cannot run the circuit.
        LimitError: There are too many qubits or shots.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_magic import measurement_circuits
        >>> measurement_circuits(QuantumCircuit(2), paulis=["XI", "IZ", "YY"]).settings
        ('XZ', 'YY')
    """
    if not is_integer(seed) or seed < 0:
        raise InputError(f"seed must be an integer that is not negative, not {shown(seed)}")
    taking = taking.replace(mitigate=taking.mitigate or None)  # The default leaves it to a plan.
    source, backend = read_source(circuit, choice), taking.backend
    design = bases.choose(
        len(source.qubits), taking, choice.code, default_shots=FALLBACK_SHOTS, seed=seed
    )
    runner = None
    if isinstance(backend, BackendV2):
        runner = RunnerInfo(backend, backend, "backend", "other", backend)
    preparation = prepare(source, runner, None if runner else backend, may_set_method=False)
    facts, tariff = preparation.facts(None), tariff_of(backend, balanced=False)
    plain: Readout = "ideal" if runner and runner.is_ideal else "plain"
    setup = Setup(
        circuit=circuit,
        choice=choice,
        taking=taking,
        design=design,
        tariff=tariff,
        readout="calibrated" if taking.mitigate else plain,
        noise_model=runner.noise_model if runner else None,
        device=preparation.placed_on(backend),
        physical_qubits=facts["physical_qubits"],
    )
    allocation, _ = allocated(setup, None)
    stride = AER_SEED_STRIDE if preparation.shot_by_shot else None
    limits = (runner.max_shots if runner else None, taking.max_shots, stride, MAX_EXECUTIONS)
    settings, each = _equal_circuits(setup, allocation, min(filter(None, limits)))
    if len(settings) * each > MAX_EXECUTIONS and not (runner and runner.is_simulated):
        warn_user(
            f"these are {len(settings) * each:,} executions, and a job on IBM's service holds "
            f"{MAX_EXECUTIONS:,}; send each of the pubs as a job of its own"
        )
    rotations = Rotations(preparation)
    bits = rotations.bits
    label = {
        "format_version": LABEL_VERSION,
        "circuit": source.fingerprint,
        "register": bits.register,
        "offset": bits.offset,
        "clbits": bits.clbits,
        "parities": bits.parities,
        "classical": source.classical(preparation.clbits),
        "run": facts,
        "metadata": design.record | source.record | dict(allocation.record),
        "design": digest(design.record) if CODE_DRAWS in design.record else None,
        "guide": digest(allocation.record) if allocation.record else None,
    }
    return MeasurementCircuits(settings, each, rotations, label)


def _equal_circuits(setup: Setup, allocation: Allocation, cap: int) -> tuple[tuple[str, ...], int]:
    """Return the settings of circuits that all take one number of shots, as a job must."""
    design, tariff = setup.design, setup.tariff
    if allocation.total is None:
        shots = design.shots or FALLBACK_SHOTS
        calibrated = bool(allocation.calibration)
        wanted = bases.schedule(design, shots, balanced=False, calibrated=calibrated)
    else:
        limit = spending_cap(setup.taking, allocation)
        wanted = list(share_out(allocation, tariff, limit).items())
    check_least_shots([shots for _, shots in wanted], tariff, cap)
    total, unit = sum(n for _, n in wanted), math.gcd(*(n for _, n in wanted))
    if allocation.total is None and not isinstance(design.shots, Mapping):
        most = wanted[-1][1]
        each = max(-(-most // -(-most // cap)), tariff.unit)
        return _repeated(wanted, each), each
    coarse = total // max(_REPEATS * len(wanted), _FEW_CIRCUITS)
    coarse = min(max(coarse, tariff.unit), cap)
    is_bearable = allocation.total is None and total // unit <= _MOST_EXACT_CIRCUITS
    if not (tariff.unit if is_bearable else coarse) <= unit <= cap:
        bases_only = {setting: n for setting, n in wanted if not is_calibration(setting)}
        shares = Allocation(bases_only, total - sum(bases_only.values()), total, least=1)
        exact, wanted = wanted, list(share_out(shares, Tariff(coarse)).items())
        unit = coarse
        if allocation.total is None and wanted != exact:
            warn_user(
                f"the circuits of a job all take one number of shots, so those of each basis "
                f"are rounded to a multiple of {unit:,}, with no more in all"
            )
    return _repeated(wanted, unit), unit


def _repeated(wanted: bases.Schedule, each: int) -> tuple[str, ...]:
    whole = [(setting, -(-count // each) * each) for setting, count in wanted]
    requests = pack_counts(whole, each, 1000, MAX_EXECUTIONS)
    return tuple(setting for request in requests for setting in request.settings)


def read_results(*results: Results) -> Measurements:
    """Read what the circuits of :func:`measurement_circuits` gave, in this process or a later one.

    Args:
        *results: Jobs, Sampler results or backend results, in any order. They may cover only
            some of the circuits, or some twice. A job also gives its id, and is waited for.

    Returns:
        The measurements, for :func:`analyze_measurements`, or for ``resume=`` if some are missing.

    Raises:
        InputError: A result is not from such circuits, they mix experiments, or one is given twice.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.primitives import StatevectorSampler
        >>> from qiskit_magic import measurement_circuits, read_results
        >>> made = measurement_circuits(QuantumCircuit(1), shots=100)
        >>> read_results(StatevectorSampler().run(made.pubs)).counts["Z"]
        {'0': 100}
    """
    return read_exported(*results)
