"""Magic after each layer of a circuit."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

from ..errors import InputError, MagicWarning, NeverAccepted, warn_user
from ..execution.choice import Runner
from ..foreign import QuantumCircuit
from ..quantifiers.choice import SolveChoice
from ..states.choice import StateChoice
from .display import BOUNDED, Row
from .method import DEFAULT_QUANTITIES, Examined, Method, Quantities, study_function
from .points import checked_circuit
from .shots import measured_study
from .table import Study

# These warnings are true of most circuits' first layers, and count only if every row gives them.
_UNFINISHED = ("touched no gate", "qubits are idle", "twirl=True changes nothing")


@study_function
def magic_by_layer(
    circuit: QuantumCircuit,
    *,
    layers: Literal["depth", "barriers"] = "depth",
    quantities: Quantities = DEFAULT_QUANTITIES,
    choice: StateChoice,
    runner: Runner | None = None,
    shots: int | None = None,
    solve: SolveChoice,
    **options: Any,
) -> Study:
    """Follow the magic of a circuit's state from layer to layer.

    Row k is about ρ_k = E_k ∘ … ∘ E_1(∣0…0⟩⟨0…0∣), where E_i is layer i with its noise, averaged
    over resets and mid-circuit measurements. Final measurements are left out. Every row is about
    the same qubits, and is simulated in the cheapest way. Ctrl-C returns the finished rows.

    Each bit of ``postselect`` is selected from the layer that writes it last. A layer whose exact
    state has no weight in the space of ``code`` gets no row.

    Args:
        circuit: The circuit. If it was transpiled, its layout is followed.
        layers: ``"depth"`` puts each instruction in the earliest layer that its wires and the
            barriers allow. ``"barriers"`` ends a layer at each barrier, on the qubits that it
            spans.
        quantities: As for :func:`sweep_noise`.
        choice: Which state is meant.
        runner: Measure each row on this Sampler, Estimator or backend, for error bands.
        shots: The shots of each basis in each row.
        solve: How each row is solved.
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
    method = Method(quantities, solve, runner, {"shots": shots, **options}, backend=choice.backend)
    check_layers(layers)
    circuit = checked_circuit(circuit, "layers")
    if runner is not None:  # The backend is then the device to transpile each row for.
        choice = choice.replace(backend=None)
    whole = choice.read(circuit)
    whole.warn_if_routed()
    names, readings = zip(*whole.layers(at_barriers=layers == "barriers"), strict=True)
    heads: list[Row] = [{"layer": i, "operations": name} for i, name in enumerate(names)]
    if method.runner is not None:
        circuits = [
            (r.unfinished_circuit(), choice.replace(qubits=whole.qubits, postselect=r.selection))
            for r in readings
        ]
        with _warnings_of_whole_circuit(len(heads)):
            return measured_study("layers", "layer", heads, circuits, method)

    # The whole circuit goes first, so that a refusal comes before any other work.
    in_code = StateChoice(code=choice.code)
    last = method.examine(whole, in_code)
    if BOUNDED.keys() & method.quantities:
        solve.check_width(len(last.state.reduced.frame.xs))
    rejected: list[int] = []

    def states() -> Iterator[Examined]:
        for layer, reading in enumerate(readings[:-1]):
            try:
                # A copy forgets its light cone afterwards, so memory does not grow with depth².
                yield method.examine(replace(reading), in_code, warn=False)
            except NeverAccepted:
                rejected.append(layer)
        yield last

    found = method.solve_rows(states(), len(heads))
    heads = [head for head in heads if head["layer"] not in rejected]
    study = method.exact_study("layers", "layer", heads, found, choice)
    if not rejected:
        return study
    note = f"No run would be accepted after the layers {rejected}, so they have no row."
    return replace(study, notes=(*study.notes, note))


def check_layers(layers: Any) -> None:
    """Refuse an unknown way of cutting a circuit into layers."""
    if not isinstance(layers, str) or layers not in ("depth", "barriers"):
        raise InputError(f'layers must be "depth" or "barriers", not {layers!r}')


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
            if not isinstance(each.message, MagicWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif texts.count(text) >= num_rows or not any(x in text for x in _UNFINISHED):
                warn_user(each.message.advice)
