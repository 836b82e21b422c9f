"""An earlier place of these names."""

from ..circuits import acted_on as acted_on
