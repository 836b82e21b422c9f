"""A private copy of the user's runner, whose settings may be changed from job to job.

A fixed seed repeats the same noise in every call, and in several runners across the pubs or the
bindings of one call. So each job gets a seed of its own, made from the user's.
"""

import copy
import dataclasses
import hashlib
from typing import Any

import numpy as np

from .runners import Runner, option

# The runtime's default in a full-size job. A batch is 1/16 of that, and dividing by a readout
# calibration of so few shots would bias every value outwards.
_CALIBRATION_RANDOMIZATIONS = 32


def derive_seed(seed: int, *context: object) -> int:
    """Hash a seed with what a job is for. Adding to it would not do: Aer's seeds overlap."""
    digest = hashlib.sha256(repr((seed, *context)).encode()).digest()
    return 1 + int.from_bytes(digest[:8], "big") % (2**31 - 1)


class PrivateRunner:
    """Runs jobs for a runner, through a copy of it wherever a setting has to differ."""

    def __init__(self, runner: Runner, *, density_matrix: bool = False) -> None:
        self._runner = runner
        self._given, self._core = runner.given, runner.core
        learning = option(runner.core, "options.resilience.measure_noise_learning")
        small_calibration = option(learning, "num_randomizations") == "auto"
        changed = runner.seed is not None or density_matrix or small_calibration
        if not changed or runner.kind == "backend" or runner.family == "other":
            return
        self._core = _with_own_options(runner)
        self._given = self._core
        if runner.given is not runner.core:
            self._given = copy.copy(runner.given)
            for name, part in vars(runner.given).items():
                if part is runner.core:
                    vars(self._given)[name] = self._core
        if density_matrix:
            self._core.options.run_options["method"] = "density_matrix"
        if small_calibration:
            learning = self._core.options.resilience.measure_noise_learning
            learning.num_randomizations = _CALIBRATION_RANDOMIZATIONS

    def run(self, work: list[Any], seed: int | None, **options: Any) -> Any:
        """Submit pubs or circuits, and return the job."""
        runner, core = self._runner, self._core
        if seed is None:
            pass
        elif runner.kind == "backend":
            options["seed_simulator"] = seed
        elif runner.family == "statevector":
            core._seed = np.random.default_rng(seed)  # An integer would restart at each binding.
        elif runner.family == "aer" and runner.kind == "sampler":
            core._seed = seed
        elif runner.family == "aer":
            core.options.run_options["seed_simulator"] = seed
        elif runner.family == "backend":
            core.options.seed_simulator = seed
        elif runner.family == "runtime":
            core.options.simulator.seed_simulator = seed
        return self._given.run(work, **options)


def _with_own_options(runner: Runner) -> Any:
    """Copy a primitive and its options, but not its backend, session or noise model."""
    core = copy.copy(runner.core)
    if runner.family == "runtime":
        name = "options" if "options" in vars(core) else "_options"
        setattr(core, name, copy.deepcopy(core.options))
    elif runner.family == "aer":
        core._options = dataclasses.replace(core.options, run_options={**core.options.run_options})
    elif runner.family == "backend":
        core._options = dataclasses.replace(core.options)
    return core
