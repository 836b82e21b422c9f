"""Pauli observables as sums of paths through a few rotations, back to |0...0>.

A rotation exp(-iθP/2) turns an O that anticommutes with P into cos θ O + sin θ iPO. A path takes
one of the two terms at each such rotation, and counts if it ends in a string of Zs. Its *label*
has a bit for each rotation whose P it took, and above those a bit for each generator in O. A fault
flips the path's sign if its own pattern of flips shares an odd number of bits with that label.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...pauli.frame import Frame
from ...pauli.indexing import Floats, Ints, to_masks
from ...pauli.strings import String
from ..outcome import Declined, TooManyTerms
from .faults import MAX_ROTATIONS

#: The base-2 logarithm of the most paths that are held.
MAX_PATH_BITS = 22


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths of every term of a core.

    Attributes:
        labels: Each path's label. The first path is the identity's, with the label 0.
        amplitudes: What each adds to its term, without faults.
        entries: The position of its term in the core's table, flattened.
        shape: That table's: products of classical Zs, and Paulis of the quantum qubits.
    """

    labels: Ints
    amplitudes: Floats
    entries: Ints
    shape: tuple[int, int]

    def table(self, signs: Floats) -> Floats:
        """Return the core's unnormalised values, given the mean sign of each path."""
        sums = np.bincount(self.entries, self.amplitudes * signs, math.prod(self.shape))
        return sums.reshape(self.shape).astype(np.float64)


def trace_paths(terms: Frame, rotations: Sequence[tuple[String, float]]) -> Paths:
    """Return the paths of a frame's span, averaged over the products of its stabilizers.

    Args:
        terms: The generators, on the qubits that the rotations act on. In a label they stand in
            the order ``xs``, ``zs``, ``stabilizers``.
        rotations: Axes and angles in the order of time. They must reach the qubits in order.

    Raises:
        Declined: If there are too many paths.
    """
    k, size = len(terms.xs), len(terms.zs)
    too_many = f"its {len(rotations)} rotations are too many to sum over with its noise and checks"
    if k + size > MAX_PATH_BITS:
        raise Declined(f"its rotations leave {size} qubits after exact reductions")
    is_wide = k + size + len(terms.stabilizers) > MAX_PATH_BITS or terms.num_qubits > 30
    if is_wide or len(rotations) > MAX_ROTATIONS:
        raise TooManyTerms(too_many)
    indices, signs = terms.span()
    x, z = to_masks(indices.ravel(), terms.num_qubits)
    phases = np.bitwise_count(x & z).astype(np.int64)
    amplitudes = signs.ravel() / len(indices)
    in_x, in_z = to_masks(np.arange(4**k), k)
    labels = (np.arange(indices.size >> 2 * k)[:, None] << 2 * k | in_x | in_z << k).ravel()
    labels = labels << len(rotations)
    entries = np.arange(indices.size) % indices[0].size

    reached = [0]  # the number of qubits on which the earlier rotations can undo an X
    for (axis_x, _, _), _ in rotations:
        reached.append(max(reached[-1], axis_x.bit_length()))
    for number, ((px, pz, phase), angle) in reversed(list(enumerate(rotations))):
        turned = (np.bitwise_count(x & pz ^ z & px) & 1) > 0
        stay, leave = x >> reached[number] == 0, turned & ((x ^ px) >> reached[number] == 0)
        if np.count_nonzero(stay) + np.count_nonzero(leave) > 1 << MAX_PATH_BITS:
            raise TooManyTerms(too_many)
        kept = x, z, phases, labels, entries, amplitudes * np.where(turned, math.cos(angle), 1)
        taken = (
            x ^ px,
            z ^ pz,
            phases + phase + 1 + 2 * np.bitwise_count(x & pz),
            labels | 1 << number,
            entries,
            amplitudes * math.sin(angle),
        )
        x, z, phases, labels, entries, amplitudes = (
            np.concatenate([a[stay], b[leave]]) for a, b in zip(kept, taken, strict=True)
        )
    return Paths(labels, amplitudes * (1 - (phases & 2)), entries, indices.shape[1:])
