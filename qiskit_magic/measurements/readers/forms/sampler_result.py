"""A Sampler's result, or a mapping of each basis to a part of one.

They are recognised by their attributes, so that Qiskit is not imported.
"""

from collections.abc import Mapping
from typing import Any

from ....errors import InputError
from ...data import Measurements
from ..form import Form
from ..parsing.circuit_results import (
    RESULT_OPTIONS,
    CircuitCounts,
    pub_counts,
    read_in_bases,
    read_labelled,
)
from ..parsing.source import Source
from ..read_options import ReadOptions


def is_sampled(entry: Any) -> bool:
    """Whether this is a ``BitArray``, a result for one pub, or that result's data."""
    is_pub = hasattr(entry, "join_data") or _is(entry, "PubResult")
    return is_pub or hasattr(entry, "num_bits") or _is(entry, "DataBin")


def circuit_counts(entry: Any) -> list[CircuitCounts]:
    """Return the counts of each parameter set of one pub. Plain counts are passed on."""
    if not is_sampled(entry):
        return [CircuitCounts(entry)]
    if hasattr(entry, "num_bits"):
        fields = {"c": entry}
    else:
        fields = dict((entry if _is(entry, "DataBin") else entry.data).items())
    registers = {
        name: (bits.array, bits.num_bits) if hasattr(bits, "num_bits") else None
        for name, bits in fields.items()
    }
    return pub_counts(registers, entry.metadata if _is(entry, "PubResult") else {})


def _is(value: Any, class_name: str) -> bool:
    return any(kind.__name__ == class_name for kind in type(value).__mro__)


def _matches(source: Source) -> bool:
    data = source.data
    if isinstance(data, Mapping) and source.content is None:
        return any(map(is_sampled, data.values()))
    return _is(data, "PrimitiveResult")


def _read(source: Source, options: ReadOptions) -> Measurements:
    data = source.data
    if not isinstance(data, Mapping):
        return read_labelled([each for pub in data for each in circuit_counts(pub)], options)
    circuits = []
    for entry in data.values():
        if len(found := circuit_counts(entry)) != 1:
            raise InputError(
                f"the result holds {len(found)} parameter sets, whose shots must not be pooled; "
                "index it, or pass (bases, result) with one basis for each"
            )
        circuits += found
    return read_in_bases(list(data), circuits, options)


FORM = Form("a Sampler's result", _matches, _read, options=RESULT_OPTIONS)
