"""Running kernels that release the GIL side by side."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from joblib import cpu_count, effective_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None
) -> list[Result]:
    """Apply ``function`` to each item, in order, on as many threads as joblib makes of ``n_jobs``.

    joblib's own pool polls for results every 10 ms, which is as long as a stage of a fit takes.
    """
    items = list(items)
    if len(items) < 2:
        n_jobs = 1
    if n_jobs is None or n_jobs < 0:
        n_jobs = effective_n_jobs(n_jobs)
        if n_jobs > 1:
            # A cluster's backend counts the cores of all its machines.
            n_jobs = min(n_jobs, cpu_count())
    if n_jobs < 2:
        return [function(item) for item in items]
    # The caller is one of the threads: its heap is warm, and a new thread's must be paged in.
    pool = ThreadPoolExecutor(n_jobs - 1)
    try:
        futures = [pool.submit(function, item) for item in items]
        own = {i: function(items[i]) for i, future in enumerate(futures) if future.cancel()}
        return [own[i] if i in own else future.result() for i, future in enumerate(futures)]
    finally:
        pool.shutdown(cancel_futures=True)
