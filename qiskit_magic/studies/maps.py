"""The magic of each qubit and each pair of a wide state."""

from __future__ import annotations

import itertools
import reprlib
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import cache
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from ..plain import checked_qubits
from ..progress import Progress
from ..quantifiers.stopping import TOL
from ..states.prepare import PreparedState, prepare_state
from ..states.validation import shaped_array
from ..states.vector import PauliVector
from .solving import DEFAULT_QUANTITIES, Quantities, Solver
from .table import Study

Pair = tuple[int, int]
Marginal = Callable[[tuple[int, ...]], PreparedState]


def magic_map(
    state: Any,
    *,
    qubits: Iterable[int] | None = None,
    pairs: Literal["all", "coupled"] | Iterable[Pair] = "all",
    quantities: Quantities = DEFAULT_QUANTITIES,
    noise_model: Any = None,
    tol: float = TOL,
    progress: Progress = None,
    executor: Executor | None = None,
) -> Study:
    """Find the magic of each qubit and each pair, with the others traced out.

    A circuit may be of any width, as only light cones are simulated. Magic in a part proves magic
    in the whole, but the whole can have magic that no part shows. M and W of a pair cannot be
    compared with those of one qubit; the robustness can. Ctrl-C returns the finished rows.

    Args:
        state: Any kind of state that :func:`magic_monotone` takes. For a transpiled circuit, all
            qubit numbers are those of the original.
        qubits: The qubits to map. By default, all.
        pairs: ``"all"`` pairs of these qubits, those ``"coupled"`` by a gate of the circuit, or a
            list of pairs, which may be empty.
        quantities: As for :func:`sweep_noise`.
        noise_model: An Aer noise model for a circuit.
        tol: The relative gap between the bounds at which each solve stops.
        progress: Whether to show a bar. By default one appears on long work.
        executor: Spreads the solves over processes or machines.

    Returns:
        A table that begins with the columns ``qubit_a`` and ``qubit_b``. The single qubits come
        first, and have the same number in both.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If a light cone is too large to simulate.
    """
    from qiskit import QuantumCircuit

    solver = Solver(quantities, tol, None, progress, executor, False)
    if isinstance(state, QuantumCircuit):
        width, marginal, coupled = _of_circuit(state, noise_model)
    else:
        width, coupled = _width(state), None

        def marginal(part: tuple[int, ...]) -> PreparedState:
            return prepare_state(state, qubits=part, noise_model=noise_model)

    chosen = checked_qubits(qubits, width)
    parts = [*((qubit,) for qubit in chosen), *_pairs(pairs, chosen, width, coupled)]
    heads = [{"qubit_a": part[0], "qubit_b": part[-1]} for part in parts]
    found = solver.run(map(marginal, parts), len(parts))
    return solver.study("map", "qubit and pair", heads, found)


def _width(state: Any) -> int:
    from qiskit.quantum_info import StabilizerState

    if isinstance(state, Mapping):
        return prepare_state(state).num_qubits
    if isinstance(state, PauliVector | PreparedState | StabilizerState):
        return int(state.num_qubits)
    return len(shaped_array(state)).bit_length() - 1


def _of_circuit(circuit: Any, noise_model: Any) -> tuple[int, Marginal, set[Pair]]:
    """Return a circuit's width, how to prepare a part of its state, and its coupled pairs."""
    from ..circuits.layout import physical_qubits
    from ..circuits.lowering import lower
    from ..circuits.steps import light_cone

    places = physical_qubits(circuit)
    steps = lower(circuit, noise_model)

    @cache
    def cone(qubit: int) -> set[int]:
        touched = (q for step in light_cone(steps, [places[qubit]]) for q in step.qubits)
        return {places[qubit], *touched}

    @cache
    def marginal(part: tuple[int, ...]) -> PreparedState:
        if len(part) == 2 and cone(part[0]).isdisjoint(cone(part[1])):
            low, high = (marginal((qubit,)).pauli_vector().values for qubit in part)
            return prepare_state(PauliVector(np.kron(high, low)))
        whole = prepare_state(circuit, qubits=part, noise_model=noise_model, warn=False)
        # Each result keeps its state, which must not hold on to a wide ket.
        return prepare_state(whole.pauli_vector())

    owners = {circuit.qubits[place]: qubit for qubit, place in enumerate(places)}
    coupled: set[Pair] = set()
    for instruction in circuit.data:
        if instruction.name != "barrier":
            on = sorted(owners[qubit] for qubit in instruction.qubits if qubit in owners)
            coupled.update(itertools.combinations(on, 2))
    return len(places), marginal, coupled


def _pairs(pairs: Any, chosen: list[int], width: int, coupled: set[Pair] | None) -> list[Pair]:
    if isinstance(pairs, str) and pairs == "all":
        return list(itertools.combinations(chosen, 2))
    if isinstance(pairs, str) and pairs == "coupled":
        if coupled is None:
            raise InputError('pairs="coupled" needs a circuit; for a state, list the pairs')
        return sorted(pair for pair in coupled if set(pair) <= set(chosen))
    if isinstance(pairs, str) or not np.iterable(pairs):
        raise InputError(f'pairs must be "all", "coupled" or a list, not {reprlib.repr(pairs)}')
    # A coupling map lists each pair both ways round.
    distinct: dict[frozenset[int], Pair] = {}
    for pair in pairs:
        if not np.iterable(pair) or len(both := checked_qubits(pair, width)) != 2:
            raise InputError(f"each of pairs must be two qubit numbers, not {reprlib.repr(pair)}")
        distinct.setdefault(frozenset(both), (both[0], both[1]))
    return list(distinct.values())
