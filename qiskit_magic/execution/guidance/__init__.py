"""Guidance by the expected state: a hyperplane fixed in advance, and the shots that suit it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"allocation": ["allocate"]}
)
