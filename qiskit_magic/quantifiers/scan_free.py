"""Bounds on a program of nine to twelve qubits, where no scan for b(a) is possible.

From below, a = sign(p) has b(a) ≤ 2ⁿ − 1, since a stabilizer state has no more Paulis. From above,
the program is solved on the states of some random stabilizer groups. What their weights miss of a
Pauli value costs its size, since (I ± P)/2ⁿ is a stabilizer mixture. Each round takes more groups.
"""

import io
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from ..atomic import StrPath, write_atomically
from ..errors import YOURS, InputError, LimitError, ProofError, Remedy, warn_user
from ..parallel.control import Control, Stopped
from ..parallel.threads import on_threads, thread_count
from ..pauli.dense import free_memory
from ..pauli.indexing import Floats
from ..polytope import Program, lower_from
from .groups import Groups, Weights, drawn_generators

FORMAT_VERSION = 1

# The first round has this many states for each Pauli, and each later one up to _GROWTH times more.
_FIRST, _GROWTH = 8, 4
# The most states, at eight bytes each, and the states in one task for a thread.
_MOST_STATES, _TASK = 3 * 2**27, 2**20
# A round's steps at full cost, and those in which the cost falls so that the fit becomes exact.
_WARM_STEPS, _COOL_STEPS, _COOLING = 25, 25, 0.7
# The cost of a unit weight in a step, in mean weights.
_COST = 5.0
# Drawing a round's groups and checking its result take about as long as this many steps.
_OVERHEAD = 10


@dataclass(frozen=True, eq=False)
class ScanFreeSolution:
    """Proven bounds on a program, with what a ``Problem`` needs of a ``Solution``."""

    program: Program
    lower: float
    upper: float
    weights: tuple[Weights, ...] = ()
    status: str = "time limit"

    @property
    def coefficients(self) -> Floats:
        """The hyperplane's a."""
        return np.sign(_known_values(self.program))

    @property
    def bound(self) -> float:
        """A bound on its b(a)."""
        return 2.0**self.program.num_qubits - 1

    @property
    def floor(self) -> float:
        """A bound on its least a·S."""
        return -self.bound

    @classmethod
    def of(cls, program: Program, weights: tuple[Weights, ...]) -> "ScanFreeSolution":
        """Return both bounds from their proofs alone.

        Raises:
            ProofError: If the weights are on no stabilizer states, or are not allowed.
        """
        signs, bound = np.sign(_known_values(program)), 2.0**program.num_qubits - 1
        lower = lower_from(program, signs, bound * signs.any(), -bound)
        sums = np.zeros(2 * len(signs))
        for held in weights:
            Groups.holding(held).add_to(sums)
        return cls(program, float(lower), _upper(program, sums, weights), weights)

    def decomposition(self) -> NoReturn:
        """Refuse to list the states."""
        raise LimitError(
            f"the decomposition of {self.program.num_qubits} qubits is too large to write out; "
            "verify() still checks it"
        )


def _known_values(program: Program) -> Floats:
    """Return the Pauli values, with 0 for the identity and for the unknown ones."""
    values = np.where(np.isfinite(program.low), program.low, 0.0)
    values[0] = 0
    return values


def _upper(program: Program, sums: Floats, weights: tuple[Weights, ...]) -> float:
    """Return what some weights x prove, given their Pauli values Sx by code.

    With r = p − Sx and x ≥ 0, γ ≤ Σx + ‖r‖₁. Then p/γ is a stabilizer mixture, which bounds the
    distances, and R ≤ 2γ − 1. Signed weights give R ≤ Σ∣x∣ + ‖r‖₁ + ∣1 − Σx∣.
    """
    point = sums[::2] - sums[1::2]
    size = sum(float(np.abs(held.values).sum(dtype=np.float64)) for held in weights)
    missing = float(np.abs(program.residual(point)).sum())
    is_positive = all((held.values >= 0).all() for held in weights)
    if not math.isfinite(size) or not (is_positive or program.kind == "robustness"):
        raise ProofError("the decomposition has a weight that is negative or not finite")
    scale = size + missing if is_positive else math.inf
    if program.kind == "scale":
        return scale
    if program.kind == "robustness":
        return min(max(1.0, 2 * scale - 1), size + missing + abs(1 - float(point[0])))
    dual = {1.0: np.inf, 2.0: 2, np.inf: 1}[program.norm]
    shrunk = (1 - 1 / max(1.0, scale)) * np.linalg.norm(_known_values(program), dual)
    return float(min(shrunk, np.linalg.norm(program.residual(point / max(1.0, size)), dual)))


def solve_without_scan(
    program: Program,
    *,
    done: Callable[[float, float], bool],
    control: Control | None = None,
    start: ScanFreeSolution | None = None,
    checkpoint: StrPath | None = None,
) -> ScanFreeSolution:
    """Improve the upper bound round by round, until ``done`` or the time limit.

    ``start`` is an earlier solution of this very program. ``checkpoint`` keeps the best weights.
    They bound any state, and are checked when they are read.
    """
    control = control or Control()
    best = start or ScanFreeSolution.of(program, ())
    if checkpoint is not None and os.path.exists(checkpoint):
        best = _loaded(program, checkpoint)
    try:
        if done(best.lower, best.upper):
            return replace(best, status="converged")
        control.check()
        fit = _Fit(best, control)
        while fit.run_round():
            sums, weights = fit.result()
            upper = _upper(program, sums, weights)
            if upper < best.upper:
                best = replace(best, upper=upper, weights=weights)
                _save(weights, checkpoint)
            control.report(best.lower, best.upper)
            if done(best.lower, best.upper):
                return replace(best, status="converged")
    except Stopped:
        pass
    except KeyboardInterrupt:
        return replace(best, status="interrupted")
    return replace(best, status="time limit")


class _Fit:
    """Minimises cost × Σ∣x∣ + ‖e‖₁ such that Sx + e = p, by primal-dual steps.

    The method is Chambolle and Pock's. Each group's matrix is orthogonal, so S Sᵀ is diagonal: D
    times the number of groups that hold each Pauli. Dividing by it is an exact preconditioner.

    Without a proof of magic the program is the scale's, since γ ≤ 1 settles every quantifier.
    """

    def __init__(self, start: ScanFreeSolution, control: Control) -> None:
        program, self._control = start.program, control
        values, self._dimension = _known_values(program), 2**program.num_qubits
        self._norm = float(np.abs(values).sum())
        has_magic = self._norm > start.bound and program.norm == np.inf
        self._kind = program.kind if has_magic else "scale"
        self._target = values.astype(np.float32)
        self._target[0] = 1
        self._is_known = np.isfinite(program.low)
        self._is_known[0] = self._kind != "scale"
        self._task = min(_TASK // self._dimension, _FIRST * self._dimension)
        self._fresh = drawn_generators(values, self._task, seed=len(start.weights))
        self._groups = [Groups.holding(held) for held in start.weights]
        self._total = min(self._norm / 3, 1 + 8 * self._norm / self._dimension)  # a guess of γ
        self._dual, self._slack = np.zeros((2, len(values)), dtype=np.float32)
        self._sums = np.zeros((min(thread_count(), 8), 2 * len(values)), dtype=np.float32)
        self._seconds = 0.0  # for one step on one task

    def run_round(self) -> bool:
        """Take as many groups as the time allows, and fit them. Tell whether there was time."""
        if not self._take_groups():
            return False
        counts = np.ones(len(self._target), dtype=np.float32)  # the slack counts as a group
        for groups in self._groups:
            groups.count_in(counts)
        gains = self._is_known / (self._dimension * counts)
        states = len(self._groups) * self._task * self._dimension
        cost = _COST * self._total / states / (self._norm if self._kind == "witness" else 1)
        push, before, cooled = self._dual * np.float32(cost), None, 0
        for number in range(_WARM_STEPS + _COOL_STEPS):
            began = time.monotonic()
            point = self._step(push, cost)
            push += gains * (self._target - 2 * point + (point if before is None else before))
            before, seconds = point, time.monotonic() - began
            self._seconds = seconds / len(self._groups)
            left = self._control.remaining / seconds - _OVERHEAD / 2
            if not cooled:
                self._dual = push / np.float32(cost)
            if (number and left < 1) or cooled == _COOL_STEPS:  # the first step is slower
                break
            if cooled or number >= _WARM_STEPS or left < min(_COOL_STEPS, 2 * number):
                cost, push, cooled = cost * _COOLING, push * np.float32(_COOLING), cooled + 1
        return True

    def _take_groups(self) -> bool:
        held, size = len(self._groups), self._task * self._dimension
        wanted = max(held, _FIRST * self._dimension // self._task)
        if self._seconds:
            steps = _WARM_STEPS + _COOL_STEPS + _OVERHEAD
            in_time = min(self._control.remaining / (self._seconds * steps), 1e9)
            if in_time < held / 4:
                return False
            wanted = min(_GROWTH * held, int(in_time))
        wanted = min(wanted, _MOST_STATES // size, held + free_memory() // (16 * size))
        if self._seconds and held <= wanted < 1.2 * held:
            for number, groups in enumerate(self._groups):
                self._control.check()
                self._groups[number] = groups.renewed(next(self._fresh)[: self._task // 4])
        for _ in range(wanted - held):
            self._control.check()
            self._groups.append(Groups.of(next(self._fresh)))
        return bool(self._groups)

    def _step(self, push: np.ndarray, cost: float) -> np.ndarray:
        """Move the weights and the slack, and return Sx + e."""
        by_code, tasks = np.stack([push, -push], axis=1).ravel(), iter(self._groups)
        own_cost = 0.0 if self._kind == "witness" else cost

        def work(thread: int) -> None:
            for groups in tasks:
                self._control.check()
                groups.step(by_code, own_cost, self._kind == "robustness", self._sums[thread])

        self._sums[:] = 0
        on_threads(work, len(self._sums))
        moved, limit = self._slack + self._dimension * push, np.float32(self._dimension * cost)
        self._slack = moved - moved.clip(-limit, limit)
        if self._kind == "witness":  # the maximally mixed state fills the weights up to 1
            self._slack[0] = max(0.0, moved[0])
        sums = self._sums.sum(axis=0)
        return sums[::2] - sums[1::2] + self._slack

    def result(self) -> tuple[Floats, tuple[Weights, ...]]:
        """Return Sx by code, in double precision, and the weights."""
        sums = np.zeros(2 * len(self._target))
        for groups in self._groups:
            groups.add_to(sums)
        weights = tuple(groups.held() for groups in self._groups)
        if self._kind != "witness":
            self._total = sum(float(np.abs(held.values).sum()) for held in weights) or self._total
        return sums, weights


def _loaded(program: Program, path: StrPath) -> ScanFreeSolution:
    try:
        with np.load(path, allow_pickle=False) as file:
            if file["format_version"] != FORMAT_VERSION:
                raise LookupError
            parts = (
                [file[f"{name}.{i}"] for name in Weights._fields] for i in range(file["count"])
            )
            weights = tuple(Weights(*part) for part in parts)
        if any(held.generators.shape[1] != program.num_qubits for held in weights):
            raise LookupError
        return ScanFreeSolution.of(program, weights)
    except Exception:  # zipfile and zlib raise many kinds
        raise InputError(
            f"{path} is damaged, or is no checkpoint of this solve. It was left as it is",
            Remedy("name another file with {}", checkpoint=YOURS),
        ) from None


def _save(weights: tuple[Weights, ...], path: StrPath | None) -> None:
    if path is None:
        return
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "count": len(weights)}
    for number, held in enumerate(weights):
        arrays |= {f"{name}.{number}": array for name, array in held._asdict().items()}
    content = io.BytesIO()
    np.savez(content, **arrays)
    try:
        write_atomically(path, content.getvalue())
    except OSError as error:
        warn_user(f"the checkpoint could not be saved ({error}); the solve goes on")
