"""Simulated experiments with a known answer, for the calibration study and the tests.

Outcome probabilities come from the density matrix by plain linear algebra, and share no code with
the analysis.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import product

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli, StabilizerState, random_clifford, random_statevector

from qiskit_magic import Measurements, ReadoutCalibration, ValueTable

Matrix = NDArray[np.complex128]
Counts = dict[str, dict[str, int]]

BATCHES = 16
# Each row is the conjugate of an eigenvector, the one of eigenvalue +1 first.
_TURNS = {
    "X": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "Y": np.array([[1, -1j], [1, 1j]]) / np.sqrt(2),
    "Z": np.eye(2),
    "I": np.eye(2),
}


def width(rho: Matrix) -> int:
    """Return the number of qubits of a density matrix."""
    return len(rho).bit_length() - 1


def labels(num_qubits: int, letters: str = "IXYZ") -> list[str]:
    """Return all strings of some letters."""
    return ["".join(label) for label in product(letters, repeat=num_qubits)]


@cache
def _paulis(num_qubits: int) -> Matrix:
    return np.array([Pauli(label).to_matrix() for label in labels(num_qubits)])


def expectations(rho: Matrix) -> dict[str, float]:
    """Return the value of every Pauli but the identity."""
    values = np.einsum("pij,ji->p", _paulis(width(rho)), rho).real
    return dict(zip(labels(width(rho))[1:], values[1:].tolist(), strict=True))


def from_expectations(values: NDArray[np.float64]) -> Matrix:
    """Return the density matrix with these values of all Paulis, the identity included."""
    paulis = _paulis(len(values).bit_length() // 2)
    return np.tensordot(values, paulis, axes=1) / paulis.shape[1]


def projector(ket: Sequence[complex]) -> Matrix:
    """Return the density matrix of a ket, which need not be normalized."""
    vector = np.asarray(ket, dtype=complex)
    return np.outer(vector, vector.conj()) / np.vdot(vector, vector)


def whiten(rho: Matrix, noise: float) -> Matrix:
    """Mix in a fraction of white noise."""
    return (1 - noise) * rho + noise * np.eye(len(rho)) / len(rho)


def ghz(num_qubits: int, phase: float = 0) -> Matrix:
    """Return a GHZ state. A phase of π/4 gives GHZ-T."""
    return projector([1, *[0] * (2**num_qubits - 2), np.exp(1j * phase)])


def t_states(num_qubits: int) -> Matrix:
    """Return a product of T states."""
    return reduce(np.kron, [ghz(1, np.pi / 4)] * num_qubits)


def product_of(draw: Callable[[int, Generator], Matrix], num_qubits: int, rng: Generator) -> Matrix:
    """Return a product of random one-qubit states."""
    return reduce(np.kron, [draw(1, rng) for _ in range(num_qubits)])


def random_pure(num_qubits: int, rng: Generator) -> Matrix:
    """Return a Haar-random pure state."""
    return projector(random_statevector(2**num_qubits, seed=rng).data)


def random_stabilizer(num_qubits: int, rng: Generator) -> Matrix:
    """Return a uniformly random stabilizer state."""
    state = StabilizerState(random_clifford(num_qubits, seed=rng))
    return projector(state.to_operator().data[:, 0])


def confusion(flip_0: float, flip_1: float) -> NDArray[np.float64]:
    """Return a qubit's confusion matrix, indexed [read, prepared]."""
    return np.array([[1 - flip_0, flip_1], [flip_0, 1 - flip_1]])


@cache
def _turn(basis: str) -> Matrix:
    return reduce(np.kron, [_TURNS[letter] for letter in basis])


def probabilities(rho: Matrix, basis: str, readout: Sequence[Matrix] = ()) -> NDArray[np.float64]:
    """Return the chance of each outcome. ``readout`` has one confusion matrix a qubit, 0 first."""
    chances = np.maximum(np.einsum("ij,ij->i", _turn(basis) @ rho, _turn(basis).conj()).real, 0)
    if len(readout):
        chances = reduce(np.kron, readout[::-1]) @ chances
    return chances / chances.sum()


def _named(counts: NDArray[np.int64]) -> dict[str, int]:
    digits = len(counts).bit_length() - 1
    return {f"{bits:0{digits}b}": int(count) for bits, count in enumerate(counts) if count}


def is_measured(pauli: str, bases: Sequence[str]) -> bool:
    """Return whether one of the bases measures a Pauli."""
    return any(all(p in ("I", b) for p, b in zip(pauli, basis, strict=True)) for basis in bases)


def sample_counts(
    rho: Matrix,
    shots: int | Callable[[], int],
    rng: Generator,
    bases: Sequence[str] | None = None,
    readout: Sequence[Matrix] = (),
) -> Counts:
    """Measure some bases, by default all. ``shots`` may draw a new number for each."""
    return {
        basis: _named(
            rng.multinomial(
                shots() if callable(shots) else shots, probabilities(rho, basis, readout)
            )
        )
        for basis in bases or labels(width(rho), "XYZ")
    }


def sample_balanced(
    rho: Matrix,
    shots: int,
    rng: Generator,
    readout: Sequence[Matrix],
    bases: Sequence[str] | None = None,
) -> Measurements:
    """Read half of the shots with every bit inverted, as the package does on a noisy device."""
    inverted = [matrix[::-1, ::-1] for matrix in readout]
    halves = [sample_counts(rho, shots // 2, rng, bases, each) for each in (readout, inverted)]
    counts = {b: dict(Counter(row) + Counter(halves[1][b])) for b, row in halves[0].items()}
    return Measurements(counts, metadata={"balanced_readout": True})


def sample_again(
    run: Measurements, rho: Matrix, rng: Generator, readout: Sequence[Matrix] = ()
) -> Measurements:
    """Repeat a run on a state: the same shots of each basis, read out as they were."""
    counts, inverted = {}, run.inverted_shots
    for basis, shots in run.shots.items():
        flipped = int(inverted[basis]) if len(readout) else 0
        seen = rng.multinomial(shots - flipped, probabilities(rho, basis, readout))
        if flipped:
            turned = [matrix[::-1, ::-1] for matrix in readout]
            seen += rng.multinomial(flipped, probabilities(rho, basis, turned))
        counts[basis] = _named(seen)
    calibration = run.calibration
    if calibration:
        whole = reduce(np.kron, readout[::-1])
        prepared = {bits: sum(row.values()) for bits, row in calibration.counts.items()}
        calibration = ReadoutCalibration(
            {x: _named(rng.multinomial(n, whole[:, int(x, 2)])) for x, n in prepared.items()}
        )
    return replace(run, counts=counts, calibration=calibration)


def sample_tilted(rho: Matrix, angle: float, shots: int, rng: Generator) -> Counts:
    """Measure all bases, with each axis of each qubit off by an angle in a random direction."""
    turns = {}
    for qubit, letter in product(range(width(rho)), "XYZ"):
        phase, cos, sin = np.exp(2j * np.pi * rng.random()), np.cos(angle / 2), np.sin(angle / 2)
        turns[qubit, letter] = np.array([[cos, -sin / phase], [sin * phase, cos]]) @ _TURNS[letter]
    counts = {}
    for basis in labels(width(rho), "XYZ"):
        turn = reduce(np.kron, [turns[pair] for pair in enumerate(basis)])
        seen = probabilities(turn @ rho @ turn.conj().T, "Z" * len(basis))
        counts[basis] = _named(rng.multinomial(shots, seen))
    return counts


def sample_twirled(rho: Matrix, shots: int, rng: Generator, readout: Sequence[Matrix]) -> Counts:
    """Twirl the readout as the package asks a device to: a new random frame for every shot."""
    counts = {}
    for basis in labels(width(rho), "XYZ"):
        frames = rng.multinomial(shots, np.full(len(rho), 1 / len(rho)))
        seen = np.zeros(len(rho), dtype=np.int64)
        for frame, times in enumerate(frames):
            turned = [m[::-1, ::-1] if frame >> q & 1 else m for q, m in enumerate(readout)]
            seen += rng.multinomial(times, probabilities(rho, basis, turned))
        counts[basis] = _named(seen)
    return counts


def sample_covariance(rho: Matrix, error: float, rng: Generator) -> ValueTable:
    """Add Gaussian errors of a few common causes, so that they are strongly correlated."""
    exact = expectations(rho)
    mixing = np.hstack([rng.normal(size=(len(exact), 2)), 0.3 * np.eye(len(exact))]) * error
    values = np.array(list(exact.values())) + mixing @ rng.normal(size=mixing.shape[1])
    return ValueTable(dict(zip(exact, values.tolist(), strict=True)), covariance=mixing @ mixing.T)


def sample_calibration(readout: Sequence[Matrix], shots: int, rng: Generator) -> ReadoutCalibration:
    """Prepare all zeros and all ones."""
    whole, size = reduce(np.kron, readout[::-1]), len(readout)
    return ReadoutCalibration(
        {bit * size: _named(rng.multinomial(shots, whole[:, -int(bit)])) for bit in "01"}
    )


def sample_table(rho: Matrix, error: float, rng: Generator) -> ValueTable:
    """Add independent Gaussian errors to every Pauli."""
    exact = expectations(rho)
    return ValueTable({p: (value + error * rng.normal(), error) for p, value in exact.items()})


def sample_batches(
    rho: Matrix, shots: int, rng: Generator, batches: int = BATCHES
) -> tuple[ValueTable, ...]:
    """Imitate a shot-based Estimator: each Pauli is read from one basis, which it shares."""
    size, each = width(rho), -(-shots // batches)
    counts = {
        basis: rng.multinomial(each, probabilities(rho, basis), size=batches)
        for basis in labels(size, "XYZ")
    }
    columns = {}
    for label in labels(size)[1:]:
        signs = reduce(np.kron, [np.array([1, 1 if letter == "I" else -1]) for letter in label])
        values = counts[label.replace("I", "Z")] @ signs / each
        columns[label] = np.stack([values, np.sqrt((1 - values**2) / each)], axis=1).tolist()
    return tuple(
        ValueTable({label: column[batch] for label, column in columns.items()}, correlated=True)
        for batch in range(batches)
    )


def experiment(
    kind: str, rho: Matrix, shots: int, rng: Generator, bases: Sequence[str] | None = None
) -> Measurements:
    """Simulate one run of a kind of experiment."""
    size = width(rho)
    if kind in ("counts", "partial"):
        return Measurements(sample_counts(rho, shots, rng, bases))
    if kind == "uneven":
        return Measurements(
            sample_counts(rho, lambda: round(shots * 10 ** rng.uniform(-1, 1)), rng)
        )
    if kind == "table":
        return Measurements(tables=(sample_table(rho, shots**-0.5, rng),))
    if kind == "shot table":
        return Measurements(tables=(ValueTable(sample_batches(rho, shots, rng, 1)[0].values),))
    if kind == "Estimator":
        return Measurements(tables=sample_batches(rho, shots, rng))
    if kind == "merged":
        tables = (*sample_batches(rho, shots, rng), sample_table(rho, shots**-0.5, rng))
        return Measurements(sample_counts(rho, shots, rng), tables=tables)
    if kind == "covariance":
        return Measurements(tables=(sample_covariance(rho, shots**-0.5, rng),))
    readout = [confusion(rng.uniform(0.01, 0.04), rng.uniform(0.03, 0.1)) for _ in range(size)]
    if kind == "twirled":
        even = [(matrix + matrix[::-1, ::-1]) / 2 for matrix in readout]
        counts = sample_twirled(rho, shots, rng, readout)
        return Measurements(counts, calibration=ReadoutCalibration(matrices=even))
    if kind == "mitigated":
        return Measurements(
            sample_counts(rho, shots, rng, readout=readout),
            calibration=sample_calibration(readout, max(shots // 4, 100), rng),
        )
    raise ValueError(f"unknown kind of experiment: {kind}")
