"""What is known and not read. Each is refused by its name, with what to do instead."""

import re
from collections.abc import Callable, Mapping
from itertools import islice
from typing import NoReturn

from ....errors import InputError
from ..form import Form
from ..parsing import cells
from ..parsing.csv_text import content_lines
from ..parsing.source import Source
from .sampler_result import is_sampled

_EXPORT = "export a state with numpy.save, or counts as CSV or JSON"
_BINARY = {
    b"PK\x03\x04": "a zip archive, such as a workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x89HDF": f"an HDF5 file, whose layout is its writer's own; read it with h5py, and {_EXPORT}",
    b"MATLAB 7.3": "a MATLAB file of version 7.3, which is HDF5; save it with the option -v7",
    b"PAR1\x15": "a Parquet file; read it with pandas, and save it as CSV",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a picture",
    **{
        bytes([0x80, protocol]): f"a pickle, which is never loaded as it can run code; {_EXPORT}"
        for protocol in range(2, 6)
    },
}
_CIRCUIT = "a circuit must be OpenQASM or QPY"
_TEXT = {
    r"(DECLARE|PRAGMA|DEFGATE|MEASURE) \w": f"a Quil program; {_CIRCUIT}",
    r"(R[XYZ]?|M[RXYZ]?|MPP|C[XYZ]|CNOT|(DEPOLARIZE[12]|[XYZ]_ERROR|QUBIT_COORDS)\(.*\))"
    r"( [XYZ]?[0-9]{1,3})+$|TICK$|DETECTOR\b": "a circuit in Stim's format; export it as OpenQASM, "
    "as with stim.Circuit.to_qasm, and give its noise separately",
    r"(from \w+[\w.]* )?import \w": f"a Python program, which is never run; {_CIRCUIT}",
}


def _binary(source: Source) -> str | None:
    content = source.content or b""
    what = next((what for start, what in _BINARY.items() if content.startswith(start)), None)
    return what and f"the file is {what}"


def _text(source: Source) -> str | None:
    lines = [line[:500] for _, line in islice(content_lines(source.text), 50)]
    for pattern, what in _TEXT.items():
        if source.data is None and any(re.match(pattern, line) for line in lines):
            return f"the file is {what}"
    return None


def _object(source: Source) -> str | None:
    data = source.data
    if isinstance(data, Mapping):
        if "cirq_type" in data:
            return "this is Cirq's JSON; export a circuit with cirq.qasm, or counts as CSV"
        if data and not any(
            isinstance(x, Mapping | list) or not cells.outcome_or_none(key)
            for key, x in data.items()
        ):
            return (
                "these are the counts of one circuit, with no basis; expected "
                "{basis: {outcome: count}}"
            )
    elif is_sampled(data) or hasattr(data, "get_counts"):
        return "shots alone do not say which basis was measured; pass (bases, result)"
    elif hasattr(data, "result") and hasattr(data, "job_id"):
        return "this is a job; pass (bases, job.result()), or use read_results(job)"
    elif hasattr(data, "num_qubits") and not hasattr(data, "recipes"):
        return (
            f"a {type(data).__name__} is not measured data; magic_monotone takes states and "
            "circuits, and estimate_magic measures a circuit"
        )
    return None


def _refusing(cause: Callable[[Source], str | None]) -> Form:
    """Return a form whose test refuses what it recognises, whatever kind was asked for."""

    def refuse(source: Source, *_: object) -> NoReturn:
        raise InputError(cause(source))

    return Form("an unread format", lambda source: cause(source) and refuse(source), refuse)


BINARY, TEXT, OBJECTS = _refusing(_binary), _refusing(_text), _refusing(_object)
