from .base import run_passes as run_passes
from .magic import MagicMonotone as MagicMonotone
from .magic import MagicWitness as MagicWitness
from .tables import MagicByLayer as MagicByLayer
from .tables import NoiseBudget as NoiseBudget
