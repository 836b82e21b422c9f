"""The options that say which state is meant, and how much work it may take."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import InputError, Remedy
from ..foreign import BackendV2, NoiseModel, QuantumCircuit
from ..options import Options, option
from ..plain import is_real, qubit_numbers
from ..progress import Bar, Progress
from ..selection import Postselect
from .codes import StabilizerCode, checked_code
from .kinds import Qubits, as_qiskit

if TYPE_CHECKING:
    from ..circuits.reading import Reading

#: The ways out of any limit on width, for the quantifiers that come with bounds.
FOR_BOUNDS = (
    Remedy("give {} to get bounds", time_limit=60),
    Remedy("give {} to get a verdict", verdict_only=True),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class StateChoice(Options):
    """Which state a circuit, an array or some data stand for."""

    qubits: Qubits = option(
        None,
        "The qubits to keep, in order: their numbers, or a circuit's ``Qubit`` objects or "
        "register. The others are traced out.",
    )
    noise_model: NoiseModel | Iterable[Any] | None = option(
        None,
        "The noise under which to simulate a circuit: an Aer ``NoiseModel``, the result of a "
        "``NoiseLearner``, or pairs of a layer and its ``PauliLindbladMap``.",
    )
    backend: BackendV2 | None = option(
        None,
        "Simulate a circuit as this device runs it, with the noise of ``NoiseModel.from_backend``. "
        "A circuit that does not fit the device is transpiled first.",
    )
    twirl: bool = option(
        False,
        "Replace each noise channel by its Pauli twirl. That is another noise model, under which "
        "Clifford circuits with few rotations can be of any width.",
        help="replace each noise channel by its Pauli twirl, as wide circuits need",
    )
    postselect: Postselect = option(
        None,
        'Keep the runs in which classical bits have these values, such as ``{"flag": 0}``. A key '
        "is a register, its name, a ``Clbit`` or a bit's index. A qubit that ends in a selected "
        "measurement leaves the state, unless ``qubits`` names it.",
    )
    code: StabilizerCode | None = option(
        None, "Project the kept qubits on this code's space, and take the logical state."
    )

    def __post_init__(self) -> None:
        for name in ("qubits", "noise_model"):  # either may serve many states
            if isinstance(getattr(self, name), Iterator):
                object.__setattr__(self, name, list(getattr(self, name)))
        if not isinstance(self.twirl, bool):
            raise InputError(f"twirl must be True or False, not {type(self.twirl).__name__}")
        if isinstance(self.postselect, Mapping) and not self.postselect:
            object.__setattr__(self, "postselect", None)
        if self.code is not None:
            checked_code(self.code)

    @property
    def is_selected(self) -> bool:
        """Whether only some runs are kept, so that the state has an acceptance."""
        return self.postselect is not None or self.code is not None

    def read(self, circuit: QuantumCircuit, **how: bool) -> "Reading":
        """Return the reading of a circuit. ``how`` holds the switches of ``read_circuit``."""
        from ..circuits.reading import read_circuit

        circuit = as_qiskit(circuit)
        return read_circuit(
            circuit,
            qubits=qubit_numbers(self.qubits, circuit),
            noise_model=self.noise_model,
            backend=self.backend,
            twirl=self.twirl,
            postselect=self.postselect,
            **how,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Effort(Options):
    """How much work is allowed, and whether bounds will do where a value is out of reach."""

    time_limit: float | None = option(
        None,
        "Seconds after which a solve stops with the bounds so far. A state that is too wide to "
        "solve then gets bounds too.",
        type=float,
        metavar="SECONDS",
        help="stop solving each file after this long; the bounds are wider, but still hold",
    )
    verdict_only: bool = option(
        False,
        "Stop as soon as the bounds decide ``is_magic``, at any width. Long work ends after a "
        "minute, unless ``time_limit`` or ``allow_long`` says otherwise.",
        help="say only whether there is magic, as soon as that is decided",
    )
    allow_long: bool = option(
        False,
        "Consent to long work with no time limit, such as a solve of seven or eight qubits. "
        "Without it, such work raises ``LimitError``.",
        help="go on without a time limit where the work is long, as on 7 or 8 qubits",
    )
    progress: Progress = option(
        None,
        "``True`` or ``False`` for a progress bar, or a function to call with the two bounds. By "
        "default long work shows a bar in a terminal or a notebook.",
    )

    def __post_init__(self) -> None:
        Bar(self.progress, "", None)
        seconds = self.time_limit
        if seconds is not None and not (is_real(seconds) and seconds >= 0):
            raise InputError(
                f"time_limit must be a number of seconds, at least 0, not {reprlib.repr(seconds)}"
            )

    @property
    def bounds_suffice(self) -> bool:
        """Whether the user has asked for bounds or a verdict, and not for a value."""
        return self.time_limit is not None or self.verdict_only
