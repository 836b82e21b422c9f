"""The span of many bit vectors, such as Pauli indices, whose XOR is the index of the product."""

import numpy as np

from .indexing import Ints


def span_basis(indices: Ints) -> list[int]:
    """Return a basis of the span. No later vector has the highest bit of an earlier one."""
    basis = []
    while indices.size and (pivot := int(indices.max())):
        basis.append(pivot)
        indices = np.minimum(indices, indices ^ pivot)
    return basis
