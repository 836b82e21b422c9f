"""Kets and density matrices as arrays: partial traces, and the change to and from Pauli values."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import YOURS, LimitError, Remedy
from .indexing import Floats, qubit_count

Complexes = NDArray[np.complex128]

# The most qubits whose 4^n Pauli values are ever written out.
DENSE_QUBITS = 12
FEWER_QUBITS = Remedy("choose fewer with {}", qubits=YOURS)

# In versions 2 and 1 of control groups: the files of the limit and the usage, and the idle cache.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}

# Row P holds the entries of P's transpose, so that it maps a flattened 2x2 matrix to Tr(rho P).
_TRACES = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1j, -1j, 0], [1, 0, 0, -1]])


def width(array: NDArray[np.generic]) -> int:
    """Return the number of qubits of a ket or a matrix."""
    return len(array).bit_length() - 1


def free_memory() -> int:
    """Return the bytes that the machine has free, and that this process's own limits allow it."""
    import psutil

    room = [psutil.virtual_memory().available, *cgroup_room()]
    with suppress(ImportError):  # Windows has no such limits.
        import resource

        used = psutil.Process().memory_info()
        for limit, name in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            most = resource.getrlimit(limit)[0]
            if most != resource.RLIM_INFINITY:
                room.append(most - getattr(used, name, 0))
    return max(0, min(room))


def cgroup_room(root: Path = Path("/")) -> Iterator[int]:
    """Yield the bytes left under each limit of Linux's control groups, as containers and Slurm set.

    The limits of a group's ancestors hold too. Cached files that lie unused count as free.
    """
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in _CGROUP_FILES:
                continue
            limit, usage, cached = _CGROUP_FILES[controllers]
            for part in (Path(group), *Path(group).parents):
                folder = root / "sys/fs/cgroup" / controllers / part.relative_to("/")
                with suppress(OSError, ValueError):  # Without a limit, the file says "max".
                    room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    yield room + int(counts.get(cached, 0))


def require_memory(size: int, what: str, *remedies: Remedy | str) -> None:
    """Refuse work that needs more bytes than are free."""
    if size < 2**27:
        return
    free = free_memory()
    if size > free:
        needed = f"{size / 2**30:,.1f} GB" if size < 2**50 else f"2^{size.bit_length() - 1} bytes"
        raise LimitError(
            f"{what} needs {needed} of memory, and {free / 2**30:,.1f} GB are free",
            *(Remedy(remedy) if isinstance(remedy, str) else remedy for remedy in remedies),
        )


def require_dense(num_qubits: int) -> None:
    """Refuse to write out the Pauli values of too many qubits."""
    if num_qubits > DENSE_QUBITS:
        raise LimitError(
            f"{num_qubits} qubits are too many to write out all Pauli values "
            f"(the limit is {DENSE_QUBITS})",
            FEWER_QUBITS,
        )
    require_memory(64 * 4**num_qubits, f"a Pauli vector of {num_qubits} qubits", FEWER_QUBITS)


def marginal(array: Complexes, qubits: Sequence[int]) -> Complexes:
    """Return the state of some qubits, in their order. A ket stays one if none is traced out."""
    n, size = width(array), 2 ** len(qubits)
    if list(qubits) == list(range(n)):
        return array
    kept = [n - 1 - q for q in reversed(qubits)]
    axes = kept + [axis for axis in range(n) if axis not in kept]
    if array.ndim == 1:
        rows = array.reshape((2,) * n).transpose(axes).reshape(size, -1)
        return rows[:, 0] if len(qubits) == n else rows @ rows.conj().T
    order = np.arange(2**n).reshape((2,) * n).transpose(axes).reshape(size, -1)
    return array[order[:, None], order[None]].sum(axis=2)


def to_paulis(array: Complexes) -> Floats:
    """Return the Pauli values of a ket or of the Hermitian part of a matrix, scaled to trace 1."""
    n = width(array)
    matrix = np.outer(array, array.conj()) if array.ndim == 1 else array
    values = matrix.reshape((2,) * 2 * n).transpose([q + s for q in range(n) for s in (0, n)])
    for _ in range(n):  # each round turns the leading qubit into the trailing one
        values = values.reshape(4, -1).T @ _TRACES.T
    real = values.real.ravel()
    return real / real[0]


def to_matrix(values: Floats) -> Complexes:
    """Return the matrix that has these Pauli values."""
    n = qubit_count(values)
    entries = values.astype(np.complex128)
    for _ in range(n):
        entries = entries.reshape(4, -1).T @ (_TRACES.conj() / 2)
    axes = [*range(0, 2 * n, 2), *range(1, 2 * n, 2)]
    return entries.reshape((2,) * 2 * n).transpose(axes).reshape(2**n, 2**n)


def apply_matrix(tensor: NDArray[Any], matrix: NDArray[Any], axes: Sequence[int]) -> NDArray[Any]:
    """Apply a matrix to some axes of a tensor. The first axis is the matrix's lowest digit."""
    order = [*reversed(axes), *(axis for axis in range(tensor.ndim) if axis not in axes)]
    moved = tensor.transpose(order)
    result = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return result.transpose(sorted(range(len(order)), key=order.__getitem__))


def conjugate(values: Floats, unitary: Complexes, axes: Sequence[int]) -> Floats:
    """Apply a wide unitary to a tensor of Pauli values, with one axis a qubit."""
    tensor: NDArray[Any] = values
    for axis in axes:
        tensor = apply_matrix(tensor, _TRACES.conj().T / 2, [axis])
    tensor = tensor.reshape((2,) * 2 * values.ndim)
    tensor = apply_matrix(tensor, unitary, [2 * axis for axis in axes])
    tensor = apply_matrix(tensor, unitary.conj(), [2 * axis + 1 for axis in axes])
    tensor = tensor.reshape(values.shape)
    for axis in axes:
        tensor = apply_matrix(tensor, _TRACES, [axis])
    return tensor.real
