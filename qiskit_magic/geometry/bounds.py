"""The greatest value of a sum of Paulis on the polytope, at any width.

A wide sum is first split into parts on disjoint qubits, whose bounds add. A Clifford then moves
each part onto as few qubits as its commutation relations allow.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..errors import LimitError
from ..pauli.indexing import MAX_QUBITS, pauli_labels
from .terms import EXACT_FLOAT, Terms, dense, is_whole
from .vertices import Codes

QUICK_QUBITS = 6
# Far more than the rounding of a sum of 2^8 terms, relative to the sum of all sizes.
_ROUNDING = 1e-13
_MAX_TIES = 2**22

# i^phase X^x Z^z, as (x, z, phase).
_Pauli = tuple[int, int, int]
_X_BITS, _Z_BITS = str.maketrans("IXYZ", "0110"), str.maketrans("IXYZ", "0011")


def upper_bound(terms: Terms, num_qubits: int, allow_long: bool = False) -> float:
    """Return b(a), with any identity term. It is an exact int if the coefficients are ints."""
    identity = "I" * num_qubits
    varying = {label: value for label, value in terms.items() if label != identity}
    parts = [varying] if varying else []
    if num_qubits > 4:
        parts = [compress(part, MAX_QUBITS) for part in _split(varying)]
    width = max((len(next(iter(part))) for part in parts), default=0)
    if width > QUICK_QUBITS and not allow_long:
        raise LimitError(
            f"this bound needs a scan of the stabilizer states of {width} qubits, which can be "
            "long; opt in with Hyperplane(operator, allow_long=True)"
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


def _read(label: str) -> _Pauli:
    return int(label.translate(_X_BITS), 2), int(label.translate(_Z_BITS), 2), label.count("Y")


def _times(p: _Pauli, q: _Pauli) -> _Pauli:
    return p[0] ^ q[0], p[1] ^ q[1], p[2] + q[2] + 2 * (p[1] & q[0]).bit_count()


def _anticommute(p: _Pauli, q: _Pauli) -> bool:
    return bool(((p[0] & q[1]) ^ (p[1] & q[0])).bit_count() & 1)


def _split(terms: Terms) -> list[Terms]:
    """Group the terms into sums that share no qubit."""
    parts: dict[int, Terms] = {}
    for label, value in terms.items():
        x, z, _ = _read(label)
        qubits = x | z
        met = [mask for mask in parts if mask & qubits]
        part = parts.pop(met[0]) if met else {}
        for mask in met[1:]:
            part.update(parts.pop(mask))
        part[label] = value
        parts[qubits | sum(met)] = part
    return list(parts.values())


def compress(terms: Terms, max_qubits: int) -> Terms:
    """Return a sum on the fewest qubits that a Clifford can turn these terms into."""
    width = len(next(iter(terms)))
    paulis = [_read(label) for label in terms]

    def key(pauli: _Pauli) -> int:
        return pauli[0] << width | pauli[1]

    def refuse() -> LimitError:
        return LimitError(
            f"no Clifford brings this operator onto {max_qubits} qubits or fewer, the limit for "
            "its bound; use fewer terms, or terms on fewer qubits"
        )

    free: list[_Pauli] = []
    for pauli in paulis:
        for other in free:
            if key(pauli) ^ key(other) < key(pauli):
                pauli = _times(pauli, other)
        if key(pauli):
            free.append(pauli)
            if len(free) > 2 * max_qubits:
                raise refuse()

    # Symplectic Gram-Schmidt: each new qubit gets a Z, and an X if anything anticommutes with it.
    images: list[tuple[_Pauli, _Pauli]] = []
    size = 0
    while free:
        z = free.pop()
        images.append(((*z[:2], (z[0] & z[1]).bit_count()), (0, 1 << size, 0)))
        if (x := next((p for p in free if _anticommute(p, z)), None)) is not None:
            free.remove(x)
            images.append(((*x[:2], (x[0] & x[1]).bit_count()), (1 << size, 0, 0)))
            free = [_times(p, x) if _anticommute(p, z) else p for p in free]
            free = [_times(p, z) if _anticommute(p, x) else p for p in free]
        size += 1
    if size > max_qubits:
        raise refuse()

    def reduce(pauli: _Pauli, image: _Pauli) -> tuple[_Pauli, _Pauli]:
        for other, other_image in echelon:
            if key(pauli) ^ key(other) < key(pauli):
                pauli, image = _times(pauli, other), _times(image, other_image)
        return pauli, image

    echelon: list[tuple[_Pauli, _Pauli]] = []
    for pair in images:
        echelon.append(reduce(*pair))
    labels = {}
    for pauli, value in zip(paulis, terms.values(), strict=True):
        # pauli * g = i^phase, so its image is i^phase times the inverse of the image of g.
        (_, _, phase), (xs, zs, image_phase) = reduce(pauli, (0, 0, 0))
        label = "".join("IXZY"[(xs >> q & 1) | (zs >> q & 1) << 1] for q in reversed(range(size)))
        labels[label] = -value if (phase - image_phase + (xs & zs).bit_count()) % 4 else value
    return labels
