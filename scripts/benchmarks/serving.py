"""`lowrank-recsys serve` on loopback: speed, model switches, memory, and what leaks.

The parts in SHOP_PARTS serve the orders of DATA/logs/retail.csv, and the others a model of MovieLens 1M.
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
import secrets
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import warnings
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

from lowrank_recsys import RSVM, Notice
from lowrank_recsys._core.files import replacing
from lowrank_recsys.data import TitleSearch

FILM_PARTS = ("speed", "switches", "memory", "update", "inference")
SHOP_PARTS = ("shop", "shop-inference")
PARTS = (*FILM_PARTS, *SHOP_PARTS, "search")
CLIENTS = 8
SPEED_REQUESTS = 3000
SWITCHES = 20
MEMORY_REQUESTS = 50_000
MEMORY_STEPS = 5
MOST_SECONDS = 600
SEARCHED_TITLES = 100_000
PROBED_USERS = 300
UPDATES = 20
SOLD_OUT = 500
SESSION_CLICKS = 5
# About three fifths of the retail items pass it.
SHOP_FILTER = {"price": {"high": 2.5}}
TOKEN = secrets.token_urlsafe()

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


def shop_request_makers(model: RSVM) -> dict[str, Maker]:
    """Items are drawn by their popularity. The two kinds of list that a shop's pages need most come first."""
    users, items = model.users_.tolist(), model.items_.to_numpy()
    shares = np.cumsum(model.item_counts_.to_numpy()) / model.item_counts_.sum()

    def picks(rng: np.random.Generator, count: int) -> list[object]:
        return items[np.searchsorted(shares[:-1], rng.random(count))].tolist()

    def post(route: str, **body: object) -> Request:
        return f"/api/{route}", json.dumps({"where": SHOP_FILTER, **body})

    def own(rng: np.random.Generator, **options: object) -> Request:
        return post("trusted/recommend", user=users[rng.integers(len(users))], **options)

    def session(rng: np.random.Generator, **options: object) -> Request:
        return post("recommend-for", clicks=picks(rng, SESSION_CLICKS), **options)

    return {
        "a user's top 10": own,
        f"a session's top 10, from {SESSION_CLICKS} clicks": session,
        "a user's top 10, with 3 recent events": lambda rng: own(rng, recent=[{"item": one} for one in picks(rng, 3)]),
        "buy again": lambda rng: own(rng, include_rated="only"),
        "bought together": lambda rng: post("picked-with", items=picks(rng, 1)),
        "a session's top 10, with reasons": lambda rng: session(rng, reasons=2),
        "a user's top 10, with reasons": lambda rng: own(rng, reasons=2),
    }


@contextmanager
def serving(path: Path, *options: str) -> Iterator[tuple[int, psutil.Process]]:
    command = [sys.executable, "-m", "lowrank_recsys", "serve", str(path), "--port", "0", *options]
    environment = os.environ | {"LOWRANK_RECSYS_TOKEN": TOKEN}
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
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {TOKEN}"}
    try:
        connection.request("POST" if body else "GET", url, body, headers)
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


def speed(port: int, server: psutil.Process, makers: dict[str, Maker], n_main: int) -> None:
    """The first `n_main` kinds of request are sent three times as often as the others."""
    print_header(f"{CLIENTS} clients", *LOAD_COLUMNS, "server's CPU ms a request")
    for at, (name, maker) in enumerate(makers.items()):
        before = sum(server.cpu_times()[:2])
        load = run_load(port, [maker], SPEED_REQUESTS // (1 if at < n_main else 3))
        print_row(name, *load.cells(), f"{1000 * (sum(server.cpu_times()[:2]) - before) / len(load.latencies):.1f}")


def without_server(model: RSVM) -> None:
    model.recommend(model.users_[0])
    latencies = np.array([timed(model.recommend, user)[1] for user in model.users_[:1000]])
    print_row("`RSVM.recommend` in a loop, no server", *Load(latencies.sum(), latencies, 0).cells(), "")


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
    """How well a client without --trusted can guess a user's items, from their list and from newcomers' lists."""
    picked = frame.groupby("user")["item"].agg(set).sample(PROBED_USERS, random_state=0)
    items, event = pd.Index(frame["item"].unique()), {"rating": 5} if "rating" in frame else {}
    with connect(port) as connection:

        def weights(url: str, body: dict | None = None) -> np.ndarray:
            """For each item, a number that falls with its place in the list, and is 0 outside it."""
            listed = [row["item"] for row in send(connection, url, body and json.dumps(body))["items"]]
            row = np.zeros(len(items), np.float32)
            row[items.get_indexer(listed)] = np.arange(1, len(listed) + 1) ** -0.5
            return row

        general = weights("/api/recommend?user=nobody&n=100")
        own = np.array([weights(f"/api/recommend?user={user}&n=100") for user in picked.index])
        alone = np.array(
            [weights("/api/recommend-for", {"events": [{"item": item, **event}], "n": 100}) for item in items.tolist()]
        )
    # An item that is in most lists says little about any of them.
    likeness = own * np.log(len(items) / np.maximum((alone > 0).sum(axis=0), 1)) @ alone.T
    columns = "right", "share of the user's items found", "users with a right guess in their last basket"
    print_header("guess at 10 of a user's items", *columns[: 2 + ("basket" in frame)])
    for name, scores in {
        "the top of a newcomer's list": np.broadcast_to(general, own.shape),
        "the same, without what the user's list holds": general * (own == 0),
        "the items that alone give a newcomer the most similar list": likeness * (own == 0),
    }.items():
        guesses = [set(items[best[row[best] > 0]]) for row in scores for best in [np.argsort(-row)[:10]]]
        right = sum(len(truth & guess) for truth, guess in zip(picked, guesses, strict=True))
        shares = [right / sum(map(len, guesses)), right / picked.map(len).sum()]
        if "basket" in frame:
            last = frame[frame["timestamp"] == frame.groupby("user")["timestamp"].transform("max")]
            baskets = last.groupby("user")["item"].agg(set)[picked.index]
            shares.append(np.mean([bool(truth & guess) for truth, guess in zip(baskets, guesses, strict=True)]))
        print_row(name, *(f"{share:.0%}" for share in shares))
    rare_items(frame, items, general, alone)


def rare_items(frame: pd.DataFrame, items: pd.Index, general: np.ndarray, alone: np.ndarray) -> None:
    """How much a newcomer's list from an item that only one user picked shows of that user's other items."""
    by_user = frame.groupby("user")["item"].agg(set)
    owners = frame.drop_duplicates(["user", "item"]).drop_duplicates("item", keep=False).set_index("item")["user"]
    if owners.empty:
        return
    print_header(f"guess at 10 items of the one user who picked an item, for {len(owners)} items", "right")
    for name, rows in {
        "the top of a newcomer's list": [general] * len(owners),
        "a newcomer's list from that item": alone[items.get_indexer(owners.index)],
    }.items():
        right = [items[np.argsort(-row)[:10]].isin(by_user[user]) for row, user in zip(rows, owners, strict=True)]
        print_row(name, f"{np.mean(right):.0%}")


def films(data: Path | None, parts: set[str], requests: int, folder: Path) -> None:
    frame = real_sets.load("ml-1m", data)
    titles = real_sets.item_attributes("ml-1m", data)["title"] if data else None
    path, first, second = (folder / f"{name}.npz" for name in ("served", "first", "second"))
    RSVM(random_state=0).fit(frame).save(first, titles=titles)
    model = RSVM.load(shutil.copyfile(first, path))
    makers = request_makers(model)
    with serving(path) as (port, server):
        if "speed" in parts:
            speed(port, server, makers, n_main=1)
            without_server(model)
        if "inference" in parts:
            inference(port, frame)
        if "memory" in parts:
            memory(port, server, list(makers.values()), requests)
        if "switches" in parts:
            copy.copy(model).update([(model.users_.max() + 1, model.items_[0], 5.0)]).save(second)
            switches(port, server, path, [second, first], makers["a user's top 10"])
    if "update" in parts:
        list_after_update(model)


def shop(data: Path | None, parts: set[str], folder: Path) -> None:
    orders, products = real_sets.table("logs/retail", data), real_sets.table("attributes/retail", data)
    path, sold_out = folder / "shop.npz", folder / "sold-out.txt"
    with warnings.catch_warnings(action="ignore", category=Notice):
        model = RSVM(random_state=0, item_features=products).fit(orders, implicit=True)
    model.save(path, titles=products.set_index("item")["title"])
    if "shop" in parts:
        sold_out.write_text("\n".join(np.random.default_rng(0).choice(model.items_, SOLD_OUT, replace=False)))
        with serving(path, "--trusted", "--unavailable", str(sold_out)) as (port, server):
            speed(port, server, shop_request_makers(model), n_main=2)
    if "shop-inference" in parts:
        with serving(path) as (port, _):
            inference(port, orders)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the data sets, laid out as real_sets.py says")
    parser.add_argument("--parts", nargs="+", choices=PARTS, help="by default all; without --data, none of the shop")
    parser.add_argument("--requests", type=int, default=MEMORY_REQUESTS, help="how many the memory part sends")
    arguments = parser.parse_args()
    parts = set(arguments.parts or (PARTS if arguments.data else set(PARTS).difference(SHOP_PARTS)))
    with tempfile.TemporaryDirectory() as folder:
        if parts.intersection(FILM_PARTS):
            films(arguments.data, parts, arguments.requests, Path(folder))
        if parts.intersection(SHOP_PARTS):
            shop(arguments.data, parts, Path(folder))
    if "search" in parts:
        search_many_titles()


if __name__ == "__main__":
    main()
