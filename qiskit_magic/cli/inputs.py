"""The command's input files, whose kind is told from their content."""

import io
import sys
from dataclasses import dataclass
from typing import Any

from ..measurements.data import Measurements
from ..measurements.readers import registry
from ..measurements.readers.form import Kind
from ..measurements.readers.parsing.json_text import Document
from ..measurements.readers.parsing.source import Source
from ..measurements.readers.parsing.states import States
from ..measurements.readers.parsing.text import naming
from ..measurements.readers.read_options import BIT_ORDERS, ReadOptions

__all__ = ["BIT_ORDERS", "Input", "naming", "read_input", "read_json"]


@dataclass(frozen=True)
class Input:
    """A file of a known form, and whether it holds a circuit, states or measurements."""

    kind: Kind
    source: Source

    def measurements(self, **options: Any) -> Measurements:
        """Read measured data, with the options of ``load_measurements``."""
        return registry.read(self.source, "measurements", ReadOptions(**options))

    def states(self) -> States:
        """Read the kets or density matrices by name. That of a lone state is empty."""
        return registry.read(self.source, "state")


def read_input(path: str) -> Input:
    """Read a file, a pipe, or standard input for ``-``."""
    if path == "-":
        source = Source.from_stream(sys.stdin.buffer if sys.stdin else io.BytesIO())
    else:
        source = Source.from_path(path)
    return Input(registry.form_of(source).kind, source)


def read_json(path: str) -> Any:
    """Read a JSON file, within the readers' limits."""
    return Document(Source.from_path(path).text).data
