"""Shim."""

from .crossfit import resamples_for as resamples_for
