"""What the package relies on in other libraries: their classes, and their private attributes.

The classes here are stand-ins that import nothing. They serve in annotations, which then resolve at
run time, and in ``isinstance``: a value cannot be of a class whose module was never imported.
"""

import sys
from typing import TYPE_CHECKING, Any


class _StandIn(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, getattr(sys.modules.get(cls.__module__), cls.__name__, ()))


def _stand_in(path: str) -> type:
    module, _, name = path.rpartition(".")
    return _StandIn(name, (), {"__module__": module})


if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
    from pandas import DataFrame as DataFrame
    from qiskit.circuit import ClassicalRegister as ClassicalRegister
    from qiskit.circuit import Clbit as Clbit
    from qiskit.circuit import Instruction as Instruction
    from qiskit.circuit import Parameter as Parameter
    from qiskit.circuit import QuantumCircuit as QuantumCircuit
    from qiskit.circuit import Qubit as Qubit
    from qiskit.primitives import BaseEstimatorV2 as BaseEstimatorV2
    from qiskit.primitives import BasePrimitiveJob as BasePrimitiveJob
    from qiskit.primitives import BaseSamplerV2 as BaseSamplerV2
    from qiskit.providers import BackendV2 as BackendV2
    from qiskit.providers import JobV1 as JobV1
    from qiskit.quantum_info import Clifford as Clifford
    from qiskit.quantum_info import DensityMatrix as DensityMatrix
    from qiskit.quantum_info import Operator as Operator
    from qiskit.quantum_info import Pauli as Pauli
    from qiskit.quantum_info import PauliList as PauliList
    from qiskit.quantum_info import SparsePauliOp as SparsePauliOp
    from qiskit.quantum_info import StabilizerState as StabilizerState
    from qiskit.quantum_info import Statevector as Statevector
    from qiskit.quantum_info.operators.channel.quantum_channel import (
        QuantumChannel as QuantumChannel,
    )
    from qiskit.transpiler import Target as Target
    from qiskit_aer.noise import NoiseModel as NoiseModel
    from qiskit_aer.noise import QuantumError as QuantumError
    from stim import Circuit as StimCircuit
else:
    Axes = _stand_in("matplotlib.axes.Axes")
    Figure = _stand_in("matplotlib.figure.Figure")
    DataFrame = _stand_in("pandas.DataFrame")
    ClassicalRegister = _stand_in("qiskit.circuit.ClassicalRegister")
    Clbit = _stand_in("qiskit.circuit.Clbit")
    Instruction = _stand_in("qiskit.circuit.Instruction")
    Parameter = _stand_in("qiskit.circuit.Parameter")
    QuantumCircuit = _stand_in("qiskit.circuit.QuantumCircuit")
    Qubit = _stand_in("qiskit.circuit.Qubit")
    BaseEstimatorV2 = _stand_in("qiskit.primitives.BaseEstimatorV2")
    BasePrimitiveJob = _stand_in("qiskit.primitives.BasePrimitiveJob")
    BaseSamplerV2 = _stand_in("qiskit.primitives.BaseSamplerV2")
    BackendV2 = _stand_in("qiskit.providers.BackendV2")
    JobV1 = _stand_in("qiskit.providers.JobV1")
    Clifford = _stand_in("qiskit.quantum_info.Clifford")
    DensityMatrix = _stand_in("qiskit.quantum_info.DensityMatrix")
    Operator = _stand_in("qiskit.quantum_info.Operator")
    Pauli = _stand_in("qiskit.quantum_info.Pauli")
    PauliList = _stand_in("qiskit.quantum_info.PauliList")
    SparsePauliOp = _stand_in("qiskit.quantum_info.SparsePauliOp")
    StabilizerState = _stand_in("qiskit.quantum_info.StabilizerState")
    Statevector = _stand_in("qiskit.quantum_info.Statevector")
    QuantumChannel = _stand_in(
        "qiskit.quantum_info.operators.channel.quantum_channel.QuantumChannel"
    )
    Target = _stand_in("qiskit.transpiler.Target")
    NoiseModel = _stand_in("qiskit_aer.noise.NoiseModel")
    QuantumError = _stand_in("qiskit_aer.noise.QuantumError")
    StimCircuit = _stand_in("stim.Circuit")


class Private:
    """A private attribute of another library. ``tests/test_foreign.py`` fails if one goes."""

    def __init__(self, name: str) -> None:
        self.name = name

    def of(self, owner: Any, *default: Any) -> Any:
        """Return its value, or the default if one is given and the owner lacks it."""
        return getattr(owner, self.name, *default)

    def set(self, owner: Any, value: Any) -> None:
        """Change its value."""
        setattr(owner, self.name, value)


# Qiskit. ``QuantumCircuit._append`` is documented, and so is not among them.
CIRCUIT_LAYOUT = Private("_layout")
BIT_REGISTER = Private("_register")
BIT_INDEX = Private("_index")
IS_DIRECTIVE = Private("_directive")
QASM2_GATE_BODY = Private("_bytecode")

# Aer's noise.
INSTRUCTION_ERROR = Private("_quantum_error")
DEFAULT_ERRORS = Private("_default_quantum_errors")
LOCAL_ERRORS = Private("_local_quantum_errors")
DEFAULT_READOUT_ERROR = Private("_default_readout_error")
LOCAL_READOUT_ERRORS = Private("_local_readout_errors")
NOISE_PASSES = Private("_custom_noise_passes")
NOISE_PASS_METHOD = Private("_method")
NOISE_PASS_OPERATIONS = Private("_ops")
NOISE_PASS_FUNCTION = Private("_func")

# Primitives and backends.
RUNNER_SEED = Private("_seed")
RUNNER_OPTIONS = Private("_options")
RUNNER_BACKEND = Private("_backend")
RUNTIME_MODE = Private("_mode")
TOMOGRAPHY_BASIS = Private("_meas_circ_basis")
BACKEND_OPTIONS = Private("_options")
AER_CONFIGURATION = Private("_options_configuration")
AER_PROPERTIES = Private("_options_properties")

# Other providers. The tests on their own clients fail if one goes.
BRAKET_DEVICE = Private("_device")
BRAKET_TASKS = Private("_tasks")
IONQ_IS_SIMULATOR = Private("_simulator")
IONQ_MAX_SHOTS = Private("_max_shots")

# ANTLR's parser of OpenQASM 3.
PARSER_INTERPRETER = Private("_interp")
PARSER_ERROR_HANDLER = Private("_errHandler")
