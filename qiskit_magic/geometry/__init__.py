"""The stabilizer polytope in Qiskit's types: its vertices, boundaries, facets and symmetries.

The polytope is the convex hull of the stabilizer states, in the space of Pauli expectation
values. A state has magic exactly when it lies beyond one of its boundaries.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
