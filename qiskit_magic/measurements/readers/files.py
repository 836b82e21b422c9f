"""Reading a file of measurements, whose kind is told from its content."""

import os
from collections.abc import Iterable, Mapping

from ...atomic import StrPath
from ...errors import InputError
from ..checks import shown
from ..data import Measurements
from .documents import Document, is_document
from .layout import Reading
from .mappings import from_plain
from .sheets import read_sheet
from .text import decode, naming, read_bytes


def load_measurements(
    path: StrPath,
    *,
    bit_order: str = "qiskit",
    shots: int | Mapping[str, int] | None = None,
    qubits: Iterable[int] | None = None,
    decimal: str | None = None,
) -> Measurements:
    """Read counts or expectation values from a CSV or JSON file.

    The encoding, the separator and the layout are recognised from the content. A file that can
    be read in two ways is refused.

    Args:
        path: A table with the columns ``basis,outcome,count`` or ``pauli,value,std_error``, the
            same as JSON, or a file from :meth:`Measurements.save`.
        bit_order: Where qubit 0 stands. ``"qiskit"``: rightmost. ``"left-to-right"``: leftmost.
            ``"reversed-labels"`` and ``"reversed-outcomes"``: leftmost in the labels only, or in
            the outcomes only.
        shots: For a file of probabilities, the shots in every basis, or in each.
        qubits: Keep only these qubits, in this order.
        decimal: The decimal mark, ``"."`` or ``","``, where counts such as ``1.234`` leave it open.

    Returns:
        The measurements, in Qiskit's order.

    Raises:
        InputError: The content is broken or ambiguous. The message names the line and the cause.
        LimitError: The file is over 256 MB, on more than 8 qubits, or nested too deeply.
        OSError: The file cannot be opened.
    """
    return read_file(path, Reading(bit_order, shots, qubits, decimal))


def read_file(path: StrPath, reading: Reading) -> Measurements:
    """Read a file, and name it in any error."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a path, found {shown(path)}; as_measurements takes data")
    with naming(os.fspath(path)):
        return read_text(decode(read_bytes(path)), reading)


def read_text(text: str, reading: Reading) -> Measurements:
    """Read a file's decoded content."""
    if is_document(text):
        document = Document(text, reading)
        return from_plain(document.data, reading, document.describe)
    return read_sheet(text, reading)
