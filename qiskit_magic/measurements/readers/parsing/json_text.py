"""An earlier place of these names."""

from ..json_text import Document as Document
