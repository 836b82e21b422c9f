"""Circuits for the user to run, and reading their results in any later process.

Each circuit's metadata say what it measures. Qiskit's and IBM's results carry them back, so a
result can be read with nothing else at hand.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from qiskit.primitives import PrimitiveResult, PubResult
from qiskit.providers import BackendV2

from ..errors import InputError, MagicWarning
from ..measurements.checks import check_string, shown
from ..measurements.data import Measurements
from . import bases, journal, outcomes
from .jobs import AER_SEED_STRIDE, MAX_EXECUTIONS, pack_counts
from .preparation import prepare, read_source
from .resuming import job_id_of
from .rotations import Rotations
from .runners import FALLBACK_SHOTS, describe_backend

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit

KEY = "qiskit_magic"
_FORMAT_VERSION = 1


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
    def pubs(self) -> list[Any]:
        """Sampler pubs, with their shots. Each is small enough to be one job on IBM's service."""
        pubs = []
        for calibration in (True, False):
            settings = [x for x in self.settings if bases.is_calibration(x) == calibration]
            size = max(1, MAX_EXECUTIONS // self.shots) if self._rotations.is_parametric else 1
            for start in range(0, len(settings), size):
                (pub,) = self._rotations.pubs(settings[start : start + size], self.shots)
                pub[0].metadata = {KEY: {**self._label, "settings": settings[start : start + size]}}
                pubs.append(pub)
        return pubs

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """One circuit without parameters for each of ``settings``."""
        circuits = self._rotations.circuits(self.settings)
        for circuit, setting in zip(circuits, self.settings, strict=True):
            circuit.metadata = {KEY: {**self._label, "settings": [setting]}}
        return circuits

    def read(self, *results: Any) -> Measurements:
        """Read results by their order, for a provider that drops the circuits' metadata.

        Args:
            *results: Jobs, results or lists of counts, which together hold every circuit, in
                order. Where they do carry metadata, those must agree.

        Returns:
            The measurements, for :func:`analyze_measurements`.

        Raises:
            InputError: The results do not belong to these circuits.
        """
        parts, job_ids = _unpack(results)
        sizes = [_size(part, self._label["register"]) for part, _ in parts]
        if sum(sizes) != len(self.settings):
            raise InputError(
                f"the results hold {sum(sizes)} circuits, but there are {len(self.settings)}"
            )
        labelled, start = [], 0
        for (part, stated), size in zip(parts, sizes, strict=True):
            label = {**self._label, "settings": list(self.settings[start : start + size])}
            if stated and any(stated.get(key) != label[key] for key in ("circuit", "settings")):
                raise InputError("the results come from other circuits, or in another order")
            labelled.append((part, stated or label))
            start += size
        return _assemble(labelled, job_ids)

    def __repr__(self) -> str:
        return f"<MeasurementCircuits: {len(self.settings)} circuits of {self.shots:,} shots>"


def measurement_circuits(
    circuit: QuantumCircuit,
    backend: Any = None,
    *,
    shots: int | None = None,
    qubits: Sequence[int] | None = None,
    paulis: Any = None,
    plan: Any = None,
    mitigate: bool = False,
) -> MeasurementCircuits:
    """Make the circuits that :func:`estimate_magic` would run, to run them yourself.

    Do not transpile them again: that may delete T gates and move the calibration to other qubits.

    Args:
        circuit: Prepares the state. Its final measurements are ignored.
        backend: The ``BackendV2`` or ``Target`` to transpile for. Without one the circuits are
            in standard gates.
        shots: The shots of each basis. The default is the plan's, or else 4,096.
        qubits: The qubits to measure, in order; of a transpiled circuit, the original ones.
        paulis: Measure only the bases that these Paulis need.
        plan: Measure only the bases of this result of :func:`plan_measurements`.
        mitigate: Add readout calibration circuits, on the same physical qubits.

    Returns:
        The circuits, also as Sampler pubs. :func:`read_results` reads what they give.

    Raises:
        InputError: An argument is wrong, or the backend cannot run the circuit.
        LimitError: There are too many qubits or shots.
    """
    source = read_source(circuit, qubits)
    chosen = bases.choose(len(source.qubits), shots, FALLBACK_SHOTS, paulis, plan)
    runner = describe_backend(backend) if isinstance(backend, BackendV2) else None
    preparation = prepare(source, runner, None if runner else backend)
    # A job takes one number of shots, so more than that means repeating a circuit.
    most = chosen.shots or FALLBACK_SHOTS
    wanted = dict.fromkeys(chosen.groups, most)
    cap = min((runner and runner.max_shots) or MAX_EXECUTIONS, MAX_EXECUTIONS)
    cap = min(cap, AER_SEED_STRIDE) if preparation.shot_by_shot else cap
    each = -(-most // -(-most // cap))
    if mitigate:
        wanted = bases.calibration_shots(len(source.qubits), most) | wanted
    whole = {setting: -(-count // each) * each for setting, count in wanted.items()}
    requests = pack_counts(whole, each, 1000, MAX_EXECUTIONS)
    settings = tuple(setting for request in requests for setting in request.settings)
    if len(settings) * each > MAX_EXECUTIONS and not (runner and runner.is_simulated):
        warnings.warn(
            f"these are {len(settings) * each:,} executions, and a job on IBM's service holds "
            f"{MAX_EXECUTIONS:,}; send each of the pubs as a job of its own",
            MagicWarning,
            stacklevel=2,
        )
    rotations = Rotations(preparation)
    label = {
        "format_version": _FORMAT_VERSION,
        "circuit": source.fingerprint,
        "register": rotations.register,
        "offset": rotations.offset,
        "run": preparation.facts(None),
    }
    return MeasurementCircuits(settings, each, rotations, label)


def read_results(*results: Any) -> Measurements:
    """Read what the circuits of :func:`measurement_circuits` gave, in this process or a later one.

    Args:
        *results: Jobs, Sampler results or backend results, in any order. They may cover only
            some of the circuits, or some twice. A job also gives its id, and is waited for.

    Returns:
        The measurements, for :func:`analyze_measurements`, or for ``resume=`` if some are missing.

    Raises:
        InputError: A result is not from such circuits, they mix experiments, or one is given twice.
    """
    parts, job_ids = _unpack(results)
    for _, label in parts:
        if label is None:
            raise InputError(
                "the result does not say what it measured: its circuits are not from "
                "measurement_circuits, or the provider dropped their metadata. For the latter, "
                "call measurement_circuits as before, and use its read()"
            )
    return _assemble(parts, job_ids)


def _unpack(results: Any) -> tuple[list[tuple[Any, Any]], list[str]]:
    """Flatten results to pub results and circuits' data, each with its label or None."""
    parts: list[tuple[Any, Any]] = []
    job_ids = []
    for result in results:
        job_id = job_id_of(result)
        result = result.result() if callable(getattr(result, "result", None)) else result
        if isinstance(result, PubResult):
            parts.append((result, (result.metadata.get("circuit_metadata") or {}).get(KEY)))
        elif isinstance(result, Mapping):
            parts.append(({"counts": result}, None))
        elif isinstance(result, PrimitiveResult | list | tuple):
            inner, inner_ids = _unpack(result)
            parts += inner
            job_ids += inner_ids
        elif hasattr(result, "get_counts") and hasattr(result, "results"):
            for index, experiment in enumerate(result.results):
                metadata = outcomes.circuit_metadata(experiment)
                parts.append((result.data(index) if experiment.success else {}, metadata.get(KEY)))
        else:
            raise InputError(f"expected a job or the result of one, found {shown(result)}")
        job_ids += [job_id] if job_id else []
    return parts, job_ids


def _size(part: Any, register: str) -> int:
    return getattr(getattr(part.data, register, None), "size", 1) if hasattr(part, "data") else 1


def _rows(part: Any, label: Any) -> list[outcomes.Row]:
    if not isinstance(label, Mapping) or label.get("format_version") != _FORMAT_VERSION:
        raise InputError("the circuits were made by a newer qiskit-magic; upgrade it to read them")
    settings = [check_string(x, "XYZ01", "setting", None) for x in label["settings"]]
    if isinstance(part, PubResult):
        return outcomes.sampler_rows([part], label["register"], settings)
    return [outcomes.backend_row(part, settings[0], label["offset"])] if part else []


def _assemble(parts: list[tuple[Any, Any]], job_ids: list[str]) -> Measurements:
    rows = [row for part, label in parts for row in _rows(part, label)]
    if not rows:
        raise InputError("the results hold no shots")
    first = parts[0][1]
    if any(label[key] != first[key] for _, label in parts for key in ("circuit", "run")):
        raise InputError("the results come from different circuits, qubits or devices")
    signed = [(row.setting, row.signature) for row in rows if row.signature]
    twice = len({id(part) for part, _ in parts}) < len(parts) or len(set(signed)) < len(signed)
    if twice or len(set(job_ids)) < len(job_ids):
        raise InputError(
            "the same shots are in the results twice (one job given twice, or a simulator with "
            "a fixed seed); counting them twice would make the error bars too small"
        )
    outcomes.check_not_blank(rows)
    record = journal.Journal(journal.start(len(rows[0].setting), first["circuit"], first["run"]))
    if record.add_rows(None, rows, keep_copies=True):
        warnings.warn(
            f"{journal.COPIES}. Run them without a fixed seed, or with "
            "StatevectorSampler(seed=numpy.random.default_rng(1))",
            MagicWarning,
            stacklevel=3,
        )
    if failed := sum(isinstance(part, dict) and not part for part, _ in parts):
        warnings.warn(f"{failed} circuit(s) failed and are left out", MagicWarning, stacklevel=3)
    return replace(record.data, job_ids=tuple(job_ids))
