"""Running kernels that release the GIL side by side."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from joblib import Parallel, delayed

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None
) -> list[Result]:
    """Apply ``function`` to each item, in order, on ``n_jobs`` joblib threads."""
    items = list(items)
    # Starting a pool takes longer than predicting a small field.
    if n_jobs == 1 or len(items) < 2:
        return [function(item) for item in items]
    return Parallel(n_jobs=n_jobs, require="sharedmem")(delayed(function)(item) for item in items)
