"""Gates and channels as states, through the Choi–Jamiołkowski isomorphism."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, LimitError, warn_user
from ..pauli.dense import DENSE_QUBITS, to_matrix
from ..pauli.indexing import Floats

if TYPE_CHECKING:
    from qiskit.circuit import Operation, QuantumCircuit
    from qiskit.quantum_info import DensityMatrix, Operator
    from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel
    from qiskit_aer.noise import NoiseModel, QuantumError

    from ..selection import Postselect


def choi_state(
    operation: Operation | Operator | QuantumChannel | QuantumError | QuantumCircuit,
    *,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    qubits: Iterable[int] | None = None,
) -> DensityMatrix:
    """Return the state that a channel E makes of one half of n Bell pairs.

    It is (1 ⊗ E)(∣Φ⟩⟨Φ∣) with ∣Φ⟩ = Σᵢ ∣i⟩∣i⟩ / √2ⁿ, which is Qiskit's ``Choi(E)`` over 2ⁿ. Qubits
    0 to n − 1 are the output, and qubit n + q is the partner of qubit q. If this state has no
    magic, E makes none from any stabilizer state, however it is entangled with other qubits.

    Args:
        operation: A gate, a unitary matrix, a channel such as ``Kraus``, an Aer error, or a
            circuit. A circuit is read as everywhere else: its final measurements are left out,
            the others are averaged over, and a transpiled one acts on its original qubits.
        noise_model: An Aer noise model, for a circuit or a gate. A gate acts on qubits 0, 1, …
            of the model. The Bell pairs are made without noise.
        twirl: Replace each noise channel by its Pauli twirl.
        postselect: For a heralded gate, the values that a circuit's classical bits must have. The
            state is then that of the accepted runs, normalised.
        qubits: The qubits of a circuit that are the input and the output. The others start in
            ∣0⟩ and are traced out. By default, all.

    Returns:
        The density matrix of 2n qubits.

    Raises:
        InputError: If this is no channel on qubits, or an option does not apply to it.
        LimitError: If it acts on more than six qubits.

    Example:
        >>> from qiskit.circuit.library import TGate
        >>> from qiskit_magic import choi_state, robustness_of_magic
        >>> round(robustness_of_magic(choi_state(TGate())).value, 4)
        1.4142
    """
    from qiskit.quantum_info import DensityMatrix

    values = choi_values(
        operation, noise_model=noise_model, twirl=twirl, postselect=postselect, qubits=qubits
    )
    return DensityMatrix(to_matrix(values))


def choi_values(
    operation: Any,
    *,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    qubits: Iterable[int] | None = None,
    warn: bool = True,
) -> Floats:
    """Return the Pauli values of :func:`choi_state`. ``warn`` is as for ``read_circuit``."""
    from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

    if isinstance(operation, QuantumChannel) or hasattr(operation, "to_quantumchannel"):
        given = {"noise_model": noise_model, "postselect": postselect, "qubits": qubits}
        if name := next((name for name, value in given.items() if value is not None), None):
            raise InputError(
                f"{name}= applies to gates and circuits, not to a {type(operation).__name__}; "
                "append the channel to a circuit, and pass that"
            )
        return _of_channel(operation, twirl)
    options = {"qubits": qubits, "noise_model": noise_model, "twirl": twirl, "warn": warn}
    return _of_circuit(_as_circuit(operation), options | {"postselect": postselect})


def _check_width(count: int) -> None:
    if 2 * count > DENSE_QUBITS:
        raise LimitError(
            f"the Choi state of {count} qubits has {2 * count}, and the limit is {DENSE_QUBITS}; "
            "of a circuit, choose fewer with qubits="
        )


def _of_channel(channel: Any, twirl: bool) -> Floats:
    """Return ⟨P ⊗ Q⟩ = ±R[Q, P], for the transfer matrix R. The sign is that of Pᵀ = ±P."""
    from ..circuits.transfer import Transfers

    if not isinstance(twirl, bool):
        raise InputError(f"twirl must be True or False, not {type(twirl).__name__}")
    if not (count := channel.num_qubits) or channel.input_dims() != channel.output_dims():
        raise InputError("the channel must take some qubits to as many qubits")
    _check_width(count)
    if hasattr(channel, "is_cptp") and not channel.is_cptp():
        raise InputError("the channel is not completely positive, or does not preserve the trace")
    signs = reduce(np.kron, [np.array([1.0, 1, -1, 1])] * count)
    return np.asarray(Transfers(twirl).matrix(channel) * signs).T.ravel()


def _as_circuit(operation: Any) -> QuantumCircuit:
    from qiskit.circuit import Operation, QuantumCircuit
    from qiskit.circuit.library import UnitaryGate
    from qiskit.exceptions import QiskitError

    if isinstance(operation, QuantumCircuit):
        return operation
    kind = type(operation).__name__
    if isinstance(operation, type):
        raise InputError(f"choi_state takes a gate, not its class; write {operation.__name__}()")
    if not isinstance(operation, Operation):
        try:
            operation = UnitaryGate(operation)
        except (QiskitError, TypeError, ValueError):
            raise InputError(
                f"this {kind} is no gate, unitary matrix, channel or circuit; wrap Kraus "
                "operators in qiskit.quantum_info.Kraus, and a Choi matrix in Choi"
            ) from None
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    if operation.num_clbits:
        # An instruction that was asked for by itself is meant, so it must not pass for final.
        circuit.unitary(np.eye(2**operation.num_qubits), circuit.qubits)
    return circuit


def _of_circuit(circuit: QuantumCircuit, options: dict[str, Any]) -> Floats:
    from qiskit.circuit.library import CXGate, HGate

    from ..circuits.reading import read_circuit
    from ..circuits.steps import Measure, Select, Step, Unitary, light_cone, walk
    from ..simulation.density_matrix import average_state, check_average

    reading = read_circuit(circuit, **options)
    _check_width(len(reading.qubits))
    layout = circuit.layout
    starts = layout.initial_index_layout(filter_ancillas=True) if layout else None
    partners = list(range(circuit.num_qubits, circuit.num_qubits + len(reading.qubits)))
    bell_pairs: list[Step] = []
    for qubit, partner in zip(reading.qubits, partners, strict=True):
        wire = starts[qubit] if starts else qubit
        bell_pairs += [
            Unitary(HGate(), qubits=(partner,)),
            Unitary(CXGate(), qubits=(partner, wire)),
        ]
    kept = reading.kept + partners
    selection = [step for step in reading.steps[-1:] if isinstance(step, Select)]
    steps = light_cone(bell_pairs + reading.all_steps + selection, kept)
    read = reduce(operator.or_, (step.reads for step in steps), 0)
    written = [step.writes for step in walk(steps) if isinstance(step, Measure)]
    # A final measurement of an ancilla has left the steps, but it is averaged over all the same.
    used = {wire for step in steps for wire in step.qubits}.difference(kept)
    unread = any(bit & ~read for bit in written) or any(wire in used for wire, _ in reading.final)
    unread &= circuit.size() > 2 or circuit.num_qubits > 1  # a bare measurement is meant as such
    if options["warn"] and unread:
        warn_user(
            "the channel is averaged over a measurement whose outcome nothing reads; add its "
            "correction, or keep one outcome with postselect="
        )
    check_average(steps, kept)
    values = average_state(steps, kept, lambda: None)
    return values / values[0] if selection else values
