"""Shim."""

from .quantities import ALIASES, QUANTITIES, quantities_named, quantity_named

__all__ = ["ALIASES", "QUANTITIES", "quantities_named", "quantity_named"]
