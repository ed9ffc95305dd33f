"""A score is a probability, a reason is a change in it, and a filter leaves it alone."""

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys.solvers.lists.candidates import NEW_ITEMS

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice", "error::RuntimeWarning")

USERS, ITEMS = 1500, 400


@pytest.fixture(scope="module")
def walks(seed):
    """Users go on by 1 to 8 items round a ring, the shorter steps more often, or jump. The last step is held out."""
    rng = np.random.default_rng(seed)
    steps = rng.choice(8, (USERS, 8), p=[0.5, 0.2, 0.1, 0.1, 0.04, 0.03, 0.02, 0.01]) + 1
    steps[:, 0] = rng.integers(ITEMS, size=USERS)
    items = np.where(rng.random(steps.shape) < 0.2, rng.integers(ITEMS, size=steps.shape), steps).cumsum(axis=1) % ITEMS
    times = 1.6e9 + rng.integers(10**7, size=(USERS, 1)) + 600 * np.arange(8)
    log = pd.DataFrame({"user": np.repeat(np.arange(USERS), 8), "item": items.ravel(), "timestamp": times.ravel()})
    return log[log.index % 8 < 7], log[log.index % 8 == 7]


@pytest.fixture(scope="module")
def walker(fit, walks):
    return fit(walks[0])


@pytest.fixture(scope="module")
def clicks(fit, tastes):
    return fit(tastes.log)


@pytest.fixture(scope="module")
def ratings(fit, tastes, seed):
    return fit(tastes.log.assign(rating=np.random.default_rng(seed).integers(1, 6, len(tastes.log))), n_sweeps=20)


@pytest.fixture(params=["walker", "clicks", "ratings"])
def model(request, walker, clicks, ratings):
    return {"walker": walker, "clicks": clicks, "ratings": ratings}[request.param]


def assert_calibrated(scores, outcomes, bounds):
    """The expected calibration error over these bins is under a fifth of the mean score."""
    bins = np.digitize(scores, bounds)
    expected, found = (np.bincount(bins, values, len(bounds) + 1) for values in (scores, outcomes))
    assert np.count_nonzero(expected > 20) >= 3
    assert np.abs(found - expected).sum() < 0.2 * expected.sum()


def test_scores_match_the_shares_of_next_picks(walker, walks):
    listed = walker.recommend(n=30).merge(walks[1], "left")
    assert_calibrated(listed["score"], listed["timestamp"].notna(), [0.003, 0.02, 0.1, 0.25])


@pytest.mark.parametrize("model", ["clicks", "ratings"], indirect=True)
def test_scores_match_the_true_chances_where_there_is_no_order(model, tastes):
    """For ratings, the pick must also be rated above the mean, which is about 3."""
    listed = model.recommend(n=100)
    liked = 1 if model.implicit_ else np.mean(np.arange(1, 6) > model.trainset.global_mean)
    chances = liked * tastes.chances[listed["user"], listed["item"]]
    assert_calibrated(listed["score"], chances, listed["score"].quantile([0.5, 0.8, 0.95]))


def scores(model, history, items):
    return model.recommend_for(history, len(items), candidates=items).set_index("item")["score"][items]


def drops(model, history, items):
    """(items, history): what each item's score loses without each one of the history."""

    def without(gone):
        kept = [item for item in history if item != gone]
        return {item: history[item] for item in kept} if isinstance(history, dict) else kept

    whole = scores(model, history, items)
    return pd.DataFrame({gone: whole - scores(model, without(gone), items) for gone in history})


def history_for(model, items):
    return items.tolist() if model.implicit_ else {item: 4 + item % 2 for item in items.tolist()}


def test_an_influence_is_what_the_score_loses_without_that_item(model, rng):
    history = history_for(model, rng.choice(model.items_, 6, replace=False))
    listed = model.recommend_for(history, 5)["item"].tolist()
    found, expected = model.explain_for(history, listed, n=6), drops(model, history, listed)
    found = found.pivot(index="item", columns="because", values="influence").reindex_like(expected).fillna(0)
    np.testing.assert_allclose(found, expected.clip(lower=0), atol=1e-5)


def test_a_known_users_influences_are_those_of_their_history(clicks, tastes):
    history, item = dict.fromkeys(tastes.log["item"][:12], 1), clicks.recommend(0, 1)["item"].item()
    found = clicks.explain(0, item, n=12).set_index("item")["influence"]
    np.testing.assert_allclose(found, drops(clicks, history, [item]).loc[item, found.index], atol=1e-5)


def test_the_top_reason_in_a_long_history_is_about_the_strongest(model, rng):
    """Only some items of such a history are tried."""
    history = history_for(model, rng.choice(model.items_, 50, replace=False))
    listed = model.recommend_for(history, 10)["item"].tolist()
    found, expected = model.explain_for(history, listed, n=1), drops(model, history, listed)
    np.testing.assert_allclose(
        found["influence"], [expected.loc[pair[:2]] for pair in found.itertuples(False)], atol=1e-5
    )
    assert found["influence"].sum() > 0.8 * expected.max(axis=1).sum()


def test_a_dislike_is_no_reason(ratings, fit, tastes):
    liked, disliked = tastes.log["item"][:3], tastes.log["item"][3:6]
    stars = dict.fromkeys(liked, 5) | dict.fromkeys(disliked, 1)
    assert set(ratings.explain_for(stars, ratings.items_[:50], n=6)["because"]) == set(liked)
    log = tastes.log[:2400].assign(event=np.where(np.arange(2400) % 6 < 3, "play", "dislike"))
    model = fit(log)
    assert set(model.explain_for(log[:6], model.items_[:50], n=6)["because"]) == set(liked)


def all_scores(model, user):
    return model.recommend(user, 10**6, include_rated=True).set_index("item")["score"]


def test_a_list_may_be_longer_than_the_candidates_and_hold_all_items(model):
    assert len(model.recommend(0, NEW_ITEMS + 30)["item"].unique()) == NEW_ITEMS + 30
    found = all_scores(model, 0)
    assert sorted(found.index) == sorted(model.items_)
    assert found.is_monotonic_decreasing and found.between(0, 1).all()


@pytest.mark.parametrize("include_rated", [False, True])
def test_a_narrow_filter_fills_its_list_and_changes_no_score(model, include_rated):
    for user in range(3):
        everything = all_scores(model, user)
        offered = pd.Index(model.recommend(user, 10**6, include_rated=include_rated)["item"])
        worst, spread = offered[-12:], offered[::20]
        for asked, expected in [
            ({"candidates": worst}, worst),
            ({"candidates": spread}, spread),
            ({"exclude": model.items_.difference(worst)}, worst),
        ]:
            found = model.recommend(user, include_rated=include_rated, **asked)
            assert found["item"].isin(expected).all()
            np.testing.assert_allclose(found["score"], everything[expected[:10]], rtol=1e-3)
            np.testing.assert_allclose(found["score"], everything[found["item"]], rtol=1e-3)


@pytest.mark.parametrize("asked", [{}, {"include_rated": True}, {"discovery": 0.5}, {"exclude": range(0, 300, 2)}])
def test_a_list_is_the_same_alone_and_in_a_batch(model, asked):
    users = [*range(8), "nobody"]
    alone = pd.concat([model.recommend(user, 20, **asked) for user in users], ignore_index=True)
    together = model.recommend(users, 20, **asked)
    np.testing.assert_allclose(together["score"], alone["score"], rtol=1e-3)
    assert np.mean(together["item"] == alone["item"]) > 0.95
