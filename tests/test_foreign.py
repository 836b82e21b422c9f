"""The classes and private attributes of other libraries that the package relies on still exist."""

from importlib import import_module

import antlr4
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, qasm2
from qiskit.circuit import Barrier, Delay
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import LocalNoisePass, NoiseModel, depolarizing_error

from qiskit_magic import foreign


def runtime_sampler():
    return import_module("qiskit_ibm_runtime").SamplerV2(AerSimulator())


def tomography():
    return import_module("qiskit_experiments.library").StateTomography(QuantumCircuit(1))


def parser():
    grammar = import_module("openqasm3.parser")
    text = antlr4.InputStream("qubit q;")
    return grammar.qasm3Parser(antlr4.CommonTokenStream(grammar.qasm3Lexer(text)))


def defined_gate():
    return qasm2.loads("qreg q[1]; gate g a { U(0,0,1) a; } g q[0];").data[0].operation


#: Something that must have each attribute, by the start of the attribute's constant.
OWNERS = {
    "CIRCUIT_": lambda: QuantumCircuit(1),
    "BIT_": lambda: ClassicalRegister(1)[0],
    "IS_DIRECTIVE": lambda: Barrier(1),
    "QASM2_": defined_gate,
    "INSTRUCTION_ERROR": lambda: depolarizing_error(0.1, 1).to_instruction(),
    "DEFAULT_": NoiseModel,
    "LOCAL_": NoiseModel,
    "NOISE_PASSES": NoiseModel,
    "NOISE_PASS_": lambda: LocalNoisePass(lambda operation, qubits: None, Delay),
    "RUNNER_SEED": StatevectorSampler,
    "RUNNER_": lambda: BackendSamplerV2(backend=AerSimulator()),
    "RUNTIME_": runtime_sampler,
    "TOMOGRAPHY_": tomography,
    "PARSER_": parser,
    "BACKEND_": AerSimulator,
    "AER_": AerSimulator,
}
PRIVATE = [name for name, value in vars(foreign).items() if type(value) is foreign.Private]


@pytest.mark.parametrize("name", [n for n in PRIVATE if not n.startswith(("BRAKET_", "IONQ_"))])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_private_attribute_is_still_there(name):
    owner = next(make for start, make in OWNERS.items() if name.startswith(start))()
    assert hasattr(owner, getattr(foreign, name).name)


def test_each_stand_in_names_a_class_and_knows_its_instances():
    stand_ins = [x for x in vars(foreign).values() if type(x) is type(foreign.QuantumCircuit)]
    assert len(stand_ins) > 10
    assert all(
        isinstance(getattr(import_module(x.__module__), x.__name__), type) for x in stand_ins
    )
    assert isinstance(QuantumCircuit(1), foreign.QuantumCircuit)
    assert not isinstance(NoiseModel(), foreign.QuantumCircuit | foreign.Pauli)
