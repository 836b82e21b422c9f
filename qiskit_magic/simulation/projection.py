"""The state in one sector of some commuting checks: post-selection and codes alike.

A *target* frame names the checks, as its stabilizers, and the logical qubits that are wanted. All
else is traced out. With Π the projector on its m checks and G their group,

    tr(ρ Π L) = 2^-m Σ_{g ∈ G} tr(ρ g L).

Only the terms in the span of the state's own frame are not 0. They form a group, which is found by
linear algebra, so the 2^m terms are never listed.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import YOURS, LimitError, Remedy
from ..pauli import strings as st
from ..pauli.dense import DENSE_QUBITS, Complexes, require_dense, to_paulis, width
from ..pauli.frame import Coordinates, Frame, FramedState, core_indices, plain_frame
from ..pauli.indexing import Floats
from ..pauli.strings import String
from .kets import apply_string, ket_expectations
from .outcome import IMPOSSIBLE, ROUNDING, Declined, Simulated, Tick, never_accepted

#: A ket of up to this many qubits is written out as Pauli values.
SMALL_CORE = 10
# The most bits in the number of terms that are listed: of a Pauli vector, and of a ket.
_MAX_BITS, _MAX_KET_BITS = 2 * DENSE_QUBITS, 12


class Overlap:
    """The Hermitian strings that lie in the span of both a source frame and a target frame.

    Attributes:
        fixed: Products of the source's stabilizers that are products of the target's checks.
        free: The other products of the source's stabilizers. They stabilize the logical state.
        checks: The other products of the target's checks. They act on the source's core.
        xs: The X of each quantum qubit of the logical state's core.
        zs: The Z of each of those, and then of each classical qubit.
    """

    def __init__(self, source: Frame, target: Frame) -> None:
        self._on_core, self._logical = Coordinates(source), Coordinates(target)
        self._source, self._target = source, target
        n, size = source.num_qubits, len(target.xs)
        in_target = st.Echelon(2 * n)
        for string in target.stabilizers + target.xs + target.zs:
            in_target.add(st.to_vector(string, n))
        generators = source.stabilizers + source.xs + source.zs
        shared: list[String] = []
        images = st.Echelon(2 * size)
        self.fixed: list[String] = []
        self.free: list[String] = []
        self.checks: list[String] = []
        logical = []
        for i, generator in enumerate(generators):
            tag = in_target.add(st.to_vector(generator, n) | 1 << 2 * n + i)
            if tag is None:
                continue
            string = st.hermitian(*st.product(generators, tag)[:2])
            image = st.to_vector(self.logical(string), size) | 1 << 2 * size + len(shared)
            shared.append(string)
            is_stabilizer = i < len(source.stabilizers)
            tag = images.add(image)
            if tag is not None:
                check = st.hermitian(*st.product(shared, tag)[:2])
                check = st.negated(check, st.sign(self.logical(check)) < 0)
                (self.fixed if is_stabilizer else self.checks).append(check)
            elif is_stabilizer:
                self.free.append(st.negated(string, self.is_flipped(string)))
            else:
                logical.append(st.to_vector(string, n))
        pairs, centre = st.symplectic_basis(logical, n)
        self.xs = [st.from_vector(x, n) for x, _ in pairs]
        self.zs = [st.from_vector(z, n) for z in [z for _, z in pairs] + centre]

    def on_core(self, string: String) -> String:
        """Return what a shared string is on the source's core."""
        found = self._on_core(string)
        assert found is not None
        return found

    def logical(self, string: String) -> String:
        """Return what a shared string is on the target's logical qubits."""
        found = self._logical(string)
        assert found is not None
        return found

    def is_flipped(self, string: String) -> bool:
        """Whether a product of the source's stabilizers has the value -1."""
        return st.sign(self.on_core(string)) < 0

    def terms(self) -> Frame:
        """Return the frame, on the source's core, whose span holds every term of the sum."""
        xs, zs, checks = (tuple(map(self.on_core, s)) for s in (self.xs, self.zs, self.checks))
        return Frame(len(self._source.zs), xs, zs, checks)

    def frame(self) -> Frame:
        """Return the frame of the logical state."""
        xs, zs, free = (tuple(map(self.logical, s)) for s in (self.xs, self.zs, self.free))
        return Frame(len(self._target.xs), xs, zs, free)

    def acceptance(self, chance: float) -> float:
        """Return tr Πρ, given the chance that ``fixed`` and ``checks`` pass.

        Each remaining check passes with probability ½.
        """
        coins = len(self._target.stabilizers) - len(self.fixed) - len(self.checks)
        return math.ldexp(chance, -coins)


def mapped(frame: Frame, image: Callable[[String], String]) -> Frame:
    """Return the frame of the images of a frame's strings."""
    parts = frame.xs, frame.zs, frame.stabilizers
    return Frame(frame.num_qubits, *(tuple(map(image, part)) for part in parts))


def core_of(table: Floats, frame: Frame) -> Floats:
    """Return a core's Pauli vector, from its values by classical Zs (rows) and quantum Pauli."""
    require_dense(len(frame.zs))
    core = np.zeros(4 ** len(frame.zs))
    core[core_indices(frame)] = table
    return core


def project(state: FramedState, target: Frame) -> Simulated:
    """Return the logical state of a framed one.

    Raises:
        NeverAccepted: If the sector is empty.
        Declined: If the logical state has too large a core.
    """
    overlap = _noiseless_overlap(state.frame, target)
    if len(overlap.xs + overlap.zs + overlap.checks) > _MAX_BITS:
        raise Declined(f"{len(overlap.zs)} qubits are left after exact reductions")
    indices, signs = overlap.terms().span()
    return normalised(overlap, overlap.frame(), (signs * state.core[indices]).mean(axis=0))


def project_ket(frame: Frame, ket: Complexes, target: Frame, tick: Tick) -> Simulated:
    """Do as :func:`project` does, for a core that is a ket. A wide one is not written out."""
    if width(ket) <= SMALL_CORE:
        return project(FramedState(frame, to_paulis(ket)), target)
    overlap = _noiseless_overlap(frame, target)
    if len(overlap.xs) + len(overlap.zs) > _MAX_KET_BITS:
        raise Declined(f"{len(overlap.zs)} qubits are left after exact reductions")
    terms = overlap.terms()
    for check in terms.stabilizers:
        ket = (ket + apply_string(ket, check)) / 2
    indices, signs = (a[0] for a in Frame(terms.num_qubits, terms.xs, terms.zs).span())
    table = np.empty(indices.shape)
    for place, index in np.ndenumerate(indices):
        tick()
        table[place] = ket_expectations(ket, [st.from_index(int(index))])[0]
    return normalised(overlap, overlap.frame(), signs * table)


def _noiseless_overlap(source: Frame, target: Frame) -> Overlap:
    overlap = Overlap(source, target)
    if any(map(overlap.is_flipped, overlap.fixed)):
        raise never_accepted()
    return overlap


def normalised(overlap: Overlap, frame: Frame, table: Floats) -> Simulated:
    """Return the state whose core has this table of values, the first being its chance."""
    chance = float(table[0, 0])
    if not chance > IMPOSSIBLE:
        raise never_accepted()
    state = FramedState(frame, core_of(table / chance, frame))
    qubits, acceptance = list(range(frame.num_qubits)), overlap.acceptance(chance)
    return Simulated(state, qubits, acceptance=acceptance, rounding=ROUNDING / chance)


def in_code(found: Simulated, code: Frame, tick: Tick) -> Simulated:
    """Project the wanted qubits of a ket or a framed state on a code."""
    state, placed = found.state, mapped(code, lambda string: st.scattered(string, found.qubits))
    try:
        if isinstance(state, FramedState):
            logical = project(state, replace(placed, num_qubits=state.frame.num_qubits))
        else:
            frame = found.frame or plain_frame(width(state))
            logical = project_ket(frame, state, replace(placed, num_qubits=frame.num_qubits), tick)
    except Declined as declined:
        fewer = Remedy("choose a {} with fewer logical qubits", code=YOURS)
        raise LimitError(f"the logical state is too wide: {declined}", fewer) from None
    rounding = logical.rounding * found.rounding / ROUNDING
    return replace(logical, acceptance=found.acceptance * logical.acceptance, rounding=rounding)
