"""Released names that have moved. Pickles and programs still find them in their old places."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PREFIX = f"{__package__}."

# A pickle names the module of each of its classes. These are the old ones, with their successors.
_MODULES = {
    "measurements.collect": "execution",
    "measurements.collect.failure": "execution.failure",
    "measurements.collect.manual": "execution.exported_circuits",
    "measurements.collect.preparation": "execution.preparation",
    "measurements.collect.rotations": "execution.rotations",
    "measurements.collect.run": "execution.run",
    "polytope.program": "polytope.solver.program",
    "polytope.solution": "polytope.solver.solution",
    "states.frame": "pauli.frame",
}

# The names that a subpackage exported, with the modules that hold them now.
_NAMES = {
    "measurements": dict.fromkeys(
        (
            "MeasurementCircuits",
            "RunError",
            "collect_measurements",
            "measurement_circuits",
            "read_results",
        ),
        "execution",
    ),
    "polytope": {
        "Control": "parallel.control",
        "MAX_QUBITS": "pauli.indexing",
        "Stopped": "parallel.control",
        "run_tasks": "parallel.tasks",
    },
}


class _Finder(MetaPathFinder, Loader):
    """Imports an old module as an empty one that hands every name on to its successor."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MODULES:
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        successor = import_module(_PREFIX + _MODULES[module.__name__.removeprefix(_PREFIX)])
        vars(module)["__getattr__"] = lambda name: getattr(successor, name)


def install() -> None:
    """Make the old modules importable."""
    sys.meta_path.insert(0, _Finder())


def with_moved_names(package: str, find: Callable[[str], Any]) -> Callable[[str], Any]:
    """Return a subpackage's ``__getattr__``, extended to the names that have left it."""
    homes = _NAMES[package.removeprefix(_PREFIX)]
    return lambda name: (
        getattr(import_module(_PREFIX + homes[name]), name) if name in homes else find(name)
    )
