"""Bases that were drawn at random from a code's stabilizer group.

With Π the projector on the code space, <ΠL> is the mean of <gL> over the group. Each *draw* is one
uniformly random g, measured on shots of its own. The choice of g is a source of error beside the
shots, so folds and resamples take whole draws.
"""

from __future__ import annotations

import random
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from ..errors import YOURS, InputError, Remedy
from ..execution.guidance.forecast import PSEUDO_DRAWS
from ..measurements.counts import Counts, ShotArray
from ..pauli import strings as st
from ..pauli.frame import Coordinates, Frame
from ..pauli.indexing import Floats, pauli_label
from ..states.codes import StabilizerCode
from .parities import Products
from .readout import Readout
from .sources import FOLDS, MAX_HYPERGEOMETRIC, SMOOTHING, deal, fold_sizes

MIN_DRAWS = 2 * FOLDS
# A draw is averaged over at most 2^6 elements. An error then escapes its checks once in 64 times.
_MOST_CHECKS = 6
# Draws of a chance below 2^-32 are not believed to be random.
_UNFAIR_BITS = 32
FAIR_BASES = Remedy("let {} choose the bases", "collect_measurements", code=YOURS)


@dataclass(frozen=True)
class Draw:
    """One drawn element gL, signed so that it is L on the code space, and its basis."""

    element: st.String
    basis: str


def recorded_code(record: Any) -> StabilizerCode | None:
    """Return the code of a run's record, if there is a record."""
    if record is None:
        return None
    if not isinstance(record, Mapping) or not isinstance(record.get("draws"), Mapping):
        raise _damaged()
    return StabilizerCode.from_dict(record.get("code", {}))


def read_draws(record: Any, code: StabilizerCode) -> dict[int, list[Draw]]:
    """Return the draws for each logical Pauli's index, if the record holds any for this group.

    The code may differ from the recorded one in its logical operators and in its signs.

    Raises:
        InputError: The record is damaged, or the draws are plainly not uniform.
    """
    recorded, frame = recorded_code(record), code.frame
    locate, n = Coordinates(frame), code.num_qubits
    if (
        recorded is None
        or record.get("exhaustive")
        or (recorded.num_qubits, len(recorded.stabilizers)) != (n, len(code.stabilizers))
        or any((locate(g) or (1,))[:2] != (0, 0) for g in recorded.frame.stabilizers)
    ):
        return {}
    draws: dict[int, list[Draw]] = {}
    for pairs in record["draws"].values():
        for pair in pairs if isinstance(pairs, list) else [None]:
            label, basis = _checked_pair(pair, n)
            element = st.from_label(label)
            logical = locate(element)
            if logical is None:
                raise _damaged()
            draw = Draw(st.negated(element, st.sign(logical) < 0), basis)
            draws.setdefault(st.to_index(logical), []).append(draw)
    for index, drawn in draws.items():
        # N uniform vectors in m dimensions have rank r with a chance near 2^-(m - r)(N - r).
        echelon, first = st.Echelon(2 * n), st.to_vector(drawn[0].element, n)
        rank = sum(echelon.add(st.to_vector(d.element, n) ^ first) is None for d in drawn[1:])
        if (len(frame.stabilizers) - rank) * (len(drawn) - 1 - rank) > _UNFAIR_BITS:
            raise InputError(
                f"the bases for the logical {pauli_label(index, len(frame.xs))} were not drawn "
                "uniformly from the stabilizer group, so they could show magic that is not there",
                FAIR_BASES,
            )
    return draws


def _checked_pair(pair: Any, width: int) -> tuple[str, str]:
    if not (isinstance(pair, list) and len(pair) == 2 and all(isinstance(s, str) for s in pair)):
        raise _damaged()
    label, basis = pair[0].lstrip("+-"), pair[1]
    if not len(label) == len(basis) == width or (label + basis).strip("IXYZ"):
        raise _damaged()
    if any(letter not in ("I", axis) for letter, axis in zip(label, basis, strict=True)):
        raise _damaged()
    return label, basis


def _damaged() -> InputError:
    return InputError(
        "the record of the code's bases in these data is damaged",
        Remedy("analyse the physical qubits with {}", code=False),
    )


def alike_elements(draw: Draw, frame: Frame) -> list[st.String]:
    """Return elements that would have led to the same basis as a draw, itself among them.

    A basis is its element with Z in place of I. Given the basis, the element is then uniform on a
    coset of the checks that consist of Zs on the basis's Z qubits. So a mean over a subgroup of
    those checks is still unbiased, and has less variance (the Rao-Blackwell theorem).
    """
    n, (x, _, _) = frame.num_qubits, draw.element
    elements = [draw.element]
    if draw.basis == st.to_label(draw.element, n).replace("I", "Z"):
        echelon = st.Echelon(2 * n)
        tags = (
            echelon.add(gx | (gz & x) << n | 1 << 2 * n + i)
            for i, (gx, gz, _) in enumerate(frame.stabilizers)
        )
        checks = [st.product(frame.stabilizers, tag) for tag in tags if tag is not None]
        if len(checks) > _MOST_CHECKS:
            choice = random.Random(zlib.crc32(draw.basis.encode()))
            checks = [
                st.product(checks, choice.getrandbits(len(checks))) for _ in range(_MOST_CHECKS)
            ]
        for check in checks:
            elements += [st.times(element, check) for element in elements]
    return elements


class DrawSource:
    """The mean score of each draw, as a source of <ΠL>. Column 1 + i belongs to logical Pauli i.

    Args:
        draws: The draws of each logical Pauli.
        counts: The accepted shots. A basis that was drawn several times shares them out.
        frame: The code.
        readouts: The readout error to undo in each basis.
        rng: Shares out the shots.

    Attributes:
        acceptance: <Π>. Set it before resampling.
    """

    def __init__(
        self,
        draws: Mapping[int, Sequence[Draw]],
        counts: Counts,
        frame: Frame,
        readouts: Mapping[str, Readout],
        rng: Generator,
    ) -> None:
        size, n = 1 + 4 ** len(frame.xs), frame.num_qubits
        self.acceptance = 0.0
        self.slopes = np.zeros((2 * n, size))
        self.sums, self.second_moment, self._shots = np.zeros((3, size))
        self.weights = np.zeros((FOLDS, size))
        self._means: dict[int, list[float]] = {1 + index: [] for index in draws}

        waiting = Counter(draw.basis for drawn in draws.values() for draw in drawn)
        left = {b: ShotArray({b: counts[b]}, n) for b in waiting if b in counts}
        for index, drawn in draws.items():
            for draw in (draw for draw in drawn if draw.basis in left):
                records = left[draw.basis]
                shots = int(records.weights.sum()) // waiting[draw.basis]
                waiting[draw.basis] -= 1
                own = _take(records, shots, rng)
                if shots:
                    elements = alike_elements(draw, frame)
                    signs = np.array([st.sign(element) for element in elements]) / len(elements)
                    products = Products.of_paulis(elements, n)
                    scores, slopes = products.scores(
                        records.bits[:, own > 0], own[own > 0], readouts[draw.basis]
                    )
                    self._means[1 + index].append(own[own > 0] @ scores @ signs / shots)
                    self.slopes[:, 1 + index] += slopes @ signs / shots
                    self.second_moment[1 + index] += 1 / shots
                    self._shots[1 + index] += shots

        for column, means in self._means.items():
            if len(means) < MIN_DRAWS:
                raise InputError(
                    f"only {len(means)} drawn bases of the logical "
                    f"{pauli_label(column - 1, len(frame.xs))} hold accepted shots, and its error "
                    f"needs {MIN_DRAWS}",
                    Remedy("complete the run with {}", "collect_measurements", resume=YOURS),
                    Remedy("take one with more shots or bases"),
                )
            self.sums[column] = sum(means)
            self.weights[:, column] = fold_sizes(np.array([len(means)]))[0]
        self.mean_square_weight = self.second_moment

    def split(self, splits: int, rng: Generator) -> Floats:
        """Deal the draws of each logical Pauli into folds."""
        sums = np.zeros((splits, *self.weights.shape))
        for column, means in self._means.items():
            sums[..., column] = deal(
                np.array(means), self.weights[:, column].astype(int), splits, rng
            )
        return sums

    def resample(self, forms: Floats, resamples: int, rng: Generator) -> Floats:
        """Draw Student's errors, from the scatter between the draws of each logical Pauli."""
        errors = np.zeros((resamples, len(forms)))
        for column, means in self._means.items():
            count = len(means)
            unseen = PSEUDO_DRAWS * (1 - min(self.acceptance, 1)) ** 2 / count
            agreeing = SMOOTHING * count * (np.mean(means) / self._shots[column]) ** 2
            variance = np.var(means, ddof=1) + unseen + agreeing
            deviations = np.sqrt(variance * forms[..., column] ** 2 @ self.weights[:, column])
            errors += rng.standard_t(count - 1, (resamples, 1)) * deviations
        return errors


def _take(records: ShotArray, shots: int, rng: Generator) -> Floats:
    """Remove some shots at random, and return how many of each record they are."""
    left = records.weights
    if shots == left.sum():
        taken = left
    elif left.sum() < MAX_HYPERGEOMETRIC:
        taken = rng.multivariate_hypergeometric(left, shots)
    else:
        taken = rng.binomial(left, shots / left.sum())
    records.weights = left - taken
    return np.asarray(taken * (shots / max(taken.sum(), 1)))
