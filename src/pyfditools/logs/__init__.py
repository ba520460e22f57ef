"""From a file, a frame or an array to named signals on a clock."""

from .grid import Samples
from .log import LogLike
from .reading import commands, grouped, is_labelled, read, several, signals_in, unpacked
from .samples import is_constant, operating_point, plain_sample, sample, vector

__all__ = [
    "LogLike",
    "Samples",
    "commands",
    "grouped",
    "is_constant",
    "is_labelled",
    "operating_point",
    "plain_sample",
    "read",
    "sample",
    "several",
    "signals_in",
    "unpacked",
    "vector",
]
