"""The polytope's symmetries: the Clifford group, and the transpose of all qubits.

The transpose of only some qubits is not one. It takes a Bell state out of the polytope.
"""

from functools import cache
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, LimitError
from ..pauli.indexing import Ints, pauli_index, pauli_labels
from .hyperplane import Hyperplane
from .terms import Terms, conjugate

_MAX_ORBIT_QUBITS = 4


def orbit(
    hyperplane: Hyperplane, *, transpose: bool = True, max_size: int = 50_000
) -> list[Hyperplane]:
    """List the distinct images of a hyperplane under the polytope's symmetries.

    These are U A U† for every Clifford U, and their transposes. They all have the bounds of A, and
    are facets if it is one.

    Args:
        hyperplane: A ``Hyperplane`` on up to four qubits.
        transpose: Whether the transpose of all qubits counts, beside the Cliffords.
        max_size: Give up beyond this many. A generic orbit has 23,040 members on two qubits,
            and 185,794,560 on three.

    Returns:
        The orbit, with ``hyperplane`` first.

    Raises:
        InputError: If ``hyperplane`` is not a ``Hyperplane``.
        LimitError: If it is too wide, or the orbit has more than ``max_size`` members.

    Examples:
        >>> from qiskit_magic.geometry import Hyperplane, orbit
        >>> len(orbit(Hyperplane({"X": 1, "Y": 1, "Z": 1})))  # the faces of the octahedron
        8
    """
    if not isinstance(hyperplane, Hyperplane):
        raise InputError(f"expected a Hyperplane, not a {type(hyperplane).__name__}")
    if not isinstance(max_size, Integral) or max_size < 1:
        raise InputError(f"max_size must be a whole number, at least 1, not {max_size!r}")
    if hyperplane.num_qubits > _MAX_ORBIT_QUBITS:
        raise LimitError(
            f"orbits are listed on up to {_MAX_ORBIT_QUBITS} qubits, not {hyperplane.num_qubits}; "
            "sample one with hyperplane.evolve(random_clifford(num_qubits))"
        )
    # A symmetry only permutes coefficients and flips signs, so each size can be a small integer.
    terms, labels = hyperplane.terms, pauli_labels(hyperplane.num_qubits)
    sizes = [0, *{abs(value) for value in terms.values()}]
    ranks = np.zeros(len(labels), dtype=np.int16)
    for label, value in terms.items():
        ranks[pauli_index(label)] = sizes.index(abs(value)) * (1 if value > 0 else -1)
    values = sizes + [-size for size in reversed(sizes[1:])]
    return [
        hyperplane._image({label: values[r] for label, r in zip(labels, row, strict=True) if r})
        for row in orbit_rows(ranks, hyperplane.num_qubits, transpose, max_size).tolist()
    ]


def orbit_rows(
    vector: NDArray[np.int16], num_qubits: int, transpose: bool, max_size: float = np.inf
) -> NDArray[np.int16]:
    """Return the orbit of a vector of 4^n small integers, one image a row, itself first."""
    found = {vector.tobytes(): None}
    frontier = vector[None]
    while len(frontier):
        known = len(found)
        for source, signs in _generators(num_qubits, transpose):
            found.update(dict.fromkeys(row.tobytes() for row in frontier[:, source] * signs))
            if len(found) > max_size:
                raise LimitError(
                    f"the orbit has more than {max_size:,} members; raise max_size, or sample it "
                    "with hyperplane.evolve(random_clifford(num_qubits))"
                )
        rows = np.frombuffer(b"".join(found), dtype=np.int16).reshape(-1, vector.size)
        frontier = rows[known:]
    return rows


@cache
def _generators(num_qubits: int, transpose: bool) -> list[tuple[Ints, NDArray[np.int16]]]:
    """Return generators of the group, each as ``image = vector[source] * signs``."""
    from qiskit.circuit.library import CXGate, HGate, SGate

    labels = pauli_labels(num_qubits)
    numbered: Terms = {label: index + 1 for index, label in enumerate(labels)}
    gates = [(gate, [q]) for q in range(num_qubits) for gate in (HGate(), SGate())]
    gates += [(CXGate(), [q, q + 1]) for q in range(num_qubits - 1)]
    images = [conjugate(numbered, num_qubits, gate, qargs) for gate, qargs in gates]
    if transpose:
        images.append(Hyperplane(numbered).transpose().terms)
    signed = np.array([[image[label] for label in labels] for image in images], dtype=np.int64)
    return [(np.abs(row) - 1, np.sign(row).astype(np.int16)) for row in signed]
