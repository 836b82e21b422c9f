"""Shots that the package draws in Aer's place, for wide Clifford circuits with few rotations.

Aer would follow each shot of such a circuit with a whole state vector, which takes about a second
at 20 qubits. The distribution is the same.
"""

import uuid
from collections import Counter
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit

from ..foreign import NoiseModel
from ..measurements.readers.job_results import CircuitShots
from ..pauli.strings import from_rows
from ..simulation.sampling import sampler
from .runners import RunnerInfo


def can_draw(runner: RunnerInfo, circuit: QuantumCircuit, read: Sequence[int]) -> bool:
    """Whether the circuit suits, and the runner is plain Aer with its method left open.

    A subclass or a wrapper may do anything in its ``run``, so it is never passed over.
    """
    is_plain = all(
        type(part).__module__.startswith(("qiskit_aer.", "qiskit.primitives."))
        for part in (runner.given, runner.backend)
    )
    automatic = runner.simulator_option("method") in (None, "automatic")
    if not (runner.is_aer and is_plain and automatic) or runner.kind == "estimator":
        return False
    measured, register = circuit.copy(), ClassicalRegister(len(read))
    measured.add_register(register)
    measured.measure(list(read), register)
    return sampler(measured, runner.noise_model) is not None


class DrawnJob:
    """A job whose shots are drawn when its result is asked for."""

    def __init__(
        self, circuits: list[QuantumCircuit], noise: NoiseModel | None, shots: int, seed: int | None
    ) -> None:
        self.job_id = f"drawn-{uuid.uuid4()}"
        self._circuits, self._noise, self._shots, self._seed = circuits, noise, shots, seed

    def result(self) -> list[CircuitShots]:
        """Return the counts of each circuit."""
        rng, results = np.random.default_rng(self._seed), []
        for circuit in self._circuits:
            draw = sampler(circuit, self._noise)
            assert draw is not None  # Basis changes are Clifford gates.
            numbers = from_rows(draw(self._shots, rng).astype(bool))
            results.append(CircuitShots(counts=Counter(numbers)))
        return results
