"""Running the fits of a search side by side."""

from collections.abc import Callable
from typing import Any

from joblib import parallel_config
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed

from .._parallel import map_threads


def run_jobs(
    function: Callable[..., Any], tasks: list[tuple[Any, ...]], n_jobs: int | None
) -> list[Any]:
    """``function(*task)`` for each task, on threads unless joblib is set to another backend.

    Our own threads spare joblib's polling, unless joblib is to report the progress.
    """
    parallel = Parallel(n_jobs=n_jobs, prefer="threads")
    backend, _ = get_active_backend(prefer="threads")
    on_threads = getattr(backend, "supports_sharedmem", False)
    n_threads = backend.effective_n_jobs(parallel.n_jobs) if on_threads else 1
    if parallel.verbose or min(n_threads, len(tasks)) < 2:
        return parallel(delayed(function)(*task) for task in tasks)
    settings = get_config()

    def run(task: tuple[Any, ...]) -> Any:
        # Both settings belong to a thread. The jobs are all in use, so a task gets no more.
        with config_context(**settings), parallel_config("threading", n_jobs=1):
            return function(*task)

    return map_threads(run, tasks, n_threads)
