import numpy as np
import pytest

from lowrank_recsys._core.sparse import mask_of
from lowrank_recsys.evaluation._baselines import ALS, ItemKNN, Popularity, RecentPopularity


@pytest.mark.parametrize("damping", [0.5, 0.25])
def test_item_knn_equals_the_dense_formula(clicks, damping):
    picks = clicks.mask().toarray().astype(float)
    counts = picks.sum(axis=0)
    similarities = picks.T @ picks / np.outer(counts ** (1 - damping), counts**damping)
    np.fill_diagonal(similarities, 0)
    knn = ItemKNN()
    knn.settings = {"neighbours": 5, "damping": damping}
    knn.fit(mask_of(clicks.mask()), None)
    kept = knn.similarities.toarray()
    # Which of several equal neighbours stays is open, so compare each row's values.
    np.testing.assert_allclose(np.sort(kept)[:, -6:], np.sort(similarities)[:, -6:] * [0, 1, 1, 1, 1, 1], rtol=1e-5)
    expected = picks @ (similarities * (kept > 0))
    np.testing.assert_allclose(knn.scores(clicks.mask(), np.arange(len(picks))).clip(0), expected, rtol=1e-5)


def test_recent_popularity_counts_the_last_tenth_and_then_everything(stars):
    frame = stars.frame
    recent = frame[frame["timestamp"] >= frame["timestamp"].quantile(0.9)]["item"].value_counts()
    overall = frame["item"].value_counts()
    baseline = RecentPopularity()
    baseline.fit(mask_of(stars.mask()), stars.sparse_times())
    order = stars.items[np.argsort(-baseline.scores(stars.mask()[:1], np.array([0]))[0], kind="stable")]
    assert list(order) == sorted(stars.items, key=lambda item: (-recent.get(item, 0), -overall[item]))


def test_als_places_a_user_whom_it_has_not_fitted_by_their_picks(clicks):
    pytest.importorskip("implicit")
    picks, als = mask_of(clicks.mask()), ALS()
    als.settings = {"factors": 3, "alpha": 5, "regularization": 1, "iterations": 50}
    als.fit(picks, None)
    fitted = als.scores(picks, np.arange(picks.shape[0]))
    np.testing.assert_allclose(als.scores(picks, np.full(picks.shape[0], -1)), fitted, atol=0.02)


@pytest.mark.parametrize("signs", [(1, -1), (-1, 1)])
def test_settings_are_chosen_by_their_lists_on_training_data(stars, signs):
    class Signed(Popularity):
        CANDIDATES = tuple({"sign": sign} for sign in signs)

        def scores(self, picks, users):
            return self.settings["sign"] * super().scores(picks, users)

    baseline = Signed()
    baseline.choose_settings(mask_of(stars.mask()), 5)
    assert baseline.settings == {"sign": 1}
