"""Each of Stim's instructions as Qiskit's gates, Aer's Pauli errors, measurements and feedback.

A product of Paulis is turned into Z on one qubit by Clifford gates, which are undone afterwards.
So measuring it, or rotating about it, takes no further qubit.
"""

import itertools
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, NamedTuple

from qiskit.quantum_info import PauliList
from qiskit_aer.noise import PauliError

from ..circuits.operations import STANDARD
from ..errors import Remedy, warn_user
from .stim_text import StimInstruction, stim

#: A Pauli's letter on each qubit where it is not the identity.
Product = dict[int, str]
#: The bit that holds a noisy measurement's true outcome. Those of the record count from 0.
TRUE_OUTCOME = -1

# The gates that Qiskit has too, with its names for them. Stim's others become H, S and CX.
_GATES = {"I": "id", "S_DAG": "sdg", "T_DAG": "tdg", "SQRT_X": "sx", "SQRT_X_DAG": "sxdg"}
_GATES |= {name: name.lower() for name in (*"XYZHSTU", "CX", "CY", "CZ", "SWAP", "CCX", "CCZ")}
_GATES |= {f"R_{axis}": f"r{axis.lower()}" for axis in ("X", "Y", "Z", "XX", "YY", "ZZ")} | {
    "U3": "u"
}
# What each rotation about a product does once that product is Z.
_ABOUT_Z = {"SPP": "s", "SPP_DAG": "sdg", "TPP": "t", "TPP_DAG": "tdg", "R_PAULI": "rz"}
# The Paulis of the gates that a measured bit can control. The bit stands in for a Z.
_CONTROLLED = {"CX": "ZX", "CY": "ZY", "CZ": "ZZ", "XCZ": "XZ", "YCZ": "YZ"}
_PAIRS = ["".join(pair) for pair in itertools.product("IXYZ", repeat=2)]
# The Paulis of each channel, first target first. One argument is shared evenly among them.
_CHANNELS = {
    **{f"{letter}_ERROR": [letter] for letter in "XYZ"},
    **dict.fromkeys(("DEPOLARIZE1", "PAULI_CHANNEL_1"), ("X", "Y", "Z")),
    **dict.fromkeys(("DEPOLARIZE2", "PAULI_CHANNEL_2"), _PAIRS[1:]),
    **dict.fromkeys(("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1"), ("IX", "XX", "YX", "ZX")),
}
_MEASUREMENTS = ("M", "MX", "MY", "MR", "MRX", "MRY", "MXX", "MYY", "MZZ", "MPP")
_WITHOUT_EFFECT = ("II", "I_ERROR", "II_ERROR", "QUBIT_COORDS", "SHIFT_COORDS", "EXP_VAL")
# A channel's transfer matrix on w qubits has 16^w entries.
_WIDEST_CHANNEL = 6


class Operation(NamedTuple):
    """A Qiskit instruction, the bit that it writes, and the bits whose XOR must be 1 to run it."""

    instruction: Any
    qubits: tuple[int, ...]
    writes: int | None = None
    condition: tuple[int, ...] = ()


class Detector(NamedTuple):
    """The place at which the detector of this number is written."""

    number: int


@dataclass
class ErrorChain:
    """An ``E`` with its ``ELSE_CORRELATED_ERROR`` lines: at most one of their Paulis acts."""

    first: StimInstruction
    terms: list[tuple[Product, float]] = field(default_factory=list)
    none_yet: float = 1.0
    ancillas: int = 0


class Translation:
    """Translates instructions in turn. Ancillas are numbered after the circuit's own qubits.

    Attributes:
        entries: The operations, detectors and error chains in order, and ``None`` for a ``TICK``.
        detectors: The measurements whose parity each detector is.
        observables: The same for each observable, by its number.
    """

    def __init__(self, num_qubits: int) -> None:
        self.num_qubits = num_qubits
        self.num_ancillas = self.num_measurements = 0
        self.entries: list[Operation | Detector | ErrorChain | None] = []
        self.detectors: list[set[int]] = []
        self.observables: dict[int, set[int]] = {}
        self._chain: ErrorChain | None = None
        self._has_sweep_bits = False

    def add(self, line: StimInstruction) -> None:
        """Translate one more instruction."""
        if line.name == "TICK":
            self.entries.append(None)
        elif line.name == "DETECTOR":
            self.entries.append(Detector(len(self.detectors)))
            self.detectors.append(self._parity(line))
        elif line.name == "OBSERVABLE_INCLUDE":
            number = int(line.arguments[0])
            self.observables[number] = self.observables.get(number, set()) ^ self._parity(line)
        elif line.name in ("E", "ELSE_CORRELATED_ERROR"):
            self._correlated_error(line)
        elif line.name not in _WITHOUT_EFFECT:
            for targets in line.groups:
                self.entries += self._operations(line, targets)

    def _operations(self, line: StimInstruction, targets: list[Any]) -> list[Operation]:
        name, qubits = line.name, tuple(target.value for target in targets)
        if name == "MPAD":
            return self._measurement(line, {}, negative=bool(qubits[0]))
        if name in _MEASUREMENTS:
            return self._measurement(line, *_hermitian_product(line, targets))
        if name in ("R", "RX", "RY"):
            return [_gate("reset", *qubits), *_undone(_onto_z({qubits[0]: _axis(name)}))]
        if name in _ABOUT_Z:
            product, negative = _hermitian_product(line, targets)
            if not product:
                return []
            there = _onto_z(product, negative)
            rotation = _gate(_ABOUT_Z[name], min(product), angles=line.arguments)
            return [*there, rotation, *_undone(there)]
        if name in _CHANNELS:
            return self._channel(line, qubits)
        if not all(target.is_qubit_target for target in targets):
            return self._feedback(line, targets)
        if name in _GATES:
            return [_gate(_GATES[name], *qubits, angles=line.arguments)]
        if not stim.gate_data(name).is_unitary:
            raise line.refusal("is not supported")
        return [_gate(gate, *(qubits[i] for i in on)) for gate, on in _clifford_gates(name)]

    def _ancilla(self, number: int = 0) -> int:
        self.num_ancillas = max(self.num_ancillas, number + 1)
        return self.num_qubits + number

    def _recorded(self, qubit: int) -> Operation:
        self.num_measurements += 1
        return Operation(STANDARD["measure"], (qubit,), self.num_measurements - 1)

    def _measurement(
        self, line: StimInstruction, product: Product, negative: bool
    ) -> list[Operation]:
        """Measure a product. An argument is the probability that only the record is flipped."""
        resets = line.name in ("MR", "MRX", "MRY") or not product
        product = product or {self._ancilla(): "Z"}
        qubit, there = min(product), _onto_z(product, negative)
        flip = pauli_channel(line, [({qubit: "X"}, sum(line.arguments))])
        record = self._recorded(qubit)
        if resets:
            return [*there, *flip, record, _gate("reset", qubit), *_undone(_onto_z(product))]
        if not flip:
            return [*there, record, *_undone(there)]
        # Aer runs no readout error inside a circuit. So the qubit is flipped between two
        # measurements, and flipped back if they differ.
        truth = record._replace(writes=TRUE_OUTCOME)
        back = _gate("x", qubit)._replace(condition=(TRUE_OUTCOME, self.num_measurements - 1))
        return [*there, truth, *flip, record, back, *_undone(there)]

    def _channel(self, line: StimInstruction, qubits: tuple[int, ...]) -> list[Operation]:
        labels, chances = _CHANNELS[line.name], line.arguments
        if len(chances) == 1:
            chances = [chances[0] / len(labels)] * len(labels)
        herald = []
        if line.name.startswith("HERALDED"):
            qubits = (*qubits, self._ancilla())
            herald = [self._recorded(qubits[1]), _gate("reset", qubits[1])]
        paulis = [dict(zip(qubits, label, strict=True)) for label in labels]
        return [*pauli_channel(line, list(zip(paulis, chances, strict=True))), *herald]

    def _correlated_error(self, line: StimInstruction) -> None:
        if line.name == "E" or self._chain is None:
            self._chain = ErrorChain(line)
            self.entries.append(self._chain)
        chain = self._chain
        product, _ = _product(line, [target for group in line.groups for target in group])
        if self.entries[-1] is not chain:
            # Other instructions lie between, so an ancilla remembers that this Pauli was drawn.
            chain.ancillas += 1
            ancilla = self._ancilla(chain.ancillas)
            self.entries += [_gate("c" + p.lower(), ancilla, q) for q, p in product.items()]
            self.entries.append(_gate("reset", ancilla))
            product = {ancilla: "X"}
        chain.terms.append((product, chain.none_yet * line.arguments[0]))
        chain.none_yet *= 1 - line.arguments[0]

    def _feedback(self, line: StimInstruction, targets: list[Any]) -> list[Operation]:
        roles = list(zip(targets, _CONTROLLED[line.name], strict=True))
        if any(letter != "Z" and not target.is_qubit_target for target, letter in roles):
            raise line.refusal("has a bit as its target, and a bit can only be its control")
        (bit, _), (other, letter) = sorted(roles, key=lambda role: role[0].is_qubit_target)
        if bit.is_sweep_bit_target and not self._has_sweep_bits:
            self._has_sweep_bits = True
            warn_user(f"line {line.line}: every sweep bit is taken as 0, as Stim's sampler does")
        if bit.is_sweep_bit_target or not other.is_qubit_target:
            return []
        return [_gate(letter.lower(), other.value)._replace(condition=(self._record(line, bit),))]

    def _record(self, line: StimInstruction, target: Any) -> int:
        if not target.is_measurement_record_target:
            raise line.refusal(
                "holds a Pauli, which no run of the circuit records",
                Remedy("measure it with MPP, and include that record"),
            )
        if -target.value > self.num_measurements:
            raise line.refusal(f"reads rec[{target.value}], which is before the first measurement")
        return self.num_measurements + target.value

    def _parity(self, line: StimInstruction) -> set[int]:
        records: set[int] = set()
        for target in itertools.chain(*line.groups):
            records ^= {self._record(line, target)}
        return records


def _gate(name: str, *qubits: int, angles: list[float] | None = None) -> Operation:
    return Operation(STANDARD[name].base_class(*angles or ()), qubits)


@cache
def _clifford_gates(name: str) -> list[tuple[str, list[int]]]:
    """Return one of Stim's gates as H, S and CX."""
    parts = stim.Tableau.from_named_gate(name).to_circuit()
    return [
        (part.name.lower(), [target.value for target in group])
        for part in parts
        for group in part.target_groups()
    ]


def _axis(name: str) -> str:
    return name[-1] if name[-1] in "XY" else "Z"


def _product(line: StimInstruction, targets: list[Any]) -> tuple[Product, complex]:
    """Multiply the targets' Paulis. A bare qubit has the axis of the instruction's name."""
    qubits = sorted({target.value for target in targets})
    total = stim.PauliString(len(qubits))
    for target in targets:
        factor = stim.PauliString(len(qubits))
        letter = _axis(line.name) if target.is_qubit_target else target.pauli_type
        factor[qubits.index(target.value)] = letter
        total *= -factor if target.is_inverted_result_target else factor
    return {qubits[i]: "IXYZ"[total[i]] for i in total.pauli_indices()}, total.sign


def _hermitian_product(line: StimInstruction, targets: list[Any]) -> tuple[Product, bool]:
    product, sign = _product(line, targets)
    if sign.imag:
        raise line.refusal("has a product of Paulis that is not Hermitian")
    return product, sign == -1


def _onto_z(product: Product, negative: bool = False) -> list[Operation]:
    """Return Clifford gates that turn a product, or minus it, into Z on its lowest qubit."""
    first, *others = sorted(product)
    gates = [_gate("h" if p == "X" else "sx", q) for q, p in product.items() if p != "Z"]
    gates += [_gate("cx", qubit, first) for qubit in others]
    return [*gates, _gate("x", first)] if negative else gates


def _undone(gates: list[Operation]) -> list[Operation]:
    return [gate._replace(instruction=gate.instruction.inverse()) for gate in reversed(gates)]


def pauli_channel(line: StimInstruction, terms: list[tuple[Product, float]]) -> list[Operation]:
    """Return the operations that apply one of these Paulis with its probability, or none."""
    terms = [(product, chance) for product, chance in terms if product and chance]
    if not terms:
        return []
    qubits = list(dict.fromkeys(qubit for product, _ in terms for qubit in product))
    labels = ["".join(product.get(q, "I") for q in reversed(qubits)) for product, _ in terms]
    there: list[Operation] = []
    if len(qubits) > 2:
        there, qubits, labels = _gathered(qubits, labels)
    if len(qubits) > _WIDEST_CHANNEL:
        raise line.refusal(f"begins a chain of errors that needs over {_WIDEST_CHANNEL} qubits")
    error = _error(line.name, tuple(labels), tuple(chance for _, chance in terms))
    return [*there, Operation(error, tuple(qubits)), *_undone(there)]


def _gathered(qubits: list[int], labels: list[str]) -> tuple[list[Operation], list[int], list[str]]:
    """Return gates that bring k Paulis onto at most k qubits, those qubits, and the new Paulis."""
    paulis, gates = PauliList(labels), []
    kept: list[int] = []
    for row in range(len(paulis)):
        letters = zip(qubits, reversed(paulis[row].to_label().lstrip("-")), strict=True)
        outside = {qubit: p for qubit, p in letters if p != "I" and qubit not in kept}
        if outside:
            kept.append(min(outside))
            for gate in _onto_z(outside):
                gates.append(gate)
                on = [qubits.index(qubit) for qubit in gate.qubits]
                paulis = paulis.evolve(gate.instruction, on, frame="s")
    columns = [qubits.index(qubit) for qubit in kept]
    narrow = PauliList.from_symplectic(paulis.z[:, columns], paulis.x[:, columns])
    return gates, kept, narrow.to_labels()


@lru_cache(maxsize=256)
def _error(name: str, labels: tuple[str, ...], chances: tuple[float, ...]) -> Any:
    nothing = max(0.0, 1 - sum(chances))
    instruction = PauliError(["I" * len(labels[0]), *labels], [nothing, *chances]).to_instruction()
    instruction.label = name
    return instruction
