"""Shot data: its types and its files.

Whatever a user holds becomes a :class:`Measurements`, in Qiskit's qubit order and with its bases
and outcomes sorted, so that equal data give an equal analysis.
"""

import lazy_loader

from ..moved import with_moved_names

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = with_moved_names(__name__, __getattr__)

MOVED = {
    "measurements.collect": "execution",
    "measurements.collect.failure": "execution.failure",
    "measurements.collect.manual": "execution.exported_circuits",
    "measurements.collect.preparation": "execution.preparation",
    "measurements.collect.rotations": "execution.rotations",
    "measurements.collect.run": "execution.run",
}
