"""A circuit's instructions with the qubits and bits that each touches, and edited copies of it.

Unlike lowering to steps, this needs no matrices, so it works for every circuit that a device runs.
"""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from qiskit.circuit import CircuitInstruction, ForLoopOp, QuantumCircuit

from .classical import Memory
from .operations import is_directive, is_measurement, is_subcircuit
from .steps import Step, light_cone

Kind = Literal["gate", "measure", "wait", "barrier", "jump", "block", "branch", "for", "while"]

_CONTROL_FLOW: dict[str, Kind] = {"box": "block", "for_loop": "for", "while_loop": "while"}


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
        selected: Whether it is a measurement whose outcome is post-selected.
    """

    instruction: CircuitInstruction
    kind: Kind = "gate"
    parts: list[list["Node"]] = field(default_factory=list)
    condition: int = 0
    last_rounds: list[list["Node"]] = field(default_factory=list)
    dropped: bool = False
    selected: bool = False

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
        if instruction.is_control_flow():
            node.kind, blocks = _CONTROL_FLOW.get(name, "branch"), operation.blocks
            if name not in ("box", "for_loop"):
                test = operation.target if name == "switch_case" else operation.condition
                node.reads = node.condition = memory.mask(test, place)
        elif is_subcircuit(operation):
            # With no measurement anywhere, nothing inside a sub-circuit can be dropped.
            if memory.has_clbits:
                node.kind, blocks = "block", [operation.definition]
        elif is_measurement(operation):
            node.kind, node.writes = "measure", 1 << into[0]
        elif is_directive(operation):
            node.kind = "barrier"
        elif name == "delay":
            node.kind = "wait"
        elif name in ("break_loop", "continue_loop"):
            node.kind = "jump"
        elif name == "store":
            node.reads = memory.mask(operation.rvalue, place)
            node.writes = memory.mask(operation.lvalue, place)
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
