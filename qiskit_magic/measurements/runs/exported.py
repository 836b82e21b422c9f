"""Reading the results of circuits that ``measurement_circuits`` made, in any later process.

Each circuit carries a *label* in its metadata, which says what it measures. Qiskit's and IBM's
results carry the labels back, so a result can be read with nothing else at hand. The label of a
run's first circuit also holds what they all share and is too large to repeat: a code's draw,
and the guide of the analysis.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...errors import InputError, Remedy, warn_user
from ..checks import check_string
from ..data import Measurements
from ..readers.job_results import CircuitShots, decode
from . import journal
from .rows import BitMap, Row, check_length, check_not_blank, read_row

KEY = "qiskit_magic"
LABEL_VERSION = 3


def read_exported(*results: object) -> Measurements:
    """Read jobs or results by their labels."""
    circuits, job_ids = decode(*results)
    returned = [circuit for circuit in circuits if not circuit.failure]
    if any(KEY not in circuit.metadata for circuit in returned):
        raise InputError(
            "the result does not say what it measured: its circuits are not from "
            "measurement_circuits, or the provider dropped their metadata",
            Remedy("for the latter, call {} as before, and use its read()", "measurement_circuits"),
        )
    return _assemble(circuits, job_ids)


def read_in_order(
    results: Sequence[object], label: Mapping[str, Any], settings: Sequence[str]
) -> Measurements:
    """Read results that hold ``settings`` in order. Labels that they carry must agree."""
    circuits, job_ids = decode(*results)
    if len(circuits) != len(settings):
        raise InputError(
            f"the results hold {len(circuits)} circuits, but there are {len(settings)}"
        )
    labelled = []
    for index, circuit in enumerate(circuits):
        first = index - circuit.parameter_set
        due = {**label, "settings": list(settings[first : first + circuit.parameter_sets])}
        stated = circuit.metadata.get(KEY)
        if stated and any(stated.get(key) != due[key] for key in ("circuit", "settings")):
            raise InputError("the results come from other circuits, or in another order")
        labelled.append(replace(circuit, metadata={KEY: stated or due}))
    return _assemble(labelled, job_ids)


def _row(circuit: CircuitShots) -> Row:
    label = circuit.metadata[KEY]
    if not isinstance(label, Mapping) or label.get("format_version") not in (1, 2, LABEL_VERSION):
        raise InputError("the circuits were made by a newer qiskit-magic; upgrade it to read them")
    check_length(range(circuit.parameter_sets), label["settings"])
    setting = check_string(label["settings"][circuit.parameter_set], "XYZ01", "setting", None)
    before = label["offset"] if label["format_version"] == 1 else 0
    own = label.get("clbits", ()), label.get("parities", ())
    bits = BitMap(label["register"], label["offset"], before, *own)
    return read_row(circuit, bits, setting)


def _assemble(circuits: list[CircuitShots], job_ids: list[str]) -> Measurements:
    returned = [circuit for circuit in circuits if not circuit.failure]
    if not returned:
        raise InputError("the results hold no shots")
    try:
        rows = [_row(circuit) for circuit in returned]
        labels = [circuit.metadata[KEY] for circuit in circuits if KEY in circuit.metadata]
        record = journal.Journal(_start(len(rows[0].setting), labels))
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        raise InputError(f"the metadata of the result's circuits are damaged: {error!r}") from None
    origins = [(id(circuit.origin), circuit.parameter_set) for circuit in returned]
    signed = [(row.setting, row.signature) for row in rows if row.signature]
    if any(len(set(each)) < len(each) for each in (origins, signed, job_ids)):
        raise InputError(
            "the same shots are in the results twice (one job given twice, or a simulator with "
            "a fixed seed); counting them twice would make the error bars too small"
        )
    check_not_blank(rows)
    if record.add_rows(None, rows, keep_copies=True):
        warn_user(
            f"{journal.COPIES}. Run them without a fixed seed, or with "
            "StatevectorSampler(seed=numpy.random.default_rng(1))"
        )
    if len(returned) < len(circuits):
        warn_user(f"{len(circuits) - len(returned)} circuit(s) failed and are left out")
    if any(circuit.shares_frames for circuit in returned):
        warn_user(
            "the Sampler twirled these circuits with many shots in each random frame, so the "
            "shots are not independent and the error bars are too small; run them with "
            "options.twirling.shots_per_randomization = 1"
        )
    return replace(record.data, job_ids=tuple(job_ids))


def _start(num_qubits: int, labels: Sequence[Mapping[str, Any]]) -> Measurements:
    first = labels[0]
    for key in ("circuit", "run", "classical", "design"):
        if any(label.get(key) != first.get(key) for label in labels):
            raise InputError("the results come from different circuits, qubits, bases or devices")
    metadata = next((label["metadata"] for label in labels if "metadata" in label), None)
    if metadata is None and first.get("design"):
        raise InputError(
            "the run's first circuit records which stabilizers were drawn, and its result is "
            "not among these; pass that job too"
        )
    if metadata is None and first.get("guide"):
        warn_user(
            "the run's first circuit records what was expected of the state, and its result is "
            "not among these, so the analysis goes without that"
        )
    classical = first.get("classical", {})
    return journal.start(num_qubits, first["circuit"], first["run"], metadata or {}, classical)
