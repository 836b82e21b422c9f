"""Where the shots of a run go: which bases are measured, and how often."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import YOURS, InputError, LimitError, Remedy, warn_user
from ...geometry.bounds import QUICK_QUBITS
from ...measurements.data import CODE_DRAWS, GUIDE
from ...pauli.indexing import MAX_QUBITS, Floats, Ints, pauli_index, qubit_count
from ..bases import Design
from ..budget import Allocation, Setup, Tariff
from ..choice import MAX_BASES, MAX_SHOTS
from .forecast import (
    FOLDS,
    WIDENING,
    DenseForecast,
    Expectation,
    Forecast,
    TermForecast,
    by_letter,
    measured_paulis,
    shared_level,
    sigmas,
)
from .guide import Guide, as_expected, expectation_of, fixed_hyperplane, simulated

# The even share of the shots serves the high end, and a state that is not as expected. It is the
# largest of these that raises the error by no more than _PRICE, over that with the last.
_EVEN_SHARES, _PRICE = (0.7, 0.5, 0.3, 0.1), 1.04
# All bases are measured if that raises the error by no more than this.
_PRICE_OF_ALL = 1.2
# The readout error that is assumed of a device that states none.
_USUAL_FLIP = 0.02
_CALIBRATION_SHARE, _LEAST_CALIBRATION = 0.02, 128
# Below this cosine between their Pauli vectors, the expected state is not the circuit's.
_ALIKE = 0.8
# Student's tails, for an Estimator's sixteen batches, reach this much further than normal ones.
_STUDENT = 1.11
_FIRST_GUESS, _TIE = 20_000, 0.03


def covering(paulis: Ints, weights: Floats) -> list[int]:
    """Return rows of Paulis that hold all with a weight, greedily, most weight first.

    Near-ties go to the first row. That keeps the leftmost qubits' settings fixed, so that a short
    list still holds a whole witness for the other qubits.
    """
    from scipy.sparse import csr_array

    rows, columns = np.nonzero(weights[paulis])
    shape = (len(paulis), weights.size)
    holds = csr_array((np.ones(rows.size), (rows, paulis[rows, columns])), shape=shape)
    left = abs(weights)
    # A Pauli that only one basis measures leaves no choice. Beyond six qubits there are thousands.
    only = (holds.sum(axis=0) == 1) & (weights.size > 4**QUICK_QUBITS)
    order = np.flatnonzero(holds @ only).tolist()
    left[paulis[order]] = 0
    while (holds @ left).any():
        gains = holds @ left
        order.append(int((gains >= (1 - _TIE) * gains.max()).argmax()))
        left[paulis[order[-1]]] = 0
    return order


@dataclass(frozen=True)
class Shares:
    """The shots of a forecast's bases and of the calibration, before they are made whole."""

    forecast: Forecast
    shots: Floats
    calibration: float

    @property
    def error(self) -> float:
        """The standard error of the hyperplane's value."""
        return self.forecast.error(self.shots, self.calibration)

    def allocation(self, total: int, least: int) -> Allocation:
        """Return them as a run takes them."""
        weights = dict(zip(self.forecast.bases, self.shots.tolist(), strict=True))
        return Allocation(weights, self.calibration, total, least)


@dataclass(frozen=True)
class Spender:
    """Shares budgets among the bases of one design.

    Attributes:
        design: The bases to choose from.
        expected: The state and its readout.
        tariff: The numbers of shots that the runner can take.
        calibrates: Whether the budget must pay for a readout calibration.
        gives_counts: False for an Estimator, which takes each Pauli from one basis.
        is_even: Whether all bases get the same shots, so that the forecast only sets their number.
    """

    design: Design
    expected: Expectation
    tariff: Tariff
    calibrates: bool
    gives_counts: bool = True
    is_even: bool = False

    @property
    def least(self) -> int:
        """The fewest shots of a basis: one that is accepted for each fold."""
        step = self.tariff.step
        return step * int(np.ceil(round(FOLDS / self.expected.acceptance / step, 6)))

    def hyperplane(self, total: float) -> Floats | None:
        """Return the hyperplane for a budget. It is the same for all that are too small."""
        expected, design, most = self.expected, self.design, total / self.least
        n = qubit_count(expected.values)
        each = max(total / len(design.order), self.least) * expected.acceptance
        if design.code:
            known = np.zeros(4**n, dtype=bool)
            known[[pauli_index(name) for name in design.record[CODE_DRAWS]["draws"]]] = True
            shots = np.full(4**n, each * len(design.order) / known.sum() * expected.in_code**2)
            return fixed_hyperplane(expected.values, expected.known & known, shots, most)
        bases = np.bincount(self._paulis(list(design.groups)).ravel(), minlength=4**n)
        shots = np.asarray(each * bases, dtype=np.float64)
        if expected.is_corrected:
            shots *= by_letter(expected.contrast) ** 2
        return fixed_hyperplane(expected.estimated, expected.known & (shots > 0), shots, most)

    def _paulis(self, bases: Sequence[str]) -> Ints:
        """Return the Paulis that the analysis will take from each basis, and 0 for the others."""
        design, n = self.design, len(bases[0])
        paulis = measured_paulis(np.array([pauli_index(basis) for basis in bases]), n)
        if not self.gives_counts:
            home = np.full(4**n, -1)
            for row, basis in enumerate(bases):
                home[[pauli_index(label) for label in design.groups[basis]]] = row
            return np.where(home[paulis] == np.arange(len(bases))[:, None], paulis, 0)
        if design.paulis:
            return np.where(np.isin(paulis, [pauli_index(x) for x in design.paulis]), paulis, 0)
        return paulis

    def forecasts(self, coefficients: Floats) -> list[Forecast]:
        """Return the forecast for all the design's bases, and for the few that are needed."""
        design, expected = self.design, self.expected
        if design.code:
            record = design.record[CODE_DRAWS]
            return [TermForecast(expected, coefficients, record["draws"], not record["exhaustive"])]
        every, is_gaussian = list(design.groups), not self.gives_counts and self.tariff.parts == 1
        choices = [every]
        if design.takes_all and not self.is_even:
            needed = [every[row] for row in sorted(covering(self._paulis(every), coefficients))]
            choices = [every, needed] if len(every[0]) <= QUICK_QUBITS else [needed]
        return [
            DenseForecast(expected, coefficients, bases, self._paulis(bases), is_gaussian)
            for bases in choices
        ]

    def share(self, forecasts: Sequence[Forecast], total: float) -> Shares:
        """Share a budget among all the bases if that costs little, and else among the needed."""
        needed = self._hedged(
            forecasts[-1], total, _EVEN_SHARES[-1:] if forecasts[1:] else _EVEN_SHARES
        )
        if forecasts[1:] and self.least_total(forecasts[0]) <= total:
            every = self._hedged(forecasts[0], total, _EVEN_SHARES)
            if every.error <= _PRICE_OF_ALL * needed.error:
                return every
        return needed

    def least_total(self, forecast: Forecast) -> float:
        """Return the cost of the fewest shots."""
        return self.least * len(forecast.bases) + (_LEAST_CALIBRATION if self.calibrates else 0)

    def _hedged(self, forecast: Forecast, total: float, even_shares: Sequence[float]) -> Shares:
        repeats = forecast.repeats
        calibration = max(_CALIBRATION_SHARE * total, _LEAST_CALIBRATION) if self.calibrates else 0
        if self.is_even:
            calibration = total / 5 if self.calibrates else 0
            return Shares(forecast, repeats * (total - calibration) / repeats.sum(), calibration)

        def with_even(share: float) -> Shares:
            floors = np.maximum(share * total * repeats / repeats.sum(), self.least)
            return Shares(forecast, *forecast.allocate(total, floors, calibration))

        best = with_even(even_shares[-1])
        hedged = (with_even(share) for share in even_shares[:-1])
        fits = (x for x in hedged if x.shots.sum() + x.calibration <= total + 1)
        return next((x for x in fits if x.error <= _PRICE * best.error), best)

    def total_for(self, forecasts: Sequence[Forecast], error: float) -> int:
        """Return the fewest shots that bring the standard error down to this."""
        floor = forecasts[0].scatter
        if floor >= 0.9 * error**2:
            raise too_few_draws(int(np.ceil(2 * len(self.design.order) * floor / error**2)))
        least, total = self.least_total(forecasts[-1]), float(_FIRST_GUESS)
        for _ in range(5):
            ratio = (self.share(forecasts, total).error ** 2 - floor) / (error**2 - floor)
            total = max(total * ratio, least)
        if total > MAX_SHOTS:
            raise LimitError(
                f"this precision needs {total:.2g} shots, and the limit is {MAX_SHOTS:,}"
            )
        return int(np.ceil(total))

    def misleads(self, other: Expectation, total: Any) -> bool:
        """Whether even shots would give a higher low end, should another state be measured."""
        even, found = replace(self, expected=other, is_even=True), self.spend(total, None)
        best = even.spend(total, None)
        if not (found and best) or even.least_total(best[1]) > total:
            return False
        lows = []
        for (coefficients, _, allocation), widening in (found, 1.0), (best, WIDENING):
            forecast = even.forecasts(coefficients)[0]
            shots = np.array([allocation.weights.get(basis, 1e-6) for basis in forecast.bases])
            error = widening * forecast.error(shots, allocation.calibration)
            lows.append(forecast.value - sigmas(shared_level(0.95)) * error)
        return lows[0] < lows[1]

    def spend(
        self, total: int | None, error: float | None
    ) -> tuple[Floats, Forecast, Allocation] | None:
        """Return the hyperplane, its forecast and its shots, or None if no magic is expected.

        Args:
            total: The most shots.
            error: The standard error that is enough.
        """
        guess = total if total and not error else _FIRST_GUESS
        # The hyperplane depends on the shots, and these on the hyperplane.
        for _ in range(2 if error and self.expected.values.size <= 4**QUICK_QUBITS else 1):
            coefficients = self.hyperplane(guess)
            if coefficients is None:
                return None
            forecasts = self.forecasts(coefficients)
            if error:
                needed = self.total_for(forecasts, error)
                guess = min(needed, total or needed)
        assert coefficients is not None
        if error and guess < needed:
            warn_user(
                f"{guess:,} shots are too few for this precision",
                Remedy("give {}", total_shots=needed),
            )
        shares = self.share(forecasts, guess)
        return coefficients, shares.forecast, shares.allocation(guess, self.least)


def too_few_draws(needed: int) -> InputError:
    """Return the refusal of an aim that no number of shots in a code's drawn bases can meet."""
    cause = f"the scatter between a code's random bases is too large: this needs {needed:,} of them"
    if needed > MAX_BASES:
        return LimitError(f"{cause}, and the limit is {MAX_BASES:,}")
    return InputError(cause, Remedy("give {}", max_bases=needed))


def allocate(setup: Setup) -> Allocation:
    """Fix a run's hyperplane and the weights of its bases, before its first shot."""
    taking, design = setup.taking, setup.design
    if taking.plan is not None:
        return _as_planned(setup)
    spender = _spender(setup)
    if spender is None:
        return _even(setup, None)
    allocation, is_guided = _even(setup, spender), taking.expected is not False
    if taking.has_budget:
        level = _confidence(setup)
        distance = sigmas(shared_level(level)) if is_guided else WIDENING * sigmas(level)
        if not setup.gives_counts and setup.tariff.parts > 1:
            distance *= _STUDENT
        found = spender.spend(taking.total_shots, taking.precision and taking.precision / distance)
        coefficients, allocation = (found[0], found[2]) if found else (None, allocation)
        if spender.is_even and not design.is_random:
            coefficients = None  # A hyperplane that misleads would only take half of the risk.
    else:
        shots = design.shots or MAX_SHOTS
        spent = shots * len(design.order) if isinstance(shots, int) else sum(shots.values())
        coefficients = spender.hyperplane(spent)
    values = spender.expected.values if design.code else spender.expected.estimated
    record = {GUIDE: Guide.of(coefficients, values).to_record()} if is_guided else {}
    return replace(allocation, record=record)


def _confidence(setup: Setup) -> float:
    return float(getattr(setup.analysis, "confidence", 0.95))


def unguided_shots(precision: float, confidence: float) -> float:
    """Return the shots of each basis for a hyperplane with Σa² = 3, as X + Y + Z has."""
    return 3 * (WIDENING * sigmas(confidence) / precision) ** 2


def _even(setup: Setup, spender: Spender | None) -> Allocation:
    """Give every basis the same shots, where nothing tells which matter."""
    taking, design, weights = setup.taking, setup.design, Counter(setup.design.order)
    calibration = weights.total() / 4 if setup.readout == "calibrated" else 0
    total, least = taking.total_shots, spender.least if spender else FOLDS
    if design.is_random and not design.code:
        least = 1
    if taking.precision:
        each = unguided_shots(taking.precision, _confidence(setup))
        if spender:
            each /= spender.expected.acceptance * spender.expected.in_code**2
        groups = design.record[CODE_DRAWS]["draws"] if design.code else weights
        needed = max(each * len(groups), max(least, setup.tariff.step) * len(weights))
        needed += max(needed / 4, _LEAST_CALIBRATION) if calibration else 0
        total = min(int(np.ceil(needed)), total or MAX_SHOTS)
    return Allocation(dict(weights), calibration, total, least)


def _as_planned(setup: Setup) -> Allocation:
    """Follow a plan. A budget scales its shots, and pays for a calibration that it lacks."""
    taking, calibrates = setup.taking, setup.readout == "calibrated"
    plan: Any = taking.plan
    calibration = getattr(plan, "calibration_shots", 0)
    # A plan with a code or a calibration has not counted on an any-shots bound.
    guide = Guide(plan.hyperplane.terms, is_planned=not (calibration or setup.design.code))
    is_proven = plan.hyperplane.bound == 1 and not plan.hyperplane.bound_is_trusted
    record = {GUIDE: guide.to_record()} if is_proven else {}
    is_budgeted = bool(calibration or getattr(plan, "uneven_shots", None)) and taking.shots is None
    if not (is_budgeted or taking.has_budget):
        if calibrates and taking.shots is None:
            warn_user(
                "the plan does not count the shots of the readout calibration, which come on top",
                Remedy("count them with {}", "plan_measurements", mitigate=True),
            )
        return Allocation({}, record=record)
    weights: dict[str, float] = dict(plan.shots_by_basis)
    if weights.keys() != set(setup.design.order):  # A code's bases are drawn anew.
        each = sum(weights.values()) / len(setup.design.order)
        weights = {basis: times * each for basis, times in Counter(setup.design.order).items()}
    total = taking.total_shots or plan.total_shots
    if taking.precision:
        distance = sigmas(shared_level(_confidence(setup))) * (plan.expected_error or 1)
        scale = max((distance / taking.precision) ** 2, FOLDS / min(weights.values()))
        total = min(int(np.ceil(scale * plan.total_shots)), taking.total_shots or MAX_SHOTS)
    if calibrates and not calibration:
        calibration = sum(weights.values()) / 4
    return Allocation(weights, calibration, total, FOLDS, record)


def _spender(setup: Setup) -> Spender | None:
    """Find what to expect: the user's state, or else the circuit's with the runner's noise."""
    taking, design = setup.taking, setup.design
    is_given = taking.expected is not None and not isinstance(taking.expected, bool)
    measured = len(design.order[0])
    width = design.code.num_logical_qubits if design.code else measured
    if width > MAX_QUBITS and is_given:
        raise LimitError(
            f"expected guides up to {MAX_QUBITS} qubits, and {width} are measured",
            Remedy("for more, give the result of plan_measurements as {}", plan=YOURS),
        )
    is_wanted = taking.expected is not False and (taking.has_budget or width <= QUICK_QUBITS)
    if width > MAX_QUBITS or not (is_given or is_wanted or taking.precision):
        return None

    choice = setup.choice.replace(code=design.code, noise_model=None, backend=None)
    device = setup.device if setup.noise_model is None else None
    state, acceptance, flips = None, 1.0, None
    for noisy in (choice.replace(noise_model=setup.noise_model, backend=device), choice):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                state, acceptance, flips = simulated(setup.circuit, noisy)
                state.require_whole()
            break
        except Exception:  # A run needs no guide, so no failure to simulate may stop it.
            state = None
    if flips is None or not setup.gives_counts:
        flips = np.full((measured, 2), _USUAL_FLIP if setup.readout == "calibrated" else 0.0)
    is_corrected = setup.readout in ("calibrated", "given")
    own = None if state is None else expectation_of(state, flips, is_corrected, acceptance)
    expected = own
    if is_given:
        whole = choice.read(setup.circuit, warn=False).num_qubits
        state = as_expected(taking.expected, choice, measured, whole)
        expected = expectation_of(state, flips, is_corrected, acceptance)
    if expected is None:
        return None
    is_even = taking.expected is False or (design.is_random and not design.code)
    calibrates = setup.readout == "calibrated"
    spender = Spender(design, expected, setup.tariff, calibrates, setup.gives_counts, is_even)
    if is_given and own and taking.has_budget:
        spender = replace(spender, expected=replace(expected, in_code=own.in_code))
        if (
            width <= QUICK_QUBITS
            and not taking.precision
            and spender.misleads(own, taking.total_shots)
        ):
            spender = replace(spender, is_even=True)
        if _differ(expected.values[1:], own.values[1:]):
            outcome = ", so it does not steer the shots" if spender.is_even else ""
            warn_user(f"the expected state is far from the one that the circuit prepares{outcome}")
    return spender


def _differ(first: Floats, second: Floats) -> bool:
    return bool(first @ second < _ALIKE * np.linalg.norm(first) * np.linalg.norm(second))
