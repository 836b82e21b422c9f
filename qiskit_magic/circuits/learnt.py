"""Noise that was learnt for whole layers of gates, and the annotations of boxes that refer to it.

A layer's noise is exp(L), with L(ρ) = Σ λ (PρP − ρ) over its generators P. It goes into the
circuit as Aer's ``PauliLindbladError``. As in IBM's own simulator, it follows a layer of gates
and precedes a layer of measurements, unless the box says otherwise.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import BoxOp, CircuitInstruction, QuantumCircuit
from qiskit.quantum_info import PauliList

from ..errors import YOURS, InputError, Remedy, warn_user
from ..foreign import BIT_INDEX
from ..pauli import strings as st
from .operations import defined_in, kind_of
from .outline import Node, outline
from .steps import walk

#: What tells a layer from others: its measurements and its gates on several qubits.
Content = frozenset[tuple[str, tuple[int, ...]]]

_INJECT, _TAG, _TWIRL = "samplomatic.inject_noise", "samplomatic.tag", "samplomatic.twirl"
_CHANGE_BASIS, _LOCAL_CLIFFORD = "samplomatic.change_basis", "samplomatic.inject_local_clifford"


@dataclass(frozen=True)
class _LayerNoise:
    """The noise of one layer. One that is known by its ``ref`` alone takes its box's wires."""

    ref: str | None
    generators: PauliList
    rates: np.ndarray
    content: Content = frozenset()
    wires: tuple[int, ...] | None = None

    @property
    def name(self) -> str:
        """The label of its channel, which a noise budget shows."""
        return f"layer of {_listed(self.content, 3)}" if self.content else f"layer {self.ref}"


def is_learnt(noise: Any) -> bool:
    """Whether a ``noise_model`` is meant as learnt noise."""
    is_result = defined_in(noise, "qiskit_ibm_runtime.results.", "qiskit_ibm_runtime.utils.")
    return is_result or isinstance(noise, Mapping | list | tuple | Iterator)


def check_annotations(nodes: Sequence[Node], warn: bool) -> None:
    """Refuse a box that gets gates when it is run, and warn of one that may mean more."""
    unheeded = set()
    for node in walk(nodes):
        for annotation in getattr(node.instruction.operation, "annotations", ()):
            namespace = annotation.namespace
            measured = [inner.dropped for inner in walk([node]) if inner.kind == "measure"]
            mode = getattr(annotation, "mode", None)
            if namespace == _CHANGE_BASIS and mode == "measure" and measured and all(measured):
                continue  # The basis of final measurements does not change the state.
            if namespace in (_CHANGE_BASIS, _LOCAL_CLIFFORD):
                raise InputError(
                    f"a box has the annotation {namespace}, which stands for gates that are chosen "
                    "when it is run; put those gates in the circuit"
                )
            unheeded.add(namespace)
    if warn and _INJECT in unheeded:
        warn_user(
            "a box's InjectNoise annotation stands for noise that the circuit does not hold, and "
            "that was left out",
            Remedy("give the learnt noise as {}", noise_model=YOURS),
        )
    unknown = unheeded - {_INJECT, _TAG, _TWIRL}
    if warn and unknown:
        warn_user(f"the annotation {min(unknown)!r} is unknown, so its box was read without it")


def with_learnt_noise(circuit: QuantumCircuit, noise: Any, warn: bool) -> QuantumCircuit:
    """Return a circuit with the noise of each of its layers.

    A box is a layer. Outside boxes, gates that are due together form one if it was learnt.
    """
    layers = list(_layers(noise, circuit))
    names = {layer.name for layer in layers}
    nodes = outline(circuit)
    if any(node.instruction.label in names for node in nodes if node.kind == "gate"):
        return circuit  # It comes from an earlier reading, and has its noise.
    writer = _Writer(circuit, layers, nodes)
    for node in nodes:
        writer.advance_to(node)
    if warn and writer.noiseless:
        warn_user(
            f"no learnt layer fits {_listed(writer.noiseless, 6)}, which ran without noise; "
            "pass the transpiled circuit for which the noise was learnt"
        )
    return writer.out


def _listed(content: Collection[tuple[str, tuple[int, ...]]], most: int) -> str:
    shown = [f"{name} on ({', '.join(map(str, on))})" for name, on in sorted(content)[:most]]
    return ", ".join(shown) + (", ..." if len(content) > most else "")


def _layers(noise: Any, circuit: QuantumCircuit) -> Iterator[_LayerNoise]:
    """Read each of the forms in which Qiskit Runtime gives learnt noise."""
    if isinstance(noise, Mapping):
        yield from (_LayerNoise(str(ref), *_generators(each)) for ref, each in noise.items())
        return
    if hasattr(noise, "to_pauli_lindblad_maps"):
        raise InputError("these results do not hold their layers; pass zip(layers, results)")
    for number, entry in enumerate(noise if isinstance(noise, Iterable) else [noise]):
        ref = None
        if hasattr(entry, "circuit") and hasattr(entry, "error"):
            body, wires, error = entry.circuit, list(entry.qubits), entry.error
            order = wires
        elif isinstance(entry, tuple | list) and len(entry) == 2:
            layer, error = entry
            body, wires = _body(layer, circuit)
            order = sorted(wires)  # A map's qubits are in the device's order.
            ref = _reference(getattr(layer, "operation", None))
        else:
            raise InputError(
                "learnt noise must be NoiseLearner's result, or pairs of a layer and its "
                f"PauliLindbladMap, and entry {number} is a {type(entry).__name__}"
            )
        if error is not None:
            on = [[wires[body.find_bit(q).index] for q in step.qubits] for step in body.data]
            yield _LayerNoise(ref, *_generators(error), _content(body.data, on), tuple(order))


def _body(layer: Any, circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
    """Return the gates of a box or a circuit that is a layer, and the wire of each qubit."""
    if isinstance(layer, QuantumCircuit):
        return layer, list(range(layer.num_qubits))
    if not (isinstance(layer, CircuitInstruction) and isinstance(layer.operation, BoxOp)):
        raise InputError(
            f"a layer must be a box's instruction or a circuit, not a {type(layer).__name__}"
        )
    wire = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    return layer.operation.body, [wire.get(qubit, BIT_INDEX.of(qubit)) for qubit in layer.qubits]


def _generators(error: Any) -> tuple[PauliList, np.ndarray]:
    if hasattr(error, "to_pauli_lindblad_map"):
        error = error.to_pauli_lindblad_map()
    if hasattr(error, "get_qubit_sparse_pauli_list_copy"):
        terms = error.to_sparse_list()
        x, z = np.zeros((2, len(terms), error.num_qubits), dtype=bool)
        for row, (letters, qubits, _) in enumerate(terms):
            x[row, qubits], z[row, qubits] = ([p in axes for p in letters] for axes in ("XY", "YZ"))
        generators = PauliList.from_symplectic(z, x)
    elif isinstance(getattr(error, "generators", None), PauliList):
        generators = error.generators
    else:
        raise InputError(f"a layer's noise must be a PauliLindbladMap, not {type(error).__name__}")
    rates = np.asarray(error.rates, dtype=float)
    if not np.all(np.isfinite(rates) & (rates >= 0)):
        raise InputError("a learnt rate is negative or not finite, so its map is no channel")
    return generators, rates


def _annotation(box: Any, namespace: str) -> Any:
    return next((x for x in getattr(box, "annotations", ()) if x.namespace == namespace), None)


def _reference(box: Any) -> str | None:
    return getattr(_annotation(box, _INJECT) or _annotation(box, _TAG), "ref", None)


def _is_hard(instruction: CircuitInstruction) -> bool:
    """Whether an instruction is one of those that make up a layer."""
    kind = kind_of(instruction.operation)
    is_joint = len(instruction.qubits) > 1 and kind in ("gate", "other")
    return is_joint or kind in ("measure", "measure_reset")


def _content(instructions: Iterable[CircuitInstruction], wires: Iterable[Sequence[int]]) -> Content:
    return frozenset(
        (step.name, tuple(sorted(on) if step.name in ("cz", "rzz") else on))
        for step, on in zip(instructions, wires, strict=True)
        if _is_hard(step)
    )


def _content_of(nodes: Sequence[Node]) -> Content:
    return _content([node.instruction for node in nodes], [node.qubits for node in nodes])


def _is_measuring(content: Content) -> bool:
    return all(len(on) == 1 for _, on in content)


class _Writer:
    """Writes a circuit anew, layer by layer, in its own order as far as the layers allow.

    Attributes:
        out: The circuit so far.
        noiseless: The gates that no layer fitted.
    """

    def __init__(
        self, circuit: QuantumCircuit, layers: list[_LayerNoise], nodes: list[Node]
    ) -> None:
        self.out = circuit.copy_empty_like()
        self.noiseless: set[tuple[str, tuple[int, ...]]] = set()
        self._layers, self._place = layers, {node: i for i, node in enumerate(nodes)}
        self._active: set[int] = set()
        self._done: set[Node] = set()
        self._queues: dict[int, deque[Node]] = defaultdict(deque)
        for node in nodes:
            for wire in _wires(node):
                self._queues[wire].append(node)

    def advance_to(self, node: Node) -> None:
        """Write the first instruction that is left, with its whole layer."""
        while node not in self._done:
            content = _content_of([node])
            if isinstance(node.instruction.operation, BoxOp):
                self._box(node)
            elif not content or not self._layer(content):
                inside = _content_of(list(walk([node])))
                self.noiseless |= {(name, on) for name, on in inside if len(on) > 1}
                self._write(node)

    def _write(self, node: Node, *, is_rewritten: bool = False) -> None:
        self._done.add(node)
        for wire in _wires(node):
            self._queues[wire].popleft()
        if not is_rewritten:
            self.out._append(node.instruction)

    def _layer(self, first: Content) -> bool:
        """Write a learnt layer that is due, best one that holds ``first``, if there is one."""
        heads = {wire: next(filter(_blocks, queue), None) for wire, queue in self._queues.items()}
        ready = {x for x in heads.values() if x and all(heads[w] is x for w in _wires(x))}
        due = {entry: node for node in ready for entry in _content_of([node])}
        fitting = [x for x in self._layers if _due_part(x, due.keys(), first)]
        if not fitting:
            return False

        def fit(layer: _LayerNoise) -> tuple[bool, int, bool, int]:
            # The runtime's layers take in every qubit that has been active so far.
            active = self._active.union(*(on for _, on in layer.content))
            wires = layer.wires or ()
            return first <= layer.content, len(layer.content), active == set(wires), len(wires)

        layer = max(fitting, key=fit)
        content = _due_part(layer, due.keys(), first)
        self._active.update(*(on for _, on in content))
        gates = sorted((due[entry] for entry in content), key=self._place.__getitem__)
        for queue in self._queues.values():
            while (
                queue and not _blocks(queue[0]) and self._place[queue[0]] < self._place[gates[-1]]
            ):
                self._write(queue[0])
        if _is_measuring(content):
            self._add(layer, content)
        for gate in gates:
            self._write(gate)
        if not _is_measuring(content):
            self._add(layer, content)
        return True

    def _box(self, node: Node) -> None:
        box, (inner,) = node.instruction.operation, node.parts
        content, wires = _content_of(inner), tuple(sorted(node.qubits))
        references = [getattr(_annotation(box, each), "ref", None) for each in (_INJECT, _TAG)]
        named = [
            x
            for x in self._layers
            if x.ref and x.ref in references and content <= (x.content or content)
        ]
        alike = [x for x in self._layers if _due_part(x, content, content) == content]
        layer = max(named or alike, key=lambda each: each.wires == wires, default=None)
        if layer is None or not content:
            self.noiseless |= {
                (name, on) for name, on in _content_of(list(walk(inner))) if len(on) > 1
            }
            self._write(node)
            return
        # The one-qubit gates of a box stand on the side of its dressing, outside the noise.
        is_left = getattr(_annotation(box, _TWIRL), "dressing", "left") == "left"
        usual = "after" if is_left and not _is_measuring(content) else "before"
        is_after = getattr(_annotation(box, _INJECT), "site", usual) == "after"
        dressing = _dressing(inner if is_left else inner[::-1]) if is_left != is_after else set()
        early = [each for each in inner if (each in dressing) != is_after]
        self._write(node, is_rewritten=True)
        for part in (early, [each for each in inner if each not in early]):
            body = box.body.copy_empty_like()
            for each in part:
                body._append(each.instruction)
            on, bits = node.instruction.qubits, node.instruction.clbits
            self.out.compose(body, on, bits, inplace=True, inline_captures=True)
            if part is early:
                self._add(layer, content, wires)

    def _add(self, layer: _LayerNoise, content: Content, box: Sequence[int] = ()) -> None:
        from qiskit_aer.noise import PauliLindbladError

        wires, generators = list(layer.wires or box), layer.generators
        if generators.num_qubits != len(wires) or max(wires) >= self.out.num_qubits:
            raise InputError(
                f"the noise of the {layer.name} is on {generators.num_qubits} qubits, but belongs "
                f"on the qubits {wires} of a circuit of {self.out.num_qubits}"
            )
        if _is_measuring(content):  # The noise of final measurements has left with them.
            spent = (w for w in wires if all(x.kind == "barrier" for x in self._queues[w]))
            measured = {on[0] for _, on in layer.content} or set(spent)
            gone = measured - {on[0] for _, on in content}
            columns = [column for column, wire in enumerate(wires) if wire not in gone]
            wires = [wires[column] for column in columns]
            generators = PauliList.from_symplectic(
                generators.z[:, columns], generators.x[:, columns]
            )
        if len(layer.rates):
            instruction = PauliLindbladError(generators, layer.rates).to_instruction()
            instruction.label = layer.name
            self.out.append(instruction, wires, copy=False)


def _wires(node: Node) -> list[int]:
    """Return the qubits of an instruction, and its bits as negative numbers."""
    return [*node.qubits, *(~bit for bit in st.bits(node.reads | node.writes))]


def _blocks(node: Node) -> bool:
    """Whether an instruction holds up the layers after it, as a one-qubit gate does not."""
    return node.kind not in ("gate", "wait") or len(_wires(node)) != 1


def _due_part(layer: _LayerNoise, due: Any, first: Content) -> Content:
    """Return the layer's content if it is all due. Of measurements, the final ones are gone."""
    if _is_measuring(first) and _is_measuring(layer.content) and first <= layer.content:
        return layer.content.intersection(due)
    return (
        layer.content if layer.content <= due and not _is_measuring(layer.content) else frozenset()
    )


def _dressing(nodes: Sequence[Node]) -> set[Node]:
    """Return the one-qubit gates that nothing else precedes."""
    found: set[Node] = set()
    busy: set[int] = set()
    for node in nodes:
        if _blocks(node) or node.qubits[0] in busy:
            busy.update(node.qubits)
        else:
            found.add(node)
    return found
