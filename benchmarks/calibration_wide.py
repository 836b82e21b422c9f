"""Simulated post-selection, codes and classical shadows with a known answer, at any width.

As in calibration_data.py, outcomes come from plain linear algebra, and share no code with the
analysis.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli

from qiskit_magic import ClassicalShadow, Measurements, ReadoutCalibration, StabilizerCode

if __package__:
    from . import calibration_data as simulate
else:
    import calibration_data as simulate

Matrix = simulate.Matrix
Bits = NDArray[np.int64]
# Takes a basis and a number of shots, and returns outcomes with qubit 0 in the last column.
Device = Callable[[str, int], Bits]

STEANE = StabilizerCode(
    [row.replace("P", letter) for row in ("IIIPPPP", "IPPIIPP", "PIPIPIP") for letter in "XZ"],
    ["X" * 7],
    ["Z" * 7],
)
FIVE = StabilizerCode(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], ["X" * 5], ["Z" * 5])
ICEBERG = StabilizerCode(["XXXX", "ZZZZ"], ["IIXX", "IXIX"], ["IZIZ", "IIZZ"])


def tally(bits: Bits) -> dict[str, int]:
    """Count rows of bits."""
    text = (bits + ord("0")).astype(np.uint8).tobytes().decode()
    return dict(Counter(text[at : at + bits.shape[1]] for at in range(0, len(text), bits.shape[1])))


@cache
def _operators(code: StabilizerCode) -> Matrix:
    """Return ΠL/2^k for each logical Pauli, in the order of the labels."""
    eye = np.eye(2**code.num_qubits)
    checks = reduce(np.matmul, [(eye + Pauli(g).to_matrix()) / 2 for g in code.stabilizers])
    operators = [checks / 2**code.num_logical_qubits]
    for x, z in zip(code.logical_x, code.logical_z, strict=True):
        x, z = Pauli(x).to_matrix(), Pauli(z).to_matrix()
        operators = [letter @ each for letter in (eye, x, 1j * x @ z, z) for each in operators]
    return np.array(operators)


def encoded(code: StabilizerCode, logical: Matrix) -> Matrix:
    """Return the density matrix of a logical state in a small code."""
    return np.tensordot([1, *simulate.expectations(logical).values()], _operators(code), axes=1)


def with_rejects(
    code: StabilizerCode, logical: Matrix, acceptance: float, rng: Generator
) -> Matrix:
    """Mix an encoded state with another one, which a detectable error has hit."""
    n, qubit = code.num_qubits, rng.integers(code.num_qubits)
    error = Pauli("I" * qubit + rng.choice(list("XYZ")) + "I" * (n - 1 - qubit)).to_matrix()
    other = encoded(code, simulate.random_pure(code.num_logical_qubits, rng))
    return acceptance * encoded(code, logical) + (1 - acceptance) * error @ other @ error


def transversal(logical: Matrix, acceptance: float, shots: int, rng: Generator) -> Measurements:
    """Measure all of the Steane code's qubits along X, Y and Z, with the worst errors there are.

    A rejected shot holds an eigenstate of a logical Pauli, hit by that letter on one qubit. Its own
    basis does not see the error, and finds a value that pushes the state's away from 0.
    """
    rho = acceptance * encoded(STEANE, logical)
    for letter, value in simulate.expectations(logical).items():
        eigenstate = (np.eye(2) + np.copysign(1, value) * Pauli(letter).to_matrix()) / 2
        error = Pauli(letter.rjust(7, "I")).to_matrix()
        rho += (1 - acceptance) / 3 * error @ encoded(STEANE, eigenstate) @ error
    return Measurements(simulate.sample_counts(rho, shots, rng, [x * 7 for x in "XYZ"]))


def dense_device(rho: Matrix, rng: Generator) -> Device:
    """Measure a density matrix."""

    def measure(basis: str, shots: int) -> Bits:
        outcomes = rng.choice(len(rho), shots, p=simulate.probabilities(rho, basis))
        return outcomes[:, None] >> np.arange(len(basis))[::-1] & 1

    return measure


def _turned(label: str, turns: Sequence[int]) -> str:
    """Apply the Clifford X -> Y -> Z -> X to each qubit, so many times."""
    pairs = zip(label, turns, strict=True)
    return "".join(p if p == "I" else "XYZ"[("XYZ".index(p) + turn) % 3] for p, turn in pairs)


def repetition_code(turns: Sequence[int]) -> StabilizerCode:
    """Return the code of a GHZ state, with each qubit's letters turned."""
    n = len(turns)
    checks = [_turned("I" * q + "ZZ" + "I" * (n - 2 - q), turns) for q in range(n - 1)]
    return StabilizerCode(checks, [_turned("X" * n, turns)], [_turned("Z".rjust(n, "I"), turns)])


def repetition_device(
    turns: Sequence[int], logical: Matrix, acceptance: float, rng: Generator
) -> Device:
    """Measure a logical state in that code, mixed with another that has suffered bit flips.

    The flips fall on the first few qubits at random. Most elements of the group then see nothing
    of the rejected state, and a rare few see all of it.
    """
    n, other = len(turns), simulate.random_pure(1, rng)
    exposed = int(rng.integers(1, min(n, 9)))

    def measure(basis: str, shots: int) -> Bits:
        letters = np.array(list(_turned(basis, [-turn for turn in turns])))
        kept = rng.random(shots) < acceptance
        states = np.where(kept[:, None, None], logical, other)
        bits = rng.integers(2, size=(shots, n))
        if (letters == "Z").any():
            bits[:, letters == "Z"] = (rng.random(shots) < states[:, 1, 1].real)[:, None]
        else:
            mean = 2 * (states[:, 0, 1] * 1j ** int((letters == "Y").sum() % 4)).real
            bits[:, 0] ^= bits.sum(axis=1) % 2 ^ (rng.random(shots) > (1 + mean) / 2)
        flips = rng.integers(1, 2**exposed, size=(shots, 1)) >> np.arange(exposed) & 1
        bits[:, :exposed] ^= flips * ~kept[:, None] * (letters[:exposed] != "X")
        return bits

    return measure


def misread(device: Device, flips: NDArray[np.float64], rng: Generator) -> Device:
    """Add readout error. ``flips[q, b]`` is the chance that qubit q misreads b."""

    def measure(basis: str, shots: int) -> Bits:
        bits = device(basis, shots)
        return bits ^ (rng.random(bits.shape) < flips[::-1][np.arange(len(flips)), bits])

    return measure


def calibrate(flips: NDArray[np.float64], shots: int, rng: Generator) -> ReadoutCalibration:
    """Prepare all zeros and all ones."""
    read = misread(lambda bits, count: np.full((count, len(flips)), int(bits)), flips, rng)
    return ReadoutCalibration({bit * len(flips): tally(read(bit, shots)) for bit in "01"})


def group_elements(code: StabilizerCode, logical: str, choices: Bits) -> list[str]:
    """Return the letters of gL, for each row of choices among the generators."""

    def digits(labels: Sequence[str]) -> Bits:
        # With X, Y, Z = 1, 2, 3, the product of letters is their XOR.
        return np.array([["IXYZ".index(letter) for letter in label[1:]] for label in labels])

    xs, zs = digits(code.logical_x), digits(code.logical_z)
    factors = [{"I": 0 * x, "X": x, "Y": x ^ z, "Z": z} for x, z in zip(xs, zs, strict=True)]
    start = reduce(np.bitwise_xor, [f[p] for f, p in zip(factors, logical[::-1], strict=True)])
    rows = start ^ np.bitwise_xor.reduce(choices[:, :, None] * digits(code.stabilizers), axis=1)
    return ["".join(row) for row in np.array(list("IXYZ"))[rows]]


def measure_code(
    code: StabilizerCode, device: Device, shots: int, draws: int | None, rng: Generator
) -> Measurements:
    """Measure so many random elements gL for each L, and record them. None measures all."""
    m, record = len(code.stabilizers), {}
    for logical in simulate.labels(code.num_logical_qubits):
        if draws is None:
            choices = np.arange(2**m)[:, None] >> np.arange(m) & 1
        else:
            choices = rng.integers(2, size=(draws, m))
        record[logical] = [[e, e.replace("I", "Z")] for e in group_elements(code, logical, choices)]
    times = Counter(basis for pairs in record.values() for _, basis in pairs)
    return Measurements(
        {basis: tally(device(basis, shots * (n if draws else 1))) for basis, n in times.items()},
        metadata={
            "code_draws": {"code": code.to_dict(), "exhaustive": draws is None, "draws": record}
        },
    )


def flagged(rho: Matrix, acceptance: float, shots: int, rng: Generator) -> Measurements:
    """Measure a state that comes with flag 0, mixed with a random one that comes with flag 1."""
    other, counts = simulate.random_pure(simulate.width(rho), rng), {}
    for basis in simulate.labels(simulate.width(rho), "XYZ"):
        kept = int(rng.binomial(shots, acceptance))
        counts[basis] = {
            flag: simulate.sample_counts(state, count, rng, [basis])[basis]
            for flag, state, count in (("0", rho, kept), ("1", other, shots - kept))
        }
    return Measurements(clbit_counts=counts, registers={"flag": [0]})


def placed(label: str, qubits: Sequence[int], width: int) -> str:
    """Put a label's letters on some of many qubits."""
    letters = dict(zip(qubits, label[::-1], strict=True))
    return "".join(letters.get(qubit, "I") for qubit in reversed(range(width)))


def shadow(
    states: Mapping[tuple[int, ...], Matrix], width: int, shots: int, rng: Generator
) -> Measurements:
    """Take a classical shadow of states on some groups of qubits. The rest are maximally mixed."""
    recipes, bits = rng.integers(3, size=(shots, width)), rng.integers(2, size=(shots, width))
    for qubits, rho in states.items():
        bases = recipes[:, qubits] @ 3 ** np.arange(len(qubits))
        for number, basis in enumerate(simulate.labels(len(qubits), "XYZ")):
            rows = np.flatnonzero(bases == number)
            bits[np.ix_(rows, qubits)] = dense_device(rho, rng)(basis, rows.size)[:, ::-1]
    return Measurements(shadow=ClassicalShadow(bits, recipes))


def logical_experiment(
    kind: str, rho: Matrix, width: int, shots: int, rng: Generator
) -> tuple[Measurements, float]:
    """Simulate one run on a code of some width, and return it with its true acceptance."""
    acceptance = rng.uniform(0.4, 1)
    draws = None if "whole" in kind else 50 if width > 7 else 32
    if code := {4: ICEBERG, 5: FIVE, 7: STEANE}.get(width):
        device = dense_device(with_rejects(code, rho, acceptance, rng), rng)
    else:
        turns = (rng.integers(3, size=width) * rng.integers(2)).tolist()
        code, device = repetition_code(turns), repetition_device(turns, rho, acceptance, rng)
    if "mitigated" not in kind:
        return measure_code(code, device, shots, draws, rng), acceptance
    flips = rng.uniform([0.001, 0.003], [0.005, 0.015], size=(width, 2))
    data = measure_code(code, misread(device, flips, rng), shots, draws, rng)
    return replace(data, calibration=calibrate(flips, 4 * shots, rng)), acceptance
