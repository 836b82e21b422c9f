"""The errors and warnings that the package raises."""

import contextlib
import functools
import inspect
import os
import warnings

__all__ = ["InputError", "LimitError", "MagicWarning", "ProofError", "WorkerError"]

#: The way out of any limit on width, for the quantifiers that come with bounds.
FOR_BOUNDS = "With time_limit= or verdict_only=True, its best part gives bounds and a verdict"

# A warning points past the package, and past the wrappers that it calls itself through.
_INTERNAL = (os.path.dirname(__file__) + os.sep, functools.__file__, contextlib.__file__)


class InputError(ValueError):
    """A state, circuit, file or argument cannot be used. The message names the cause."""


class LimitError(InputError):
    """A request is past a limit of size or memory. The message names the way out."""


class NeverAccepted(InputError):
    """No run passes ``postselect`` and ``code``, so there is no accepted state."""


class ProofError(ArithmeticError):
    """A hyperplane or a decomposition does not prove the bound that was claimed."""


class WorkerError(RuntimeError):
    """An executor lost or failed a task, and running it again did not help."""


class MagicWarning(UserWarning):
    """The work went on, but the result may not mean what was intended."""


def warn_user(message: str) -> None:
    """Give a warning that points at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INTERNAL):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MagicWarning, stacklevel=level)
