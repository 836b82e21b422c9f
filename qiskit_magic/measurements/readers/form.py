"""An earlier place of these names."""

from .forms import Kind as Kind
