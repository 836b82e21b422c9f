"""The state that a circuit prepares, by the cheapest exact method for its light cone."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford

from ..circuits.lowering import lower
from ..circuits.steps import Step, Unitary, light_cone
from ..errors import InputError, LimitError
from ..pauli.dense import DENSE_QUBITS, Complexes, apply_matrix, require_memory, to_paulis, width
from ..pauli.frame import Coordinates, Frame, FramedState, plain_frame
from ..pauli.indexing import MAX_QUBITS, Floats
from ..pauli.strings import from_index
from ..tolerances import TOLERANCE
from .density_matrix import average_state, check_average
from .kets import ket_expectations
from .near_clifford import TooMuchMagic, simulate_near_clifford

# A simulation that updates fewer numbers than this takes well under a second.
_QUICK = 3e7
_AER_FROM = 17
_FEW_KEPT = 6


@dataclass(frozen=True, eq=False)
class Simulated:
    """A ket or a framed state, which of its qubits are wanted, and whether steps were cut."""

    state: Complexes | FramedState
    qubits: list[int]
    cut: bool


def simulate(
    circuit: QuantumCircuit,
    kept: list[int],
    noise_model: Any = None,
    *,
    patient: bool = True,
    time_limit: float | None = None,
    warn: bool = True,
) -> Simulated:
    """Simulate the light cone of some qubits.

    Args:
        circuit: The circuit. Its layout is ignored.
        kept: The positions of the wanted qubits.
        noise_model: An Aer noise model, or ``None``.
        patient: Whether to run a long simulation of more qubits than the solver takes, in the
            hope that they reduce.
        time_limit: Seconds after which to give up, though never before one second.
        warn: Whether to warn about noise that did not apply.
    """
    tick = _clock(time_limit)
    everything = lower(circuit, noise_model, warn)
    steps = light_cone(everything, kept)
    cone = {q for step in steps for q in step.qubits}.union(kept)
    cut = len(cone) < circuit.num_qubits
    wires = kept + sorted(cone.difference(kept))
    first = list(range(len(kept)))
    unitary = all(isinstance(step, Unitary) for step in steps)
    if len(wires) > (DENSE_QUBITS if unitary else MAX_QUBITS):
        try:
            frame, ket = simulate_near_clifford(steps, wires, tick)
        except TooMuchMagic:
            pass
        else:
            if width(ket) <= 10:
                return Simulated(FramedState(frame, to_paulis(ket)), first, cut)
            if len(kept) <= _FEW_KEPT:
                values = _few_values(frame, ket, len(kept), tick)
                return Simulated(FramedState(plain_frame(len(kept)), values), first, cut)
            if len(kept) == frame.num_qubits:
                raise LimitError(
                    f"{width(ket)} qubits are too many: that many are left after exact "
                    f"reductions, and the limit is {MAX_QUBITS}; choose fewer with qubits="
                )
    if len(kept) > (MAX_QUBITS if not patient else DENSE_QUBITS):
        _refuse_if_hopeless(steps, kept, len(wires), unitary, patient)
    if unitary:
        try:
            require_memory(
                64 << len(wires),
                f"the state vector of a light cone of {len(wires)} qubits",
                "choose qubits= with a smaller light cone, or measure it with estimate_magic",
            )
        except LimitError:
            if not _fits_as_average(steps, kept):
                raise
        else:
            ket = _final_ket(steps, wires, tick)
            return Simulated(
                ket / np.sqrt(_checked_trace(np.vdot(ket, ket).real.item())), first, cut
            )
    check_average(steps, kept)
    values = average_state(steps, kept, tick)
    values = values / _checked_trace(values[0] if np.isfinite(values).all() else np.nan)
    return Simulated(FramedState(plain_frame(len(kept)), values), first, cut)


def _few_values(frame: Frame, ket: Complexes, count: int, tick: Callable[[], None]) -> Floats:
    """Return the Pauli vector of a frame's first qubits, without writing out that of its core."""
    locate, values = Coordinates(frame), np.zeros(4**count)
    for index in range(len(values)):
        tick()
        if (string := locate(from_index(index))) is not None:
            values[index] = ket_expectations(ket, [string])[0]
    return values / values[0]


def _fits_as_average(steps: Sequence[Step], kept: list[int]) -> bool:
    """Whether tracing out each qubit after its last gate leaves few enough at a time."""
    try:
        check_average(steps, kept)
    except LimitError:
        return False
    return len(kept) <= DENSE_QUBITS


def _refuse_if_hopeless(
    steps: Sequence[Step], kept: list[int], cone: int, unitary: bool, patient: bool
) -> None:
    cause = f"{len(kept)} qubits are too many: the limit is {MAX_QUBITS} after exact reductions"
    if not unitary and len(kept) > DENSE_QUBITS:
        raise LimitError(
            f"{cause}, and a noisy or dynamic circuit is reduced from at most {DENSE_QUBITS}; "
            "choose fewer with qubits="
        )
    if not patient and (len(steps) << cone if unitary else check_average(steps, kept)) > _QUICK:
        raise LimitError(
            f"{cause}, and this is no noiseless Clifford circuit with few rotations; choose fewer "
            "with qubits=, or pass allow_long=True to simulate it and see whether it reduces"
        )


def _checked_trace(trace: float) -> float:
    if not abs(trace - 1) <= TOLERANCE:
        raise InputError(
            f"the circuit leaves a state of trace {trace:.6g}: one of its gates is not unitary, "
            "or one of its channels loses probability"
        )
    return trace


def _clock(time_limit: float | None) -> Callable[[], None]:
    deadline = time.monotonic() + (np.inf if time_limit is None else max(time_limit, 1.0))

    def tick() -> None:
        if time.monotonic() > deadline:
            raise LimitError(
                "time_limit ran out while the circuit was still being simulated, before there "
                "were any bounds; raise it, or choose qubits= with a smaller light cone"
            )

    return tick


def _final_ket(steps: Sequence[Step], wires: list[int], tick: Callable[[], None]) -> Complexes:
    n, position = len(wires), {qubit: i for i, qubit in enumerate(wires)}
    gates: list[tuple[Complexes, list[int]]] = []
    for step in steps:
        assert isinstance(step, Unitary)
        qubits = [position[qubit] for qubit in step.qubits]
        if isinstance(step.operation, Clifford):
            parts = [p for p in lower(step.operation.to_circuit()) if isinstance(p, Unitary)]
            gates += [(part.matrix(), [qubits[q] for q in part.qubits]) for part in parts]
        else:
            gates.append((step.matrix(), qubits))
    ket = np.zeros(2**n, dtype=np.complex128)
    ket[0] = 1
    if n >= _AER_FROM:
        return _evolve_in_aer(ket, gates, tick)
    tensor = ket.reshape((2,) * n)
    for matrix, qubits in gates:
        tick()
        tensor = apply_matrix(tensor, matrix, [n - 1 - q for q in qubits])
    return tensor.ravel()


def _evolve_in_aer(
    ket: Complexes, gates: list[tuple[Complexes, list[int]]], tick: Callable[[], None]
) -> Complexes:
    """Apply gates in batches, between which a time limit or Ctrl-C can take effect."""
    from qiskit.circuit.library import UnitaryGate
    from qiskit_aer import AerSimulator

    simulator = AerSimulator(method="statevector", enable_truncation=False)
    size = max(100, 2**29 >> width(ket))
    for start in range(0, len(gates), size):
        tick()
        batch = QuantumCircuit(width(ket))
        if start:
            batch.set_statevector(ket)
        for matrix, qubits in gates[start : start + size]:
            batch.append(UnitaryGate(matrix, check_input=False), qubits)
        batch.save_statevector()
        ket = np.asarray(simulator.run(batch, shots=1).result().get_statevector())
    return ket
