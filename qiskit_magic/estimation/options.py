"""Shim."""

from typing import Any

from .choice import MIN_RESAMPLES as MIN_RESAMPLES
from .choice import AnalysisChoice


def check_options(confidence: Any, resamples: Any, seed: Any) -> None:
    """Shim."""
    AnalysisChoice(confidence=confidence, resamples=resamples, seed=seed)
