"""The magic of each qubit and each pair of a wide state."""

import itertools
import os
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..atomic import StrPath
from ..errors import YOURS, InputError, Remedy
from ..execution.choice import Runner
from ..foreign import QuantumCircuit, StabilizerState
from ..measurements import ClassicalShadow, Measurements, ValueTable, as_measurements
from ..plain import checked_qubits, qubit_numbers
from ..quantifiers.choice import SolveChoice
from ..states.choice import StateChoice
from ..states.kinds import Qubits, State, as_qiskit
from ..states.prepare import prepare
from ..states.prepared import PreparedState
from ..states.validation import shaped_array
from ..states.vector import PauliVector
from .measured_maps import Part, map_from_shots, map_of_data
from .method import DEFAULT_QUANTITIES, Method, Quantities, study_function
from .table import Study

if TYPE_CHECKING:
    from ..circuits.reading import Reading

Pair = tuple[int, int]


@study_function
def magic_map(
    state: State | Measurements | ClassicalShadow | ValueTable | StrPath,
    *,
    pairs: Literal["all", "coupled"] | Iterable[Pair] = "all",
    quantities: Quantities = DEFAULT_QUANTITIES,
    choice: StateChoice,
    runner: Runner | None = None,
    shots: int | None = None,
    solve: SolveChoice,
    **options: Any,
) -> Study:
    """Find the magic of each qubit and each pair, with the others traced out.

    A circuit or data may be of any width. Magic in a part proves magic in the whole, but the whole
    can have magic that no part shows. M and W of a pair cannot be compared with those of one
    qubit; the robustness can. Ctrl-C returns the finished rows.

    With ``code``, which acts on ``qubits``, an exact map is of the logical qubits, and the rows and
    ``pairs`` go by their numbers.

    From shots, each of the N parts is analysed at the level 1 − (1 − confidence)/N, and its p-value
    is multiplied by N. So the intervals hold all at once, and the chance that any part without
    magic is called magic is at most 1 − confidence.

    Args:
        state: Any kind of state that :func:`magic_monotone` takes. For a transpiled circuit, all
            qubit numbers are those of the original. Or measured data: :class:`Measurements`, a
            :class:`ClassicalShadow`, the counts of each basis, or a file.
        pairs: ``"all"`` pairs of ``qubits``, those ``"coupled"`` by a gate of the circuit, or a
            list of pairs, which may be empty.
        quantities: As for :func:`sweep_noise`.
        choice: Which state is meant.
        runner: Measure the circuit on this Sampler, Estimator or backend. One run serves all the
            parts: nine bases for a chain or a lattice, and 27 for all pairs of 81 qubits.
        shots: The shots of each basis.
        solve: How each part is solved.
        **options: For data or a runner: ``confidence``, ``resamples``, ``seed``, ``axis_error``,
            ``mitigate``, ``calibration`` and ``expected``, a whole state whose parts steer the
            hyperplanes. For a runner also those of :func:`collect_measurements`, such as
            ``total_shots``, ``precision``, ``save`` (one file) and ``resume``.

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
    state, options = as_qiskit(state), {"shots": shots, **options}
    has_data = _is_data(state)
    method = Method(quantities, solve, runner, options, backend=choice.backend, has_data=has_data)
    if method.wants_infidelity:
        raise InputError(
            "a part of a pure state need not be pure, so a map has no infidelity",
            Remedy("get that of one part with {}", "infidelity", qubits=YOURS),
        )
    if has_data:
        _refuse_unused(choice, method)
        if isinstance(state, ClassicalShadow):
            state = Measurements(shadow=state)
        data = as_measurements(state)
        parts = _parts(choice.qubits, pairs, data.num_qubits)
        expected = _expected(method, choice, parts, data.num_qubits)
        return map_of_data(data.select(choice.postselect), parts, method, expected)
    if isinstance(state, QuantumCircuit) and choice.code is None:
        device = choice.backend if runner is None else None
        reading = choice.replace(backend=device).read(state, in_parts=True)
        if np.iterable(pairs) and not isinstance(pairs, str):
            pairs = [qubit_numbers(pair, state) for pair in pairs]
        parts = _parts(reading.qubits, pairs, reading.num_qubits, reading.coupled_pairs)
        if runner is not None:
            expected = _expected(method, choice, parts, reading.num_qubits)
            return map_from_shots(state, parts, choice, method, expected)
        marginals = _marginals(reading, parts, solve)
    elif runner is not None:
        raise InputError(
            "a map from shots is of a QuantumCircuit's own qubits",
            Remedy("get an exact one with {}", runner=None),
            Remedy("measure a code's logical qubits with {}", "estimate_magic"),
        )
    else:
        whole = choice if choice.code else choice.replace(qubits=None)
        if whole.given():
            state = prepare(state, whole, solve)
        parts = _parts(None if choice.code else choice.qubits, pairs, _width(state))
        marginals = (prepare(state, StateChoice(qubits=part)) for part in parts)
    heads = [{"qubit_a": part[0], "qubit_b": part[-1]} for part in parts]
    found = method.solve_rows((method.examine(x, StateChoice()) for x in marginals), len(parts))
    return method.exact_study("map", "qubit and pair", heads, found, choice)


def _expected(
    method: Method, choice: StateChoice, parts: list[Part], width: int
) -> dict[Part, PauliVector]:
    """Return what the user expects of each part, if anything."""
    state = as_qiskit(method.options.get("expected"))
    if isinstance(state, bool | None):
        return {}
    if isinstance(state, QuantumCircuit):
        selection = choice.postselect if state.num_clbits else None
        reading = StateChoice(postselect=selection).read(state, in_parts=True, warn=False)
        own, marginals = reading.num_qubits, _marginals(reading, parts, method.solve)
    else:
        own = _width(state)
        marginals = (prepare(state, StateChoice(qubits=part), quiet=True) for part in parts)
    if own != width:
        raise InputError(f"expected is a state of {own} qubits, and the map is of one of {width}")
    return {part: each.pauli_vector() for part, each in zip(parts, marginals, strict=True)}


def _is_data(state: Any) -> bool:
    """Whether this is measured data. A mapping of Paulis to plain numbers is an exact state."""
    if isinstance(state, Mapping):
        return not all(np.ndim(x) == 0 and not isinstance(x, Mapping) for x in state.values())
    return isinstance(state, Measurements | ClassicalShadow | ValueTable | str | os.PathLike)


def _refuse_unused(choice: StateChoice, method: Method) -> None:
    """Refuse the options that only a simulation or a run could heed."""
    remedies = {
        "code": Remedy("{} takes a code", "analyze_measurements"),
        "shots": Remedy("for probabilities, give it to {}", "load_measurements"),
    }
    given = [*choice.given(), *method.shots.given(), *([] if method.runner is None else ["runner"])]
    for name in given:
        if name not in ("qubits", "postselect", "mitigate", "expected"):
            remedy = remedies.get(name, Remedy("leave it out"))
            raise InputError(f"{name} does not apply to a map of measured data", remedy)


def _width(state: Any) -> int:
    if isinstance(state, Mapping):
        return prepare(state).num_qubits
    if isinstance(state, PauliVector | PreparedState | StabilizerState):
        return int(state.num_qubits)
    return len(shaped_array(state)).bit_length() - 1


def _marginals(
    reading: "Reading", parts: list[Part], solve: SolveChoice
) -> Iterator[PreparedState]:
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
                return prepare(PauliVector(values)).derived_from(low).derived_from(high)
        whole = prepare(reading.on(part), effort=solve)
        # Each result keeps its state, which must not hold on to a wide ket.
        return whole if whole.remainder is not None else prepare(whole.pauli_vector())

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
                'pairs "coupled" needs a circuit, and no state, data or code',
                Remedy("list the pairs, or take {}", pairs="all"),
            )
        return [pair for pair in coupled() if set(pair) <= set(chosen)]
    if isinstance(pairs, str) or not np.iterable(pairs):
        raise InputError(f'pairs must be "all", "coupled" or a list, not {reprlib.repr(pairs)}')
    # A coupling map lists each pair both ways round.
    distinct: dict[frozenset[int], Pair] = {}
    for pair in pairs:
        both = checked_qubits(pair, width) if np.iterable(pair) else []
        if len(both) != 2:
            raise InputError(f"each of pairs must be two qubit numbers, not {reprlib.repr(pair)}")
        distinct.setdefault(frozenset(both), (both[0], both[1]))
    return list(distinct.values())
