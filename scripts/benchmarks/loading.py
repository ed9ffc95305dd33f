"""Time and memory of `load_ratings` beside a plain `pandas.read_csv`, on made-up ratings.

Every measurement runs in a fresh process. Memory is that process's peak, imports included.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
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


def measure(case: str, folder: Path, rows: int) -> None:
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
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(json.dumps([time.perf_counter() - start, time.process_time() - start_cpu, peak]))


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, help="default: 10 million, or 100 million with --in-memory")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--in-memory", action="store_true", help="from a DataFrame and a sparse matrix to to_sparse()")
    parser.add_argument("--folder", type=Path, help="keep the made-up files here, for the next run with the same rows")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    rows = arguments.rows or (100_000_000 if arguments.in_memory else 10_000_000)
    if arguments.case:
        measure(arguments.case, arguments.folder, rows)
    elif arguments.in_memory:
        for case in ("frame", "sparse"):
            seconds, _, peak = run(case, Path(), rows)
            print(f"{rows:,} ratings, {case} to Ratings to CSR: {seconds:.1f} s, {peak:.0f} MB with the source")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            folder = arguments.folder or Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            compare_files(folder, rows, arguments.repeats)


if __name__ == "__main__":
    main()
