"""From measurements to M and W with error bars, and plans for what to measure."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
