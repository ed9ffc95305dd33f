"""A fit on two worker processes over loopback, beside one on two threads: what distributing it costs."""

import argparse
import tempfile

import dask.dataframe as dd
import numpy as np
import psutil
from distributed import Client, LocalCluster
from made_up import made_up, split
from measuring import print_header, print_row, timed
from scale import shape_for

from lowrank_recsys import RSVM, load_ratings

PARTS = 8


def bytes_sent() -> int:
    """By the whole machine, so it includes dealing out the ratings at the start."""
    return psutil.net_io_counters().bytes_sent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", nargs="+", type=int, default=[1, 10])
    sizes = parser.parse_args().millions
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster):
        demo = load_ratings("demo").frame
        for source in (demo, dd.from_pandas(demo, npartitions=2)):
            RSVM(n_sweeps=10, use_time=False).fit(source)  # load the compiled kernels everywhere
        print_header("ratings", "users + items", "local", "cluster", "ratio", "traffic a sweep", "RMSE difference")
        for millions in sizes:
            train, test = split(made_up(*shape_for(millions)), 0.005)
            with tempfile.TemporaryDirectory() as folder:
                for at, rows in enumerate(np.array_split(np.arange(len(train)), PARTS)):
                    train.iloc[rows].to_parquet(f"{folder}/part-{at}.parquet", index=False)
                local, here = timed(RSVM(random_state=0, n_threads=2).fit, folder)
                before = bytes_sent()
                remote, there = timed(RSVM(random_state=0).fit, dd.read_parquet(folder))
                traffic = (bytes_sent() - before) / remote.n_iter_
            ours, theirs = (
                np.sqrt(np.mean((model.predict_frame(test)["estimate"] - test["rating"]) ** 2))
                for model in (remote, local)
            )
            size = f"{len(train):,}", f"{len(local.users_) + len(local.items_):,}"
            times = f"{here:.1f} s", f"{there:.1f} s", f"{there / here:.2f}"
            print_row(*size, *times, f"{traffic / 1e6:.0f} MB", f"{ours - theirs:+.6f}")


if __name__ == "__main__":
    main()
