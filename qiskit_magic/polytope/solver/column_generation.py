"""Column generation: steps and searches for new states in turn, until the bounds meet.

A large program starts with first-order rounds, which are cheap but slow down as the gap closes.
The interior-point run goes on from where they end. A small program has only that run.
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
from .solution import BestProofs, Solution
from .standard_form import Rows, StandardForm
from .unbiased_bases import cover_states

#: States for each row: to start with, to take from an earlier solution, and to admit in a step.
_FIRST, _INHERITED, _ADMITTED = 2.0, 2, 1.1
#: The most states to hold for each row. Late in a solve, dropping the needed ones would cycle.
_HELD_FIRST, _HELD_EARLY, _HELD_LATE = 4, 12, 40
#: The solve has stalled when this many Newton steps have not closed a tenth of the gap.
_PATIENCE = 30
#: From this many rows on, first-order rounds pay. For M of a state of low purity they do sooner.
_FIRST_ORDER_FROM, _MIXED_FROM, _LOW_PURITY = 1500, 1000, 0.6
#: They admit this many states a row, with slacks up to this share of the usual one.
_ADMITTED_FIRST, _REACH = 1.0, 0.06
#: They end when the gap has not halved in so many rounds, and one more for each so many rows.
_ROUNDS, _ROWS_FOR_A_ROUND = 1, 1000
#: The first few only gather states, and are not judged.
_SETTLING = 6
#: With a larger share of the upper bound as their gap, the interior-point run starts afresh.
_WORTH_KEEPING = 0.05
#: So it does with this many states a row in use. Then the rounds have not singled out a hyperplane.
_DEGENERATE = 3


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
        self._bounds, self._rows, self._done = bounds, rows, done
        self._control, self._checkpoint, self._timings = control, checkpoint, timings
        self._size = max(len(rows), 16)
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
            warm = None if start is None else self._dual_point(start)
            y, weights = self._seed(start, warm)
            if self._starts_first_order():
                first = FirstOrder(form, y, max(1.0, form.state_cost * price.estimate))
            else:
                self._add_bases()
                interior.begin(price.estimate)
                if warm is not None:
                    interior.lean(np.abs(weights), warm)
        if first is not None:
            gap = np.inf
            with suppress(FloatingPointError):
                gap = self._first_order(first)
            if self._done():
                return
            close = gap < _WORTH_KEEPING * max(1.0, self._bounds.best.upper)
            if close and np.count_nonzero(first.x[form.fixed :]) < _DEGENERATE * self._size:
                interior.take_over(first.x, first.y, gap)
            else:
                first.prune(_HELD_FIRST * self._size)
                self._add_bases()
                interior.begin(price.best_estimate)
        self._newton(interior)

    def _starts_first_order(self) -> bool:
        rows, form = self._rows, self._form
        if len(rows) >= _FIRST_ORDER_FROM:
            return not form.is_quadratic
        if len(rows) < _MIXED_FROM or rows.first or form.pairs or rows.merges_states:
            return False
        return bool(1 + rows.low @ rows.low < _LOW_PURITY * form.columns.height)

    def _seed(self, start: Solution | None, warm: Floats | None) -> tuple[Floats, Floats]:
        """Hold the best states for a first hyperplane, after those of a ``warm`` start.

        Returns:
            That hyperplane as a feasible dual point, and the earlier weights of the first states.
        """
        form, rows = self._form, self._rows
        y = (rows.low + rows.width / 2) / rows.sizes if warm is None else warm.copy()
        y[: rows.first] = 0
        if not form.state_cost and self._starts_first_order():
            y = np.clip(y / (2 * y.std() or 1.0), -1, 1)  # The witness's y lies in this box.
        found = self._price(y, None, int(_FIRST * self._size), np.inf, 1e-6)
        weights = np.empty(0)
        if start is not None and warm is not None:
            heaviest = np.argsort(-np.abs(start.weights))[: _INHERITED * self._size]
            weights = start.weights[heaviest]
            weights = weights[form.add(start.states[heaviest], np.where(weights < 0, -1.0, 1.0))]
        form.add(found.states, found.signs)
        top = found.violations.max() + form.state_cost
        if form.state_cost:
            return y / (top or 1.0), weights
        y[0] = -top
        return y, weights

    def _add_bases(self) -> None:
        """Hold whole bases too, which reach every row, unless they far outnumber the rows."""
        program = self._bounds.program
        if 4 * len(self._rows) > len(program.low):
            cover = cover_states(program.num_qubits)
            self._form.add(cover, np.ones(len(cover)))

    def _dual_point(self, start: Solution) -> Floats | None:
        """Return an earlier hyperplane as a dual point, if starting there saves steps.

        That takes a program of the same kind and rows. A witness gains nothing even then.
        """
        program, earlier, rows = self._bounds.program, start.program, self._rows
        same = (earlier.kind, start.symmetry) == (program.kind, rows.symmetry)
        if not (same and program.kind != "witness" and start.bound > 0):
            return None
        if not (np.array_equal(earlier.known, program.known) and rows.admits(start.states).all()):
            return None
        floor = start.floor if program.kind == "robustness" else -start.bound
        constant, half_range = -(start.bound + floor) / 2, (start.bound - floor) / 2
        return rows.gather(np.append(constant, start.coefficients[1:])) / rows.sizes / half_range

    def _offer(self, weights: Floats, sums: Floats) -> None:
        rows, used = self._rows, weights != 0
        states, point = self._form.columns.states, rows.spread(sums / rows.sizes)
        if 4 * np.count_nonzero(used) < 3 * len(used):
            states, weights = states[used], weights[used]
        self._bounds.offer_weights(states, weights, point, rows.symmetry)

    def _held(self, slacks: Floats) -> Candidates:
        return Candidates(self._form.columns.states, self._form.columns.signs, -slacks)

    def _first_order(self, first: FirstOrder) -> float:
        """Take rounds while they pay. Return the gap that they leave, proven or not."""
        form, bounds, price, size = self._form, self._bounds, self._price, self._size
        best_gap, idle, estimates = np.inf, 0, [0.0]
        while idle < _ROUNDS + size // _ROWS_FOR_A_ROUND and not self._done():
            began = time.perf_counter()
            weights, sums = first.step()
            self._offer(weights, sums)
            # A repair helps once the residual, and not the hyperplane, is most of the gap.
            if bounds.best.upper - first.objective > first.objective - price.best_estimate:
                self._offer(*first.repaired())
            self._timings["first order"] += time.perf_counter() - began
            self._timings["rounds"] += 1
            if self._done():
                break
            held, reach = self._held(first.slacks[form.fixed :]), _REACH * form.usual_slack(first.y)
            found = price(first.y, held, int(_ADMITTED_FIRST * size), reach, 1e-6)
            first.prune(_HELD_FIRST * size)
            first.admit(*found)
            self._remember(first.snapshot)
            gap = bounds.best.upper - price.best_estimate
            best_gap, idle = (gap, 0) if gap < 0.5 * best_gap else (best_gap, idle + 1)
            idle *= first.rounds > _SETTLING
            estimates = [*estimates[-2:], price.estimate]
        return max(bounds.best.upper - max(estimates), 1e-7)

    def _newton(self, interior: InteriorPoint) -> None:
        """Take Newton steps while they help."""
        bounds, price, size = self._bounds, self._price, self._size
        best_gap, idle = np.inf, 0
        while not self._done():
            self._control.check()
            upper, lower = bounds.best.upper, price.best_estimate
            self._offer(
                *interior.step((upper - lower) * (upper if bounds.program.norm == 2 else 1))
            )
            self._timings["steps"] += 1
            if self._done():
                return
            # States that are nearly violated join too, before they can block a step.
            slacks, unsettled = interior.slacks, interior.duality_gap
            rank = min(len(slacks) - 1, 3 * size)
            reach = 2 * slacks.min() + 0.1 * np.partition(slacks, rank)[rank]
            jitter = min(1e-6, 1e-3 * interior.mu)
            found = price(interior.y, self._held(slacks), int(_ADMITTED * size), reach, jitter)
            early = unsettled > 0.03 * interior.objective
            interior.prune(size * (_HELD_EARLY if early else _HELD_LATE))
            interior.admit(*found)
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
