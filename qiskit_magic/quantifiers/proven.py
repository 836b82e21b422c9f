"""The quantifiers that are programs over the polytope, and come with two proofs."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING

from ..errors import InputError
from ..plain import is_real
from ..progress import Progress
from .problems import Robustness, Scale, Witness
from .results import MagicResult, MonotoneResult
from .solving import Quantity, quantify
from .stopping import TOL

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from ..atomic import StrPath
    from ..selection import Postselect
    from ..states.codes import StabilizerCode
    from ..states.kinds import Qubits, State


def magic_monotone(
    state: State,
    *,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    verdict_only: bool = False,
    allow_long: bool = False,
    start: MagicResult | None = None,
    checkpoint: StrPath | None = None,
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
        qubits: The qubits to keep, in order. The others are traced out.
        noise_model: An Aer noise model under which to simulate a circuit.
        twirl: Replace each noise channel by its Pauli twirl. That is another noise model, under
            which Clifford circuits with few rotations can be of any width.
        postselect: Keep the runs in which classical bits have these values, such as
            ``{"flag": 0}``. A key is a register, its name, a ``Clbit`` or a bit's index. A qubit
            that ends in a selected measurement leaves the state, unless ``qubits`` names it.
        code: Project the kept qubits on this code's space, and take the logical state.
        tol: The gap between the bounds at which to stop, relative to ``max(1, upper)``.
        time_limit: Seconds after which to stop with the bounds so far. A state that is too wide
            to solve then gets bounds from its best part.
        progress: ``True`` or ``False`` for a progress bar, or a function to call with the two
            bounds. By default long work shows a bar in a terminal or a notebook.
        executor: A ``concurrent.futures.Executor`` for the scans of six or more qubits.
        verdict_only: Stop as soon as the bounds decide ``is_magic``, at any width. Long work
            ends after a minute, unless ``time_limit`` or ``allow_long`` says otherwise.
        allow_long: If false, seven or eight qubits raise ``LimitError`` unless ``time_limit``
            or ``verdict_only`` is set.
        start: The result for a similar state, or for another quantifier, to start from.
        checkpoint: A file in which the solve saves its progress. The same call goes on from it,
            in any process.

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
    return quantify(Scale, **locals())


def magic_witness(
    state: State,
    *,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    verdict_only: bool = False,
    allow_long: bool = False,
    start: MagicResult | None = None,
    checkpoint: StrPath | None = None,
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
    return quantify(Witness, **locals())


def magic_witness_y(
    state: State,
    norm: float = 2,
    *,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    verdict_only: bool = False,
    allow_long: bool = False,
    start: MagicResult | None = None,
    checkpoint: StrPath | None = None,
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
    arguments = dict(locals())
    return quantify(witness_in(arguments.pop("norm")), **arguments)


def robustness_of_magic(
    state: State,
    *,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    verdict_only: bool = False,
    allow_long: bool = False,
    start: MagicResult | None = None,
    checkpoint: StrPath | None = None,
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
    return quantify(Robustness, **locals())


def witness_in(norm: float) -> Quantity:
    """Return the witness for a norm on the hyperplane's coefficients."""
    if not is_real(norm) or norm not in (1, 2, math.inf):
        raise InputError(f"norm must be 1, 2 or math.inf, not {norm!r}")
    return partial(Witness, norm=float(norm))
