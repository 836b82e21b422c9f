"""Column generation: steps and searches for new states in turn, until the bounds meet.

A large program starts with first-order rounds, which are cheap but slow down as the gap closes.
The interior-point run goes on from where they end. A small program has only that run.

Either starts from the best hyperplane that is known, the *anchor*, if that is an earlier
solution's or a sector's. It is often optimal already, and then only the weights are missing.
"""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...parallel.control import Control
from ...pauli.indexing import Floats
from .checkpoint import Arrays, Checkpoint
from .first_order import FirstOrder
from .interior_point import InteriorPoint
from .pricing import Candidates, Pricing
from .program import exact_range
from .sectors import best_qubit_sector
from .solution import BestProofs, Solution
from .standard_form import Rows, StandardForm
from .unbiased_bases import cover_states

#: States for each row: to start with, to start with at an anchor, and to inherit from a start.
_FIRST, _FIRST_ANCHORED, _INHERITED = 2, 3, 10
#: New states for each row that a Newton step seeks, and the most that it looks at to find them.
_ADMITTED, _MOST_SEEN = 1.1, 5
#: States to hold for each row: in first-order rounds, and beside those that Newton steps use.
_HELD_FIRST, _SPARE, _MANY_SPARE = 4, 1.5, 7
#: y has strayed if it proves less than its objective by this many duality gaps.
_STRAYED = 2
#: The solve has stalled when this many Newton steps have not closed a tenth of the gap.
_PATIENCE = 20
#: From this many rows on, first-order rounds pay. For M of a state of low purity they do sooner.
_FIRST_ORDER_FROM, _MIXED_FROM, _LOW_PURITY = 1500, 1000, 0.6
#: They admit this many states a row, with slacks up to this share of the usual one.
_ADMITTED_FIRST, _REACH = 1.0, 0.06
#: They end when the gap has not halved in so many rounds, and one more for each so many rows.
_ROUNDS, _ROWS_FOR_A_ROUND = 1, 1000
#: The first few only gather states, and are not judged. An anchor and a start each skip some.
_SETTLING, _SKIPPED_ANCHORED, _SKIPPED_WARM = 6, 5, 8
#: After a round, y goes this far back to the anchor. After so many idle rounds that is given up.
_PULL, _ANCHOR_PATIENCE = 0.4, 3
#: With a larger share of the upper bound as their gap, the interior-point run starts afresh.
_WORTH_KEEPING = 0.05
#: So it does with this many states a row in use. Then the rounds have not singled out a hyperplane.
#: Since that start is dear, they first go on three times as long.
_DEGENERATE = 3
#: From this width on, a hyperplane is sought in the sectors of so many states near the program's.
_SECTORS_FROM, _NEAREST = 5, 8
#: The scale of a random ket over its stabilizer norm, sum |p| / 2^n, and a little more.
_OVER_NORM = 1.35
#: A start that is further away than this, relative to the size of the Pauli vector, saves nothing.
_NEAR = 0.15
#: No second run can close a gap as small as this.
_ROUNDING = 1e-9
#: From a start, Newton steps begin with a relative duality gap of this many times its distance.
_WARM_GAP, _LEAST_DISTANCE = 3, 0.02
#: First-order rounds begin with a sigma this many times the usual one.
_WARM_SIGMA = 10
#: A repair can close a gap of about this many tolerances.
_LAST_ROUND = 30


class ColumnGeneration:
    """Improves the bounds of one program until ``done`` says so, or until no step helps."""

    def __init__(
        self,
        bounds: BestProofs,
        rows: Rows,
        done: Callable[[], bool],
        tol: float,
        control: Control,
        checkpoint: Checkpoint,
        timings: dict[str, float],
    ) -> None:
        self._bounds, self._rows, self._done, self._tol = bounds, rows, done, tol
        self._control, self._checkpoint, self._timings = control, checkpoint, timings
        self._size = max(len(rows), 16)
        self._anchor: Floats | None = None
        self._form = StandardForm(bounds.program, rows, control)
        self._price = Pricing(bounds, rows, tol, control, checkpoint, timings)

    def run(self, start: Solution | None) -> None:
        """Go on from the checkpoint, or else start near an earlier solution, or else afresh."""
        form, price = self._form, self._price
        interior = InteriorPoint(form, self._control, self._timings)
        first: FirstOrder | None = None
        if saved := self._restored():
            price.resume(saved["clock"])
            if "s" in saved:
                interior.restore(saved)
            else:
                first = FirstOrder.restored(form, saved)
        else:
            first = self._begin(interior, start)
        if first is not None:
            gap = np.inf
            with suppress(FloatingPointError):
                gap = self._first_order(first)
            if self._done():
                return
            close = gap < _WORTH_KEEPING * max(1.0, self._bounds.best.upper)
            if close and not self._is_degenerate(first):
                interior.take_over(first.x, first.y, gap)
            else:
                first.prune(_HELD_FIRST * self._size)
                self._from_centre(interior)
        with suppress(FloatingPointError):
            self._newton(interior)
        if not self._done() and self._bounds.best.upper - price.best_estimate > _ROUNDING:
            # A run can jam at the boundary, short of states that it met too late. Now it has them.
            self._from_centre(interior := InteriorPoint(form, self._control, self._timings))
            self._newton(interior, spare=5 * _MANY_SPARE)

    def _begin(self, interior: InteriorPoint, start: Solution | None) -> FirstOrder | None:
        """Return the first rounds' iterate, or else set that of the interior-point run."""
        form, (x, distance) = self._form, self._inherit(start)
        y = self._seed(is_warm=x is not None)
        value = max(1.0, self._price.estimate if self._anchor is None else self._bounds.best.lower)
        if self._starts_first_order():
            total = value if form.state_cost else 1.0
            if x is not None:
                return FirstOrder(form, y, total * _WARM_SIGMA, _SKIPPED_WARM, x)
            return FirstOrder(form, y, total, 0 if self._anchor is None else _SKIPPED_ANCHORED)
        if x is not None:
            # An interior point leaves some weight on every state. Those with more slack lose it.
            slacks = (form.cost - form.columns.transposed_times(y))[form.fixed : len(x)]
            weights = x[form.fixed :]
            weights *= weights * len(self._rows) > weights.sum() * slacks / form.usual_slack(y)
            interior.take_over(x, y, _WARM_GAP * max(distance, _LEAST_DISTANCE) * value)
        else:
            self._from_centre(interior, value)
            if self._anchor is not None:
                interior.lean(y)
        return None

    def _from_centre(self, interior: InteriorPoint, value: float | None = None) -> None:
        """Begin a run with whole bases too, which reach every row, unless the rows are few."""
        program = self._bounds.program
        if 4 * len(self._rows) > len(program.low):
            cover = cover_states(program.num_qubits)
            for side in self._price.sides:
                self._form.add(cover, np.full(len(cover), side))
        interior.begin(value or self._price.best_estimate)

    def _starts_first_order(self) -> bool:
        rows, form = self._rows, self._form
        if len(rows) >= _FIRST_ORDER_FROM:
            return not form.is_quadratic
        if len(rows) < _MIXED_FROM or rows.first or form.pairs or rows.merges_states:
            return False
        return bool(1 + rows.low @ rows.low < _LOW_PURITY * form.columns.height)

    def _inherit(self, start: Solution | None) -> tuple[Floats | None, float]:
        """Hold the heaviest states of a solution of the same kind, if it lies near.

        Returns:
            Its weights as an x, and the distance between the two states relative to their size.
        """
        program, rows, form = self._bounds.program, self._rows, self._form
        if start is None or start.program.kind != program.kind:
            return None, np.inf
        here, there = program.centre, start.program.centre
        distance = float(np.linalg.norm(here - there) / (np.linalg.norm(here) or 1.0))
        is_alike = (start.program.norm, start.symmetry) == (program.norm, rows.symmetry)
        if distance > _NEAR or not (is_alike and len(start.weights)):
            return None, np.inf
        heaviest = np.argsort(-np.abs(start.weights))[: _INHERITED * self._size]
        weights = start.weights[heaviest]
        if program.kind == "scale":  # Noise mostly shrinks a Pauli vector, and its weights with it.
            weights = weights * (self._bounds.best.lower / start.upper)
        added = form.add(start.states[heaviest], np.where(weights < 0, -1.0, 1.0))
        x = form.completed(np.abs(weights[added]))
        self._offer(*form.decomposition(x))
        return x, distance

    def _seed(self, *, is_warm: bool) -> Floats:
        """Hold the best states for a first hyperplane, and return that as a feasible dual point.

        It is the state's own Pauli vector, unless a better one is known or lies in a sector.
        """
        form, rows, bounds = self._form, self._rows, self._bounds
        program, count = bounds.program, _FIRST * self._size
        y = (rows.low + rows.width / 2) / rows.sizes
        y[: rows.first] = 0
        if not form.state_cost and self._starts_first_order():
            y = np.clip(y / (2 * y.std() or 1.0), -1, 1)  # The witness's y lies in this box.
        has_sectors = program.kind == "scale" and program.num_qubits >= _SECTORS_FROM
        if has_sectors or not is_warm:
            found = self._price(y, None, _NEAREST if is_warm else count, np.inf, 1e-6)
        if has_sectors:
            plane = best_qubit_sector(program.centre, found.best(_NEAREST).states)
            bounds.offer_hyperplane(plane, *exact_range(program, plane, self._control))
        # Hyperplanes with many terms reach about this. A sector's that does not would only mislead.
        rival = _OVER_NORM * np.abs(rows.low).sum() / form.columns.height
        to_beat = max(1.0, rival, self._price.estimate)
        if is_warm or (has_sectors and bounds.best.lower > 1.001 * to_beat):
            self._anchor = self._dual_point()
            # Very many states touch such a hyperplane. A tilt picks those that resemble the state.
            tilt = 0 if is_warm else 0.05 * y / (y @ rows.low or 1.0)
            count = _FIRST_ANCHORED * self._size
            found = self._price(self._anchor + tilt, None, count, np.inf, 1e-6)
            form.add(found.states, found.signs)
            return self._anchor
        form.add(found.states, found.signs)
        top = found.violations.max() + form.state_cost
        if form.state_cost:
            return y / (top or 1.0)
        y[0] = -top
        return y

    def _dual_point(self) -> Floats:
        """Return the best hyperplane so far as a feasible dual point."""
        best, kind = self._bounds.best, self._bounds.program.kind
        if kind == "witness":
            constant, unit = -best.bound, np.abs(best.coefficients).max()
        else:
            floor = best.floor if kind == "robustness" else -best.bound
            constant, unit = -(best.bound + floor) / 2, (best.bound - floor) / 2
        plane = np.append(constant, best.coefficients[1:]) / (unit or 1.0)
        return self._rows.gather(plane) / self._rows.sizes

    def _offer(self, weights: Floats, sums: Floats) -> None:
        rows, used = self._rows, weights != 0
        states, point = self._form.columns.states, rows.spread(sums / rows.sizes)
        if 4 * np.count_nonzero(used) < 3 * len(used):
            states, weights = states[used], weights[used]
        self._bounds.offer_weights(states, weights, point, rows.symmetry)

    def _held(self, slacks: Floats) -> Candidates:
        return Candidates(self._form.columns.states, self._form.columns.signs, -slacks)

    def _is_degenerate(self, first: FirstOrder) -> bool:
        return bool(np.count_nonzero(first.x[self._form.fixed :]) >= _DEGENERATE * self._size)

    def _first_order(self, first: FirstOrder) -> float:
        """Take rounds while they pay. Return the gap that they leave, proven or not."""
        form, bounds, price, size = self._form, self._bounds, self._price, self._size
        best_gap, idle, estimates = np.inf, 0, [0.0]
        patience, to_beat = _ROUNDS + size // _ROWS_FOR_A_ROUND, bounds.best.lower * (1 + 1e-9)
        while idle < patience * (1 + 2 * self._is_degenerate(first)) and not self._done():
            began = time.perf_counter()
            weights, sums = first.step()
            self._offer(weights, sums)
            # A repair helps once the residual, and not the hyperplane, is most of the gap.
            # At an anchor it does the work of a round, and so must be likely to end the solve.
            upper, lower = bounds.best.upper, price.best_estimate
            is_last = upper - lower < _LAST_ROUND * self._tol * upper
            is_last |= self._control.remaining < 5 * (time.perf_counter() - began)
            helps = upper - first.objective > first.objective - lower
            if helps and (is_last or self._anchor is None):
                self._offer(*first.repaired())
            self._timings["first order"] += time.perf_counter() - began
            self._timings["rounds"] += 1
            if self._done():
                break
            held, reach = self._held(first.slacks[form.fixed :]), _REACH * form.usual_slack(first.y)
            found = price(first.y, held, int(_ADMITTED_FIRST * size), reach, 1e-6)
            first.prune(_HELD_FIRST * size)
            first.admit(*found)
            if self._anchor is not None and price.best_estimate <= to_beat:
                first.move_to(first.y + _PULL * (self._anchor - first.y))
            self._remember(first.snapshot)
            gap = bounds.best.upper - price.best_estimate
            best_gap, idle = (gap, 0) if gap < 0.5 * best_gap else (best_gap, idle + 1)
            idle *= first.rounds > _SETTLING
            # Weights that cost much more than the anchor proves show that it is not optimal.
            is_beaten = price.best_estimate > to_beat
            is_loose = idle >= _ANCHOR_PATIENCE and first.objective - to_beat > gap / 3
            if self._anchor is not None and (is_beaten or is_loose):
                self._anchor, best_gap, idle = None, np.inf, 0
            estimates = [*estimates[-2:], price.estimate]
        return max(bounds.best.upper - max(estimates), 1e-7)

    def _newton(self, interior: InteriorPoint, spare: float = _SPARE) -> None:
        """Take Newton steps while they help."""
        bounds, price, size = self._bounds, self._price, self._size
        best_gap, idle, known = np.inf, 0, 0
        while not self._done():
            self._control.check()
            upper, lower = bounds.best.upper, price.best_estimate
            self._offer(
                *interior.step((upper - lower) * (upper if bounds.program.norm == 2 else 1))
            )
            # Near the end the iterate itself fits the rows, and better than a point past it.
            objective, upper = interior.objective, bounds.best.upper
            if 0 < objective - lower < 10 * (upper - objective) and upper - lower < 1e-2 * upper:
                self._offer(*interior.decomposition())
            self._timings["steps"] += 1
            if self._done():
                return
            # States that are nearly violated join too, or y would stray past them. The best that a
            # search returns are those held already, so it must look at that many more.
            slacks = interior.slacks
            rank = min(len(slacks) - 1, 3 * size)
            reach = 2 * slacks.min() + 0.35 * np.partition(slacks, rank)[rank]
            count = min(int(_ADMITTED * size) * len(price.sides) + known, _MOST_SEEN * size)
            jitter = min(1e-6, 1e-3 * interior.mu)
            found = price(interior.y, self._held(slacks), count, reach, jitter)
            # Once y has strayed far past a state, it may also come back to those that seem remote.
            if interior.objective - price.estimate > _STRAYED * interior.duality_gap:
                spare = max(spare, _MANY_SPARE)
            interior.prune(int(size * (spare + 2 * idle)))
            known = len(found.signs) - interior.admit(*found)
            self._remember(interior.snapshot)
            gap = bounds.best.upper - price.best_estimate
            best_gap, idle = (gap, 0) if gap < 0.9 * best_gap else (best_gap, idle + 1)
            if idle == _PATIENCE:
                price.prove(interior.y)
                return

    def _remember(self, snapshot: Callable[[], Arrays]) -> None:
        """Give the checkpoint the iterate between two steps, since Ctrl-C can land inside one."""
        if self._checkpoint.path is not None:
            columns = self._form.columns
            held = {"rows": self._rows.of_pauli, "states": columns.states, "signs": columns.signs}
            self._checkpoint.iterate = held | snapshot() | {"clock": self._price.clock()}
            self._checkpoint.save_if_due()

    def _restored(self) -> Arrays:
        """Hold the checkpoint's states and return its iterate, if that is one of these rows."""
        saved, form = self._checkpoint.iterate, self._form
        same = saved and np.array_equal(saved["rows"], self._rows.of_pauli)
        if same and len(saved["x"]) == form.fixed + len(saved["signs"]):
            form.add(saved["states"], saved["signs"])
            return saved
        self._checkpoint.scan = {}
        return {}
