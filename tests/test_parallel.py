import threading

import pytest

from sklearn_lsrf._parallel import map_threads


@pytest.mark.parametrize("n_jobs", [None, 1, 2, 5, -1])
def test_each_item_is_done_once_and_returned_in_order(n_jobs):
    seen = []

    def square(item):
        seen.append(item)
        return item**2

    assert map_threads(square, range(200), n_jobs) == [item**2 for item in range(200)]
    assert sorted(seen) == list(range(200))


def test_as_many_threads_as_jobs_work_at_once():
    together = threading.Barrier(3, timeout=60)

    def meet(_):
        together.wait()
        return threading.get_ident()

    assert len(set(map_threads(meet, range(9), 3))) == 3


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller(in_caller):
    together, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def fail(_):
        together.wait()
        if (threading.get_ident() == caller) == in_caller:
            raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"):
        map_threads(fail, range(2), 2)
