"""``twirl=True`` for shots: a simulator runs the Pauli twirl of each of its noise channels."""

from qiskit.circuit import QuantumCircuit

from ..circuits.noise import Noise
from ..circuits.transfer import pauli_probabilities
from ..errors import InputError
from .runner_copy import with_run_options
from .runners import RunnerInfo


def twirled_runner(runner: RunnerInfo) -> RunnerInfo:
    """Return the runner with its noise model twirled.

    Raises:
        InputError: Its noise is not a model that can be replaced.
    """
    if runner.is_ideal:
        return runner
    if (model := runner.noise_model) is not None:
        return with_run_options(runner, {"noise_model": Noise(model).twirled_model()})
    way_out = (
        "use AerSimulator.from_backend(device) as the runner"
        if runner.runs_on_aer
        else "leave it out. A provider's own gate twirling, such as the runtime Sampler's "
        "options.twirling.enable_gates, has a like effect on two-qubit gates"
    )
    raise InputError(
        f"twirl=True replaces the channels of a noise model, and {runner.name} has none that "
        f"can be changed; {way_out}"
    )


def twirled_channels(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a translated circuit with the noise channels that stand in it twirled."""
    from qiskit_aer.noise import pauli_error

    out = circuit.copy_empty_like()
    for step in circuit.data:
        operation = step.operation
        if step.is_control_flow():
            operation = operation.replace_blocks([twirled_channels(x) for x in operation.blocks])
        elif step.name in ("kraus", "quantum_channel"):
            error = list(step.params) if step.name == "kraus" else operation._quantum_error
            if not hasattr(error, "generators") and not hasattr(error, "paulis"):
                operation = pauli_error(list(pauli_probabilities(error).items())).to_instruction()
        out._append(step.replace(operation=operation))
    return out
