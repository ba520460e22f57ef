"""Learning from healthy logs what a model gets wrong."""

from .learning import Calibration, calibrated

__all__ = ["Calibration", "calibrated"]
