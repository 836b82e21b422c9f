"""Which states an array of numbers stands for.

It may hold one state or a grid of them, along its first axes or its last, with complex entries or
with real and imaginary parts apart. Only readings that give norms or traces of 1 count.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import InputError, Remedy, warn_user
from ...states.provenance import RoundedArray
from ...tolerances import TOLERANCE

#: Kets and density matrices by name. A lone state has no name, and one of a grid is "1.2".
States = dict[str, np.ndarray]

# How far from 1 a norm or a trace may be: always, and at the coarsest rounding.
_SLACK, _MOST_SLACK = 1e-3, 0.02
#: Larger states are left unread, for the analysis to take or to refuse.
MOST_ENTRIES = 2**24
# The ranks of grids of kets and of flattened matrices, after those of matrices.
_KET_GRID, _FLAT = 5, 10
_AS_KET = Remedy("give {} for the ket", read_as="ket")
_AS_MATRIX = Remedy("give {} for the density matrix", read_as="matrix")


class OpenLayoutError(InputError):
    """An array holds states, but the user must say whether kets or matrices."""


@dataclass(frozen=True)
class ArrayLayout:
    """One reading of an array.

    Attributes:
        rank: Readings of a lower rank are the usual ones, and go first.
        axes: 1 for kets, and 2 for density matrices.
        grid: The states, in its last axes.
        is_direct: Whether the array has this shape itself. It is then passed on even if it holds
            no state, since the analysis says best what is wrong with it.
    """

    rank: int
    axes: int
    grid: np.ndarray
    is_direct: bool = False

    @property
    def has_shape(self) -> bool:
        """Whether the states have the shape (2ⁿ,) or (2ⁿ, 2ⁿ)."""
        size, *rest = {*self.grid.shape[-self.axes :]} or {0}
        is_there = self.grid.size > 0 and self.grid.ndim >= self.axes
        return is_there and not rest and size > 1 and not size & (size - 1)

    def states(self) -> States:
        """Return each state by its indices."""
        places = np.ndindex(self.grid.shape[: -self.axes])
        return {".".join(map(str, at)): self.grid[at] for at in places}

    @cached_property
    def defects(self) -> np.ndarray:
        """How far each norm or trace is from 1, or a matrix from its adjoint."""
        if self.grid.shape[-1] ** self.axes > MOST_ENTRIES:
            return np.zeros(self.grid.shape[: -self.axes])
        grid = np.asarray(self.grid, dtype=np.complex128)
        with np.errstate(all="ignore"):
            if self.axes == 1:
                return abs(np.linalg.norm(grid, axis=-1) - 1)
            difference = np.conjugate(grid.swapaxes(-1, -2), order="C")
            difference -= grid
            parts = difference.view(np.float64)
            asymmetry = np.abs(parts, out=parts).max(axis=(-1, -2))
            return np.maximum(abs(np.trace(grid, axis1=-1, axis2=-2) - 1), asymmetry)

    def fits(self, *, roughly: bool = False) -> bool:
        """Whether all are states, up to what their decimals explain or to the coarsest rounding."""
        if not self.has_shape:
            return False
        first = replace(self, grid=self.grid[(0,) * (self.grid.ndim - self.axes)])
        if self.grid.ndim > self.axes and not first.defects <= _MOST_SLACK:
            return False
        worst = self.defects.max()
        return worst <= _SLACK or worst <= (_MOST_SLACK if roughly else _slack(first.grid))


def is_state(array: np.ndarray) -> bool:
    """Whether an array is a ket or a density matrix, up to coarse rounding."""
    return array.ndim in (1, 2) and ArrayLayout(0, array.ndim, array).fits(roughly=True)


def layout_of(arrays: Iterable[np.ndarray], writer: str, read_as: str | None) -> ArrayLayout:
    """Return the one reading that gives states.

    Args:
        arrays: The ways in which the numbers themselves can be read.
        writer: The file's format. ``"mat"`` stacks along the last axes, and in ``"rows"`` of text
            a real and an imaginary part stand side by side.
        read_as: ``"ket"`` or ``"matrix"``, if the user has chosen.
    """
    arrays = list(arrays)
    wanted = {"ket": [1], "matrix": [2], None: [1, 2]}[read_as]
    layouts = [
        layout
        for array in arrays
        for layout in _layouts(array.squeeze(), writer, read_as == "ket")
        if layout.axes in wanted and layout.has_shape
    ]
    for roughly in (False, True):
        for rank in sorted({layout.rank for layout in layouts}):
            valid = [x for x in layouts if x.rank == rank and x.fits(roughly=roughly)]
            if not valid:
                continue
            layout = _only(valid, is_chosen=read_as is not None)
            if writer != "rows" and arrays[0].shape == (2, 2) and layout.grid.ndim == 1:
                warn_user(
                    "the 2 × 2 numbers were read as a ket, with a real and an imaginary part in "
                    "each row; transpose them if a row holds both real parts"
                )
            return layout
    _check_not_other_data(arrays[0].squeeze())
    if direct := [layout for layout in layouts if layout.is_direct]:
        return min(direct, key=lambda layout: layout.rank)
    raise InputError(
        f"the array has shape {arrays[0].shape}, and holds no {read_as or 'state'}; a ket has "
        "shape (2^n,) and norm 1, a density matrix (2^n, 2^n) and trace 1, and a grid more axes"
    )


def _layouts(array: np.ndarray, writer: str, wants_kets: bool) -> Iterator[ArrayLayout]:
    if array.ndim:
        yield from _grids(array, writer, wants_kets, is_direct=True)
    if array.ndim < 2 or array.size > MOST_ENTRIES:
        return
    if array.ndim > 2 and {*array.shape} == {2}:  # An axis for each qubit.
        yield ArrayLayout(_KET_GRID + 2, 1, array.ravel())
    if array.ndim == 2 and array.shape[1] in (3, 4):
        yield from _by_coordinates(array)
    if array.imag.any():
        return
    for axis in (-1, 0):
        if array.shape[axis] == 2:
            real, imaginary = np.moveaxis(array, axis, 0)
            for layout in _grids(real + 1j * imaginary, writer, wants_kets):
                # Two columns are the usual way to write a ket.
                is_usual = array.ndim == 2 and axis == -1
                yield replace(layout, rank=layout.rank + (0 if is_usual else 2))
    if array.ndim == 2:
        rows, columns = array.shape
        if columns == 2 * rows:
            yield ArrayLayout(0, 2, array[:, ::2] + 1j * array[:, 1::2])
            yield ArrayLayout(0, 2, array[:, :rows] + 1j * array[:, rows:])
        if rows == 2 * columns:
            yield ArrayLayout(0, 2, array[:columns] + 1j * array[columns:])


def _grids(
    array: np.ndarray, writer: str, wants_kets: bool, is_direct: bool = False
) -> Iterator[ArrayLayout]:
    """Yield the readings of complex entries, with the states in the last axes or in the first."""
    for in_last in (True, False):
        rank = int(in_last == (writer == "mat") and array.ndim > 1)
        kets = array if in_last else np.moveaxis(array, 0, -1)
        matrices = array if in_last or array.ndim < 2 else np.moveaxis(array, (0, 1), (-2, -1))
        is_square = array.ndim > 1 and matrices.shape[-1] == matrices.shape[-2]
        if is_square:
            yield ArrayLayout(rank, 2, matrices, is_direct)
        if array.ndim == 1:
            yield ArrayLayout(0, 1, kets, is_direct)
        elif wants_kets or not is_square:
            yield ArrayLayout(_KET_GRID + rank, 1, kets)
        if not is_square and (folded := _folded(kets)):
            yield replace(folded, rank=_FLAT + rank)
        if array.ndim == 1:
            return


def _by_coordinates(table: np.ndarray) -> Iterator[ArrayLayout]:
    """Read a row for each entry of a matrix: its row, its column, and its value or its parts."""
    size = round(len(table) ** 0.5)
    table = table[np.lexsort((table[:, 1].real, table[:, 0].real))]
    if np.array_equal(table[:, :2] - table[0, 0], list(np.ndindex(size, size))):
        entries = table[:, 2:] @ [1, 1j][: table.shape[1] - 2]
        yield ArrayLayout(1, 2, entries.reshape(size, size))


def _folded(kets: np.ndarray) -> ArrayLayout | None:
    """Return vectors as square matrices, row by row."""
    size = round(kets.shape[-1] ** 0.5)
    if size**2 != kets.shape[-1] or not 0 < kets.size <= MOST_ENTRIES:
        return None
    return ArrayLayout(_FLAT, 2, kets.reshape(*kets.shape[:-1], size, size))


def _only(valid: list[ArrayLayout], *, is_chosen: bool) -> ArrayLayout:
    first = valid[0]
    others = [layout for layout in valid[1:] if not _same(first, layout)]
    if any(layout.axes != first.axes for layout in others):
        cause = "the numbers can be read as different states, a ket and a density matrix"
        raise OpenLayoutError(cause, _AS_KET, _AS_MATRIX)
    if others:
        raise InputError(
            "the numbers can be read as different states; write each complex entry without "
            "spaces, as 0.5-0.25j, with a ket in one column"
        )
    if is_chosen:
        return first
    if first.rank >= _FLAT:
        raise OpenLayoutError(
            "the numbers are no ket, but may be a flattened density matrix", _AS_MATRIX
        )
    folded = _folded(first.grid) if first.axes == 1 else None
    # |0…0⟩ and |+…+⟩ fold too, and have no magic either way.
    if folded and folded.fits() and not _is_trivial(first.grid):
        cause = "the numbers are a ket, and also a flattened density matrix of half as many qubits"
        if np.imag(first.grid).any():
            raise OpenLayoutError(cause, _AS_KET, _AS_MATRIX)
        warn_user(f"{cause}, and were read as the ket", _AS_KET, _AS_MATRIX)
    return first


def _is_trivial(kets: np.ndarray) -> bool:
    is_uniform = abs(kets - kets[..., :1]).max(axis=-1) < TOLERANCE
    return bool(np.all(is_uniform | (abs(kets).max(axis=-1) == 1)))


def _check_not_other_data(array: np.ndarray) -> None:
    """Refuse what the analysis would only advise to normalise."""
    if not 0 < array.size <= MOST_ENTRIES or not np.isfinite(array).all():
        return
    if array.ndim == 2 and len(array) == len(array.T) and abs(array.trace()) < _SLACK:
        raise InputError(
            "the matrix has trace 0, so it is no state; if it is an imaginary part, save real + "
            "1j * imaginary, or write the two matrices side by side in one file"
        )
    check_counts(array)
    if array.ndim > 2 and not np.iscomplexobj(array):
        for grid in (array, array.T):
            is_pair = len(grid) == 2 and grid.shape[-1] == grid.shape[-2]
            if is_pair and np.allclose(grid[1], -grid[1].swapaxes(-1, -2), atol=_MOST_SLACK):
                raise InputError("the real and imaginary parts make no matrices of trace 1")


def check_counts(array: np.ndarray) -> None:
    """Refuse an array of whole numbers that are too large for any state."""
    is_real = array.dtype.kind in "iuf" and 0 < array.size <= MOST_ENTRIES
    most = 1 if array.ndim == 2 and len(array) != len(array.T) else 9
    if is_real and array.min() >= 0 and most < array.max() < np.inf and not (array % 1).any():
        raise InputError(
            "the array looks like counts, but does not name their bases",
            Remedy(
                "save them with the header basis,0,1 or basis,00,01,10,11, a row for each basis"
            ),
            Remedy("pass (bases, array) to {}", "as_measurements"),
        )


def _same(first: ArrayLayout, second: ArrayLayout) -> bool:
    ours, theirs = first.states().values(), second.states().values()
    if len(ours) != len(theirs) or first.grid.shape[-1] != second.grid.shape[-1]:
        return False
    for pair in zip(ours, theirs, strict=True):
        a, b = sorted(pair, key=np.ndim)
        if a.ndim == 2:
            agree = np.allclose(a, b)
        else:
            overlap = abs(np.vdot(a, b)) ** 2 if b.ndim == 1 else np.vdot(a, b @ a).real
            agree = overlap > 1 - 4 * _MOST_SLACK
        if not agree:
            return False
    return True


def normalised(layouts: dict[str, ArrayLayout], only: str | None = None) -> States:
    """Return the states of named arrays with their rounding, and norms or traces of exactly 1.

    If ``only`` one is wanted, the others are left as they are.
    """
    states, worst = {}, 0.0
    for prefix, layout in layouts.items():
        for (index, array), defect in zip(
            layout.states().items(), layout.defects.flat, strict=True
        ):
            name = ".".join(filter(None, (prefix, index)))
            states[name] = array
            if only not in (None, name) or array.size > MOST_ENTRIES:
                continue
            states[name] = stored = RoundedArray.of(array)
            if TOLERANCE < defect <= _MOST_SLACK and defect <= _slack(array):
                array = array.astype(np.complex128)
                array = array if array.ndim == 1 else array + array.conj().T
                scale = np.linalg.norm(array) if array.ndim == 1 else array.trace().real
                states[name], worst = stored.with_array(array / scale), max(worst, defect)
    if worst:
        is_ket = all(layout.axes == 1 for layout in layouts.values())
        what = "the ket's norm is off" if is_ket else "the trace or the symmetry is off"
        warn_user(f"{what} by {worst:.1g}, as rounding leaves it, so the state was normalised")
    return states


def _slack(array: np.ndarray) -> float:
    """Return the most that rounding to the array's decimals can have done to its norm or trace."""
    array = np.asarray(array, dtype=np.complex128)
    entries = (2 * len(array)) ** 0.5 if array.ndim == 1 else len(array)
    for decimals in range(2, 7):
        if np.allclose(array, array.round(decimals), rtol=0, atol=1e-7):
            return float(np.clip(0.5 * 10.0**-decimals * entries, _SLACK, _MOST_SLACK))
    return _SLACK
