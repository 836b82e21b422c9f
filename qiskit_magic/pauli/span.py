"""The old place of ``strings.span_basis``."""

from .strings import span_basis as span_basis
