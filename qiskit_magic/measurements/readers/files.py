"""An earlier place of these names."""

from .loading import load_circuit as load_circuit
from .loading import load_measurements as load_measurements
from .loading import load_state as load_state
