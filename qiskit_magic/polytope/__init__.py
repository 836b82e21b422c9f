"""The engine: the stabilizer states, the scan for b(a), and the programs over the polytope.

Arrays go in and arrays come out. Nothing here imports Qiskit. This package is internal: its names
may change from one release to the next.
"""

import lazy_loader

from ..moved import with_moved_names

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = with_moved_names(__name__, __getattr__)

MOVED = {
    "polytope.program": "polytope.solver.program",
    "polytope.solution": "polytope.solver.solution",
}
