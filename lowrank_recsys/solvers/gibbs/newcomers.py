"""Users and items without ratings: what such a newcomer is like, judged by the rows in the fit."""

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.context import Attributes
from lowrank_recsys.solvers.gibbs.attributes import (
    AttributeEffects,
    AttributeRegression,
    regress_rows,
    useful_attributes,
)
from lowrank_recsys.solvers.gibbs.rows import RowPosteriors

# An unseen id is either a rare one that the training data happened to miss, or an arrival that will be like any other.
# Good and Turing's rule gives the first kind the share of the ratings that are their row's only one. Arrivals are
# taken to bring this share of the ratings.
ARRIVAL_SHARE = 0.1
# A row arrived lately if all its ratings are among this latest share.
RECENT_SHARE = 0.2
# In standard deviations of the ratings. On validation data, smaller differences of recent arrivals did not last.
LEAST_SHIFT = 0.2
# A row's vector is half known after this many ratings, which sets its weight in the regression on attributes.
HALF_KNOWN = 10


def recent_rows(ratings: sparse.csr_array, times: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
    """Flags for the users and the items that arrived lately, or None if the times cannot tell."""
    if times is None or np.isnan(times).mean() > 0.5:
        return None
    early = ~(times > np.nanquantile(times, 1 - RECENT_SHARE))
    before = np.concatenate([[0], np.cumsum(early)])[ratings.indptr]
    return np.diff(before) == 0, np.bincount(ratings.indices[early], minlength=ratings.shape[1]) == 0


def newcomer_weights(counts: np.ndarray, biases: np.ndarray, recent: np.ndarray | None) -> np.ndarray:
    """How much each of a row's ratings counts as an example of a newcomer's rating.

    The `recent` arrivals take over as far as their mean bias clearly differs from what the other examples give.
    """
    weights = ARRIVAL_SHARE + (counts == 1)
    if recent is not None and recent.any():
        usual, latest = (part / (part @ counts) for part in (weights, recent))
        difference = abs((latest - usual) * counts @ biases)
        # A few busy rows may hold most of the recent ratings, so the error is that of a weighted mean of rows.
        error = np.sqrt(np.cov(biases, aweights=counts, ddof=0) * np.square(latest * counts).sum())
        least = max(LEAST_SHIFT, 3 * error)
        if difference > least:
            weights = latest + (least / difference) ** 2 * (usual - latest)
    return (weights / weights.max()).astype(np.float32)


def attribute_effects(
    prior: AttributeRegression,
    change: np.ndarray,
    covariance: np.ndarray,
    own: RowPosteriors,
    other: RowPosteriors,
    counts: tuple[np.ndarray, np.ndarray],
    side: int,
    weights: np.ndarray,
) -> AttributeEffects:
    """`own` ends with the unseen row, and `change` takes the prior's weights to the rows' coordinates."""
    features, fitted, unseen = prior.values, own[:-1], own[-1:]
    described = np.diff(features.indptr) > 0
    known = described * counts[side] / (counts[side] + HALF_KNOWN) + 1e-9
    attributes, prior_weights = Attributes(features, prior.groups), prior.weights @ change
    # The prior has pulled each row towards what its attributes say, which would make any attribute look useful.
    pull = np.minimum(fitted.variances / np.diag(covariance), 1) * (features @ prior_weights)
    useful = useful_attributes(attributes, fitted.vectors - pull, known)
    regression, weight_variances = regress_rows(attributes, fitted.vectors, known, useful)
    # Rows with one rating tend to have unusual attributes. As the reference, they would shift every new row.
    shares = weights * (counts[side] - 1 + 1e-3) * (described + 1e-9)
    shares /= shares.sum()

    def variance(vectors: np.ndarray) -> np.ndarray:
        return shares @ np.square(vectors - shares @ vectors)

    explained = features @ regression
    total = variance(fitted.vectors) + shares @ fitted.variances
    left = (variance(fitted.vectors - explained) + shares @ fitted.variances) / total
    # A coordinate matters to a rating in proportion to the mean square of what it is multiplied by.
    importance = np.average(np.square(other.regressors()), axis=0, weights=counts[1 - side])
    # Each feature's covariance with the whole regression. Unlike variances, these add up where attributes overlap.
    covariances = regression * (features.T @ (shares[:, None] * (explained - shares @ explained)))
    relevances = np.bincount(prior.groups, covariances @ importance) * useful.any(axis=1) / (importance @ total)
    arrays = (
        prior_weights,
        features.mean(axis=0) @ prior_weights,
        unseen.vectors[0] - shares @ explained,
        regression,
        unseen.variances[0] * np.minimum(left, 1),
        weight_variances,
        np.where(relevances > 0, np.minimum(relevances, 1), 0),
    )
    return AttributeEffects(*(np.ascontiguousarray(array, np.float32) for array in arrays))
