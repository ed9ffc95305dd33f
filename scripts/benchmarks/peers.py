"""RSVM beside Surprise, cmfrec and myFM on the same folds: RMSE, fit time and peak memory. About half an hour."""

import argparse
from pathlib import Path

import real_sets
from contenders import CONTENDERS, Score, score
from measuring import in_new_process, print_header, print_row


def plot(results: dict[str, dict[str, Score]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4 * -(-len(results) // 2)), layout="constrained")
    for at, (name, scores) in enumerate(results.items(), 1):
        axes = figure.add_subplot(-(-len(results) // 2), 2, at)
        for (contender, found), marker in zip(scores.items(), "*Pov^<sDX", strict=False):
            colour = "tab:red" if contender.startswith("RSVM") else f"C{list(scores).index(contender) + 2}"
            time = found.seconds / scores["SVD"].seconds
            axes.plot(time, found.rmse, marker, color=colour, markersize=11, label=contender)
        axes.set(title=name, xscale="log", xlabel="time to fit, as a multiple of SVD's", ylabel="RMSE")
        axes.margins(0.08)
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser)
    parser.add_argument("--only", nargs="+", choices=list(CONTENDERS), help="SVD always runs: it is the yardstick")
    parser.add_argument("--plot", type=Path, help="write a plot of error against time")
    arguments = parser.parse_args()
    chosen = [name for name in CONTENDERS if name in (*(arguments.only or CONTENDERS), "SVD")]
    results = {}
    for name in arguments.sets:
        folds = list(real_sets.folds(name, real_sets.load(name, arguments.data)))
        scores = results[name] = {who: in_new_process(score, CONTENDERS[who], folds) for who in chosen}
        print_header(name, "RMSE", "fit", "time / SVD", "peak memory", "memory / SVD", "90% interval covers")
        for who, found in scores.items():
            times = f"{found.seconds:.2f} s", f"{found.seconds / scores['SVD'].seconds:.2f}"
            memory = f"{found.megabytes:.0f} MB", f"{found.megabytes / scores['SVD'].megabytes:.2f}"
            print_row(who, f"{found.rmse:.4f}", *times, *memory, f"{found.coverage:.1%}" if found.coverage else "")
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
