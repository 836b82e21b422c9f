"""Elimination over GF(2) against the span written out, and the tracker against Qiskit."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, random_clifford, random_pauli

from qiskit_magic.pauli import strings as st
from qiskit_magic.pauli.frame import CliffordTracker


def span(vectors):
    sums = {0}
    for vector in vectors:
        sums |= {vector ^ other for other in sums}
    return sums


@pytest.mark.parametrize("count", [0, 3, 7, 12])
def test_each_basis_spans_what_the_vectors_do(count):
    vectors, echelon = np.random.default_rng(count).integers(0, 256, count), st.Echelon(8)
    for vector in vectors.tolist():
        echelon.add(vector)
    reduced = echelon.reduced()
    assert span(reduced.values()) == span(st.span_basis(vectors)) == span(vectors.tolist())
    assert 2 ** len(echelon) == 2 ** len(st.span_basis(vectors)) == len(span(vectors.tolist()))
    for pivot in reduced:
        assert [key for key, row in reduced.items() if row >> pivot & 1] == [pivot]


@pytest.mark.parametrize("seed", range(5))
def test_the_tracker_conjugates_as_qiskit_does(seed):
    random, circuit, tracker = np.random.default_rng(seed), QuantumCircuit(4), CliffordTracker(4)
    for _ in range(6):
        a, b, c, _ = random.permutation(4).tolist()
        gate = random_clifford(2, seed=random)
        circuit.h(a)
        circuit.s(a)
        circuit.cx(a, b)
        circuit.append(gate, [c, a])
        tracker.word("hs", a)
        tracker.cx(a, b)
        tracker.apply(st.from_tableau(gate.adjoint().tableau), [c, a])
    pauli = random_pauli(4, seed=seed)
    found = tracker.conjugate_by_inverse(st.from_label(pauli.to_label()))
    label = ("-" if st.sign(found) < 0 else "") + st.to_label(found, 4)
    assert label == pauli.evolve(Clifford(circuit), frame="h").to_label()
