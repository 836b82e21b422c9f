"""Private copies of the user's runner, whose settings may be changed.

A fixed seed repeats the same noise in every call, and in several runners across the pubs or the
bindings of one call. So each job gets a seed of its own, made from the user's.
"""

import copy
import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..circuits.noise import twirled_model
from ..errors import InputError, Remedy, Written, warn_user
from ..foreign import (
    AER_CONFIGURATION,
    AER_PROPERTIES,
    BACKEND_OPTIONS,
    RUNNER_BACKEND,
    RUNNER_OPTIONS,
    RUNNER_SEED,
    RUNTIME_MODE,
)
from ..measurements.checks import shown
from ..plain import is_integer
from ..states.choice import StateChoice
from .choice import ShotChoice
from .providers import look_up
from .runners import RunnerInfo, describe


def derive_seed(seed: int, *context: object) -> int:
    """Hash a seed with what a job is for. Adding to it would not do: Aer's seeds overlap."""
    digest = hashlib.sha256(repr((seed, *context)).encode()).digest()
    return 1 + int.from_bytes(digest[:8], "big") % (2**31 - 1)


def configured(runner: object, choice: StateChoice, shots: ShotChoice) -> RunnerInfo:
    """Return a runner with the user's limit on shots, options for its backend, and noise."""
    found = describe(runner)
    if shots.max_shots is not None:
        if found.is_gaussian:
            raise InputError(
                f"{found.name} takes no shots, so a limit on them does not apply",
                Remedy("pass {}", max_shots=None),
            )
        found = dataclasses.replace(found, shot_limit=shots.max_shots)
    options = dict(shots.run_options or {})
    for name in options:
        if found.is_aer and not hasattr(found.backend.options, name):
            raise InputError(f"Aer has no option {shown(name)}, and would ignore it")
    if found.is_simulated and is_integer(options.get("seed_simulator")):
        found = dataclasses.replace(found, own_seed=int(options.pop("seed_simulator")))
    found = _with_noise(with_run_options(found, options), choice.noise_model)
    if found.extrapolates:
        warn_user(
            f"{found.name} is set to ZNE or PEC. The result then describes an extrapolated "
            "state that was never prepared, and its interval leaves out that method's bias"
        )
    return _twirled(found) if choice.twirl else found


def variant(runner: object, stream: int, noise_model: Any = None) -> Any:
    """Return the runner for run number ``stream``, of several that must not share their noise."""
    found = _with_noise(describe(runner), noise_model)
    seed = found.seed
    return found if seed is None else dataclasses.replace(found, own_seed=derive_seed(seed, stream))


def _with_noise(runner: RunnerInfo, noise_model: Any) -> RunnerInfo:
    if noise_model is None:
        return runner
    if not (runner.is_aer and runner.is_ideal):
        raise InputError(
            f"a noise model needs an Aer runner without noise of its own, and {runner.name} is "
            "not one",
            Remedy("use {}", runner=Written("AerSimulator()")),
            Remedy("leave the noise model out, with {}", noise_model=None),
        )
    return with_run_options(runner, {"noise_model": noise_model})


def _twirled(runner: RunnerInfo) -> RunnerInfo:
    """Return the runner with each channel of its noise model replaced by its Pauli twirl."""
    if runner.is_ideal:
        return runner
    if runner.noise_model is not None:
        return with_run_options(runner, {"noise_model": twirled_model(runner.noise_model)})
    cause = (
        f"twirl replaces the channels of a noise model, and {runner.name} has none that can be "
        "changed"
    )
    if runner.runs_on_aer:
        simulator = Written("AerSimulator.from_backend(device)")
        raise InputError(cause, Remedy("use {}", runner=simulator))
    raise InputError(
        f"{cause}. A provider's own gate twirling, such as the runtime Sampler's "
        "options.twirling.enable_gates, has a like effect on two-qubit gates",
        Remedy("leave it out, with {}", twirl=False),
    )


def _takes_run_options(runner: RunnerInfo) -> bool:
    """Whether the runner passes any keywords on to its backend's ``run``."""
    has_place = hasattr(look_up(runner.core, "options"), "run_options")
    return runner.kind == "backend" or (has_place and runner.family in ("aer", "backend"))


def with_run_options(runner: RunnerInfo, options: Mapping[str, Any]) -> RunnerInfo:
    """Return a runner whose backend runs with these options, or refuse if it cannot."""
    if not options:
        return runner
    if runner.kind == "backend":
        return dataclasses.replace(runner, keywords={**runner.keywords, **options})
    own = _copy(runner)
    if _takes_run_options(runner):
        own.core.options.run_options = {**runner.run_options, **options}
        return own
    local = runner.family == "backend" or (runner.family == "runtime" and runner.is_simulated)
    if local and all(hasattr(runner.backend.options, name) for name in options):
        own = _on_own_backend(own, options)
        if all(own.simulator_option(name) is value for name, value in options.items()):
            return own
    way_out = (
        "set them on the primitive, as in SamplerV2(backend, options=...)"
        if runner.family == "runtime"
        else "set them where you make it, or use a backend as the runner"
    )
    raise InputError(
        f"{runner.name} cannot pass {', '.join(map(shown, options))} on to a backend; {way_out}"
    )


class PrivateRunner:
    """Runs jobs for a runner, through a copy of it wherever a setting has to differ.

    Attributes:
        core: The primitive that runs them. With ``copied``, its options may be changed.
        keeps_qubits: Whether the provider runs circuits on the very qubits that they name.
    """

    def __init__(
        self, runner: RunnerInfo, simulator_options: Mapping[str, Any], copied: bool
    ) -> None:
        runner = with_run_options(runner, simulator_options)
        if _takes_run_options(runner):
            needed = runner.provider.run_options()
            if needed.keys() - runner.run_options.keys():
                runner = with_run_options(runner, needed)
        self.keeps_qubits = runner.provider.keeps_qubits(runner.run_options)
        copied = copied or runner.seed is not None or runner.family == "runtime"
        if copied and runner.kind != "backend":
            runner = _copy(runner)
        if runner.kind == "sampler" and runner.is_twirled:
            _one_shot_a_frame(runner)
        self._runner, self.core = runner, runner.core

    def run(self, work: list[Any], seed: int | None, **options: Any) -> Any:
        """Submit pubs or circuits, and return the job."""
        runner, core = self._runner, self.core
        if runner.kind == "backend":
            return runner.provider.run(work, seed, **{**options, **runner.keywords})
        if seed is None:
            return runner.given.run(work, **options)
        if runner.family == "statevector":
            RUNNER_SEED.set(core, np.random.default_rng(seed))  # An int restarts at each binding.
        elif runner.family == "aer" and runner.kind == "sampler":
            RUNNER_SEED.set(core, seed)
        elif runner.family == "aer":
            core.options.run_options["seed_simulator"] = seed
        elif runner.family == "backend":
            core.options.seed_simulator = seed
        elif runner.family == "runtime":
            core.options.simulator.seed_simulator = seed
        return runner.given.run(work, **options)


def _one_shot_a_frame(runner: RunnerInfo) -> None:
    """Give each shot of a twirling runtime Sampler a random frame of its own.

    By default all shots of a circuit share at most 32 frames, and those in one are correlated.
    """
    twirling = runner.core.options.twirling
    frames, each = (look_up(twirling, x) for x in ("num_randomizations", "shots_per_randomization"))
    if isinstance(frames, int) or (isinstance(each, int) and each != 1):
        warn_user(
            f"{runner.name}'s twirling counts are set aside: every shot gets a random frame "
            "of its own, because shots that share one are not independent"
        )
    twirling.num_randomizations, twirling.shots_per_randomization = "auto", 1


def _copy(runner: RunnerInfo) -> RunnerInfo:
    """Copy a primitive and its options, but not its backend, session or noise model."""
    if runner.family == "other":
        return runner
    core = given = copy.copy(runner.core)
    if runner.family == "runtime":
        name = "options" if "options" in vars(core) else RUNNER_OPTIONS.name
        setattr(core, name, copy.deepcopy(core.options))
    elif runner.family == "aer":
        run_options = {**core.options.run_options}
        RUNNER_OPTIONS.set(core, dataclasses.replace(core.options, run_options=run_options))
    elif runner.family == "backend":
        RUNNER_OPTIONS.set(core, dataclasses.replace(core.options))
    if runner.given is not runner.core:
        given = copy.copy(runner.given)
        vars(given).update({name: core for name, x in vars(given).items() if x is runner.core})
    return dataclasses.replace(runner, given=given, core=core)


def _on_own_backend(own: RunnerInfo, options: Mapping[str, Any]) -> RunnerInfo:
    """Give a private primitive a copy of its backend, with other options."""
    backend = copy.copy(own.backend)
    for store in (BACKEND_OPTIONS, AER_CONFIGURATION, AER_PROPERTIES):
        if store.name in vars(backend):
            store.set(backend, copy.copy(store.of(backend)))
    backend.set_options(**options)
    RUNNER_BACKEND.set(own.core, backend)
    if own.family == "runtime":
        RUNTIME_MODE.set(own.core, None)  # A local session would bring the original back.
    return dataclasses.replace(own, backend=backend)
