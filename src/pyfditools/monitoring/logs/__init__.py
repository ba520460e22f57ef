"""Measurements as users hold them: arrays, frames, structured arrays and mappings."""

from .outliers import far_out
from .reading import (
    Log,
    Samples,
    columns,
    grouped,
    is_constant,
    operating_point,
    plain_sample,
    read,
    several,
    signal_names,
)

__all__ = [
    "Log",
    "Samples",
    "columns",
    "far_out",
    "grouped",
    "is_constant",
    "operating_point",
    "plain_sample",
    "read",
    "several",
    "signal_names",
]
