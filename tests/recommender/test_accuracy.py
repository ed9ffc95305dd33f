"""How well `RSVM` predicts ratings, whichever solver is behind it."""

import copy

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM
from lowrank_recsys.evaluation import interval_coverage
from lowrank_recsys.recommender import RANK_BY

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice", "error::RuntimeWarning")

NEWCOMERS = [100, 101, 102, 103]
# The full-covariance models stop by a hundred held-out ratings, so their fits vary, and errors are averaged over seeds.
SEEDS = range(8)


@pytest.fixture(scope="module", params=["factored", "exact", "iterative"])
def fit(request):
    return lambda ratings, seed=0, **more: RSVM(solver=request.param, random_state=seed, **more).fit(ratings)


@pytest.fixture(scope="module")
def split(made_up):
    frame = made_up(40, 30, 0.8)
    return frame[:600], frame[600:]


@pytest.fixture(scope="module")
def refits(fit, split):
    return [fit(split[0], seed) for seed in SEEDS]


@pytest.fixture(scope="module")
def fitted(refits):
    return refits[0]


@pytest.fixture(scope="module")
def without_newcomers(fit, split):
    return [fit(split[0][~split[0]["user"].isin(NEWCOMERS)], seed) for seed in SEEDS]


def rmse(estimates, test):
    return np.sqrt(np.mean((np.asarray(estimates) - test["rating"].to_numpy()) ** 2))


def error(model, test):
    return rmse(model.predict_frame(test)["estimate"], test)


def mean_error(models, test):
    return np.mean([error(model, test) for model in models])


def own_ratings(frame, user):
    return frame[frame["user"] == user].set_index("item")["rating"]


def test_it_finds_the_structure_and_knows_its_error(fitted, refits, split):
    test = split[1]
    found = fitted.predict_frame(test)
    assert mean_error(refits, test) < 0.6 * test["rating"].std()
    assert 0.82 < interval_coverage(test["rating"], found["estimate"], found["std"]) < 0.98
    assert 0.03 < fitted.noise_variance_ < 0.25
    assert fitted.rank_ >= 2 and fitted.n_iter_ >= 1 and isinstance(fitted.converged_, bool)


def test_the_same_seed_gives_the_same_model_on_any_threads(fit, fitted, split):
    again = fit(split[0], n_threads=1)
    pd.testing.assert_frame_equal(again.predict_frame(split[1]), fitted.predict_frame(split[1]), atol=1e-3)


@pytest.mark.parametrize("side", ["user", "item"])
def test_the_unknown_get_the_prior_and_a_wider_deviation(fitted, split, side):
    known, unknown = (fitted.predict_frame(pairs) for pairs in (split[1], split[1].assign(**{side: -5})))
    assert unknown[f"unknown_{side}"].all()
    assert unknown["std"].mean() > 1.1 * known["std"].mean()
    assert unknown["estimate"].mean() == pytest.approx(split[0]["rating"].mean(), abs=0.25)


@pytest.mark.parametrize(("factor", "shift"), [(250_000, -250_000), (1, -10), (1e-6, 0)])
def test_results_follow_the_scale(fit, fitted, split, factor, shift):
    train, test = split
    model = fit(train.assign(rating=train["rating"] * factor + shift))
    found, expected = model.predict_frame(test), fitted.predict_frame(test)
    np.testing.assert_allclose((found["estimate"] - shift) / factor, expected["estimate"], atol=0.01)
    np.testing.assert_allclose(found["std"] / factor, expected["std"], atol=0.01)
    np.testing.assert_allclose(model.recommend(n=3)["score"], fitted.recommend(n=3)["score"], rtol=0.02, atol=1e-4)


DEGENERATE = {
    "one rating": [(1, 1, 4.0)],
    "one user": [(1, item, 1.0 + item % 5) for item in range(8)],
    "one item": [(user, 1, 1.0 + user % 5) for user in range(8)],
    "constant": [(user, item, 3.3) for user in range(5) for item in range(4) if user != item],
    "all zero": [(user, item, 0.0) for user in range(5) for item in range(4) if user != item],
    "zero and negative": [(user, item, -float((user + item) % 3)) for user in range(5) for item in range(4)],
    "nothing shared": [(at, at, 1.0 + at % 5) for at in range(6)],
}


@pytest.mark.parametrize("rows", DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_ratings_work_throughout(fit, trainset_of, rows, tmp_path):
    user, item, rating = rows[0]
    low, high = min(row[2] for row in rows), max(row[2] for row in rows)
    fit(trainset_of(rows, (low, high))).save(tmp_path / "model")
    model = RSVM.load(tmp_path / "model")
    assert model.n_ratings_ == len(rows)
    for _ in range(2):
        found = model.predict_frame([(user, item), (-1, item), (user, -1), (-1, -1)], clip=False)
        assert found["estimate"].between(2 * low - high - 1e-6, 2 * high - low + 1e-6).all()
        assert (found["std"] > 0).all()
        lists = [model.recommend([user, -1], rank_by=order) for order in RANK_BY]
        assert all(len(some) for some in lists)
        others = model.recommend_for({item: rating}), model.similar_items(item), model.explain(user, item)
        assert all(np.isfinite(frame.select_dtypes(float)).all(axis=None) for frame in (found, *lists, *others))
        model.update([(77, 77, rating)])


def test_a_fold_in_is_close_to_the_same_user_in_training(refits, without_newcomers, split):
    train, test = split
    test = test[test["user"].isin(NEWCOMERS)]

    def differences(fitted, without):
        lists = {user: without.recommend_for(own_ratings(train, user), n=30) for user in NEWCOMERS}
        folded = pd.concat({user: found.set_index("item") for user, found in lists.items()})
        folded = folded.loc[list(zip(test["user"], test["item"], strict=True))]
        trained = fitted.predict_frame(test)
        apart = np.abs(folded["estimate"].to_numpy() - trained["estimate"]).mean()
        return rmse(folded["estimate"], test) - error(fitted, test), apart, folded["std"].mean() / trained["std"].mean()

    worse, apart, wider = np.mean(list(map(differences, refits, without_newcomers)), axis=0)
    # The full-covariance models fold in by an approximation.
    assert worse < 0.06 and apart < (0.12 if refits[0].solver == "factored" else 0.2)
    assert wider == pytest.approx(1, abs=0.25)


def test_an_update_is_close_to_a_refit(refits, without_newcomers, split):
    train, test = split
    updated = [copy.copy(model).update(train[train["user"].isin(NEWCOMERS)]) for model in without_newcomers]
    assert mean_error(updated, test) < mean_error(refits, test) + (0.05 if refits[0].solver == "iterative" else 0.03)
    theirs = test[test["user"].isin(NEWCOMERS)]
    assert mean_error(updated, theirs) < 0.8 * mean_error(without_newcomers, theirs)


def test_an_update_learns_a_new_item_and_finds_its_twin(fitted, split):
    train, test = split
    divisive = train.groupby("item")["rating"].std().idxmax()
    twin_train, twin_test = (part[part["item"] == divisive].assign(item=999) for part in split)
    model = copy.deepcopy(fitted).update(twin_train)
    assert error(model, twin_test) < error(fitted, test[test["item"] == divisive]) + 0.15
    assert divisive in model.similar_items(999, n=3)["item"].tolist()


def test_influence_has_the_sign_of_what_a_rating_adds(fitted, split):
    own = own_ratings(split[0], 100)
    target = fitted.items_.difference(own.index)[0]

    def estimate(ratings):
        return fitted.recommend_for(ratings, rank_by="rating", candidates=[target])["score"][0]

    found = fitted.explain(100, target, n=100)
    assert found.set_index("item")["rating"].to_dict() == own.to_dict()
    assert found["influence"].abs().is_monotonic_decreasing
    whole = estimate(own)
    added = [whole - estimate(own.drop(item)) for item in found["item"]]
    assert np.corrcoef(found["influence"], added)[0, 1] > 0.4


def test_lists_by_rating_hold_the_best_predictions(fitted):
    everything = fitted.predict_frame([(100, item) for item in fitted.items_], clip=False)
    best = everything.assign(score=everything["estimate"] - everything["std"]).nlargest(5, "score")
    found = fitted.recommend(100, 5, rank_by="cautious", include_rated=True)
    assert found["item"].tolist() == best["item"].tolist()
    np.testing.assert_allclose(found[["score", "std"]], best[["score", "std"]], rtol=1e-5)
