"""The results of a comparison, gathered from the folds."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from lowrank_recsys._core.errors import notify
from lowrank_recsys.evaluation._adapters import ListSettings
from lowrank_recsys.evaluation._plot import plot_comparison
from lowrank_recsys.evaluation._splits import Split
from lowrank_recsys.evaluation._trial import GROUP_SIZES, Trial

_ERRORS = ("rmse", "mae", "fit_seconds", "test_seconds", "interval_coverage")
_LISTS = ("ndcg", "precision", "recall", "catalogue_coverage", "rank_seconds")
_LOG_LOSSES = ("log_loss", "base_rate_log_loss")
_NEW_USERS = ("known_users", "new_users", *(f"new_user_{measure}" for measure in _LISTS[:-1]))
_FIRST_HITS = ("hit_rate", "mrr", "new_user_hit_rate", "new_user_mrr")
_REPEATS = tuple(
    group + key for group in ("repeat_", "new_item_") for key in ("users", *_LISTS[:-1], "hit_rate", "mrr")
)
_NDCGS = [f"{group}ndcg" for group in GROUP_SIZES]
_WITH_STD = ("rmse", "mae", *_NDCGS)
_ATTRIBUTE = ["algorithm", "side", "column", "read_as"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` measured. A measure that an algorithm does not have is NaN.

    Attributes
    ----------
    summary : DataFrame
        A row for each algorithm: means over the folds, and standard deviations in the columns ending in ``_std``.
    folds : DataFrame
        A row for each algorithm and fold.
    calibration : DataFrame
        Columns algorithm, level, coverage, for the algorithms that give intervals.
    skipped : dict
        For each algorithm that could not run, the reason.
    description : str
        The split, in words.
    top_n, relevant : int, float or None
        The length of the lists and the least relevant rating, if lists were scored. Clicks have no such rating.
    attributes : DataFrame
        Columns algorithm, side, column, read_as, relevance: how each attribute was read, and its mean relevance.
    holds_out_items : bool
        Whether whole items were held out. Lists then rank those items alone.
    include_rated : bool
        Whether lists could hold what their user had picked before, as for the next basket and for sessions.

    Examples
    --------
    >>> from lowrank_recsys.evaluation import compare
    >>> comparison = compare("demo", "BaselineOnly", folds=2)
    >>> comparison.description
    '2 random folds, seed 0'
    >>> comparison.folds["fold"].tolist()
    [1, 2]
    """

    summary: pd.DataFrame
    folds: pd.DataFrame
    calibration: pd.DataFrame
    skipped: dict[str, str]
    description: str
    top_n: int | None
    relevant: float | None
    attributes: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=[*_ATTRIBUTE, "relevance"]))
    holds_out_items: bool = False
    include_rated: bool = False

    def __repr__(self) -> str:
        return f"Comparison: {self.description}\n{self.summary.dropna(axis=1, how='all').round(4)}"

    def plot(self, path: str | os.PathLike[str], title: str | None = None) -> None:
        """Draw errors, NDCG, fit times and calibration into a .png, .svg or .pdf file.

        Examples
        --------
        >>> from lowrank_recsys.evaluation import compare
        >>> compare("demo", "BaselineOnly", folds=2).plot("comparison.png", title="demo")
        """
        heading = f"{title}: {self.description}" if title else self.description
        plot_comparison(self.summary, self.calibration, self.top_n, heading, path)


def gather(
    trials: Mapping[str, list[Trial]], skipped: dict[str, str], division: Split, lists: ListSettings | None
) -> Comparison:
    measures = (
        [*_ERRORS, *_LISTS, *_LOG_LOSSES, *_NEW_USERS, *_FIRST_HITS, *_REPEATS] if lists else [*_ERRORS, *_LOG_LOSSES]
    )
    numbered = [(name, fold, trial) for name in trials for fold, trial in enumerate(trials[name], 1)]
    rows = [{"algorithm": name, "fold": fold, **trial.scores} for name, fold, trial in numbered]
    folds = pd.DataFrame(rows, columns=["algorithm", "fold", *measures])
    by_algorithm = folds.groupby("algorithm", sort=False)
    summary = by_algorithm[measures].mean()
    for measure in measures:
        if measure in _WITH_STD:
            summary.insert(summary.columns.get_loc(measure) + 1, f"{measure}_std", by_algorithm[measure].std())
    if lists and summary[_NDCGS].isna().all(axis=None):
        notify("No user has a relevant test rating or a new test pick, so no list was scored.")

    covered = [(name, *point) for name, _, trial in numbered for point in trial.coverage.items()]
    calibration = pd.DataFrame(covered, columns=["algorithm", "level", "coverage"])
    calibration = calibration.groupby(["algorithm", "level"], sort=False, as_index=False).mean()
    read = [(name, *row) for name, _, trial in numbered for row in trial.attributes]
    attributes = pd.DataFrame(read, columns=[*_ATTRIBUTE, "relevance"]).astype({"relevance": float})
    attributes = attributes.groupby(_ATTRIBUTE[:-1], sort=False, as_index=False).agg(
        {"read_as": "first", "relevance": "mean"}
    )
    top_n, relevant = (lists.n, lists.relevant) if lists else (None, None)
    return Comparison(
        summary,
        folds,
        calibration,
        skipped,
        division.description,
        top_n,
        relevant,
        attributes,
        division.protocol.holds_out_items,
        division.protocol.include_rated,
    )
