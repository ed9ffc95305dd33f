"""Tiny and degenerate logs."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lowrank_recsys import RSVM, InputError, load_ratings
from lowrank_recsys.solvers.lists import learning

pytestmark = pytest.mark.filterwarnings("error", "ignore::lowrank_recsys.Notice")

GRID = pd.DataFrame([(user, item) for user in range(5) for item in range(4) if user != item], columns=["user", "item"])
TIMES = 1.6e9 + 60.0 * np.arange(len(GRID))
DEGENERATE = {
    "one event": GRID[:1],
    "one rating": GRID[:1].assign(rating=4, timestamp=1.6e9),
    "one pair again and again": GRID.assign(user=0, item=0, timestamp=TIMES),
    "one user": GRID.assign(user=0, timestamp=TIMES),
    "one item": GRID.assign(item=0, timestamp=TIMES),
    "nothing shared": GRID.assign(user=GRID.index, item=GRID.index, timestamp=TIMES),
    "equal ratings": GRID.assign(rating=3, timestamp=TIMES),
    "equal times": GRID.assign(timestamp=1.6e9),
    "blank times": GRID.assign(timestamp=np.nan),
    "one time": GRID.assign(timestamp=np.where(GRID.index == 5, 1.6e9, np.nan)),
    "huge counts": GRID.assign(count=10.0 ** (20 * GRID.index.to_numpy() - 100)),
    "one pick among dislikes": GRID.assign(event=np.where(GRID.index, "dislike", "buy"), timestamp=TIMES),
    "one pick among returns": GRID.assign(event=np.where(GRID.index, "return", "buy"), timestamp=TIMES),
    "a user who returned all": pd.concat([GRID.assign(event="buy"), GRID[:3].assign(event="return")]),
}


def assert_answers(model):
    user, item = model.users_[0], model.items_[0]
    everything = model.recommend([*model.users_, "nobody"], 100, include_rated=True)
    assert len(everything) == (len(model.users_) + 1) * len(model.items_)
    lists = everything, model.recommend(), model.recommend(discovery=1), model.recommend_for({item: 3})
    assert all(found["score"].between(0, 1).all() for found in lists)
    reasons = model.explain(user, item), model.explain_for({item: 3}, model.items_)
    for table in (*lists, *reasons, model.similar_items(item), model.similar_users(user), model.user_factors_):
        assert np.isfinite(table.select_dtypes(float)).all(axis=None)
    assert model.signals_.min() >= 0 and model.signals_.sum() == pytest.approx(1)


def assert_works_throughout(log, **given):
    columns = {name: name for name in ("user", "item", "timestamp", "basket", "event") if name in log}
    scale = {"scale": (1, 5), "duplicates": "last"} if "rating" in log else {"implicit": True}
    model = RSVM(random_state=0, **given).fit(load_ratings(log, **columns, **scale))
    assert_answers(model)
    user, item = model.users_[0], model.items_[0]
    assert_answers(model.update([(77, 77, 3), (77, item, 3)]))
    model.remove(users=user).save(file := io.BytesIO())
    loaded = RSVM.load(io.BytesIO(file.getvalue()))
    pd.testing.assert_frame_equal(loaded.recommend(include_rated=True), model.recommend(include_rated=True))
    assert_answers(loaded.remove(items=item))


@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_log_works_throughout(name):
    assert_works_throughout(DEGENERATE[name])


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_any_small_log_works_throughout(seed):
    rng = np.random.default_rng(seed)
    size, n_users, n_items = rng.choice([2, 6, 20, 80]), rng.choice([1, 2, 5, 15]), rng.choice([1, 2, 5, 20])
    log = pd.DataFrame({"user": rng.integers(n_users, size=size), "item": rng.integers(n_items, size=size)})
    times = 1.6e9 + rng.integers(rng.choice([1, 3, 10**6]), size=size)
    optional = {"timestamp": np.where(rng.random(size) < rng.choice([0, 0.5]), np.nan, times)}
    if rng.random() < 0.3:
        log["rating"] = rng.integers(rng.choice([1, 4]), 6, size)
    else:
        kinds = rng.choice(["buy", "view", "dislike", "return"], size, p=rng.dirichlet(np.ones(4)))
        optional |= {"count": rng.integers(1, 9, size), "basket": rng.integers(4, size=size)}
        optional["event"] = np.append("buy", kinds[1:])
    log = log.assign(**{name: column for name, column in optional.items() if rng.random() < 0.6})
    given = {"target": "buy"} if "event" in log and rng.random() < 0.5 else {}
    for role, count in {"user": n_users, "item": n_items}.items():
        if rng.random() < 0.4:
            groups = [f"group {at % 2}" for at in range(count + 4)]
            given[f"{role}_features"] = pd.DataFrame({"group": groups}, index=np.arange(count + 4))
    try:
        assert_works_throughout(log, **given)
    except InputError as error:
        assert "No pick would be left" in str(error) and "return" in set(log["event"])


def test_with_few_users_lists_are_held_close_to_those_of_the_fixed_weights(fit, tastes, monkeypatch):
    def lists(prior_examples):
        monkeypatch.setattr(learning, "PRIOR_EXAMPLES", prior_examples)
        models = [fit(tastes.log[first : first + 72]) for first in range(0, 1440, 72)]
        return {pair for model in models for pair in model.recommend()[["user", "item"]].itertuples(index=False)}

    shrunk, free, fixed = map(lists, (learning.PRIOR_EXAMPLES, 0.01, 1e9))
    assert len(shrunk - fixed) < 0.7 * len(free - fixed)
