"""One model shared by several threads. Events put the threads in the orders that matter, so no test relies on luck."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from lowrank_recsys import RSVM
from lowrank_recsys.recommender import _list_model

PATIENCE = 30


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as threads:
        yield threads


class Pause:
    """Makes a function wait, once it has been called, until the test lets it go on."""

    def __init__(self, monkeypatch, module, name):
        self.reached, self.resume, self.calls = threading.Event(), threading.Event(), 0
        original = getattr(module, name)

        def paused(*given, **named):
            self.calls += 1
            self.reached.set()
            assert self.resume.wait(PATIENCE)
            return original(*given, **named)

        monkeypatch.setattr(module, name, paused)


@pytest.mark.parametrize("kind", ["times and attributes", "clicks"])
def test_no_change_is_lost_and_readers_see_only_whole_ones(model_of, pool, kind):
    model = model_of(kind)
    items, count = set(model.items_), model.n_ratings_

    def write(first):
        for user in range(first, first + 10):
            model.update([(user, 500, 4), (user, 501, 2)])
        model.remove(users=first)

    def read():
        while not all(writer.done() for writer in writers):
            found = model.recommend([1001, 2005], n=100)
            for _, one in found.groupby("user"):
                assert items - set(one["item"]) == (set() if one["unknown_user"].all() else {500, 501})

    writers = [pool.submit(write, first) for first in (1000, 2000, 3000)]
    for task in [pool.submit(read), *writers]:
        task.result()
    assert model.n_ratings_ == count + 2 * 27


def test_readers_do_not_wait_for_a_writer(model_of, pool, monkeypatch, tmp_path):
    model = model_of("default")
    before, pause = model.recommend(100), Pause(monkeypatch, _list_model, "follow_change")
    writer = pool.submit(model.update, [(100, before["item"][0], 1)])
    assert pause.reached.wait(PATIENCE)
    assert pool.submit(model.recommend, 100).result(PATIENCE).equals(before)
    pool.submit(model.save, tmp_path / "model").result(PATIENCE)
    pause.resume.set()
    assert not writer.result().recommend(100).equals(before)


def test_the_list_model_is_built_once_for_waiting_readers_and_a_writer(small, pool, monkeypatch):
    model, pause = RSVM(random_state=0).fit(small), Pause(monkeypatch, _list_model, "fit_lists")
    tasks = [pool.submit(model.recommend, 100) for _ in range(3)]
    assert pause.reached.wait(PATIENCE)
    tasks.append(pool.submit(model.update, [(900, 500, 4)]))
    assert not model.predict(100, 500).details["unknown_user"]
    pause.resume.set()
    for task in tasks:
        task.result()
    assert len(model.recommend(900)) == 10 and pause.calls == 1


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_process_forked_during_an_update_can_update(model_of, pool, monkeypatch):
    model, pause = model_of("default"), Pause(monkeypatch, _list_model, "follow_change")
    writer = pool.submit(model.update, [(900, 500, 4)])
    assert pause.reached.wait(PATIENCE)
    monkeypatch.undo()
    child = multiprocessing.get_context("fork").Process(target=model.update, args=[[(901, 500, 4)]], daemon=True)
    child.start()
    child.join(PATIENCE)
    pause.resume.set()
    writer.result()
    assert child.exitcode == 0
