"""What an analysis of measurements returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..geometry.hyperplane import Hyperplane
from ..measurements.data import Measurements
from ..pauli.indexing import Floats
from ..states.vector import PauliVector
from ..summary import as_html, as_text
from . import report

FORMAT_VERSION = 1


def _finite(value: float) -> float | None:
    """Strict JSON has no infinity, which a time limit can leave as a high end."""
    return value if math.isfinite(value) else None


@dataclass(frozen=True, repr=False)
class Estimate:
    """M or W, estimated from measurements.

    Attributes:
        name: ``"M"`` or ``"W"``.
        value: The estimate to quote. Shot noise does not push it up; on few shots it errs low.
        std_error: The statistical error of ``value``. It leaves out that downward bias, so
            quote ``interval``, which allows for it.
        interval: The low and the high end.
        plug_in: The quantity on the raw averages, which shot noise pushes up. Do not quote it.
        hyperplane: The mean of the hyperplanes that gave ``value``: the witness to fix in
            advance for the next experiment. On these same data it would look too good.
        confidence: The level of ``interval``. Each end takes half of the risk.
        is_lower_bound: Whether some Paulis were not measured. All numbers then refer to the least
            magic that agrees with the rest. The low end holds for the state itself, while the
            high end only limits what these Paulis could show: the state may have more.
        mitigated: Whether readout error was corrected.
        samples: The bootstrap values behind the low end, not clamped at M = 1 or W = 0.
    """

    name: str
    value: float
    std_error: float
    interval: tuple[float, float]
    plug_in: float
    hyperplane: Hyperplane
    confidence: float
    is_lower_bound: bool
    mitigated: bool
    samples: Floats = field(compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "samples", np.frombuffer(np.asarray(self.samples, float).tobytes())
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Going through the constructor keeps the samples read-only.
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    def __float__(self) -> float:
        return self.value

    @property
    def is_magic(self) -> bool:
        """Whether the interval excludes every stabilizer mixture. False means "not shown"."""
        return self.interval[0] > (1 if self.name == "M" else 0)

    def to_dict(self) -> dict[str, Any]:
        """Return every attribute but ``samples``, in plain JSON types."""
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "value": self.value,
            "std_error": self.std_error,
            "interval": [_finite(end) for end in self.interval],
            "plug_in": self.plug_in,
            "confidence": self.confidence,
            "is_magic": self.is_magic,
            "is_lower_bound": self.is_lower_bound,
            "mitigated": self.mitigated,
            "hyperplane": self.hyperplane.to_dict(),
        }

    def __repr__(self) -> str:
        return as_text(*report.estimate_rows(self))

    def _repr_html_(self) -> str:
        return as_html(*report.estimate_rows(self))


@dataclass(frozen=True)
class AnyShotsBound:
    """Lower bounds from a hyperplane that was fixed in advance, valid at any number of shots.

    Attributes:
        monotone: M is at least this, at the analysis's confidence (one-sided).
        witness: W is at least this, in the same event.
        p_value: For the hypothesis that the state is a stabilizer mixture.
        expectation: The measured value of ``hyperplane``.
        hyperplane: The hyperplane, scaled to a bound of 1.
    """

    monotone: float
    witness: float
    p_value: float
    expectation: float
    hyperplane: Hyperplane

    @property
    def is_magic(self) -> bool:
        """Whether the bound shows magic. False means "not shown"."""
        return self.monotone > 1

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes in plain JSON types."""
        return {
            "format_version": FORMAT_VERSION,
            **vars(self),
            "is_magic": self.is_magic,
            "hyperplane": self.hyperplane.to_dict(),
        }


@dataclass(frozen=True, repr=False)
class MagicEstimate:
    """M and W of a measured state, with intervals and a verdict. Print it for a summary.

    Attributes:
        monotone: The estimate of M.
        witness: The estimate of W. Its interval excludes 0 exactly when M's excludes 1.
        p_value: For the hypothesis that the state is a stabilizer mixture. Like the intervals it
            is two-sided, so ``is_magic`` is ``p_value < 1 - confidence``.
        measurements: The raw data, with the calibration if there is one.
        averages: The pooled average of each Pauli that was used, mitigated if the analysis was.
        resamples: The number of bootstrap resamples.
        seed: The seed of the analysis.
        any_shots_bound: The bound from ``hyperplane=``, if one was given for counts.
        notes: Whatever else a reader of these numbers must know.
    """

    monotone: Estimate
    witness: Estimate
    p_value: float
    measurements: Measurements = field(hash=False)
    averages: PauliVector = field(hash=False)
    resamples: int
    seed: int
    any_shots_bound: AnyShotsBound | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_magic(self) -> bool:
        """Whether M's interval lies above 1. False means "not shown", not "no magic"."""
        return self.monotone.is_magic

    @property
    def num_qubits(self) -> int:
        """The number of measured qubits."""
        return self.measurements.num_qubits

    @property
    def num_paulis(self) -> int:
        """How many of the 4^n - 1 Paulis were used."""
        return int(self.averages.known[1:].sum())

    @property
    def confidence(self) -> float:
        """The level of the intervals."""
        return self.monotone.confidence

    @property
    def mitigated(self) -> bool:
        """Whether readout error was corrected."""
        return self.monotone.mitigated

    @property
    def is_lower_bound(self) -> bool:
        """Whether some Paulis were not measured, so that the state may have more magic."""
        return self.monotone.is_lower_bound

    @property
    def noise_threshold(self) -> float:
        """The fraction of white noise that would remove the magic: 1 - 1/M."""
        return 1 - 1 / self.monotone.value

    @property
    def noise_threshold_interval(self) -> tuple[float, float]:
        """The interval of ``noise_threshold``, from that of M."""
        low, high = self.monotone.interval
        return 1 - 1 / low, 1 - 1 / high

    def to_dict(self) -> dict[str, Any]:
        """Return the result in plain JSON types, without the raw data."""
        return {
            "format_version": FORMAT_VERSION,
            "num_qubits": self.num_qubits,
            "monotone": self.monotone.to_dict(),
            "witness": self.witness.to_dict(),
            "is_magic": self.is_magic,
            "p_value": self.p_value,
            "confidence": self.confidence,
            "noise_threshold": self.noise_threshold,
            "noise_threshold_interval": list(self.noise_threshold_interval),
            "mitigated": self.mitigated,
            "is_lower_bound": self.is_lower_bound,
            "num_paulis": self.num_paulis,
            "any_shots_bound": self.any_shots_bound and self.any_shots_bound.to_dict(),
            "resamples": self.resamples,
            "seed": self.seed,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return as_text(*report.summary_rows(self))

    def _repr_html_(self) -> str:
        return as_html(*report.summary_rows(self))
