"""The polytope's vertices: between the engine's codes and Qiskit's ``StabilizerState``.

The engine writes a state as one code for each generator: twice its Pauli index, plus one if its
sign is minus.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, LimitError
from ..foreign import Clifford, QuantumCircuit, StabilizerState
from ..pauli import strings as st
from ..pauli.frame import Frame
from ..pauli.indexing import MAX_QUBITS, from_masks, to_masks
from ..plain import is_integer

Codes = NDArray[np.int32]
#: A stabilizer state, or a Clifford that makes it from |0...0>.
Vertex: TypeAlias = StabilizerState | Clifford | QuantumCircuit

_MAX_CODE_QUBITS = 15


def check_width(num_qubits: int) -> int:
    """Return a number of qubits as an ``int``, or raise ``InputError``."""
    if not is_integer(num_qubits) or num_qubits < 1:
        raise InputError(f"num_qubits must be a whole number, at least 1, not {num_qubits!r}")
    return int(num_qubits)


def stabilizer_states(num_qubits: int) -> Iterator[StabilizerState]:
    """Iterate lazily over the pure stabilizer states, each once.

    There are 2^n (2 + 1)(4 + 1)...(2^n + 1) of them: 6, 60, 1,080, 36,720 and 2,423,520 on one to
    five qubits.

    Args:
        num_qubits: The width, from 1 to 8.

    Returns:
        An iterator that builds each state when it is reached.

    Raises:
        InputError: If ``num_qubits`` is not a positive whole number.
        LimitError: If it is more than 8.

    Examples:
        >>> from qiskit_magic.geometry import stabilizer_states
        >>> sum(1 for _ in stabilizer_states(2))
        60
    """
    from ..polytope import all_states

    if check_width(num_qubits) > MAX_QUBITS:
        raise LimitError(
            f"stabilizer states are listed on up to {MAX_QUBITS} qubits, not {num_qubits}; "
            "sample wider ones with StabilizerState(random_clifford(num_qubits))"
        )
    return (state for block in all_states(int(num_qubits)) for state in states_from_codes(block))


def states_from_codes(codes: ArrayLike) -> Iterator[StabilizerState]:
    """Yield the ``StabilizerState`` of each row of an ``(m, n)`` array of the engine's codes."""
    from qiskit.quantum_info import Clifford, StabilizerState

    rows = np.asarray(codes, dtype=np.int64)
    n = rows.shape[1]
    for row in zip(*(part.tolist() for part in (*to_masks(rows >> 1, n), rows & 1)), strict=True):
        whole = Frame(n, (), (), tuple(map(st.hermitian, *row))).clifford
        tableau = st.to_tableau(whole.xs + whole.zs, n)
        yield StabilizerState(Clifford(tableau, validate=False), validate=False)


def codes_from_states(states: Iterable[Vertex], max_qubits: int = _MAX_CODE_QUBITS) -> Codes:
    """Return a row of the engine's codes for each state. They must all have the same width."""
    if isinstance(states, QuantumCircuit | str) or not isinstance(states, Iterable):
        raise InputError(
            f"expected a list of stabilizer states, not one {type(states).__name__}; "
            "put a single state in a list"
        )
    tableaus: list[NDArray[np.bool_]] = []
    for position, state in enumerate(states):
        tableau = _generators(state, position)
        if tableaus and len(tableau) != len(tableaus[0]):
            raise InputError(
                f"the states must have one width, but state 0 has {len(tableaus[0])} qubit(s) "
                f"and state {position} has {len(tableau)}"
            )
        if len(tableau) > max_qubits:
            raise LimitError(
                f"the states have {len(tableau)} qubits, and the limit here is {max_qubits}; "
                "leave out the qubits on which they all agree"
            )
        tableaus.append(tableau)
    if not tableaus:
        raise InputError("no states were given; at least one stabilizer state is needed")
    bits = np.array(tableaus, dtype=np.int64)
    n = bits.shape[1]
    powers = 1 << np.arange(n)
    index = from_masks(bits[..., :n] @ powers, bits[..., n:-1] @ powers, n)
    return (2 * index + bits[..., -1]).astype(np.int32)


def _generators(state: Vertex, position: int) -> NDArray[np.bool_]:
    """Return the stabilizer half of a state's tableau."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Clifford

    if isinstance(state, QuantumCircuit):
        try:
            state = Clifford(state)
        except QiskitError as error:
            raise InputError(f"state {position} is not a Clifford circuit: {error}") from error
    elif isinstance(state, StabilizerState):
        state = state.clifford
    if not isinstance(state, Clifford):
        raise InputError(
            f"state {position} is a {type(state).__name__}; give a StabilizerState, a Clifford or "
            "a Clifford circuit (StabilizerState.from_stabilizer_list builds one from labels)"
        )
    if not state.num_qubits:
        raise InputError(f"state {position} has no qubits")
    return state.stab
