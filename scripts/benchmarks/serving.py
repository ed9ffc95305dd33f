"""`lowrank-recsys serve` on loopback, with a model of MovieLens 1M: speed, model switches, memory, and what leaks.

The server is one process, and the clients are threads of this one. Each client sends its next request as soon as it
has an answer. Every part ends at its count of requests or after MOST_SECONDS, and prints the count that it reached.
"""

import argparse
import copy
import http.client
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import psutil
import real_sets
from measuring import print_header, print_row, timed

from lowrank_recsys import RSVM
from lowrank_recsys._core.files import replacing
from lowrank_recsys.data import TitleSearch

PARTS = ("speed", "switches", "memory", "update", "search", "inference")
CLIENTS = 8
SPEED_REQUESTS = 3000
SWITCHES = 20
MEMORY_REQUESTS = 50_000
MEMORY_STEPS = 5
MOST_SECONDS = 600
SEARCHED_TITLES = 100_000
PROBED_USERS = 300
UPDATES = 20

Request = tuple[str, str | None]  # the URL, and the body of a POST
Maker = Callable[[np.random.Generator], Request]


@dataclass
class Load:
    seconds: float
    latencies: np.ndarray
    failed: int

    def cells(self) -> list[str]:
        count, (median, slow) = len(self.latencies), 1000 * np.percentile(self.latencies, [50, 99])
        return [f"{count:,}", f"{count / self.seconds:,.0f}", f"{median:.1f}", f"{slow:.1f}", str(self.failed)]


LOAD_COLUMNS = ("requests", "a second", "median ms", "p99 ms", "failed")


def request_makers(model: RSVM) -> dict[str, Maker]:
    users, items = model.users_.to_numpy(), model.items_.to_numpy()
    titles = list(map(str, items if model.titles_ is None else model.titles_))

    def newcomer(rng: np.random.Generator, reasons: int) -> Request:
        rated = zip(rng.choice(items, 10, replace=False).tolist(), rng.integers(1, 6, 10).tolist(), strict=True)
        ratings = [{"item": item, "rating": rating} for item, rating in rated]
        return "/api/recommend-for", json.dumps({"ratings": ratings, "reasons": reasons})

    def predict(rng: np.random.Generator) -> Request:
        # Every tenth user is new to the server, so that a cache of ids would show as growing memory.
        user = f"0{rng.integers(10**9)}" if rng.random() < 0.1 else int(rng.choice(users))
        pairs = [{"user": user, "item": item} for item in rng.choice(items, 10).tolist()]
        return "/api/predict", json.dumps({"pairs": pairs})

    def search(rng: np.random.Generator) -> Request:
        return "/api/search?" + urlencode({"text": titles[rng.integers(len(titles))][: rng.integers(1, 12)]}), None

    return {
        "a user's top 10": lambda rng: (f"/api/recommend?user={rng.choice(users)}", None),
        "a newcomer's top 10, from 10 ratings": lambda rng: newcomer(rng, 0),
        "the same with reasons": lambda rng: newcomer(rng, 2),
        "10 predictions": predict,
        "similar items": lambda rng: (f"/api/similar-items?item={rng.choice(items)}", None),
        "title search": search,
    }


@contextmanager
def serving(path: Path) -> Iterator[tuple[int, psutil.Process]]:
    command = [sys.executable, "-m", "lowrank_recsys", "serve", str(path), "--port", "0"]
    environment = {name: value for name, value in os.environ.items() if name != "LOWRANK_RECSYS_TOKEN"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as server:
        try:
            line = server.stderr.readline()
            if not (address := re.search(r"127\.0\.0\.1:(\d+)", line)):
                raise SystemExit(f"The server did not start: {line}")
            threading.Thread(target=list, args=(server.stderr,), daemon=True).start()  # a full pipe would stall it
            yield int(address[1]), psutil.Process(server.pid)
        finally:
            server.terminate()


def connect(port: int) -> closing[http.client.HTTPConnection]:
    return closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30))


def send(connection: http.client.HTTPConnection, url: str, body: str | None = None) -> dict | None:
    """The answer, or None if the request failed in any way."""
    try:
        connection.request("POST" if body else "GET", url, body, {"Content-Type": "application/json"})
        response = connection.getresponse()
        answer = json.loads(response.read())
    except (OSError, ValueError, http.client.HTTPException):
        connection.close()
        return None
    return answer if response.status == 200 else None


def run_load(
    port: int,
    makers: list[Maker],
    count: int,
    *,
    seed: int = 0,
    seconds: float = MOST_SECONDS,
    until: Callable[[], bool] = lambda: False,
) -> Load:
    tickets, start = itertools.count(), time.perf_counter()

    def client(number: int) -> list[tuple[float, bool]]:
        rng, results = np.random.default_rng([seed, number]), []
        with connect(port) as connection:
            while (ticket := next(tickets)) < count and time.perf_counter() < start + seconds and not until():
                answer, latency = timed(send, connection, *makers[ticket % len(makers)](rng))
                results.append((latency, answer is None))
        return results

    with ThreadPoolExecutor(CLIENTS) as pool:
        latencies, failures = np.array([result for part in pool.map(client, range(CLIENTS)) for result in part]).T
    return Load(time.perf_counter() - start, latencies, int(failures.sum()))


def speed(port: int, model: RSVM, makers: dict[str, Maker]) -> None:
    print_header(f"{CLIENTS} clients", *LOAD_COLUMNS)
    for at, (name, maker) in enumerate(makers.items()):
        print_row(name, *run_load(port, [maker], SPEED_REQUESTS // (3 if at else 1)).cells())
    model.recommend(model.users_[0])
    latencies = np.array([timed(model.recommend, user)[1] for user in model.users_[:1000]])
    print_row("`RSVM.recommend` in a loop, no server", *Load(latencies.sum(), latencies, 0).cells())


def switches(port: int, server: psutil.Process, path: Path, versions: list[Path], maker: Maker) -> None:
    def replace_again_and_again() -> tuple[list[float], list[float]]:
        waits, megabytes, deadline = [], [], time.perf_counter() + MOST_SECONDS
        with connect(port) as connection:
            for version in itertools.islice(itertools.cycle(versions), SWITCHES):
                before = send(connection, "/api/model")["version"]
                with replacing(path) as scratch:
                    shutil.copyfile(version, scratch)
                start = time.perf_counter()
                while send(connection, "/api/model")["version"] == before:
                    if time.perf_counter() > deadline:
                        return waits, megabytes
                    time.sleep(0.02)
                waits.append(time.perf_counter() - start)
                megabytes.append(server.memory_info().rss / 1e6)
        return waits, megabytes

    with ThreadPoolExecutor(1) as pool:
        switching = pool.submit(replace_again_and_again)
        load = run_load(port, [maker], 10**6, until=switching.done)
    waits, megabytes = switching.result()
    print_header("switches", "median seconds to switch", "MB after the 2nd, 10th, last", *LOAD_COLUMNS)
    sizes = ", ".join(f"{size:.0f}" for size in [*megabytes[1:2], *megabytes[9:10], *megabytes[-1:]])
    print_row(len(waits), f"{np.median(waits):.2f}", sizes, *load.cells())


def memory(port: int, server: psutil.Process, makers: list[Maker], count: int) -> None:
    """Half of the requests are of the first kind, and the other kinds share the rest."""
    makers = [maker for other in makers[1:] for maker in (makers[0], other)]
    run_load(port, makers, 600)
    print_header("requests of all kinds", "resident MB", "failed")
    done = failed = 0
    print_row(done, f"{server.memory_info().rss / 1e6:.1f}", failed)
    for step in range(1, MEMORY_STEPS + 1):
        load = run_load(port, makers, count // MEMORY_STEPS, seed=step, seconds=MOST_SECONDS / MEMORY_STEPS)
        done, failed = done + len(load.latencies), failed + load.failed
        print_row(f"{done:,}", f"{server.memory_info().rss / 1e6:.1f}", failed)


def list_after_update(model: RSVM) -> None:
    """In this process, with no server: a user's first list after a one-rating `update`, against their later ones."""
    model, rng, rows = copy.copy(model), np.random.default_rng(0), []
    model.recommend(model.users_[0])
    for _ in range(UPDATES):
        user = rng.choice(model.users_)
        updating = timed(model.update, [(user, model.recommend(user, 1)["item"][0], 5.0)])[1]
        first = timed(model.recommend, user)[1]
        rows.append((updating, first, np.median([timed(model.recommend, user)[1] for _ in range(20)])))
    updating, first, warm = 1000 * np.median(rows, axis=0)
    print_header("updates", "median ms to update", "the next list", "a warm list", "ratio")
    print_row(UPDATES, f"{updating:.0f}", f"{first:.2f}", f"{warm:.2f}", f"{first / warm:.2f}")


def search_many_titles() -> None:
    """Made-up titles whose words follow Zipf's law, typed a letter at a time; every other one has a typing error."""
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(list("etaoinshrdlucmfwypvbg"), length)) for length in rng.integers(2, 10, 60_000)]
    titles = [
        " ".join(words[int(len(words) ** power) - 1] for power in rng.random(rng.integers(1, 6)))
        + f" ({rng.integers(1950, 2020)})"
        for _ in range(SEARCHED_TITLES)
    ]
    search, building = timed(TitleSearch, dict(enumerate(titles)))
    typed = [title if at % 2 else f"{title[:3]}q{title[4:]}" for at, title in enumerate(titles[:50])]
    popularity = rng.zipf(1.5, len(titles))
    keys = [timed(search.completing, text[:end], 10, popularity)[1] for text in typed for end in range(len(text))]
    print_header("titles", "seconds to index", "median ms a key", "p99 ms a key")
    print_row(f"{len(titles):,}", f"{building:.1f}", *(f"{1000 * key:.1f}" for key in np.percentile(keys, [50, 99])))


def inference(port: int, frame: pd.DataFrame) -> None:
    """How well a client can guess a user's rated items: take a newcomer's list, and drop what the user's list has."""
    rated = frame.groupby("user")["item"].agg(set).sample(PROBED_USERS, random_state=0)
    with connect(port) as connection:

        def top_100(user: object) -> list[int]:
            return [row["item"] for row in send(connection, f"/api/recommend?user={user}&n=100")["items"]]

        general, lists = top_100("nobody"), [set(top_100(user)) for user in rated.index]
    print_header("guess at 10 items that a user has rated", "right", "share of the user's items found")
    for name, guesses in {
        "the top of a newcomer's list": [general[:10]] * len(rated),
        "the same, without what the user's list holds": [
            [item for item in general if item not in own][:10] for own in lists
        ],
    }.items():
        right = np.array([len(own.intersection(guess)) for own, guess in zip(rated, guesses, strict=True)])
        print_row(name, f"{right.sum() / sum(map(len, guesses)):.0%}", f"{right.sum() / rated.map(len).sum():.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the data sets, laid out as real_sets.py says")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--requests", type=int, default=MEMORY_REQUESTS, help="how many the memory part sends")
    arguments = parser.parse_args()

    frame = real_sets.load("ml-1m", arguments.data)
    titles = real_sets.item_attributes("ml-1m", arguments.data)["title"] if arguments.data else None
    with tempfile.TemporaryDirectory() as folder:
        path, first, second = (Path(folder) / f"{name}.npz" for name in ("served", "first", "second"))
        RSVM(random_state=0).fit(frame).save(first, titles=titles)
        model = RSVM.load(shutil.copyfile(first, path))
        makers = request_makers(model)
        with serving(path) as (port, server):
            if "speed" in arguments.parts:
                speed(port, model, makers)
            if "inference" in arguments.parts:
                inference(port, frame)
            if "memory" in arguments.parts:
                memory(port, server, list(makers.values()), arguments.requests)
            if "switches" in arguments.parts:
                copy.copy(model).update([(model.users_.max() + 1, model.items_[0], 5.0)]).save(second)
                switches(port, server, path, [second, first], makers["a user's top 10"])
        if "update" in arguments.parts:
            list_after_update(model)
    if "search" in arguments.parts:
        search_many_titles()


if __name__ == "__main__":
    main()
