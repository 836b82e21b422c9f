from .layers import magic_by_layer as magic_by_layer
from .maps import magic_map as magic_map
from .sweeps import sweep_noise as sweep_noise
from .sweeps import sweep_parameter as sweep_parameter
from .table import Study as Study
from .threshold import NoiseThreshold as NoiseThreshold
from .threshold import noise_threshold as noise_threshold
