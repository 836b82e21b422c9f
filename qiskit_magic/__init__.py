"""Detect and quantify the magic (non-stabilizerness) of noisy quantum states.

Every public name of the subpackages below is importable from here. They load on first use, so
that importing the package is quick and compiles nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import moved

__version__ = "0.1.0"

_EXPORTING = (
    "errors",
    "states",
    "quantifiers",
    "measurements",
    "execution",
    "estimation",
    "studies",
    "passes",
)
_SUBPACKAGES = (*_EXPORTING, "polytope", "geometry", "visualization")

moved.install()

if TYPE_CHECKING:
    from .errors import *  # noqa: F403
    from .estimation import *  # noqa: F403
    from .execution import *  # noqa: F403
    from .geometry import Hyperplane as Hyperplane
    from .measurements import *  # noqa: F403
    from .passes import *  # noqa: F403
    from .quantifiers import *  # noqa: F403
    from .states import *  # noqa: F403
    from .studies import *  # noqa: F403


def _homes() -> dict[str, str]:
    """Map each public name to the subpackage that exports it."""
    homes = {"Hyperplane": "geometry"}
    for package in _EXPORTING:
        exported = getattr(import_module(f".{package}", __name__), "__all__", ())
        homes.update(dict.fromkeys(exported, package))
    return homes


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)
    homes = _homes()
    if name == "__all__":
        return sorted(homes)
    if name not in homes:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{homes[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*_homes(), *_SUBPACKAGES, "__version__"})
