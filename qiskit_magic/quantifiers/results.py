"""What a quantifier returns: two proven bounds, and their proofs on demand."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from ..errors import LimitError
from ..foreign import StabilizerState
from ..geometry.hyperplane import Hyperplane
from ..pauli.indexing import MAX_QUBITS
from ..states.cores import too_many_qubits
from ..states.prepared import PreparedState
from ..summary import as_html, as_text
from ..tolerances import NEGLIGIBLE
from . import report
from .bounds import is_close, is_magic
from .choice import SolveChoice
from .problems import Problem, Proofs, Scale
from .verification import verify

FORMAT_VERSION = 1


def _finite(value: float) -> float | None:
    """Strict JSON has no infinity, which an upper bound on a very wide state can be."""
    return value if math.isfinite(value) else None


@dataclass(frozen=True, eq=False, repr=False)
class MagicResult:
    """A quantifier of one state, between two proven bounds.

    ``float(result)`` is its value, and ``f"{result:.3f}"`` formats that.
    """

    name: str
    """What was computed: ``"M"``, ``"W"``, ``"robustness"`` or, say, ``"Y (2-norm)"``."""
    lower: float
    """The bound that :attr:`hyperplane` proves."""
    upper: float
    """The bound that :attr:`decomposition` proves."""
    tol: float
    """The tolerance that was asked for."""
    status: str
    """Why the work ended: ``"converged"``, ``"decided"`` (with ``verdict_only``),
    ``"time limit"``, ``"interrupted"``, ``"bounded"`` when only a part of a wide state is known,
    or ``"stalled"`` when rounding let it go no further."""
    _problem: Problem = field(kw_only=True)
    _proofs: Proofs = field(kw_only=True)

    @property
    def value(self) -> float:
        """The number to quote. It is ``lower``, so it is only a bound unless ``converged``."""
        return self.lower

    @property
    def converged(self) -> bool:
        """Whether ``upper - lower <= tol * max(1, upper)``."""
        return is_close(self.lower, self.upper, self.tol)

    @property
    def is_magic(self) -> bool | None:
        """Whether the state has magic, or ``None`` if the bounds do not tell to within ``tol``.

        It is never ``True`` for averages of shots, whose noise looks like magic, nor for what the
        rounding of the input can explain: see :attr:`rounding_reach`.
        """
        threshold, provenance = self._problem.threshold, self.state.provenance
        reach = self.rounding_reach
        return is_magic(self.lower, self.upper, threshold, self.tol, provenance, reach)

    @property
    def rounding_reach(self) -> float:
        """How far single precision, or few printed digits, can have raised the value."""
        return self._problem.rounding_reach

    @property
    def acceptance(self) -> float:
        """The probability of passing ``postselect`` and ``code``. It is 1 without them."""
        return self.state.acceptance

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what a reader might not expect, such as a measurement averaged over."""
        return report.notes(self)

    @property
    def state(self) -> PreparedState:
        """The state, simulated and reduced. Every quantifier takes it, as does ``pauli_vector``."""
        return self._problem.state

    @property
    def num_qubits(self) -> int:
        """The width of the state, before any reduction."""
        return self._problem.frame.num_qubits

    @property
    def is_partial(self) -> bool:
        """Whether Paulis were unknown. The result is then the least that fits the known ones."""
        return self._problem.state.known is not None

    @property
    def is_lower_bound(self) -> bool:
        """Another name for :attr:`is_partial`."""
        return self.is_partial

    @property
    def reductions(self) -> tuple[str, ...]:
        """The exact reductions that were applied, in words."""
        return report.reductions(self._problem)

    @cached_property
    def hyperplane(self) -> Hyperplane:
        """The proof of ``lower``, on the state's own qubits and with no identity term.

        It raises ``LimitError`` if a wide state's is too large to write out.
        """
        return self._problem.operator(self._proofs).write_out()

    @cached_property
    def decomposition(self) -> tuple[tuple[float, StabilizerState], ...]:
        """The proof of ``upper``: pairs of a weight and a state, built when first asked for.

        It raises ``LimitError`` if a wide state's is too large to write out.
        """
        return self._problem.mixture(self._proofs).write_out()

    def verify(self) -> bool:
        """Check both proofs again, with a fresh scan and without the solver.

        Returns:
            ``True``.

        Raises:
            ProofError: If either proof falls short of its bound.
        """
        verify(self, self._problem, self._proofs)
        return True

    def _claims(self) -> tuple[float, float]:
        """Return the bounds that the proofs must reach."""
        return self.lower, self.upper

    def _numbers(self) -> dict[str, Any]:
        return {"value": self.value, "lower": self.lower, "upper": _finite(self.upper)}

    def to_dict(self, *, decomposition: bool = False) -> dict[str, Any]:
        """Return the result in plain JSON types.

        Args:
            decomposition: Also write out the decomposition, as pairs of a weight and a list of
                signed stabilizer generators. Otherwise its entry is ``None``.

        Returns:
            The attributes by name, with a ``format_version``. ``hyperplane`` is ``None`` if it is
            too large to write out.

        Raises:
            LimitError: If the decomposition is asked for and is too large to write out.
        """
        try:
            hyperplane = None if report.is_by_signs(self) else self.hyperplane.to_dict()
        except LimitError:
            hyperplane = None
        states = None
        if decomposition:
            states = [[x, state.clifford.to_labels(mode="S")] for x, state in self.decomposition]
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "num_qubits": self.num_qubits,
            **self._numbers(),
            "tol": self.tol,
            "converged": self.converged,
            "status": self.status,
            "is_magic": self.is_magic,
            "is_partial": self.is_partial,
            "acceptance": self.acceptance,
            "notes": list(self.notes),
            "reductions": list(self.reductions),
            "hyperplane": hyperplane,
            "decomposition": states,
        }

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def __repr__(self) -> str:
        return as_text(*report.summary(self))

    def _repr_html_(self) -> str:
        return as_html(*report.summary(self))


@dataclass(frozen=True, eq=False, repr=False)
class MonotoneResult(MagicResult):
    """The result for M, which also tells how far the state is from the polytope's surface."""

    scale_bounds: tuple[float, float]
    """Proven bounds on the scale. The weights of ``decomposition`` sum to the upper one."""

    @property
    def scale(self) -> float:
        """M before it is clamped to 1: below 1 inside the polytope. It is the lower bound."""
        return self.scale_bounds[0]

    @property
    def noise_threshold(self) -> float:
        """The fraction of white noise that removes the magic: ``max(0, 1 - 1/scale)``."""
        return 1 - 1 / max(1.0, self.scale)

    def facet(self) -> Hyperplane:
        """Find the facet of the polytope that the state violates most, or comes nearest to.

        Its expectation value, divided by its bound, is ``scale``. Unknown Paulis are first given
        the values with the least magic, so the facet may have terms in them.

        Returns:
            The facet, with coprime integer coefficients.

        Raises:
            LimitError: If more than five qubits are left after exact reductions, or the facet
                is too large to write out.
        """
        from .facets import violated_facet

        self.state.require_whole()
        if self._problem.width > MAX_QUBITS:
            raise too_many_qubits(self._problem.width, 5)
        problem, proofs = self._problem.proving(self._proofs)
        assert isinstance(problem, Scale)
        return violated_facet(problem, proofs)

    def _claims(self) -> tuple[float, float]:
        low, high = self.scale_bounds
        return max(low, self.lower) if self.lower > 1 else low, min(high, self.upper)

    def _numbers(self) -> dict[str, Any]:
        return super()._numbers() | {
            "scale": self.scale,
            "scale_bounds": [_finite(end) for end in self.scale_bounds],
            "noise_threshold": self.noise_threshold,
        }


def result_of(problem: Problem, proofs: Proofs, choice: SolveChoice, stop: str) -> MagicResult:
    """Return what these proofs show. ``stop`` is the status if that is less than was asked."""
    low, high = problem.bounds(proofs)
    high = max(low, high)  # equal bounds can cross by rounding
    lower = low if low > problem.threshold + NEGLIGIBLE else problem.threshold
    upper = max(problem.threshold, high)
    tol, status = float(choice.tol), stop
    if stop != "interrupted":
        if is_close(low, high, tol) or (problem.has_remainder and upper == lower):
            status = "converged"
        elif choice.verdict_only and problem.is_decided(lower, upper, tol):
            status = "decided"
    common = problem.name, lower, upper, tol, status
    if problem.name == Scale.name:
        return MonotoneResult(*common, (low, high), _problem=problem, _proofs=tuple(proofs))
    return MagicResult(*common, _problem=problem, _proofs=tuple(proofs))
