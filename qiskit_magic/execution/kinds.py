"""The types of the arguments that say what to measure, and where a run starts from."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol, TypeAlias

from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import BackendV2, JobV1
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp
from qiskit.transpiler import Target

from ..atomic import StrPath
from ..measurements.data import Measurements

Device: TypeAlias = BackendV2 | Target
Job: TypeAlias = JobV1 | BasePrimitiveJob
Paulis: TypeAlias = str | Pauli | PauliList | SparsePauliOp | Iterable[str | Pauli]
Resume: TypeAlias = bool | StrPath | Measurements | BaseException | None


class Plan(Protocol):
    """What a run needs of a ``MeasurementPlan``, which is defined further down the imports."""

    @property
    def bases(self) -> Sequence[str]:
        """The bases to measure."""

    @property
    def shots(self) -> int | None:
        """The shots of each."""

    @property
    def hyperplane(self) -> Any:
        """The witness that they test."""
