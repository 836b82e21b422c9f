"""Checks that the data could come from a quantum state at all.

Outside the set of states, as outside the polytope, M and W go on growing. A forgotten basis change
or too strong a readout correction would therefore pass for a great deal of magic.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from .crossfit import ROUNDING, Excess
from .programs import Programs
from .sources import FOLDS, Pool

_SUSPECTS = 16
_RESAMPLES = 200
# The standard errors by which the data must overshoot.
_SURE = 4.5


def impossibility(pool: Pool, monotone: Excess, programs: Programs, rng: Generator) -> str | None:
    """Say how the data exceed what any state allows, if they do by more than their errors."""
    if not (cause := _beyond_one(pool, rng)):
        most = float(np.mean([programs.ceiling(plane) for plane in monotone.fitted]))
        if monotone.value - most <= ROUNDING + _SURE * monotone.samples.std():
            return None
        cause = f"{1 + monotone.value:.7g} on a hyperplane whose greatest value is {1 + most:.7g}"
    return (
        f"No state has {cause}. The excess counts as magic, so check the basis changes, the "
        "readout correction and the stated errors before quoting this result."
    )


def _beyond_one(pool: Pool, rng: Generator) -> str | None:
    sizes = abs(pool.values)
    suspects = [k for k in np.argsort(-sizes)[:_SUSPECTS] if sizes[k] > 1 + ROUNDING]
    if suspects:
        forms = (np.array(suspects)[:, None] == np.arange(sizes.size)) * 1.0
        _, errors = pool.resample(np.empty((0, FOLDS, sizes.size)), forms, _RESAMPLES, rng)
        for index, error in zip(suspects, errors.std(axis=0), strict=True):
            if sizes[index] - 1 > _SURE * error:
                return f"{pool.labels[index]} = {pool.values[index]:.7g} ± {error:.1g}"
    return None
