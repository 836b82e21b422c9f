"""Every facet of the one- and two-qubit polytopes, by adjacency decomposition.

One facet of each Clifford class is taken apart into its ridges, and the facet across each ridge
is found. The facets form a connected graph, so no class is missed. All arithmetic is in integers.
An inequality a.S <= b is held as the vector (b, -a), whose product with a state is its slack.
"""

from functools import cache

import numpy as np

from ..errors import LimitError
from ..pauli.indexing import Ints, pauli_labels
from ..polytope import all_states, state_vectors
from .boundaries import facet_from
from .hyperplane import Hyperplane
from .symmetries import orbit_rows
from .terms import in_order
from .vertices import check_width


def facets(num_qubits: int) -> list[Hyperplane]:
    """Compute every facet of the stabilizer polytope: 8 for one qubit, and 22,320 for two.

    A state has no magic exactly when a.p <= b(a) for all of them.

    Args:
        num_qubits: 1 or 2.

    Returns:
        The facets, with coprime integer coefficients, class by class as in :func:`facet_classes`.

    Raises:
        InputError: If ``num_qubits`` is not a positive whole number.
        LimitError: If it is more than 2.

    Examples:
        >>> from qiskit_magic.geometry import facets
        >>> print(facets(1)[0])
        <X + Y + Z> <= 1
    """
    return [facet for members in facet_classes(num_qubits) for facet in members]


def facet_classes(num_qubits: int) -> list[list[Hyperplane]]:
    """Compute every facet, grouped into the classes that Cliffords map onto themselves.

    Args:
        num_qubits: 1 or 2.

    Returns:
        One list of facets for each class, by rising bound and then by falling number of
        touching states. One qubit has one class, and two have eight.

    Raises:
        InputError: If ``num_qubits`` is not a positive whole number.
        LimitError: If it is more than 2.

    Examples:
        >>> from qiskit_magic.geometry import facet_classes
        >>> [len(members) for members in facet_classes(1)]
        [8]
    """
    if check_width(num_qubits) > 2:
        raise LimitError(
            f"all facets can be listed for one or two qubits, not {num_qubits}: there are too "
            "many; find single ones with grow_facet(states) or magic_monotone(state).facet()"
        )
    return [list(members) for members in _classes(int(num_qubits))]


@cache
def _classes(num_qubits: int) -> list[list[Hyperplane]]:
    states = state_vectors(np.concatenate(list(all_states(num_qubits)))).astype(np.int64)
    first = facet_from(np.zeros(4**num_qubits))
    start = -first.coefficients.astype(np.int64)
    start[0] = first.bound

    seen: set[bytes] = set()
    classes, pending = [], [start]
    while pending:
        facet = pending.pop()
        if facet.tobytes() not in seen:
            members = orbit_rows(facet.astype(np.int16), num_qubits, False).astype(np.int64)
            seen.update(row.tobytes() for row in members)
            classes.append(members[np.lexsort(members.T[::-1])])
            pending.extend(_neighbours(facet, states))
    classes.sort(key=lambda members: (members[0, 0], np.count_nonzero(states @ members[0])))

    labels = pauli_labels(num_qubits)[1:]
    return [
        [
            Hyperplane._make(
                in_order(dict(zip(labels, a, strict=True))),
                num_qubits,
                bound=int(members[0, 0]),
                is_facet=True,
            )
            for a in (-members[:, 1:]).tolist()
        ]
        for members in classes
    ]


def _neighbours(facet: Ints, states: Ints) -> Ints:
    """Return the facet across each ridge, by turning about it until another state is met."""
    slack = states @ facet
    ridges = _extreme_rays(states[slack == 0])
    slack, depths = slack[slack > 0], ridges @ states[slack > 0].T
    met = np.argmin(depths / slack, axis=1)
    turned = slack[met, None] * ridges - depths[np.arange(len(met)), met, None] * facet
    return _primitive(turned)


def _primitive(rows: Ints) -> Ints:
    return rows // np.gcd.reduce(rows, axis=1, keepdims=True)


def _extreme_rays(rows: Ints) -> Ints:
    """Return the extreme rays of ``rows @ ray >= 0``, by double description, for up to 63 rows.

    Rays are found up to the lines that the cone contains. ``tight`` holds, for each ray, one bit
    for each row that it meets with equality.
    """
    width = rows.shape[1]
    lines = np.eye(width, dtype=np.int64)
    rays, tight = lines[:0], np.zeros(0, dtype=np.int64)
    for index, row in enumerate(rows):
        bit = 1 << index
        along, values = lines @ row, rays @ row
        if along.any():
            k = np.flatnonzero(along)[0]
            ray, size = lines[k] * np.sign(along[k]), abs(along[k])
            lines = _primitive(np.delete(size * lines - np.outer(along, ray), k, axis=0))
            rays = _primitive(np.vstack([size * rays - np.outer(values, ray), ray]))
            tight = np.append(tight | bit, bit - 1)
            continue
        above, below = np.flatnonzero(values > 0), np.flatnonzero(values < 0)
        shared = tight[above, None] & tight[below]
        i, j = np.nonzero(np.bitwise_count(shared) >= width - len(lines) - 2)
        # Two rays are adjacent if no third one meets all the rows that they both meet.
        adjacent = np.array([np.count_nonzero(tight & s == s) == 2 for s in shared[i, j]], bool)
        p, q = above[i[adjacent]], below[j[adjacent]]
        crossings = _primitive(values[p, None] * rays[q] - values[q, None] * rays[p])
        kept = np.where(values == 0, tight | bit, tight)[values >= 0]
        rays = np.vstack([rays[values >= 0], crossings])
        tight = np.concatenate([kept, tight[p] & tight[q] | bit])
    return rays
