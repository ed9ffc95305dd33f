"""RSVM and its peers behind one interface, each imported only when it runs."""

import io
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from measuring import peak_megabytes, timed
from scipy import sparse

Folds = list[tuple[pd.DataFrame, pd.DataFrame]]
# Estimates, their standard deviations if there are any, and the seconds that fitting took.
Outcome = tuple[np.ndarray, np.ndarray | None, float]

Z_90 = 1.6448536


@dataclass(frozen=True)
class Score:
    rmse: float
    coverage: float | None
    seconds: float
    megabytes: float


def trainset_of(train: pd.DataFrame) -> Any:
    import surprise

    reader = surprise.Reader(rating_scale=(train["rating"].min(), train["rating"].max()))
    return surprise.Dataset.load_from_df(train, reader).build_full_trainset()


def rsvm(train: pd.DataFrame, test: pd.DataFrame, **settings: Any) -> Outcome:
    from lowrank_recsys import RSVM

    settings = {"random_state": 0} | settings
    RSVM(**settings | {"n_sweeps": 1}).fit(train.head(2000))  # load the compiled kernels
    model, seconds = timed(RSVM(**settings).fit, trainset_of(train))
    predicted = model.predict_frame(test)
    return predicted["estimate"].to_numpy(), predicted["std"].to_numpy(), seconds


def from_surprise(name: str, train: pd.DataFrame, test: pd.DataFrame, **settings: Any) -> Outcome:
    import surprise

    model, seconds = timed(getattr(surprise, name)(**settings).fit, trainset_of(train))
    return np.array([found.est for found in model.test(test.itertuples(index=False))]), None, seconds


def cmfrec_implicit(train: pd.DataFrame, test: pd.DataFrame) -> Outcome:
    from cmfrec import CMF

    model = CMF(k=50, lambda_=0.12, scale_lam=True, add_implicit_features=True, precompute_for_predictions=False)
    _, seconds = timed(model.fit, train.set_axis(["UserId", "ItemId", "Rating"], axis=1))
    return model.predict(test["user"].to_numpy(), test["item"].to_numpy()), None, seconds


def myfm_implicit(train: pd.DataFrame, test: pd.DataFrame) -> Outcome:
    """A Bayesian factorisation machine on each side's id and the ids it shares a rating with."""
    from myfm import MyFMRegressor, RelationBlock

    ids = {role: pd.Index(train[role].unique()) for role in ("user", "item")}

    def codes(frame: pd.DataFrame, role: str) -> np.ndarray:
        return ids[role].get_indexer(frame[role]) % (len(ids[role]) + 1)  # an unknown id is one more, empty row

    users, items = len(ids["user"]) + 1, len(ids["item"]) + 1
    mask = sparse.csr_matrix((np.ones(len(train)), (codes(train, "user"), codes(train, "item"))), (users, items))
    features = {
        role: sparse.hstack([sparse.eye(side.shape[0]), sparse.diags(np.maximum(side.getnnz(1), 1) ** -0.5) @ side])
        for role, side in (("user", mask), ("item", mask.T.tocsr()))
    }

    def blocks(frame: pd.DataFrame) -> list[Any]:
        return [RelationBlock(codes(frame, role), features[role].tocsr()) for role in ids]

    model = MyFMRegressor(rank=16)
    fit = partial(model.fit, X_rel=blocks(train), n_iter=200, group_shapes=[users, items, items, users])
    with redirect_stderr(io.StringIO()):  # its progress bar has no switch
        _, seconds = timed(partial(fit, callback=lambda *_: (False, None)), None, train["rating"].to_numpy())
    return np.asarray(model.predict(None, X_rel=blocks(test))), None, seconds


CONTENDERS: dict[str, Callable[[pd.DataFrame, pd.DataFrame], Outcome]] = {
    "RSVM": rsvm,
    "RSVM long": partial(rsvm, n_sweeps=100),
    "BaselineOnly": partial(from_surprise, "BaselineOnly", verbose=False),
    "SVD": partial(from_surprise, "SVD", random_state=0),
    "SVD tuned": partial(from_surprise, "SVD", n_epochs=50, lr_all=0.01, reg_all=0.1, random_state=0),
    "SVD++": partial(from_surprise, "SVDpp", cache_ratings=True, random_state=0),
    "KNNBaseline": partial(
        from_surprise, "KNNBaseline", sim_options={"name": "pearson_baseline", "user_based": False}, verbose=False
    ),
    "cmfrec": cmfrec_implicit,
    "myFM": myfm_implicit,
}


def score(contender: Callable[[pd.DataFrame, pd.DataFrame], Outcome], folds: Folds) -> Score:
    """Means over the folds, with estimates clipped to the scale; the median fit time; this process's peak memory."""
    errors, coverages, times = [], [], []
    for train, test in folds:
        estimates, deviations, seconds = contender(train, test)
        misses = estimates.clip(train["rating"].min(), train["rating"].max()) - test["rating"].to_numpy()
        errors.append(np.sqrt(np.mean(misses**2)))
        times.append(seconds)
        if deviations is not None:
            coverages.append(np.mean(np.abs(misses) <= Z_90 * deviations))
    coverage = float(np.mean(coverages)) if coverages else None
    return Score(float(np.mean(errors)), coverage, float(np.median(times)), peak_megabytes())
