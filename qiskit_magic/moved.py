"""Released names that have moved. Pickles and programs still find them in their old places.

A pickle names the module of each of its classes. So a subpackage's ``__init__.py`` lists, as
``MOVED``, each such module that is gone, with its successor. Both are named from the package down.
"""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PREFIX = f"{__package__}."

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


def _successor(module: str) -> str | None:
    if not module.startswith(_PREFIX):
        return None
    old = module.removeprefix(_PREFIX)
    subpackage = sys.modules.get(_PREFIX + old.partition(".")[0])
    return getattr(subpackage, "MOVED", {}).get(old)


class _Finder(MetaPathFinder, Loader):
    """Imports an old module as an empty one that hands every name on to its successor."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if _successor(name) else None

    def exec_module(self, module: ModuleType) -> None:
        successor = import_module(f"{_PREFIX}{_successor(module.__name__)}")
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
