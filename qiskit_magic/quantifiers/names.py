"""The one table of quantities, by the names that batches, studies and the command share."""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from ..errors import InputError


@dataclass(frozen=True)
class Quantity:
    """A quantifier of magic.

    Attributes:
        name: What it is called in arguments, columns and JSON.
        label: What it is called in a summary.
        function: The public function that computes it.
        threshold: Its value without magic, if it comes with proven bounds. Otherwise ``None``.
        arguments: What tells it from the other quantities of that function.
    """

    name: str
    label: str
    function: str
    threshold: float | None = None
    arguments: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_proven(self) -> bool:
        """Whether it gives a ``MagicResult``, and not a plain float."""
        return self.threshold is not None

    def __call__(self, state: Any, **options: Any) -> Any:
        """Compute it."""
        function = getattr(import_module(__package__), self.function)
        return function(state, **self.arguments, **options)


QUANTITIES = {
    quantity.name: quantity
    for quantity in (
        Quantity("monotone", "M", "magic_monotone", 1.0),
        Quantity("witness", "W", "magic_witness", 0.0),
        Quantity("robustness", "robustness", "robustness_of_magic", 1.0),
        Quantity("y1", "Y (1-norm)", "magic_witness_y", 0.0, {"norm": 1}),
        Quantity("y2", "Y (2-norm)", "magic_witness_y", 0.0, {"norm": 2}),
        Quantity("stabilizer_norm", "stabilizer norm", "stabilizer_norm"),
        Quantity("stabilizer_renyi_entropy", "Renyi entropy", "stabilizer_renyi_entropy"),
        Quantity("stabilizer_fidelity", "fidelity", "stabilizer_fidelity"),
    )
}

#: Shorter names, which work wherever the full ones do.
ALIASES = {
    "norm": "stabilizer_norm",
    "entropy": "stabilizer_renyi_entropy",
    "fidelity": "stabilizer_fidelity",
}


def quantity_named(name: Any, argument: str = "quantity") -> Quantity:
    """Return the quantity of a name or an alias, or raise an ``InputError`` about ``argument``."""
    if isinstance(name, str) and (full := ALIASES.get(name, name)) in QUANTITIES:
        return QUANTITIES[full]
    raise InputError(f"{argument} must be one of {', '.join(QUANTITIES)}, not {reprlib.repr(name)}")


def quantities_named(names: Any, argument: str = "quantities") -> tuple[str, ...]:
    """Return the full names, once each, of one name or a list of them."""
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return tuple(dict.fromkeys(quantity_named(name, argument).name for name in listed or [names]))
