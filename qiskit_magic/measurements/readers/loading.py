"""Reading measurements, states and circuits from files and from Python objects."""

import io
import os
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from ...atomic import StrPath
from ...errors import InputError, Remedy, warn_user
from ...foreign import QuantumCircuit
from ...options import takes
from ...pauli.dense import Complexes
from ..checks import shown
from ..data import Measurements, ReadoutCalibration
from . import forms
from .circuits import Loaded
from .json_text import Document
from .layouts import States
from .options import ReadChoice, ReadRequest
from .source import InputSource
from .text import naming


@takes(choice=ReadChoice)
def load_measurements(
    path: StrPath, *, qubits: Iterable[int] | None = None, choice: ReadChoice
) -> Measurements:
    r"""Read counts, expectation values or a classical shadow from a file.

    The encoding, the separator and the form are recognised from the content. A file that can be
    read in two ways is refused, and an option that does not apply to it is warned of.

    Args:
        path: A table with the columns ``basis,outcome,count`` or ``pauli,value,std_error``, the
            same as JSON, a file from :meth:`Measurements.save`, or any other of the manual's
            file formats.
        qubits: Keep only these qubits, in this order.
        choice: How to read it.

    Returns:
        The measurements, in Qiskit's order.

    Raises:
        InputError: The content is broken or ambiguous. The message names the line and the cause.
        LimitError: The file is too large, or nested too deeply.
        OSError: The file cannot be opened.

    Example:
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> from qiskit_magic import load_measurements
        >>> with TemporaryDirectory() as folder:
        ...     _ = Path(folder, "run.csv").write_text("projector,counts\nD,1690\nA,310")
        ...     load_measurements(Path(folder, "run.csv")).counts
        {'X': {'0': 1690, '1': 310}}
    """
    return _read_file(path, "measurements", ReadRequest.of(choice, qubits))


@takes(choice=ReadChoice)
def as_measurements(
    data: object, *, qubits: Iterable[int] | None = None, choice: ReadChoice
) -> Measurements:
    """Convert data taken elsewhere.

    Args:
        data: One of the following.

            - A mapping of each basis to its counts: a ``dict``, ``Counts``, ``BitArray``, a
              Sampler's result for one pub, or a list of single outcomes. Outcomes may be tuples
              of bits, as those of pytket, Azure and pyQuil are.
            - A mapping of each Pauli to ``(value, std_error)``.
            - ``(bases, result)``, with one basis for each circuit or parameter set. The result is
              a Sampler's, an Executor's or a backend's, or an array of counts. It will do alone if
              each circuit has its ``"basis"`` in its metadata, or came from
              :func:`measurement_circuits`.
            - The ``ExperimentData`` of a ``StateTomography`` or a ``MitigatedStateTomography``.
            - A classical shadow, as PennyLane's ``(bits, recipes)`` or Mitiq's lists of strings.
            - A pandas ``DataFrame``, or parsed JSON, in any form that a file may have.
            - A path, a :class:`ValueTable` or a :class:`Measurements`.
        qubits: Keep only these qubits, in this order.
        choice: How to read them.

    Returns:
        The measurements, in Qiskit's order.

    Raises:
        InputError: The data are broken or ambiguous. The message names the entry and the cause.

    Example:
        >>> from qiskit_magic import as_measurements
        >>> keyed = {"XZ": {"0 01": 90, "1 11": 10}}
        >>> as_measurements(keyed, registers=["flag", "outcome"]).select({"flag": 0}).counts
        {'XZ': {'01': 90}}
    """
    return read_measurements(data, choice, qubits)


def read_measurements(
    data: object, choice: ReadChoice, qubits: Iterable[int] | None = None, calibration: bool = False
) -> Measurements:
    """Read a file or a Python object. In a calibration, the settings are prepared states."""
    request = ReadRequest.of(choice, qubits, calibration=calibration)
    if isinstance(data, str | os.PathLike):
        return _read_file(data, "measurements", request)
    return forms.read_source(InputSource(given=data), "measurements", request)


def as_calibration(
    data: object, *, bit_order: str = "qiskit", qubits: Iterable[int] | None = None
) -> ReadoutCalibration:
    """Convert calibration shots or confusion matrices, or read them from a file.

    Args:
        data: ``{prepared: counts}``, one 2x2 matrix for each qubit, the ``ExperimentData`` of a
            ``LocalReadoutError``, measurements that hold a calibration, or a file of any of these.
        bit_order: Where qubit 0 stands. Prepared states are read as outcomes are.
        qubits: Keep only these qubits, in this order.

    Returns:
        The calibration. One that is a ``ReadoutCalibration`` already is in Qiskit's order.

    Raises:
        InputError: The data are not a usable calibration.

    Example:
        >>> from qiskit_magic import as_calibration
        >>> as_calibration({"0": {"0": 98, "1": 2}, "1": {"0": 5, "1": 95}}).num_qubits
        1
    """
    if isinstance(data, Measurements) and data.calibration:
        data = data.calibration
    if isinstance(data, ReadoutCalibration):
        data, bit_order = Measurements(calibration=data), "qiskit"
    choice = ReadChoice(bit_order=bit_order)
    found = read_measurements(data, choice, qubits, calibration=True).calibration
    if found is None:
        raise InputError("the data given as a calibration hold no calibration shots or matrices")
    return found


def load_state(
    path: StrPath, name: str | int | tuple[int, ...] | None = None, *, read_as: str | None = None
) -> Complexes:
    r"""Read a ket or a density matrix from text or JSON, or from a .npy, .npz or .mat file.

    Index k is the basis state whose bit q is qubit q, as in Qiskit. A state whose norm or trace
    differs from 1 by its rounding is normalised, with a warning. Nothing is unpickled.

    Args:
        path: The file.
        name: Where the file holds several states, the name of an array or an index into a grid.
        read_as: ``"ket"`` or ``"matrix"``, where the numbers can be read as either.

    Returns:
        The array, for :func:`magic_monotone` and the other quantifiers. It remembers the precision
        that it had in the file, so that rounding is not taken for magic.

    Raises:
        InputError: The file holds no state, or several of which none is named.
        OSError: The file cannot be opened.

    Example:
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> from qiskit_magic import load_state
        >>> with TemporaryDirectory() as folder:
        ...     _ = Path(folder, "ket.txt").write_text("0.6\n0.8i")
        ...     load_state(Path(folder, "ket.txt")).tolist()
        [(0.6+0j), 0.8j]
    """
    if name is not None:
        name = ".".join(map(str, name)) if isinstance(name, tuple) else str(name)
    states = _read_file(path, "state", ReadRequest(read_as=read_as, name=name))
    if name is None and len(states) == 1:
        return next(iter(states.values()))
    if name not in states:
        held = "one state, without a name" if "" in states else f"the states {shown(list(states))}"
        asked = "" if name is None else f", and not {shown(name)}"
        remedy = Remedy("choose one with {}", name=next(iter(states)) or None)
        raise InputError(f"{os.fspath(path)} holds {held}{asked}", remedy)
    return states[name]


def load_circuit(path: StrPath) -> QuantumCircuit:
    """Read a circuit from OpenQASM 2 or 3, from QPY, or from Stim's format.

    Args:
        path: The file. Its ``include`` statements are looked up beside it.

    Returns:
        The circuit. One on physical qubits such as ``$40`` has all the qubits up to its highest.

    Raises:
        InputError: The file holds no circuit. The message names the line and the cause.
        LimitError: The file stands for too many bits or operations.
        OSError: The file cannot be opened.

    Example:
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> from qiskit_magic import load_circuit
        >>> with TemporaryDirectory() as folder:
        ...     _ = Path(folder, "bell.qasm").write_text("qubit[2] q; h q[0]; cnot q[0], q[1];")
        ...     [step.name for step in load_circuit(Path(folder, "bell.qasm"))]
        ['h', 'cx']
    """
    circuit, qubits = _read_file(path, "circuit", ReadRequest())
    if qubits and len(qubits) < circuit.num_qubits:
        warn_user(
            "the circuit uses only some of a device's qubits",
            Remedy("analyse it with {}", qubits=qubits),
        )
    return circuit


def _read_file(path: StrPath, kind: forms.Kind, request: ReadRequest) -> Any:
    """Read a file, and name it in any error."""
    if not isinstance(path, str | os.PathLike):
        remedies = [Remedy("{} takes data", "as_measurements")] if kind == "measurements" else []
        raise InputError(f"expected a path, found {shown(path)}", *remedies)
    with naming(os.fspath(path)):
        return forms.read_source(InputSource.from_path(path), kind, request)


class InputFile(NamedTuple):
    """A file of a known form, for a caller that takes whichever kind of thing it holds."""

    form: forms.Form
    found: Any

    @classmethod
    def open(cls, path: str, choice: ReadChoice = ReadChoice()) -> Self:
        """Recognise a file, a pipe, or standard input for ``-``."""
        if path == "-":
            source = InputSource.from_stream(sys.stdin.buffer if sys.stdin else io.BytesIO())
        else:
            source = InputSource.from_path(path)
        return cls(*forms.recognised(source, ReadRequest.of(choice)))

    @property
    def kind(self) -> forms.Kind:
        """Whether it holds measurements, a state or a circuit."""
        return self.form.kind

    def measurements(self, choice: ReadChoice, qubits: Iterable[int] | None = None) -> Measurements:
        """Read measured data."""
        return forms.read(self.form, self.found, "measurements", ReadRequest.of(choice, qubits))

    def states(self, choice: ReadChoice) -> States:
        """Read kets or density matrices by name. Their bit order is left to the caller."""
        request = ReadRequest(read_as=choice.given().get("read_as"))
        return forms.read(self.form, self.found, "state", request)

    def circuit(self) -> Loaded:
        """Read a circuit, with the qubits of its state if those are not all of them."""
        return forms.read(self.form, self.found, "circuit", ReadRequest())


def read_json(path: StrPath) -> Any:
    """Read a JSON file, within the readers' limits."""
    return Document(InputSource.from_path(path).text).data
