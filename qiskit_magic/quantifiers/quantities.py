"""The one table of quantities, by the names that batches, studies and the command share."""

import math
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..errors import InputError
from ..pauli.indexing import Floats
from ..polytope import Program
from ..states.prepared import PreparedState
from .choice import SolveChoice
from .direct import fidelity_of, stabilizer_norm, stabilizer_renyi_entropy
from .error_rate import infidelity
from .problems import Problem, Robustness, Scale, Witness


@dataclass(frozen=True)
class Quantity:
    """Something that is computed of a state.

    Attributes:
        name: What it is called in arguments, columns and JSON.
        label: What it is called in a summary.
        threshold: Its value without magic, if it comes with proven bounds. Otherwise ``None``.
    """

    name: str
    label: str
    threshold: float | None

    @property
    def is_proven(self) -> bool:
        """Whether it gives a ``MagicResult``, and not a plain float."""
        return self.threshold is not None


@dataclass(frozen=True)
class ProvenQuantity(Quantity):
    """A quantity that is a program over the polytope.

    Attributes:
        program: Describes it on the lower and upper ends of the Pauli values.
        problem: Poses it for a reduced state.
    """

    threshold: float
    program: Callable[[Floats, Floats], Program]
    problem: Callable[[PreparedState], Problem]


@dataclass(frozen=True)
class DirectQuantity(Quantity):
    """A quantity that needs no solver. Its name is that of its public function.

    Attributes:
        formula: Computes it.
        meaning: What follows its value in a summary.
        is_timed: Whether it can take long enough to need a share of a time limit.
    """

    formula: Callable[[PreparedState, SolveChoice], float]
    meaning: str
    is_timed: bool = False


def _witness(name: str, label: str, norm: float) -> ProvenQuantity:
    program, problem = partial(Program.witness, norm=norm), partial(Witness, norm=norm)
    return ProvenQuantity(name, label, 0.0, program, problem)


PROVEN = {
    quantity.name: quantity
    for quantity in (
        ProvenQuantity("monotone", "M", 1.0, Program.scale, Scale),
        _witness("witness", "W", math.inf),
        ProvenQuantity("robustness", "robustness", 1.0, Program.robustness, Robustness),
        _witness("y1", "Y (1-norm)", 1.0),
        _witness("y2", "Y (2-norm)", 2.0),
    )
}

DIRECT = {
    quantity.name: quantity
    for quantity in (
        DirectQuantity(
            "stabilizer_norm",
            "stabilizer norm",
            None,
            lambda state, _: stabilizer_norm(state),
            " (above 1 proves magic)",
        ),
        DirectQuantity(
            "stabilizer_renyi_entropy",
            "Renyi entropy",
            None,
            lambda state, _: stabilizer_renyi_entropy(state),
            " bits, of order 2 (a test of magic for pure states only)",
        ),
        DirectQuantity(
            "stabilizer_fidelity",
            "fidelity",
            None,
            fidelity_of,
            " with the nearest stabilizer state",
            is_timed=True,
        ),
        DirectQuantity("infidelity", "infidelity", None, lambda state, _: infidelity(state), ""),
    )
}

QUANTITIES: dict[str, Quantity] = {**PROVEN, **DIRECT}

#: Shorter names, which work wherever the full ones do.
ALIASES = {
    "norm": "stabilizer_norm",
    "entropy": "stabilizer_renyi_entropy",
    "fidelity": "stabilizer_fidelity",
}


def quantity_named(name: Any, argument: str = "quantity") -> Quantity:
    """Return the quantity of a name or an alias, or raise an ``InputError`` about ``argument``."""
    if isinstance(name, str) and ALIASES.get(name, name) in QUANTITIES:
        return QUANTITIES[ALIASES.get(name, name)]
    raise InputError(f"{argument} must be one of {', '.join(QUANTITIES)}, not {reprlib.repr(name)}")


def quantities_named(names: Any, argument: str = "quantities") -> tuple[str, ...]:
    """Return the full names, once each, of one name or a list of them."""
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return tuple(dict.fromkeys(quantity_named(name, argument).name for name in listed or [names]))
