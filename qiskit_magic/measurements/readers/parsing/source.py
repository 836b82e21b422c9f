"""An earlier place of these names."""

from ..source import InputSource as Source

__all__ = ["Source"]
