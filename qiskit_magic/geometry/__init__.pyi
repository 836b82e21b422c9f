from .hyperplane import Hyperplane as Hyperplane
from .vertices import stabilizer_states as stabilizer_states
