"""A state that is validated, simulated and reduced, once, for all quantifiers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import LimitError, ProofError, warn_user
from ..pauli import strings as st
from ..pauli.dense import Complexes, marginal, require_dense, to_paulis, width
from ..pauli.frame import FramedState
from ..pauli.indexing import Floats
from ..simulation.kets import ket_expectations
from ..simulation.outcome import Remainder
from .vector import PauliVector

#: Where a state's numbers come from, if they may hold shot noise: perhaps, or for certain.
GIVEN, MEASURED = "given", "measured"


@dataclass(frozen=True, eq=False)
class PreparedState:
    """A validated, simulated and reduced state, which every quantifier accepts as it is.

    It is the type of ``result.state``. Only ``num_qubits``, ``acceptance``, ``notes`` and
    :meth:`pauli_vector` are meant for users.

    Attributes:
        reduced: The frame and the core.
        source: What the reduction started from, to check proofs against: a ket, a framed state,
            or the given values by label.
        source_qubits: The qubits of ``source`` that make up the state.
        known: Which Paulis of the core are known, or ``None`` if all are.
        residual: A bound on the 1-norm of the Pauli values that the reduction neglects. No
            quantifier moves by more than this.
        residual_weight: A bound on the total weight of stabilizer states that makes up what is
            neglected. The robustness moves by no more than this.
        light_cone: Whether a circuit was cut to a light cone.
        acceptance: The probability of passing ``postselect`` and ``code``.
        selected: In words, what that is the probability of. Empty if nothing was selected.
        notes: Sentences on what a reader might not expect of this state.
        origin: ``GIVEN`` for a bare matrix or mapping, and ``MEASURED`` for averages of shots.
        precision: The relative rounding of the given numbers, if they were single precision.
        remainder: If only one sector of the state is known, bounds on the rest.
        subsystem: If only a part is known, another that has no checks, for the robustness.
    """

    reduced: FramedState
    source: Complexes | FramedState | dict[str, float]
    source_qubits: Sequence[int]
    known: NDArray[np.bool_] | None = None
    residual: float = 0.0
    residual_weight: float = 0.0
    light_cone: bool = False
    acceptance: float = 1.0
    selected: str = ""
    notes: tuple[str, ...] = ()
    origin: str = ""
    precision: float = 0.0
    remainder: Remainder | None = None
    subsystem: PreparedState | None = None

    @property
    def num_qubits(self) -> int:
        """The width of the state, before any reduction."""
        return self.reduced.frame.num_qubits

    def with_facts(self, **facts: Any) -> PreparedState:
        """Return a copy with other attributes, which its ``subsystem`` shares."""
        return replace(self, subsystem=self.subsystem and replace(self.subsystem, **facts), **facts)

    def require_whole(self) -> None:
        """Refuse a state of which only a part is known, and warn of one that is not exact."""
        if (rest := self.remainder) is None:
            return
        if rest.num_checks or rest.part:
            raise LimitError(
                f"only a part of this noisy state of {self.num_qubits} qubits is known, which "
                "bounds M, W and the robustness but gives no other quantity; take its logical "
                "state with code=StabilizerCode.from_circuit(circuit), or fewer qubits with qubits="
            )
        if rest.error > 1e-9:
            warn_user(
                f"the state comes from a series or a very rare selection, so each Pauli value may "
                f"be off by {rest.error:.2g}"
            )

    def pauli_vector(self) -> PauliVector:
        """Return all the Pauli values, unreduced."""
        self.require_whole()
        require_dense(self.num_qubits)
        source, measured = self.source, self.origin == MEASURED
        if isinstance(source, dict):
            return PauliVector(source, measured=measured)
        if isinstance(source, FramedState):
            return PauliVector(source.keep(self.source_qubits).values(), measured=measured)
        return PauliVector(to_paulis(marginal(source, self.source_qubits)))

    def expectations(self, strings: Sequence[st.String]) -> Floats:
        """Return expectation values in the unreduced state. Unknown ones are NaN."""
        self.require_whole()
        return self._expectations(strings)

    def _expectations(self, strings: Sequence[st.String]) -> Floats:
        source, n = self.source, self.num_qubits
        if isinstance(source, dict):
            return np.array([st.sign(s) * source.get(st.to_label(s, n), np.nan) for s in strings])
        if list(self.source_qubits) != list(range(n)):
            strings = [st.scattered(string, self.source_qubits) for string in strings]
        if isinstance(source, FramedState):
            return source.expectations(strings)
        return ket_expectations(source, strings)

    def check_reduction(self) -> None:
        """Raise ``ProofError`` unless the frame and the core give back the unreduced state."""
        frame, core, source = self.reduced.frame, self.reduced.core, self.source
        if not frame.is_valid():
            raise ProofError("the reduction's change of basis is no Clifford")
        indices = np.flatnonzero(core if self.known is None else self.known)
        strings = [frame.image(st.from_index(index)) for index in indices.tolist()]
        wanted = np.append(core[indices], np.ones(len(frame.stabilizers)))
        errors = np.abs(self._expectations([*strings, *frame.stabilizers]) - wanted)
        # All other Paulis are 0 or unknown if these account for the purity, or for every value.
        if isinstance(source, dict):
            missing = float(len(source) - len(strings))
        elif isinstance(source, FramedState):
            missing = source.keep(self.source_qubits).square_sum() - self.reduced.square_sum()
        else:
            rest = sorted(set(range(width(source))).difference(self.source_qubits))
            smaller = min(rest, self.source_qubits, key=len)
            purity = np.linalg.norm(marginal(source, smaller)) ** 2 if rest else 1.0
            missing = np.log2(purity) + self.num_qubits - self.reduced.square_sum()
        if not np.append(errors, abs(missing)).max() <= 1e-9 + self.residual:
            raise ProofError("the reduced state does not have the Pauli values of the state")
