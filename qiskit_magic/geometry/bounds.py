"""The greatest value of a sum of Paulis on the polytope, at any width.

A wide sum is first split into parts on disjoint qubits, whose bounds add. A Clifford then moves
each part onto as few qubits as its commutation relations allow.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ..errors import LimitError, Remedy
from ..pauli import strings as st
from ..pauli.frame import Coordinates, frame_of
from ..pauli.indexing import MAX_QUBITS, pauli_labels
from .terms import EXACT_FLOAT, Terms, dense, is_whole
from .vertices import Codes

QUICK_QUBITS = 6
# Far more than the rounding of a sum of 2^8 terms, relative to the sum of all sizes.
_ROUNDING = 1e-13
_MAX_TIES = 2**22


def upper_bound(terms: Terms, num_qubits: int, widest: int) -> float:
    """Return b(a), with any identity term. It is an exact int if the coefficients are ints.

    Raises:
        LimitError: If it needs a scan of more than ``widest`` qubits.
    """
    identity = "I" * num_qubits
    varying = {label: value for label, value in terms.items() if label != identity}
    parts = [varying] if varying else []
    # With so many terms, no Clifford can free a qubit.
    if num_qubits > 4 and not (num_qubits <= MAX_QUBITS and 2 * len(varying) > 4**num_qubits):
        parts = [_compress(part, num_qubits) for part in _split(varying)]
    width = max((len(next(iter(part))) for part in parts), default=0)
    if width > widest:
        raise LimitError(
            f"this bound needs a scan of the stabilizer states of {width} qubits, which can be "
            "long",
            Remedy("opt in with {}", allow_long=True),
        )
    return terms.get(identity, 0) + sum(_scan(part) for part in parts)


def whole_overlaps(states: Codes, coefficients: Sequence[float]) -> NDArray[np.object_]:
    """Return a.S for each state in exact integers. ``coefficients[0]`` is ignored."""
    from ..polytope import expand

    table = np.array([coefficients, [-c for c in coefficients]], dtype=object)
    out = np.empty(len(states), dtype=object)
    for first in range(0, len(states), 8192):
        indices, signs = expand(states[first : first + 8192])
        out[first : first + 8192] = table[(signs[:, 1:] < 0).astype(int), indices[:, 1:]].sum(1)
    return out


def _scan(terms: Terms) -> float:
    """Return the bound of a narrow sum with no identity term."""
    from ..polytope import best_states, support

    num_qubits = len(next(iter(terms)))
    if not is_whole(terms):
        return float(support(dense(terms, num_qubits)))
    total = sum(map(abs, terms.values()))
    if total <= EXACT_FLOAT >> 2 * num_qubits:
        return round(support(dense(terms, num_qubits)))
    # Floats only narrow down the candidates. Integers decide between them.
    rounded = dense(terms, num_qubits, total)
    threshold = support(rounded) - _ROUNDING
    count = 4 * rounded.size
    while len(states := best_states(rounded, count, threshold)[1]) == count:
        count *= 8
        if count > _MAX_TIES:
            raise LimitError(
                "too many stabilizer states are tied to find this bound in exact integers; "
                "divide the coefficients by the largest, to get it in floating point"
            )
    return max(whole_overlaps(states, [terms.get(p, 0) for p in pauli_labels(num_qubits)]))


def _split(terms: Terms) -> list[Terms]:
    """Group the terms into sums that share no qubit."""
    parts: dict[int, Terms] = {}
    for label, value in terms.items():
        x, z, _ = st.from_label(label)
        qubits = x | z
        met = [mask for mask in parts if mask & qubits]
        part = parts.pop(met[0]) if met else {}
        for mask in met[1:]:
            part.update(parts.pop(mask))
        part[label] = value
        parts[qubits | sum(met)] = part
    return list(parts.values())


def _compress(terms: Terms, num_qubits: int) -> Terms:
    """Return a sum on the fewest qubits that a Clifford can turn these terms into."""
    strings, echelon = [st.from_label(label) for label in terms], st.Echelon(2 * num_qubits)
    vectors = (st.to_vector(string, num_qubits) for string in strings)
    independent = (vector for vector in vectors if echelon.add(vector) is None)
    # One string more than the widest scan can hold is enough to refuse.
    basis = islice(independent, 2 * MAX_QUBITS + 1)
    frame = frame_of(basis, num_qubits)
    if len(frame.zs) > MAX_QUBITS:
        raise LimitError(
            f"no Clifford brings this operator onto {MAX_QUBITS} qubits or fewer, the limit for "
            "its bound; use fewer terms, or terms on fewer qubits"
        )
    images = map(Coordinates(frame), strings)
    return {
        st.to_label(image, len(frame.zs)): st.sign(image) * value
        for image, value in zip(images, terms.values(), strict=True)
        if image
    }
