"""The result of circuits that ``measurement_circuits`` made, live or saved as JSON."""

from collections.abc import Mapping
from typing import Any

from ....errors import InputError
from ...data import Measurements
from ...runs.exported import KEY, is_exported, read_exported
from ..form import Form
from ..parsing.source import Source
from ..read_options import ReadOptions
from . import backend_result, runtime_json


def _is_labelled(data: Any, *keys: str | int) -> bool:
    try:
        for key in keys:
            data = data[key]
        return KEY in data
    except (KeyError, IndexError, TypeError):
        return False


def _matches(source: Source) -> bool:
    data = source.data
    if not isinstance(data, Mapping):
        return is_exported(data)
    pub = ("__value__", "pub_results", 0, "__value__", "metadata", "circuit_metadata")
    saved = backend_result.unwrapped(data)
    return _is_labelled(data, *pub) or _is_labelled(saved, "results", 0, "header", "metadata")


def _revived(data: Mapping[str, Any]) -> Any:
    """Build Qiskit's result from saved shots, once those are known to be sound."""
    from qiskit.primitives import BitArray, DataBin, SamplerPubResult
    from qiskit.result import Result

    if runtime_json.is_result(data):
        pubs = []
        for registers, metadata in runtime_json.saved_pubs(data):
            fields = {name: BitArray(*bits) for name, bits in registers.items()}
            shape = next(iter(fields.values())).shape
            pubs.append(SamplerPubResult(DataBin(shape=shape, **fields), dict(metadata)))
        return pubs
    backend_result.circuit_counts(data)
    return Result.from_dict(dict(backend_result.unwrapped(data)))


def _read(source: Source, options: ReadOptions) -> Measurements:
    result = source.data
    if isinstance(result, Mapping):
        try:
            result = _revived(result)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, StopIteration):
            raise InputError("the saved result is damaged: Qiskit cannot rebuild it") from None
    return read_exported(result)


FORM = Form("the result of measurement_circuits", _matches, _read)
