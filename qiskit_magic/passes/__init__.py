"""Transpiler analysis passes that give the magic of the state that a circuit prepares."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

MOVED = {"passes.layers": "passes.tables"}
