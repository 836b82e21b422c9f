"""The errors that an Aer noise model attaches to each instruction, looked up as Aer does.

Aer's simulator samples measurements, so it cannot give the average state of a dynamic circuit,
and ``NoiseModel`` has no public way to look up one error. This module alone reads the model's
private tables; the tests compare the outcome with Aer's own density matrices.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM
from qiskit.transpiler import TranspilerError
from qiskit.transpiler.passes import BasisTranslator

from ..errors import InputError, warn_user
from ..pauli.indexing import Floats
from .steps import Channel, Step

STANDARD = get_standard_gate_name_mapping()

# Transfer matrices by the unique id of the error, which is immutable and slow to convert.
_TRANSFERS: dict[str, Floats] = {}
_MAX_TRANSFERS = 4096


def transfer_matrix(channel: Any) -> Floats:
    """Return the Pauli transfer matrix of a quantum error, a channel or a circuit."""
    if not hasattr(channel, "to_quantumchannel"):
        return np.ascontiguousarray(PTM(channel).data.real)
    matrix = _TRANSFERS.get(channel.id)
    if matrix is None:
        matrix = transfer_matrix(channel.to_quantumchannel())
        if len(_TRANSFERS) >= _MAX_TRANSFERS:
            _TRANSFERS.clear()
        if len(matrix) <= 16:
            _TRANSFERS[channel.id] = matrix
    return matrix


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

    def __init__(self, model: Any) -> None:
        from qiskit_aer.noise import LocalNoisePass, NoiseModel

        if not isinstance(model, NoiseModel):
            raise InputError(
                f"noise_model must be an Aer NoiseModel, not {type(model).__name__}; for a "
                "backend use NoiseModel.from_backend(backend)"
            )
        self._model = model
        self._named = {*model._default_quantum_errors, *model._local_quantum_errors}
        self._basis = frozenset(model.basis_gates).union(self._named) & frozenset(STANDARD)
        self._passes = model._custom_noise_passes
        if any(not isinstance(p, LocalNoisePass) or p._method != "append" for p in self._passes):
            raise InputError(
                "the noise model holds a custom pass that rewrites the circuit; run that pass on "
                "the circuit yourself, and leave it out of the model"
            )
        self._uncoupled: dict[str, None] = {}
        self._hidden: dict[str, None] = {}
        self._untranslated: dict[str, None] = {}

    def keeps(self, operation: Any) -> bool:
        """Whether the model takes an operation as it is, with no translation."""
        name = operation.name
        return (
            name in self._named
            or getattr(operation, "label", None) in self._named
            or name == "id"
            or (name in self._model.basis_gates and name != "initialize")
        )

    def translate(self, gate: Any) -> QuantumCircuit | None:
        """Return a standard gate in the model's basis, or ``None`` if that cannot express it."""
        template = _template(gate.name, self._basis)
        if template is None:
            self._untranslated[gate.name] = None
            return None
        circuit, angles = template
        if not angles:
            return circuit
        return circuit.assign_parameters(dict(zip(angles, gate.params, strict=True)), strict=False)

    def errors(self, operation: Any, qubits: tuple[int, ...]) -> list[Step]:
        """Return the channels that go with an operation."""
        model, name, idle = self._model, operation.name, operation.name == "delay"
        label = getattr(operation, "label", None)
        key = label or name
        if key not in self._named:
            is_gate = name == "unitary" or name in STANDARD
            if not is_gate or name in ("measure", "reset", "delay"):
                key = name
            elif name in self._named:
                self._hidden[f"{name} labelled {label!r}"] = None
        local = model._local_quantum_errors.get(key, {})
        error = local.get(qubits, model._default_quantum_errors.get(key))
        found: list[Step] = []
        if error is None:
            if local and len(qubits) > 1:
                self._uncoupled[f"{key} on {qubits}"] = None
        elif error.num_qubits > len(qubits):
            raise InputError(
                f"the noise model has a {error.num_qubits}-qubit error for {key!r}, which acts on "
                f"{len(qubits)} qubit(s)"
            )
        else:
            targets = qubits[: error.num_qubits]
            found.append(Channel(partial(transfer_matrix, error), idle, qubits=targets))
        for noise_pass in self._passes:
            if not noise_pass._ops or isinstance(operation, noise_pass._ops):
                build = partial(_pass_error, noise_pass, operation, qubits)
                found.append(Channel(build, idle, qubits=qubits))
        return found

    def readout(self, qubit: int) -> Floats | None:
        """Return the probabilities of each reading of a qubit, given each true outcome."""
        model = self._model
        error = model._local_readout_errors.get((qubit,), model._default_readout_error)
        if error is not None and error.number_of_qubits != 1:
            raise InputError("a readout error for all qubits must act on one qubit")
        return None if error is None else np.asarray(error.probabilities, dtype=np.float64)

    def has_joint_readout(self) -> bool:
        """Whether some readout error is correlated between qubits."""
        return any(len(qubits) > 1 for qubits in self._model._local_readout_errors)

    def warn(self, applied: bool) -> None:
        """Tell the user of noise that they probably expected and did not get."""
        if not applied:
            named = _some(dict.fromkeys(sorted(self._named))) or "no gate"
            warn_user(
                "the noise model touched no gate of the circuit, so the result is that of the "
                f"noiseless state (it has errors for {named}; final measurements, and so their "
                "readout errors, are ignored)"
            )
        if self._uncoupled:
            warn_user(
                f"the noise model has no error for {_some(self._uncoupled)}, which ran without "
                "noise; if the pair is uncoupled, transpile the circuit for the device first"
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


def _pass_error(noise_pass: Any, operation: Any, qubits: tuple[int, ...]) -> Floats:
    """Return the transfer matrix of what a noise pass, such as relaxation in a delay, appends."""
    from qiskit_aer.noise.noiseerror import NoiseError

    try:
        error = noise_pass._func(operation, list(qubits))
    except (NoiseError, IndexError, TypeError, ValueError) as cause:
        raise InputError(
            f"the noise model gives no error for {operation.name} on qubit(s) {list(qubits)} "
            f"({cause}); transpile and schedule the circuit for the model's device"
        ) from cause
    return np.eye(4 ** len(qubits)) if error is None else transfer_matrix(error)


def _some(names: dict[str, None]) -> str:
    shown = ", ".join(name if name.isprintable() else repr(name) for name in list(names)[:6])
    return shown + (f" and {len(names) - 6} more" if len(names) > 6 else "")
