"""Turning instructions and their noise into steps. The circuit is only read."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CASE_DEFAULT, CircuitInstruction, Clbit, Parameter, Qubit
from qiskit.circuit.library import Initialize, StatePreparation
from qiskit.quantum_info import Clifford

from ..errors import YOURS, InputError, Remedy, warn_user
from .classical import Memory
from .noise import Noise
from .operations import (
    MATRIX_QUBITS,
    definition_of,
    error_in,
    has_matrix,
    is_standard,
    kind_of,
    standard_form,
)
from .steps import (
    Branch,
    Channel,
    Jump,
    Loop,
    Measure,
    Origin,
    Reset,
    Step,
    Store,
    Unitary,
    enclosing,
    walk,
)
from .transfer import Transfers


def lower(definition: QuantumCircuit) -> list[Step]:
    """Return the steps of a gate's definition. A user's circuit goes through ``read_circuit``."""
    return Lowering(definition, None).steps(definition.data)


class Lowering:
    """Lowers the instructions of one circuit, under a noise model or ``None``.

    With ``unbound``, standard gates may keep free parameters.
    """

    def __init__(
        self, circuit: QuantumCircuit, noise_model: Any, twirl: bool = False, unbound: bool = False
    ) -> None:
        if circuit.num_input_vars:
            names = ", ".join(repr(var.name) for var in circuit.iter_input_vars())
            raise InputError(f"the circuit has unbound input variables ({names}); give them values")
        self._circuit, self._unbound = circuit, unbound
        self._wire = {qubit: i for i, qubit in enumerate(circuit.qubits)}
        self._place = {clbit: i for i, clbit in enumerate(circuit.clbits)}
        self._memory = Memory(circuit.num_clbits)
        self._transfers = Transfers(twirl)
        self._noise = None if noise_model is None else Noise(noise_model, self._transfers)
        self._has_channels = False
        self._index = 0
        self._translations: dict[tuple[Any, ...], list[tuple[Any, list[int]]]] = {}

    def steps(self, instructions: Iterable[CircuitInstruction], index: int = 0) -> list[Step]:
        """Return the steps of some instructions. Their noise is that of the circuit's ``index``."""
        self._index = index
        return self._instructions(instructions, self._wire, self._place, self._noise)

    def check(self, steps: Sequence[Step], warn: bool) -> None:
        """Refuse noise that cannot be averaged, and warn of noise that did not apply."""
        if self._noise is None:
            if warn and self._transfers.twirl and not self._has_channels:
                warn_user(
                    "twirl=True changes nothing, as there is no noise",
                    Remedy("pass {}", noise_model=YOURS),
                )
            return
        reads = 0
        for step in steps:
            reads |= step.reads
        read = [s for s in walk(steps) if isinstance(s, Measure) and s.writes & reads]
        if read and self._noise.has_joint_readout():
            raise InputError(
                "a readout error on several qubits at once cannot be averaged exactly over a "
                "condition or a selection; give each qubit a readout error of its own"
            )
        if warn:
            self._noise.warn(self._has_channels or any(s.readout is not None for s in read))

    def _block(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        clbits: Sequence[int],
        noise: Noise | None,
    ) -> list[Step]:
        """Return the steps of a circuit whose wires are the given ones of the outermost."""
        wire = dict(zip(circuit.qubits, qubits, strict=True))
        place = dict(zip(circuit.clbits, clbits, strict=True))
        return self._instructions(circuit.data, wire, place, noise)

    def _instructions(
        self,
        instructions: Iterable[CircuitInstruction],
        wire: Mapping[Qubit, int],
        place: Mapping[Clbit, int],
        noise: Noise | None,
    ) -> list[Step]:
        steps: list[Step] = []
        for instruction in instructions:
            on = tuple([wire[qubit] for qubit in instruction.qubits])
            if on and instruction.is_standard_gate():
                for gate, places in self._translation(instruction, noise):
                    qubits = tuple([on[place] for place in places])
                    if gate.name != "id":
                        steps.append(Unitary(gate, qubits=qubits))
                    steps += self._channels(gate, qubits, noise)
                continue
            operation = instruction.operation
            into = [place[clbit] for clbit in instruction.clbits]
            if instruction.is_control_flow():
                steps += self._control_flow(operation, on, into, place, noise)
            elif not on and kind_of(operation) == "store":
                steps.append(self._store(operation, place))
            else:
                steps += self._operation(operation, on, into, noise)
        return steps

    def _translation(
        self, instruction: CircuitInstruction, noise: Noise | None
    ) -> list[tuple[Any, list[int]]]:
        """Return the model's gates for a standard one, each with its places among the qubits."""
        key = (instruction.name, instruction.label, noise is None, *instruction.params)
        if key not in self._translations:
            gate = instruction.operation
            self._check_parameters(gate)
            simpler = noise.simpler(gate) if noise else None
            parts = [(gate, list(range(gate.num_qubits)))]
            if simpler is not None:
                parts = [
                    (part, [simpler.find_bit(inner.qubits[place]).index for place in places])
                    for inner in simpler.data
                    for part, places in self._translation(inner, noise)
                    if places
                ]
            self._translations[key] = parts
        return self._translations[key]

    def _operation(
        self, operation: Any, qubits: tuple[int, ...], clbits: list[int], noise: Noise | None
    ) -> list[Step]:
        self._check_parameters(operation)
        kind = kind_of(operation)
        if kind in ("break", "continue"):
            return [Jump(kind == "break")]
        if kind == "directive" or not qubits:
            return []
        if kind == "channel":
            return self._own_noise(operation, qubits)
        simpler = noise.simpler(operation) if noise else standard_form(operation)
        if simpler is not None:
            return self._block(simpler, qubits, clbits, noise)
        if kind not in ("measure", "measure_reset"):
            return self._ideal(operation, qubits, clbits) + self._channels(operation, qubits, noise)
        errors = self._channels(operation, qubits, noise)
        readout = noise.readout(qubits[0]) if noise else None
        origin = Origin(operation.name, qubits, self._index)
        measure = Measure(errors, readout, qubits=qubits, writes=1 << clbits[0], origin=origin)
        return [measure] if kind == "measure" else [measure, Reset(qubits=qubits)]

    def _channels(self, operation: Any, qubits: tuple[int, ...], noise: Noise | None) -> list[Step]:
        return self._noise_of(qubits, *noise.channels(operation, qubits)) if noise else []

    def _noise_of(self, qubits: tuple[int, ...], name: str, steps: list[Step]) -> list[Step]:
        """Tell the channels among some steps where they came from."""
        for step in steps:
            if isinstance(step, Channel):
                step.origin = Origin(name, qubits, self._index)
                self._has_channels = True
        return steps

    def _own_noise(self, operation: Any, qubits: tuple[int, ...]) -> list[Step]:
        """Return the steps of a channel that stands in the circuit. No model adds noise to it."""
        error = error_in(operation)
        if error is None:
            steps = self._block(definition_of(operation), qubits, [], None)
        else:
            steps = self._transfers.steps(error, qubits)
        self._has_channels = True
        return self._noise_of(qubits, operation.label or operation.name, steps)

    def _ideal(self, operation: Any, qubits: tuple[int, ...], clbits: list[int]) -> list[Step]:
        if kind_of(operation) == "reset":
            return [Reset(qubits=qubits)]
        if is_standard(operation):
            return [] if operation.name in ("id", "delay") else [Unitary(operation, qubits=qubits)]
        if (
            isinstance(operation, Initialize)
            and len(qubits) <= MATRIX_QUBITS
            and len(operation.params) == 2 ** len(qubits)
        ):
            ket = np.array(operation.params, dtype=np.complex128)
            ket /= np.linalg.norm(ket)
            resets: list[Step] = [Reset(qubits=(qubit,)) for qubit in qubits]
            return [*resets, Unitary(StatePreparation(ket), ket, qubits=qubits)]
        if isinstance(operation, Clifford) or has_matrix(operation):
            return [Unitary(operation, qubits=qubits)]
        return self._block(definition_of(operation), qubits, clbits, None)

    def _check_parameters(self, operation: Any) -> None:
        may_be_free = self._unbound and kind_of(operation) != "delay"
        for value in getattr(operation, "params", ()):
            if getattr(value, "parameters", None) and not may_be_free:
                unbound = list(self._circuit.parameters) or list(value.parameters)
                names = ", ".join(repr(parameter.name) for parameter in unbound[:5])
                raise InputError(
                    f"the circuit has unbound parameters ({names}"
                    f"{', ...' if len(unbound) > 5 else ''})",
                    Remedy("bind them with assign_parameters"),
                    Remedy("give their values to {}, for M and its gradient", "magic_gradient"),
                )
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"a {operation.name!r} gate has a NaN or infinite parameter")

    def _store(self, store: Any, place: Mapping[Clbit, int]) -> Step:
        positions = self._memory.positions(store.lvalue, place)
        function, reads = self._memory.compile(store.rvalue, place)
        parities, writes = self._memory.stored(store, place), sum(1 << p for p in positions)
        return Store(positions, function, parities, reads=reads, writes=writes)

    def _control_flow(
        self,
        operation: Any,
        qubits: tuple[int, ...],
        clbits: list[int],
        place: Mapping[Clbit, int],
        noise: Noise | None,
    ) -> list[Step]:
        inner = partial(self._block, qubits=qubits, clbits=clbits, noise=noise)
        if operation.name == "box":
            return inner(operation.body)
        if operation.name == "for_loop":
            indices, parameter, body = operation.params
            if not isinstance(indices, Sequence) or not isinstance(parameter, Parameter | None):
                raise InputError("a for_loop must run over a fixed range, with a Parameter or None")
            bound = parameter is not None and parameter in body.parameters
            bodies = [
                inner(body.assign_parameters({parameter: index}) if bound else body)
                for index in indices
            ]
            if any(isinstance(step, Jump) for steps in bodies[:1] for step in walk(steps)):
                return [enclosing(Loop(bodies))]
            return [step for steps in bodies for step in steps]
        blocks = [inner(block) for block in operation.blocks]
        if operation.name == "switch_case":
            target, reads = self._memory.compile(operation.target, place)
            cases = {
                v: i for i, (values, _) in enumerate(operation.cases_specifier()) for v in values
            }
            default = cases.get(CASE_DEFAULT)
            step: Step = Branch(lambda bits: cases.get(target(bits), default), blocks, reads=reads)
            return [enclosing(step)]
        holds, reads = self._memory.compile(operation.condition, place)
        if operation.name == "while_loop":
            return [enclosing(Loop(blocks, holds, reads=reads))]
        otherwise = 1 if len(blocks) > 1 else None
        parity = self._memory.parity(operation.condition, place)
        step = Branch(lambda bits: 0 if holds(bits) else otherwise, blocks, parity, reads=reads)
        return [enclosing(step)]
