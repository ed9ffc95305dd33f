import warnings

import numpy as np
import pandas as pd
import pytest
import surprise

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys.evaluation import _limits, compare, interval_coverage, ranking_metrics


def halves(stars):
    tested = np.arange(len(stars)) % 4 == 0
    return stars.subset(~tested), stars.subset(tested)


def test_errors_equal_those_of_surprises_own_procedure(stars):
    fold_of = np.random.default_rng(5).permutation(len(stars)) % 3
    table = stars.frame[["user", "item", "rating"]]
    errors = []
    for fold in range(3):
        data = surprise.Dataset.load_from_df(table[fold_of != fold], surprise.Reader(rating_scale=(1, 5)))
        algorithm = surprise.SVD(random_state=5).fit(data.build_full_trainset())
        predictions = algorithm.test(table[fold_of == fold].itertuples(index=False))
        errors.append([surprise.accuracy.rmse(predictions, False), surprise.accuracy.mae(predictions, False)])
    comparison = compare(stars, "SVD", folds=3, seed=5)
    np.testing.assert_allclose(comparison.folds[["rmse", "mae"]], errors)
    np.testing.assert_allclose(comparison.summary.loc["SVD", ["rmse", "mae"]], np.mean(errors, axis=0))
    np.testing.assert_allclose(comparison.summary.loc["SVD", ["rmse_std", "mae_std"]], np.std(errors, axis=0, ddof=1))


def test_rsvm_is_scored_on_its_own_predictions_and_lists(stars):
    train, test = halves(stars)
    model = RSVM(random_state=0, use_time=False).fit(train)
    predicted, chances = model.predict_frame(test.frame), model.predict_distribution(test.frame)
    expected = ranking_metrics(model.recommend(n=5), test.frame, n=5, n_items=len(train.items)) | {
        "rmse": np.sqrt(np.mean((predicted["estimate"] - test.values) ** 2)),
        "interval_coverage": interval_coverage(test.values, predicted["estimate"], predicted["std"], 0.9),
        "log_loss": -np.mean(np.log([chances[rating][at] for at, rating in enumerate(test.values)])),
        "base_rate_log_loss": -np.mean([np.log(np.mean(train.values == rating)) for rating in test.values]),
    }
    summary = compare(train, "RSVM", test=test, top_n=5).summary
    assert summary.loc["RSVM", list(expected)].to_dict() == pytest.approx(expected)


def test_lists_of_peers_and_popularity_equal_those_made_by_hand(stars):
    train, test = halves(stars)
    svd = surprise.SVD(random_state=0).fit(train.to_surprise().build_full_trainset())
    counts, rated = train.frame["item"].value_counts(), train.frame.groupby("user")["item"].agg(set)
    scorers = {"SVD": lambda user, item: svd.predict(user, item, clip=False).est, "Popularity": lambda _, i: counts[i]}
    summary = compare(train, "SVD", test=test, top_n=5).summary
    for name, score in scorers.items():
        rows = []
        for user in train.users:
            scored = sorted((-score(user, item), item) for item in train.items if item not in rated[user])
            rows += [(user, rank, item) for rank, (_, item) in enumerate(scored[:5], 1)]
        lists = pd.DataFrame(rows, columns=["user", "rank", "item"])
        expected = ranking_metrics(lists, test.frame, n=5, relevant=4, n_items=len(train.items))
        assert summary.loc[name, list(expected)].to_dict() == pytest.approx(expected)


def test_every_algorithm_is_silent_and_repeatable(stars, capfd):
    first, second = (compare(stars, "all", test_share=0.2, top_n=3).summary for _ in range(2))
    assert len(first) == 14
    pd.testing.assert_frame_equal(first[["rmse", "ndcg"]], second[["rmse", "ndcg"]])
    assert capfd.readouterr().out == ""


class FailsOnce(surprise.BaselineOnly):
    def __init__(self, calls):
        super().__init__(verbose=False)
        self.count = lambda: calls.append(1) or len(calls)

    def fit(self, trainset):
        warnings.warn("fitting", UserWarning, stacklevel=1)
        if self.count() == 2:
            raise ZeroDivisionError("float division")
        return super().fit(trainset)


def test_one_that_fails_on_a_fold_is_dropped_whole_and_the_others_go_on(stars):
    calls = []
    with pytest.warns(Notice, match="shaky is left out.*ZeroDivisionError"):
        comparison = compare(stars, {"shaky": FailsOnce(calls), "steady": "BaselineOnly"}, folds=4)
    assert comparison.folds["algorithm"].tolist() == ["steady"] * 4
    assert list(comparison.skipped) == ["shaky"]
    assert len(calls) == 2


def test_a_warning_from_the_folds_is_told_once_with_its_source(stars):
    with pytest.warns(UserWarning, match="mine: fitting") as caught:
        compare(stars, {"mine": FailsOnce([1, 1])}, folds=3)
    assert len(caught) == 1


def test_divergence_is_reported_and_not_clipped_into_a_score(stars):
    large = load_ratings(stars.frame.assign(rating=stars.values * 1e5), scale=(1e5, 5e5))
    with pytest.warns(Notice, match="SVD is left out: it diverged"):
        assert compare(large, "SVD,BaselineOnly", folds=2).summary.index.tolist() == ["BaselineOnly"]
    with pytest.raises(InputError, match="No algorithm could run"):
        compare(large, "SVD", folds=2)


@pytest.mark.parametrize("name", ["KNNBaseline", "SlopeOne"])
def test_what_would_not_fit_in_memory_is_never_started(stars, monkeypatch, name):
    monkeypatch.setattr(_limits, "available_memory", lambda: 10_000)
    monkeypatch.delattr(getattr(surprise, name), "fit")
    with pytest.warns(Notice, match=f"{name} is left out: comparing all pairs"):
        assert compare(stars, [name, "BaselineOnly"], folds=2).summary.index.tolist() == ["BaselineOnly"]


def test_slow_neighbours_run_only_when_named(stars, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_DEFAULT_NEIGHBOUR_VISITS", 100)
    with pytest.warns(Notice, match="KNNBaseline is left out: it is very slow"):
        assert compare(stars, test_share=0.2).summary.index.tolist() == ["RSVM", "SVD", "BaselineOnly", "RSVM-time"]
    assert compare(stars, "KNNBaseline", test_share=0.2).skipped == {}


@pytest.mark.parametrize(("factor", "bar"), [(1, 4), (2, 8), (-1, -2)])
def test_the_top_quarter_of_any_scale_is_relevant(stars, factor, bar):
    scaled = load_ratings(stars.frame.assign(rating=stars.values * factor))
    assert compare(scaled, "Popularity", folds=2).relevant == bar


@pytest.mark.parametrize("settings", [{"top_n": 0}, {"relevant": 6}, {"seed": -1}, {"seed": 2**32}, {"n_jobs": 0}])
def test_bad_settings_are_refused(stars, settings):
    with pytest.raises(InputError):
        compare(stars, "BaselineOnly", **settings)
