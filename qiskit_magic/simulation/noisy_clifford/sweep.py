"""The sum over all paths and all products of checks at once, by a sweep through the circuit.

Take the strings T_j: i times each rotation's axis, and then the generators and the checks. A
*label* v chooses some of them, and counts if their ordered product W(v) has no X. Those labels form
a linear space, and the projector on m checks is a mean over 2^m of their products. So a value is

    2^-m Σ_v <0|W(v)|0> Π_rotations g(a·v, v_j) exp(Σ_faults r ((-1)^(f·v) - 1)),

where a·v says whether what follows the rotation anticommutes with it, and g is 1 if not, cos θ if
so, and sin θ if the label then takes the axis. Every factor depends on a few parities of v, which
are the *columns*, in the order of time. In a basis whose vectors each touch a short run of columns,
the sum needs only the vectors that are begun and not yet finished, as a trellis does. Their number
follows the checks and the rotations that are active at one time, and not their total.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...pauli import strings as st
from ...pauli.dense import Complexes
from ...pauli.frame import Frame
from ...pauli.indexing import Floats, Ints, from_masks
from ...pauli.strings import String
from ..outcome import Tick
from ..variations import in_reverse
from .syndromes import parity_signs, short_rows

# With few open vectors, a stretch goes on although some have ended or begun.
_FEW_OPEN, _MAX_OPEN = 7, 24
# Estimated seconds for an entry in a stretch, and for a stretch.
_PER_ENTRY, _PER_STRETCH = 2e-8, 2e-4
_PHASES = (1, 1j, -1, -1j)


class _Stretch(NamedTuple):
    """Columns over which the same vectors are open. Those are the bits of the state's index."""

    columns: range
    vectors: list[int]
    opened: int  # the number of vectors, the last ones, that begin here
    closed: list[int]  # the bits of those that end here, the highest first


class Sweep:
    """Plans the sum for a frame's span, where its stabilizers are the checks.

    Args:
        terms: The generators and the checks, on the qubits that the rotations act on.
        rotations: Axes and angles in the order of time.
        faults: For each number of earlier rotations, the rates of the faults that first appear
            there, by their patterns f. A pattern has the bits of a label.

    Attributes:
        seconds: An estimate of the time of :meth:`table`. It is infinite if memory would not do.
        turning: The pattern a of each rotation.
    """

    def __init__(
        self,
        terms: Frame,
        rotations: Sequence[tuple[String, float]],
        faults: Sequence[Mapping[int, float]],
    ) -> None:
        count, k, size = len(rotations), len(terms.xs), len(terms.zs)
        self._terms, self._angles = terms, [angle for _, angle in rotations]
        self._strings = [st.times((0, 0, 1), axis) for axis, _ in rotations]
        self._strings += [*terms.xs, *terms.zs, *terms.stabilizers]
        self.turning = turning_patterns(self._strings, count + k)
        self._patterns: list[int] = []
        self._rates: list[float] = []
        self._rotation_at: dict[int, int] = {}
        for number, some in enumerate(faults):
            self._patterns += some
            self._rates += some.values()
            if number < count:
                self._rotation_at[len(self._patterns)] = number
                self._patterns += [self.turning[number], 1 << number]
                self._rates += [0.0, 0.0]
        self._inner = len(self._patterns)
        self._patterns += [1 << count + bit for bit in range(k + size)]
        self._stretches = self._plan()
        widths = np.array([len(stretch.vectors) for stretch in self._stretches])
        self.seconds = math.inf
        if widths.max() <= _MAX_OPEN:
            lengths = np.array([len(stretch.columns) for stretch in self._stretches])
            passes = np.exp2(widths) @ (1 + lengths / 200)
            self.seconds = float(passes) * _PER_ENTRY + len(widths) * _PER_STRETCH

    def _plan(self) -> list[_Stretch]:
        """Find the short basis. A vector is its label, and above that its columns."""
        length, n = len(self._strings), self._terms.num_qubits
        columns = st.from_rows(st.to_rows(self._patterns, length).T)
        no_x = st.Echelon(n)
        sums = (
            no_x.add(x | (1 << j | columns[j] << length) << n)
            for j, (x, _, _) in enumerate(self._strings)
        )
        vectors = short_rows([vector for vector in sums if vector], length, len(self._patterns))
        begins: dict[int, list[int]] = {0: []}
        ends: dict[int, list[int]] = {self._inner: []}
        for vector in vectors:
            row = vector >> length
            first, stop = max(0, (row & -row).bit_length() - 1), row.bit_length()
            # A rotation's two columns stay together.
            begins.setdefault(
                min(first - (first - 1 in self._rotation_at), self._inner), []
            ).append(vector)
            if stop <= self._inner:
                ends.setdefault(stop + (stop - 1 in self._rotation_at), []).append(vector)
        cuts = sorted({*begins, *ends})
        stretches, current, ending = [], begins.pop(0), list[int]()
        start, opened = 0, len(current)
        for cut in cuts:
            ending, beginning = ending + ends.get(cut, []), begins.get(cut, [])
            if cut == self._inner or len(current + beginning) > _FEW_OPEN:
                closed = [bit for bit, vector in enumerate(current) if vector in ending]
                stretches.append(_Stretch(range(start, cut), current, opened, closed[::-1]))
                current = [vector for vector in current if vector not in ending]
                start, opened, ending = cut, 0, []
            current, opened = current + beginning, opened + len(beginning)
            if len(current) > _MAX_OPEN:
                break
        return [*stretches, _Stretch(range(start, start), current, opened, [])]

    def _masks(self, vectors: list[int], columns: range) -> Ints:
        """Return each column as a parity of the state's index."""
        shift, mask = len(self._strings) + columns.start, (1 << len(columns)) - 1
        rows = st.to_rows((vector >> shift & mask for vector in vectors), len(columns))
        return (1 << np.arange(len(vectors))) @ rows

    def _opening(self, vectors: list[int], bit: int) -> Complexes:
        """Return <W(v + b)> / <W(v)> for the vector b, at each sum v of those before it.

        It is ±<W(b)>: moving T_j of b into its place passes the later strings of v, and T_j² is -1
        for a rotation. Vectors that are already finished give no sign.
        """
        label = vectors[bit] & (1 << len(self._strings)) - 1
        passed = label & (1 << len(self._angles)) - 1
        for j in st.bits(label & (1 << len(self.turning)) - 1):
            passed ^= self.turning[j]
        mask = sum(
            ((vector & passed).bit_count() & 1) << i for i, vector in enumerate(vectors[:bit])
        )
        return np.asarray(_PHASES[st.product(self._strings, label)[2]] * _signs(mask, bit))

    def _weighted(self, stretch: _Stretch, state: Complexes) -> tuple[Complexes, Floats]:
        """Return the state with the stretch's new vectors, and the product of its factors."""
        width = len(stretch.vectors)
        for bit in range(width - stretch.opened, width):
            state = np.concatenate([state, state * self._opening(stretch.vectors, bit)])
        masks = self._masks(stretch.vectors, stretch.columns)
        rates = np.array(self._rates[stretch.columns.start : stretch.columns.stop])
        high, low = _halves(masks, width)
        factors = np.exp((high * rates) @ low.T - rates.sum()).ravel()
        for place, column in enumerate(stretch.columns):
            if column in self._rotation_at:
                angle = self._angles[self._rotation_at[column]]
                turned, taken = (_signs(mask, width) < 0 for mask in masks[place : place + 2])
                factors *= np.array([1, math.cos(angle), 0, math.sin(angle)])[turned + 2 * taken]
        return state, factors

    def _advance(self, stage: int, state: Complexes) -> Complexes:
        stretch = self._stretches[stage]
        state, factors = self._weighted(stretch, state)
        state = state * factors
        for bit in stretch.closed:
            halves = state.reshape(-1, 2, 1 << bit)
            state = (halves[:, 0] + halves[:, 1]).ravel() / 2
        return state

    def _outputs(self) -> tuple[Ints, Complexes]:
        """Return the table's entry for each index of the last state, and its factor: Y is iXZ."""
        last, k = self._stretches[-1], len(self._terms.xs)
        chosen = np.zeros(1, dtype=np.int64)
        for vector in last.vectors:
            generators = vector >> len(self._angles) & (1 << k + len(self._terms.zs)) - 1
            chosen = np.concatenate([chosen, chosen ^ generators])
        x, z = chosen & (1 << k) - 1, chosen >> k & (1 << k) - 1
        halvings = sum(len(stretch.closed) for stretch in self._stretches)
        scale = math.ldexp(1, halvings - len(self._terms.stabilizers))
        phases = np.array(_PHASES)[np.bitwise_count(x & z) & 3]
        return chosen >> 2 * k << 2 * k | from_masks(x, z, k), scale * phases

    def table(self, tick: Tick) -> Floats:
        """Return the unnormalised values, by products of classical Zs and quantum Paulis."""
        state: Complexes = np.ones(1, dtype=np.complex128)
        for stage in range(len(self._stretches)):
            tick()
            state = self._advance(stage, state)
        entries, factors = self._outputs()
        table = np.zeros((2**self._terms.num_classical, 4 ** len(self._terms.xs)))
        table.flat[entries] = (state * factors).real
        return table

    def with_faults(self, weights: Floats, tick: Tick) -> dict[int, float]:
        """Return the weighted sum of the table with one more fault, for 0 and each pattern."""
        entries, factors = self._outputs()
        dual, found = weights.ravel()[entries] * factors, dict[int, float]()
        stages, start = range(len(self._stretches)), np.ones(1, dtype=np.complex128)

        def advance(stage: int, state: Complexes) -> Complexes:
            tick()
            return self._advance(stage, state)

        for stage, before in in_reverse(advance, start, stages, lambda state: state.nbytes):
            tick()
            stretch = self._stretches[stage]
            width = len(stretch.vectors)
            for bit in reversed(stretch.closed):
                dual = np.repeat(dual.reshape(-1, 1, 1 << bit) / 2, 2, axis=1).ravel()
            state, product = self._weighted(stretch, before)
            dual = dual * product
            high, low = _halves(self._masks(stretch.vectors, stretch.columns), width)
            terms = (state * dual).real.reshape(len(high), len(low))
            sums = np.einsum("ij,ij->j", high, terms @ low).tolist()
            found.update(zip((self._patterns[c] for c in stretch.columns), sums, strict=True))
            for bit in reversed(range(width - stretch.opened, width)):
                dual = dual[: 1 << bit] + dual[1 << bit :] * self._opening(stretch.vectors, bit)
        return found | {0: float(dual[0].real)}


def turning_patterns(strings: Sequence[String], count: int) -> list[int]:
    """Return for each of the first strings the mask of the later ones that anticommute with it."""
    return [
        sum(1 << k for k in range(j + 1, len(strings)) if st.anticommute(strings[j], strings[k]))
        for j in range(count)
    ]


def _halves(masks: Ints, width: int) -> tuple[Floats, Floats]:
    """Return (-1)^(mask·index) as two factors, from the index's high bits and its low ones."""
    low = width // 2
    return (
        parity_signs(np.arange(1 << width - low), masks >> low),
        parity_signs(np.arange(1 << low), masks),
    )


def _signs(mask: int, width: int) -> Floats:
    return 1.0 - 2.0 * (np.bitwise_count(np.arange(1 << width) & mask) & 1)
