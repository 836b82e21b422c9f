"""Gates and channels as states, through the Choi–Jamiołkowski isomorphism."""

import operator
from functools import reduce
from typing import Any

import numpy as np

from ..errors import YOURS, InputError, LimitError, Remedy, warn_user
from ..foreign import (
    DensityMatrix,
    Instruction,
    Operator,
    QuantumChannel,
    QuantumCircuit,
    QuantumError,
)
from ..options import takes
from ..pauli.dense import DENSE_QUBITS, to_matrix
from .choice import StateChoice
from .kinds import as_qiskit
from .provenance import ATTACHED, Provenance, precision_of, precision_of_gates
from .vector import PauliVector


@takes(choice=StateChoice, without=("code",))
def choi_state(
    operation: Instruction | Operator | QuantumChannel | QuantumError | QuantumCircuit,
    *,
    choice: StateChoice,
) -> DensityMatrix:
    """Return the state that a channel E makes of one half of n Bell pairs.

    It is (1 ⊗ E)(∣Φ⟩⟨Φ∣) with ∣Φ⟩ = Σᵢ ∣i⟩∣i⟩ / √2ⁿ, which is Qiskit's ``Choi(E)`` over 2ⁿ. Qubits
    0 to n − 1 are the output, and qubit n + q is the partner of qubit q. If this state has no
    magic, E makes none from any stabilizer state, however it is entangled with other qubits.

    The Bell pairs are made without noise, and a gate acts on qubits 0, 1, … of a noise model. Of a
    circuit, ``qubits`` are the input and the output; the others start in ∣0⟩. For a heralded gate,
    ``postselect`` gives the state of the accepted runs, normalised.

    Args:
        operation: A gate, a unitary matrix, a channel such as ``Kraus``, an Aer error, or a
            circuit. A circuit is read as everywhere else: its final measurements are left out,
            the others are averaged over, and a transpiled one acts on its original qubits.
        choice: The state.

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

    vector = choi_vector(operation, choice)
    state = DensityMatrix(to_matrix(vector.values))
    vars(state)[ATTACHED] = vector.provenance
    return state


def choi_vector(operation: Any, choice: StateChoice, warn: bool = True) -> PauliVector:
    """Return the Pauli values of :func:`choi_state`. ``warn`` is as for ``read_circuit``."""
    if not (isinstance(operation, QuantumChannel) or hasattr(operation, "to_quantumchannel")):
        return _of_circuit(_as_circuit(as_qiskit(operation)), choice, warn)
    for name in choice.given().keys() - {"twirl", "code"}:
        raise InputError(
            f"{name} applies to gates and circuits, not to a {type(operation).__name__}; "
            "append the channel to a circuit, and pass that"
        )
    return _of_channel(operation, choice.twirl)


def _check_width(count: int) -> None:
    if 2 * count > DENSE_QUBITS:
        raise LimitError(
            f"the Choi state of {count} qubits has {2 * count}, and the limit is {DENSE_QUBITS}",
            Remedy("of a circuit, choose fewer with {}", qubits=YOURS),
        )


def _of_channel(channel: Any, twirl: bool) -> PauliVector:
    """Return ⟨P ⊗ Q⟩ = ±R[Q, P], for the transfer matrix R. The sign is that of Pᵀ = ±P."""
    from ..circuits.transfer import Transfers

    count = channel.num_qubits
    if not count or channel.input_dims() != channel.output_dims():
        raise InputError("the channel must take some qubits to as many qubits")
    _check_width(count)
    if hasattr(channel, "is_cptp") and not channel.is_cptp():
        raise InputError("the channel is not completely positive, or does not preserve the trace")
    signs = reduce(np.kron, [np.array([1.0, 1, -1, 1])] * count)
    values = np.asarray(Transfers(twirl).matrix(channel) * signs).T.ravel()
    entries = channel.data if isinstance(channel, QuantumChannel) else ()
    return PauliVector(values, provenance=Provenance(precision=precision_of(entries)))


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


def _of_circuit(circuit: QuantumCircuit, choice: StateChoice, warn: bool) -> PauliVector:
    from qiskit.circuit.library import CXGate, HGate

    from ..circuits.steps import Measure, Select, Step, Unitary, light_cone, walk
    from ..simulation.density_matrix import average_state, check_average

    reading = choice.read(circuit, warn=warn)
    _check_width(len(reading.qubits))
    circuit = reading.source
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
    if warn and unread:
        warn_user(
            "the channel is averaged over a measurement whose outcome nothing reads",
            Remedy("add its correction"),
            Remedy("keep one outcome with {}", postselect=YOURS),
        )
    check_average(steps, kept)
    values = average_state(steps, kept, lambda: None)
    provenance = Provenance(precision=precision_of_gates(steps))
    return PauliVector(values / values[0] if selection else values, provenance=provenance)
