import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError


@pytest.fixture(scope="module")
def held_out(demo):
    frame = demo.to_frame().sample(frac=1, random_state=0)
    return RSVM(random_state=0).fit(frame[3000:]), frame[:3000]


def test_the_probabilities_are_calibrated_and_beat_the_overall_shares(held_out):
    model, test = held_out
    chances = model.predict_distribution(test)
    assert chances.index.equals(test.index) and chances.columns.tolist() == model.rating_values_.tolist()
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    shares, given = test["rating"].value_counts(normalize=True), pd.get_dummies(test["rating"])
    np.testing.assert_allclose(chances.mean(), shares.sort_index(), atol=0.03)
    assert np.log((chances * given).sum(axis=1)).mean() > (shares * np.log(shares)).sum() + 0.2


def test_the_median_and_the_interval_are_the_distributions_quantiles(held_out):
    model, test = held_out
    found, below = model.predict_frame(test, level=0.8), model.predict_distribution(test).cumsum(axis=1)
    for column, share in [("low", 0.1), ("median", 0.5), ("high", 0.9)]:
        assert found[column].tolist() == (below >= share).idxmax(axis=1).tolist()
    assert test["rating"].between(found["low"], found["high"]).mean() >= 0.8
    user, item, _, time = next(test.itertuples(index=False))
    details = model.predict(user, item, timestamp=time, level=0.8).details
    assert [details[name] for name in ("median", "low", "high")] == found.iloc[0, -3:].tolist()


def test_thumbs_have_two_columns(shop):
    model = RSVM(random_state=0).fit(shop.ratings.assign(rating=(shop.ratings["rating"] > 3).astype(int)))
    up = model.predict_distribution([(100, 500), (100, 501)])[1]
    assert model.rating_values_.tolist() == [0, 1] and up[0] > up[1]


def test_a_continuous_scale_has_an_interval_and_no_distribution(model, small):
    found = model.predict_frame(small, level=0.9)
    assert model.rating_values_ is None and found["median"].isna().all()
    assert (found["low"] <= found["estimate"]).all() and (found["estimate"] <= found["high"]).all()
    with pytest.raises(InputError, match=r"continuous .* level=0\.9"):
        model.predict_distribution(small)


def test_a_new_rating_value_gets_a_column(model_of):
    model = model_of("default")
    assert 3.5 not in model.predict_distribution([(100, 500)])
    assert model.update([(900, 500, 3.5)]).predict_distribution([(100, 500)])[3.5][0] > 0


def test_no_pairs_give_no_rows(model_of):
    assert model_of("default").predict_distribution([]).shape == (0, 5)
    assert model_of("default").predict_frame([], level=0.9).shape == (0, 9)


@pytest.mark.parametrize("level", [0, 1, 90, "0.9", np.nan, True])
def test_a_level_is_a_share(model, level):
    with pytest.raises(InputError, match="between 0 and 1"):
        model.predict_frame([(100, 500)], level=level)
