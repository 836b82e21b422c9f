"""The quantifiers that need no solver: a sum over the Pauli values, or one scan."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..geometry.hyperplane import Hyperplane
from ..parallel.control import Control, Stopped
from ..pauli.dense import DENSE_QUBITS
from ..pauli.frame import FramedState
from ..pauli.indexing import MAX_QUBITS, Floats, from_masks
from ..plain import is_real
from ..polytope import support
from ..states.prepare import PreparedState, prepare_state
from ..tolerances import NEGLIGIBLE
from .stopping import Options


def stabilizer_bound(
    operator: Any, *, executor: Executor | None = None, allow_long: bool = False
) -> float:
    """Return b(a), the greatest expectation value of an operator on any stabilizer state.

    A state whose expectation value is greater has magic.

    Args:
        operator: A Hermitian ``SparsePauliOp``, a ``Pauli``, or a mapping of label to coefficient.
            An identity term shifts the bound. It may be wider than eight qubits if a Clifford can
            bring each group of overlapping terms onto six, or with ``allow_long`` onto eight.
        executor: A ``concurrent.futures.Executor`` for a ``SparsePauliOp`` of six to eight qubits.
        allow_long: Consent to a scan of eight qubits.

    Returns:
        The bound.

    Raises:
        InputError: If the operator is not Hermitian, not finite, or has unbound parameters.
        LimitError: If it is too wide.
    """
    control = Control(executor=executor)
    coefficients = _plain_coefficients(operator, MAX_QUBITS - (not allow_long))
    if coefficients is not None:
        return float(coefficients[0] + support(coefficients, control))
    width = Hyperplane(operator).num_qubits
    try:
        return float(Hyperplane(operator, allow_long=allow_long or width < MAX_QUBITS).bound)
    except LimitError as error:
        cause = str(error).replace("Hyperplane(operator, allow_long=True)", "allow_long=True")
        raise LimitError(cause) from None


def _plain_coefficients(operator: Any, max_qubits: int) -> Floats | None:
    """Read a narrow, real ``SparsePauliOp`` without labels, which take longer than its scan."""
    from qiskit.quantum_info import SparsePauliOp

    if not isinstance(operator, SparsePauliOp) or not 0 < operator.num_qubits <= max_qubits:
        return None
    values, paulis, n = operator.coeffs, operator.paulis, operator.num_qubits
    if values.dtype == object or values.imag.any() or paulis.phase.any():
        return None
    powers = 1 << np.arange(n)
    indices = from_masks(paulis.x @ powers, paulis.z @ powers, n)
    coefficients = np.bincount(indices, values.real, 4**n).astype(np.float64)
    return coefficients if np.isfinite(coefficients).all() else None


def stabilizer_norm(
    state: Any, *, qubits: Iterable[int] | None = None, noise_model: Any = None
) -> float:
    """Return the sum of the absolute Pauli values, divided by 2^n.

    A value above 1 proves magic, and is a lower bound on the robustness. From two qubits on, a
    value of 1 or less proves nothing.

    Args:
        state: Any state that :func:`magic_monotone` takes. Unknown Paulis count as 0, which gives
            the least norm that agrees with the known ones.
        qubits: The qubits to keep, in order. The others are traced out.
        noise_model: An Aer noise model under which to simulate a circuit.

    Returns:
        The norm.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If too many qubits are left after exact reductions.
    """
    prepared = prepare_state(state, qubits=qubits, noise_model=noise_model, max_core=DENSE_QUBITS)
    frame, core = prepared.reduced.frame, prepared.reduced.core
    return math.ldexp(float(np.abs(core).sum()), len(frame.stabilizers) - frame.num_qubits)


def stabilizer_renyi_entropy(
    state: Any, alpha: float = 2, *, qubits: Iterable[int] | None = None, noise_model: Any = None
) -> float:
    """Return the stabilizer Rényi entropy in bits, ``log2(Σ p^(2α) / Σ p²) / (1 - α)``.

    The sums run over all Pauli values p. A pure state has magic exactly if this is above 0. On a
    mixed state it is no test of magic: most stabilizer mixtures have a positive entropy.

    Args:
        state: Any state that :func:`magic_monotone` takes, with every Pauli known.
        alpha: The order α, at least 0. At 1 the limit is taken.
        qubits: The qubits to keep, in order. The others are traced out.
        noise_model: An Aer noise model under which to simulate a circuit.

    Returns:
        The entropy.

    Raises:
        InputError: If the state or an argument is invalid, or some Paulis are unknown.
        LimitError: If too many qubits are left after exact reductions.
    """
    if not (is_real(alpha) and 0 <= alpha < math.inf):
        raise InputError(f"alpha must be a finite number, at least 0, not {alpha!r}")
    prepared = prepare_state(state, qubits=qubits, noise_model=noise_model, max_core=DENSE_QUBITS)
    core = _fully_known(prepared, "entropy").core
    squares = core[np.abs(core) > NEGLIGIBLE] ** 2
    shares, logs = squares / squares.sum(), np.log(squares)
    if alpha == 1:
        return float(0.0 - shares @ logs) / math.log(2)
    # This form keeps its digits when alpha is near 1.
    return 0.0 + math.log1p(shares @ np.expm1((alpha - 1) * logs)) / ((1 - alpha) * math.log(2))


def stabilizer_fidelity(
    state: Any,
    *,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    allow_long: bool = False,
) -> float:
    """Return the greatest overlap ⟨φ|ρ|φ⟩ with a pure stabilizer state φ.

    A pure state has magic exactly if this is below 1. On a mixed state it is no test of magic: it
    is below 1 for every mixed state.

    Args:
        state: Any state that :func:`magic_monotone` takes, with every Pauli known.
        qubits: The qubits to keep, in order. The others are traced out.
        noise_model: An Aer noise model under which to simulate a circuit.
        time_limit: Seconds after which to give up.
        executor: A ``concurrent.futures.Executor`` for a scan of six or more qubits.
        allow_long: Consent to a scan of eight qubits without a time limit.

    Returns:
        The fidelity.

    Raises:
        InputError: If the state or an argument is invalid, or some Paulis are unknown.
        LimitError: If too many qubits are left after exact reductions, or the time runs out.
    """
    options = Options(time_limit=time_limit, allow_long=allow_long)
    control = Control(time_limit, executor=executor)
    prepared = prepare_state(
        state, qubits=qubits, noise_model=noise_model, time_limit=time_limit, allow_long=allow_long
    )
    reduced = _fully_known(prepared, "fidelity")
    width = len(reduced.frame.xs)
    if width >= MAX_QUBITS:  # one scan of seven qubits is short, unlike a solve
        options.check_width(width)
    try:
        best = max(v[0] + (support(v, control) if width else 0) for v in reduced.sectors())
    except Stopped:
        raise LimitError(
            "time_limit ran out before the scan for the stabilizer fidelity was done; raise it"
        ) from None
    return math.ldexp(float(best), -width - reduced.frame.num_mixed)


def _fully_known(prepared: PreparedState, what: str) -> FramedState:
    if prepared.known is not None:
        raise InputError(
            f"the stabilizer {what} needs every Pauli value, and some are unknown; give them all, "
            "or use magic_monotone, which bounds the magic from a few"
        )
    return prepared.reduced
