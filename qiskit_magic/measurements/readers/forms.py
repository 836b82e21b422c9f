"""The forms of input, and reading a source by the first that it is of."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

from ...errors import InputError, Remedy
from ..checks import shown
from ..data import Measurements
from ..shadows import ClassicalShadow
from . import circuits, containers, notation, photons, results, shadows, states, values
from .counts import read_counts
from .job_results import is_result, is_sampled
from .openqasm.program import find_program
from .options import FileChoice, ReadChoice, ReadRequest
from .source import Inner, InputSource
from .text import content_lines, split_line

Kind = Literal["measurements", "state", "circuit"]

_LOADERS = {"measurements": "load_measurements", "state": "load_state", "circuit": "load_circuit"}
_WANTED = {"measurements": "measurements", "state": "a state", "circuit": "a circuit"}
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
_CIRCUIT = "a circuit must be OpenQASM or QPY, or in Stim's format"
_TEXT = {
    r"(DECLARE|PRAGMA|DEFGATE|MEASURE) \w": f"a Quil program; {_CIRCUIT}",
    r"(from \w+[\w.]* )?import \w": f"a Python program, which is never run; {_CIRCUIT}",
}


@dataclass(frozen=True)
class Form:
    """One form of input.

    Attributes:
        name: What it is, as in "a table of photon counts".
        find: Returns what ``read`` takes, or True for the source itself, if a source is of this
            form. It may rely on the earlier forms not matching.
        read: Returns measurements in Qiskit's order (or an ``Inner``), states by name, or a
            circuit with its own qubits.
        kind: Which of the three it returns.
        options: The names of the options that it applies. Any other that is given is warned of.
        recipe: How to write data in this form, for the owner of a file of no known form.
        clues: A pattern for the words that suggest this form in such a file.
    """

    name: str
    find: Callable[[InputSource], Any]
    read: Callable[[Any, ReadRequest], Any]
    kind: Kind = "measurements"
    options: str = ""
    recipe: str = ""
    clues: str = ""


def _refuse_object(source: InputSource) -> None:
    """Say what to do with something that is known, and is no measured data."""
    data = source.data
    if isinstance(data, Mapping):
        if "cirq_type" in data:
            raise InputError(
                "this is Cirq's JSON; export a circuit with cirq.qasm, or counts as CSV"
            )
        flat = not any(isinstance(entry, Mapping | list) for entry in data.values())
        if data and flat and all(map(notation.outcome_or_none, data)):
            raise InputError(
                "these are the counts of one circuit, with no basis; expected "
                "{basis: {outcome: count}}"
            )
    elif is_sampled(data) or is_result(data) or hasattr(data, "get_counts"):
        raise InputError("shots alone do not say which basis was measured; pass (bases, result)")
    elif hasattr(data, "result") and hasattr(data, "job_id"):
        remedies = Remedy("pass (bases, job.result())"), Remedy("use {}", "read_results")
        raise InputError("this is a job", *remedies)
    elif hasattr(data, "num_qubits") and not hasattr(data, "recipes"):
        raise InputError(
            f"a {type(data).__name__} is not measured data",
            Remedy("give a state or a circuit to {}", "magic_monotone"),
            Remedy("measure a circuit with {}", "estimate_magic"),
        )


_COUNTS = Form(
    "a table of counts",
    lambda source: source.entries and not source.entries.values and source.entries,
    read_counts,
    options="bit_order shots decimal registers columns",
    recipe="write the header basis,outcome,count and rows such as XZ,01,480, or the JSON "
    '{"XZ": {"01": 480, ...}, ...}',
    clues="(?i:bas[ie]s|outcomes?|counts?|bitstrings?|shots|prob.*)|[01]{2,}",
)
_CONFUSION_MATRICES = Form(
    "confusion matrices",
    containers.is_confusion_matrices,
    containers.read_confusion_matrices,
    options="bit_order",
)
#: A more special form stands before a more general one, and binary forms before any of text.
FORMS = (
    Form("a QPY circuit", circuits.find_qpy, circuits.read_qpy, "circuit"),
    Form(
        "an OpenQASM circuit",
        find_program,
        circuits.read_qasm,
        "circuit",
        recipe='begin it with OPENQASM 3.0; and include "stdgates.inc"; and declare its qubits',
        clues="(?i:openqasm)|q|[qc]reg|measure|barrier|gate|h|t|cx|cnot|r[xyz]",
    ),
    Form("a Stim circuit", circuits.find_stim, circuits.read_stim, "circuit"),
    Form(
        "a classical shadow",
        shadows.find_text,
        shadows.read_text,
        recipe="write the number of qubits, and then a line such as X 1 Z -1 for each shot",
        clues="(?i:shadows?|snapshots?)",
    ),
    Form(
        "measurements that were read or saved before",
        containers.is_own,
        containers.read_own,
        options="bit_order",
    ),
    Form(
        "a tomography experiment",
        results.find_experiment,
        results.read_experiment,
        options="bit_order registers",
    ),
    Form(
        "a job's result",
        lambda source: not hasattr(source.data, "passthrough_data") and source.job,
        results.read_result,
        options="bit_order registers",
        recipe="save a Sampler's with json.dump(list(result), file, cls=RuntimeEncoder), or a "
        "backend's with json.dump(result.to_dict(), file, default=str), of circuits whose "
        "metadata are such as {'basis': 'XZ'}",
        clues="backend|results|qobj|creg|slots|0x[0-9a-f]+|BitArray|DataBin|pub|samples|ndarray",
    ),
    Form(
        "a job's result",
        results.find_paired,
        results.read_paired,
        options="bit_order registers shots",
    ),
    Form(
        "a classical shadow",
        shadows.find_arrays,
        lambda arrays, _: Measurements(shadow=ClassicalShadow(*arrays)),
        recipe="save PennyLane's arrays with numpy.savez(path, bits=bits, recipes=recipes)",
        clues="bits|recipes?",
    ),
    Form(
        "an array of a state",
        lambda source: bool(source.arrays),
        states.read_arrays,
        "state",
        "read_as",
    ),
    Form(
        "the JSON of Quantum-Tomography",
        photons.is_kwiat,
        photons.read_kwiat,
        recipe='write {"n_qubits": 2, "data": [{"basis": ["H", "V"], "counts": [480]}, ...]}',
        clues="tomo|intensity|conf|NQubits|NDetectors|detectors|integration",
    ),
    Form(
        "a table of values with their covariance",
        values.find_with_covariance,
        values.read_with_covariance,
        options="bit_order decimal covariance",
        recipe='write {"paulis": ["XX", ...], "values": [0.71, ...], "covariance": [[...], ...]}',
        clues="(?i:cov.*|correl.*)",
    ),
    Form(
        "data among other metadata",
        containers.is_wrapped,
        containers.read_wrapped,
        options=" ".join(ReadChoice.__dataclass_fields__),
    ),
    Form(
        "a table of photon counts",
        photons.is_photon_counts,
        photons.read_photon_counts,
        options="bit_order decimal columns",
        recipe="write the header projector,counts and rows such as HV,480",
        clues="[HVDARL]+|(?i:project.*|polari.*|coinc.*|singles)",
    ),
    Form(
        "a table of a state's entries",
        lambda source: source.table and source.table.header.kind == "state" and source.table,
        states.read_table,
        "state",
        options="read_as",
    ),
    Form(
        "a ket or a density matrix as text",
        states.find_text,
        states.read_text,
        "state",
        options="read_as",
        recipe="write only its numbers, a row on each line, with entries such as 0.5-0.25j",
        clues="(?i:rho|psi|ket|density|matrix|amplitudes?|re|im|real|imag|Qobj|array)|[0-9]+[ij]",
    ),
    Form("a state in JSON", states.find_json, states.read_json, "state", "read_as"),
    Form(
        "a table of values whose labels number their qubits",
        values.find_numbered,
        values.read_numbered,
        options="decimal covariance shots columns",
        recipe="write the header pauli,value,std_error and rows such as X0Z1,0.68,0.01",
        clues="([XYZ][0-9]+)+",
    ),
    _COUNTS,
    Form(
        "a table of expectation values",
        lambda source: source.entries,
        values.read_values,
        options="bit_order decimal covariance shots columns",
        recipe="write the header pauli,value,std_error and rows such as XZ,0.71,0.02, or the JSON "
        '{"XZ": [0.71, 0.02], ...}',
        clues="(?i:paulis?|observables?|values?|exp.*|evs|mean|std.*|err.*|sigma)|[IXYZ]*I[IXYZ]*",
    ),
)


def recognised(source: InputSource, options: ReadRequest) -> tuple[Form, Any]:
    """Return a source's form and what its reader takes, or refuse it with the nearest form."""
    for start, what in _BINARY.items():
        if source.content and source.content.startswith(start):
            raise InputError(f"the file is {what}")
    source.columns = options.columns or {}
    forms = list(FORMS)
    if options.calibration:  # Bit strings and fractions are then no entries of a state.
        forms = [_CONFUSION_MATRICES, *sorted(FORMS, key=lambda form: form.kind == "state")]
    for form in forms:
        found = form.find(source)
        if found:
            return form, source if found is True else found
    raise _unknown(source)


def read(form: Form, found: Any, kind: Kind, options: ReadRequest) -> Any:
    """Read what was recognised, which must be this kind of thing."""
    if form.kind != kind:
        if form.kind == "state" and kind == "measurements":
            states.check_not_counts(found)
        cause = f"this is {form.name}, not {_WANTED[kind]}"
        raise InputError(cause, Remedy("use {}", _LOADERS[form.kind]))
    options = options.without(form.name, *sorted(FileChoice.names() - {*form.options.split()}))
    result = form.read(found, options)
    if isinstance(result, Inner):
        return read_source(result.source, kind, result.options)
    return result if options.qubits is None else _on_qubits(result, options.qubits)


def read_source(source: InputSource, kind: Kind, options: ReadRequest) -> Any:
    """Recognise a source, and read it."""
    return read(*recognised(source, options), kind, options)


def _on_qubits(data: Measurements, qubits: tuple[int, ...]) -> Measurements:
    if max(qubits) >= data.num_qubits:
        raise InputError(f"there is no qubit {max(qubits)} in data on {data.num_qubits} qubits")
    kept = data.marginal(qubits)
    if (data.tables or data.counts) and not (kept.tables or kept.counts or kept.shadow):
        raise InputError("there is no shot, and no value of any Pauli, on the chosen qubits")
    return kept


def _unknown(source: InputSource) -> InputError:
    """Name a format that is not read, or else the form whose words the source has most of."""
    _refuse_object(source)
    start = [line[:500] for _, line in islice(content_lines(source.text), 50)]
    for pattern, what in _TEXT.items():
        if source.data is None and any(re.match(pattern, line) for line in start):
            return InputError(f"the file is {what}")
    if source.data is not None or source.content is None:
        found = shown(source.data)
        if hasattr(source.data, "columns"):
            found = f"a table with the columns {shown(list(source.data.columns))}"
        sample, what = source.text[:2000] or found, f"{found} is of no known form"
    else:
        sample = source.text[:2000]
        # The header is the likeliest fault, and a title above it has fewer cells.
        lines = [(1, ""), *islice(content_lines(sample), 5)]
        number, line = max(lines, key=lambda each: len(split_line(each[1])) * bool(each[1]))
        what = f"line {number}: {shown(line)} is of no known form"
    words = re.findall(r"[^\W_]+", sample)
    nearest = max(
        (_COUNTS, *(form for form in FORMS if form.clues)),
        key=lambda form: len({word for word in words if re.fullmatch(form.clues, word)}),
    )
    return InputError(f"{what}; the nearest is {nearest.name}: {nearest.recipe}")
