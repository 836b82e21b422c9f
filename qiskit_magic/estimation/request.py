"""Shim."""

from typing import Any

from .choice import AnalysisChoice


def check_analysis(num_qubits: int, **options: Any) -> None:
    """Shim."""
    AnalysisChoice.picked_from(options).for_qubits(num_qubits)


def checked_calibration(calibration: Any, widths: Any) -> Any:
    """Shim."""
    return AnalysisChoice(calibration=calibration).calibration_of(widths[0])
