"""Learning from healthy logs what a model gets wrong."""

from .learning import calibrated
from .rates import Calibration

__all__ = ["Calibration", "calibrated"]
