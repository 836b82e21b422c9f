from .base import run_passes as run_passes
from .magic import MagicMonotone as MagicMonotone
from .magic import MagicWitness as MagicWitness
