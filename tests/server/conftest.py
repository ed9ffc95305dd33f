import threading
import time
import warnings
from contextlib import ExitStack, contextmanager

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, Notice, load_ratings
from lowrank_recsys.data import load_titles

pytest.importorskip("fastapi")
httpx = pytest.importorskip("httpx")

from lowrank_recsys.server import create_app, listen, url_of  # noqa: E402
from lowrank_recsys.server._listening import make_server  # noqa: E402


def _wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def _serving(path, **settings):
    server = make_server(create_app(path, **settings))
    with listen("127.0.0.1", 0) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        with httpx.Client(base_url=url_of(listener), trust_env=False, verify=False, timeout=60) as client:
            thread.start()
            try:
                _wait_until(lambda: server.started)
                yield client
            finally:
                server.should_exit = True
        thread.join()


@pytest.fixture(scope="package", autouse=True)
def no_token():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("LOWRANK_RECSYS_TOKEN", raising=False)
        yield


@pytest.fixture(scope="session")
def wait_until():
    return _wait_until


@pytest.fixture
def serve():
    """Start a real server on loopback, and give a client of it."""
    with ExitStack() as stack:
        yield lambda path, **settings: stack.enter_context(_serving(path, **settings))


@pytest.fixture(scope="package")
def ratings():
    return load_ratings("demo").frame[["user", "item", "rating"]]


@pytest.fixture(scope="package")
def model_file(ratings, tmp_path_factory):
    path = tmp_path_factory.mktemp("served") / "model.npz"
    RSVM(random_state=0, n_sweeps=20).fit(ratings).save(path, titles=load_titles("demo"))
    return path


@pytest.fixture(scope="package")
def model(model_file):
    return RSVM.load(model_file)


@pytest.fixture(scope="package")
def client(model_file):
    with _serving(model_file) as running:
        yield running


@pytest.fixture(scope="package")
def clicks_file(ratings, tmp_path_factory):
    path = tmp_path_factory.mktemp("served") / "clicks.npz"
    clicks = load_ratings(ratings[["user", "item"]], implicit=True)
    RSVM(random_state=0).fit(clicks).save(path, titles=load_titles("demo"))
    return path


@pytest.fixture(scope="package")
def clicks_client(clicks_file):
    with _serving(clicks_file) as running:
        yield running


@pytest.fixture(scope="package")
def shop_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("served") / "shop.npz"
    with warnings.catch_warnings(action="ignore", category=Notice):
        model = RSVM(random_state=0, target="buy", item_features="demo-shop").fit("demo-shop")
    model.save(path, titles=load_titles("demo-shop"))
    return path


@pytest.fixture(scope="package")
def shop_client(shop_file):
    with _serving(shop_file) as running:
        yield running


@pytest.fixture
def small_model(tmp_path):
    """Save a model in which each user has rated six of the items, and give its path."""

    def save(users=range(20), items=range(20), values=(1, 2, 3, 4, 5), titles=None):
        rng = np.random.default_rng(0)
        rows = [
            (user, items[(at + step) % len(items)], float(rng.choice(values)))
            for at, user in enumerate(users)
            for step in range(6)
        ]
        frame = pd.DataFrame(rows, columns=["user", "item", "rating"], dtype=object).astype({"rating": float})
        RSVM(random_state=0, n_sweeps=20).fit(frame).save(tmp_path / "small.npz", titles=titles)
        return tmp_path / "small.npz"

    return save
