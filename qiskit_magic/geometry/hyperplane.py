"""A boundary of the stabilizer polytope: a sum of Paulis and its range on stabilizer mixtures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, LimitError, warn_user
from ..foreign import Clifford, Pauli, QuantumCircuit, SparsePauliOp, StabilizerState
from ..pauli.dense import DENSE_QUBITS
from ..pauli.indexing import MAX_QUBITS, Floats, pauli_labels, qubit_count
from .bounds import QUICK_QUBITS, upper_bound
from .terms import (
    EXACT_FLOAT,
    Terms,
    conjugate,
    dense,
    in_order,
    is_whole,
    number_text,
    read_operator,
    sum_text,
)
from .vertices import states_from_codes

_LARGEST_FLOAT = 2**1000
_SHOWN_TERMS = 8
#: A stated bound is recomputed if that takes a scan of at most so many qubits: about a second.
_CHECKED_QUBITS = 7
_SIGNS = {"bound": 1, "lower_bound": -1}


class Hyperplane:
    """The inequality ``lower_bound <= <operator> <= bound``, which all stabilizer mixtures obey.

    For the operator sum_P a_P P, the bound is b(a) = max_S a.S over the Pauli vectors S of the
    stabilizer states (arXiv:2409.18570), and the lower bound is -b(-a). A state that breaks the
    inequality has magic. The bounds are computed when first asked for. Whole coefficients are kept
    as Python integers, and their bounds are then exact. Hyperplanes are immutable, and equal when
    their terms are.

    Args:
        operator: A Hermitian ``SparsePauliOp``, a ``Pauli``, or a mapping of label to
            coefficient. Repeated labels are added. An identity term is kept, and shifts both
            bounds. Any width will do, if a Clifford can bring each group of overlapping terms
            onto six qubits.
        allow_long: Also compute bounds that need a scan of seven or eight qubits.

    Raises:
        InputError: If the operator is not Hermitian, not finite, or has unbound parameters.

    Examples:
        >>> from qiskit_magic import Hyperplane
        >>> plane = Hyperplane({"XX": 1, "YY": 1, "ZZ": 1})
        >>> plane.lower_bound, plane.bound
        (-3, 1)
    """

    __slots__ = ("_allow_long", "_known", "_num_qubits", "_terms")

    def __init__(
        self, operator: SparsePauliOp | Pauli | Mapping[str, float], *, allow_long: bool = False
    ) -> None:
        self._terms, self._num_qubits = read_operator(operator)
        self._allow_long = allow_long
        self._known: dict[str, Any] = {}

    @classmethod
    def from_terms(
        cls,
        terms: Mapping[str, float],
        bound: float | None = None,
        lower_bound: float | None = None,
    ) -> Hyperplane:
        """Build a hyperplane from a mapping of Pauli label to coefficient.

        Args:
            terms: The coefficients.
            bound: The upper bound, if it is known. It is recomputed on first use wherever that
                takes a scan of at most seven qubits, with a warning if it was wrong. Otherwise it
                is taken on trust, and :attr:`bound_is_trusted` says so.
            lower_bound: The lower bound, likewise.

        Returns:
            The hyperplane.

        Examples:
            >>> from qiskit_magic import Hyperplane
            >>> Hyperplane.from_terms({"X": 1, "Y": 1}, bound=1).bound_is_trusted
            False
        """
        return cls._make(*read_operator(terms), **_stated(bound, lower_bound))

    @classmethod
    def from_coefficients(
        cls, coefficients: ArrayLike, bound: float | None = None, lower_bound: float | None = None
    ) -> Hyperplane:
        """Build a hyperplane from 4^n coefficients in the order of Qiskit's ``pauli_basis``.

        Args:
            coefficients: Real numbers. The first belongs to the identity.
            bound: The upper bound, if it is known. It is checked as in :meth:`from_terms`.
            lower_bound: The lower bound, likewise.

        Returns:
            The hyperplane.
        """
        vector = np.asarray(coefficients)
        num_qubits = qubit_count(vector)
        terms = dict(zip(pauli_labels(num_qubits), vector.tolist(), strict=True))
        if vector.dtype.kind in "fi" and np.isfinite(vector).all():
            return cls._make(in_order(terms), num_qubits, **_stated(bound, lower_bound))
        return cls.from_terms(terms, bound, lower_bound)

    @classmethod
    def _make(
        cls, terms: Terms, num_qubits: int, allow_long: bool = False, **known: Any
    ) -> Hyperplane:
        """Build from terms that are already in order, with whatever is known about them.

        ``stated_bound`` and ``stated_lower_bound`` are a user's word, and stay until checked.
        """
        self = object.__new__(cls)
        self._terms, self._num_qubits, self._allow_long = terms, num_qubits, allow_long
        self._known = {name: value for name, value in known.items() if value is not None}
        for name in self._known.keys() - {"is_facet"}:
            value = self._known[name]
            if not isinstance(value, int):
                whole = is_whole(terms) and float(value).is_integer()
                self._known[name] = int(value) if whole else float(value)
        return self

    def _image(self, terms: Mapping[str, float]) -> Hyperplane:
        """Return the hyperplane with these terms, which a symmetry of the polytope gave."""
        return self._make(in_order(terms), self._num_qubits, self._allow_long, **self._known)

    @property
    def num_qubits(self) -> int:
        """The width of the operator."""
        return self._num_qubits

    @property
    def terms(self) -> dict[str, float]:
        """The nonzero coefficients by Pauli label, largest first. Integers are never rounded."""
        return dict(self._terms)

    @property
    def operator(self) -> SparsePauliOp:
        """The observable, ready for an Estimator. It warns if floats must round its integers."""
        from qiskit.quantum_info import SparsePauliOp

        self._check_floats()
        pairs = [(label, float(value)) for label, value in self._terms.items()]
        return SparsePauliOp.from_list(pairs or [("I" * self._num_qubits, 0.0)])

    @property
    def coefficients(self) -> Floats:
        """All 4^n coefficients as floats, in the order of Qiskit's ``pauli_basis``."""
        if self._num_qubits > DENSE_QUBITS:
            raise LimitError(
                f"{self._num_qubits} qubits have too many Paulis for one array; use .terms"
            )
        self._check_floats()
        return dense(self._terms, self._num_qubits)

    def _check_floats(self) -> None:
        largest = abs(next(iter(self._terms.values()), 0))
        if not is_whole(self._terms) or largest <= EXACT_FLOAT:
            return
        cause = f"this hyperplane's integers have up to {len(str(largest))} digits"
        way_out = ".terms holds them exactly, and .normalized() scales them to ordinary sizes"
        if largest > _LARGEST_FLOAT:
            raise LimitError(f"{cause}, too many for floats; {way_out}")
        warn_user(f"{cause}, and floats round them; {way_out}")

    def _extreme(self, name: str) -> float:
        """Return ``bound`` or ``lower_bound``. The first call computes it, or checks its claim."""
        if name in self._known:
            return self._known[name]
        sign, stated = _SIGNS[name], self._known.get(f"stated_{name}")
        terms = {label: sign * value for label, value in self._terms.items()}
        widest = QUICK_QUBITS if stated is None else _CHECKED_QUBITS
        try:
            value = sign * upper_bound(
                terms, self._num_qubits, MAX_QUBITS if self._allow_long else widest
            )
        except LimitError:
            if stated is None:
                raise
            constant = terms.pop("I" * self._num_qubits, 0)
            reached = sign * (constant + max(map(abs, terms.values())))
            if sign * (reached - stated) > 0 and _differ(reached, stated, constant):
                raise InputError(
                    f"the stated {name} {number_text(stated)} is wrong: the largest term alone "
                    f"shows that a stabilizer state reaches {number_text(reached)}"
                ) from None
            self._known[name] = value = stated
        else:
            self._known[name] = value
            self._known.pop(f"stated_{name}", None)
            if stated is not None and _differ(value, stated, next(iter(terms.values()), 0)):
                warn_user(
                    f"the hyperplane's stated {name} is {stated}, but stabilizer states reach "
                    f"exactly {value}, which is used in its place"
                )
        return value

    @property
    def bound(self) -> float:
        """The greatest expectation value on a stabilizer state: b(a)."""
        return self._extreme("bound")

    @property
    def lower_bound(self) -> float:
        """The least expectation value on a stabilizer state: -b(-a)."""
        return self._extreme("lower_bound")

    @property
    def bound_is_trusted(self) -> bool:
        """Whether a bound was stated by the user, and needs too long a scan to be recomputed.

        Any claim of magic from this hyperplane is then only as good as that statement.
        """
        for name in _SIGNS:
            if f"stated_{name}" in self._known:
                self._extreme(name)
        return any(f"stated_{name}" in self._known for name in _SIGNS)

    @property
    def is_facet(self) -> bool:
        """Whether the states that reach ``bound`` fix the hyperplane, so that none is tighter.

        Whole coefficients are compared exactly, and others to a relative 1e-9. It is decided on
        up to six qubits, and at any width if the operator leaves a qubit alone.
        """
        if "is_facet" not in self._known:
            from .faces import is_facet

            self._known["is_facet"] = is_facet(self._terms, self._num_qubits, lambda: self.bound)
        return self._known["is_facet"]

    def touching_states(self) -> Iterator[StabilizerState]:
        """Iterate over the stabilizer states whose expectation value is ``bound``.

        Returns:
            A lazy iterator.

        Raises:
            LimitError: On more than five qubits.
        """
        from .faces import touching_blocks

        blocks = touching_blocks(self._terms, self._num_qubits, lambda: self.bound)
        return (state for block in blocks for state in states_from_codes(block))

    def normalized(self) -> Hyperplane:
        """Return the same boundary with no identity term and a bound of 1.

        Its expectation value on any state is then a lower bound on that state's M.

        Raises:
            InputError: If the operator is a multiple of the identity.
        """
        terms = dict(self._terms)
        constant = terms.pop("I" * self._num_qubits, 0)
        if not terms:
            raise InputError("a multiple of the identity is no boundary, and cannot be normalized")
        unit = self.bound - constant
        known = {
            name: value if name == "is_facet" else (value - constant) / unit
            for name, value in self._known.items()
        }
        scaled = in_order({label: value / unit for label, value in terms.items()})
        return self._make(scaled, self._num_qubits, self._allow_long, **known)

    def evolve(
        self, clifford: Clifford | QuantumCircuit, qargs: Sequence[int] | None = None
    ) -> Hyperplane:
        """Return the image under a Clifford U: the operator U A U†, with the same bounds.

        It is to ``state.evolve(clifford)`` what this hyperplane is to ``state``.

        Args:
            clifford: A ``Clifford``, or a circuit or gate that is one.
            qargs: The qubits on which it acts. By default, all.

        Returns:
            The new hyperplane.

        Raises:
            InputError: If it is not a Clifford, or its width does not fit.
        """
        return self._image(conjugate(self._terms, self._num_qubits, clifford, qargs))

    def transpose(self) -> Hyperplane:
        """Return the image under the transpose of all qubits, which flips the sign of every Y."""
        return self._image({p: -c if p.count("Y") % 2 else c for p, c in self._terms.items()})

    def to_dict(self) -> dict[str, Any]:
        """Return ``operator`` (label to coefficient), ``bound`` and ``num_qubits`` for JSON.

        A bound that was taken on trust adds ``bound_is_trusted``.
        """
        return {
            "format_version": 1,
            "num_qubits": self._num_qubits,
            "operator": self.terms,
            "bound": self.bound,
            **({"bound_is_trusted": True} if self.bound_is_trusted else {}),
        }

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Hyperplane):
            return NotImplemented
        return self._num_qubits == other._num_qubits and self._terms == other._terms

    def __hash__(self) -> int:
        return hash((self._num_qubits, *self._terms.items()))

    def __str__(self) -> str:
        # Printing starts no long scan, but it shows no stated bound unchecked.
        shown = self._known.keys() & {"bound", "stated_bound"} or self._num_qubits <= 5
        bound = number_text(self.bound) if shown else "bound"
        if "stated_bound" in self._known:
            bound += " (on trust)"
        return f"<{sum_text(self._terms, _SHOWN_TERMS)}> <= {bound}"

    def __repr__(self) -> str:
        return f"Hyperplane({self})"


def _stated(bound: float | None, lower_bound: float | None) -> dict[str, Any]:
    """Check the bounds that a user gave, and name them as unchecked."""
    stated: dict[str, float] = {}
    for name, value in zip(_SIGNS, (bound, lower_bound), strict=True):
        if isinstance(value, Integral):
            stated[f"stated_{name}"] = int(value)
        elif isinstance(value, Real) and math.isfinite(value):
            stated[f"stated_{name}"] = float(value)
        elif value is not None:
            raise InputError(f"{name} must be a finite number or None, not {value!r}")
    return stated


def _differ(one: float, two: float, size: float) -> bool:
    """Whether two bounds differ by more than six printed digits of them or of a coefficient."""
    return 10**5 * abs(Fraction(one) - Fraction(two)) > max(abs(one), abs(size))


def proven_hyperplane(
    terms: Mapping[str, float], bound: float | None, lower_bound: float | None = None
) -> Hyperplane:
    """Return a hyperplane whose bounds this package has just proved, so that no scan repeats it."""
    return Hyperplane._make(*read_operator(terms), bound=bound, lower_bound=lower_bound)
