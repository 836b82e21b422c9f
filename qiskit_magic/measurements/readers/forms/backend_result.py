"""The ``Result`` of ``backend.run``, or its ``to_dict()`` saved as JSON."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....errors import InputError
from ...checks import check_count, check_mapping, shown
from ...data import Measurements
from ..form import Form
from ..parsing import cells
from ..parsing.circuit_results import RESULT_OPTIONS, CircuitCounts, read_labelled
from ..parsing.mappings import is_records
from ..parsing.qasm import MAX_BITS
from ..parsing.source import Source
from ..parsing.text import naming
from ..read_options import ReadOptions


def unwrapped(data: Any) -> Any:
    """Return a result's dictionary, which the runtime's encoder puts inside one of its own."""
    is_wrapped = isinstance(data, Mapping) and data.get("__type__") == "Result"
    return data.get("__value__") if is_wrapped else data


def is_result(data: Any) -> bool:
    """Whether this is a backend's result, live or saved."""
    if isinstance(data := unwrapped(data), Mapping):
        results = data.get("results")
        return is_records(results) and all("data" in each for each in results or ())
    return hasattr(data, "results") and hasattr(data, "get_counts")


def circuit_counts(data: Any) -> list[CircuitCounts]:
    """Return the counts of each circuit."""
    data, circuits = unwrapped(data), []
    is_saved = isinstance(data, Mapping)
    for index, result in enumerate(data["results"] if is_saved else data.results):
        with naming(f"circuit {index}"):
            header = (result.get("header") if is_saved else result.header) or {}
            header = check_mapping(getattr(header, "__dict__", header), "a header")
            sizes = _register_sizes(header)
            if not (result.get("success", True) if is_saved else result.success):
                counts = None
            elif is_saved:
                counts = _saved_counts(check_mapping(result["data"], "data"), sizes)
            else:  # Some providers' results count in a way of their own.
                counts = data.get_counts(index)
        circuits.append(CircuitCounts(counts, header.get("metadata"), tuple(sizes)))
    return circuits


def _register_sizes(header: Mapping[str, Any]) -> dict[str, int]:
    """Return the size of each register, the last one first."""
    slots = check_count(header.get("memory_slots") or 0, "memory_slots")
    if slots > MAX_BITS:
        raise InputError(f"memory_slots is {slots}, and no circuit has that many bits")
    try:
        listed = reversed(header.get("creg_sizes") or ())
        sizes = {str(name): check_count(size, "a register's size") for name, size in listed}
    except (TypeError, ValueError):
        raise InputError(
            f"creg_sizes is {shown(header['creg_sizes'])}, not names and sizes"
        ) from None
    if not slots:
        return {}
    return (
        {name: size for name, size in sizes.items() if size}
        if sum(sizes.values()) == slots
        else {"c": slots}
    )


def _saved_counts(data: Mapping[str, Any], sizes: dict[str, int]) -> dict[str, Any]:
    """Write hexadecimal outcomes as ``get_counts`` does."""
    counts, width = {}, sum(sizes.values())
    for key, count in check_mapping(data.get("counts"), "counts (meas_level=2)").items():
        token = cells.outcome_or_none(key) or ""
        if sizes and token.startswith("0x"):
            bits, groups = f"{int(token, 16):0{width}b}", []
            if len(bits) > width:
                raise InputError(f"outcome {shown(key)} has more than the circuit's {width} bit(s)")
            for size in sizes.values():
                groups.append(bits[:size])
                bits = bits[size:]
            key = " ".join(groups)
        if key in counts:
            raise InputError(f"outcome {shown(key)} is given twice")
        counts[key] = count
    return counts


def _read(source: Source, options: ReadOptions) -> Measurements:
    data = unwrapped(source.data)
    found = read_labelled(circuit_counts(data), options)
    job_id = data.get("job_id") if isinstance(data, Mapping) else getattr(data, "job_id", None)
    return replace(found, job_ids=(job_id,)) if isinstance(job_id, str) and job_id else found


FORM = Form(
    "a backend's result",
    lambda source: is_result(source.data),
    _read,
    options=RESULT_OPTIONS,
    recipe="save json.dumps(result.to_dict(), default=str), of circuits whose metadata are such "
    "as {'basis': 'XZ'}",
    clues="backend|results|qobj|creg|slots|0x[0-9a-f]+",
)
