import threading
import time

import numpy as np
import pytest

from sklearn_lsrf._parallel import even_slices, share, threads, together

from .examples import meeting_of, slow_identity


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
def test_a_thread_that_comes_free_takes_up_parts_offered_meanwhile(slow_item):
    begun, offered, meet = meeting_of(2), threading.Event(), meeting_of(2)

    def part(_):
        offered.set()
        return meet()

    def work(item):
        begun()
        return share(part, range(2)) if item == slow_item else offered.wait(60)

    with threads(2):
        assert len(set(share(work, range(2))[slow_item])) == 2


def test_an_inner_call_keeps_the_threads_unless_it_sets_their_number():
    with threads(2):
        with threads(None):
            assert len(set(share(meeting_of(2), range(2)))) == 2
        with threads(1):
            assert set(share(slow_identity, range(20))) == {threading.get_ident()}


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
