"""Quick lower bounds from hyperplanes with few terms. For M of a noisy circuit they are often best.

Take commuting checks g with signs, and a hyperplane (a, b) on the logical qubits that they leave.
Then prod(1 + g) (a - b) is at most 0 on every stabilizer state, since measuring the checks keeps
it one. That hyperplane lies in a frame, so its exact bound needs only small scans.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...parallel.control import Control
from ...pauli.indexing import Floats, anticommute, qubit_count
from ..sector_table import SectorTable
from ..stabilizers import States, group_codes, product_codes
from .program import Program, exact_range
from .solution import BestProofs, Solution

#: The checks to try at each step of the greedy choice.
_TRIES = 8
#: The terms to try in a frame of the largest ones.
_TERMS = 64


def _greedy_frames(centre: Floats) -> list[SectorTable]:
    """Add one check after another, each time the one whose best sector has the largest 1-norm."""
    num_qubits = qubit_count(centre)
    frames: list[SectorTable] = []
    vector = centre
    for width in range(num_qubits, 1, -1):
        largest = 1 + np.argsort(-np.abs(vector[1:]), kind="stable")[:_TRIES]
        options = [SectorTable.around(int(check), width) for check in largest]
        inner, vector = max(
            ((frame, sector) for frame in options for sector in frame.sectors(vector)),
            key=lambda option: np.abs(option[1]).sum(),
        )
        frames.append(frames[-1].nest(inner) if frames else inner)
    return frames


def _frames(centre: Floats, widest: int) -> Iterator[SectorTable]:
    """Yield promising frames, the narrowest first."""
    num_qubits = qubit_count(centre)
    largest = 1 + np.argsort(-np.abs(centre[1:]), kind="stable")[:_TERMS]
    of_terms = [SectorTable.holding(largest[:count], num_qubits) for count in range(2, _TERMS + 1)]
    # Of the frames of one width, the last holds the most terms.
    frames = [*{frame.width: frame for frame in of_terms}.values(), *_greedy_frames(centre)]
    yield from sorted((f for f in frames if f.width <= widest), key=lambda f: f.width)


def best_qubit_sector(centre: Floats, states: States) -> Floats:
    """Return the best hyperplane of one logical qubit, among the sectors that hold these states.

    Take a state's group G and a Pauli D outside it. The half of G that commutes with D are checks,
    the other half the logical Z, and their products with D the logical X and Y. Summing a Pauli
    vector over each gives I, Z, X and Y, and the hyperplane |X| + |Y| + |Z| - I <= 0.
    """
    num_qubits, every = states.shape[1], np.arange(len(centre))
    signed = (centre[:, None] * [1, -1]).ravel()
    best, excess, bits = np.zeros(len(signed)), 0.0, 1 << np.arange(num_qubits)
    for group in group_codes(states).astype(np.int64):
        # One D for each pattern of commutation with the generators.
        outside = np.zeros((len(group), 1), dtype=np.int64)
        outside[anticommute(every[:, None], group[bits] >> 1) @ bits, 0] = every
        odd = anticommute(outside[1:], group >> 1)
        codes = np.stack(np.broadcast_arrays(group, product_codes(2 * outside[1:], group)))
        values = signed[codes]
        (z, y), (i, x) = (values * odd).sum(axis=2), (values * (1 - odd)).sum(axis=2)
        gains = np.abs(x) + np.abs(y) + np.abs(z) - i
        d = gains.argmax()
        if gains[d] > excess:
            best[:], excess = 0, gains[d]
            best[codes[:, d]] = np.sign(np.where(odd[d], [[z[d]], [y[d]]], [[-1], [x[d]]]))
    return np.append(0, best[2::2] - best[3::2])


def _is_settled(to_beat: float, tol: float, lower: float, upper: float) -> bool:
    return upper <= to_beat or upper - lower <= tol * upper


def bound_by_sectors(
    bounds: BestProofs,
    done: Callable[[], bool],
    solve: Callable[[Program, Callable[[float, float], bool]], Solution],
    control: Control,
) -> None:
    """Offer the hyperplanes that ``solve`` finds in sectors of a few logical qubits."""
    program = bounds.program
    known = np.isfinite(program.low)
    low, high = (np.where(known, end, 0) for end in (program.low, program.high))
    centre, radius = (low + high) / 2, np.where(known, (high - low) / 2, np.inf)
    excess = 0.0
    for frame in _frames(centre, program.num_qubits - 2):
        control.check()
        reach = radius[frame.codes >> 1].sum(axis=0)
        sectors = frame.sectors(centre)
        sector = int(np.abs(sectors).sum(axis=1).argmax())
        weight = sectors[sector, 0]
        if not (np.isfinite(reach[0]) and weight > 0):
            continue
        part = Program.scale(*((sectors[sector] + side * reach) / weight for side in (-1, 1)))
        to_beat = 1 + excess / weight
        inner = solve(part, partial(_is_settled, to_beat, 1e-7 if frame.width < 5 else 3e-3))
        if inner.lower <= to_beat:
            continue
        excess = weight * (inner.lower - 1)
        logical = inner.coefficients.copy()
        logical[0] = -inner.bound
        lifted = frame.lift_vector(logical, sector)
        lifted[0] = 0
        bounds.offer_hyperplane(lifted, *exact_range(program, lifted, control))
        if done():
            return
