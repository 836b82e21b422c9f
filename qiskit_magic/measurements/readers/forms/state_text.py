"""A ket or a density matrix as text: complex entries, or real and imaginary parts side by side."""

import re
from collections.abc import Iterator

import numpy as np

from ..form import Form
from ..parsing.number_text import is_numbers, read_numbers
from ..parsing.source import Source
from ..parsing.states import States, is_state, normalised, only_reading
from ..read_options import ReadOptions


def _matches(source: Source) -> bool:
    """Whole numbers of two digits or more, with no fraction among them, are counts."""
    head = source.text[:100_000]
    has_fraction = re.search(r"[0-9][.ij]|\.[0-9]|[0-9]e-|(?<![0-9,])0,[0-9]+(?![0-9,])", head)
    return is_numbers(head) and bool(has_fraction or not re.search("[0-9]{2}", head))


def _readings(matrix: np.ndarray) -> Iterator[np.ndarray]:
    yield matrix.squeeze()
    rows, columns = matrix.shape
    if matrix.imag.any():
        return
    parts = []
    if columns in (2, 2 * rows):
        half = columns // 2
        parts += [(matrix[:, ::2], matrix[:, 1::2]), (matrix[:, :half], matrix[:, half:])]
    if rows == 2 * columns > 2:  # The real part above the imaginary part.
        parts.append((matrix[:columns], matrix[columns:]))
    yield from filter(is_state, ((real + 1j * imaginary).squeeze() for real, imaginary in parts))


def _read(source: Source, options: ReadOptions) -> States:
    matrices = list(read_numbers(source.text))
    readings = ({"": array} for matrix in matrices for array in _readings(matrix))
    return normalised(only_reading(readings, matrices[0].shape))


FORM = Form(
    "a ket or a density matrix as text",
    _matches,
    _read,
    "state",
    recipe="write only its numbers, a row on each line, with entries such as 0.5-0.25j",
    clues="(?i:rho|psi|ket|density|matrix|amplitudes?|re|im|real|imag|Qobj|array)|[0-9]+[ij]",
)
