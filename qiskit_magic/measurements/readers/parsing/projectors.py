"""Counts of single projectors, as photon experiments take them, gathered into whole bases.

The count of projector k is Poisson with mean R tₖ pₖ, for a rate R and a counting time tₖ. Given
their sum, the counts of a basis are therefore multinomial in the pₖ, exactly if all 2ⁿ projectors
were counted and all their tₖ are equal. Between bases the times may differ.
"""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

from ....errors import InputError
from ...data import Measurements
from ..read_options import ReadOptions
from .counts import read_counts
from .entries import Entries

#: The axis and the bit of each polarization, with R = (H + iV)/√2.
POLARIZATIONS = {"H": "Z0", "V": "Z1", "D": "X0", "A": "X1", "R": "Y0", "L": "Y1"}

_NAMES = {state: name for name, state in POLARIZATIONS.items()}
# Times that differ by this fraction shift an average by at most half of it.
_SAME_EXPOSURE = 1e-3


class Projection(NamedTuple):
    """One count.

    Attributes:
        place: Where it stands.
        letters: One of H, V, D, A, R and L for each photon.
        count: As written.
        exposure: By name, each factor that scales the count, such as its counting time.
    """

    place: Any
    letters: str
    count: Any
    exposure: dict[str, float]


def read_projections(
    projections: Iterable[Projection], entries: Entries, options: ReadOptions
) -> Measurements:
    """Return the counts of the bases. ``entries`` is empty, and knows how to name a place."""
    if options.bit_order.startswith("reversed"):
        raise InputError(
            "a polarization is a basis and an outcome in one letter, so bit_order is 'qiskit' "
            "or 'left-to-right'"
        )
    bases: dict[str, dict[str, Projection]] = {}
    for each in projections:
        states = "".join([POLARIZATIONS[letter] for letter in each.letters])
        basis, bits = states[::2], states[1::2]
        row = bases.setdefault(basis, {})
        if bits in row:
            raise entries.error(each.place, entries.repeated(each.letters, row[bits].place))
        first = next(iter(row.values()), each)
        for name, factor in each.exposure.items():
            if not abs(factor - first.exposure[name]) <= _SAME_EXPOSURE * abs(factor):
                raise entries.error(
                    each.place,
                    f"the {name} is {factor:g} for {each.letters} and {first.exposure[name]:g} "
                    f"for {first.letters}, so their counts are not the shots of one basis; count "
                    "the projectors of a basis alike, or give each Pauli's corrected value and "
                    "error as pauli,value,std_error",
                )
        row[bits] = each
        entries.counts.append((each.place, basis, bits, each.count))
    for basis, row in bases.items():
        first = next(iter(row.values()))
        if len(basis) != len(next(iter(bases))):
            raise entries.error(
                first.place, f"{first.letters[:40]} is on another number of photons"
            )
        if len(row) < 2 ** len(basis):
            bits = next(x for x in map("".join, product("01", repeat=len(basis))) if x not in row)
            missing = "".join(_NAMES[axis + bit] for axis, bit in zip(basis, bits, strict=True))
            raise entries.error(
                first.place,
                f"{first.letters[:40]} was counted and {missing[:40]} was not, so the projectors "
                "do not make whole bases and no count has a known total; count all of them (and "
                "write a count of 0), or give fitted Pauli values with their covariance",
            )
    return read_counts(entries, options)
