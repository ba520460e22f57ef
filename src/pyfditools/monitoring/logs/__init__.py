"""Measurements as users hold them: arrays, frames, structured arrays and mappings."""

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
    "grouped",
    "is_constant",
    "operating_point",
    "plain_sample",
    "read",
    "several",
    "signal_names",
]
