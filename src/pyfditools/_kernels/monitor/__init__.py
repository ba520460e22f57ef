"""The sample loops of the monitors, in C. Python only fills their tables."""

from .loop import MISSING, SETTLING, VALID, Memory, Results, SampleLoop, State
from .programs import ESTIMATOR, FILTER_BANK

__all__ = [
    "ESTIMATOR",
    "FILTER_BANK",
    "MISSING",
    "SETTLING",
    "VALID",
    "Memory",
    "Results",
    "SampleLoop",
    "State",
]
