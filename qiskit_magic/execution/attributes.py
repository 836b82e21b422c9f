"""Looking into other libraries' objects without importing those libraries."""

from typing import Any


def option(owner: Any, path: str) -> Any:
    """Follow a dotted path through attributes and dictionaries; None where it ends early."""
    for name in path.split("."):
        owner = owner.get(name) if isinstance(owner, dict) else getattr(owner, name, None)
    return None if type(owner).__name__ == "UnsetType" else owner


def defined_in(thing: object, *modules: str) -> bool:
    """Whether an object's class, or one of its bases, comes from one of these modules."""
    return any(cls.__module__.startswith(modules) for cls in type(thing).__mro__)
