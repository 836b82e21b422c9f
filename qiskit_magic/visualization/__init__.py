"""Pictures of studies, states, hyperplanes and estimates, drawn with Matplotlib.

Each function draws on ``ax`` if one is given, and returns the figure.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
