"""The exceptions and warnings of the package."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias


class NoSolutionError(Exception):
    """The problem as stated has no solution.

    The message names the obstacle, and says what to change.

    Attributes
    ----------
    faults : tuple of int
        The faults that are the obstacle, if any.
    row : int or None
        The filter of a bank that cannot be designed.
    """

    def __init__(self, message: str, faults: Iterable[int] = (), row: int | None = None) -> None:
        super().__init__(message)
        self.faults = tuple(int(j) for j in faults)
        self.row = row


class AccuracyError(ArithmeticError):
    """The numerics failed on a problem that may well have a solution."""


class AccuracyWarning(UserWarning):
    """The numerics limited the result, which is valid but not all that was asked for."""


class UsabilityWarning(UserWarning):
    """The filter is right, but too noisy, too slow or scaled unexpectedly to use as it is."""


Warnings: TypeAlias = list[tuple[str, type[Warning]]]
_collected: ContextVar[Warnings | None] = ContextVar("collected warnings", default=None)


@contextmanager
def collected_warnings() -> Iterator[Warnings]:
    """Hold our warnings back, so that a worker can hand them to the caller's process."""
    found: Warnings = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (collected := _collected.get()) is not None:
        collected.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pyfditools."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
