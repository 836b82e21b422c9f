"""Shot data: its types, its files, and collecting it from Qiskit's primitives.

Whatever a user holds becomes a :class:`Measurements`, in Qiskit's qubit order and with its bases
and outcomes sorted, so that equal data give an equal analysis.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
