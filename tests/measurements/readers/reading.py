import io

from qiskit_magic.measurements.readers import forms
from qiskit_magic.measurements.readers.options import FileChoice, ReadRequest
from qiskit_magic.measurements.readers.source import InputSource


def read(content, kind="measurements", qubits=None, **options):
    """Read text or bytes as a file's content."""
    content = content.encode() if isinstance(content, str) else content
    source = InputSource.from_stream(io.BytesIO(content))
    return forms.read_source(source, kind, ReadRequest.of(FileChoice(**options), qubits))
