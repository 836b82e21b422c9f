"""The magic of each qubit and each pair of a wide state."""

from __future__ import annotations

import itertools
import os
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from ..errors import InputError
from ..measurements import ClassicalShadow, Measurements, ValueTable, as_measurements
from ..plain import checked_qubits
from ..progress import Progress
from ..selection import Postselect
from ..states.kinds import Qubits, State
from ..states.prepare import prepare_state
from ..states.prepared import PreparedState
from ..states.validation import shaped_array
from ..states.vector import PauliVector
from ..tolerances import TOLERANCE
from .measured_maps import ANALYSIS_OPTIONS, Part, map_from_shots, map_of_data
from .shots import ShotOptions, Shots
from .solving import DEFAULT_QUANTITIES, Quantities, Solver, state_options, study_function
from .table import Study

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from ..atomic import StrPath
    from ..circuits.reading import Reading
    from ..execution.runners import Runner
    from ..states.codes import StabilizerCode

Pair = tuple[int, int]


@study_function
def magic_map(
    state: State | Measurements | ClassicalShadow | ValueTable | StrPath,
    *,
    qubits: Qubits = None,
    pairs: Literal["all", "coupled"] | Iterable[Pair] = "all",
    quantities: Quantities = DEFAULT_QUANTITIES,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    tol: float = TOLERANCE,
    progress: Progress = None,
    executor: Executor | None = None,
    runner: Runner | None = None,
    shots: int | None = None,
    **options: Unpack[ShotOptions],
) -> Study:
    """Find the magic of each qubit and each pair, with the others traced out.

    A circuit or data may be of any width. Magic in a part proves magic in the whole, but the whole
    can have magic that no part shows. M and W of a pair cannot be compared with those of one
    qubit; the robustness can. Ctrl-C returns the finished rows.

    From shots, each of the N parts is analysed at the level 1 − (1 − confidence)/N, and its p-value
    is multiplied by N. So the intervals hold all at once, and the chance that any part without
    magic is called magic is at most 1 − confidence.

    Args:
        state: Any kind of state that :func:`magic_monotone` takes. For a transpiled circuit, all
            qubit numbers are those of the original. Or measured data: :class:`Measurements`, a
            :class:`ClassicalShadow`, the counts of each basis, or a file.
        qubits: The qubits to map. By default, all.
        pairs: ``"all"`` pairs of these qubits, those ``"coupled"`` by a gate of the circuit, or a
            list of pairs, which may be empty.
        quantities: As for :func:`sweep_noise`.
        noise_model: An Aer noise model for a circuit.
        twirl: Replace each noise channel by its Pauli twirl.
        postselect: Keep the runs in which classical bits have these values.
        code: Map the logical qubits of this code, which acts on ``qubits``. The rows and ``pairs``
            then go by logical numbers. It is for exact maps.
        tol: The relative gap between the bounds at which each solve stops.
        progress: Whether to show a bar. By default one appears on long work.
        executor: Spreads the solves over processes or machines.
        runner: Measure the circuit on this Sampler, Estimator or backend. One run serves all the
            parts: nine bases for a chain or a lattice, and 27 for all pairs of 81 qubits.
        shots: The shots of each basis.
        **options: For data or a runner: ``confidence``, ``resamples``, ``seed``, ``axis_error``,
            ``mitigate`` and ``calibration``. For a runner also those of
            :func:`collect_measurements`, such as ``save`` (one file) and ``resume``.

    Returns:
        A table that begins with the columns ``qubit_a`` and ``qubit_b``. The single qubits come
        first, and have the same number in both.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If a light cone is too large to simulate.
        RunError: If a job failed. The error holds every finished shot.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_magic import magic_map
        >>> circuit = QuantumCircuit(50)
        >>> _ = circuit.h(7), circuit.t(7), circuit.cx(7, 8)
        >>> study = magic_map(circuit, pairs="coupled")
        >>> [(row["qubit_a"], row["qubit_b"]) for row in study if row["is_magic"]]
        [(7, 8)]
    """
    solver = Solver(quantities, tol, None, progress, executor, False)
    given = state_options(None, noise_model, twirl, postselect, code)
    if _is_data(state):
        unused = {**given, **options, "runner": runner, "shots": shots}
        _refuse_unused({**unused, "tol": None if tol == TOLERANCE else tol})
        data = _as_data(state).select(postselect)
        return map_of_data(data, _parts(qubits, pairs, data.num_qubits), solver, options)

    from qiskit import QuantumCircuit

    measuring = Shots.asked(runner, shots, options, solver)
    if measuring and (code is not None or not isinstance(state, QuantumCircuit)):
        raise InputError(
            "a map from shots is of a QuantumCircuit's own qubits; leave runner= out for an exact "
            "one, or measure a code's logical qubits with estimate_magic"
        )
    marginals: Iterable[PreparedState]
    if code is not None or not isinstance(state, QuantumCircuit):
        if given:
            state = prepare_state(state, qubits=qubits if code else None, **given)
        parts = _parts(None if code else qubits, pairs, _width(state))
        marginals = (prepare_state(state, qubits=part) for part in parts)
    else:
        from ..circuits.reading import read_circuit

        reading = read_circuit(state, qubits=qubits, in_parts=True, **given)
        parts = _parts(reading.qubits, pairs, reading.num_qubits, reading.coupled_pairs)
        if measuring:
            return map_from_shots(state, parts, measuring, given)
        marginals = _marginals(reading, parts)
    heads = [{"qubit_a": part[0], "qubit_b": part[-1]} for part in parts]
    found = solver.run(marginals, len(parts))
    selected = postselect is not None or code is not None
    return solver.study("map", "qubit and pair", heads, found, selected=selected)


def _is_data(state: Any) -> bool:
    """Whether this is measured data. A mapping of Paulis to plain numbers is an exact state."""
    if isinstance(state, Mapping):
        return not all(np.ndim(x) == 0 and not isinstance(x, Mapping) for x in state.values())
    return isinstance(state, Measurements | ClassicalShadow | ValueTable | str | os.PathLike)


def _as_data(state: Any) -> Measurements:
    is_shadow = isinstance(state, ClassicalShadow)
    return Measurements(shadow=state) if is_shadow else as_measurements(state)


def _refuse_unused(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if value is not None and name not in (*ANALYSIS_OPTIONS, "postselect"):
            advice = {
                "code": "analyze_measurements takes code=",
                "shots": "for probabilities, give it to load_measurements",
            }
            raise InputError(
                f"{name}= does not apply to a map of measured data; "
                + advice.get(name, "leave it out")
            )


def _width(state: Any) -> int:
    from qiskit.quantum_info import StabilizerState

    if isinstance(state, Mapping):
        return prepare_state(state).num_qubits
    if isinstance(state, PauliVector | PreparedState | StabilizerState):
        return int(state.num_qubits)
    return len(shaped_array(state)).bit_length() - 1


def _marginals(reading: Reading, parts: list[Part]) -> Iterator[PreparedState]:
    """Simulate each part's light cone. Two qubits whose cones do not meet are a product."""

    @cache
    def cone(qubit: int) -> set[int]:
        return set(reading.on([qubit]).wires)

    @cache
    def marginal(part: Part) -> PreparedState:
        if len(part) == 2 and not reading.selection and cone(part[0]).isdisjoint(cone(part[1])):
            low, high = (marginal((qubit,)) for qubit in part)
            if low.remainder is None and high.remainder is None:
                values = np.kron(high.pauli_vector().values, low.pauli_vector().values)
                return prepare_state(PauliVector(values))
        whole = prepare_state(reading.on(part))
        if whole.remainder is not None:
            return whole
        # Each result keeps its state, which must not hold on to a wide ket.
        facts = {name: getattr(whole, name) for name in ("acceptance", "selected", "notes")}
        return prepare_state(whole.pauli_vector()).with_facts(**facts)

    return map(marginal, parts)


def _parts(
    qubits: Qubits, pairs: Any, width: int, coupled: Callable[[], list[Pair]] | None = None
) -> list[Part]:
    chosen = checked_qubits(qubits, width)
    return [*((qubit,) for qubit in chosen), *_pairs(pairs, chosen, width, coupled)]


def _pairs(
    pairs: Any, chosen: list[int], width: int, coupled: Callable[[], list[Pair]] | None
) -> list[Pair]:
    if isinstance(pairs, str) and pairs == "all":
        return list(itertools.combinations(chosen, 2))
    if isinstance(pairs, str) and pairs == "coupled":
        if coupled is None:
            raise InputError(
                'pairs="coupled" needs a circuit; for a state, data or a code, list the pairs'
            )
        return [pair for pair in coupled() if set(pair) <= set(chosen)]
    if isinstance(pairs, str) or not np.iterable(pairs):
        raise InputError(f'pairs must be "all", "coupled" or a list, not {reprlib.repr(pairs)}')
    # A coupling map lists each pair both ways round.
    distinct: dict[frozenset[int], Pair] = {}
    for pair in pairs:
        if not np.iterable(pair) or len(both := checked_qubits(pair, width)) != 2:
            raise InputError(f"each of pairs must be two qubit numbers, not {reprlib.repr(pair)}")
        distinct.setdefault(frozenset(both), (both[0], both[1]))
    return list(distinct.values())
