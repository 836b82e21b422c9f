"""The circuits that measure a preparation in a basis, or calibrate its readout.

The basis changes are added after transpiling, so every basis sees the same preparation. They
are no part of the state, so under a noise model they carry a label that the model has no error for.
"""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from math import pi
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Gate, ParameterVector, QuantumCircuit
from qiskit.circuit.library import HGate, RZGate, SdgGate, SXGate, XGate, YGate, ZGate
from qiskit.quantum_info import Pauli, PauliList
from qiskit.transpiler import Target

from ..circuits import placement
from ..circuits.layout import unused_name
from ..errors import InputError
from ..measurements.clbits import UNRECORDED
from ..measurements.runs.rows import BitMap, is_calibration
from .preparation import Preparation
from .source import IN_CIRCUIT, PARITY
from .wires import narrowed, used_registers

# The angles of rz(a) sx rz(b) sx. A calibration runs the same two pulses as a basis change, to
# leave |0> alone or flip it, so that it sees their error too.
_ANGLES = {"X": (0, pi / 2), "Y": (-pi / 2, pi / 2), "Z": (0, pi), "0": (0, pi), "1": (0, 0)}
_ANGLES |= {"x": (pi, pi / 2), "y": (pi / 2, pi / 2), "z": (0, 0)}
_GATES = {"X": [HGate()], "Y": [SdgGate(), HGate()], "Z": [], "0": [], "1": [XGate()]}
_GATES |= {axis.lower(): [*_GATES[axis], XGate()] for axis in "XYZ"}
_FRAMES = {"I": [], "X": [XGate()], "Y": [YGate()], "Z": [ZGate()]}
_OUTCOME, _FINAL = "magic", "final"
_LONGEST_NAME = 32


class Rotations:
    """Builds the circuits of settings: bases such as ``"XZ"``, or bit strings such as ``"01"``.

    A basis in lower case reads every bit inverted.

    Attributes:
        is_parametric: Whether many settings can share one parameterised pub.
    """

    def __init__(self, preparation: Preparation) -> None:
        self._preparation = preparation
        target, qubits = preparation.target, preparation.qubits
        for qubit in (*qubits, *(wire for wire, _ in preparation.final)):
            if not target.instruction_supported("measure", (qubit,)):
                raise InputError(f"the device cannot measure its qubit {qubit}")
        self.is_parametric = preparation.last_stage is None and all(
            target.instruction_supported(name, (qubit,))
            for name in ("rz", "sx")
            for qubit in qubits
        )
        self._angles = ParameterVector("basis", 2 * len(qubits))
        self._native = {} if self.is_parametric else _native_gates(preparation, _GATES)

    @cached_property
    def _starts(self) -> tuple[QuantumCircuit, QuantumCircuit]:
        """What a basis's circuit starts with, and what a calibration's does.

        Neither has a register that it does not use. Braket and IQM leave those out of their
        results, which would shift the other bits.
        """
        whole = self._preparation.circuit
        blank, every = whole.copy_empty_like(), range(whole.num_qubits)
        if self._preparation.is_old or not whole.num_clbits:
            return whole, blank
        return narrowed(whole, every, used_registers(whole)), narrowed(blank, every, ())

    @cached_property
    def bits(self) -> BitMap:
        """Where the circuits write their outcomes, and the user's own classical bits."""
        whole, (start, blank) = self._preparation.circuit, self._starts
        places: list[Any] = list(self._preparation.clbits)
        for bit, letter in enumerate(places):
            if letter.lower() == IN_CIRCUIT:
                index, ((register, position), *_) = start.find_bit(whole.clbits[bit])
                places[bit] = [register.name, position, index]
        first = start.num_clbits + len(self._preparation.qubits)
        for position, (_, bit) in enumerate(self._preparation.final):
            places[bit] = [unused_name(whole, _FINAL), position, first + position]
        source, letters = self._preparation.source, self._preparation.clbits
        parities = [
            [bit, [places[each] for each in sources], constant]
            for bit, sources, constant in (source.parities if source and letters else ())
            if letters[bit] == PARITY
        ]
        places = [
            UNRECORDED if letter.isupper() or letter == PARITY else place
            for letter, place in zip(letters, places, strict=True)
        ]
        del places[len(places) - (source.num_helpers if source else 0) :]
        register = unused_name(whole, _OUTCOME)
        return BitMap(register, start.num_clbits, blank.num_clbits, places, parities)

    def pubs(self, settings: Sequence[str], shots: int) -> list[Any]:
        """Return Sampler pubs that give one row of shots for each setting, in order.

        The settings must be all bases, or all bit strings.
        """
        if not self.is_parametric:
            return [(circuit, None, shots) for circuit in self.circuits(settings)]
        values = np.array([_angles(setting) for setting in settings])
        return [(self._build(settings[0], list(self._angles)), values, shots)]

    def circuits(self, settings: Sequence[str]) -> list[QuantumCircuit]:
        """Return one circuit without parameters for each setting."""
        circuits = [self._build(setting, _angles(setting)) for setting in settings]
        stage = self._preparation.last_stage
        if stage is not None:
            # It may drop Z rotations at a circuit's end, so it must see the measurements.
            circuits = placement.finish(circuits, self._preparation.target, stage)
        for circuit, setting in zip(circuits, settings, strict=True):
            circuit.name = f"magic_{setting[:_LONGEST_NAME]}"
        return circuits

    def _build(self, setting: str, angles: list[Any]) -> QuantumCircuit:
        source, qubits = self._preparation.circuit, self._preparation.qubits
        label = self._preparation.helper_label
        others = [] if is_calibration(setting) else [wire for wire, _ in self._preparation.final]
        circuit = self._starts[is_calibration(setting)].copy()
        circuit.barrier(sorted({*others} - {*qubits}) + qubits)
        for index, (qubit, letter) in enumerate(zip(qubits, reversed(setting), strict=True)):
            if self.is_parametric:
                for angle in angles[2 * index : 2 * index + 2]:
                    circuit.append(RZGate(angle, label=label), [qubit], copy=False)
                    circuit.append(SXGate(label=label), [qubit], copy=False)
            else:
                circuit.compose(self._native[qubit, letter], [qubit], inplace=True)
        if self._preparation.needs_gate and not circuit.size():
            for _ in range(2):
                circuit.compose(self._native[qubits[0], "1"], qubits[:1], inplace=True)
        for name, wires in ((_OUTCOME, qubits), (_FINAL, others)):
            if wires:
                circuit.add_register(ClassicalRegister(len(wires), unused_name(source, name)))
                circuit.measure(wires, circuit.cregs[-1])
        return circuit


class Frames:
    """Builds an Estimator's pubs, in turn in the frames I, X, Y and Z if they are to be balanced.

    An Estimator makes its own basis changes. But two of these four gates reverse any one axis, so
    every qubit is read inverted in half of the batches. The observables' signs undo the frame.
    """

    def __init__(self, preparation: Preparation, balanced: bool) -> None:
        self._qubits = qubits = preparation.qubits
        self._circuits = {"I": preparation.circuit}
        if balanced:
            native = _native_gates(preparation, _FRAMES)
            for letter in "XYZ":
                self._circuits[letter] = circuit = preparation.circuit.copy()
                for qubit in qubits:
                    circuit.compose(native[qubit, letter], [qubit], inplace=True)

    def pub(self, labels: Sequence[str], batch: int) -> tuple[QuantumCircuit, PauliList]:
        """Return the pub that gives the values of some Paulis in one batch."""
        frame = "IXYZ"[batch % len(self._circuits)]
        circuit, paulis = self._circuits[frame], []
        for label in labels:
            reversals = 0 if frame == "I" else len(label) - label.count("I") - label.count(frame)
            pauli = Pauli("-" * (reversals % 2) + label)
            paulis.append(pauli.apply_layout(self._qubits, circuit.num_qubits))
        return circuit, PauliList(paulis)


def _angles(setting: str) -> list[float]:
    return [float(angle) for letter in reversed(setting) for angle in _ANGLES[letter]]


def _native_gates(
    preparation: Preparation, sequences: Mapping[str, Sequence[Gate]]
) -> dict[tuple[int, str], QuantumCircuit]:
    """Write each letter's sequence of gates in the gates that each measured qubit has."""
    target = preparation.target
    native: dict[tuple[int, str], QuantumCircuit] = {}
    single = {
        name: operation
        for name in sorted(target.operation_names)
        if isinstance(operation := target.operation_from_name(name), Gate)
        and operation.num_qubits == 1
    }

    @cache
    def translated(names: tuple[str, ...], letter: str) -> QuantumCircuit:
        alone, circuit = Target(num_qubits=1), QuantumCircuit(1)
        for name in names:
            alone.add_instruction(single[name], name=name)
        for gate in sequences[letter]:
            circuit.append(gate, [0])
        labelled = QuantumCircuit(1)
        for step in placement.translate(circuit, alone)[0].data:
            gate = step.operation.to_mutable()
            gate.label = preparation.helper_label
            labelled.append(gate, [0])
        return labelled

    for qubit in preparation.qubits:
        names = tuple(name for name in single if target.instruction_supported(name, (qubit,)))
        native |= {(qubit, letter): translated(names, letter) for letter in sequences}
    return native
