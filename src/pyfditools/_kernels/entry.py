"""What happens around every public call: one BLAS thread, and no stray numerical errors."""

import functools
import os
import re
import textwrap
import threading
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

# The controller sees only libraries that are loaded, and each of these brings its own BLAS.
import scipy.linalg  # noqa: F401
import slycot  # noqa: F401
from threadpoolctl import ThreadpoolController

from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]  # noqa: F401

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _SingleThread:
    """Holds the BLAS pools at one thread while any public call is running.

    The process has four copies of OpenBLAS, whose idle threads spin and starve each other.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._saved: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                counts = ((pool, pool.get_num_threads()) for pool in _pools())
                self._saved = [(pool, threads) for pool, threads in counts if threads != 1]
                for pool, _ in self._saved:
                    pool.set_num_threads(1)
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                for pool, threads in self._saved:
                    pool.set_num_threads(threads)

    def renew_lock(self) -> None:
        """After a fork, the thread that held the lock is gone."""
        self._lock = threading.Lock()


_single_thread = _SingleThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_single_thread.renew_lock)


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Mark an entry point of the package."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        # Results are checked for overflow where they leave the package.
        with _single_thread, np.errstate(all="ignore"):
            try:
                return function(*args, **kwargs)
            except (np.linalg.LinAlgError, OverflowError, ZeroDivisionError) as error:
                raise AccuracyError(f"{function.__name__} broke down: {error}") from error

    return call


def documented(shared: Mapping[str, str]) -> Callable[[F], F]:
    """Replace each docstring line ``%(a, b)s`` by the shared descriptions of a and b."""

    def expand(match: re.Match[str]) -> str:
        texts = (textwrap.dedent(shared[name]).strip() for name in re.split(r",\s+", match[2]))
        return textwrap.indent("\n".join(texts), match[1])

    def decorate(function: F) -> F:
        if function.__doc__:
            function.__doc__ = re.sub(r"( *)%\(([\w,\s]+)\)s", expand, function.__doc__)
        return function

    return decorate
