"""The old home of ``circuit_metadata``."""

from ..measurements.runs.exported import _circuit_metadata as circuit_metadata

__all__ = ["circuit_metadata"]
