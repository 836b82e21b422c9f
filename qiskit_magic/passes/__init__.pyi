from .base import run_passes as run_passes
from .layers import MagicByLayer as MagicByLayer
from .magic import MagicMonotone as MagicMonotone
from .magic import MagicWitness as MagicWitness
