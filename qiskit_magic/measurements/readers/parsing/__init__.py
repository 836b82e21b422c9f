"""An earlier place of these names."""

from .. import arrays as arrays
