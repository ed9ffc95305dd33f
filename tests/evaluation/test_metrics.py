import math
from statistics import NormalDist, mean

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from surprise import Prediction, accuracy

from lowrank_recsys import InputError
from lowrank_recsys.evaluation import interval_coverage, ranking_metrics
from lowrank_recsys.evaluation._metrics import log_loss, mae, rmse


def as_lists(lists):
    rows = [(user, rank, item) for user, items in lists.items() for rank, item in enumerate(items, 1)]
    return pd.DataFrame(rows, columns=["user", "rank", "item"])


def as_ratings(ratings):
    return pd.DataFrame([(*pair, rating) for pair, rating in ratings.items()], columns=["user", "item", "rating"])


def test_errors_equal_surprises():
    ratings, estimates = np.random.default_rng(0).uniform(1, 5, (2, 200))
    predictions = [Prediction(0, 0, rating, estimate, {}) for rating, estimate in zip(ratings, estimates, strict=True)]
    assert rmse(ratings, estimates) == pytest.approx(accuracy.rmse(predictions, verbose=False))
    assert mae(ratings, estimates) == pytest.approx(accuracy.mae(predictions, verbose=False))


def test_log_loss_equals_the_formula_and_stays_finite_for_a_value_never_seen():
    distribution = pd.DataFrame([[0.2, 0.8], [0.9, 0.1], [0.5, 0.5]], columns=np.float32([0.1, 0.3]))
    assert log_loss(np.array([0.3, 0.1, 7.0]), distribution) == pytest.approx(-math.log(0.8 * 0.9 * 1e-6) / 3)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9, 0.99])
def test_coverage_counts_ratings_between_the_quantiles(level):
    rng = np.random.default_rng(0)
    estimates, std = rng.normal(size=2000), rng.uniform(0.5, 2, 2000)
    ratings = rng.normal(estimates, std)
    inside = [
        (1 - level) / 2 <= NormalDist(estimate, deviation).cdf(rating) <= (1 + level) / 2
        for rating, estimate, deviation in zip(ratings, estimates, std, strict=True)
    ]
    assert interval_coverage(ratings, estimates, std, level) == pytest.approx(np.mean(inside))
    assert np.mean(inside) == pytest.approx(level, abs=0.03)


@pytest.mark.parametrize("arguments", [([1], [1], [1], 90), ([1, 2], [1], [1]), ([], [], []), ([1], [np.nan], [1])])
def test_coverage_refuses_what_it_cannot_measure(arguments):
    with pytest.raises(InputError):
        interval_coverage(*arguments)


def test_ranking_metrics_of_a_worked_example():
    held_out = as_ratings({("ann", "a"): 5, ("ann", "b"): 4, ("ann", "c"): 2, ("bob", "a"): 1})
    metrics = ranking_metrics(as_lists({"ann": "cda", "bob": "efg"}), held_out, n=3, n_items=10)
    assert metrics == pytest.approx(
        {"ndcg": 0.5 / (1 + 1 / math.log2(3)), "precision": 1 / 3, "recall": 1 / 2, "catalogue_coverage": 0.3}
        | {"hit_rate": 1, "mrr": 1 / 3}
    )


USERS, ITEMS = st.integers(0, 4), st.integers(0, 7)


@given(
    lists=st.dictionaries(USERS, st.lists(ITEMS, unique=True)),
    ratings=st.dictionaries(st.tuples(USERS, ITEMS), st.integers(1, 5)),
    n=st.integers(1, 9),
)
def test_ranking_metrics_equal_the_slow_formulas(lists, ratings, n):
    ratings[0, 0] = 5
    liked = {}
    for (user, item), rating in ratings.items():
        if rating >= 4:
            liked.setdefault(user, set()).add(item)
    ndcg, precision, recall, reciprocal, shown = [], [], [], [], set()
    for user, items in liked.items():
        top = lists.get(user, [])[:n]
        gain = sum(1 / math.log2(place + 2) for place, item in enumerate(top) if item in items)
        ndcg.append(gain / sum(1 / math.log2(place + 2) for place in range(min(n, len(items)))))
        precision.append(len(items & set(top)) / n)
        recall.append(len(items & set(top)) / len(items))
        reciprocal.append(next((1 / rank for rank, item in enumerate(top, 1) if item in items), 0))
        shown.update(top)
    assert ranking_metrics(as_lists(lists), as_ratings(ratings), n=n, n_items=8) == pytest.approx(
        {"ndcg": mean(ndcg), "precision": mean(precision), "recall": mean(recall), "catalogue_coverage": len(shown) / 8}
        | {"hit_rate": np.count_nonzero(reciprocal) / len(liked), "mrr": mean(reciprocal)}
    )


@pytest.mark.parametrize(
    ("lists", "cause"),
    [
        (as_lists({1: [2, 2]}), "twice"),
        (as_lists({"1": [2]}), "numbers in one table"),
        (as_lists({1: [2]}).assign(rank=0), "start at 1"),
        (as_lists({1: [2]}).drop(columns="rank"), "columns"),
    ],
)
def test_lists_that_would_be_misread_are_refused(lists, cause):
    with pytest.raises(InputError, match=cause):
        ranking_metrics(lists, as_ratings({(1, 2): 5}))
