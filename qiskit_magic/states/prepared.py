"""A state that is validated, simulated and reduced, once, for all quantifiers."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import LimitError, ProofError, Remedy, Written, warn_user
from ..pauli import strings as st
from ..pauli.dense import (
    DENSE_QUBITS,
    FEWER_QUBITS,
    Complexes,
    marginal,
    require_dense,
    to_paulis,
    width,
)
from ..pauli.frame import FramedState
from ..pauli.indexing import Floats
from ..simulation.kets import ket_expectations
from ..simulation.outcome import Remainder
from .provenance import Provenance
from .vector import PauliVector

# A wider core is checked as a whole array, and not Pauli by Pauli.
_LISTED_QUBITS = 8
# The other two follow from ``remainder`` and ``known``.
_HELD = [field.name for field in fields(Provenance) if field.name not in ("error", "is_partial")]


@dataclass(frozen=True, eq=False)
class PreparedState:
    """A validated, simulated and reduced state, which every quantifier accepts as it is.

    It is the type of ``result.state``. Only ``num_qubits``, ``acceptance``, ``notes`` and
    :meth:`pauli_vector` are meant for users. The fields that are not listed here are those of its
    ``provenance``.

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
        remainder: If only one sector of the state is known, bounds on the rest.
        subsystem: If only a part is known, another that has no checks, for the robustness.
        whole_digest: For a wide state, a checksum of the whole, which a checkpoint of any
            part names.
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
    subsystem: "PreparedState | None" = None
    whole_digest: int = 0

    @property
    def num_qubits(self) -> int:
        """The width of the state, before any reduction."""
        return self.reduced.frame.num_qubits

    @property
    def is_whole(self) -> bool:
        """Whether all of the state is known, and not just one sector or a part."""
        return self.remainder is None or not (self.remainder.num_checks or self.remainder.part)

    @property
    def provenance(self) -> Provenance:
        """The facts that travel with the state's Pauli values."""
        error = self.remainder.error if self.remainder else 0.0
        held = {name: getattr(self, name) for name in _HELD}
        return Provenance(error=error, is_partial=self.known is not None, **held)

    def with_provenance(self, **changes: Any) -> "PreparedState":
        """Return the same state, with some fields of its provenance changed."""
        subsystem = self.subsystem and replace(self.subsystem, **changes)
        return replace(self, subsystem=subsystem, **changes)

    with_facts = with_provenance  # its name in the last release

    def after(self, earlier: Provenance) -> "PreparedState":
        """Return this state, as made from numbers with that provenance."""
        joined, remainder = earlier.then(self.provenance), self.remainder
        if joined.error:
            remainder = replace(remainder or Remainder(), error=joined.error)
        held = {name: getattr(joined, name) for name in _HELD}
        subsystem = self.subsystem and self.subsystem.after(earlier)
        return replace(self, remainder=remainder, subsystem=subsystem, **held)

    def derived_from(self, earlier: "PreparedState") -> "PreparedState":
        """Return this state, as made from the bare numbers of an earlier one."""
        return self.after(earlier.provenance)

    def require_whole(self, *, warn: bool = True) -> None:
        """Refuse a state of which only a part is known, and warn of one that is not exact."""
        if not self.is_whole:
            raise LimitError(
                f"only a part of this noisy state of {self.num_qubits} qubits is known, which "
                "bounds M, W and the robustness but gives no other quantity",
                Remedy(
                    "take its logical state with {}",
                    code=Written("StabilizerCode.from_circuit(circuit)", "circuit"),
                ),
                FEWER_QUBITS,
            )
        if warn and self.provenance.error > 1e-9:
            warn_user(
                f"the state comes from a series or a very rare selection, so each Pauli value may "
                f"be off by {self.provenance.error:.2g}"
            )

    def pauli_vector(self, *, warn: bool = True) -> PauliVector:
        """Return all the Pauli values, unreduced, with their provenance."""
        self.require_whole(warn=warn)
        require_dense(self.num_qubits)
        source, qubits = self.source, self.source_qubits
        if isinstance(source, dict):
            return PauliVector(source, provenance=self.provenance)
        if isinstance(source, FramedState):
            return PauliVector(source.keep(qubits).values(), provenance=self.provenance)
        return PauliVector(to_paulis(marginal(source, qubits)), provenance=self.provenance)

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
        if self.known is None and len(frame.zs) > _LISTED_QUBITS:
            kept = source.keep(self.source_qubits) if isinstance(source, FramedState) else None
            if kept is not None and kept.frame == frame:
                return self._compare(np.abs(kept.core - core).max())
            if self.num_qubits <= DENSE_QUBITS:
                error = np.abs(self.pauli_vector(warn=False).values - self.reduced.values()).max()
                return self._compare(error)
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
        self._compare(np.append(errors, abs(missing)).max())

    def _compare(self, error: float) -> None:
        if not error <= 1e-9 + self.residual:
            raise ProofError("the reduced state does not have the Pauli values of the state")


def digest_of(whole: Any) -> int:
    """Return a checksum of an array, to within rounding, or of some plain values."""
    if isinstance(whole, np.ndarray):
        return zlib.crc32((whole.round(6) + 0.0).tobytes())
    return zlib.crc32(repr(whole).encode())
