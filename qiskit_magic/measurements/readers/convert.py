"""An earlier place of these names."""

from .loading import as_calibration as as_calibration
from .loading import as_measurements as as_measurements
