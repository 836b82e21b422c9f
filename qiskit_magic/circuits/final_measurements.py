"""Which measurements are final, and so no part of the state.

A measurement is final if nothing but waiting follows on its qubit, nothing reads its bit, and its
bit is not post-selected. That holds at any depth: in a sub-circuit, a box, a branch, or the last
rounds of a for loop. The state is the one just before it, so the waiting after it goes too.
"""

from collections.abc import Sequence

from .outline import Node
from .steps import walk

# The label of a barrier that stands for the layers still to come. Unlike a gate it takes no noise,
# but like one it keeps the measurements before it from being final.
UNFINISHED = "more layers follow"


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
    """

    def __init__(self, nodes: list[Node], selected: int) -> None:
        self.nodes = nodes
        self.found: list[tuple[int, int]] = []
        self.lost = 0
        self.consumed: set[int] = set()
        self._selected = selected
        # These describe what comes later in the circuit than the node in hand.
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

    def _measurement(self, node: Node) -> None:
        (qubit,), bit = node.qubits, node.writes
        is_last_write = not bit & self._written
        if qubit in self._busy or bit & self._read or self._repeating:
            node.selected = is_last_write and bool(bit & self._selected)
            if node.selected and qubit not in self._busy:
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
        self._written |= bit

    def _cases(self, node: Node) -> None:
        """Visit blocks that may or may not run. In a loop of unknown length nothing is final."""
        busy, waits, read, written = self._busy, self._waits, self._read, self._written
        flags = self._conditional, self._repeating
        self._conditional, self._repeating = True, self._repeating or node.kind != "branch"
        busy_in_any, read_in_any = set(busy), read
        for part in node.parts:
            self._busy, self._waits, self._read, self._written = set(busy), {}, read, written
            self._block(part)
            busy_in_any |= self._busy
            read_in_any |= self._read
            for qubit, inner in self._waits.items():
                waits.setdefault(qubit, []).extend(inner)
        self._busy, self._waits, self._read, self._written = (
            busy_in_any,
            waits,
            read_in_any,
            written,
        )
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
                    assert isinstance(node, Node)
                    node.selected &= remaining == 1
                return
            loop.last_rounds.append(last)
        loop.parts = [[]]


def _has_fixed_rounds(loop: Node) -> bool:
    jumps = any(isinstance(node, Node) and node.kind == "jump" for node in walk(loop.parts[0]))
    return isinstance(loop.instruction.operation.params[0], Sequence) and not jumps


def _is_empty(node: Node) -> bool:
    return all(n.dropped or n.kind == "barrier" for part in node.blocks() for n in part)
