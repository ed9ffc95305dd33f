import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from lowrank_recsys import RSVM, InputError
from lowrank_recsys.server import _model_file, create_app
from lowrank_recsys.server._answers import ServedModel


@pytest.fixture
def path(model_file, tmp_path, monkeypatch):
    monkeypatch.setattr(_model_file, "POLL_SECONDS", 0.01)
    return shutil.copy(model_file, tmp_path / "model.npz")


def version(client):
    return client.get("/api/model").json()["version"]


def status(client):
    return client.get("/health").json()["status"]


def test_each_request_is_answered_by_one_whole_model_across_switches(serve, path, model, wait_until):
    def save(number):
        model.save(path, titles=dict.fromkeys(model.items_, f"version {number}"))

    save(1)
    client, done = serve(path), threading.Event()

    def ask():
        seen = set()
        while not done.is_set():
            answer = client.get("/api/recommend?user=7").raise_for_status().json()
            assert {row["title"] for row in answer["items"]} == {f"version {answer['version']}"}
            seen.add(answer["version"])
        return seen

    with ThreadPoolExecutor(2) as pool:
        askers = [pool.submit(ask) for _ in range(2)]
        try:
            for number in (2, 3, 4):
                save(number)
                wait_until(lambda number=number: version(client) == number)
        finally:
            done.set()
    assert len(set().union(*(asker.result() for asker in askers))) > 1
    assert len(client.get("/api/search?text=version 4").json()["items"]) == 10


def test_an_update_is_served(serve, path, wait_until):
    client = serve(path)
    assert client.get("/api/recommend?user=900").json()["unknown_user"]
    RSVM.load(path).update([(900, 20, 5)]).save(path)
    wait_until(lambda: version(client) == 2)
    assert not client.get("/api/recommend?user=900").json()["unknown_user"]


@pytest.mark.parametrize("kept", [0, 0.5, None], ids=["empty", "cut short", "deleted"])
def test_a_damaged_file_leaves_the_old_model_until_it_is_mended(serve, path, wait_until, caplog, kept):
    client, whole = serve(path), path.read_bytes()
    before = client.get("/api/recommend?user=7").json()
    path.unlink() if kept is None else path.write_bytes(whole[: int(kept * len(whole))])
    wait_until(lambda: status(client) == "stale" and "Still serving version 1" in caplog.text)
    assert client.get("/api/recommend?user=7").json() == before
    path.write_bytes(whole)
    wait_until(lambda: status(client) == "ok" and version(client) > 1)


def test_the_file_of_titles_is_watched_too(serve, path, model, wait_until):
    def title():
        return client.get("/api/similar-items?item=20&n=1").json()["items"][0]["title"]

    titles, item = path.with_name("titles.csv"), model.similar_items(20, 1)["item"][0]
    titles.write_text(f"item,title\n{item},Salt\n")
    client = serve(path, titles=titles)
    titles.unlink()
    model.save(path)
    wait_until(lambda: status(client) == "stale")
    assert title() == "Salt"
    for name in ("Pepper", "Mustard"):
        titles.write_text(f"item,title\n{item},{name}\n")
        wait_until(lambda name=name: status(client) == "ok" and title() == name)


def test_a_load_that_failed_is_tried_again_and_reported_once(serve, path, model, wait_until, monkeypatch, caplog):
    client, failures = serve(path), [MemoryError("No memory.")] * 3

    def warm(_):
        if failures:
            raise failures.pop()

    monkeypatch.setattr(ServedModel, "warm", warm)
    monkeypatch.setattr(_model_file, "RETRY_SECONDS", 0)
    model.save(path)
    wait_until(lambda: version(client) > 1 and status(client) == "ok")
    assert not failures and caplog.text.count("No memory.") == 1


def test_a_model_takes_over_only_once_it_has_answered(serve, path, model, wait_until, monkeypatch):
    client, warming, go_on = serve(path), threading.Event(), threading.Event()

    def warm(_):
        warming.set()
        go_on.wait(60)
        raise FloatingPointError

    monkeypatch.setattr(ServedModel, "warm", warm)
    model.save(path)
    assert warming.wait(60)
    during = client.get("/api/recommend?user=7").json()["version"]
    go_on.set()
    wait_until(lambda: status(client) == "stale")
    assert during == version(client) == 1


def test_a_damaged_file_at_the_start_is_an_error(path):
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match="damaged"):
        create_app(path)
