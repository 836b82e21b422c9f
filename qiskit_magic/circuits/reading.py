"""The one reading of a circuit, which exact calls, passes, layers, maps and shots all share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

from qiskit.circuit import AncillaRegister, Barrier, ClassicalRegister, QuantumCircuit
from qiskit.synthesis import LieTrotter

from ..errors import YOURS, InputError, LimitError, Remedy, warn_user
from ..foreign import CIRCUIT_LAYOUT, NoiseModel
from ..pauli import strings as st
from ..pauli.indexing import Floats
from ..plain import checked_qubits
from ..selection import Postselect, selected_bits
from .channels import repeated
from .device import device_noise, on_device
from .layout import Pair, coupled_pairs, physical_qubits, unused_name, warn_if_layout_is_lost
from .learnt import check_annotations, is_learnt, with_learnt_noise
from .lowering import Lowering
from .operations import Census, has_boxes, kind_of, without_boxes
from .outline import UNFINISHED, FinalMeasurements, Node, outline, rebuilt
from .steps import Channel, Measure, Select, Step, light_cone, rewritten, walk, without_noise

# A Clifford frame of n qubits takes n² bits, and a device has far fewer.
MAX_WIRES = 5_000


def read_circuit(
    circuit: QuantumCircuit,
    *,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    backend: Any = None,
    postselect: Postselect | None = None,
    twirl: bool = False,
    warn: bool = True,
    in_parts: bool = False,
    unbound: bool = False,
) -> Reading:
    """Settle which state a circuit stands for. Nothing is simulated, and the circuit is only read.

    The options are those of ``StateChoice``. With ``in_parts`` the qubits will be taken one or two
    at a time, so idle ones do no harm. ``warn`` says whether to warn where the circuit may not mean
    what was intended. With ``unbound``, the steps may hold standard gates with free parameters.
    """
    places = physical_qubits(circuit)
    chosen = checked_qubits(qubits, len(places))
    census = Census(circuit)
    registers = {r.name: [circuit.find_bit(bit).index for bit in r] for r in circuit.cregs}
    selection = selected_bits(postselect, registers, circuit.num_clbits, circuit.clbits)
    select = _select(selection)
    source = _SharedReading(circuit, places, select, noise_model, twirl, unbound, census, warn)
    for key, value in (postselect or {}).items():
        entry: Any = {key: value}
        _check_written(selected_bits(entry, registers, circuit.num_clbits, circuit.clbits), source)
    if qubits is None:
        heralds = _heralds(circuit)
        chosen = [qubit for qubit in chosen if places[qubit] not in heralds]
    if qubits is None and selection:
        is_stim = {"measurements", "detectors"} <= registers.keys()
        gone = source.final.checked if is_stim else source.final.consumed
        chosen = [qubit for qubit in chosen if places[qubit] not in gone]
        if not chosen:
            raise InputError(
                "every qubit ends in a post-selected measurement, so none is left for the state",
                Remedy("select fewer bits"),
                Remedy("name the qubits to keep with {}", qubits=YOURS),
            )
    if warn and not in_parts:
        warn_if_layout_is_lost(circuit, [places[qubit] for qubit in chosen])
    # Qiskit's default formula is one that the user may never have chosen.
    if warn and any(type(each) is LieTrotter and each.reps == 1 for each in census.formulas):
        warn_user(
            "a PauliEvolutionGate with terms that do not commute is read as the one Trotter step "
            "that a device would run, not as exp(-iHt)",
            Remedy("give it synthesis=MatrixExponential() for the exact evolution"),
            Remedy("give it synthesis=SuzukiTrotter(reps=...) for a closer formula"),
        )
    if has_boxes(circuit):
        check_annotations(source.final.nodes, warn and not is_learnt(noise_model))
    if backend is not None:
        source = _on_device(source, backend, chosen)
    elif is_learnt(noise_model):
        noisy = with_learnt_noise(rebuilt(circuit, source.final.nodes), noise_model, warn)
        source = replace(source, circuit=noisy, noise_model=None)
    return Reading(source, chosen, selection)


def _heralds(circuit: QuantumCircuit) -> set[int]:
    """Return the wires that a Stim circuit's heralded noise borrows."""
    registers = (x for x in circuit.qregs if isinstance(x, AncillaRegister) and x.name == "heralds")
    return {circuit.find_bit(qubit).index for register in registers for qubit in register}


def _on_device(source: _SharedReading, backend: Any, chosen: list[int]) -> _SharedReading:
    """Return the reading of the circuit as a device runs it."""
    if source.noise_model is not None:
        raise InputError(
            "backend brings its own noise, and a noise model is given too",
            Remedy("take the device's with {}", noise_model=None),
            Remedy("transpile the circuit yourself, and pass {}", backend=None),
        )
    bare = rebuilt(source.circuit, source.final.nodes)
    placed, ends = on_device(bare, backend, [source.places[qubit] for qubit in chosen])
    places = [ends[wire] for wire in source.places]
    return replace(source, circuit=placed, places=places, noise_model=device_noise(backend, placed))


@dataclass
class _SharedReading:
    """What all readings of one circuit share, whichever qubits and layers they are about."""

    circuit: QuantumCircuit
    places: list[int]
    select: list[Step]
    noise_model: Any
    twirl: bool
    unbound: bool
    census: Census
    warn: bool

    @cached_property
    def final(self) -> FinalMeasurements:
        return FinalMeasurements(outline(self.circuit), sum(step.reads for step in self.select))

    @cached_property
    def lowered(self) -> dict[Node, list[Step]]:
        lowering = Lowering(self.circuit, self.noise_model, self.twirl, self.unbound)
        steps = {node: lowering.steps(node.remains(), i) for i, node in enumerate(self.final.nodes)}
        lowering.check([step for some in steps.values() for step in some] + self.select, self.warn)
        return steps


@dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """The state of some qubits of a circuit. Each part is worked out when it is first asked for.

    Attributes:
        qubits: The state's qubits, by the user's numbers.
        selection: The value that each post-selected classical bit must have, by its index.
        appended: Steps that follow the circuit, and precede the selection.
    """

    _source: _SharedReading
    qubits: list[int]
    selection: dict[int, int]
    appended: Sequence[Step] = ()
    _first_layers: list[Node] | None = None
    _changed: dict[Node, list[Step]] | None = None

    @property
    def source(self) -> QuantumCircuit:
        """The circuit that is read: the user's, or that on a device, or that with learnt noise."""
        return self._source.circuit

    @property
    def noise_model(self) -> NoiseModel | None:
        """The Aer noise model of ``source``."""
        return self._source.noise_model

    @property
    def _lowered(self) -> dict[Node, list[Step]]:
        return self._source.lowered if self._changed is None else self._changed

    @property
    def _nodes(self) -> list[Node]:
        return self._source.final.nodes if self._first_layers is None else self._first_layers

    @cached_property
    def kept(self) -> list[int]:
        """The wires on which the state's qubits end."""
        return [self._source.places[qubit] for qubit in self.qubits]

    @property
    def num_qubits(self) -> int:
        """The number of the user's qubits, kept or not."""
        return len(self._source.places)

    def on(self, qubits: Iterable[int]) -> Reading:
        """Return the reading for other qubits of the user's, without lowering anything again."""
        return replace(self, qubits=checked_qubits(qubits, self.num_qubits))

    @cached_property
    def all_steps(self) -> list[Step]:
        """The steps on every wire, with their noise, and without the selection."""
        lowered = self._lowered
        return [*(step for node in self._nodes for step in lowered[node]), *self.appended]

    def without(self, sources: Container[Step] | None = None) -> Reading:
        """Return the reading without some or all of its channels and readout errors."""
        changed = {node: without_noise(steps, sources) for node, steps in self._lowered.items()}
        return replace(self, _changed=changed)

    def scaled(self, strength: float) -> Reading:
        """Return the reading with every channel and readout error ``repeated`` so many times."""
        if not strength:
            return self.without()
        known: dict[bytes, Floats] = {}  # Equal errors go on sharing one array.

        def transfer(step: Channel) -> Floats:
            matrix = step.transfer()
            return known.setdefault(matrix.tobytes(), repeated(matrix, strength))

        def change(step: Step) -> list[Step]:
            if isinstance(step, Channel):
                return [replace(step, transfer=cache(partial(transfer, step)))]
            if isinstance(step, Measure) and step.readout is not None:
                return [replace(step, readout=repeated(step.readout, strength))]
            return [step]

        changed = {node: rewritten(steps, change) for node, steps in self._lowered.items()}
        return replace(self, _changed=changed)

    @property
    def free_bit(self) -> int:
        """The first classical bit from which on none is in use."""
        used = ((step.reads | step.writes).bit_length() for step in self.all_steps)
        return max(self.source.num_clbits, max(used, default=0))

    @cached_property
    def steps(self) -> list[Step]:
        """The light cone of the kept qubits and the selected bits, with its noise."""
        _check_width(len(self.kept))
        cone = light_cone(self.all_steps + _select(self.selection), self.kept)
        _check_width(len({wire for step in cone for wire in step.qubits}))
        return cone

    @cached_property
    def wires(self) -> list[int]:
        """The wires of the light cone: the kept ones in their order, and then the others."""
        cone = {wire for step in self.steps for wire in step.qubits}
        return self.kept + sorted(cone.difference(self.kept))

    @property
    def cut(self) -> bool:
        """Whether the light cone leaves out some of the circuit's wires."""
        return len(self.wires) < self.source.num_qubits

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Sentences for a summary, on what a reader might not expect of this state."""
        notes = []
        if averaged := self._averaged_wires():
            named = sorted(averaged)
            noun = "qubit" if self.source.layout is None else "physical qubit"
            noun += "s" if len(named) > 1 else ""
            which = ", ".join(map(str, named[:8])) + (", ..." if len(named) > 8 else "")
            notes.append(
                f"The state is averaged over the outcomes of a mid-circuit measurement of "
                f"{noun} {which}. Only a measurement that nothing follows "
                "or reads is left out."
            )
        if self._source.census.formulas:
            notes.append("A PauliEvolutionGate was read as its product formula, not as exp(-iHt).")
        if self._source.twirl:
            notes.append(
                "Each noise channel was replaced by its Pauli twirl. The state under the "
                "original noise may have more magic, or less."
            )
        return tuple(notes)

    def _averaged_wires(self) -> set[int]:
        if not self.source.num_clbits:
            return set()
        nodes = [node for node in self._nodes if node.kind != "barrier" and not node.dropped]
        cone = light_cone(nodes, self.kept, sum(1 << bit for bit in self.selection))
        measured = (node for node in walk(cone) if node.kind == "measure")
        return {node.qubits[0] for node in measured if not node.dropped and not node.selected}

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """The circuit that prepares the state, for taking shots.

        It has the wires, bits and labels of ``source``, and the selected measurements. It has no
        final measurements, no boxes, no layout and no metadata.
        """
        bare = without_boxes(rebuilt(self.source, self._nodes))
        bare.metadata = {}
        CIRCUIT_LAYOUT.set(bare, None)
        if loose := [bit for bit in bare.clbits if not bare.find_bit(bit).registers]:
            # The runtime cannot rewrite a circuit with bits outside every register.
            bare.add_register(ClassicalRegister(bits=loose, name=unused_name(bare, "loose")))
        return bare

    def unfinished_circuit(self) -> QuantumCircuit:
        """Return a layer's circuit, with its layout, so that it is read as the same state."""
        circuit = rebuilt(self.source, self._nodes)
        if circuit.num_clbits:
            circuit.append(Barrier(circuit.num_qubits, UNFINISHED), circuit.qubits)
        return circuit

    @property
    def final(self) -> list[tuple[int, int]]:
        """The wire and the bit of each removed measurement that gives its bit's last value."""
        return self._source.final.found

    @property
    def lost_bits(self) -> list[int]:
        """The classical bits that end otherwise in ``circuit`` than in the user's circuit."""
        return list(st.bits(self._source.final.lost))

    def coupled_pairs(self) -> list[Pair]:
        """Return the pairs of the user's qubits that share a gate, in ascending order."""
        circuit, ends = self.source, self._source.places
        layout = circuit.layout
        starts = None if layout is None else layout.initial_index_layout(filter_ancillas=True)
        gates = [step for step in self.circuit.data if kind_of(step.operation) != "channel"]
        return coupled_pairs(Lowering(circuit, None).steps(gates), starts, ends)

    def warn_if_routed(self) -> None:
        """Warn if routing may have held other qubits on the kept wires part of the way."""
        layout, users = self.source.layout, set(self._source.places)
        if layout is None:
            return
        joint = (n.qubits for n in self._nodes if len(n.qubits) > 1 and _may_couple(n))
        moved = layout.initial_index_layout(filter_ancillas=True) != self._source.places
        if (moved and set(self.kept) != users) or not all(map(users.issuperset, joint)):
            warn_user(
                f"routing moves the qubits, and the rows follow the device's qubits {self.kept}, "
                "where yours end; before the last layer they may hold others, so to follow your "
                "own qubits pass a circuit that needs no routing"
            )

    def layers(self, at_barriers: bool = False) -> list[tuple[str, Reading]]:
        """Cut the circuit into layers, and return each one's operations and the state after it.

        The first entry is the state before any gate, and the last is this reading. A bit is
        selected from the layer that writes it last.

        Args:
            at_barriers: End a layer at each barrier. Otherwise each instruction goes in the
                earliest layer that its qubits, its bits and the barriers allow.
        """
        parts = [[], *_layers(self._nodes, at_barriers)]
        found: list[tuple[str, Reading]] = []
        done, later = self._nodes, 0
        for part in reversed(parts):
            selection = {bit: x for bit, x in self.selection.items() if not later >> bit & 1}
            state = replace(self, _first_layers=done, selection=selection) if found else self
            found.append((_names(part), state))
            undone = set(part)
            done = [node for node in done if node not in undone]
            later |= _written(part)
        return found[::-1]

    def layer_numbers(self, at_barriers: bool = False) -> dict[int, int]:
        """Return the place in :meth:`layers` of each instruction, by its index in the circuit."""
        index = {node: i for i, node in enumerate(self._source.final.nodes)}
        parts = enumerate(_layers(self._nodes, at_barriers), 1)
        return {index[node]: number for number, part in parts for node in part}


def _may_couple(node: Node) -> bool:
    return kind_of(node.instruction.operation) not in ("directive", "channel")


def _select(selection: dict[int, int]) -> list[Step]:
    values = sum(value << bit for bit, value in selection.items())
    return [Select(values, reads=sum(1 << bit for bit in selection))] if selection else []


def _written(nodes: Iterable[Node]) -> int:
    mask = 0
    for node in nodes:
        mask |= 0 if node.dropped else node.writes
    return mask


def _check_written(bits: dict[int, int], source: _SharedReading) -> None:
    """Refuse a selection that all runs pass, or none, because its bits stay 0."""
    unwritten = set(bits).difference(st.bits(_written(source.final.nodes)))
    if impossible := [bit for bit in unwritten if bits[bit] or len(unwritten) == len(bits)]:
        raise InputError(
            f"postselect names classical bit {min(impossible)}, which the circuit never writes; "
            "measure a qubit into it"
        )


def _check_width(count: int) -> None:
    if count > MAX_WIRES:
        raise LimitError(
            f"the state depends on {count:,} qubits, and the limit is {MAX_WIRES:,}",
            Remedy("choose a few of them with {}", qubits=YOURS),
        )


def _layers(nodes: Sequence[Node], at_barriers: bool) -> list[list[Node]]:
    """Put each instruction in its earliest layer, so that only the order on each wire counts."""
    depths: dict[int, int] = {}
    parts: dict[int, list[Node]] = {}
    for node in nodes:
        is_barrier = node.kind == "barrier"
        # An identity after a final measurement does nothing, but as a gate it keeps its row.
        if node.dropped and not is_barrier and node.instruction.name != "id":
            continue
        wires = [*node.qubits, *(~bit for bit in st.bits(node.reads | node.writes))]
        depth = max((depths.get(wire, 0) for wire in wires), default=0)
        if not is_barrier:
            parts.setdefault(depth, []).append(node)
        depths.update(dict.fromkeys(wires, depth + (is_barrier == at_barriers)))
    return [parts[depth] for depth in sorted(parts)]


def _names(part: Sequence[Node]) -> str:
    steps = (node.instruction for node in part)
    names = (x.label if x.label and kind_of(x.operation) == "channel" else x.name for x in steps)
    counts = Counter(sorted(names))
    return ", ".join(name if count == 1 else f"{count} {name}" for name, count in counts.items())
