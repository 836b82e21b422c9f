"""What an analysis of measurements returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..geometry.hyperplane import Hyperplane
from ..measurements.data import Measurements
from ..measurements.readout import BALANCED_READOUT
from ..pauli.indexing import MAX_QUBITS, Floats
from ..quantifiers.bounds import is_magic
from ..states.codes import StabilizerCode
from ..states.vector import PauliVector
from ..summary import Rows, as_html, as_text, counted
from . import report

FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    """Return a value in plain JSON types. These lack infinity, which a time limit can leave."""
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.to_dict() if hasattr(value, "to_dict") else value


def as_document(
    result: Any, derived: Iterable[str], without: Collection[str] = ()
) -> dict[str, Any]:
    """Return a result's fields and some of its properties, in plain JSON types."""
    names = [*(each.name for each in fields(result) if each.name not in without), *derived]
    return {"format_version": FORMAT_VERSION} | {x: _plain(getattr(result, x)) for x in names}


def _axis_tolerance(least: float, hyperplane: Hyperplane) -> float:
    """Return the angle that would take a hyperplane's value from ``least`` down to 1."""
    slope = sum(abs(c) * (len(p) - p.count("I")) for p, c in hyperplane.terms.items())
    return (least - 1) / slope if least > 1 else 0.0


class Summarised:
    """A result that prints its ``summary``, as text or in a notebook."""

    summary: Callable[..., tuple[str, Rows]]

    def __repr__(self) -> str:
        return as_text(*self.summary())

    def _repr_html_(self) -> str:
        return as_html(*self.summary())


class MeasuredValues(dict[str, float]):
    """The averages of a few Paulis of a wide state. The exact quantifiers warn of their noise."""

    measured = True

    def to_dict(self) -> dict[str, float]:
        """Return the values by label."""
        return dict(self)


@dataclass(frozen=True, repr=False)
class Estimate(Summarised):
    """M, W or the robustness, estimated from measurements.

    Attributes:
        name: ``"M"``, ``"W"``, or ``"R"`` for the robustness.
        value: The estimate to quote. Shot noise does not push it up; on few shots it errs low.
        std_error: The statistical error of ``value``. It leaves out that downward bias, so
            quote ``interval``, which allows for it.
        interval: The low and the high end.
        plug_in: The quantity on the raw averages, which shot noise pushes up. Do not quote it.
        hyperplane: The mean of the hyperplanes that gave ``value``: the witness to fix in
            advance for the next experiment. On these same data it would look too good.
        confidence: The level of ``interval``. Each end takes half of the risk.
        is_lower_bound: Another name for ``is_partial``.
        mitigated: Whether readout error was corrected.
        samples: The bootstrap values behind the low end, not clamped at M = 1 or W = 0.
        axis_tolerance: The largest ``axis_error``, in radians, at which magic is still shown, or 0.
        is_guided: Whether ``value`` is that of a hyperplane that was fixed before the shots.
        is_proof: False for a conventional estimate, which never counts as showing magic.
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
    axis_tolerance: float = math.nan
    is_guided: bool = False
    is_proof: bool = True

    def __post_init__(self) -> None:
        if math.isnan(self.axis_tolerance):  # as in the pickles of format version 1
            least = self.interval[0] + 1 - self._threshold
            object.__setattr__(self, "axis_tolerance", _axis_tolerance(least, self.hyperplane))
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
        return self.is_proof and bool(is_magic(self.interval[0], math.inf, self._threshold, 0))

    @property
    def _threshold(self) -> float:
        return 0.0 if self.name == "W" else 1.0

    @property
    def is_partial(self) -> bool:
        """Whether some Paulis were not measured.

        All numbers then refer to the least magic that agrees with the rest. The low end holds for
        the state itself, while the high end only limits what these Paulis could show.
        """
        return self.is_lower_bound

    def to_dict(self) -> dict[str, Any]:
        """Return every attribute but ``samples``, in plain JSON types."""
        return as_document(self, ["is_magic", "is_partial"], without=["samples"])

    def numbers(self) -> str:
        """Write the value and its interval."""
        return report.with_interval(
            self.value, self.interval, self._threshold, self.confidence, self.is_partial
        )

    def summary(self) -> tuple[str, Rows]:
        """Return the title and the rows that printing shows."""
        rows = [("verdict", report.verdict(self.is_magic) if self.is_proof else report.NO_PROOF)]
        if self.is_magic:
            rows.append(report.axis_tolerance(self.axis_tolerance))
        rows += [
            ("hyperplane", report.inequality(self.hyperplane)),
            ("readout", "mitigated" if self.mitigated else "not mitigated"),
        ]
        if self.is_partial:
            rows.append(("partial data", f"Not all Paulis were used. {report.PARTIAL}"))
        return f"{self.name} {'is' if self.is_partial else '='} {self.numbers()}", rows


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
        return bool(is_magic(self.monotone, math.inf, 1.0, 0))

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes in plain JSON types."""
        return as_document(self, ["is_magic"])


@dataclass(frozen=True, repr=False)
class MagicEstimate(Summarised):
    """M and W of a measured state, with intervals and a verdict. Print it for a summary.

    Attributes:
        monotone: The estimate of M.
        witness: The estimate of W. Its interval excludes 0 exactly when M's excludes 1.
        p_value: For the hypothesis that the state is a stabilizer mixture. Like the intervals it
            is two-sided, so ``is_magic`` is ``p_value < 1 - confidence``.
        measurements: All the raw data, with the calibration and the selection if there are any.
        averages: The pooled average of each Pauli that was used, mitigated if the analysis was.
            With a code they are logical. Beyond eight qubits this is a mapping by label.
        resamples: The number of bootstrap resamples.
        seed: The seed of the analysis.
        any_shots_bound: The bound from ``hyperplane=``, if one was given for counts.
        notes: Whatever else a reader of these numbers must know.
        robustness: The estimate of the robustness of magic, if ``also`` asked for it.
        acceptance: The probability of passing ``postselect`` and ``code`` together.
        acceptance_interval: Its interval.
        axis_error: The error of the measurement axes, in radians, that the intervals allow for.
        qubits: The data's qubits that were kept, or None for all.
        code: The code whose logical state this is, if any.
        conventional: With ``transversal=True``, the estimate from selecting in each basis on just
            its own checks. It is no proof of magic.
    """

    monotone: Estimate
    witness: Estimate
    p_value: float
    measurements: Measurements = field(hash=False)
    averages: PauliVector | MeasuredValues = field(hash=False)
    resamples: int
    seed: int
    any_shots_bound: AnyShotsBound | None = None
    notes: tuple[str, ...] = ()
    robustness: Estimate | None = None
    acceptance: float = 1.0
    acceptance_interval: tuple[float, float] = (1.0, 1.0)
    axis_error: float = 0.0
    qubits: tuple[int, ...] | None = None
    code: StabilizerCode | None = None
    conventional: ConventionalEstimate | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of format version 1 did not mark their averages.
        averages = state["averages"]
        if not averages.measured:
            state["averages"] = PauliVector(averages.values, averages.known, measured=True)
        vars(self).update(state)

    @property
    def is_magic(self) -> bool:
        """Whether M's interval lies above 1. False means "not shown", not "no magic"."""
        return self.monotone.is_magic

    @property
    def num_qubits(self) -> int:
        """The number of qubits whose magic this is: with a code, the logical ones."""
        return self.monotone.hyperplane.num_qubits

    @property
    def num_paulis(self) -> int:
        """How many of the 4^n - 1 Paulis were used."""
        if isinstance(self.averages, MeasuredValues):
            return len(self.averages)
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
    def is_partial(self) -> bool:
        """Whether some Paulis were not measured, so that the state may have more magic."""
        return self.monotone.is_partial

    is_lower_bound = is_partial

    @property
    def axis_tolerance(self) -> float:
        """The largest ``axis_error``, in radians, at which magic is still shown, or 0."""
        return self.monotone.axis_tolerance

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
        derived = [name for name, x in vars(MagicEstimate).items() if isinstance(x, property)]
        return as_document(self, derived, without=["measurements", "averages"])

    def summary(self) -> tuple[str, Rows]:
        """Return the title and the rows that printing shows."""
        meaning = "this does not prove that there is none"
        if self.is_magic:
            meaning = "every stabilizer mixture has M = 1 and W = 0"
        rows = [
            ("verdict", f"{report.verdict(self.is_magic, self.p_value)}; {meaning}"),
            ("M", self.monotone.numbers()),
            ("W", self.witness.numbers()),
        ]
        if self.robustness:
            rows.append(("robustness", self.robustness.numbers()))
        if self.conventional:
            rows.append(
                ("conventional M", f"{self.conventional.monotone.numbers()}; {report.NO_PROOF}")
            )
        if self.code or self.measurements.selection:
            share = (self.acceptance, self.acceptance_interval, 0, self.confidence)
            rows.append(("acceptance", report.with_interval(*share)))
        rows.append(("noise threshold", self._noise_threshold_text()))
        if self.is_magic:
            rows.append(report.axis_tolerance(self.axis_tolerance))
        scope = "statistical error only, not drift or miscalibrated measurement axes"
        if self.axis_error:
            angle = f"{math.degrees(self.axis_error):.3g} degrees"
            scope = f"statistical error and measurement axes off by up to {angle}, but not drift"
        rows += [
            ("hyperplane", report.inequality(self.monotone.hyperplane)),
            ("chosen", "in advance" if self.monotone.is_guided else "on other shots than test it"),
            ("readout", self._readout_text()),
            ("intervals cover", scope),
        ]
        if self.is_partial and not self.conventional:
            n = self.num_qubits
            every = f"{4**n - 1:,}" if n <= MAX_QUBITS else f"4^{n} - 1"
            used = f"Only {self.num_paulis:,} of the {every} Paulis were used."
            if self.num_paulis == 4**n - 1:
                used = "Only the hyperplane that was fixed in advance was tested."
            rows.append(("partial data", f"{used} {report.PARTIAL}"))
        elif (
            self.is_magic
            and self.monotone.plug_in > 1.1 * self.monotone.value + self.monotone.std_error
        ):
            rows.append(("few shots", report.FEW_SHOTS))
        if self.any_shots_bound:
            rows.append(("any-shots bound", self._bound_text(self.any_shots_bound)))
        return self._title(), rows + [("note", note) for note in self.notes]

    def _title(self) -> str:
        data, origins = self.measurements, []
        if taken := data.total_shots:
            bases = counted(len(taken), "basis", "bases")
            origins.append(f"{counted(sum(taken.values()), 'shot')} in {bases}")
        if data.shadow:
            origins.append(f"a classical shadow of {counted(data.shadow.num_shots, 'shot')}")
        if data.tables:
            origins.append(f"{counted(len(data.tables), 'table')} of expectation values")
        subject = counted(self.num_qubits, "logical qubit" if self.code else "qubit")
        if self.code or self.num_qubits < data.num_qubits:
            subject += f" of {data.num_qubits}"
        return f"Magic of {subject}, from {' and '.join(origins)}"

    def _noise_threshold_text(self) -> str:
        low, high = self.noise_threshold_interval
        start, end = f"{math.floor(1e3 * low) / 1e3:.1%}", f"{math.ceil(1e3 * high) / 1e3:.1%}"
        if self.is_partial:
            return f"at least {start} of white noise"
        return f"{self.noise_threshold:.1%} of white noise, interval [{start}, {end}]"

    def _readout_text(self) -> str:
        if self.mitigated:
            return "mitigated"
        if not self.measurements.counts and not self.measurements.shadow:
            return "not mitigated by this analysis"
        if set(self.measurements.readout.values()) == {BALANCED_READOUT}:
            return "not mitigated; balanced between 0 and 1"
        if self.is_magic:
            return "not mitigated; unequal errors for 0 and 1 can look like magic"
        return "not mitigated"

    def _bound_text(self, bound: AnyShotsBound) -> str:
        monotone, witness = (math.floor(1e4 * end) / 1e4 for end in (bound.monotone, bound.witness))
        angle = self.axis_error + _axis_tolerance(bound.monotone, bound.hyperplane)
        tolerance = f", with an axis tolerance of {report.degrees(angle)}" if bound.is_magic else ""
        return (
            f"M >= {monotone:.4f} and W >= {witness:.4f} at {report.percent(self.confidence)}: "
            + report.verdict(bound.is_magic, bound.p_value)
            + tolerance
        )


class ConventionalEstimate(MagicEstimate):
    """What papers quote for transversal readout. A stabilizer mixture can give any value here.

    ``value`` and ``interval`` are M's, and ``is_magic`` is always false.
    """

    @property
    def value(self) -> float:
        """The conventional M."""
        return self.monotone.value

    @property
    def interval(self) -> tuple[float, float]:
        """Its interval, which covers shot noise only."""
        return self.monotone.interval

    def __float__(self) -> float:
        return self.value

    def summary(self) -> tuple[str, Rows]:
        """Return the title and the rows that printing shows."""
        rows = [("verdict", report.NO_PROOF), ("W", self.witness.numbers())]
        return f"Conventional M: {self.monotone.numbers()}", rows
