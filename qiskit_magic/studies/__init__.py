"""Studies in one call: sweeps, the noise at which magic vanishes, layers, and maps of qubits."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
