"""The old place of ``program.lower_from``."""

from .program import lower_from as lower_from
