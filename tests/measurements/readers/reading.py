import io

from qiskit_magic.measurements.readers import registry
from qiskit_magic.measurements.readers.parsing.source import Source
from qiskit_magic.measurements.readers.read_options import ReadOptions


def read(content, kind="measurements", **options):
    """Read text or bytes as a file's content."""
    content = content.encode() if isinstance(content, str) else content
    return registry.read(Source.from_stream(io.BytesIO(content)), kind, ReadOptions(**options))
