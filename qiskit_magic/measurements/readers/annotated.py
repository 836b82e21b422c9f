"""The annotations of boxes, whose classes and meanings a file does not hold."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from qiskit.circuit.annotation import Annotation, QPYSerializer

from ...errors import warn_user
from ..checks import shown


@dataclass
class UnreadAnnotation(Annotation):
    """Stands in for an annotation in a QPY file."""

    namespace: str = ""


class AnyAnnotations(QPYSerializer):
    """Loads the annotations of any namespace as stand-ins, and notes the namespace."""

    def __init__(self, namespaces: set[str]) -> None:
        self._namespaces, self._namespace = namespaces, ""

    def load_state(self, namespace: str, payload: bytes) -> None:
        """Take the namespace under which the annotations were saved."""
        self._namespace = namespace

    def load_annotation(self, payload: bytes) -> Annotation:
        """Return a stand-in."""
        self._namespaces.add(self._namespace)
        return UnreadAnnotation(self._namespace)

    def dump_annotation(self, namespace: str, annotation: Annotation) -> Any:
        """Save none."""
        return NotImplemented


def warn_of_annotations(namespaces: Collection[str]) -> None:
    """Say that the annotations of boxes are not applied."""
    if namespaces:
        warn_user(
            f"the annotations {shown(sorted(namespaces))} were not applied, so the circuit holds "
            "none of the twirls, basis changes or noise that they may stand for"
        )
