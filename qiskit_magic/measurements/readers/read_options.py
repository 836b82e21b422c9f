"""An earlier place of these names."""

from .options import BIT_ORDERS, Covariance, Registers, Shots
from .options import ReadRequest as ReadOptions

__all__ = ["BIT_ORDERS", "Covariance", "ReadOptions", "Registers", "Shots"]
