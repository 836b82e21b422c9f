"""Shim."""

from typing import Any

from .bounds import is_magic as verdict
from .choice import LONG_FROM, TOL, SolveChoice

__all__ = ["LONG_FROM", "TOL", "Options", "check_options", "verdict"]


def check_options(tol: Any = TOL, time_limit: Any = None, **more: Any) -> Any:
    """Shim."""
    return SolveChoice(tol=tol, time_limit=time_limit, **more)


Options = check_options
