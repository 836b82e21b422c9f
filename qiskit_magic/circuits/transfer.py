"""Pauli transfer matrices of noise: R[i, j] = tr(P_i E(P_j)) / 2^n, in ``pauli_basis`` order."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import CXGate, HGate, SXdgGate, SXGate
from qiskit.quantum_info import PTM, PauliList, SuperOp, pauli_basis

from ..pauli.dense import Complexes, apply_matrix, require_memory
from ..pauli.indexing import Floats, anticommute, pauli_index
from .channels import twirled_transfer
from .steps import Channel, Step, Unitary

_RESET = np.outer([1.0, 0, 0, 1], [1, 0, 0, 0])


@cache
def _pauli_rows(num_qubits: int) -> Complexes:
    return pauli_basis(num_qubits).to_matrix(array=True).reshape(4**num_qubits, -1)


def kraus_transfer(operators: Sequence[Complexes]) -> Floats:
    """Return the transfer matrix of ρ → Σ K ρ K†. A gate is its one Kraus operator."""
    stack = np.asarray(operators, dtype=np.complex128)
    size = stack.shape[-1]
    rows = _pauli_rows(size.bit_length() - 1)
    both = np.einsum("kac,kbd->abcd", stack, stack.conj()).reshape(size**2, -1)
    return (rows.conj() @ both @ rows.T).real / size


def _signs(label: str) -> Floats:
    """Return for each Pauli of the basis whether this one keeps its sign (1) or flips it (-1)."""
    letters = label.lstrip("-i")
    return np.where(anticommute(np.arange(4 ** len(letters)), pauli_index(letters)), -1.0, 1.0)


def _lindblad_transfer(labels: Sequence[str], rates: Sequence[float]) -> Floats:
    """Return exp(L), for L(ρ) = Σ λ (PρP − ρ). P damps what anticommutes with it by e^(−2λ)."""
    exponent = sum(rate * (_signs(label) - 1) for label, rate in zip(labels, rates, strict=True))
    return np.diag(np.exp(exponent))


class Transfers:
    """Turns errors into steps, for one reading of a circuit.

    Each error is converted once, when a simulation first asks, and equal errors share one array.
    Nothing is kept between readings: an error's ``id`` survives an edit of the error.
    """

    def __init__(self, twirl: bool = False) -> None:
        self.twirl = twirl
        # The errors are held, so that their ids are not given to others.
        self._by_error: dict[int, tuple[Floats, object]] = {}
        self._by_value: dict[bytes, Floats] = {}
        self._gates: dict[tuple[Any, ...], Floats] = {}

    def steps(self, error: Any, qubits: tuple[int, ...]) -> list[Step]:
        """Return the steps of an Aer error or a list of Kraus operators on these qubits."""
        if hasattr(error, "generators") and error.num_qubits > 2:
            return self._lindblad_steps(error.generators, error.rates, qubits)
        return [Channel(partial(self.matrix, error), qubits=qubits)]

    def matrix(self, error: Any) -> Floats:
        """Return the transfer matrix of an Aer error, Kraus operators, a channel or a circuit."""
        if id(error) not in self._by_error:
            self._by_error[id(error)] = self._shared(self._convert(error)), error
        return self._by_error[id(error)][0]

    def _shared(self, matrix: Floats) -> Floats:
        matrix = twirled_transfer(matrix) if self.twirl else np.ascontiguousarray(matrix)
        return self._by_value.setdefault(matrix.tobytes(), matrix)

    def _convert(self, error: Any) -> Floats:
        is_kraus = isinstance(error, list)
        width = len(error[0]).bit_length() - 1 if is_kraus else error.num_qubits
        require_memory(
            64 << 4 * width,
            f"the transfer matrix of an error on {width} qubits",
            "write it as several errors on fewer qubits, or as a PauliLindbladError",
        )
        if is_kraus:
            return kraus_transfer(error)
        if hasattr(error, "generators"):
            return _lindblad_transfer(error.generators.to_labels(), error.rates)
        if hasattr(error, "paulis"):
            terms = zip(error.probabilities, error.paulis.to_labels(), strict=True)
            return np.diag(sum(chance * _signs(label) for chance, label in terms))
        if hasattr(error, "circuits"):
            mixture = zip(error.probabilities, error.circuits, strict=True)
            return np.asarray(sum(chance * self._circuit(each) for chance, each in mixture))
        return PTM(error).data.real

    def _circuit(self, circuit: QuantumCircuit) -> Floats:
        """Multiply out one term of an error. Aer's own conversion takes ten times as long."""
        width = circuit.num_qubits
        axis = {qubit: width - 1 - i for i, qubit in enumerate(circuit.qubits)}
        tensor = np.eye(4**width).reshape((4,) * width + (-1,))
        for instruction in circuit.data:
            if instruction.name != "id":
                axes = [axis[qubit] for qubit in instruction.qubits]
                tensor = apply_matrix(tensor, self._instruction(instruction), axes)
        return tensor.reshape(4**width, -1)

    def _instruction(self, instruction: CircuitInstruction) -> Floats:
        name, params = instruction.name, instruction.params
        if name == "reset":
            return _RESET
        if name in ("kraus", "unitary"):
            return kraus_transfer(instruction.operation.params)
        if name == "pauli":
            return np.diag(_signs(params[0]))
        if not instruction.is_standard_gate():
            return PTM(SuperOp(instruction.operation)).data.real
        key = (name, *params)
        if key not in self._gates:
            self._gates[key] = kraus_transfer([instruction.matrix])
        return self._gates[key]

    def _lindblad_steps(
        self, generators: PauliList, rates: Floats, qubits: tuple[int, ...]
    ) -> list[Step]:
        """Split a wide ``PauliLindbladError`` into small channels, which commute."""
        groups: dict[tuple[int, ...], dict[str, float]] = {}
        for row, rate in zip(generators.x + 2 * generators.z.astype(int), rates, strict=True):
            support = np.flatnonzero(row)
            if len(support) and rate:
                group = groups.setdefault(tuple(qubits[i] for i in support), {})
                label = "".join("IXZY"[row[i]] for i in support[::-1])
                group[label] = group.get(label, 0.0) + float(rate)
        # Packed into few layers, they widen a light cone least.
        layers: list[tuple[set[int], list[Step]]] = []
        for on, group in groups.items():
            if not any(busy.isdisjoint(on) for busy, _ in layers):
                layers.append((set(), []))
            busy, steps = next(layer for layer in layers if layer[0].isdisjoint(on))
            busy.update(on)
            if len(on) <= 2:
                steps.append(Channel(self._lindblad(group), qubits=on))
                continue
            for label, total in group.items():
                steps.extend(_about_pauli(label, on, self._lindblad({"Z": total})))
        return [step for _, steps in layers for step in steps]

    def _lindblad(self, rates: dict[str, float]) -> Callable[[], Floats]:
        return cache(lambda: self._shared(_lindblad_transfer([*rates], [*rates.values()])))


def _about_pauli(label: str, qubits: tuple[int, ...], flip: Callable[[], Floats]) -> list[Step]:
    """Return a Z channel between noiseless Clifford gates that turn the Z into a wider Pauli."""
    turns = {"X": (HGate(), HGate()), "Y": (SXGate(), SXdgGate())}
    letters = [(q, turns[x]) for q, x in zip(qubits, reversed(label), strict=True) if x != "Z"]
    there, back = ([Unitary(gates[i], qubits=(q,)) for q, gates in letters] for i in (0, 1))
    there, back = (
        part + [Unitary(CXGate(), qubits=(q, qubits[0])) for q in qubits[1:]]
        for part in (there, back)
    )
    return [*there, Channel(flip, qubits=qubits[:1]), *reversed(back)]


def pauli_probabilities(error: Any) -> dict[str, float]:
    """Return the Pauli twirl of an error as the probability of each Pauli, by label."""
    fidelities = np.diag(Transfers().matrix(error))
    labels = pauli_basis((len(fidelities).bit_length() - 1) // 2).to_labels()
    chances = {label: float(_signs(label) @ fidelities) / len(labels) for label in labels}
    return {label: chance for label, chance in chances.items() if chance > 1e-15}
