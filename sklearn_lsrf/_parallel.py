"""Running kernels that release the GIL side by side.

An entry point opens ``threads(n_jobs)``, and code at any depth below it offers work through
``share``. What is offered never depends on the threads, and so neither do the results.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from operator import call
from typing import Any, TypeAlias, TypeVar

from joblib import cpu_count, effective_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")
Task: TypeAlias = tuple[Future[Any], Callable[[Any], Any], Any]


def _do_next(waiting: deque[Task], on_begin: Callable[[], None] = lambda: None) -> None:
    try:
        future, function, item = waiting.popleft()
    except IndexError:  # Another thread was quicker.
        return
    try:
        on_begin()
        future.set_result(function(item))
    except BaseException as error:
        # Results are read in order, so the error is raised before any task that is dropped here.
        waiting.clear()
        future.set_exception(error)


class _Crew:
    """The threads of one call. The caller is among them, since its heap is already paged in.

    joblib's own pool polls for results every 10 ms, which is as long as a stage of a fit takes.
    """

    def __init__(self, size: int) -> None:
        # The last of these threads stands in for the caller while that waits.
        self.pool = ThreadPoolExecutor(size, initializer=_crew.set, initargs=(self,))
        self._idle = threading.Semaphore(size - 1)
        self._caller = threading.get_ident()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        waiting: deque[Task] = deque((Future(), function, item) for item in items)
        futures = [future for future, _, _ in waiting]
        try:
            while waiting:
                _do_next(waiting, lambda: self._recruit(waiting))
        finally:
            waiting.clear()
        if threading.get_ident() != self._caller:
            return [future.result() for future in futures]
        self._idle.release()
        results = [future.result() for future in futures]
        self._idle.acquire()
        return results

    def _recruit(self, waiting: deque[Task]) -> None:
        for _ in range(len(waiting)):
            if not self._idle.acquire(blocking=False):
                return
            self.pool.submit(self._help, waiting)

    def _help(self, waiting: deque[Task]) -> None:
        while waiting:
            _do_next(waiting)
        self._idle.release()


_crew: ContextVar[_Crew | None] = ContextVar("crew", default=None)


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let ``share`` use as many threads as joblib makes of ``n_jobs``; they start when needed."""
    if n_jobs is None or n_jobs < 0:
        n_jobs = effective_n_jobs(n_jobs)
        if n_jobs > 1:
            # A cluster's backend counts the cores of all its machines.
            n_jobs = min(n_jobs, cpu_count())
    crew = _Crew(n_jobs) if n_jobs > 1 else None
    outside = _crew.set(crew)
    try:
        yield
    finally:
        _crew.reset(outside)
        if crew is not None:
            crew.pool.shutdown()


def share(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply ``function`` to each item, with the help of any idle ``threads``; results in order.

    Calls may nest, so that a thread which finds no item left takes parts of another's.
    """
    crew = _crew.get()
    return [function(item) for item in items] if crew is None else crew.map(function, items)


def together(*works: Callable[[], Any]) -> list[Any]:
    """The results of independent ``works``, of which the longest should come first."""
    return share(call, works)


def even_slices(length: int, longest: int) -> list[slice]:
    """The fewest even parts of ``range(length)`` that are no longer than ``longest``."""
    n_parts = -(-length // longest)
    edges = [part * length // max(n_parts, 1) for part in range(n_parts + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]
