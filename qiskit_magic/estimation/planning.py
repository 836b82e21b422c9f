"""Choosing the few bases that certify an intended state's magic, and the shots they need."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from ..errors import YOURS, InputError, LimitError, Remedy
from ..execution.bases import choose, cover
from ..execution.choice import ShotChoice
from ..geometry.bounds import QUICK_QUBITS
from ..geometry.hyperplane import Hyperplane
from ..measurements.data import CODE_DRAWS
from ..options import takes
from ..pauli import strings as st
from ..pauli.indexing import pauli_label
from ..progress import progress_bar
from ..states.choice import StateChoice
from ..states.codes import StabilizerCode
from ..states.kinds import State
from ..states.prepare import prepare
from ..states.prepared import PreparedState
from ..states.vector import PauliVector
from ..summary import Rows, counted
from . import report
from .choice import PlanChoice
from .draws import PSEUDO_DRAWS
from .plan_search import BasisSearch, NoMagicError, round_shots
from .programs import Plane, as_hyperplane
from .results import Summarised, as_document
from .sources import WIDENING


@dataclass(frozen=True, repr=False)
class MeasurementPlan(Summarised):
    """What to measure to certify a state's magic. Pass it to ``estimate_magic`` as ``plan``.

    Attributes:
        bases: The measurement bases, qubit 0 rightmost. With a code they are logical.
        shots: The shots to take in each basis. With a code, in each physical one.
        hyperplane: The witness, with a bound of 1. Pass it to the analysis as ``hyperplane``.
        expectation: Its value on the intended state: the M that this plan can certify at most.
        monotone: The intended state's M. Beyond six qubits, that of the qubits planned for.
        confidence: The level at which magic is to be shown.
        power: About the chance that ``shots`` suffice, if the state is as intended.
        code: The code on whose logical qubits the hyperplane acts, if any.
        max_bases: With a code, the number of physical bases. They are chosen when it is measured.
    """

    bases: tuple[str, ...]
    shots: int
    hyperplane: Hyperplane
    expectation: float
    monotone: float
    confidence: float
    power: float
    code: StabilizerCode | None = None
    max_bases: int | None = None

    @property
    def num_qubits(self) -> int:
        """The number of qubits of the hyperplane: with a code, the logical ones."""
        return self.hyperplane.num_qubits

    @property
    def paulis(self) -> tuple[str, ...]:
        """The hyperplane's Paulis, which is what an Estimator must measure."""
        return tuple(sorted(self.hyperplane.terms))

    @property
    def total_shots(self) -> int:
        """The shots of all bases together."""
        return self.shots * (self.max_bases or len(self.bases))

    def to_dict(self) -> dict[str, Any]:
        """Return the plan in plain JSON types."""
        return as_document(self, ["num_qubits"])

    def summary(self) -> tuple[str, Rows]:
        """Return the title and the rows that printing shows."""
        n, bases = self.num_qubits, f"{len(self.bases)} of {3**self.num_qubits} bases"
        if self.code:
            logical = counted(n, "logical qubit")
            bases = f"{self.max_bases} bases for {logical} of {self.code.num_qubits}"
        elif n > QUICK_QUBITS:
            bases = f"{len(self.bases)} bases of {n} qubits"
        whose = "the logical" if self.code or n > QUICK_QUBITS else "the state's"
        aim = (
            f"shows magic at {report.percent(self.confidence)} confidence in about "
            f"{report.percent(self.power)} of runs, if the state is as intended"
        )
        return f"Plan: {bases}, {self.shots:,} shots each", [
            (
                "logical bases" if self.code else "bases",
                " ".join(map(report.shortened, self.bases)),
            ),
            ("hyperplane", report.inequality(self.hyperplane)),
            ("expected", f"{self.expectation:.4f}, of {whose} M = {self.monotone:.4f}"),
            ("aim", aim),
        ]


@takes(choice=StateChoice, goal=PlanChoice)
def plan_measurements(state: State, *, choice: StateChoice, goal: PlanChoice) -> MeasurementPlan:
    """Find a few bases that certify a state's magic, a hyperplane on them, and the shots needed.

    The hyperplane is an a with a·S <= 1 on every stabilizer state S, and a·p > 1 on the intended
    Pauli values p. Its bound is exact, so the plan cannot certify magic that is not there, however
    wrong the intended state. The search is greedy, so a smaller plan may exist.

    Beyond six qubits the hyperplane acts on the few qubits onto which a Clifford moves the magic.
    Where noise hides it there, the plan is for the circuit's own code, and ``plan.code`` holds it.

    Args:
        state: The state you expect, noise included: anything that ``magic_monotone`` takes.
            Measure it with the same ``qubits`` and ``postselect``. Readout error is not counted.
        choice: The state.
        goal: The plan.

    Returns:
        The plan.

    Raises:
        InputError: The state has no magic, or none was found within ``max_bases``.
        LimitError: No Clifford moves the magic onto six qubits.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_magic import plan_measurements
        >>> circuit = QuantumCircuit(100)
        >>> _ = circuit.h(0), circuit.t(0), circuit.cx(0, range(1, 100))
        >>> plan = plan_measurements(circuit)
        >>> len(plan.bases), round(plan.expectation, 3)
        (2, 1.414)
    """
    code = choice.code
    if code is None:
        whole = prepare(state, choice, quiet=True)
        if whole.num_qubits <= QUICK_QUBITS:
            plan = _search(whole.pauli_vector(), goal)
            return replace(plan, shots=round_shots(plan.shots / whole.acceptance))
        try:
            vector = _quantum_qubits(whole)
            return _lifted(_search(vector, goal), vector, whole, goal.max_bases)
        except NoMagicError:
            code = _own_code(whole)
            if code is None:
                raise
    logical = prepare(state, choice.replace(code=code), quiet=True)
    if logical.num_qubits > QUICK_QUBITS:
        raise _too_wide(logical.num_qubits)
    plan = _search(logical.pauli_vector(), goal.replace(max_bases=None))
    return _encoded(plan, code, logical.acceptance, goal.max_bases)


def _search(vector: PauliVector, goal: PlanChoice) -> MeasurementPlan:
    with progress_bar(goal.progress, "plan") as bar:
        found = BasisSearch(
            vector.values, vector.known, goal.confidence, goal.power, lambda: bar.advance(1)
        )
        best = found.run(goal.max_bases)
    return MeasurementPlan(
        bases=tuple(pauli_label(b, vector.num_qubits) for b in found.bases[sorted(best.rows)]),
        shots=best.shots,
        hyperplane=as_hyperplane(best.plane, found.labels),
        expectation=1 + best.plane.excess(vector.values),
        monotone=found.monotone,
        confidence=goal.confidence,
        power=goal.power,
    )


def _too_wide(count: int) -> LimitError:
    return LimitError(
        f"planning takes many solves, and is limited to {QUICK_QUBITS} qubits after exact "
        f"reductions, not {count}",
        Remedy("plan for a part of the state with {}", qubits=YOURS),
    )


def _quantum_qubits(state: PreparedState) -> PauliVector:
    """Return the state of the reduced core's quantum qubits, with all the others traced out."""
    count = len(state.reduced.frame.xs)
    if count > QUICK_QUBITS:
        raise _too_wide(count)
    if not count or state.remainder is not None:
        raise NoMagicError(
            "the intended state has no magic that a plan can show",
            Remedy("try a part of it with {}", qubits=YOURS),
        )
    known = None if state.known is None else state.known[: 4**count]
    return PauliVector(state.reduced.core[: 4**count], known)


def _own_code(state: PreparedState) -> StabilizerCode | None:
    """Return the code whose checks are a state's classical qubits, in their likeliest sector."""
    frame, k = state.reduced.frame, len(state.reduced.frame.xs)
    if not k or state.known is not None or frame.num_mixed:
        return None
    sector = int(state.reduced.sectors()[:, 0].argmax())
    checks = [st.negated(z, sector >> i & 1) for i, z in enumerate(frame.zs[k:])]
    parts = ([*checks, *frame.stabilizers], frame.xs, frame.zs[:k])
    signed = ["+-"[st.sign(s) < 0] + st.to_label(s, frame.num_qubits) for p in parts for s in p]
    return StabilizerCode(signed[: -2 * k], signed[-2 * k : -k], signed[-k:])


def _lifted(
    plan: MeasurementPlan, vector: PauliVector, state: PreparedState, max_bases: int | None
) -> MeasurementPlan:
    """Turn a plan for the quantum qubits of a wide state's core into one for its own qubits."""
    n, terms, deviations = state.num_qubits, {}, {}
    for label, coefficient in plan.hyperplane.terms.items():
        image = state.reduced.frame.image(st.from_label(label))
        wide = st.to_label(image, n)
        terms[wide] = st.sign(image) * coefficient
        deviations[wide] = abs(coefficient) * math.sqrt(max(1 - vector[label] ** 2, 0))
    groups = cover(sorted(terms))
    if max_bases and len(groups) > max_bases:
        raise InputError(f"found no {max_bases} bases that show magic; this needs {len(groups)}")
    # Paulis of one basis may be fully correlated.
    ranges = math.hypot(*(sum(abs(terms[p]) for p in group) for group in groups.values()))
    deviation = math.hypot(*(sum(deviations[p] for p in group) for group in groups.values()))
    margin = (
        max(ranges * math.sqrt(-2 * math.log(1 - plan.confidence)), _margin(plan) * deviation)
        + NormalDist().inv_cdf(plan.power) * deviation
    )
    shots = round_shots((margin / (plan.expectation - 1)) ** 2 / state.acceptance)
    labels = ["I" * n, *terms]
    hyperplane = as_hyperplane(Plane(np.array([0, *terms.values()], dtype=float), 1.0), labels)
    return replace(plan, bases=tuple(groups), shots=shots, hyperplane=hyperplane)


def _margin(plan: MeasurementPlan) -> float:
    """Return the standard errors by which the interval's low end lies below the value."""
    return WIDENING * NormalDist().inv_cdf((1 + plan.confidence) / 2)


def _encoded(
    plan: MeasurementPlan, code: StabilizerCode, acceptance: float, max_bases: int | None
) -> MeasurementPlan:
    """Turn a plan for a logical state into one for its code.

    The violation is (a·<ΠL> - <Π>)/<Π>, and each shot of a gL has a variance of at most 1. The
    scatter between the elements g is not known, and only its floor is counted.
    """
    sizes = {"I" * plan.num_qubits: plan.expectation} | plan.hyperplane.terms
    sigmas = _margin(plan) + NormalDist().inv_cdf(plan.power)
    allowed = (acceptance * (plan.expectation - 1) / sigmas) ** 2
    floor = PSEUDO_DRAWS * (1 - acceptance) ** 2 * sum(size**2 for size in sizes.values())

    design = choose(
        code.num_qubits, ShotChoice(paulis=plan.paulis, max_bases=max_bases), code, seed=0
    )
    record = design.record[CODE_DRAWS]
    if record["exhaustive"]:
        shares = {name: Counter(b for _, b in pairs) for name, pairs in record["draws"].items()}
        variance = sum(
            (sizes[name] * count / row.total()) ** 2
            for name, row in shares.items()
            for count in row.values()
        )
        bases = len(design.order)
    else:
        draws = len(design.order) // len(sizes)
        needed = math.ceil(math.sqrt(2 * floor / allowed))
        if needed > draws:
            if max_bases:
                raise InputError(
                    f"at an acceptance of {acceptance:.2g} this code needs over {max_bases} bases",
                    Remedy("give {}", max_bases=needed * len(sizes)),
                )
            draws = needed
        variance, bases = sum(size**2 for size in sizes.values()) / draws, draws * len(sizes)
        allowed -= floor / draws**2
    return replace(plan, shots=round_shots(variance / allowed), code=code, max_bases=bases)
