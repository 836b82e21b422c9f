"""From the state that is expected to a hyperplane that is fixed before the shots.

Only the choice of the hyperplane a rests on the expectation. Its bound b(a) is exact, so a·p/b is
at most M for whatever state is measured, and a wrong expectation can only lower the estimate.
"""

import hashlib
import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...errors import InputError, Remedy, Written
from ...foreign import QuantumCircuit
from ...geometry.bounds import QUICK_QUBITS
from ...parallel.control import Control
from ...pauli.indexing import MAX_QUBITS, Floats, pauli_labels, qubit_count
from ...plain import checked_qubits
from ...states.choice import StateChoice
from ...states.prepare import prepare
from ...states.prepared import PreparedState
from .forecast import Expectation, Mask

#: A hyperplane's value must exceed its bound by this much to be worth any shots.
LEAST_MAGIC = 1e-5
# Each Pauli may move by this share of its error, so that terms that add more noise than value go.
_RADIUS, _LARGEST_ERROR = 0.2, 0.5
# Terms this far below the largest are not worth a basis, if dropping them costs little.
_SMALL = (0.02, 0.005, 0.001)


@dataclass(frozen=True)
class Guide:
    """What a run keeps of its expectation, so that any later analysis gives the same result.

    Attributes:
        terms: The hyperplane, whose bound is 1. It is empty if no magic was expected.
        values: The expected Pauli values, on up to six qubits.
        is_planned: Whether the hyperplane is that of a plan, and so gives an any-shots bound.
    """

    terms: Mapping[str, float]
    values: list[float] | None = None
    is_planned: bool = False

    @classmethod
    def of(cls, coefficients: Floats | None, values: Floats) -> Self:
        """Return the guide of a hyperplane on all 4^n Paulis."""
        labels = pauli_labels(qubit_count(values))
        present = [] if coefficients is None else np.flatnonzero(coefficients).tolist()
        terms = {labels[k]: float(coefficients[k]) for k in present if coefficients is not None}
        return cls(terms, values.round(3).tolist() if len(labels) <= 4**QUICK_QUBITS else None)

    def to_record(self) -> dict[str, Any]:
        """Return the guide in plain JSON types, with a checksum that stands for its proof."""
        record = {**vars(self), "terms": dict(sorted(self.terms.items()))}
        return record | {"checksum": _checksum(record["terms"])}

    @classmethod
    def from_record(cls, record: Any) -> Self:
        """Read a record. A hyperplane that was changed has no known bound, and is refused."""
        try:
            if record["checksum"] == _checksum(record["terms"]):
                values = record["values"] and [float(value) for value in record["values"]]
                return cls(dict(record["terms"]), values, bool(record["is_planned"]))
        except (KeyError, TypeError, ValueError, AttributeError):
            pass
        raise InputError(
            "the hyperplane that these data record is damaged",
            Remedy("do without it, with {}", expected=False),
        )


def _checksum(terms: Mapping[str, float]) -> str:
    text = json.dumps({label: float(value) for label, value in terms.items()}, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def simulated(state: Any, choice: StateChoice) -> tuple[PreparedState, float, Floats | None]:
    """Return a state, the share of its shots that pass ``postselect``, and its readout errors."""
    if not isinstance(state, QuantumCircuit):
        return prepare(state, choice, quiet=True), 1.0, None
    with warnings.catch_warnings():
        if "measure" in getattr(choice.noise_model, "noise_instructions", ()):
            warnings.filterwarnings("ignore", "the noise model touched no gate")
        reading = choice.read(state)
        prepared = prepare(reading, StateChoice(code=choice.code))
    acceptance = prepared.acceptance
    if choice.code is not None:
        acceptance = prepare(reading.on(reading.qubits[:1])).acceptance if reading.selection else 1
    return prepared, acceptance, _flips(reading.noise_model, reading.kept, choice.twirl)


def _flips(model: Any, wires: list[int], twirl: bool) -> Floats | None:
    """Return each wire's chance to misread 0 and 1, with any channel on its measurement."""
    from qiskit.circuit import Measure
    from qiskit.quantum_info import SuperOp

    from ...circuits.noise import Noise

    if model is None:
        return None
    noise, flips = Noise(model), []
    for wire in wires:
        matrix, (_, error) = noise.readout(wire), noise.error(Measure(), (wire,))
        matrix = np.eye(2) if matrix is None else matrix
        if error is not None:
            matrix = SuperOp(error).data[::3, ::3].real.T @ matrix
        pair = np.array([matrix[0, 1], matrix[1, 0]])
        flips.append(np.full(2, pair.mean()) if twirl else pair)
    return np.array(flips)


def as_expected(state: Any, choice: StateChoice, measured: int, whole: int) -> PreparedState:
    """Read the user's ``expected``, whose width tells which qubits it describes.

    Args:
        state: A state of all the ``whole`` qubits, of the ``measured`` ones, or the logical one.
        choice: The qubits, the selection and the code of the experiment.
        measured: The number of qubits that are measured and kept.
        whole: The number of qubits among which ``choice.qubits`` chooses.
    """
    is_circuit = isinstance(state, QuantumCircuit)
    selection = choice.postselect if is_circuit and state.num_clbits else None
    analysed = choice.code.num_logical_qubits if choice.code else measured
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            own = StateChoice(postselect=selection)
            if not is_circuit:
                state = prepare(state, quiet=True)
            width = own.read(state).num_qubits if is_circuit else state.num_qubits
            own = own.replace(qubits=choice.qubits) if width == whole else own
            kept = own.read(state).qubits if is_circuit else checked_qubits(own.qubits, width)
            width = len(kept)
            if width in (measured, analysed):
                code = choice.code if width == measured else None
                return prepare(state, own.replace(code=code), quiet=True)
    except InputError as error:
        raise type(error)(error.advice.after("expected cannot be used: ")) from error
    raise InputError(
        f"expected is a state of {width} qubits, and {analysed} are analysed",
        Remedy(
            "give that of just those, as in {}", expected=Written("pauli_vector(..., qubits=...)")
        ),
    )


def expectation_of(
    state: PreparedState, flips: Floats, is_corrected: bool, acceptance: float
) -> Expectation:
    """Return what a state of up to eight qubits leads one to expect."""
    assert state.num_qubits <= MAX_QUBITS
    vector, in_code = state.pauli_vector(warn=False), min(state.acceptance / acceptance, 1)
    return Expectation(vector.values, vector.known, flips, is_corrected, acceptance, in_code)


def fixed_hyperplane(values: Floats, known: Mask, shots: Floats, most: float) -> Floats | None:
    """Return a hyperplane of bound 1 with a high value and a small error, if there is magic.

    Args:
        values: The expected Pauli values.
        known: Those that may be used.
        shots: About the shots that each will have.
        most: The most bases that can be paid for.
    """
    error = np.minimum(np.maximum(shots, 1e-9) ** -0.5, _LARGEST_ERROR)
    # Errors as large as a weak violation would hide it altogether.
    for share in (_RADIUS, _RADIUS / 10, 0):
        radius = np.where(known, share * error, np.inf)
        coefficients = _solved(np.r_[1, (values * known)[1:]], np.r_[0, radius[1:]], most)
        if coefficients @ values > 1 + LEAST_MAGIC:
            return coefficients
        if abs(values[1:]).sum() <= 1:
            break
    return None


def _solved(centre: Floats, radius: Floats, most: float) -> Floats:
    """Return a hyperplane of bound 1 that is good throughout centre ± radius."""
    from ...polytope import Program, solve, support
    from ...polytope.solver.sectors import bound_by_sectors
    from ...polytope.solver.solution import BestProofs

    n, program = qubit_count(centre), Program.scale(centre - radius, centre + radius)
    if n <= QUICK_QUBITS:
        found = solve(program, tol=1e-7 if n < 5 else 5e-3)
    else:
        # A whole solve takes minutes. The best hyperplanes of circuits lie in a few sectors.
        proofs = BestProofs(program)
        bound_by_sectors(
            proofs, lambda: False, lambda part, done: solve(part, done=done), Control()
        )
        found = proofs.best
    exact = np.r_[0, found.coefficients[1:]] / (found.bound or 1)
    candidates = [exact]
    for small in _SMALL:
        tidy = exact * (abs(exact) >= small * abs(exact).max())
        if (tidy == exact).all():
            break
        tidy /= support(tidy) if n < MAX_QUBITS else 1 + abs(exact - tidy).sum()
        if tidy @ centre - 1 >= 0.98 * (exact @ centre - 1):
            candidates = [tidy]
            break
    if n > QUICK_QUBITS and most >= 3**n:
        # A stabilizer state has 2ⁿ − 1 values of ±1. This is the best for states without structure.
        signs = np.r_[0, (np.sign(centre) * (abs(centre) > radius))[1:]]
        if signs.any():
            candidates.append(signs / (support(signs) if n < MAX_QUBITS else 2**n - 1))
    reach = np.where(np.isfinite(radius), radius, 0)
    return max(candidates, key=lambda a: float(a @ centre - abs(a) @ reach))
