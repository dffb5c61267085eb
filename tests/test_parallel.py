import threading
import time

import numpy as np
import pytest

from sklearn_lsrf._parallel import even_slices, share, threads, together


def meeting_of(n_threads):
    """A task that returns only when this many threads are in it, and names its own."""
    barrier = threading.Barrier(n_threads, timeout=60)

    def meet(_=None):
        barrier.wait()
        return threading.get_ident()

    return meet


@pytest.mark.parametrize("n_jobs", [None, 1, 2, 5, -1])
def test_each_item_is_done_once_and_returned_in_order(n_jobs):
    seen = []

    def square(item):
        seen.append(item)
        return item**2

    with threads(n_jobs):
        assert share(square, range(200)) == [item**2 for item in range(200)]
        assert share(square, []) == []
    assert sorted(seen) == list(range(200))


def test_as_many_threads_as_jobs_work_at_once():
    with threads(3):
        assert len(set(share(meeting_of(3), range(9)))) == 3


def test_threads_end_with_their_block():
    before = set(threading.enumerate())
    with threads(2):
        share(meeting_of(2), range(2))
    assert set(threading.enumerate()) <= before
    assert share(lambda _: threading.get_ident(), range(4)) == [threading.get_ident()] * 4


def test_the_parts_of_a_lone_item_are_shared():
    with threads(2):
        (workers,) = together(lambda: share(meeting_of(2), range(2)))
    assert len(set(workers)) == 2


@pytest.mark.parametrize("slow_item", [0, 1], ids=["caller's", "helper's"])
def test_a_thread_with_no_item_left_helps_with_the_last(slow_item):
    begun = meeting_of(2)

    def part(_):
        time.sleep(0.001)
        return threading.get_ident()

    def work(item):
        begun()
        # The other thread becomes idle at a moment of its own.
        return item == slow_item and any(len(set(share(part, range(4)))) > 1 for _ in range(2000))

    with threads(2):
        assert share(work, range(2))[slow_item]


@pytest.mark.parametrize("n_jobs", [2, 3, 6])
def test_nested_work_is_all_done_by_no_more_threads_than_jobs(n_jobs):
    places = threading.Semaphore(n_jobs)

    def grow(rng, depth):
        if depth == 0:
            return int(rng.integers(1000))
        return [grow(rng, rng.integers(depth)) for _ in range(rng.integers(6))]

    def copy(tree):
        if isinstance(tree, list):
            return share(copy, tree)
        assert places.acquire(blocking=False)
        time.sleep(tree * 1e-6)
        places.release()
        return tree

    trees = [grow(np.random.default_rng(seed), 5) for seed in range(20)]
    with threads(n_jobs):
        assert [copy(tree) for tree in trees] == trees


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("in_caller", [True, False])
@pytest.mark.parametrize("kind", [KeyError, KeyboardInterrupt])
def test_an_error_in_any_thread_reaches_the_caller(kind, in_caller, nested):
    meet, caller = meeting_of(2), threading.get_ident()

    def fail(_):
        if (meet() == caller) == in_caller:
            raise kind("lost")

    def work():
        return share(fail, range(2))

    with pytest.raises(kind, match="lost"), threads(2):
        together(work) if nested else work()


def test_no_item_begins_after_an_error():
    begun = []

    def fail(item):
        begun.append(item)
        raise KeyError(item)

    with pytest.raises(KeyError, match="0"), threads(2):
        share(fail, range(50))
    assert len(begun) <= 2


@pytest.mark.parametrize("longest", [1, 3, 8, 100])
def test_even_slices_cover_a_range(longest):
    for length in range(40):
        parts = [range(length)[part] for part in even_slices(length, longest)]
        sizes = [len(part) for part in parts]
        assert [i for part in parts for i in part] == list(range(length))
        assert len(parts) == np.ceil(length / longest)
        assert max(sizes, default=0) <= min(min(sizes, default=0) + 1, longest)
