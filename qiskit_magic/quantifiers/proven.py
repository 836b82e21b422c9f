"""The quantifiers that are programs over the polytope, and come with two proofs."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

from ..errors import InputError
from ..plain import is_real
from ..progress import Progress
from .problems import Robustness, Scale, Witness
from .results import MagicResult, MonotoneResult
from .solving import Quantity, quantify
from .stopping import TOL, Options


def magic_monotone(
    state: Any,
    *,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    verdict_only: bool = False,
    allow_long: bool = False,
    start: MagicResult | None = None,
) -> MonotoneResult:
    """Compute the magic monotone M: 1 for a stabilizer mixture, and more for any other state.

    M is the factor by which the stabilizer polytope must grow to hold the state. It compares
    states of one width only. Ctrl-C stops the solver, and returns the bounds so far.

    Args:
        state: A ``DensityMatrix``, ``Statevector``, ``StabilizerState``, ``QuantumCircuit``, an
            array (a ket or a matrix), a :class:`PauliVector`, or a mapping such as
            ``{"XX": 0.7, "ZI": 0.1}``. Paulis that a mapping leaves out are unknown, and the
            result is then the least magic that agrees with the rest.
        qubits: The qubits to keep, in order. The others are traced out.
        noise_model: An Aer noise model under which to simulate a circuit.
        tol: The gap between the bounds at which to stop, relative to ``max(1, upper)``.
        time_limit: Seconds after which to stop with the bounds so far.
        progress: ``True`` or ``False`` for a progress bar, or a function to call with the two
            bounds. By default long work shows a bar in a terminal or a notebook.
        executor: A ``concurrent.futures.Executor`` for the scans of six or more qubits.
        verdict_only: Stop as soon as the bounds decide ``is_magic``.
        allow_long: Consent to seven or eight qubits without a time limit.
        start: The result for a similar state, or for another quantifier, to start from.

    Returns:
        The value, with both bounds and their proofs.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If too many qubits are left after exact reductions.
    """
    options = Options(tol, time_limit, verdict_only, allow_long)
    return quantify(Scale, state, qubits, noise_model, options, progress, executor, start)


def magic_witness(
    state: Any,
    *,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    verdict_only: bool = False,
    allow_long: bool = False,
    start: MagicResult | None = None,
) -> MagicResult:
    """Compute the magic witness W: 0 for a stabilizer mixture, and more for any other state.

    W is the 1-norm distance of the Pauli expectation values from those of the nearest stabilizer
    mixture. It takes the arguments of :func:`magic_monotone`.

    Returns:
        The value, with both bounds. The decomposition is that nearest mixture.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If too many qubits are left after exact reductions.
    """
    options = Options(tol, time_limit, verdict_only, allow_long)
    return quantify(Witness, state, qubits, noise_model, options, progress, executor, start)


def magic_witness_y(
    state: Any,
    norm: float = 2,
    *,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    verdict_only: bool = False,
    allow_long: bool = False,
    start: MagicResult | None = None,
) -> MagicResult:
    """Compute the witness Y, the greatest (a.p - b(a)) / norm(a). It is 0 without magic.

    ``norm`` is 1, 2 or infinity. Y is then the distance from the polytope in the maximum norm, the
    Euclidean norm or the 1-norm, and the last is W. The other arguments are those of
    :func:`magic_monotone`.

    Returns:
        The value, with both bounds. The decomposition is the nearest stabilizer mixture.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If too many qubits are left after exact reductions.
    """
    options = Options(tol, time_limit, verdict_only, allow_long)
    return quantify(
        witness_in(norm), state, qubits, noise_model, options, progress, executor, start
    )


def robustness_of_magic(
    state: Any,
    *,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    verdict_only: bool = False,
    allow_long: bool = False,
    start: MagicResult | None = None,
) -> MagicResult:
    """Compute the robustness of magic: 1 for a stabilizer mixture, and more for any other state.

    It is the least sum of absolute weights that gives the state from stabilizer states. Unlike M
    it compares states of different widths. It takes the arguments of :func:`magic_monotone`.

    Returns:
        The value, with both bounds. The decomposition has signed weights that sum to 1.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If too many qubits are left after exact reductions.
    """
    options = Options(tol, time_limit, verdict_only, allow_long)
    return quantify(Robustness, state, qubits, noise_model, options, progress, executor, start)


def witness_in(norm: float) -> Quantity:
    """Return the witness for a norm on the hyperplane's coefficients."""
    if not is_real(norm) or norm not in (1, 2, math.inf):
        raise InputError(f"norm must be 1, 2 or math.inf, not {norm!r}")
    return partial(Witness, norm=float(norm))
