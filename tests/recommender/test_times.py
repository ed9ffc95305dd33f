import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice


@pytest.fixture
def timed(model_of):
    return model_of("times and attributes")


def stored_times(model):
    fitted = model._fitted
    entries = fitted.ratings.tocoo()
    return dict(
        zip(
            zip(model.users_[entries.row], model.items_[entries.col], strict=True),
            fitted.history.matrix_times,
            strict=True,
        )
    )


def test_a_pairs_time_improves_its_prediction(shop):
    frame = shop.ratings.sample(frac=1, random_state=0)
    train, test = frame[200:], frame[:200]
    timed, blind = (RSVM(random_state=0, use_time=use).fit(train) for use in (None, False))
    errors = [(model.predict_frame(test)["estimate"] - test["rating"]).std() for model in (timed, blind)]
    assert errors[0] < 0.9 * errors[1] and (timed.uses_time_, blind.uses_time_) == (True, False)
    without = RSVM(random_state=0).fit(train.drop(columns="timestamp"))
    pd.testing.assert_frame_equal(blind.predict_frame(test), without.predict_frame(test))


def test_times_come_in_any_form_and_a_missing_one_is_now(timed, shop):
    pairs = shop.ratings[:50]
    expected = timed.predict_frame(pairs)["estimate"].tolist()
    dates = pd.to_datetime(pairs["timestamp"], unit="s")
    for form in (pairs.assign(timestamp=dates), pairs.assign(timestamp=dates.astype(str)), pairs.to_numpy().tolist()):
        assert timed.predict_frame(form)["estimate"].tolist() == expected
    assert timed.predict(pairs["user"][0], pairs["item"][0], timestamp=dates[0]).est == pytest.approx(expected[0])
    now = timed.predict_frame(shop.ratings.assign(timestamp=shop.ratings["timestamp"].max()))
    for form in (shop.ratings[["user", "item"]], shop.ratings.assign(timestamp=np.nan)):
        pd.testing.assert_frame_equal(timed.predict_frame(form), now)


def test_times_stay_with_their_ratings_through_updates_and_removals(timed, shop):
    expected = {(user, item): time for user, item, _, time in shop.ratings.itertuples(index=False)}
    assert stored_times(timed) == expected
    now, rated = max(expected.values()), next(iter(expected))
    rows = [(900, 501, 4, now + 50), (50, 7, 2, now - 9), (130, 7, 3, now + 1), (*rated, 1, now + 2)]
    with pytest.warns(Notice, match="replaced"):
        timed.update(rows)
    timed.update([(900, 502, 3)]).update([(900, 503, 3)]).remove(users=[101], items=[505])
    expected |= {row[:2]: row[3] for row in rows} | {(900, 502): now + 51, (900, 503): now + 52}
    assert stored_times(timed) == {pair: time for pair, time in expected.items() if pair[0] != 101 and pair[1] != 505}
    assert timed._fitted.history.now == now + 52 and timed.remove(users=900)._fitted.history.now == now + 2


def test_a_repeated_click_keeps_its_latest_time(model_of):
    model = model_of("clicks with times and attributes").update([(900, 500, 1, 1.7e9)]).update([(900, 500, 1, 1.6e9)])
    assert stored_times(model)[900, 500] == 1.7e9


def test_asking_for_time_where_there_is_none_gives_a_notice(small):
    with pytest.warns(Notice, match="no times"):
        assert not RSVM(use_time=True).fit(small).uses_time_
    with pytest.raises(InputError, match="use_time='no'"):
        RSVM(use_time="no").fit(small)


def test_a_rating_dated_far_in_the_future_does_not_become_now(timed, shop):
    now = timed._fitted.history.now
    assert timed.update([(900, 500, 3, 2**32 - 1)])._fitted.history.now == now == shop.ratings["timestamp"].max()
    assert stored_times(timed.update([(900, 501, 3)]))[900, 501] == now + 1


def test_an_older_rating_that_arrives_late_is_left_out(timed, shop):
    user, item, rating, time = next(shop.ratings.query("rating > 1").itertuples(index=False))
    with pytest.warns(Notice, match="has a later time: 1"):
        timed.update([(user, item, 1, time - 1)])
    assert timed.explain(user, item, n=100).set_index("item")["rating"][item] == rating
    assert stored_times(timed)[user, item] == time
