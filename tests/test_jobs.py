import gc
import os
import threading
import time
from contextlib import suppress

import pytest
from joblib import parallel_config
from sklearn import config_context, get_config

from sklearn_lsrf._parallel import share, threads
from sklearn_lsrf._selection import jobs
from sklearn_lsrf._selection.jobs import results_of

from .examples import meeting_of, slow_identity


def run(function, n_tasks, n_jobs):
    with results_of(function, [(task,) for task in range(n_tasks)], n_jobs) as results:
        return results


@pytest.mark.parametrize("n_tasks", [1, 2, 3, 40])
@pytest.mark.parametrize("n_jobs", [None, 1, 2, 5, -1])
def test_each_task_is_done_once_and_returned_in_order(n_jobs, n_tasks):
    seen = []

    def square(task):
        time.sleep(0.001 * (-task % 3))
        seen.append(task)
        return task**2

    assert run(square, n_tasks, n_jobs) == [task**2 for task in range(n_tasks)]
    assert sorted(seen) == list(range(n_tasks))


def task_and_process(task):
    return task, os.getpid()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
def test_the_chosen_backend_runs_the_tasks(backend):
    with parallel_config(backend):
        tasks, processes = zip(*run(task_and_process, 5, 2), strict=True)
    assert tasks == (0, 1, 2, 3, 4)
    assert (os.getpid() in processes) == (backend in ("sequential", "threading"))


def test_tasks_see_the_callers_settings():
    with config_context(working_memory=7):
        assert run(lambda _: get_config()["working_memory"], 3, 2) == [7] * 3


@pytest.mark.parametrize(("n_tasks", "n_jobs"), [(1, 3), (2, 2), (7, 3)])
def test_all_threads_help_with_the_last_task(n_tasks, n_jobs):
    def work(task):
        with threads(None):
            # The other threads come free at moments of their own.
            rounds = (share(slow_identity, range(12)) for _ in range(2000))
            return task == 0 and any(len(set(workers)) == n_jobs for workers in rounds)

    assert run(work, n_tasks, n_jobs)[0]


@pytest.mark.parametrize(("n_tasks", "n_jobs"), [(2, 4), (9, 2), (9, 3)])
def test_no_more_threads_work_than_there_are_jobs(n_tasks, n_jobs):
    places = threading.Semaphore(n_jobs)

    def part(_):
        found = places.acquire(blocking=False)
        time.sleep(0.001)
        places.release()
        return found

    assert all(run(lambda task: all(share(part, range(5 + 4 * task))), n_tasks, n_jobs))


def test_an_error_is_raised_without_waiting_for_other_tasks():
    raised, outcomes = threading.Event(), []

    def work(task):
        if task == 0:
            return time.sleep(0.02)
        if task == 1:
            return outcomes.append(raised.wait(60))
        # By now the caller has the first result, and waits for the running tasks.
        time.sleep(0.1)
        raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"):
        run(work, 3, 2)
    assert outcomes == []
    raised.set()


def test_an_interrupt_drops_the_remaining_tasks(monkeypatch):
    begun, released, workers = meeting_of(3), threading.Event(), []

    def work(task):
        workers.append(threading.current_thread())
        if task < 2:
            begun()
            released.wait(60)

    def interrupt(_):
        begun()
        raise KeyboardInterrupt

    monkeypatch.setattr(jobs._Ledger, "await_results", interrupt)
    # The traceback is kept, as in a notebook, so that joblib is not stopped by being collected.
    with pytest.raises(KeyboardInterrupt) as kept:
        run(work, 50, 2)
    released.set()
    for worker in workers[:2]:
        worker.join(10)
    assert len(workers) == 2, kept


@pytest.mark.parametrize("error", [None, KeyError])
def test_joblib_has_no_unused_results_to_warn_of(error, recwarn):
    with suppress(KeyError), results_of(slow_identity, [(0,)] * 40, 2):
        if error:
            raise error
    gc.collect()
    assert not recwarn.list
