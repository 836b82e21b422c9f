"""The errors and warnings that the package raises, and the remedies that they carry."""

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

__all__ = ["InputError", "LimitError", "MagicWarning", "ProofError", "WorkerError"]

# A warning points past the package, and past the wrappers that it calls itself through.
_INTERNAL = (os.path.dirname(__file__) + os.sep, functools.__file__, contextlib.__file__)


class Written(NamedTuple):
    """An option's value that is no literal, as a user writes it in Python and in the command."""

    python: str
    command: str | None = None

    def __repr__(self) -> str:
        return self.python


#: Stands for a value that only the user can choose.
YOURS = Written("...", "...")


class Remedy:
    """One thing that the user can do. It is offered only where it would work.

    Attributes:
        sentence: What to do, in lower case, with ``{}`` where the options or the function go.
        function: The name of a public function to call, if it is another than the one that failed.
        options: The keyword arguments to add or to change.

    Example:
        >>> print(Remedy("give {} to get bounds", time_limit=60))
        give time_limit=60 to get bounds
    """

    def __init__(self, sentence: str, function: str | None = None, /, **options: Any) -> None:
        self.sentence, self.function, self.options = sentence, function, options

    def worded(self, action: str) -> str:
        """Return the sentence, with the action spelt as the caller's front spells it."""
        return self.sentence.replace("{}", action, 1)

    def __str__(self) -> str:
        keywords = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        if self.function and keywords:
            return self.worded(f"{self.function}(..., {keywords})")
        return self.worded(self.function or keywords)

    def __repr__(self) -> str:
        return f"<Remedy: {self}>"


class Advice(str):
    """The text of an error, a warning or a note, which keeps its cause and its remedies apart.

    As a string it is worded for Python. ``Advice(advice, remedy)`` adds a remedy.
    """

    cause: str
    remedies: tuple[Remedy, ...]

    def __new__(cls, cause: str, *remedies: Remedy) -> Self:
        """Join a cause, which may be advice itself, with remedies."""
        if isinstance(cause, Advice):
            remedies = (*cause.remedies, *remedies)
            cause = cause.cause
        advice = super().__new__(cls, _joined(cause, [str(remedy) for remedy in remedies]))
        advice.cause, advice.remedies = cause, remedies
        return advice

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.cause, *self.remedies)

    def after(self, prefix: str) -> "Advice":
        """Return the same advice, with text such as a file's name before its cause."""
        return Advice(prefix + self.cause, *self.remedies)

    def worded(self, wording: Callable[[Remedy], str | None]) -> str:
        """Return the text for another front. A remedy that it words as ``None`` is left out."""
        return _joined(self.cause, [text for text in map(wording, self.remedies) if text])


def _joined(cause: str, remedies: list[str]) -> str:
    return f"{cause}; {'; or '.join(remedies)}" if remedies else cause


class Advising(Exception):
    """An exception that is made from a cause and any remedies: ``InputError(cause, *remedies)``."""

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        """What the user can do about it."""
        return self.advice.remedies

    @property
    def advice(self) -> Advice:
        """The message with its remedies. Pass this on, and not ``str(error)``, which loses them."""
        if self.args and all(isinstance(remedy, Remedy) for remedy in self.args[1:]):
            cause = self.args[0]
            return Advice(cause if isinstance(cause, str) else str(cause), *self.args[1:])
        return Advice(super().__str__())

    def __str__(self) -> str:
        return str(self.advice)


class InputError(Advising, ValueError):
    """A state, circuit, file or argument cannot be used. The message names the cause."""


class LimitError(InputError):
    """A request is past a limit of size or memory. The message names the way out."""


class NeverAccepted(InputError):
    """No run passes ``postselect`` and ``code``, so there is no accepted state."""


class ProofError(ArithmeticError):
    """A hyperplane or a decomposition does not prove the bound that was claimed."""


class WorkerError(Advising, RuntimeError):
    """An executor lost or failed a task, and running it again did not help."""


class MagicWarning(Advising, UserWarning):
    """The work went on, but the result may not mean what was intended."""


def warn_user(cause: str, *remedies: Remedy) -> None:
    """Give a warning that points at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INTERNAL):
        frame, level = frame.f_back, level + 1
    warnings.warn(MagicWarning(cause, *remedies), stacklevel=level)
