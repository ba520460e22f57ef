"""Independent jobs, run here or by an executor, with the same results."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

from ..._errors import Warnings, collected_warnings, warn
from ..._kernels.entry import public

K = TypeVar("K")
T = TypeVar("T")
Callback: TypeAlias = Callable[[int, int], object]
Progress: TypeAlias = Callback | bool


JOBS = {
    "jobs": """
        executor : concurrent.futures.Executor, optional
            Runs the independent jobs, such as a process pool or ``client.get_executor()`` of Dask.
            The results do not depend on it.
        progress : bool or callable, optional
            True shows a bar, in a terminal or in Jupyter, and needs tqdm. A function is called as
            ``progress(done, total)`` after each job.
        """
}


@contextmanager
def reporting(progress: Progress | None) -> Iterator[Callback]:
    """The user's function, or one that moves a bar, or one that does nothing."""
    if progress is not True:
        yield progress or (lambda *_: None)
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: pip install tqdm") from error
    with tqdm() as bar:

        def move(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield move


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
        if not (
            self.progress is None or callable(self.progress) or isinstance(self.progress, bool)
        ):
            raise TypeError("progress must be True, or a function of (done, total)")

    def run(self, jobs: Mapping[K, Callable[[], T]]) -> dict[K, T]:
        with reporting(self.progress) as report:
            return self._run(jobs, report)

    def _run(self, jobs: Mapping[K, Callable[[], T]], report: Callback) -> dict[K, T]:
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
                report(len(results), len(jobs))
            return results
        finally:
            for future in futures:
                future.cancel()
