"""An earlier place of these names."""

from ..text import naming as naming
