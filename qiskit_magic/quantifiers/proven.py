"""The quantifiers that are programs over the polytope, and come with two proofs."""

import math
from typing import Any

from ..errors import InputError
from ..options import takes
from ..plain import is_real
from ..states.choice import StateChoice
from ..states.kinds import State
from .batch import solve_state, warn_if_unfinished
from .choice import SolveChoice
from .results import MagicResult, MonotoneResult

_WITNESS_BY_NORM = {1: "y1", 2: "y2", math.inf: "witness"}


@takes(choice=StateChoice, solve=SolveChoice)
def magic_monotone(
    state: State,
    *,
    choice: StateChoice,
    solve: SolveChoice,
    start: MagicResult | None = None,
) -> MonotoneResult:
    """Compute the magic monotone M: 1 for a stabilizer mixture, and more for any other state.

    Let p be the state's Pauli expectation values, without the identity. For coefficients a on the
    same Paulis, let b(a) be the greatest a·p of any stabilizer state. Then

        M = max(1, max over a of a·p / b(a))

    (Warmuz, Dokudowiec, Radhakrishnan and Byrnes, arXiv:2409.18570). It is the factor by which the
    stabilizer polytope must grow to hold the state, and it compares states of one width only.
    Ctrl-C stops the solver, and returns the bounds so far.

    Args:
        state: A ``DensityMatrix``, ``Statevector``, ``StabilizerState``, ``QuantumCircuit``, an
            array (a ket or a matrix), a :class:`PauliVector`, or a mapping such as
            ``{"XX": 0.7, "ZI": 0.1}``. Paulis that a mapping leaves out are unknown, and the
            result is then the least magic that agrees with the rest.
        choice: Which state is meant.
        solve: How it is solved.
        start: The result for a similar state, or for another quantifier, to start from.

    Returns:
        The value, with both bounds and their proofs.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If too many qubits are left after exact reductions.

    Example:
        >>> from qiskit_magic import magic_monotone
        >>> t_state = [0.5**0.5, 0.5 + 0.5j]
        >>> result = magic_monotone(t_state)
        >>> round(result.value, 4), result.is_magic, result.verify()
        (1.4142, True, True)
    """
    return _result("monotone", state, choice, solve, start)


@takes(choice=StateChoice, solve=SolveChoice)
def magic_witness(
    state: State,
    *,
    choice: StateChoice,
    solve: SolveChoice,
    start: MagicResult | None = None,
) -> MagicResult:
    """Compute the magic witness W: 0 for a stabilizer mixture, and more for any other state.

    In the notation of :func:`magic_monotone`, whose arguments it takes,

        W = max over a of a·p - b(a),  with every coefficient in [-1, 1]

    (arXiv:2409.18570). By duality that is the least Σ|p - s| over the Pauli values s of all
    stabilizer mixtures.

    Returns:
        The value, with both bounds. The decomposition is that nearest mixture.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If too many qubits are left after exact reductions.

    Example:
        >>> from qiskit_magic import magic_witness
        >>> t_state = [0.5**0.5, 0.5 + 0.5j]
        >>> round(magic_witness(t_state).value, 4)
        0.4142
    """
    return _result("witness", state, choice, solve, start)


@takes(choice=StateChoice, solve=SolveChoice)
def magic_witness_y(
    state: State,
    norm: float = 2,
    *,
    choice: StateChoice,
    solve: SolveChoice,
    start: MagicResult | None = None,
) -> MagicResult:
    """Compute the witness Y, the greatest (a.p - b(a)) / norm(a). It is 0 without magic.

    Y is from arXiv:2409.18570, and the notation is that of :func:`magic_monotone`.
    ``norm`` is 1, 2 or infinity. Y is then the distance from the polytope in the maximum norm, the
    Euclidean norm or the 1-norm, and the last is W. The other arguments are those of
    :func:`magic_monotone`.

    Returns:
        The value, with both bounds. The decomposition is the nearest stabilizer mixture.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If too many qubits are left after exact reductions.

    Example:
        >>> from qiskit_magic import magic_witness_y
        >>> t_state = [0.5**0.5, 0.5 + 0.5j]
        >>> round(magic_witness_y(t_state, norm=2).value, 4)
        0.2929
    """
    if not is_real(norm) or norm not in _WITNESS_BY_NORM:
        raise InputError(f"norm must be 1, 2 or math.inf, not {norm!r}")
    return _result(_WITNESS_BY_NORM[norm], state, choice, solve, start)


@takes(choice=StateChoice, solve=SolveChoice)
def robustness_of_magic(
    state: State,
    *,
    choice: StateChoice,
    solve: SolveChoice,
    start: MagicResult | None = None,
) -> MagicResult:
    """Compute the robustness of magic: 1 for a stabilizer mixture, and more for any other state.

    With real weights x of either sign on the stabilizer states S,

        R = min Σ|x|  such that  ρ = Σ x S

    (Howard and Campbell, 2017). Unlike M it compares states of different widths. It takes the
    arguments of :func:`magic_monotone`.

    Returns:
        The value, with both bounds. The decomposition has signed weights that sum to 1.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If too many qubits are left after exact reductions.

    Example:
        >>> from qiskit_magic import robustness_of_magic
        >>> t_beside_zero = [0.5**0.5, 0.5 + 0.5j, 0, 0]
        >>> round(robustness_of_magic(t_beside_zero).value, 4)
        1.4142
    """
    return _result("robustness", state, choice, solve, start)


def _result(
    name: str, state: State, choice: StateChoice, solve: SolveChoice, start: MagicResult | None
) -> Any:
    result = solve_state(state, [name], solve, choice, start=start).results[name]
    warn_if_unfinished([result], solve)
    return result
