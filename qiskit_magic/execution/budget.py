"""Turning the weights of bases into whole shots that fit a budget.

A basis of weight w gets λw shots, rounded to what the runner can take and never fewer than a least
number. The cost only rises with λ, so bisection finds the largest λ that fits. This is the divisor
method by which seats are apportioned.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..errors import InputError, Remedy
from ..foreign import NoiseModel, QuantumCircuit
from ..pauli.indexing import Floats
from ..states.choice import StateChoice
from .bases import Design, calibration_states
from .choice import Device, ShotChoice

#: With fewer shots of a prepared bit string, a readout calibration may not be invertible.
_LEAST_CALIBRATION_SHOTS = 16
#: Bases of equal weight get equal shots, unless that leaves more of the budget than this unspent.
_LEFT_OVER = 0.02

Readout = Literal["ideal", "balanced", "calibrated", "given", "plain"]


@dataclass(frozen=True)
class Tariff:
    """The numbers of shots that a runner can take.

    Attributes:
        unit: The shots of a circuit are a multiple of this, such as a device's least number.
        parts: A basis is measured in so many equal parts: two if its readout is balanced, or an
            Estimator's batches.
    """

    unit: int = 1
    parts: int = 1

    @property
    def step(self) -> int:
        """The shots of a basis are a multiple of this."""
        return self.unit * self.parts


@dataclass(frozen=True, kw_only=True)
class Setup:
    """All that is known of a run before its first shot, from which its shots are allocated.

    Attributes:
        circuit: The user's circuit.
        choice: The state.
        taking: The options of the shots.
        design: The bases to choose from.
        tariff: The numbers of shots that the runner can take.
        readout: How readout error is met. ``"calibrated"`` is by the run's own shots, and
            ``"plain"`` not at all, as in exported circuits.
        gives_counts: Whether the runner returns counts. An Estimator does not.
        noise_model: The runner's Aer noise model, if it has one.
        device: The backend or target that the circuit is placed on, if any.
        physical_qubits: The qubits of that device that are measured.
        analysis: The options of the analysis, if it follows in the same call.
    """

    circuit: QuantumCircuit
    choice: StateChoice
    taking: ShotChoice
    design: Design
    tariff: Tariff
    readout: Readout
    gives_counts: bool = True
    noise_model: NoiseModel | None = None
    device: Device | None = None
    physical_qubits: list[int] | None = None
    analysis: Any = None


@dataclass(frozen=True)
class Allocation:
    """How a run's shots are to be shared.

    Attributes:
        weights: The weight of each basis, on any scale. A basis that is left out gets no shots.
        calibration: The weight of all calibration shots together.
        total: The shots to share. With None there is no budget, and the weights do not count.
        least: The fewest shots of a basis.
        record: Metadata for the analysis, in plain JSON types.
    """

    weights: Mapping[str, float]
    calibration: float = 0.0
    total: int | None = None
    least: int = 2
    record: Mapping[str, Any] = field(default_factory=dict)


def share_out(
    allocation: Allocation,
    tariff: Tariff,
    cap: float | None = None,
    bill: Callable[[dict[str, int]], int] = lambda shots: sum(shots.values()),
) -> dict[str, int]:
    """Return the shots of each calibration state and of each basis.

    Args:
        allocation: The weights, and the total to aim for.
        tariff: The numbers of shots that can be taken.
        cap: What the bill must not exceed, by default the allocation's total.
        bill: Returns all that the run will have spent once it holds such shots.

    Raises:
        InputError: Even the least shots cost more than the cap.
    """
    total = allocation.total or 0
    cap = total if cap is None else cap
    width = len(next(iter(allocation.weights)))
    states = calibration_states(width) if allocation.calibration else []
    settings = [*states, *allocation.weights]
    is_basis = np.arange(len(settings)) >= len(states)
    weights = np.array([allocation.calibration / len(states) for _ in states], dtype=float)
    weights = np.append(weights, list(allocation.weights.values()))
    steps = np.where(is_basis, tariff.step, tariff.unit)
    fewest = np.ceil(np.where(is_basis, max(allocation.least, 1), _LEAST_CALIBRATION_SHOTS) / steps)

    def rounded(ideal: Floats) -> dict[str, int]:
        shots = steps * np.maximum(fewest, np.floor(ideal / steps + 0.5)).astype(np.int64)
        return dict(zip(settings, shots.tolist(), strict=True))

    def most(weights: Floats) -> dict[str, int]:
        low, high = 0.0, (total + tariff.step) / weights.max()
        for _ in range(60):
            middle = (low + high) / 2
            shots = rounded(middle * weights)
            fits = sum(shots.values()) <= total and bill(shots) <= cap
            low, high = (middle, high) if fits else (low, middle)
        return rounded(low * weights)

    needed = bill(rounded(0 * weights))
    if needed > cap:
        task = f"{len(allocation.weights):,} bases" + (" and a calibration" if states else "")
        raise InputError(
            f"a budget of {int(cap):,} shots is too small: with {task} the run costs at least "
            f"{needed:,}",
            Remedy("give {} or more", total_shots=needed),
        )
    even = most(weights)
    if sum(even.values()) >= (1 - _LEFT_OVER) * total:
        return even
    uneven = most(weights * (1 - 1e-6 * is_basis * np.linspace(0, 1, len(settings))))
    return uneven if sum(uneven.values()) - sum(even.values()) > _LEFT_OVER * total else even


def check_least_shots(circuits: list[int], tariff: Tariff, max_shots: int | None) -> None:
    """Refuse circuits with fewer shots than a device takes."""
    cause = f"the device takes at least {tariff.unit:,} shots of a circuit"
    if max_shots is not None and max_shots < tariff.unit:
        raise InputError(cause, Remedy("give {} or more", max_shots=tariff.unit))
    if any(shots < tariff.unit for shots in circuits):
        cause += f", and each basis needs {tariff.parts} circuits here" if tariff.parts > 1 else ""
        raise InputError(cause, Remedy("give {} or more", shots=tariff.step))
