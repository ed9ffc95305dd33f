"""Time and memory of `load_ratings` beside a plain `pandas.read_csv`, on made-up ratings or events.

Every measurement runs in a fresh process. Memory is that process's peak, imports included.
"""

import argparse
import gc
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys import Notice, load_ratings

# MovieLens 10M's shape, and the Netflix prize's.
USERS, ITEMS = 70_000, 10_700
NETFLIX_USERS, NETFLIX_ITEMS = 480_000, 17_770
TIME_TARGET, MEMORY_TARGET_MB = 1.5, 1000
WRITTEN_AT_ONCE = 500_000
EVENTS_PER_BASKET, BYTES_TARGET = 5, 40
KIND_SHARES = {"view": 0.7, "cart": 0.15, "buy": 0.14, "return": 0.01}


def made_up(rows: int, users: int, items: int) -> pd.DataFrame:
    """Distinct pairs in random order, which gives the search for repeated pairs no shortcut."""
    rng = np.random.default_rng(0)
    stride = users * items // rows
    cells = np.arange(rows) * stride + rng.integers(stride, size=rows)
    rng.shuffle(cells)
    columns = {"userId": (cells // items + 1).astype(np.int32), "movieId": (cells % items + 1).astype(np.int32)}
    return pd.DataFrame(columns | {"rating": rng.integers(1, 11, rows, dtype=np.int8) / np.float32(2)}, copy=False)


def write_files(folder: Path, rows: int) -> None:
    frame = made_up(rows, USERS, ITEMS)
    frame["timestamp"] = np.random.default_rng(1).integers(800_000_000, 1_230_000_000, rows)
    with (folder / "ratings.csv").open("w") as commas, (folder / "ratings.dat").open("w") as colons:
        commas.write(",".join(frame.columns) + "\n")
        for start in range(0, rows, WRITTEN_AT_ONCE):
            text = frame[start : start + WRITTEN_AT_ONCE].to_csv(header=False, index=False, lineterminator="\n")
            commas.write(text)
            colons.write(text.replace(",", "::"))


def write_events(path: Path, rows: int) -> None:
    """A shop's log in order of time, with text for the baskets' ids. Each return has a purchase before it."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for start in range(0, rows, WRITTEN_AT_ONCE):
            at = np.arange(start, min(rows, start + WRITTEN_AT_ONCE))
            baskets, size = at // EVENTS_PER_BASKET, len(at)
            columns = {
                "user": rng.integers(USERS, size=size)[baskets - baskets[0]],
                "item": (ITEMS * rng.random(size) ** 3).astype(int),
                "count": rng.integers(1, 4, size),
                "timestamp": 1_600_000_000 + at,
                "basket": np.char.add("SO-", baskets.astype(str)),
                "event": rng.choice(list(KIND_SHARES), size, p=list(KIND_SHARES.values())),
            }
            returns = 1 + np.flatnonzero(columns["event"][1:] == "return")
            columns["event"][returns - 1] = "buy"
            for name in ("user", "item"):
                columns[name][returns] = columns[name][returns - 1]
            pd.DataFrame(columns).to_csv(file, header=not start, index=False, lineterminator="\n")


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def measure_events(case: str, path: Path, rows: int) -> list[float]:
    """Seconds and peak MB of reading the log. Tracing slows a load, so the bytes held have a case of their own."""
    warnings.simplefilter("ignore", Notice)
    if case == "events-write":
        write_events(path, rows)
        return []
    if case == "events-held":
        load_ratings([(1, 1)], implicit=True)  # for its imports
        tracemalloc.start()
    start = time.perf_counter()
    log = pd.read_csv(path) if case == "events-pandas" else load_ratings(path, implicit=True)
    if case == "events-held":
        gc.collect()
        figures = [tracemalloc.get_traced_memory()[0] / rows]
        tracemalloc.stop()
        assert log.events.shape == (rows, 6)
        return figures
    return [time.perf_counter() - start, peak_mb()]


def measure(case: str, folder: Path, rows: int) -> list[float]:
    """One case, in this process."""
    warnings.simplefilter("error", Notice)
    if case == "write":
        write_files(folder, rows)
    source = made_up(rows, NETFLIX_USERS, NETFLIX_ITEMS) if case in ("frame", "sparse") else folder / case
    if case == "sparse":
        source = sparse.csr_array((source["rating"], (source["userId"], source["movieId"])))
    if case == "pandas-serial":
        with suppress(KeyError):  # before it had this option, pandas always read on one thread
            pd.set_option("mode.max_threads", 1)
    start, start_cpu = time.perf_counter(), time.process_time()
    if case.startswith("pandas"):
        assert len(pd.read_csv(folder / "ratings.csv")) == rows
    elif case in ("frame", "sparse"):
        assert load_ratings(source).to_sparse().nnz == rows
    elif case != "write":
        assert len(load_ratings(source)) == rows
    return [time.perf_counter() - start, time.process_time() - start_cpu, peak_mb()]


def run(case: str, folder: Path, rows: int) -> list[float]:
    command = [sys.executable, __file__, "--case", case, "--folder", str(folder), "--rows", str(rows)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def compare_files(folder: Path, rows: int, repeats: int) -> None:
    if not (folder / "ratings.dat").exists():
        run("write", folder, rows)
    cases = {
        "pandas": "pandas.read_csv, commas",
        "pandas-serial": "the same on one thread",
        "ratings.csv": "load_ratings, commas",
        "ratings.dat": "load_ratings, ::",
    }
    rounds = [{case: run(case, folder, rows) for case in cases} for _ in range(repeats)]
    medians = {case: [statistics.median(each[case][at] for each in rounds) for at in range(3)] for case in cases}
    print(
        f"pandas {pd.__version__}, {rows:,} rows, median of {repeats}. "
        f"Targets: {TIME_TARGET} times pandas' time, {MEMORY_TARGET_MB} MB."
    )
    print(f"{'':26}{'seconds':>8}{'ratio':>7}{'CPU s':>7}{'peak MB':>9}")
    for case, (seconds, cpu, peak) in medians.items():
        print(f"{cases[case]:26}{seconds:8.2f}{seconds / medians['pandas'][0]:7.2f}{cpu:7.2f}{peak:9.0f}")


def compare_sizes(folder: Path, rows: int) -> None:
    print(f"pandas {pd.__version__}, {EVENTS_PER_BASKET} events a basket. Target: {BYTES_TARGET} bytes held an event.")
    print(f"{'events':>12}{'bytes held':>12}{'seconds':>9}{'peak MB':>9}{'pandas s':>10}{'pandas MB':>11}")
    for size in (rows // 4, rows // 2, rows):
        if not (folder / f"events-{size}.csv").exists():
            run("events-write", folder, size)
        [held], (seconds, peak), peer = (run(f"events-{case}", folder, size) for case in ("held", "load", "pandas"))
        print(f"{size:12,}{held:12.1f}{seconds:9.1f}{peak:9.0f}{peer[0]:10.1f}{peer[1]:11.0f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, help="default: 10 million, 20 with --events, or 100 with --in-memory")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--in-memory", action="store_true", help="from a DataFrame and a sparse matrix to to_sparse()")
    parser.add_argument("--events", action="store_true", help="a log with baskets and kinds, once at each of 3 sizes")
    parser.add_argument("--folder", type=Path, help="keep the made-up files here, for the next run with the same rows")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    rows = arguments.rows or (100_000_000 if arguments.in_memory else 20_000_000 if arguments.events else 10_000_000)
    if arguments.case and arguments.case.startswith("events"):
        print(json.dumps(measure_events(arguments.case, arguments.folder / f"events-{rows}.csv", rows)))
    elif arguments.case:
        print(json.dumps(measure(arguments.case, arguments.folder, rows)))
    elif arguments.in_memory:
        for case in ("frame", "sparse"):
            seconds, _, peak = run(case, Path(), rows)
            print(f"{rows:,} ratings, {case} to Ratings to CSR: {seconds:.1f} s, {peak:.0f} MB with the source")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            folder = arguments.folder or Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            if arguments.events:
                compare_sizes(folder, rows)
            else:
                compare_files(folder, rows, arguments.repeats)


if __name__ == "__main__":
    main()
