"""A Sampler's result, saved with ``json.dump(result, file, cls=RuntimeEncoder)``.

The runtime's own decoder imports modules and builds classes that the file names, so it is not
used. A ``BitArray`` is saved as a .npy file, compressed with zlib and written in Base64.
"""

import base64
import io
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....errors import InputError, LimitError
from ...checks import check_count, check_mapping
from ...data import Measurements
from ..form import Form
from ..parsing.arrays import read_arrays
from ..parsing.circuit_results import RESULT_OPTIONS, CircuitCounts, pub_counts, read_labelled
from ..parsing.source import Source
from ..parsing.text import MAX_BYTES, naming
from ..read_options import ReadOptions


def is_result(data: Any) -> bool:
    """Whether this is a saved ``PrimitiveResult``."""
    return isinstance(data, Mapping) and data.get("__type__") == "PrimitiveResult"


def circuit_counts(data: Any) -> list[CircuitCounts]:
    """Return the counts of each parameter set of each pub."""
    return [each for pub in saved_pubs(data) for each in pub_counts(*pub)]


def saved_pubs(data: Any) -> list[tuple[dict[str, Any], Mapping[str, Any]]]:
    """Return the registers of each pub, as ``pub_counts`` takes them, and its metadata."""
    pubs, found, room = _value(data).get("pub_results"), [], MAX_BYTES
    if not isinstance(pubs, list):
        raise InputError("the result has no list of pub_results")
    for index, pub in enumerate(pubs):
        with naming(f"pub {index}"):
            saved = _value(_value(pub).get("data"))
            fields = check_mapping(saved.get("fields"), "the fields of a DataBin")
            # The names' list keeps the registers' order, where a rewritten file has sorted keys.
            names = saved.get("field_names")
            if not isinstance(names, list) or sorted(map(str, names)) != sorted(fields):
                raise InputError("field_names does not list the fields")
            registers = {}
            for name in map(str, names):
                registers[name] = bits = _bit_array(fields[name], room)
                room -= bits[0].nbytes if bits else 0
            metadata = check_mapping(_value(pub).get("metadata") or {}, "metadata")
            found.append((registers, metadata))
    return found


def _value(saved: Any) -> Mapping[str, Any]:
    return check_mapping(check_mapping(saved, "a saved object").get("__value__"), "a __value__")


def _bit_array(saved: Any, room: int) -> tuple[np.ndarray, int] | None:
    if not isinstance(saved, Mapping) or saved.get("__type__") != "BitArray":
        return None
    size = check_count(_value(saved).get("num_bits"), "num_bits")
    text = check_mapping(_value(saved).get("array"), "a saved array").get("__value__")
    try:
        unpacker = zlib.decompressobj()
        content = unpacker.decompress(base64.b64decode(text or "", validate=True), room + 1)
    except (TypeError, ValueError, zlib.error):
        raise InputError("the shots are damaged") from None
    if len(content) > room:
        raise LimitError(f"the shots unpack to more than the limit of {MAX_BYTES >> 20} MB")
    if not unpacker.eof:
        raise InputError("the shots are cut short")
    array = read_arrays(io.BytesIO(content), len(content), "npy")[""]
    if array.dtype != np.uint8 or array.ndim < 2 or not 0 <= 8 * array.shape[-1] - size < 8:
        raise InputError(f"the shots are not an array of {size} bit(s)")
    return array, size


def _read(source: Source, options: ReadOptions) -> Measurements:
    return read_labelled(circuit_counts(source.data), options)


FORM = Form(
    "a Sampler's saved result",
    lambda source: is_result(source.data),
    _read,
    options=RESULT_OPTIONS,
    recipe="save the whole result with json.dump(result, file, cls=RuntimeEncoder)",
    clues="BitArray|DataBin|SamplerPubResult|pub|samples|ndarray",
)
