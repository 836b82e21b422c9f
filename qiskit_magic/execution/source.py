"""The state that the user asked about, and which of the circuit's classical bits can be kept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..circuits.outline import outline, rebuilt
from ..circuits.placement import instructions
from ..errors import InputError, Remedy
from ..measurements.checks import check_width, shown
from ..measurements.clbits import UNRECORDED
from ..measurements.data import Measurements
from ..states.choice import StateChoice
from ..states.provenance import precision_of_gates
from . import wires
from .fingerprint import digest, fingerprint

# Where the value of one of the user's classical bits comes from, if it is not UNRECORDED.
IN_CIRCUIT, AT_END, ZERO = "c", "f", "0"


@dataclass(frozen=True)
class MeasuredCircuit:
    """A circuit as it is read for shots.

    Attributes:
        circuit: The circuit without its final measurements.
        qubits: The wires to measure.
        is_placed: Whether its wires are already a device's qubits.
        clbits: A letter for each of the user's classical bits, bit 0 first: ``IN_CIRCUIT``,
            ``AT_END`` if it is in ``final``, ``ZERO`` if nothing writes it, or ``UNRECORDED``.
        final: The wire and the bit of the final measurements of qubits outside the state. They
            are made together with the basis's, so no runner sees a mid-circuit measurement.
        registers: The bits of each of the user's registers.
        selection: The value that each post-selected bit must have.
        twirl: Whether noise channels are replaced by their Pauli twirls.
        notes: Sentences for the summary.
    """

    circuit: QuantumCircuit
    qubits: list[int]
    is_placed: bool
    clbits: str
    final: list[tuple[int, int]]
    registers: dict[str, list[int]]
    selection: dict[int, int]
    twirl: bool
    notes: tuple[str, ...]

    @property
    def fingerprint(self) -> str:
        """A hash of the circuit and the qubits."""
        return digest(fingerprint(self.circuit), self.qubits)

    @property
    def record(self) -> dict[str, Any]:
        """What the analysis must know of the circuit: its notes, and the rounding in its gates."""
        precision = precision_of_gates(step for step, _ in instructions(self.circuit))
        entries = {"notes": list(self.notes), "gate_precision": precision}
        return {key: value for key, value in entries.items() if value}

    def recording(self, bits: set[int]) -> "MeasuredCircuit":
        """Return the source with only some of its measured bits recorded."""
        letters = (x if i in bits or x == ZERO else UNRECORDED for i, x in enumerate(self.clbits))
        final = [(wire, bit) for wire, bit in self.final if bit in bits]
        return replace(self, clbits="".join(letters), final=final)

    def resuming(self, data: Measurements) -> "MeasuredCircuit":
        """Return the source with the bits that an earlier run recorded, if that run fits."""
        ledger = data.metadata["run"]
        if data.metadata.get("circuit") != self.fingerprint:
            raise InputError(
                "cannot resume: the earlier run measured another circuit, or other qubits of it"
            )
        earlier = str(ledger.get("clbits", ""))
        same = self.recording(measured_bits(earlier))
        missing = self.selection.keys() - measured_bits(earlier)
        if missing:
            raise InputError(
                f"cannot resume: the earlier run did not record classical bit {min(missing)}, so "
                "its shots cannot be selected; start a new run"
            )
        final = [list(pair) for pair in same.final]
        if earlier and (same.clbits != earlier or final != ledger.get("final")):
            raise InputError(
                "cannot resume: the earlier run's circuit had other classical bits, or other "
                "final measurements of the qubits outside the state"
            )
        return same

    def classical(self, clbits: str) -> dict[str, Any]:
        """Return what a run that records these bits must know of them, in plain JSON types."""
        if not clbits:
            return {}
        selection = [list(pair) for pair in self.selection.items()]
        return {"registers": self.registers, "num_clbits": len(clbits), "selection": selection}


Source = MeasuredCircuit  # Its name in older pickles.


def measured_bits(clbits: str) -> set[int]:
    """Return the bits whose letters say that they are read from the shots."""
    return {bit for bit, letter in enumerate(clbits) if letter in (IN_CIRCUIT, AT_END)}


def read_source(circuit: object, choice: StateChoice) -> MeasuredCircuit:
    """Check a circuit, and read the state that ``choice`` picks from it."""
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(
            f"taking shots needs one QuantumCircuit, not {shown(circuit)}",
            Remedy("{} takes states", "magic_monotone"),
            Remedy("{} takes counts", "analyze_measurements"),
        )
    if circuit.num_parameters:
        names = ", ".join(shown(parameter.name) for parameter in list(circuit.parameters)[:5])
        raise InputError(f"the circuit has unbound parameters ({names}); use assign_parameters")
    reading = choice.replace(noise_model=None, backend=None).read(circuit)
    check_width(len(reading.kept))
    bare, moved, written = _without_last_measurements(reading.circuit, reading.kept)
    for step, _ in instructions(bare):
        if any(isinstance(x, float) and not math.isfinite(x) for x in step.params):
            raise InputError(f"a parameter of {shown(step.name)} is NaN or infinite")
    lost = set(reading.lost_bits)
    final = [(wire, bit) for wire, bit in reading.final if wire not in reading.kept]
    final = sorted(final + [pair for pair in moved if pair[1] not in lost])
    letters = [IN_CIRCUIT if written >> bit & 1 else ZERO for bit in range(circuit.num_clbits)]
    for bit in lost:
        letters[bit] = UNRECORDED
    for _, bit in final:
        letters[bit] = AT_END
    return MeasuredCircuit(
        bare,
        reading.kept,
        circuit.layout is not None,
        "".join(letters),
        final,
        {r.name: [circuit.find_bit(bit).index for bit in r] for r in circuit.cregs},
        reading.selection,
        choice.twirl,
        reading.notes,
    )


def _without_last_measurements(
    circuit: QuantumCircuit, kept: Sequence[int]
) -> tuple[QuantumCircuit, list[tuple[int, int]], int]:
    """Take out the post-selected measurements that end a wire outside the state.

    Returns:
        The circuit, without classical bits if it uses none; the wire and the bit of each
        measurement taken out; and the mask of the bits that the circuit still writes.
    """
    nodes, moved = outline(circuit), []
    busy: set[int] = set()
    used = written = 0
    for node in reversed(nodes):
        is_last = busy.isdisjoint(node.qubits) and not used & node.writes
        if is_last and node.instruction.name == "measure" and node.qubits[0] not in kept:
            node.dropped = True
            moved.append((node.qubits[0], node.writes.bit_length() - 1))
            busy.update(node.qubits)
        elif node.kind == "barrier":
            node.dropped = bool(moved) and busy.issubset(wire for wire, _ in moved)
        else:
            busy.update(node.qubits)
            used |= node.reads | node.writes
            written |= node.writes
    bare = rebuilt(circuit, nodes)
    if not (bare.num_vars or bare.num_stretches or wires.used_registers(bare)):
        bare = wires.narrowed(bare, range(bare.num_qubits), registers=())
    return bare, moved, written
