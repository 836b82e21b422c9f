"""An earlier place of these names."""

from typing import Any

from . import forms
from .options import ReadRequest


def form_of(source: Any) -> Any:
    """Return the form."""
    return forms.recognised(source)[0]


def read(source: Any, kind: Any, options: Any = None) -> Any:
    """Read the source."""
    return forms.read(*forms.recognised(source), kind, options or ReadRequest())
