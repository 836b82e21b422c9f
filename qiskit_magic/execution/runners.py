"""What a Sampler, an Estimator or a backend is: its target, its noise, its seed and its limits."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2

from ..circuits.placement import defined_in
from ..errors import InputError
from ..foreign import RUNNER_BACKEND
from ..measurements.checks import shown
from .providers import Provider, look_up, provider_of

Kind = Literal["sampler", "estimator", "backend"]
Family = Literal["statevector", "aer", "backend", "runtime", "other"]

FALLBACK_SHOTS = 4096

# Classes are told by where they are defined, so that no optional package is imported to ask.
_FAMILIES: dict[str, Family] = {
    "qiskit.primitives.statevector_": "statevector",
    "qiskit.primitives.backend_": "backend",
    "qiskit_aer.primitives.": "aer",
    "qiskit_ibm_runtime.": "runtime",
}
_AER_DEVICES = ("qiskit.providers.fake_provider.", "qiskit_ibm_runtime.fake_provider.")


@dataclass(frozen=True)
class RunnerInfo:
    """A runner, with what can be learned about it before it runs anything.

    Attributes:
        given: The object whose ``run`` is called.
        core: The primitive or backend that does the work: ``given``, or the one that it wraps.
        kind: Which interface ``given`` has.
        family: Which library's primitive ``core`` is.
        backend: The backend behind it, if it tells.
        keywords: What is passed to a backend's ``run``.
        own_seed: A seed that takes the place of the runner's.
        shot_limit: The user's limit on the shots of one circuit in one job.
    """

    given: Any
    core: Any
    kind: Kind
    family: Family
    backend: Any
    keywords: Mapping[str, Any] = field(default_factory=dict)
    own_seed: int | None = None
    shot_limit: int | None = None

    @property
    def run_options(self) -> Mapping[str, Any]:
        """The options that reach the backend's ``run``."""
        return self.keywords or look_up(self.core, "options.run_options") or {}

    @property
    def provider(self) -> Provider:
        """What is special about the backend."""
        return provider_of(self.backend, self.run_options)

    @property
    def name(self) -> str:
        """The runner's name in messages."""
        library = {"aer": "Aer's ", "runtime": "the runtime "}.get(self.family, "")
        return library + type(self.core).__name__

    @property
    def is_aer(self) -> bool:
        """Whether the backend is an Aer simulator itself."""
        return defined_in(self.backend, "qiskit_aer.")

    @property
    def runs_on_aer(self) -> bool:
        """Whether Aer does the work, also behind a fake device."""
        return self.is_aer or defined_in(self.backend, *_AER_DEVICES)

    @property
    def is_simulated(self) -> bool:
        """Whether the shots are known to be simulated in this process."""
        basic = defined_in(self.backend, "qiskit.providers.basic_provider.")
        return basic or self.runs_on_aer or self.family == "statevector"

    @property
    def is_ideal(self) -> bool:
        """Whether it is known to simulate without noise."""
        if self.runs_on_aer:
            return self.is_aer and self.noise_model is None and not self.layer_noise
        return self.is_simulated

    @property
    def twirls_readout(self) -> bool:
        """Whether it inverts bits at random before it reads them, and back again after."""
        return look_up(self.core, "options.twirling.enable_measure") is True

    @property
    def is_gaussian(self) -> bool:
        """Whether it is an Estimator that adds independent normal noise to exact values."""
        return self.kind == "estimator" and self.family in ("statevector", "aer")

    @property
    def is_twirled(self) -> bool:
        """Whether it is a runtime primitive that rewrites circuits in random frames."""
        if self.family != "runtime":
            return False
        gates = look_up(self.core, "options.twirling.enable_gates") is True
        return self.kind == "estimator" or gates or self.twirls_readout

    @property
    def extrapolates(self) -> bool:
        """Whether it is a runtime Estimator with zero-noise extrapolation or error cancellation."""
        zne, pec = (
            look_up(self.core, f"options.resilience.{x}_mitigation") for x in ("zne", "pec")
        )
        level_two = look_up(self.core, "options.resilience_level") == 2
        return zne is True or pec is True or (level_two and zne is None)

    def simulator_option(self, name: str) -> Any:
        """Return a simulator's setting from the innermost place that overrides the others."""
        places = [(self, "run_options"), (self.core, "options.simulator")]
        for owner, path in (*places, (self.backend, "options"), (self.core, "options")):
            value = look_up(owner, f"{path}.{name}")
            if value is not None:
                return value
        return None

    @property
    def noise_model(self) -> Any:
        """The Aer noise model that the user set, if any. A fake device's own is not counted."""
        model: Any = self.simulator_option("noise_model") if self.is_aer else None
        return model if hasattr(model, "is_ideal") and not model.is_ideal() else None

    @property
    def layer_noise(self) -> list[Any]:
        """The pairs of a layer and its ``PauliLindbladMap`` that the local runtime applies."""
        return list(look_up(self.core, "options.simulator.layer_noise_model") or ())

    @property
    def seed(self) -> int | None:
        """The fixed seed, which would give every job the same noise."""
        own = (look_up(self.core, path) for path in ("seed", "options.seed_simulator"))
        provided = self.provider.seed if self.kind == "backend" else None
        for seed in (self.own_seed, *own, provided, self.simulator_option("seed_simulator")):
            if isinstance(seed, numbers.Integral):
                return int(seed)
        return None

    @property
    def default_shots(self) -> int | None:
        """The shots that it takes when it is not told, or None if it is then exact."""
        for path in ("default_shots", "options.default_shots", "options.shots"):
            shots = look_up(self.core, path)
            if isinstance(shots, numbers.Integral) and shots:
                return int(shots)
        for path in ("default_precision", "options.default_precision"):
            precision = look_up(self.core, path)
            if isinstance(precision, float | int):
                return math.ceil(round(precision**-2, 6)) if precision else None
        return FALLBACK_SHOTS

    @property
    def max_shots(self) -> int | None:
        """The most shots of one circuit in one job."""
        return min(filter(None, (self.shot_limit, self.provider.max_shots)), default=None)

    @property
    def fetch_job(self) -> Callable[[str], Any] | None:
        """A function from a job's id to the job, where the provider keeps jobs."""
        return None if self.is_simulated else self.provider.fetcher(self.given)

    @property
    def queued_jobs(self) -> int:
        """How many jobs may be out at a time. Several only if they can be fetched again."""
        return self.provider.queued_jobs if self.fetch_job else 1


def describe(runner: object) -> RunnerInfo:
    """Recognise a runner.

    Raises:
        InputError: It is no V2 Sampler, V2 Estimator or ``BackendV2``, or gives no bits.
    """
    if isinstance(runner, RunnerInfo):
        return runner
    if isinstance(runner, BackendV2) and defined_in(runner, "qiskit_ibm_runtime.ibm_backend"):
        from qiskit_ibm_runtime import SamplerV2  # IBM's backends have no run() of their own.

        runner = SamplerV2(mode=runner)
    kind = _kind(runner)
    if kind is None:
        hint = "; make an instance of it" if isinstance(runner, type) else ""
        raise InputError(
            "the runner must be a V2 Sampler, a V2 Estimator or a BackendV2, such as "
            f"StatevectorSampler() or AerSimulator(), not {shown(runner)}{hint}"
        )
    core = runner
    if _family(runner) == "other" and not defined_in(runner, "qiskit_aer.", *_AER_DEVICES):
        # A thin wrapper, for logging or retries, has the seed and the target of what it wraps.
        inner = [part for part in vars(runner).values() if _kind(part) == kind]
        core = inner[0] if len(inner) == 1 else runner
    backend = runner if kind == "backend" else _backend(core) or _backend(runner)
    found = RunnerInfo(runner, core, kind, "other" if kind == "backend" else _family(core), backend)
    if look_up(core, "options.execution.meas_type") in ("kerneled", "avg_kerneled") or (
        found.simulator_option("meas_level") in (0, 1)
    ):
        raise InputError(f"{found.name} is set to return IQ points; set it to classified bits")
    return found


def _kind(runner: object) -> Kind | None:
    if isinstance(runner, BaseSamplerV2):
        return "sampler"
    if isinstance(runner, BaseEstimatorV2):
        return "estimator"
    return "backend" if isinstance(runner, BackendV2) else None


def _family(runner: object) -> Family:
    return next((name for home, name in _FAMILIES.items() if defined_in(runner, home)), "other")


def _backend(primitive: object) -> Any:
    for name in ("backend", RUNNER_BACKEND.name):
        backend = getattr(primitive, name, None)
        backend = backend() if callable(backend) else backend
        if isinstance(backend, BackendV2):
            return backend
    return None
