"""Running the fits of a search through joblib, with no thread left idle at the end."""

import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.utils.parallel import Parallel, delayed

from .._parallel import Crew, count_threads, working_with


class _Ledger:
    """Follows the tasks that joblib runs on threads. Any other process gets a blank one."""

    def __init__(self, n_threads: int = 1, n_tasks: int = 0) -> None:
        self.crew = Crew(n_threads, min(n_threads, n_tasks)) if n_threads > 1 else None
        self._n_threads, self._n_tasks = n_threads, n_tasks
        self._running: set[int] = set()
        self._results: dict[int, Any] = {}
        self._failed = False
        self._changed = threading.Condition()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Ledger, ()

    def run(self, place: int, function: Callable[..., Any], *arguments: Any) -> Any:
        if self.crew is None:
            return function(*arguments)
        with self._changed:
            self._running.add(place)
        try:
            with working_with(self.crew):
                result = function(*arguments)
        except BaseException:
            with self._changed:
                self._failed = True
                self._changed.notify()
            raise
        with self._changed:
            self._running.remove(place)
            self._results[place] = result
            if 0 < self._n_tasks - len(self._results) < self._n_threads:
                self.crew.give_up_place()
            if not self._running:
                self._changed.notify()
        return result

    def await_results(self) -> list[Any] | None:
        """Wait while tasks run in this process; then all results, unless some are yet to come."""
        with self._changed:
            self._changed.wait_for(lambda: self._failed or not self._running)
            if len(self._results) < self._n_tasks:
                return None
            return [self._results[place] for place in range(self._n_tasks)]


def _dispatch(calls: list[Any], n_jobs: int | None) -> Generator[Any, None, None]:
    """joblib's results one by one; the calls start at once."""
    try:
        parallel = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    except ValueError:  # The backend only returns lists.
        return (result for result in Parallel(n_jobs=n_jobs, prefer="threads")(calls))
    return parallel(calls)


def _collect(ledger: _Ledger, outputs: Generator[Any, None, None]) -> list[Any]:
    received = []
    try:
        while (results := ledger.await_results()) is None:
            received.append(next(outputs))
    except StopIteration:
        return received
    except BaseException as error:
        # Only so does joblib learn of an interrupt, and drop the tasks that have not begun.
        outputs.throw(error)
        raise
    return results


@contextmanager
def results_of(
    function: Callable[..., Any], tasks: list[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[list[Any]]:
    """``function(*task)`` for each task, on threads unless joblib is set to another backend.

    Threads with no task left help with the last ones. joblib looks for results only every 10 ms,
    so those from threads are passed on directly, and joblib winds up after the block.
    """
    ledger = _Ledger(count_threads(n_jobs), len(tasks))
    calls = [delayed(ledger.run)(place, function, *task) for place, task in enumerate(tasks)]
    try:
        outputs = _dispatch(calls, n_jobs)
        results = _collect(ledger, outputs)
    finally:
        if ledger.crew is not None:
            ledger.crew.dismiss()
    try:
        yield results
    finally:
        list(outputs)
