"""An earlier place of these names."""

from ..states import States as States
