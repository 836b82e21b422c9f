"""Whatever a user holds, made into a ``Measurements``."""

import os
from collections.abc import Iterable

from ...errors import InputError
from ..data import Measurements, ReadoutCalibration
from .files import read_file
from .parsing.source import Source
from .read_options import Covariance, ReadOptions, Registers, Shots
from .registry import read


def as_measurements(
    data: object,
    *,
    bit_order: str = "qiskit",
    shots: Shots | None = None,
    qubits: Iterable[int] | None = None,
    decimal: str | None = None,
    registers: Registers | None = None,
    covariance: Covariance | None = None,
) -> Measurements:
    """Convert data taken elsewhere. The options are those of :func:`load_measurements`.

    Args:
        data: One of the following.

            - A mapping of each basis to its counts: a ``dict``, ``Counts``, ``BitArray``, a
              Sampler's result for one pub, or a list of single outcomes.
            - A mapping of each Pauli to ``(value, std_error)``.
            - ``(bases, result)``, with the result of a Sampler or of ``backend.run`` and one basis
              for each circuit or parameter set. The result alone will do if each circuit has its
              ``"basis"`` in its metadata, or came from :func:`measurement_circuits`.
            - The ``ExperimentData`` of a ``StateTomography`` or a ``MitigatedStateTomography``.
            - A classical shadow, as PennyLane's ``(bits, recipes)``.
            - A pandas ``DataFrame``, or parsed JSON, in any form that a file may have.
            - A path, a :class:`ValueTable` or a :class:`Measurements`.
        bit_order: Where qubit 0 stands.
        shots: For probabilities, the shots in every basis, or in each.
        qubits: Keep only these qubits, in this order.
        decimal: The decimal mark of numbers that are text.
        registers: Names for the groups of bits in an outcome.
        covariance: The covariance matrix of expectation values.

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
    return _convert(data, ReadOptions(bit_order, shots, qubits, decimal, registers, covariance))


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
    found = _convert(data, ReadOptions(bit_order, qubits=qubits, calibration=True)).calibration
    if found is None:
        raise InputError("the data given as a calibration hold no calibration shots or matrices")
    return found


def _convert(data: object, options: ReadOptions) -> Measurements:
    if isinstance(data, str | os.PathLike):
        return read_file(data, "measurements", options)
    return read(Source(given=data), "measurements", options)
