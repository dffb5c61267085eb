"""Running kernels that release the GIL side by side.

An entry point opens ``threads(n_jobs)``, and code at any depth below it offers work through
``share``. What is offered never depends on the threads, and so neither do the results.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from operator import call
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Offer:
    """The items of one ``share``, of which some are ``waiting`` and some ``running``."""

    def __init__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> None:
        self.function = function
        self.waiting = deque(enumerate(items))
        self.running = 0
        self.results: list[Any] = [None] * len(self.waiting)
        self.errors: dict[int, BaseException] = {}

    def is_done(self) -> bool:
        return not (self.waiting or self.running)


class Crew:
    """The threads of one call. The caller is among them, since its heap is already paged in.

    joblib's own pool polls for results every 10 ms, which is as long as a stage of a fit takes.
    Of the ``size`` places, ``n_taken`` belong to threads that offer work, and the rest to helpers.
    """

    def __init__(self, size: int, n_taken: int = 1) -> None:
        self._pool = ThreadPoolExecutor(size - 1, initializer=_crew.set, initargs=(self,))
        self._free_places = threading.Semaphore(size - n_taken)
        self._changed = threading.Condition()
        self._offers: list[_Offer] = []
        self._dismissed = False

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        offer = _Offer(function, items)
        try:
            with self._changed:
                self._offers.append(offer)
            self._work(offer)
        finally:
            with self._changed:
                self._offers.remove(offer)
        if offer.errors:
            raise offer.errors[min(offer.errors)]
        if not offer.is_done():
            raise CancelledError
        return offer.results

    def give_up_place(self) -> None:
        """Let a helper stand in for a thread that will offer no more work."""
        self._free_places.release()

    def dismiss(self) -> None:
        with self._changed:
            self._dismissed = True
            self._changed.notify_all()
        self._pool.shutdown()

    def _work(self, own: _Offer | None) -> None:
        """Do items until the ``own`` offer is done, or without one until none is waiting."""
        while task := self._next(own):
            offer, (place, item) = task
            try:
                for _ in range(len(offer.waiting)):
                    if not self._free_places.acquire(blocking=False):
                        break
                    self._pool.submit(self._work, None)
                offer.results[place] = offer.function(item)
            except BaseException as error:
                offer.errors[place] = error
            with self._changed:
                offer.running -= 1
                if offer.errors:
                    offer.waiting.clear()
                if offer is not own and offer.is_done():
                    self._changed.notify_all()

    def _next(self, own: _Offer | None) -> tuple[_Offer, tuple[int, Any]] | None:
        with self._changed:
            while not (self._dismissed or (own and own.is_done())):
                # An item of an earlier offer is long, and would hold up the work after this one.
                for offer in self._offers[self._offers.index(own) if own else 0 :]:
                    if offer.waiting:
                        offer.running += 1
                        if len(offer.waiting) > 1:
                            self._changed.notify_all()
                        return offer, offer.waiting.popleft()
                if own is None:
                    self._free_places.release()
                    break
                self._changed.wait()
        return None


_crew: ContextVar[Crew | None] = ContextVar("crew", default=None)


def count_threads(n_jobs: int | None) -> int:
    """How many threads joblib makes of ``n_jobs``."""
    if n_jobs is None or n_jobs < 0:
        n_jobs = effective_n_jobs(n_jobs)
        if n_jobs > 1:
            # A cluster's backend counts the cores of all its machines.
            n_jobs = min(n_jobs, cpu_count())
    return n_jobs


@contextmanager
def working_with(crew: Crew | None) -> Iterator[None]:
    outside = _crew.set(crew)
    try:
        yield
    finally:
        _crew.reset(outside)


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let ``share`` use ``n_jobs`` threads, which start when needed.

    A call that leaves their number open goes on with the crew that it is part of, if any.
    """
    size = count_threads(n_jobs)
    if size == 1:
        with working_with(_crew.get() if n_jobs is None else None):
            yield
        return
    crew = Crew(size)
    try:
        with working_with(crew):
            yield
    finally:
        crew.dismiss()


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
