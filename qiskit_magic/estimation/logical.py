"""A code's logical Paulis from physical shots: <L> = <ΠL>/<Π>, with Π the projector on the code.

<ΠL> is the mean of <gL> over the stabilizer group. It is estimated without bias in one of three
ways: from every element of a small group, from a basis that measures all the checks at once, or
from elements drawn at random. Any other choice of bases is refused. Selecting in each basis on just
the checks that it measures, for one, makes a stabilizer mixture look like magic.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.random import Generator

from ..errors import YOURS, InputError, Remedy
from ..measurements.data import CODE_DRAWS, Measurements
from ..pauli import strings as st
from ..pauli.frame import Frame
from ..pauli.indexing import Floats, pauli_labels
from ..states.codes import StabilizerCode
from .draws import FAIR_BASES, Draw, DrawSource, read_draws, recorded_code
from .parities import Group, ParitySource, Products, Records, group_by_columns
from .pooling import Pooled, pool_paulis, with_calibration
from .readout import Readout, by_readout
from .report import listed
from .sources import FOLDS, Folds, Mask, Pool, margin, marked

# The most elements gL that are pooled one by one.
_MOST_ELEMENTS = 2**14
_RESAMPLES = 4000
# The standard errors by which the acceptance must exceed 0.
_SURE = 3


class LogicalPool(Pool):
    """The ratios <ΠL>/<Π>, where each <ΠL> is a linear function of another pool's columns.

    Args:
        physical: The other pool.
        matrix: Shape (4^k, its columns): takes its values, with 1 for the identity, to <ΠL>.
        weights: For each L, the mean weight of the Paulis gL.
        confidence: The level of the acceptance's interval.
        rng: The source of randomness.

    Attributes:
        acceptance: <Π>.
        reach: The margin of its interval.
        headroom: How far <Π> may exceed ``acceptance`` even without any noise.
    """

    headroom = 0.0

    def __init__(
        self, physical: Pool, matrix: Floats, weights: Floats, confidence: float, rng: Generator
    ) -> None:
        self._physical, self._matrix, self._needs = physical, matrix, (matrix[:, 1:] != 0).T
        self.labels = pauli_labels(len(matrix).bit_length() // 2)
        self.known = self._complete(physical.known) & matrix.any(axis=1)
        self.known[0] = False
        self.noisy = self.known & physical.noisy.any()
        projected = self._project(physical.values)
        self.acceptance = float(projected[0])
        no_folds = np.empty((0, FOLDS, matrix.shape[1]))
        _, errors = physical.resample(no_folds, matrix[:1], _RESAMPLES, rng)
        self.reach = float(margin(errors[:, 0], confidence))
        if self.acceptance < max(self.reach, _SURE * errors.std()) + 1e-9:
            raise InputError(
                f"the acceptance cannot be told from zero ({self.acceptance:.2g} ± "
                f"{self.reach:.2g}), so there is no logical state; check the signs of the "
                "stabilizers and the order of the qubits, or take more shots"
            )
        self.values = self.known * projected / self.acceptance
        # The error of a ratio is (e_L - <L> e_Π)/<Π>, with the true <Π>, which is at least this.
        self._least = self.acceptance - self.reach
        self.acceptance_tilt = float(weights[0])
        self.tilts = self.known * (weights + weights[0]) / self._least
        self.slack = np.zeros(len(matrix))
        self.shots = 1 / np.maximum(
            matrix[:, 1:] ** 2 @ (1 / np.maximum(physical.shots[1:], 1)), 1e-18
        )
        self.rounding = self.known * 2 * physical.rounding.max() / self._least

    def _complete(self, present: Mask) -> Mask:
        """Return the L all of whose columns are present."""
        return np.asarray(~(~present[..., 1:] @ self._needs))

    def _project(self, values: Floats) -> Floats:
        return np.asarray(values @ self._matrix.T + self._matrix[:, 0])

    def split(self, splits: int, rng: Generator) -> Folds:
        """Split the data. The training ratios use nothing of the fold that is held out."""
        folds = self._physical.split(splits, rng)
        usable = self._complete(folds.usable)
        if not usable[:, 0].all():
            raise InputError(f"the code's checks need at least {FOLDS} accepted shots each")
        held, training = self._project(folds.held), self._project(folds.training)
        errors = np.sqrt(folds.errors**2 @ self._matrix.T**2)
        accepted = np.maximum(training[..., :1], np.maximum(errors[..., :1], 1e-9))
        # A ratio of one fold's few shots would be biased, so it is taken to first order.
        held = self.values + (held - self.values * held[..., :1]) / self.acceptance
        known = self.known
        return Folds(known * held, known * training / accepted, errors / accepted, known & usable)

    def resample(
        self, by_fold: Floats, whole: Floats, resamples: int, rng: Generator
    ) -> tuple[Floats, Floats]:
        """Bootstrap the errors of fixed hyperplanes on the ratios."""

        def pulled_back(forms: Floats) -> Floats:
            of_identity = (forms @ self.values)[..., None] * self._matrix[0]
            return np.asarray((forms @ self._matrix - of_identity) / self._least)

        return self._physical.resample(pulled_back(by_fold), pulled_back(whole), resamples, rng)


def pool_logical(
    data: Measurements,
    code: StabilizerCode,
    paulis: Sequence[str] | None,
    readout: Readout,
    confidence: float,
    rng: Generator,
) -> Pooled:
    """Pool the data on a code's logical Paulis: those named, or else all that were measured.

    Raises:
        InputError: The bases are neither complete nor drawn fairly, or nothing is accepted.
    """
    frame, names = code.frame, pauli_labels(code.num_logical_qubits)
    record = data.metadata.get(CODE_DRAWS)
    planned = record["draws"] if record and recorded_code(record) == code else None
    wanted = [0, *np.flatnonzero(marked(names, paulis or planned)).tolist()]
    draws = read_draws(record, code)
    if draws:
        draws = {index: draws[index] for index in wanted if index in draws}
        pooled, matrix, doubt = _from_draws(data, frame, draws, readout, rng)
    elif len(wanted) << len(frame.stabilizers) <= _MOST_ELEMENTS:
        pooled, matrix, doubt = _from_elements(data, frame, wanted, readout)
    else:
        pooled, matrix, doubt = _from_checks(data, frame, wanted, readout)

    lacks = (matrix[:, 1:] != 0) @ ~pooled.pool.known[1:] | ~matrix.any(axis=1)
    if lacks[0] or lacks[wanted[1:]].all():
        what = "the stabilizer group" if lacks[0] else "any logical Pauli times the group"
        raise InputError(
            f"these data neither cover {what} nor record a fair draw from it, so they could show "
            "magic that is not there",
            FAIR_BASES,
        )
    part = np.flatnonzero(lacks & doubt)
    if paulis is None and part.size:
        whole = [names[index] for index in wanted[1:] if not lacks[index]]
        raise InputError(
            f"the bases measure the logical {listed([names[index] for index in part])} times "
            "only a part of the stabilizer group, which could show magic that is not there",
            FAIR_BASES,
            Remedy("name those that are covered: {}", paulis=whole),
        )
    weights = np.zeros(len(names))
    weights[wanted] = [_mean_weight(frame, index) for index in wanted]
    return Pooled(LogicalPool(pooled.pool, matrix, weights, confidence, rng), [], pooled.notes)


def _from_elements(
    data: Measurements, frame: Frame, wanted: Sequence[int], readout: Readout
) -> tuple[Pooled, Floats, Mask]:
    """Give each gL a column. Also return the matrix, and the L that were measured at all."""
    group = [st.IDENTITY]
    for check in frame.stabilizers:
        group += [st.times(g, check) for g in group]
    logicals = [frame.image(st.from_index(index)) for index in wanted]
    elements = [st.times(g, logical) for logical in logicals for g in group]
    matrix = np.zeros((4 ** len(frame.xs), len(elements)))
    signs = [st.sign(element) / len(group) for element in elements]
    matrix[np.repeat(wanted, len(group)), np.arange(len(elements))] = signs
    labels = [st.to_label(element, frame.num_qubits) for element in elements]
    pooled = pool_paulis(data, labels, marked(labels, None), readout)
    return pooled, matrix, (matrix != 0) @ pooled.pool.known


def _from_checks(
    data: Measurements, frame: Frame, wanted: Sequence[int], readout: Readout
) -> tuple[Pooled, Floats, Mask]:
    """Use the bases that measure all the checks. Any other basis may have been meant for any L."""
    sources, is_checked, shadow = [], True, data.shadow
    for own, counts in by_readout(data, readout):
        source, checked = _projected(Records(counts, shadow, frame.num_qubits), frame, wanted, own)
        sources.append(source)
        is_checked, shadow = is_checked and bool(checked.all()), None
    pooled, matrix = _projected_pool(data, frame, sources, readout)
    return pooled, matrix, np.full(len(matrix), not is_checked)


def _from_draws(
    data: Measurements,
    frame: Frame,
    draws: Mapping[int, list[Draw]],
    readout: Readout,
    rng: Generator,
) -> tuple[Pooled, Floats, Mask]:
    """Use the draws, or the whole projector for an L whose one basis measures all the checks."""
    n, drawn, missing = frame.num_qubits, {}, set()
    z_checks = not any(x for x, _, _ in frame.stabilizers)
    for index, each in draws.items():
        bases = {draw.basis for draw in each}
        lost = bases - data.counts.keys()
        missing |= lost - data.total_shots.keys() if lost else lost
        # Bases that repeat are likelier than the others, so the rest would be no fair sample.
        if bases & missing and len(bases) < len(each):
            raise InputError(
                f"{len(bases & missing)} of the drawn bases have no shots, and the others are no "
                "fair sample of the stabilizer group",
                Remedy("take them with {}", "collect_measurements", resume=YOURS),
            )
        if not (z_checks and len(bases) == 1):
            drawn[index] = each
    groups = by_readout(data, readout)
    readouts = {basis: own for own, counts in groups for basis in counts}
    source = DrawSource(drawn, data.counts, frame, readouts, rng)
    sources: list[DrawSource | ParitySource] = [source]
    taken = {draw.basis for each in drawn.values() for draw in each}
    whole = [index for index in draws if index not in drawn]
    for own, counts in groups:
        rest = Records({b: row for b, row in counts.items() if b not in taken}, None, n)
        sources.append(_projected(rest, frame, whole, own)[0])
    pooled, matrix = _projected_pool(data, frame, sources, readout)
    source.acceptance = pooled.pool.values[1]
    if missing:
        pooled.notes.append(
            f"{len(missing):,} of the drawn bases have no shots, and were left out."
        )
    return pooled, matrix, np.zeros(len(matrix), dtype=bool)


def _projected_pool(
    data: Measurements, frame: Frame, sources: Sequence[DrawSource | ParitySource], readout: Readout
) -> tuple[Pooled, Floats]:
    """Pool sources whose column 1 + i is <ΠL> for the logical Pauli i."""
    names = pauli_labels(len(frame.xs))
    size = 1 + len(names)
    every = with_calibration(sources, readout)
    pool = Pool((names[0], *names), every, np.full(size, np.nan), np.arange(size) > 0)
    notes = ["The tables were not used: this code needs shots."] if data.tables else []
    return Pooled(pool, [], notes), np.eye(size)[1:]


def _projected(
    shots: Records, frame: Frame, wanted: Sequence[int], readout: Readout
) -> tuple[ParitySource, Mask]:
    """Score ΠL in the bases that measure L and every check. Also return the latter bases."""
    n, size = frame.num_qubits, 1 + 4 ** len(frame.xs)
    checked = np.full(shots.letters.shape[1], bool(wanted))
    for check in frame.stabilizers:
        checked &= shots.measure(st.to_label(check, n))
    logicals = {1 + index: frame.image(st.from_index(index)) for index in wanted}
    measured = np.zeros((size, checked.size), dtype=bool)
    for column, logical in logicals.items():
        measured[column] = checked & shots.measure(st.to_label(logical, n))
    groups = [
        Group(records, columns, _projectors(frame, [logicals[column] for column in columns]))
        for records, columns in group_by_columns(shots, measured)
    ]
    return ParitySource(shots, groups, size, readout), checked


def _projectors(frame: Frame, logicals: Sequence[st.String]) -> Products:
    """Write each ΠL as a sum over the at most 2^k outcomes y that pass all the checks.

    The projector on y is the product of (1 ± z_i)/2 over the checked qubits.
    """
    n, m = frame.num_qubits, len(frame.stabilizers)
    syndromes = st.from_rows(st.to_rows((x | z for x, z, _ in frame.stabilizers), n).T)
    checked = sum(1 << qubit for qubit, syndrome in enumerate(syndromes) if syndrome)
    echelon = st.Echelon(m)
    free = [echelon.add(syndromes[qubit] | 1 << m + qubit) for qubit in st.bits(checked)]
    odd = sum((st.sign(check) < 0) << i for i, check in enumerate(frame.stabilizers))
    words = [echelon.reduce(odd) >> m]
    for flip in filter(None, free):
        words += [word ^ flip for word in words]

    inside, values = st.to_rows([checked], n), 1 - 2.0 * st.to_rows(words, n)
    acts = st.to_rows((x | z for x, z, _ in logicals), n)[:, None]
    constant = np.where(inside, 0.5, 1 - acts) + 0 * values
    linear = np.where(inside, values / 2, acts)
    signs = np.where(acts & inside, values, 1).prod(axis=2) * [[st.sign(s)] for s in logicals]
    mixing = np.repeat(np.eye(len(logicals)), len(words), axis=0) * signs.reshape(-1, 1)
    return Products(constant.reshape(-1, n), linear.reshape(-1, n), mixing)


def _mean_weight(frame: Frame, index: int) -> float:
    """Return the mean weight of gL over the stabilizer group."""
    xs = zs = ys = 0
    for x, z, _ in frame.stabilizers:
        xs, ys, zs = xs | x & ~z, ys | x & z, zs | z & ~x
    x, z, _ = frame.image(st.from_index(index))
    several = xs & ys | xs & zs | ys & zs
    # On one qubit the checks make 1, 2 or all 4 letters, and L moves those off I or not.
    always = (x & ~z & ~xs | x & z & ~ys | z & ~x & ~zs) & ~several
    half = (xs | ys | zs) & ~several & ~always
    return always.bit_count() + half.bit_count() / 2 + 3 * several.bit_count() / 4
