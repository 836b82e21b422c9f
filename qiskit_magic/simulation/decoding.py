"""A code as further steps of a circuit, so that any simulator can take its logical state.

Each stabilizer is measured on a spare qubit and selected, and each logical qubit is swapped onto
a spare one. All of that is ideal. A code with short stabilizers adds little to a tensor network.
"""

import itertools
from collections.abc import Iterator, Sequence

from qiskit.circuit.library import CXGate, CYGate, CZGate, HGate, ZGate

from ..circuits.steps import Measure, Select, Step, Unitary, light_cone
from ..pauli import strings as st
from ..pauli.frame import Frame

_CONTROLLED = {(1, 0): CXGate(), (1, 1): CYGate(), (0, 1): CZGate()}


def with_decoding(
    steps: Sequence[Step], kept: Sequence[int], code: Frame
) -> tuple[list[Step], list[int]]:
    """Return the steps with a code's checks on the kept wires, and its logical qubits' wires."""
    select = steps[-1] if steps and isinstance(steps[-1], Select) else Select(0)
    out = [step for step in steps if step is not select]
    spares = itertools.count(1 + max([*kept, *(wire for step in steps for wire in step.qubits)]))
    bit = 1 << max(((step.reads | step.writes).bit_length() for step in steps), default=0)
    reads, logical = select.reads, []

    def controlled(string: st.String, control: int) -> Iterator[Step]:
        x, z, _ = string
        for qubit in st.bits(x | z):
            gate = _CONTROLLED[x >> qubit & 1, z >> qubit & 1]
            yield Unitary(gate, qubits=(control, kept[qubit]))
        if st.sign(string) < 0:
            yield Unitary(ZGate(), qubits=(control,))

    def copied(string: st.String, spare: int) -> list[Step]:
        hadamard = Unitary(HGate(), qubits=(spare,))
        return [hadamard, *controlled(string, spare), hadamard]

    for check, spare in zip(code.stabilizers, spares, strict=False):
        out += [*copied(check, spare), Measure([], qubits=(spare,), writes=bit)]
        reads, bit = reads | bit, bit << 1
    for x, z, spare in zip(code.xs, code.zs, spares, strict=False):
        out += [*copied(z, spare), *controlled(x, spare)]
        logical.append(spare)
    return light_cone([*out, Select(select.values, reads=reads)], logical), logical
