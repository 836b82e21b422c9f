"""The state that the user asked about, and which of the circuit's classical bits can be kept."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..circuits.operations import mapped
from ..circuits.placement import instructions
from ..circuits.reading import Reading
from ..errors import InputError, Remedy
from ..measurements.checks import check_width, shown
from ..measurements.clbits import UNRECORDED
from ..measurements.data import Measurements
from ..pauli.strings import bits
from ..states.choice import StateChoice
from ..states.kinds import as_qiskit
from ..states.provenance import precision_of_gates
from .deferring import deferred_parities, opened, without_last_measurements
from .fingerprint import digest, fingerprint

# Where the value of one of the user's classical bits comes from, if it is not UNRECORDED. In upper
# case, a bit is read only to work out a parity, and is not recorded itself.
IN_CIRCUIT, AT_END, ZERO, PARITY = "c", "f", "0", "p"
# With more bits than this behind its parities, nearly every shot would need a record of its own.
_MOST_KEPT_SOURCES = 8


@dataclass(frozen=True)
class MeasuredCircuit:
    """A circuit as it is read for shots.

    Attributes:
        circuit: The circuit without its final measurements.
        qubits: The wires to measure.
        is_placed: Whether its wires are already a device's qubits.
        clbits: A letter for each of the user's classical bits, bit 0 first: ``IN_CIRCUIT``,
            ``AT_END`` if it is in ``final``, ``PARITY`` if it is in ``parities``, ``ZERO`` if
            nothing writes it, or ``UNRECORDED``.
        final: The wire and the bit of the final measurements of qubits outside the state. They
            are made together with the basis's, so no runner sees a mid-circuit measurement.
        registers: The bits of each of the user's registers.
        selection: The value that each post-selected bit must have.
        twirl: Whether noise channels are replaced by their Pauli twirls.
        notes: Sentences for the summary.
        parities: Each bit that a ``store`` would write, with the bits and the constant whose sum
            it is. The circuit lacks those stores, so no runner needs to know them.
        num_helpers: How many bits at the end of ``clbits`` are not the user's, and only feed those.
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
    parities: tuple[tuple[int, list[int], int], ...] = ()
    num_helpers: int = 0

    @property
    def fingerprint(self) -> str:
        """A hash of the circuit and the qubits."""
        return digest(fingerprint(self.circuit), self.qubits, *self.parities)

    @property
    def record(self) -> dict[str, Any]:
        """What the analysis must know of the circuit: its notes, and the rounding in its gates."""
        precision = precision_of_gates(step for step, _ in instructions(self.circuit))
        entries = {"notes": list(self.notes), "gate_precision": precision}
        return {key: value for key, value in entries.items() if value}

    def recording(self, kept: set[int]) -> "MeasuredCircuit":
        """Return the source with only some of its measured bits recorded."""
        sources = {source for bit, some, _ in self.parities if bit in kept for source in some}
        letters = [x if i in kept or x == ZERO else UNRECORDED for i, x in enumerate(self.clbits)]
        for bit in sources - kept:
            letters[bit] = self.clbits[bit].upper()
        final = [(wire, bit) for wire, bit in self.final if bit in kept or bit in sources]
        return replace(self, clbits="".join(letters), final=final)

    def resuming(self, ledger: Mapping[str, Any]) -> "MeasuredCircuit":
        """Return the source with the bits that an earlier run recorded, if that run fits."""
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
        count = len(clbits) - self.num_helpers
        return {"registers": self.registers, "num_clbits": count, "selection": selection}


Source = MeasuredCircuit  # Its name in older pickles.


def measured_bits(clbits: str) -> set[int]:
    """Return the bits whose letters say that they are read from the shots."""
    return {bit for bit, letter in enumerate(clbits) if letter in (IN_CIRCUIT, AT_END, PARITY)}


def read_source(
    circuit: object, choice: StateChoice, earlier: Measurements | None = None
) -> MeasuredCircuit:
    """Check a circuit, and read the state that ``choice`` picks from it, as an earlier run did."""
    circuit = as_qiskit(circuit)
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
    for step, _ in instructions(reading.circuit):
        if any(isinstance(x, float) and not math.isfinite(x) for x in step.params):
            raise InputError(f"a parameter of {shown(step.name)} is NaN or infinite")
    flat = mapped(reading.circuit, opened) if circuit.num_clbits else reading.circuit
    source = _measured(
        circuit, reading, choice.twirl, *deferred_parities(flat, set(reading.lost_bits))
    )
    if earlier is None:
        sources = {bit for _, some, _ in source.parities for bit in some} - {*source.selection}
        hidden = sources if len(sources) > _MOST_KEPT_SOURCES else set()
        own = measured_bits(source.clbits[: circuit.num_clbits])
        return source.recording(own - hidden)
    if source.fingerprint != earlier.metadata.get("circuit"):
        # Up to format version 2, stores and sub-circuits went to the runner as they were.
        source = _measured(circuit, reading, choice.twirl, reading.circuit, {})
        if source.fingerprint != earlier.metadata.get("circuit"):
            raise InputError(
                "cannot resume: the earlier run measured another circuit, or other qubits of it"
            )
    return source.resuming(earlier.metadata["run"])


def _measured(
    circuit: QuantumCircuit,
    reading: Reading,
    twirl: bool,
    runnable: QuantumCircuit,
    parities: Mapping[int, tuple[int, int]],
) -> MeasuredCircuit:
    bare, moved, written = without_last_measurements(runnable, reading.kept)
    lost = set(reading.lost_bits)
    final = [(wire, bit) for wire, bit in reading.final if wire not in reading.kept]
    final = sorted(final + [pair for pair in moved if pair[1] not in lost])
    letters = [IN_CIRCUIT if written >> bit & 1 else ZERO for bit in range(runnable.num_clbits)]
    for bit in lost:
        letters[bit] = UNRECORDED
    for _, bit in final:
        letters[bit] = AT_END
    sums = tuple(
        (bit, [source for source in bits(mask) if letters[source] != ZERO], constant)
        for bit, (mask, constant) in sorted(parities.items())
        if bit not in lost
    )
    for bit, _, _ in sums:
        letters[bit] = PARITY
    return MeasuredCircuit(
        bare,
        reading.kept,
        circuit.layout is not None,
        "".join(letters),
        final,
        {r.name: [circuit.find_bit(bit).index for bit in r] for r in circuit.cregs},
        reading.selection,
        twirl,
        reading.notes,
        sums,
        runnable.num_clbits - circuit.num_clbits,
    )
