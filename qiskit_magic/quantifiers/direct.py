"""The quantifiers that need no solver: a sum over the Pauli values, or one scan."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..errors import YOURS, InputError, LimitError, Remedy
from ..foreign import Pauli, SparsePauliOp
from ..geometry.hyperplane import Hyperplane
from ..options import takes
from ..parallel.control import Control, Stopped
from ..pauli.dense import DENSE_QUBITS, FEWER_QUBITS
from ..pauli.frame import FramedState
from ..pauli.indexing import MAX_QUBITS, Floats, from_masks
from ..plain import is_real
from ..polytope import support
from ..states.choice import Effort, StateChoice
from ..states.cores import too_many_qubits
from ..states.kinds import State
from ..states.prepare import prepare
from ..states.prepared import PreparedState
from ..tolerances import NEGLIGIBLE
from .choice import SolveChoice


def stabilizer_bound(
    operator: SparsePauliOp | Pauli | Mapping[str, float],
    *,
    executor: Executor | None = None,
    allow_long: bool = False,
) -> float:
    """Return b(a), the greatest expectation value of an operator on any stabilizer state.

    A state whose expectation value is greater has magic.

    Args:
        operator: A Hermitian ``SparsePauliOp``, a ``Pauli``, or a mapping of label to coefficient.
            An identity term shifts the bound. It may be wider than eight qubits if a Clifford can
            bring each group of overlapping terms onto six, or with ``allow_long`` onto eight.
        executor: A ``concurrent.futures.Executor`` for a ``SparsePauliOp`` of six to eight qubits.
        allow_long: If false, a scan of eight qubits raises ``LimitError``.

    Returns:
        The bound.

    Raises:
        InputError: If the operator is not Hermitian, not finite, or has unbound parameters.
        LimitError: If it is too wide.

    Example:
        >>> from qiskit_magic import stabilizer_bound
        >>> stabilizer_bound({"XX": 1, "XY": 1, "YX": 1, "YY": -1})
        2.0
    """
    control = Control(executor=executor)
    coefficients = _plain_coefficients(operator, MAX_QUBITS - (not allow_long))
    if coefficients is not None:
        return float(coefficients[0] + support(coefficients, control))
    width = Hyperplane(operator).num_qubits
    return float(Hyperplane(operator, allow_long=allow_long or width < MAX_QUBITS).bound)


def _plain_coefficients(operator: Any, max_qubits: int) -> Floats | None:
    """Read a narrow, real ``SparsePauliOp`` without labels, which take longer than its scan."""
    if not isinstance(operator, SparsePauliOp) or not 0 < operator.num_qubits <= max_qubits:
        return None
    values, paulis, n = operator.coeffs, operator.paulis, operator.num_qubits
    if values.dtype == object or values.imag.any() or paulis.phase.any():
        return None
    powers = 1 << np.arange(n)
    indices = from_masks(paulis.x @ powers, paulis.z @ powers, n)
    coefficients = np.bincount(indices, values.real, 4**n).astype(np.float64)
    return coefficients if np.isfinite(coefficients).all() else None


@takes(choice=StateChoice)
def stabilizer_norm(
    state: State,
    *,
    choice: StateChoice,
) -> float:
    """Return Σ|tr(ρP)| / 2ⁿ over all Paulis P, the identity included.

    A value above 1 proves magic, and is a lower bound on the robustness. From two qubits on, a
    value of 1 or less proves nothing.

    Args:
        state: Any state that :func:`magic_monotone` takes. Unknown Paulis count as 0, which gives
            the least norm that agrees with the known ones.
        choice: Which state is meant.

    Returns:
        The norm.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If more than 12 qubits are left after exact reductions.

    Example:
        >>> from qiskit_magic import stabilizer_norm
        >>> round(stabilizer_norm([0.5**0.5, 0.5 + 0.5j]), 4)
        1.2071
    """
    prepared = _whole(state, choice, Effort())
    frame, core = prepared.reduced.frame, prepared.reduced.core
    return math.ldexp(float(np.abs(core).sum()), len(frame.stabilizers) - frame.num_qubits)


@takes(choice=StateChoice)
def stabilizer_renyi_entropy(
    state: State,
    alpha: float = 2,
    *,
    choice: StateChoice,
) -> float:
    """Return the stabilizer Rényi entropy in bits, ``log2(Σ p^(2α) / Σ p²) / (1 - α)``.

    The sums run over all Pauli values p. A pure state has magic exactly if this is above 0. On a
    mixed state it is no test of magic: most stabilizer mixtures have a positive entropy.

    Args:
        state: Any state that :func:`magic_monotone` takes, with every Pauli known.
        alpha: The order α, at least 0. At 1 the limit is taken.
        choice: Which state is meant.

    Returns:
        The entropy.

    Raises:
        InputError: If the state or an argument is invalid, or some Paulis are unknown.
        LimitError: If more than 12 qubits are left after exact reductions.

    Example:
        >>> from qiskit_magic import stabilizer_renyi_entropy
        >>> round(stabilizer_renyi_entropy([0.5**0.5, 0.5 + 0.5j]), 4)  # log2(4/3)
        0.415
    """
    if not (is_real(alpha) and 0 <= alpha < math.inf):
        raise InputError(f"alpha must be a finite number, at least 0, not {alpha!r}")
    prepared = _whole(state, choice, Effort())
    core = _fully_known(prepared, "entropy").core
    squares = core[np.abs(core) > NEGLIGIBLE] ** 2
    shares, logs = squares / squares.sum(), np.log(squares)
    if alpha == 1:
        return float(0.0 - shares @ logs) / math.log(2)
    # This form keeps its digits when alpha is near 1.
    return 0.0 + math.log1p(shares @ np.expm1((alpha - 1) * logs)) / ((1 - alpha) * math.log(2))


@takes(
    choice=StateChoice, solve=SolveChoice, without=("tol", "progress", "verdict_only", "checkpoint")
)
def stabilizer_fidelity(state: State, *, choice: StateChoice, solve: SolveChoice) -> float:
    """Return the greatest overlap ⟨φ|ρ|φ⟩ with a pure stabilizer state φ.

    A pure state has magic exactly if this is below 1. On a mixed state it is no test of magic: it
    is below 1 for every mixed state. It takes one scan, which is long work on eight qubits, and
    gives no bounds if ``time_limit`` runs out.

    Args:
        state: Any state that :func:`magic_monotone` takes, with every Pauli known.
        choice: Which state is meant.
        solve: How long the scan may take.

    Returns:
        The fidelity.

    Raises:
        InputError: If the state or an argument is invalid, or some Paulis are unknown.
        LimitError: If too many qubits are left after exact reductions, or the time runs out.

    Example:
        >>> from qiskit_magic import stabilizer_fidelity
        >>> round(stabilizer_fidelity([0.5**0.5, 0.5 + 0.5j]), 4)  # cos²(π/8)
        0.8536
    """
    return fidelity_of(_whole(state, choice, solve), solve)


def fidelity_of(state: PreparedState, solve: SolveChoice) -> float:
    """Return the stabilizer fidelity of a prepared state: max over sectors of (1 + b(p)) / 2ⁿ."""
    state.require_whole(warn=False)
    reduced = _fully_known(state, "fidelity")
    width = len(reduced.frame.xs)
    if width > MAX_QUBITS:
        raise too_many_qubits(width)
    if width == MAX_QUBITS and solve.time_limit is None and not solve.allow_long:
        raise LimitError(
            f"{width} qubits are left after exact reductions, which is a long scan",
            Remedy("give {}", time_limit=YOURS),
            Remedy("pass {} to wait", allow_long=True),
            FEWER_QUBITS,
        )
    control = Control(solve.time_limit, executor=solve.executor)
    try:
        best = max(v[0] + (support(v, control) if width else 0) for v in reduced.sectors())
    except Stopped:
        raise LimitError(
            "time_limit ran out before the scan for the stabilizer fidelity was done; raise it"
        ) from None
    return math.ldexp(float(best), -width - reduced.frame.num_mixed)


def _whole(state: State, choice: StateChoice, effort: Effort) -> PreparedState:
    """Prepare a state of which every part is needed. Up to 12 qubits may be left of it."""
    prepared = prepare(state, choice, effort, max_core=DENSE_QUBITS)
    prepared.require_whole()
    return prepared


def _fully_known(prepared: PreparedState, what: str) -> FramedState:
    if prepared.known is not None:
        raise InputError(
            f"the stabilizer {what} needs every Pauli value, and some are unknown",
            Remedy("give them all"),
            Remedy("use {}, which bounds the magic from a few", "magic_monotone"),
        )
    return prepared.reduced
