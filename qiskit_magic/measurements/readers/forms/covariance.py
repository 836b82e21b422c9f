"""Expectation values with their covariance matrix, in one mapping.

``{"values": {pauli: value}, "covariance": matrix}``, or with the lists ``"paulis"`` and
``"values"``. The matrix follows the order of the values, unless it is keyed by Pauli.
"""

from collections.abc import Mapping
from dataclasses import replace

from ....errors import InputError, warn_user
from ...checks import shown
from ..form import Form, Inner
from ..parsing import cells
from ..parsing.source import Source
from ..read_options import ReadOptions

_MATRIX = ("covariance", "covariance_matrix", "cov")
_LABELS = ("paulis", "labels", "observables")


def _matrix_key(source: Source) -> str | None:
    data = source.data if isinstance(source.data, Mapping) else {}
    if isinstance(data.get("counts"), Mapping):  # Counts have the covariance of their shots.
        return None
    return next((key for key in _MATRIX if data.get(key) is not None), None)


def _read(source: Source, options: ReadOptions) -> Inner:
    data, key = source.data, _matrix_key(source)
    if options.covariance is not None:
        raise InputError("the data hold a covariance of their own; leave covariance= out")
    if isinstance(data[key], str):
        raise InputError(f"{key} must be the matrix itself; pass a file of it with covariance=")
    labels = next((name for name in _LABELS if name in data), None)
    values, used = data.get("values"), {key, "values", labels, "correlated"}
    if labels:
        listed = all(
            hasattr(x, "__len__") and not isinstance(x, Mapping) for x in (data[labels], values)
        )
        if not listed or len(data[labels]) != len(values):
            raise InputError(f"{labels} and values must be lists of one length")
        inner = source.part(list(zip(data[labels], values, strict=True)))
    elif values is not None:
        inner = source.part(values, "values")
    else:
        inner = source.part({name: x for name, x in data.items() if cells.is_label(name)})
        used |= set(inner.given)
    if not (inner.entries and inner.entries.values):
        raise InputError('a covariance needs its values beside it, as "values": {pauli: value}')
    unchecked = any(error is None for *_, error in inner.entries.values[1:])
    if source.content and unchecked and not labels and not isinstance(data[key], Mapping):
        warn_user(
            "the covariance's rows were taken in the order of the values' keys, which some JSON "
            'writers change; write the lists "paulis" and "values" instead'
        )
    if unread := [name for name in data if name not in used]:
        warn_user(f"only the values and their covariance were read, and not {shown(unread)}")
    return Inner(inner, replace(options, covariance=data[key]))


FORM = Form(
    "a table of values with their covariance",
    _matrix_key,
    _read,
    options=("bit_order", "decimal", "covariance"),
    recipe='write {"paulis": ["XX", ...], "values": [0.71, ...], "covariance": [[...], ...]}',
    clues="(?i:cov.*|correl.*)",
)
