"""Choosing the elements of a code's stabilizer group whose values give its logical state.

With Π the projector on the code space, a logical Pauli L has the value ⟨ΠL⟩ / ⟨Π⟩, and ⟨ΠL⟩ is the
mean of ⟨gL⟩ over the elements g of the group. A small group is measured whole. From a large one,
elements are drawn uniformly and with replacement, so the cost does not grow with the width.
"""

from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import Pauli, PauliList

from ..states.codes import StabilizerCode

#: For each logical Pauli L, some products gL as signed labels.
Products = dict[str, list[str]]


def every_product(code: StabilizerCode, logicals: Sequence[str]) -> Products:
    """Return gL for every element g of the group."""
    m = len(code.stabilizers)
    choices = (np.arange(2**m)[:, None] >> np.arange(m) & 1).astype(bool)
    return _products(code, logicals, np.tile(choices, (len(logicals), 1)))


def drawn_products(
    code: StabilizerCode, logicals: Sequence[str], count: int, rng: np.random.Generator
) -> Products:
    """Return gL for ``count`` independent elements g for each L."""
    shape = (len(logicals) * count, len(code.stabilizers))
    return _products(code, logicals, rng.integers(2, size=shape).astype(bool))


def _products(code: StabilizerCode, logicals: Sequence[str], choices: np.ndarray) -> Products:
    """Multiply each L by the generators that are true in its share of the rows of ``choices``."""
    count = len(choices) // len(logicals)
    products = PauliList([_physical(code, label) for label in logicals])
    products = products[np.repeat(np.arange(len(logicals)), count)]
    for chosen, label in zip(choices.T, code.stabilizers, strict=True):
        g, where = Pauli(label), chosen[:, None]
        products = products.dot(
            PauliList.from_symplectic(where & g.z, where & g.x, chosen * g.phase)
        )
    signed = [label if label[0] == "-" else "+" + label for label in products.to_labels()]
    return {label: signed[i * count : (i + 1) * count] for i, label in enumerate(logicals)}


def _physical(code: StabilizerCode, logical: str) -> Pauli:
    product = Pauli("I" * code.num_qubits)
    for letter, x, z in zip(logical[::-1], code.logical_x, code.logical_z, strict=True):
        if letter in "XY":
            product = product.dot(Pauli(x))
        if letter in "YZ":
            product = product.dot(Pauli(z))
        if letter == "Y":
            product = 1j * product
    return product
