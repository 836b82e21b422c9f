"""Whatever the user holds, made into a Pauli vector: validation, simulation, exact reductions."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

MOVED = {"states.frame": "pauli.frame"}
