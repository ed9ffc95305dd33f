"""RSVM at its defaults beside its peers, on every rating set and under every split that the set allows.

RSVM's figures are the worst of three seeds, and it sees no times, as the peers see none. SVD's are the mean of the same
seeds. myFM is slow, so it runs with one seed, on the random split alone, and not on ML-1M unless asked.
"""

import argparse
import json
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import real_sets
from contenders import CONTENDERS, Outcome, score
from measuring import print_header, print_row

from lowrank_recsys import RSVM, Notice, load_ratings
from lowrank_recsys._core.files import replacing
from lowrank_recsys.evaluation._metrics import interval_coverage, log_loss, rmse

SEEDS = (0, 1, 2)
LONG_RUN = 500
COLUMNS = ["user", "item", "rating"]
PEERS = ("BaselineOnly", "BaselineOnly, reg 4", "SVD", "SVD tuned", "myFM")


def peer_runs(peer: str) -> list[Callable[[pd.DataFrame, pd.DataFrame], Outcome]]:
    if peer == "BaselineOnly, reg 4":
        return [partial(CONTENDERS["BaselineOnly"], bsl_options={"reg_u": 4, "reg_i": 4})]
    if peer.startswith("SVD"):
        return [partial(CONTENDERS[peer], random_state=seed) for seed in SEEDS]
    return [CONTENDERS[peer]]


class PeerResults:
    """The peers' RMSE. It does not depend on this package, so it may be kept in a JSON file from run to run."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.known: dict[str, float] = json.loads(path.read_text()) if path and path.exists() else {}

    def rmse(self, peer: str, case: str, parts: real_sets.Parts) -> float:
        train, test = (part[COLUMNS] for part in parts)
        # The checksum keeps a result from being reused after the data or the split has changed.
        checksum = zlib.crc32(np.concatenate([train["rating"], test["rating"]]).tobytes())
        errors = []
        for number, run in enumerate(peer_runs(peer)):
            key = f"{case} | {checksum:08x} | {peer} | run {number}"
            if key not in self.known:
                self.known[key] = score(run, [(train, test)]).rmse
                self._save()
            errors.append(self.known[key])
        return float(np.mean(errors))

    def _save(self) -> None:
        if self.path:
            with replacing(self.path) as scratch:
                scratch.write_text(json.dumps(self.known, indent=1))


def our_scores(train: pd.DataFrame, test: pd.DataFrame, **settings: int) -> pd.DataFrame:
    """A row of measures for each seed."""
    ratings, truth, rows = load_ratings(train), test["rating"].to_numpy(), []
    for seed in SEEDS:
        model = RSVM(random_state=seed, **settings).fit(ratings)
        predicted, distribution = model.predict_frame(test, level=0.9), model.predict_distribution(test)
        known = ~(predicted["unknown_user"] | predicted["unknown_item"]).to_numpy()
        rows.append(
            {
                "rmse": rmse(truth, predicted["estimate"].to_numpy()),
                "normal": interval_coverage(truth, predicted["estimate"], predicted["std"]),
                "on scale": np.mean((predicted["low"] <= truth) & (truth <= predicted["high"])),
                "log loss": log_loss(truth, distribution),
                "known": log_loss(truth[known], distribution[known]) if known.any() else np.nan,
            }
        )
    return pd.DataFrame(rows)


def against(ours: float, other: float | None) -> str:
    if other is None:
        return ""
    change = f"{ours / other - 1:+.2%}"
    return f"**{change}**" if ours > other else change


def cases(arguments: argparse.Namespace) -> Iterator[tuple[str, str, real_sets.Parts]]:
    for name in arguments.sets:
        frame = real_sets.load(name, arguments.data, times=True)
        for kind in real_sets.splits_of(frame):
            if kind in arguments.splits:
                yield name, kind, real_sets.split(name, frame, kind)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser, real_sets.RATING_SETS)
    parser.add_argument("--splits", nargs="+", choices=real_sets.SPLITS, default=real_sets.SPLITS)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
    parser.add_argument("--cache", type=Path, metavar="FILE", help="keep the peers' results in this JSON file")
    parser.add_argument("--peers-only", action="store_true", help="leave RSVM out, to fill the cache")
    parser.add_argument("--myfm-on-ml-1m", action="store_true", help="run myFM on ML-1M too, which takes minutes")
    parser.add_argument("--long", action="store_true", help=f"compare {LONG_RUN} sweeps with the default")
    parser.add_argument("--times", action="store_true", help="add RSVM with the times, where a set has them")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    warnings.simplefilter("ignore", Notice)
    results = PeerResults(arguments.cache)
    ours = [
        "RSVM",
        "against best peer",
        "against BaselineOnly",
        "90%, normal",
        "90%, on scale",
        "log loss",
        "log loss, known pairs",
    ]
    ours += [f"{LONG_RUN} sweeps", "against default"] * arguments.long + ["RSVM with times"] * arguments.times
    print("RMSE on the test part. RSVM: the worst of three seeds, blind to time; bold marks a loss. SVD: their mean.")
    print("myFM: one seed, random split only. Tuned SVD: 50 epochs, learning rate 0.01, regularisation 0.1.")
    print("90%: the share of test ratings inside the normal interval, and inside the interval on the rating scale.")
    if arguments.long:
        print(f"Against default: the largest change that {LONG_RUN} sweeps make to the RMSE of one seed.")
    print_header("set", "split", *arguments.peers, *([] if arguments.peers_only else ours))
    for name, kind, parts in cases(arguments):
        with_myfm = kind == "random" and (name != "ml-1m" or arguments.myfm_on_ml_1m)
        peers = {p: results.rmse(p, f"{name}, {kind}", parts) for p in arguments.peers if p != "myFM" or with_myfm}
        cells = [f"{peers[peer]:.4f}" if peer in peers else "" for peer in arguments.peers]
        if not arguments.peers_only:
            cells += our_cells(parts, peers, arguments)
        print_row(name, kind, *cells)


def our_cells(parts: real_sets.Parts, peers: dict[str, float], arguments: argparse.Namespace) -> list[str]:
    blind = [part[COLUMNS] for part in parts]
    scores = our_scores(*blind)
    worst = scores["rmse"].max()
    cells = [
        f"{worst:.4f}",
        against(worst, min(peers.values(), default=None)),
        against(worst, peers.get("BaselineOnly")),
    ]
    cells += [f"{scores[key].min():.1%}" for key in ("normal", "on scale")]
    cells += [f"{scores[key].max():.3f}" if scores[key].notna().all() else "" for key in ("log loss", "known")]
    if arguments.long:
        long = our_scores(*blind, n_sweeps=LONG_RUN)["rmse"]
        seed = (long / scores["rmse"]).idxmax()
        cells += [f"{long.max():.4f}", against(long[seed], scores["rmse"][seed])]
    if arguments.times:
        cells.append(f"{our_scores(*parts)['rmse'].max():.4f}" if "timestamp" in parts[0] else "")
    return cells


if __name__ == "__main__":
    main()
