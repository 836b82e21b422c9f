"""A circuit's instructions with the qubits and bits that each touches, and its final measurements.

Unlike lowering to steps, this needs no matrices, so it works for every circuit that a device runs.

A measurement is *final* if nothing but waiting follows on its qubit, nothing reads its bit, and its
bit is not post-selected. That holds at any depth: in a sub-circuit, a box, a branch, or the last
rounds of a for loop. The state is the one just before it, so the waiting after it goes too.
"""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from qiskit.circuit import CircuitInstruction, ForLoopOp, QuantumCircuit

from ..pauli import strings as st
from .classical import Memory
from .operations import is_subcircuit, kind_of, standard_form
from .steps import Parity, Step, light_cone, walk

Role = Literal[
    "gate", "measure", "store", "wait", "barrier", "jump", "block", "branch", "for", "while"
]

_ROLES: dict[str, Role] = {
    "directive": "barrier",
    "delay": "wait",
    "break": "jump",
    "continue": "jump",
}
_CONTROL_FLOW: dict[str, Role] = {"box": "block", "for_loop": "for", "while_loop": "while"}
# The label of a barrier that stands for the layers still to come. Unlike a gate it takes no noise,
# but like one it keeps the measurements before it from being final.
UNFINISHED = "more layers follow"


@dataclass(eq=False)
class Node(Step):
    """One instruction. Its qubits and bits are numbered as in the outermost circuit.

    Attributes:
        instruction: The instruction, on the bits of the circuit that holds it.
        kind: A ``"wait"`` is a delay or an identity, and a ``"block"`` a box or a sub-circuit.
        parts: The blocks of control flow, or the definition of a sub-circuit.
        condition: The bits that choose among the parts.
        last_rounds: A for loop's last rounds, latest first, where they differ from its body.
        dropped: Whether it is left out of the state's preparation.
        selected: Whether it is a measurement that is post-selected, alone or in a parity.
        parities: For a store, the parity that each bit gets, if each gets one.
    """

    instruction: CircuitInstruction
    kind: Role = "gate"
    parts: list[list["Node"]] = field(default_factory=list)
    condition: int = 0
    last_rounds: list[list["Node"]] = field(default_factory=list)
    dropped: bool = False
    selected: bool = False
    parities: dict[int, Parity] | None = None

    def blocks(self) -> Sequence[Sequence["Node"]]:
        """Return the parts and the last rounds."""
        return self.parts + self.last_rounds

    def duplicate(self) -> "Node":
        """Return a copy that can be marked on its own."""
        return replace(self, parts=[[n.duplicate() for n in p] for p in self.parts], last_rounds=[])

    def is_edited(self) -> bool:
        """Whether it, or anything inside it, is dropped."""
        return self.dropped or any(n.is_edited() for part in self.blocks() for n in part)

    def remains(self) -> list[CircuitInstruction]:
        """Return the instruction without what is dropped."""
        if self.dropped:
            return []
        if not self.is_edited():
            return [self.instruction]
        operation = self.instruction.operation
        if self.kind == "for":
            return [self.instruction.replace(operation=loop) for loop in self._loops()]
        if self.instruction.is_control_flow():
            blocks = map(rebuilt, operation.blocks, self.parts)
            return [self.instruction.replace(operation=operation.replace_blocks(list(blocks)))]
        shorter = copy.copy(operation)
        shorter.definition = rebuilt(operation.definition, self.parts[0])
        return [self.instruction.replace(operation=shorter)]

    def _loops(self) -> list[ForLoopOp]:
        indices, parameter, body = self.instruction.operation.params
        split = len(indices) - len(self.last_rounds)
        rounds = [(indices[:split], self.parts[0])]
        rounds += [((i,), n) for i, n in zip(indices[split:], self.last_rounds[::-1], strict=True)]
        bodies = [(some, rebuilt(body, nodes)) for some, nodes in rounds if len(some)]
        return [
            ForLoopOp(some, parameter if parameter in block.parameters else None, block)
            for some, block in bodies
            if block.data
        ]


def outline(circuit: QuantumCircuit) -> list[Node]:
    """Return a node for each instruction of a circuit."""
    memory = Memory(circuit.num_clbits)
    return _nodes(circuit, range(circuit.num_qubits), range(circuit.num_clbits), memory)


def _nodes(
    circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int], memory: Memory
) -> list[Node]:
    wire = dict(zip(circuit.qubits, qubits, strict=True))
    place = dict(zip(circuit.clbits, clbits, strict=True))
    nodes = []
    for instruction in circuit.data:
        nodes.append(node := Node(instruction, qubits=tuple(wire[q] for q in instruction.qubits)))
        name = instruction.name
        if instruction.is_standard_gate():
            node.kind = "wait" if name == "id" else "gate"
            continue
        operation: Any = instruction.operation
        into = [place[clbit] for clbit in instruction.clbits]
        blocks: Sequence[QuantumCircuit] = ()
        kind = kind_of(operation)
        if kind == "control":
            node.kind, blocks = _CONTROL_FLOW.get(name, "branch"), operation.blocks
            if name not in ("box", "for_loop"):
                test = operation.target if name == "switch_case" else operation.condition
                node.reads = node.condition = memory.mask(test, place)
        elif kind == "measure":
            node.kind, node.writes = "measure", 1 << into[0]
        elif kind == "measure_reset":
            node.kind, blocks = "block", [standard_form(operation)]
        elif kind == "store":
            node.kind, node.reads = "store", memory.mask(operation.rvalue, place)
            node.writes = memory.mask(operation.lvalue, place)
            if parities := memory.stored(operation, place):
                positions = memory.positions(operation.lvalue, place)
                node.parities = dict(zip(positions, parities, strict=True))
        elif kind in _ROLES:
            node.kind = _ROLES[kind]
        elif kind != "channel" and is_subcircuit(operation):
            # With no measurement anywhere, nothing inside a sub-circuit can be dropped.
            if memory.has_clbits:
                node.kind, blocks = "block", [operation.definition]
        else:
            node.reads = node.writes = sum(1 << bit for bit in into)
        for block in blocks:
            node.parts.append(part := _nodes(block, node.qubits, into, memory))
            for inner in part:
                node.reads |= inner.reads
                node.writes |= inner.writes
    return nodes


def rebuilt(circuit: QuantumCircuit, nodes: Iterable[Node]) -> QuantumCircuit:
    """Return a circuit with the same bits, and with what remains of some of its nodes."""
    out = circuit.copy_empty_like()
    for node in nodes:
        for instruction in node.remains():
            out._append(instruction)
    return out


def circuit_light_cone(
    circuit: QuantumCircuit, qubits: Iterable[int], clbits: Iterable[int] = ()
) -> QuantumCircuit:
    """Drop the instructions that cannot reach some qubits or classical bits. No wire is removed.

    A scheduled circuit has a delay on every qubit of the device, and each would be simulated.
    """
    nodes = [node for node in outline(circuit) if node.kind != "barrier"]
    return rebuilt(circuit, light_cone(nodes, qubits, sum(1 << bit for bit in set(clbits))))


def without_parities(circuit: QuantumCircuit) -> tuple[QuantumCircuit, dict[int, Parity]]:
    """Take out the stores of parities that can be worked out after the run.

    Returns:
        The circuit, and for each bit that those stores write, its parity in the last values of the
        other bits.
    """
    nodes = outline(circuit)
    stores = {node for node in nodes if node.parities}
    while True:
        kept = _bits_of(node for node in nodes if node not in stores)
        deferred = 0
        for node in stores:
            deferred |= node.writes
        # A source must hold its value to the end, and a variable is not recorded.
        changing, stuck = -1 << circuit.num_clbits, set()
        for node in reversed(nodes):
            if node not in stores:
                changing |= node.writes
            elif node.writes & kept or node.reads & changing & ~deferred:
                stuck.add(node)
        if not stuck:
            break
        stores -= stuck

    found = dict.fromkeys(st.bits(deferred), (0, 0))
    for node in filter(stores.__contains__, nodes):
        now = {}
        for bit, (mask, constant) in (node.parities or {}).items():
            now[bit] = mask & ~deferred, constant
            for source in st.bits(mask & deferred):
                now[bit] = now[bit][0] ^ found[source][0], now[bit][1] ^ found[source][1]
        found |= now
    bare = rebuilt(circuit, (node for node in nodes if node not in stores)) if stores else circuit
    return bare, {bit: parity for bit, parity in found.items() if bit < circuit.num_clbits}


def _bits_of(nodes: Iterable[Node]) -> int:
    mask = 0
    for node in nodes:
        mask |= node.reads | node.writes
    return mask


class FinalMeasurements:
    """Walks backwards through a circuit's nodes, and marks the final measurements as dropped.

    Args:
        nodes: The circuit's outline.
        selected: The mask of the post-selected bits.

    Attributes:
        nodes: The outline, marked.
        found: The qubit and the bit of each final measurement that always runs and is the last to
            write its bit, in the circuit's order.
        lost: The mask of the bits whose last value came, or may have come, from a final
            measurement.
        consumed: The qubits whose last operation is a post-selected measurement.
        checked: Those, and the qubits whose last measurement is part of a post-selected parity.
    """

    def __init__(self, nodes: list[Node], selected: int) -> None:
        self.nodes = nodes
        self.found: list[tuple[int, int]] = []
        self.lost = 0
        self.consumed: set[int] = set()
        self.checked: set[int] = set()
        self._named = selected
        # These describe what comes later in the circuit than the node in hand.
        self._selected = selected
        self._busy: set[int] = set()
        self._waits: dict[int, list[Node]] = {}
        self._read = selected
        self._written = 0
        self._conditional = self._repeating = False
        for node in reversed(nodes):
            if node.kind == "barrier" and node.instruction.label == UNFINISHED:
                self._busy.update(node.qubits)
            elif node.kind == "barrier":
                node.dropped = not any(map(self._has_gate_later, node.qubits))
            self._visit(node)
        self.found.reverse()

    def _has_gate_later(self, qubit: int) -> bool:
        waits = self._waits.get(qubit, ())
        return qubit in self._busy or any(wait.instruction.name == "id" for wait in waits)

    def _block(self, nodes: Sequence[Node]) -> None:
        for node in reversed(nodes):
            self._visit(node)

    def _visit(self, node: Node) -> None:
        if node.kind == "wait":
            self._waits.setdefault(node.qubits[0], []).append(node)
        elif node.kind == "measure":
            self._measurement(node)
        elif node.kind == "gate":
            self._busy.update(node.qubits)
            self._read |= node.reads
        elif node.kind == "store":
            self._store(node)
        elif node.kind == "block":
            self._block(node.parts[0])
        elif node.kind == "for" and _has_fixed_rounds(node):
            self._rounds(node)
        elif node.parts:
            self._cases(node)
        if node.parts and node.writes and node.is_edited() and _is_empty(node):
            node.dropped = True
        else:
            self._read |= node.condition

    def _store(self, node: Node) -> None:
        """Hand a selection on from a parity to the bits that make it up."""
        parities = (node.parities or {}).items()
        sources = [mask for bit, (mask, _) in parities if self._selected >> bit & 1]
        self._selected &= ~node.writes
        for mask in sources:
            self._selected |= mask
        self._read |= node.reads
        self._written |= node.writes

    def _measurement(self, node: Node) -> None:
        (qubit,), bit = node.qubits, node.writes
        is_last_write = not bit & self._written
        if qubit in self._busy or bit & self._read or self._repeating:
            node.selected = bool(bit & self._selected)
            if node.selected and qubit not in self._busy:
                self.checked.add(qubit)
                if is_last_write and bit & self._named:
                    self.consumed.add(qubit)
            self._busy.add(qubit)
        else:
            for gone in (node, *self._waits.pop(qubit, ())):
                gone.dropped = True
            if is_last_write:
                self.lost |= bit
                if not self._conditional:
                    self.found.append((qubit, bit.bit_length() - 1))
        self._read &= ~bit
        self._selected &= ~bit
        self._written |= bit

    def _cases(self, node: Node) -> None:
        """Visit blocks that may or may not run. In a loop of unknown length nothing is final."""
        busy, waits, read, written = self._busy, self._waits, self._read, self._written
        flags = self._conditional, self._repeating
        self._conditional, self._repeating = True, self._repeating or node.kind != "branch"
        busy_in_any, read_in_any, selected = set(busy), read, self._selected
        for part in node.parts:
            self._busy, self._waits, self._read, self._written = set(busy), {}, read, written
            self._block(part)
            self._selected = selected
            busy_in_any |= self._busy
            read_in_any |= self._read
            for qubit, inner in self._waits.items():
                waits.setdefault(qubit, []).extend(inner)
        self._busy, self._read = busy_in_any, read_in_any
        self._waits, self._written = waits, written
        self._conditional, self._repeating = flags

    def _rounds(self, loop: Node) -> None:
        """Split rounds off the end of a for loop, for as long as they hold a final measurement."""
        (body,) = loop.parts
        for remaining in range(len(loop.instruction.operation.params[0]), 0, -1):
            last = [node.duplicate() for node in body]
            self._block(last)
            if not any(node.is_edited() for node in last):
                loop.parts = [last]
                for node in walk(last):
                    node.selected &= remaining == 1
                return
            loop.last_rounds.append(last)
        loop.parts = [[]]


def _has_fixed_rounds(loop: Node) -> bool:
    jumps = any(node.kind == "jump" for node in walk(loop.parts[0]))
    return isinstance(loop.instruction.operation.params[0], Sequence) and not jumps


def _is_empty(node: Node) -> bool:
    return all(n.dropped or n.kind == "barrier" for part in node.blocks() for n in part)
