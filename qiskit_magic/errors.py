"""The errors and warnings that the package raises."""

__all__ = ["InputError", "LimitError", "MagicWarning", "ProofError", "WorkerError"]


class InputError(ValueError):
    """A state, circuit, file or argument cannot be used. The message names the cause."""


class LimitError(InputError):
    """A request is past a limit of size or memory. The message names the way out."""


class ProofError(ArithmeticError):
    """A hyperplane or a decomposition does not prove the bound that was claimed."""


class WorkerError(RuntimeError):
    """An executor lost or failed a task, and running it again did not help."""


class MagicWarning(UserWarning):
    """The work went on, but the result may not mean what was intended."""
