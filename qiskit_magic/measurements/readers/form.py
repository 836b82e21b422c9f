"""What every reader has: a name, a test of whether a source is of its form, and how to read it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from .parsing.source import Source
from .read_options import ReadOptions

Kind = Literal["measurements", "state", "circuit"]


class Inner(NamedTuple):
    """What the reader of a container returns: its content, which has a form of its own."""

    source: Source
    options: ReadOptions


@dataclass(frozen=True)
class Form:
    """One form of input.

    Attributes:
        name: What it is, as in "a table of photon counts".
        matches: Whether a source is of this form. It may rely on the earlier forms not matching.
        read: Returns measurements in Qiskit's order (or an ``Inner``), states by name, or a
            circuit with its own qubits.
        kind: Which of the three it returns.
        options: The options that it applies. Any other that is given is warned of.
        recipe: How to write data in this form, for the owner of a file of no known form.
        clues: A pattern for the words that suggest this form in such a file.
    """

    name: str
    matches: Callable[[Source], object]
    read: Callable[[Source, ReadOptions], Any]
    kind: Kind = "measurements"
    options: tuple[str, ...] = ()
    recipe: str = ""
    clues: str = ""
