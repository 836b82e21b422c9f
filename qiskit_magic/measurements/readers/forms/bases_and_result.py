"""A list of bases, paired with a job's result that has one circuit or parameter set for each."""

import os
from collections.abc import Iterable

import numpy as np

from ....errors import InputError
from ...checks import shown
from ...data import Measurements
from ..form import Form
from ..parsing import cells
from ..parsing.circuit_results import RESULT_OPTIONS, read_in_bases
from ..parsing.source import Source
from ..read_options import ReadOptions
from . import backend_result, runtime_json, sampler_result


def _matches(source: Source) -> bool:
    if not isinstance(source.data, tuple | list) or len(source.data) != 2:
        return False
    labels = source.data[0]
    labels = labels.tolist() if isinstance(labels, np.ndarray) else labels
    listed = isinstance(labels, list | tuple) or hasattr(labels, "to_labels")
    return listed and len(labels) > 0 and all(map(cells.pauli_or_none, labels))


def _read(source: Source, options: ReadOptions) -> Measurements:
    bases, result = source.data
    # Only a caller may name a file. A file may not.
    if isinstance(result, str | os.PathLike) and isinstance(source.data, tuple):
        result = Source.from_path(result).data
    if backend_result.is_result(result):
        circuits = backend_result.circuit_counts(result)
    elif runtime_json.is_result(result):
        circuits = runtime_json.circuit_counts(result)
    elif sampler_result.is_sampled(result):
        circuits = sampler_result.circuit_counts(result)
    elif isinstance(result, Iterable):
        circuits = [each for pub in result for each in sampler_result.circuit_counts(pub)]
    else:
        raise InputError(f"expected job.result() after the bases, found {shown(result)}")
    return read_in_bases(list(bases), circuits, options)


FORM = Form("a job's result", _matches, _read, options=(*RESULT_OPTIONS, "shots"))
