"""`complete` on real tables and a photograph with entries removed, beside scikit-learn and the nuclear norm."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import cbook, image
from measuring import print_header, print_row, timed
from scipy import sparse
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from lowrank_recsys import Notice, complete
from lowrank_recsys._core.plotting import new_figure, save_figure
from lowrank_recsys.simulation import Problem, Setting, nuclear_norm
from lowrank_recsys.simulation._problems import Sensing

Imputer = Callable[[np.ndarray], np.ndarray]

# Half the width of a normal distribution's central 90%.
Z90 = 1.645
VALIDATION_SHARE = 0.1
SHRINK = 3


def photograph() -> np.ndarray:
    """The US Navy's portrait of Grace Hopper, in grey levels and a third as wide."""
    grey = image.imread(cbook.get_sample_data("grace_hopper.jpg")).mean(axis=2)[:, :510]
    return grey.reshape(-1, SHRINK, 510 // SHRINK, SHRINK).mean(axis=(1, 3))


# Each set, and whether its columns have different units.
SETS: dict[str, tuple[Callable[[], np.ndarray], bool]] = {
    "wine": (lambda: datasets.load_wine().data, True),
    "diabetes": (lambda: datasets.load_diabetes(scaled=False).data, True),
    "breast cancer": (lambda: datasets.load_breast_cancer().data, True),
    "digits": (lambda: datasets.load_digits().data[:600], False),
    "photograph": (photograph, False),
}


def least_nuclear_norm(table: np.ndarray, noise: float) -> np.ndarray:
    (p, q), places = table.shape, np.flatnonzero(~np.isnan(table.T))
    picker = sparse.csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)), shape=(len(places), p * q))
    setting = Setting(p=p, q=q, rank=1, fraction=len(places) / (p * q), smnr=-10 * np.log10(noise))
    return nuclear_norm(Problem(setting, table.T.ravel()[places], table, Sensing(picker, None)), tol=1e-3)


# Each peer's settings. The noise is a share of the variance.
PEERS: dict[str, Sequence[Imputer]] = {
    "IterativeImputer": [IterativeImputer(random_state=0).fit_transform],
    "KNNImputer": [KNNImputer(n_neighbors=count, weights="distance").fit_transform for count in (3, 5, 10, 20)],
    "nuclear norm": [partial(least_nuclear_norm, noise=share) for share in (0.001, 0.01, 0.03, 0.1, 0.3)],
}


def hidden(table: np.ndarray, share: float, seed: int) -> np.ndarray:
    return np.where(np.random.default_rng(seed).random(table.shape) < share, np.nan, table)


def rmse(estimate: np.ndarray, truth: np.ndarray, table: np.ndarray, scales: np.ndarray | float = 1.0) -> float:
    return float(np.sqrt(np.nanmean(((estimate - truth) / scales)[np.isnan(table)] ** 2)))


def tuned(choices: Sequence[Imputer], table: np.ndarray, by_column: bool) -> np.ndarray:
    """The peer on standardised data, with the setting that does best on a held-out share of the known entries."""
    centres = np.nanmean(table, axis=0)
    scales = np.nanstd(table - centres, axis=0 if by_column else None)
    table = (table - centres) / scales
    rest = hidden(table, VALIDATION_SHARE, seed=100)
    best = choices[0] if len(choices) == 1 else min(choices, key=lambda impute: rmse(impute(rest), table, rest))
    return best(table) * scales + centres


def draw(truth: np.ndarray, table: np.ndarray, estimates: dict[str, np.ndarray], path: Path) -> None:
    filled = {
        f"{name}: RMSE {rmse(estimate, truth, table):.1f}": np.where(np.isnan(table), estimate, table)
        for name, estimate in estimates.items()
    }
    pictures = {"the photograph": truth, f"{np.isnan(table).mean():.0%} removed": np.nan_to_num(table), **filled}
    figure, panels = new_figure(2, 3, panel=(2.2, 2.8))
    for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
        axes.imshow(picture, cmap="gray", vmin=0, vmax=255)
        axes.set_title(title, fontsize=9)
        axes.set_axis_off()
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--plot", type=Path, help="where to draw the photograph with the most removed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.simplefilter("ignore", Notice)
    print_header("set", "size", "removed", "complete", *PEERS, "model", "90% intervals cover", "seconds")
    for name in arguments.sets:
        load, by_column = SETS[name]
        truth = load()
        for share in (0.2, 0.5):
            table = hidden(truth, share, seed=0)
            fit, seconds = timed(complete, table)
            estimates = {"complete": fit.matrix} | {peer: tuned(PEERS[peer], table, by_column) for peer in PEERS}
            errors = [rmse(each, truth, table, truth.std(axis=0) if by_column else 1.0) for each in estimates.values()]
            inside = (abs(fit.matrix - truth) <= Z90 * np.hypot(fit.std, fit.column_noise))[np.isnan(table)]
            size, scores = "{} x {}".format(*truth.shape), (f"{error:#.3g}" for error in errors)
            print_row(name, size, f"{share:.0%}", *scores, fit.model, f"{inside.mean():.0%}", f"{seconds:.1f}")
        if name == "photograph" and arguments.plot:
            draw(truth, table, estimates, arguments.plot)


if __name__ == "__main__":
    main()
