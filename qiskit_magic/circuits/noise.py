"""The errors that an Aer noise model attaches to each instruction, looked up as Aer does.

Aer's simulator samples measurements, so it cannot give the average state of a dynamic circuit,
and ``NoiseModel`` has no public way to look up one error. This module alone reads the model's
private tables; the tests compare the outcome with Aer's own density matrices.
"""

import copy
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from qiskit.circuit import Gate, Parameter, QuantumCircuit
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import PTM, Clifford, Kraus, Operator
from qiskit.transpiler import TranspilerError
from qiskit.transpiler.passes import BasisTranslator

from .. import foreign
from ..errors import InputError, Remedy, Written, warn_user
from ..pauli.indexing import Floats
from .channels import repeated, twirled_transfer
from .operations import (
    MATRIX_QUBITS,
    STANDARD,
    definition_of,
    error_in,
    has_matrix,
    is_standard,
    is_subcircuit,
    kind_of,
    mapped,
    standard_form,
    without_boxes,
)
from .placement import instructions
from .steps import Channel, Step
from .transfer import Transfers, pauli_probabilities

_COLLAPSING = ("measure", "reset", "measure_reset")
_TRANSPILE = Remedy("if the pair is uncoupled, transpile the circuit for the device")


@lru_cache(maxsize=1024)
def _template(name: str, basis: frozenset[str]) -> tuple[QuantumCircuit, list[Parameter]] | None:
    """Translate a standard gate by Qiskit's exact rules, with its angles left open."""
    gate = STANDARD[name]
    angles = [Parameter(f"angle{i}") for i in range(len(gate.params))]
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate.base_class(*angles), circuit.qubits)
    try:
        return BasisTranslator(SessionEquivalenceLibrary, sorted(basis))(circuit), angles
    except TranspilerError:
        return None


class Noise:
    """One use of a noise model. It notes where the model did and did not apply."""

    def __init__(self, model: Any, transfers: Transfers | None = None) -> None:
        if not isinstance(model, foreign.NoiseModel):
            cause = (
                f"noise_model must be an Aer NoiseModel or learnt noise, not {type(model).__name__}"
            )
            if not isinstance(model, foreign.BackendV2):
                raise InputError(cause)
            as_backend = Remedy("give a device as {}", backend=Written("device"), noise_model=None)
            raise InputError(cause, as_backend)
        self._model, self._transfers = model, transfers or Transfers()
        self._default = foreign.DEFAULT_ERRORS.of(model)
        self._local = foreign.LOCAL_ERRORS.of(model)
        self._local_readout = foreign.LOCAL_READOUT_ERRORS.of(model)
        self.named: set[str] = {*self._default, *self._local}
        self.passes: list[Any] = foreign.NOISE_PASSES.of(model)
        self._gates = frozenset(model.basis_gates)
        self._basis = self._gates.union(self.named) & frozenset(STANDARD)
        self._uncoupled: dict[str, None] = {}
        self._written_out: dict[tuple[str, tuple[int, ...]], Any] = {}
        self._hidden: dict[str, None] = {}
        self._untranslated: dict[str, None] = {}

    def simpler(self, operation: Any) -> QuantumCircuit | None:
        """Translate an operation one level towards the model's gates, or return ``None``.

        ``None`` means that it runs as it is: the model names it or its label, or has no gates to
        express it.
        """
        name = operation.name
        if kind_of(operation) in _COLLAPSING:
            return None if name in self.named else standard_form(operation)
        if (
            name in self.named
            or getattr(operation, "label", None) in self.named
            or (name in self._gates and name != "initialize")
        ):
            return None
        if not is_standard(operation):
            return definition_of(operation)
        if name in ("id", "delay"):
            return None
        template = _template(name, self._basis)
        if template is None:
            self._untranslated[name] = None
            return None
        circuit, angles = template
        if not angles:
            return circuit
        values = dict(zip(angles, operation.params, strict=True))
        return circuit.assign_parameters(values, strict=False)

    def _key(self, operation: Any) -> str:
        """Return the label or the name under which the model lists an operation's error."""
        name, label = operation.name, getattr(operation, "label", None)
        if not label or kind_of(operation) in _COLLAPSING:
            return name
        if label in self.named:
            return label
        if name != "unitary" and name not in STANDARD:
            return name
        if name in self.named:
            self._hidden[f"{name} labelled {label!r}"] = None
        return label

    def error(self, operation: Any, qubits: tuple[int, ...]) -> tuple[str, Any]:
        """Return an operation's key in the model, and its Aer error or ``None``."""
        key = self._key(operation)
        local = self._local.get(key, {})
        error = local.get(qubits, self._default.get(key))
        if error is None and local and len(qubits) > 1:
            self._uncoupled[f"{key} on {qubits}"] = None
        if error is not None and error.num_qubits > len(qubits):
            raise InputError(
                f"the noise model has a {error.num_qubits}-qubit error for {key!r}, which acts on "
                f"{len(qubits)} qubit(s)"
            )
        return key, error

    def channels(self, operation: Any, qubits: tuple[int, ...]) -> tuple[str, list[Step]]:
        """Return an operation's key in the model, and its noise, relaxation in a delay included."""
        key, error = self.error(operation, qubits)
        found = [] if error is None else self._transfers.steps(error, qubits[: error.num_qubits])
        for noise_pass in self.passes:
            if foreign.NOISE_PASS_METHOD.of(noise_pass, None) != "append":
                raise InputError(
                    "the noise model holds a custom pass that rewrites the circuit; run that pass "
                    "on the circuit yourself, and leave it out of the model"
                )
            kinds = foreign.NOISE_PASS_OPERATIONS.of(noise_pass)
            if not kinds or isinstance(operation, kinds):
                build = partial(self._appended, noise_pass, operation, qubits)
                found.append(Channel(lru_cache(build), qubits=qubits))
        return key, found

    def _appended(self, noise_pass: Any, operation: Any, qubits: tuple[int, ...]) -> Floats:
        """Return the transfer matrix of what a noise pass appends to an operation."""
        from qiskit_aer.noise.noiseerror import NoiseError

        try:
            error = foreign.NOISE_PASS_FUNCTION.of(noise_pass)(operation, list(qubits))
        except (NoiseError, IndexError, TypeError, ValueError) as cause:
            raise InputError(
                f"the noise model gives no error for {operation.name} on qubit(s) {list(qubits)} "
                f"({cause}); transpile and schedule the circuit for the model's device"
            ) from cause
        return np.eye(4 ** len(qubits)) if error is None else self._transfers.matrix(error)

    def readout(self, qubit: int) -> Floats | None:
        """Return the probabilities of each reading of a qubit, given each true outcome.

        Twirling a measurement with X gates makes both flips equally likely.
        """
        error = self._local_readout.get((qubit,), foreign.DEFAULT_READOUT_ERROR.of(self._model))
        if error is None:
            return None
        if error.number_of_qubits != 1:
            raise InputError("a readout error for all qubits must act on one qubit")
        matrix = np.asarray(error.probabilities, dtype=np.float64)
        return _symmetric(matrix) if self._transfers.twirl else matrix

    def has_joint_readout(self) -> bool:
        """Whether some readout error is correlated between qubits."""
        return any(len(qubits) > 1 for qubits in self._local_readout)

    def translate(self, circuit: QuantumCircuit, runs: Collection[str]) -> QuantumCircuit:
        """Return a circuit to which Aer adds the same noise as the exact simulation does.

        Args:
            circuit: The circuit.
            runs: The names of the simulator's instructions. Any other gate that the model takes
                whole becomes a ``unitary`` with the label under which Aer finds its error.
        """
        circuit = mapped(without_boxes(circuit), partial(self._for_aer, runs))
        variants = self.named.intersection(step.name for step, _ in instructions(circuit))
        return (
            self._standard(circuit, range(circuit.num_qubits))
            if variants - {*STANDARD}
            else circuit
        )

    def _standard(self, circuit: QuantumCircuit, wires: Sequence[int]) -> QuantumCircuit:
        """Write out each variant of a measurement or a reset with its error. Aer runs none."""
        out = circuit.copy_empty_like()
        for step in circuit.data:
            operation, on = step.operation, [wires[circuit.find_bit(q).index] for q in step.qubits]
            if step.is_control_flow():
                operation = operation.replace_blocks(
                    [self._standard(x, on) for x in operation.blocks]
                )
            form = standard_form(operation)
            if form is None:
                out._append(step.replace(operation=operation))
                continue
            for part in form.data:
                unwanted = self.error(part.operation, tuple(on))[1]
                # Relaxation leaves the |0> after a reset as it is.
                state = np.array([1.0, 0, 0, 1]) if part.name == "reset" else np.eye(4)
                if unwanted and not np.allclose(self._transfers.matrix(unwanted) @ state, state):
                    raise InputError(
                        f"Aer runs {operation.name} as {part.name}, and the noise model has an "
                        f"error for each; use {part.name} in the circuit"
                    )
            if error := self.error(operation, tuple(on))[1]:
                self._written_out[operation.name, tuple(on)] = error
                form.compose(error.to_instruction(), front=bool(step.clbits), inplace=True)
            out.compose(form, step.qubits, step.clbits, inplace=True)
        return out

    def _for_aer(self, runs: Collection[str], operation: Any) -> Any:
        kind = kind_of(operation)
        if kind not in ("gate", "other", *_COLLAPSING) or not operation.num_qubits:
            return None
        simpler = self.simpler(operation)
        if simpler is not None:
            return self.translate(simpler, runs)
        key = self._key(operation)
        if kind in _COLLAPSING:
            return None
        by_label = is_standard(operation) or isinstance(operation, UnitaryGate)
        # Aer would take a custom gate for its own of the same name.
        is_known = operation.name in runs and not is_subcircuit(operation)
        if is_known and (by_label or key not in self.named):
            return None
        return UnitaryGate(_ideal_matrix(operation, key), label=key)

    def applied(self, circuit: QuantumCircuit) -> dict[tuple[str, tuple[int, ...]], Any]:
        """Return the errors that a translated circuit will get on Aer, by key and qubits."""
        found = dict(self._written_out)
        for instruction, on in instructions(circuit):
            key, error = self.error(instruction.operation, on)
            if error is not None:
                found[key, on] = error
        return found

    def warn(self, applied: bool, if_uncoupled: Remedy = _TRANSPILE) -> None:
        """Tell the user of noise that they expected and did not get, or that none ``applied``."""
        if not applied:
            named = _some(dict.fromkeys(sorted(self.named))) or "no gate"
            warn_user(
                "the noise model touched no gate of the circuit, so the result is that of the "
                f"noiseless state (it has errors for {named}; final measurements, and so their "
                "readout errors, are ignored)"
            )
        if self._uncoupled:
            warn_user(
                f"the noise model has no error for {_some(self._uncoupled)}, which ran without "
                "noise",
                if_uncoupled,
            )
        if self._hidden:
            warn_user(
                f"{_some(self._hidden)} ran without noise: as in Aer, a labelled gate gets only "
                "the errors of its label; remove the label to get those of the gate"
            )
        if self._untranslated:
            warn_user(
                f"the noise model's basis gates cannot express {_some(self._untranslated)}, "
                "which ran without noise"
            )


def twirled_model(model: foreign.NoiseModel) -> foreign.NoiseModel:
    """Return a copy of a noise model with each error twirled, for Aer to take shots from."""
    return _changed_model(model, _twirled)


def twirled_channels(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a translated circuit with the noise channels that stand in it twirled."""
    return _changed_channels(circuit, _twirled)


def scaled_model(model: foreign.NoiseModel, strength: float) -> foreign.NoiseModel:
    """Return a copy of a noise model with each error scaled, as ``Reading.scaled`` does it."""
    return _changed_model(model, partial(_scaled, strength))


def scaled_channels(circuit: QuantumCircuit, strength: float) -> QuantumCircuit:
    """Return a circuit with the noise channels that stand in it scaled."""
    return _changed_channels(circuit, partial(_scaled, strength))


def _changed_channels(circuit: QuantumCircuit, change: Callable[[Any], Any]) -> QuantumCircuit:
    def changed(operation: Any) -> Any:
        kind = kind_of(operation)
        if kind != "channel":
            is_block = kind == "other" and is_subcircuit(operation)
            return mapped(operation.definition, changed) if is_block else None
        error = error_in(operation) or operation.definition
        new = change(error)
        return None if new is error else new.to_instruction()

    return mapped(circuit, changed)


def _changed_model(model: foreign.NoiseModel, change: Callable[[Any], Any]) -> foreign.NoiseModel:
    """Return a copy of a noise model with ``change(error)`` in place of each of its errors."""
    from qiskit_aer.noise import LocalNoisePass

    def changed(entry: Any) -> Any:
        if isinstance(entry, dict):
            return {key: changed(inner) for key, inner in entry.items()}
        return None if entry is None else change(entry)

    def changed_pass(old: Any) -> Any:
        error_for = foreign.NOISE_PASS_FUNCTION.of(old)
        kinds = foreign.NOISE_PASS_OPERATIONS.of(old)
        return LocalNoisePass(lambda operation, on: changed(error_for(operation, on)), kinds)

    new = copy.copy(model)
    gates = foreign.DEFAULT_ERRORS, foreign.LOCAL_ERRORS
    for table in (*gates, foreign.DEFAULT_READOUT_ERROR, foreign.LOCAL_READOUT_ERRORS):
        table.set(new, changed(table.of(model)))
    foreign.NOISE_PASSES.set(new, [changed_pass(old) for old in foreign.NOISE_PASSES.of(model)])
    return new


def _twirled(error: Any) -> Any:
    from qiskit_aer.noise import ReadoutError, pauli_error

    if hasattr(error, "generators") or hasattr(error, "paulis"):
        return error
    if isinstance(error, ReadoutError):
        return ReadoutError(_symmetric(np.asarray(error.probabilities)))
    return pauli_error(list(pauli_probabilities(error).items()))


def _scaled(strength: float, error: Any) -> Any:
    from qiskit_aer.noise import PauliLindbladError, QuantumError, ReadoutError, pauli_error

    if isinstance(error, ReadoutError):
        return ReadoutError(repeated(np.asarray(error.probabilities), strength))
    if hasattr(error, "generators") and error.num_qubits > 2:
        return PauliLindbladError(error.generators, error.rates * strength)
    transfer = repeated(Transfers().matrix(error), strength)
    if np.array_equal(transfer, twirled_transfer(transfer)):
        return pauli_error(list(pauli_probabilities(PTM(transfer)).items()))
    return QuantumError(Kraus(PTM(transfer)))


def _symmetric(readout: Floats) -> Floats:
    """Average a readout error over X gates before the measurement, undone in the record."""
    outcomes = np.arange(len(readout))
    return np.mean([readout[np.ix_(outcomes ^ x, outcomes ^ x)] for x in outcomes], axis=0)


def _ideal_matrix(operation: Any, key: str) -> Operator:
    """Return the matrix of an operation, with each ``PauliEvolutionGate`` as its definition."""
    if is_standard(operation) or has_matrix(operation) or isinstance(operation, Clifford):
        if not isinstance(operation, Gate | Clifford):
            raise InputError(
                f"the noise model has an error for {key!r}, which holds a {operation.name}, and "
                "Aer adds errors only to gates; append the error to the circuit yourself"
            )
        return Operator(operation)
    if operation.num_qubits > MATRIX_QUBITS:
        raise InputError(
            f"the noise model has an error for {key!r}, which is too wide for Aer to run as one "
            "gate; append the error to the circuit yourself"
        )
    definition, matrix = definition_of(operation), Operator(np.eye(2**operation.num_qubits))
    for inner in definition.data:
        if inner.qubits and kind_of(inner.operation) not in ("delay", "directive"):
            on = [definition.find_bit(qubit).index for qubit in inner.qubits]
            matrix = matrix.compose(_ideal_matrix(inner.operation, key), on)
    return matrix


def _some(names: dict[str, None]) -> str:
    shown = ", ".join(name if name.isprintable() else repr(name) for name in list(names)[:6])
    return shown + (f" and {len(names) - 6} more" if len(names) > 6 else "")
