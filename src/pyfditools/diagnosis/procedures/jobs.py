"""Independent jobs, run here or by an executor, with the same results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

from ..._errors import Warnings, collected_warnings, warn
from ..._kernels.entry import public

K = TypeVar("K")
T = TypeVar("T")
Progress: TypeAlias = Callable[[int, int], object]


JOBS = {
    "jobs": """
        executor : concurrent.futures.Executor, optional
            Runs the independent jobs, such as a process pool or ``client.get_executor()`` of Dask.
            The results do not depend on it.
        progress : callable, optional
            Called as ``progress(done, total)`` after each job.
        """
}


@public
def _job(function: Callable[[], T]) -> tuple[T, Warnings]:
    """A worker needs the same thread and error settings as the caller has, and no one hears it."""
    with collected_warnings() as found:
        return function(), found


@dataclass(frozen=True)
class Runner:
    executor: Executor | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise TypeError("executor must be a concurrent.futures.Executor")
        if self.progress is not None and not callable(self.progress):
            raise TypeError("progress must be a function of (done, total)")

    def run(self, jobs: Mapping[K, Callable[[], T]]) -> dict[K, T]:
        futures: list[Future[tuple[T, Warnings]]] = []
        waiting: list[Callable[[], tuple[T, Warnings]]] = [
            partial(_job, job) for job in jobs.values()
        ]
        try:
            if self.executor is not None:
                futures += map(self.executor.submit, waiting)
                waiting = [future.result for future in futures]
            results = {}
            for key, result in zip(jobs, waiting, strict=True):
                results[key], found = result()
                for message, category in found:
                    warn(message, category)
                if self.progress is not None:
                    self.progress(len(results), len(jobs))
            return results
        finally:
            for future in futures:
                future.cancel()
