"""A Stim circuit as a ``QuantumCircuit``, with its noise inside and its parities in registers."""

from collections.abc import Sequence
from typing import Any

from qiskit.circuit import (
    AncillaRegister,
    ClassicalRegister,
    Clbit,
    IfElseOp,
    QuantumCircuit,
    QuantumRegister,
)
from qiskit.circuit.classical import expr

from ..circuits.lowering import lower
from ..circuits.steps import light_cone, without_noise
from ..errors import InputError, LimitError
from ..simulation.sampling import reference_bits
from .stim_operations import Detector, ErrorChain, Operation, Translation, pauli_channel
from .stim_text import StimInstruction, instructions_of

# The most qubits, and the most observables, that a circuit may name.
_MOST_BITS = 100_000


def from_stim(source: Any) -> QuantumCircuit:
    """Convert a ``stim.Circuit``, or text in its format.

    The register ``measurements`` is Stim's record. A bit of ``detectors`` or ``observables`` is 1
    if its parity differs from that of a run without noise. Where that run is random, it takes the
    likelier outcome of each measurement.

    Raises:
        InputError: If an instruction cannot be read or honoured. The message names its line.
        LimitError: If the loops stand for too many operations.
    """
    instructions = instructions_of(source)
    num_qubits = max(map(_width, {line.line: line for line in instructions}.values()), default=0)
    if not num_qubits:
        raise InputError("the Stim circuit has no qubits")
    translation = Translation(num_qubits)
    for line in instructions:
        translation.add(line)
    return _assembled(translation, _noiseless_record(translation))


def _width(line: StimInstruction) -> int:
    """Return the number of qubits that an instruction needs."""
    targets = [] if line.name == "MPAD" else [t for group in line.groups for t in group]
    qubits = [target.value for target in targets if target.qubit_value is not None]
    observables = line.arguments if line.name == "OBSERVABLE_INCLUDE" else []
    if max([*qubits, *observables], default=0) >= _MOST_BITS:
        raise LimitError(
            f"line {line.line}: {line.name} names a qubit or an observable past {_MOST_BITS:,}, "
            "which is the limit"
        )
    return max(qubits, default=-1) + 1


def _noiseless_record(translation: Translation) -> int:
    """Return the measurements that the parities read, in a run without noise, as bits."""
    read = set().union(*translation.detectors, *translation.observables.values())
    if not read:
        return 0
    steps = without_noise(lower(_assembled(translation, None)))
    steps = light_cone(steps, (), sum(1 << record for record in read))
    return reference_bits(steps, sorted({qubit for step in steps for qubit in step.qubits}))


def _assembled(translation: Translation, noiseless: int | None) -> QuantumCircuit:
    """Build the circuit. Its parities are written only if the noiseless record is given."""
    entries = translation.entries
    is_noisy = any(isinstance(entry, Operation) and len(entry.condition) > 1 for entry in entries)
    qubits = QuantumRegister(translation.num_qubits, "q")
    ancillas = AncillaRegister(translation.num_ancillas, "heralds")
    measurements = ClassicalRegister(translation.num_measurements, "measurements")
    detectors = ClassicalRegister(len(translation.detectors), "detectors")
    observables = ClassicalRegister(max(translation.observables, default=-1) + 1, "observables")
    true_outcome = ClassicalRegister(int(is_noisy), "true_outcome")
    registers = qubits, ancillas, measurements, detectors, observables, true_outcome
    circuit = QuantumCircuit(*(register for register in registers if register.size))
    bits = [*measurements, *true_outcome]

    def write(bit: Clbit, records: set[int]) -> None:
        if noiseless is None:
            return
        parity = _xor([bits[record] for record in sorted(records)])
        is_odd = sum(noiseless >> record & 1 for record in records) % 2
        circuit.store(bit, expr.bit_not(parity) if is_odd else parity)

    for entry in entries:
        if entry is None:
            circuit.barrier()
        elif isinstance(entry, Detector):
            write(detectors[entry.number], translation.detectors[entry.number])
        elif isinstance(entry, ErrorChain):
            for operation in pauli_channel(entry.first, entry.terms):
                _append(circuit, operation, bits)
        else:
            _append(circuit, entry, bits)
    for number, bit in enumerate(observables):
        write(bit, translation.observables.get(number, set()))
    return circuit


def _append(circuit: QuantumCircuit, operation: Operation, bits: Sequence[Clbit]) -> None:
    instruction, qubits = operation.instruction, [circuit.qubits[q] for q in operation.qubits]
    clbits = [] if operation.writes is None else [bits[operation.writes]]
    if operation.condition:
        clbits = [bits[record] for record in operation.condition]
        body = QuantumCircuit(qubits, clbits)
        body.append(instruction, qubits)
        instruction = IfElseOp(_xor(clbits) if len(clbits) > 1 else (clbits[0], 1), body)
    circuit._append(instruction, qubits, clbits)


def _xor(bits: Sequence[Clbit]) -> expr.Expr:
    """Return the XOR of some bits as a balanced tree, since Qiskit recurses into it."""
    if len(bits) < 2:
        return expr.lift(bits[0] if bits else False)
    return expr.bit_xor(_xor(bits[: len(bits) // 2]), _xor(bits[len(bits) // 2 :]))
