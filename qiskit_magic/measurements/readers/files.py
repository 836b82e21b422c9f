"""Reading a file of measurements, a state or a circuit. Its content tells its form."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ...atomic import StrPath
from ...errors import InputError, warn_user
from ...pauli.dense import Complexes
from ..checks import shown
from ..data import Measurements
from .form import Kind
from .parsing.source import Source
from .parsing.text import naming
from .read_options import Covariance, ReadOptions, Registers, Shots
from .registry import read

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit


def load_measurements(
    path: StrPath,
    *,
    bit_order: str = "qiskit",
    shots: Shots | None = None,
    qubits: Iterable[int] | None = None,
    decimal: str | None = None,
    registers: Registers | None = None,
    covariance: Covariance | None = None,
) -> Measurements:
    r"""Read counts, expectation values or a classical shadow from a file.

    The encoding, the separator and the form are recognised from the content. A file that can be
    read in two ways is refused, and an option that does not apply to it is warned of.

    Args:
        path: A table with the columns ``basis,outcome,count`` or ``pauli,value,std_error``, the
            same as JSON, a file from :meth:`Measurements.save`, or any other of the manual's
            file formats.
        bit_order: Where qubit 0 stands. ``"qiskit"``: rightmost. ``"left-to-right"``: leftmost.
            ``"reversed-labels"`` and ``"reversed-outcomes"``: leftmost in the labels only, or in
            the outcomes only.
        shots: For a file of probabilities, the shots in every basis, or in each.
        qubits: Keep only these qubits, in this order.
        decimal: The decimal mark, ``"."`` or ``","``, where counts such as ``1.234`` leave it open.
        registers: Names for the groups of bits in outcomes such as ``"1 01"``, from left to
            right, with ``"outcome"`` for the measured qubits: ``["flag", "outcome"]``. Where no
            spaces part them, give their sizes: ``{"flag": 1, "outcome": 2}``.
        covariance: For a table of values, its covariance matrix or a file of it. Rows and columns
            are labelled by Pauli, or else follow the order of the table.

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
    options = ReadOptions(bit_order, shots, qubits, decimal, registers, covariance)
    return read_file(path, "measurements", options)


def load_state(path: StrPath, name: str | int | None = None) -> Complexes:
    r"""Read a ket or a density matrix from text, or from a .npy, .npz or .mat file.

    Index k is the basis state whose bit q is qubit q, as in Qiskit. A state whose norm or trace
    differs from 1 by its rounding is normalised, with a warning. Nothing is unpickled.

    Args:
        path: The file.
        name: Where the file holds several states, the name of an array or an index into a stack.

    Returns:
        The array, for :func:`magic_monotone` and the other quantifiers.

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
    states = read_file(path, "state")
    if name is None and len(states) == 1:
        return next(iter(states.values()))
    if str(name) not in states:
        held = "one state, without a name" if "" in states else f"the states {shown(list(states))}"
        asked = "; choose one with name=" if name is None else f", and not {shown(name)}"
        raise InputError(f"{os.fspath(path)} holds {held}{asked}")
    return states[str(name)]


def load_circuit(path: StrPath) -> QuantumCircuit:
    """Read a circuit from OpenQASM 2 or 3, also as Braket or Quantinuum write it, or from QPY.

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
    circuit, qubits = read_file(path, "circuit")
    if qubits and len(qubits) < circuit.num_qubits:
        warn_user(
            f"the circuit uses only some of a device's qubits; analyse it with qubits={qubits}"
        )
    return circuit


def read_file(path: StrPath, kind: Kind, options: ReadOptions | None = None) -> Any:
    """Read a file, and name it in any error."""
    if not isinstance(path, str | os.PathLike):
        hint = "; as_measurements takes data" * (kind == "measurements")
        raise InputError(f"expected a path, found {shown(path)}{hint}")
    with naming(os.fspath(path)):
        return read(Source.from_path(path), kind, options)
