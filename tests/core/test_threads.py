import threading

import pytest

from lowrank_recsys._core.threads import ThreadPool, default_threads, limit_threads


@pytest.mark.parametrize("size", [1, 3])
def test_results_come_in_order_and_tasks_see_the_limit(size):
    def work(part):
        return part, default_threads()

    expected = [(part, 7) for part in range(50)]
    with limit_threads(7), limit_threads(None), ThreadPool(size) as pool:
        assert pool.map(work, range(50)) == list(pool.imap(work, range(50))) == expected
        assert pool.submit(work, 0).result() == expected[0]


def test_the_caller_works_beside_the_pool():
    together = threading.Barrier(3, timeout=30)
    with ThreadPool(8, most=3) as pool:
        threads = pool.map(lambda _: (together.wait(), threading.get_ident())[1], range(3))
    assert len(set(threads)) == 3 and threading.get_ident() in threads


def test_a_limit_of_one_starts_no_thread():
    with limit_threads(1), ThreadPool() as pool:
        threads = {*pool.imap(lambda _: threading.get_ident(), range(4)), pool.submit(threading.get_ident).result()}
    assert threads == {threading.get_ident()}


def test_an_error_in_another_thread_reaches_the_caller():
    started = threading.Event()
    with ThreadPool(2) as pool, pytest.raises(ZeroDivisionError):
        pool.map(lambda part: (started.set(), 1 / part), [0, 1], meanwhile=lambda: started.wait(30))
