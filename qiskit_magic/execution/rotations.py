"""The circuits that measure a preparation in a basis, or calibrate its readout.

The basis changes are added after transpiling, so every basis sees the same preparation.
"""

from collections.abc import Mapping, Sequence
from math import pi
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, ParameterVector, QuantumCircuit
from qiskit.circuit.library import HGate, SdgGate, XGate, YGate, ZGate
from qiskit.quantum_info import Pauli, PauliList
from qiskit.transpiler import Target

from ..circuits.wires import unused_name
from ..errors import InputError
from . import targets
from .bases import is_calibration
from .preparation import Preparation

# The angles of rz(a) sx rz(b) sx. A calibration runs the same two pulses as a basis change, to
# leave |0> alone or flip it, so that it sees their error too.
_ANGLES = {"X": (0, pi / 2), "Y": (-pi / 2, pi / 2), "Z": (0, pi), "0": (0, pi), "1": (0, 0)}
_ANGLES |= {"x": (pi, pi / 2), "y": (pi / 2, pi / 2), "z": (0, 0)}
_GATES = {"X": [HGate()], "Y": [SdgGate(), HGate()], "Z": [], "0": [], "1": [XGate()]}
_GATES |= {axis.lower(): [*_GATES[axis], XGate()] for axis in "XYZ"}
_FRAMES = {"I": [], "X": [XGate()], "Y": [YGate()], "Z": [ZGate()]}


class Rotations:
    """Builds the circuits of settings: bases such as ``"XZ"``, or bit strings such as ``"01"``.

    A basis in lower case reads every bit inverted.

    Attributes:
        register: The name of the classical register that the outcomes go to.
        offset: The number of classical bits before that register in a basis's circuit.
        is_parametric: Whether many settings can share one parameterised pub.
    """

    def __init__(self, preparation: Preparation) -> None:
        self._preparation = preparation
        self.register = unused_name(preparation.circuit, "magic")
        self.offset = preparation.circuit.num_clbits
        target, qubits = preparation.target, preparation.qubits
        for qubit in qubits:
            if not target.instruction_supported("measure", (qubit,)):
                raise InputError(f"the device cannot measure its qubit {qubit}")
        self.is_parametric = all(
            target.instruction_supported(name, (qubit,))
            for name in ("rz", "sx")
            for qubit in qubits
        )
        self._angles = ParameterVector("basis", 2 * len(qubits))
        self._native = {} if self.is_parametric else _native_gates(target, qubits, _GATES)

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
        for circuit, setting in zip(circuits, settings, strict=True):
            circuit.name = f"magic_{setting}"
        return circuits

    def _build(self, setting: str, angles: list[Any]) -> QuantumCircuit:
        source, qubits = self._preparation.circuit, self._preparation.qubits
        circuit = source.copy_empty_like() if is_calibration(setting) else source.copy()
        register = ClassicalRegister(len(qubits), self.register)
        circuit.add_register(register)
        circuit.barrier(qubits)
        for index, (qubit, letter) in enumerate(zip(qubits, reversed(setting), strict=True)):
            if self.is_parametric:
                for angle in angles[2 * index : 2 * index + 2]:
                    circuit.rz(angle, qubit)
                    circuit.sx(qubit)
            else:
                circuit.compose(self._native[qubit, letter], [qubit], inplace=True)
        circuit.measure(qubits, register)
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
            native = _native_gates(preparation.target, qubits, _FRAMES)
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
    target: Target, qubits: Sequence[int], sequences: Mapping[str, Any]
) -> dict[tuple[int, str], QuantumCircuit]:
    """Write each letter's sequence of gates in the gates that each qubit has."""
    native = {}
    for qubit in qubits:
        alone = Target(num_qubits=1)
        for name in sorted(target.operation_names):
            operation = target.operation_from_name(name)
            one_qubit = not isinstance(operation, type) and operation.num_qubits == 1
            if one_qubit and target.instruction_supported(name, (qubit,)):
                alone.add_instruction(operation, name=name)
        for letter, gates in sequences.items():
            circuit = QuantumCircuit(1)
            for gate in gates:
                circuit.append(gate, [0])
            native[qubit, letter] = targets.translate(circuit, alone)[0]
    return native
