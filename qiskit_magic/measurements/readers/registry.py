"""The list of forms, and reading a source by the first that it is of."""

import re
from dataclasses import replace
from itertools import islice
from typing import Any

from ...errors import InputError, warn_user
from ..checks import shown
from ..data import Measurements
from .form import Form, Inner, Kind
from .forms import (
    backend_result,
    bases_and_result,
    braket,
    confusion_matrices,
    counts_in_cells,
    covariance,
    exponent_outcomes,
    exported_circuits,
    kwiat,
    openqasm,
    other_formats,
    pennylane,
    plain,
    polarization,
    qiskit_experiments,
    qpy,
    quantinuum,
    runtime_json,
    sampler_result,
    saved,
    shadow_text,
    signed_outcomes,
    sparse_labels,
    state_arrays,
    state_text,
    wrapper,
)
from .parsing.csv_text import content_lines, split_line
from .parsing.source import Source
from .read_options import ReadOptions

#: A more special form stands before a more general one, and binary forms before any of text.
FORMS = (
    qpy.FORM,
    other_formats.BINARY,
    pennylane.ARRAYS,
    state_arrays.FORM,
    quantinuum.FORM,
    braket.FORM,
    openqasm.VERSION_2,
    openqasm.VERSION_3,
    shadow_text.FORM,
    saved.FORM,
    exported_circuits.FORM,
    qiskit_experiments.FORM,
    backend_result.FORM,
    sampler_result.FORM,
    runtime_json.FORM,
    bases_and_result.FORM,
    other_formats.OBJECTS,
    pennylane.OBJECTS,
    kwiat.FORM,
    covariance.FORM,
    wrapper.FORM,
    polarization.FORM,
    counts_in_cells.FORM,
    signed_outcomes.FORM,
    exponent_outcomes.FORM,
    sparse_labels.FORM,
    plain.COUNTS,
    plain.VALUES,
    state_text.FORM,
    other_formats.TEXT,
)
_LOADERS = {"measurements": "load_measurements", "state": "load_state", "circuit": "load_circuit"}
_WANTED = {"measurements": "measurements", "state": "a state", "circuit": "a circuit"}


def form_of(source: Source, *, calibration: bool = False) -> Form:
    """Return a source's form, or refuse it with the nearest one."""
    for form in (confusion_matrices.FORM, *FORMS) if calibration else FORMS:
        if form.matches(source):
            return form
    raise _unknown(source)


def read(source: Source, kind: Kind, options: ReadOptions | None = None) -> Any:
    """Read a source that must hold this kind of thing."""
    options = options or ReadOptions()
    form = form_of(source, calibration=options.calibration)
    if form.kind != kind:
        raise InputError(f"this is {form.name}, not {_WANTED[kind]}; use {_LOADERS[form.kind]}")
    for name in options.given:
        if name not in form.options:
            warn_user(f"{name}= does not apply to {form.name}, and was not used")
            default: dict[str, Any] = {name: getattr(ReadOptions, name)}
            options = replace(options, **default)
    found = form.read(source, options)
    if isinstance(found, Inner):
        return read(found.source, kind, found.options)
    return options.chosen(found) if isinstance(found, Measurements) else found


def _unknown(source: Source) -> InputError:
    """Name the form whose words the source has most of."""
    if source.data is not None or source.content is None:
        found = shown(source.data) if not hasattr(source.data, "columns") else _columns(source.data)
        sample, what = source.text[:2000] or found, f"{found} is of no known form"
    else:
        sample = source.text[:2000]
        # The header is the likeliest fault, and a title above it has fewer cells.
        lines = [(1, ""), *islice(content_lines(sample), 5)]
        number, line = max(lines, key=lambda each: len(split_line(each[1])) * bool(each[1]))
        what = f"line {number}: {shown(line)} is of no known form"
    words = re.findall(r"[^\W_]+", sample)
    nearest = max(
        (plain.COUNTS, *(form for form in FORMS if form.clues)),
        key=lambda form: len({word for word in words if re.fullmatch(form.clues, word)}),
    )
    return InputError(f"{what}; the nearest is {nearest.name}: {nearest.recipe}")


def _columns(frame: Any) -> str:
    return f"a table with the columns {shown(list(frame.columns))}"
