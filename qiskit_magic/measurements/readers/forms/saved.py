"""What the package made itself: a saved file, or its own types. They are in Qiskit's order."""

from collections.abc import Mapping

from ....errors import warn_user
from ...data import Measurements
from ...saved import FORMAT
from ...tables import ValueTable
from ..form import Form
from ..parsing.source import Source
from ..read_options import ReadOptions


def _matches(source: Source) -> bool:
    data = source.data
    if isinstance(data, Mapping):
        is_ours = isinstance(data.get("format"), str) and data["format"] == FORMAT
        return is_ours or data.keys() >= {"format_version", "num_qubits", "tables"}
    return isinstance(data, Measurements | ValueTable)


def _read(source: Source, options: ReadOptions) -> Measurements:
    data, order = source.data, options.bit_order
    if isinstance(data, ValueTable):
        return Measurements(tables=(options.ordered_table(data),))
    if isinstance(data, Measurements):
        if order != "qiskit":
            warn_user(
                f"bit_order={order!r} was applied to a Measurements; leave it out here if it was "
                "already given when the data were read"
            )
        return options.ordered(data)
    if order != "qiskit":
        warn_user("a saved file is always in Qiskit's bit order, so the bit order was not changed")
    return Measurements.from_dict(data)


FORM = Form("measurements that were read or saved before", _matches, _read, options=("bit_order",))
