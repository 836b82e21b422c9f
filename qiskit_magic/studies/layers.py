"""Magic after each layer of a circuit."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack

from ..errors import InputError, MagicWarning, NeverAccepted, warn_user
from ..progress import Progress
from ..quantifiers.stopping import TOL
from ..states.prepare import PreparedState, prepare_state
from .rows import Row
from .shots import ShotOptions, Shots
from .solving import DEFAULT_QUANTITIES, Quantities, Solver, state_options, study_function
from .table import Study

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit_aer.noise import NoiseModel

    from ..circuits.reading import Reading
    from ..execution.runners import Runner
    from ..selection import Postselect
    from ..states.codes import StabilizerCode
    from ..states.kinds import Qubits

# These warnings are true of most circuits' first layers, and count only if every row gives them.
_UNFINISHED = ("touched no gate", "qubits are idle", "twirl=True changes nothing")


@study_function
def magic_by_layer(
    circuit: QuantumCircuit,
    *,
    layers: Literal["depth", "barriers"] = "depth",
    quantities: Quantities = DEFAULT_QUANTITIES,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    runner: Runner | None = None,
    shots: int | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    allow_long: bool = False,
    **options: Unpack[ShotOptions],
) -> Study:
    """Follow the magic of a circuit's state from layer to layer.

    Row k is about ρ_k = E_k ∘ … ∘ E_1(∣0…0⟩⟨0…0∣), where E_i is layer i with its noise, averaged
    over resets and mid-circuit measurements. Final measurements are left out. Every row is about
    the same qubits, and is simulated in the cheapest way. Ctrl-C returns the finished rows.

    Args:
        circuit: The circuit. If it was transpiled, its layout is followed.
        layers: ``"depth"`` puts each instruction in the earliest layer that its wires and the
            barriers allow. ``"barriers"`` ends a layer at each barrier, on the qubits that it
            spans.
        quantities: As for :func:`sweep_noise`.
        qubits: The qubits to keep, in order.
        noise_model: An Aer noise model for the circuit, or for a copy of an Aer ``runner``.
        twirl: Replace each noise channel by its Pauli twirl.
        postselect: Keep the runs in which classical bits have these values. Each bit is selected
            from the layer that writes it last.
        code: Project each row on this code's space, and take the logical state. A layer whose
            exact state has no weight there gets no row.
        runner: Measure each row on this Sampler, Estimator or backend, for error bands.
        shots: The shots of each basis in each row.
        tol: The relative gap between the bounds at which each solve stops.
        time_limit: Seconds for each solve. One that runs out leaves wider bounds.
        progress: Whether to show a bar. By default one appears on long work.
        executor: Spreads the states over processes or machines.
        allow_long: If false, seven or eight qubits raise ``LimitError`` unless ``time_limit``
            is set.
        **options: As for :func:`sweep_noise`.

    Returns:
        A table that begins with the columns ``layer`` and ``operations``. Layer 0 is the state
        before any gate, and the last is the state of the whole circuit.

    Raises:
        InputError: If the circuit or an argument is invalid.
        LimitError: If a state is too large.
        RunError: If a job fails. The error holds every shot, and ``resume=`` takes it.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_magic import magic_by_layer
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.t(0), circuit.t(0)
        >>> magic_by_layer(circuit)["monotone"].round(4).tolist()
        [1.0, 1.0, 1.4142, 1.0]
    """
    from qiskit import QuantumCircuit

    from ..circuits.reading import read_circuit

    solver = Solver(quantities, tol, time_limit, progress, executor, allow_long)
    measuring = Shots.asked(runner, shots, options, solver)
    check_layers(layers)
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"only a QuantumCircuit has layers, not a {type(circuit).__name__}")
    whole = read_circuit(
        circuit, qubits=qubits, noise_model=noise_model, postselect=postselect, twirl=twirl
    )
    whole.warn_if_routed()
    names, readings = zip(*whole.layers(at_barriers=layers == "barriers"), strict=True)
    heads: list[Row] = [{"layer": i, "operations": name} for i, name in enumerate(names)]
    if measuring:
        rows = [(r.unfinished_circuit(), {"postselect": r.selection or None}) for r in readings]
        chosen = state_options(whole.qubits, noise_model, twirl, postselect, code)
        with _warnings_of_whole_circuit(len(rows)):
            return measuring.study("layers", "layer", heads, rows, **chosen)
    return _exact_study(solver, heads, readings, code, postselect is not None or code is not None)


def check_layers(layers: Any) -> None:
    """Refuse an unknown way of cutting a circuit into layers."""
    if not isinstance(layers, str) or layers not in ("depth", "barriers"):
        raise InputError(f'layers must be "depth" or "barriers", not {layers!r}')


def _exact_study(
    solver: Solver, heads: list[Row], readings: tuple[Reading, ...], code: Any, selected: bool
) -> Study:
    # The whole circuit goes first, so that a refusal comes before any other work.
    last = prepare_state(readings[-1], code=code, **solver.limits)
    solver.check(last)
    rejected: list[int] = []

    def states() -> Iterator[PreparedState]:
        for layer, reading in enumerate(readings[:-1]):
            try:
                # A copy forgets its light cone afterwards, so memory does not grow with depth².
                yield prepare_state(replace(reading), code=code, **solver.limits)
            except NeverAccepted:
                rejected.append(layer)
        yield last

    found = solver.run(states(), len(heads))
    heads = [head for head in heads if head["layer"] not in rejected]
    study = solver.study("layers", "layer", heads, found, selected=selected)
    if rejected:
        note = f"No run would be accepted after the layers {rejected}, so they have no row."
        study = replace(study, notes=(*study.notes, note))
    return study


@contextmanager
def _warnings_of_whole_circuit(num_rows: int) -> Iterator[None]:
    """Hold back the warnings that only say that a row's circuit is unfinished."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=MagicWarning) as caught:
            yield
    finally:
        texts = [str(each.message) for each in caught]
        for each in {str(each.message): each for each in caught}.values():
            text = str(each.message)
            if each.category is not MagicWarning:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif texts.count(text) >= num_rows or not any(x in text for x in _UNFINISHED):
                warn_user(text)
