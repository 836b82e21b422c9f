"""Planning an experiment: its bases, their shots, and the interval that they will give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from ..errors import YOURS, InputError, LimitError, Remedy
from ..execution.bases import Design, calibration_states, choose, cover
from ..execution.budget import share_out
from ..execution.choice import MAX_BASES, ShotChoice
from ..execution.count_jobs import count_jobs, tariff_of
from ..execution.guidance.allocation import Spender, too_few_draws
from ..execution.guidance.forecast import (
    DenseForecast,
    Expectation,
    Forecast,
    Mask,
    TermForecast,
    by_letter,
    shared_level,
    sigmas,
)
from ..execution.guidance.guide import LEAST_MAGIC, expectation_of, simulated
from ..geometry.bounds import QUICK_QUBITS
from ..geometry.hyperplane import Hyperplane
from ..measurements.data import CODE_DRAWS
from ..options import takes
from ..pauli import strings as st
from ..pauli.indexing import MAX_QUBITS, Floats, pauli_labels, qubit_count
from ..progress import progress_bar
from ..states.choice import StateChoice
from ..states.codes import StabilizerCode
from ..states.kinds import State
from ..states.prepared import PreparedState
from ..summary import Rows, counted
from . import report
from .choice import PlanChoice
from .plan_search import CALIBRATION, BasisSearch, NoMagicError, shots_to_show
from .programs import M, Plane, Programs, as_hyperplane, embed
from .results import Summarised, as_document

_SHOWN_BASES = 12


@dataclass(frozen=True, repr=False)
class MeasurementPlan(Summarised):
    """What to measure, what that costs, and what it will show. Pass it to a run as ``plan``.

    Attributes:
        bases: The measurement bases, qubit 0 rightmost. With a code they are logical.
        shots: The shots to take in each basis; with a code, in each physical one. If they differ,
            this is their mean.
        hyperplane: The witness, with a bound of 1.
        expectation: Its value on the intended state, as it will be read out: M's expected value.
        monotone: The intended state's M. Beyond six qubits, a lower bound on it.
        confidence: The level of the intervals.
        power: About the chance that the shots show magic, if the state is as intended. Without a
            budget it is the chance that was asked for, which the any-shots bound has too.
        code: The code on whose logical qubits the hyperplane acts, if any.
        max_bases: With a code, the number of physical bases. They are chosen when it is measured.
        calibration_shots: The shots of the readout calibration. If there are any, a run that
            follows the plan is mitigated.
        expected_interval: M's interval, as it is foreseen.
        expected_error: The standard error of M's value, likewise.
        chance: The foreseen chance that the interval shows magic.
        jobs: The number of jobs that the run will send.
        readout: In words, how readout error was counted.
        uneven_shots: With a budget or a code, the shots of each physical basis.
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
    calibration_shots: int = 0
    expected_interval: tuple[float, float] | None = None
    expected_error: float | None = None
    chance: float | None = None
    jobs: int | None = None
    readout: str = "not counted"
    uneven_shots: dict[str, int] | None = field(default=None, hash=False)

    @property
    def num_qubits(self) -> int:
        """The number of qubits of the hyperplane: with a code, the logical ones."""
        return self.hyperplane.num_qubits

    @property
    def paulis(self) -> tuple[str, ...]:
        """The hyperplane's Paulis, which is what an Estimator must measure."""
        return tuple(sorted(self.hyperplane.terms))

    @property
    def shots_by_basis(self) -> dict[str, int]:
        """The shots of each basis. A code's random bases are one draw, and a run draws anew."""
        return dict(self.uneven_shots or dict.fromkeys(self.bases, self.shots))

    @property
    def total_shots(self) -> int:
        """All the shots, calibration and rejected ones included."""
        even = self.shots * (self.max_bases or len(self.bases))
        return self.calibration_shots + (sum((self.uneven_shots or {}).values()) or even)

    def to_dict(self) -> dict[str, Any]:
        """Return the plan in plain JSON types."""
        derived = ["num_qubits", "shots_by_basis", "total_shots"]
        return as_document(self, derived, without=["uneven_shots"])

    def summary(self) -> tuple[str, Rows]:
        """Return the title and the rows that printing shows."""
        n, bases = self.num_qubits, f"{len(self.bases)} of {3**self.num_qubits} bases"
        if self.code:
            logical = counted(n, "logical qubit")
            bases = f"{self.max_bases} bases for {logical} of {self.code.num_qubits}"
        elif n > QUICK_QUBITS:
            bases = f"{len(self.bases)} bases of {n} qubits"
        fewest, most = min(self.shots_by_basis.values()), max(self.shots_by_basis.values())
        each = f"{self.shots:,}" if fewest == most else f"{fewest:,} to {most:,}"
        names = " ".join(map(report.shortened, self.bases[:_SHOWN_BASES]))
        cost = counted(self.total_shots, "shot")
        cost += f" in {counted(self.jobs, 'job')}" if self.jobs else ""
        cost += (
            f", {self.calibration_shots:,} of them to calibrate" if self.calibration_shots else ""
        )
        expected = f"{self.expectation:.4f}"
        if self.expected_interval:
            expected = report.with_interval(
                self.expectation, self.expected_interval, 1, self.confidence
            )
        whose = "the logical M =" if self.code else "the state's M ="
        whose = "the state's M >=" if n > QUICK_QUBITS else whose
        chance = self.power if self.chance is None else self.chance
        runs = "over 99%" if chance > 0.99 else f"about {chance:.0%}"
        level = report.percent(self.confidence)
        return f"Plan: {bases}, {each} shots each", [
            ("cost", cost),
            ("expected", f"{expected}, of {whose} {self.monotone:.4f}"),
            (
                "chance",
                f"shows magic at {level} confidence in {runs} of runs, if the state is as intended",
            ),
            ("readout error", self.readout),
            (
                "logical bases" if self.code else "bases",
                names + (" ..." if self.bases[_SHOWN_BASES:] else ""),
            ),
            ("hyperplane", report.inequality(self.hyperplane)),
        ]


@takes(choice=StateChoice, goal=PlanChoice)
def plan_measurements(state: State, *, choice: StateChoice, goal: PlanChoice) -> MeasurementPlan:
    """Choose a hyperplane, its bases and their shots, and foresee the interval that they will give.

    With ``total_shots`` or ``precision`` the plan estimates M, on up to eight qubits. Without them
    it only shows that there is magic, with few bases and shots. That search is greedy, so a smaller
    plan may exist.

    The hyperplane is an a with a·S <= 1 on every stabilizer state S, and a·p > 1 on the intended
    Pauli values p. Its bound is exact, so the plan cannot certify magic that is not there, however
    wrong the intended state. The readout error of ``backend`` or ``noise_model`` is counted.

    On more qubits, the hyperplane acts on the few onto which a Clifford moves the magic. Where
    noise hides it there, the plan is for the circuit's own code, and ``plan.code`` holds it.

    Args:
        state: The state you expect, noise included: anything that ``magic_monotone`` takes.
            Measure it with the same ``qubits`` and ``postselect``.
        choice: The state.
        goal: The plan.

    Returns:
        The plan.

    Raises:
        InputError: The state has no magic, none was found within ``max_bases``, or the budget is
            too small.
        LimitError: No Clifford moves the magic onto few enough qubits.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_magic import plan_measurements
        >>> circuit = QuantumCircuit(100)
        >>> _ = circuit.h(0), circuit.t(0), circuit.cx(0, range(1, 100))
        >>> plan = plan_measurements(circuit)
        >>> len(plan.bases), round(plan.expectation, 3)
        (2, 1.414)
    """
    planner = _Planner(state, choice, goal)
    is_in_reach = MAX_QUBITS if goal.has_budget and not goal.max_bases else QUICK_QUBITS
    if choice.code is not None:
        return planner.encoded(choice.code)
    if planner.state.num_qubits <= is_in_reach:
        return planner.in_full()
    try:
        return planner.lifted()
    except NoMagicError:
        code = _own_code(planner.state)
        if code is None:
            raise
    return _Planner(state, choice.replace(code=code), goal).encoded(code)


class _Planner:
    """Plans for one state on one device."""

    def __init__(self, state: State, choice: StateChoice, goal: PlanChoice) -> None:
        self.state, self._acceptance, flips = simulated(state, choice)
        self._goal, self._backend = goal, choice.backend
        self._width = choice.code.num_qubits if choice.code else self.state.num_qubits
        self._flips = np.zeros((self._width, 2)) if flips is None else flips
        self._is_balanced = flips is not None and not goal.mitigate
        # Even numbers suit any runner, since a noisy one reads half of its shots inverted.
        self._tariff = tariff_of(choice.backend, balanced=not goal.mitigate)

    def in_full(self) -> MeasurementPlan:
        """Plan for all of a state's qubits."""
        goal, n = self._goal, self._width
        expected = expectation_of(self.state, self._flips, bool(goal.mitigate), self._acceptance)
        if goal.has_budget and not goal.max_bases:
            spender = self._spender(choose(n, ShotChoice()), expected)
            found = spender.spend(goal.total_shots, self._error)
            if found is None:
                raise self._no_magic(expected)
            coefficients, forecast, allocation = found
            shots = share_out(allocation, self._tariff)
        else:
            coefficients, bases = self._search(expected, goal)
            forecast = DenseForecast(expected, coefficients, bases)
            shots = self._shots(forecast, expected)
        return self._plan(expected, coefficients, pauli_labels(n), forecast, shots)

    def lifted(self) -> MeasurementPlan:
        """Plan for the quantum qubits of a wide state's core, with all the others traced out."""
        state, frame, goal = self.state, self.state.reduced.frame, self._goal
        size = 4 ** len(frame.xs)
        self._check_width(len(frame.xs))
        if size == 1 or state.remainder is not None:
            raise NoMagicError(
                "the intended state has no magic that a plan can show",
                Remedy("try a part of it with {}", qubits=YOURS),
            )
        known = np.ones(size, dtype=bool) if state.known is None else state.known[:size]
        values, is_corrected = state.reduced.core[:size], bool(goal.mitigate)
        expected = Expectation(values, known, self._flips, is_corrected, self._acceptance)
        coefficients, _ = self._search(_read_exactly(expected), goal)
        images = [frame.image(st.from_index(index)) for index in range(size)]
        labels = [st.to_label(image, self._width) for image in images]
        terms = np.flatnonzero(coefficients).tolist()
        groups = cover(sorted(labels[index] for index in terms))
        if goal.max_bases and len(groups) > goal.max_bases:
            raise InputError(
                f"found no {goal.max_bases} bases that show magic",
                Remedy("give {}", max_bases=len(groups)),
            )
        home = {label: basis for basis, group in groups.items() for label in group}
        names = pauli_labels(len(frame.xs))
        elements = {names[index]: [(labels[index], home[labels[index]])] for index in terms}
        forecast = TermForecast(expected, coefficients, elements)
        signed = coefficients * [st.sign(image) for image in images]
        return self._plan(expected, signed, labels, forecast, self._shots(forecast, expected))

    def encoded(self, code: StabilizerCode) -> MeasurementPlan:
        """Plan for the logical state of a code."""
        goal, k = self._goal, code.num_logical_qubits
        self._check_width(k)
        expected = expectation_of(self.state, self._flips, bool(goal.mitigate), self._acceptance)
        coefficients, bases = self._search(_read_exactly(expected), goal.replace(max_bases=None))
        labels, most = pauli_labels(k), goal.max_bases
        paulis = [labels[index] for index in np.flatnonzero(coefficients)]
        while True:
            design = choose(self._width, ShotChoice(paulis=paulis, max_bases=most), code, seed=0)
            record = design.record[CODE_DRAWS]
            forecast = TermForecast(
                expected, coefficients, record["draws"], not record["exhaustive"]
            )
            needed = sigmas(shared_level(goal.confidence)) + NormalDist().inv_cdf(goal.power)
            allowed = self._error or (forecast.value - 1) / needed
            # Half of the variance that is allowed may go to the draw.
            excess = 2 * forecast.scatter / allowed**2
            if forecast.value <= 1 or excess <= 1 or goal.total_shots:
                break
            most = math.ceil(len(design.order) * max(excess, 1.1))
            if goal.max_bases or most > MAX_BASES:
                raise too_few_draws(most)
        plan = self._plan(expected, coefficients, labels, forecast, self._shots(forecast, expected))
        return replace(plan, bases=tuple(bases), code=code, max_bases=len(design.order))

    @property
    def _error(self) -> float | None:
        """The standard error that gives the precision, if one was asked for."""
        goal = self._goal
        return goal.precision and goal.precision / sigmas(shared_level(goal.confidence))

    def _check_width(self, count: int) -> None:
        if count > QUICK_QUBITS:
            budget = [Remedy("give {}", total_shots=100_000, max_bases=None)]
            raise LimitError(
                f"the search for few bases is limited to {QUICK_QUBITS} qubits after exact "
                f"reductions, not {count}",
                Remedy("plan for a part of the state with {}", qubits=YOURS),
                *(budget if self._width <= MAX_QUBITS else []),
            )

    def _no_magic(self, expected: Expectation) -> InputError:
        if not self._flips.any() or expected.is_corrected or _monotone(expected) <= 1 + LEAST_MAGIC:
            return NoMagicError("the intended state has no magic (M = 1), so no plan can show any")
        return NoMagicError(
            "readout error hides the intended state's magic", Remedy("give {}", mitigate=True)
        )

    def _search(self, expected: Expectation, goal: PlanChoice) -> tuple[Floats, list[str]]:
        """Return a hyperplane that few bases measure, and those bases."""
        with progress_bar(goal.progress, "plan") as bar:
            try:
                search = BasisSearch(expected, goal, bar.advance)
            except NoMagicError:
                raise self._no_magic(expected) from None
            best = search.run(goal.max_bases)
        return best.plane.coefficients, [search.labels[b] for b in search.bases[sorted(best.rows)]]

    def _spender(self, design: Design, expected: Expectation) -> Spender:
        return Spender(design, expected, self._tariff, bool(self._goal.mitigate))

    def _shots(self, forecast: Forecast, expected: Expectation) -> dict[str, int]:
        """Return the shots of the calibration and of a forecast's bases."""
        goal = self._goal
        if forecast.value <= 1 + LEAST_MAGIC / 2:
            raise self._no_magic(expected)
        if goal.has_budget:
            spender = self._spender(Design({}, forecast.bases, None), expected)
            total = spender.total_for([forecast], self._error) if self._error else math.inf
            total = int(min(total, goal.total_shots or total))
            shares = spender.share([forecast], total)
            return share_out(shares.allocation(total, spender.least), self._tariff)
        step = self._tariff.step
        each = step * math.ceil(shots_to_show(forecast, goal) / step)
        states = calibration_states(self._width) if goal.mitigate else []
        shots = {state: CALIBRATION * each // len(states) for state in states}
        return shots | {
            b: each * int(n) for b, n in zip(forecast.bases, forecast.repeats, strict=True)
        }

    def _plan(
        self,
        expected: Expectation,
        coefficients: Floats,
        labels: Sequence[str],
        forecast: Forecast,
        shots: dict[str, int],
    ) -> MeasurementPlan:
        """Foresee what these shots will show."""
        goal, by_basis = self._goal, {basis: shots[basis] for basis in forecast.bases}
        each, calibration = (
            np.array([*by_basis.values()], float),
            sum(shots.values()) - sum(by_basis.values()),
        )
        error, needed = forecast.error(each, calibration), sigmas(shared_level(goal.confidence))
        chance = NormalDist().cdf((forecast.value - 1) / error - needed)
        high = forecast.value + sigmas(goal.confidence) * error
        if isinstance(forecast, DenseForecast):
            high = max(high, _high_end(expected, forecast, each, calibration, goal.confidence))
        is_small = expected.values.size <= 4**QUICK_QUBITS
        readout = "none is known"
        if self._flips.any():
            readout = f"{self._flips.mean():.2%} on average, "
            readout += "mitigated" if goal.mitigate else "balanced and not mitigated"
        is_uneven = goal.has_budget or forecast.is_ratio
        return MeasurementPlan(
            bases=tuple(by_basis),
            shots=round(each.sum() / forecast.repeats.sum()),
            hyperplane=as_hyperplane(Plane(coefficients, 1.0), labels),
            expectation=forecast.value,
            monotone=_monotone(expected) if is_small else float(coefficients @ expected.values),
            confidence=goal.confidence,
            power=chance if goal.has_budget else goal.power,
            calibration_shots=calibration,
            expected_interval=(max(forecast.value - needed * error, 1.0), high),
            expected_error=error,
            chance=chance,
            jobs=count_jobs(shots, self._backend, self._is_balanced, budgeted=goal.has_budget),
            readout=readout,
            uneven_shots=by_basis if is_uneven else None,
        )


def _read_exactly(expected: Expectation) -> Expectation:
    """Leave out the readout, which acts on other qubits than the logical ones."""
    return replace(expected, flips=np.zeros((qubit_count(expected.values), 2)))


def _solved(values: Floats, known: Mask, tol: float) -> tuple[Plane, float, float]:
    programs = Programs(embed(pauli_labels(qubit_count(values)), known))
    return programs.solve(values, 0, known, name=M, tol=tol)


def _monotone(expected: Expectation) -> float:
    return max(float(_solved(expected.values, expected.known, 1e-6)[1]), 1.0)


def _high_end(
    expected: Expectation, forecast: DenseForecast, shots: Floats, calibration: int, level: float
) -> float:
    """Foresee the high end: the plug-in value of one draw of noise, and its error."""
    n, counts = qubit_count(expected.values), forecast.shots_by_pauli(shots * forecast.acceptance)
    if n > QUICK_QUBITS:
        return 2.0**n + 1
    gain = 1 / by_letter(expected.contrast) if expected.is_corrected else 1
    variances = np.maximum(gain**2 - expected.estimated**2, 0) / np.maximum(counts, 1)
    noisy = np.random.default_rng(0).normal(expected.estimated, np.sqrt(variances))
    plane, _, upper = _solved(noisy, counts > 0, 1e-2)
    found = DenseForecast(expected, plane.for_monotone().coefficients, forecast.bases)
    return min(upper + sigmas(level) * found.error(shots, calibration), 2.0**n + 1)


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
