"""Reading the results of circuits that ``measurement_circuits`` made, in any later process.

Each circuit carries a *label* in its metadata, which says what it measures. Qiskit's and IBM's
results carry the labels back, so a result can be read with nothing else at hand. The label of a
run's first circuit also holds what they all share and is too large to repeat: a code's draw.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...errors import InputError, warn_user
from ..checks import check_string, shown
from ..data import Measurements
from . import journal
from .rows import BitMap, Row, backend_row, check_not_blank, has_shots, sampler_rows

KEY = "qiskit_magic"
LABEL_VERSION = 2

#: A pub's result or one circuit's data, with its label if it has one.
Part = tuple[Any, Any]


def is_exported(result: object) -> bool:
    """Whether this is a Sampler's or a backend's result of labelled circuits."""
    kinds = {cls.__name__ for cls in type(result).__mro__}
    if kinds.isdisjoint(("PrimitiveResult", "Result")):
        return False
    return any(label is not None for _, label in _unpack([result])[0])


def read_exported(*results: object) -> Measurements:
    """Read jobs or results by their labels."""
    parts, job_ids = _unpack(results)
    if any(label is None for _, label in parts):
        raise InputError(
            "the result does not say what it measured: its circuits are not from "
            "measurement_circuits, or the provider dropped their metadata. For the latter, "
            "call measurement_circuits as before, and use its read()"
        )
    return _assemble(parts, job_ids)


def read_in_order(
    results: Sequence[object], label: Mapping[str, Any], settings: Sequence[str]
) -> Measurements:
    """Read results that hold ``settings`` in order. Labels that they carry must agree."""
    parts, job_ids = _unpack(results)
    sizes = [
        getattr(getattr(part.data, label["register"], None), "size", 1) if _is_pub(part) else 1
        for part, _ in parts
    ]
    if sum(sizes) != len(settings):
        raise InputError(f"the results hold {sum(sizes)} circuits, but there are {len(settings)}")
    labelled, start = [], 0
    for (part, stated), size in zip(parts, sizes, strict=True):
        due = {**label, "settings": list(settings[start : start + size])}
        if stated and any(stated.get(key) != due[key] for key in ("circuit", "settings")):
            raise InputError("the results come from other circuits, or in another order")
        labelled.append((part, stated or due))
        start += size
    return _assemble(labelled, job_ids)


def job_id_of(job: object) -> str | None:
    """Return a job's id, if it has one."""
    job_id = getattr(job, "job_id", None)
    job_id = job_id() if callable(job_id) else job_id
    return str(job_id) if job_id else None


def _is_pub(result: object) -> bool:
    return any(cls.__name__ == "PubResult" for cls in type(result).__mro__)


def _unpack(results: Any) -> tuple[list[Part], list[str]]:
    """Flatten jobs, results and lists of them. A circuit that failed becomes an empty part."""
    parts: list[Part] = []
    job_ids = []
    for result in results:
        job_id = job_id_of(result)
        result = result.result() if callable(getattr(result, "result", None)) else result
        if _is_pub(result):
            parts.append((result, (result.metadata.get("circuit_metadata") or {}).get(KEY)))
        elif isinstance(result, Mapping):
            parts.append(({"counts": result}, None))
        elif isinstance(result, list | tuple) or hasattr(result, "_pub_results"):
            inner, inner_ids = _unpack(result)
            parts += inner
            job_ids += inner_ids
        elif hasattr(result, "get_counts") and hasattr(result, "results"):
            for index, experiment in enumerate(result.results):
                data = result.data(index) if has_shots(experiment) else {}
                parts.append((data, _circuit_metadata(experiment).get(KEY)))
        else:
            raise InputError(f"expected a job or the result of one, found {shown(result)}")
        job_ids += [job_id] if job_id else []
    return parts, job_ids


def _circuit_metadata(experiment: object) -> Mapping[str, Any]:
    header = getattr(experiment, "header", None)
    found = (
        header.get("metadata") if isinstance(header, dict) else getattr(header, "metadata", None)
    )
    return found or {}


def _rows(part: Any, label: Any) -> list[Row]:
    if not isinstance(label, Mapping) or label.get("format_version") not in (1, LABEL_VERSION):
        raise InputError("the circuits were made by a newer qiskit-magic; upgrade it to read them")
    settings = [check_string(x, "XYZ01", "setting", None) for x in label["settings"]]
    before = label["offset"] if label["format_version"] == 1 else 0
    bits = BitMap(label["register"], label["offset"], before, label.get("clbits", ()))
    if _is_pub(part):
        return sampler_rows([part], bits, settings)
    return [backend_row(part, bits, settings[0])] if part else []


def _assemble(parts: list[Part], job_ids: list[str]) -> Measurements:
    try:
        rows = [row for part, label in parts for row in _rows(part, label)]
        if not rows:
            raise InputError("the results hold no shots")
        record = journal.Journal(_start(len(rows[0].setting), [label for _, label in parts]))
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        raise InputError(f"the metadata of the result's circuits are damaged: {error!r}") from None
    signed = [(row.setting, row.signature) for row in rows if row.signature]
    twice = len({id(part) for part, _ in parts}) < len(parts) or len(set(signed)) < len(signed)
    if twice or len(set(job_ids)) < len(job_ids):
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
    if failed := sum(isinstance(part, dict) and not part for part, _ in parts):
        warn_user(f"{failed} circuit(s) failed and are left out")
    if any(_shares_frames(part, label) for part, label in parts):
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
    classical = first.get("classical", {})
    return journal.start(num_qubits, first["circuit"], first["run"], metadata or {}, classical)


def _shares_frames(part: Any, label: Mapping[str, Any]) -> bool:
    frames = part.metadata.get("num_randomizations") if _is_pub(part) else None
    return isinstance(frames, int) and 0 < frames < getattr(part.data, label["register"]).num_shots
