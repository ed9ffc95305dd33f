"""Small changes, which the tables follow without a new fit."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from lowrank_recsys.solvers.lists import updating
from lowrank_recsys.solvers.lists.signals import Attributes, Baskets, Factors, Neighbours, Order

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice", "error::RuntimeWarning")

NEW, GENRES = 200, pd.DataFrame({"genre": [f"genre {item % 10}" for item in range(201)]}, index=np.arange(201))


def log_of(items, first_user, steps):
    users = first_user + np.arange(len(items))
    times = 1.6e9 + 86_400.0 * (users[:, None] % 97 + steps)
    return pd.DataFrame({"user": np.repeat(users, items.shape[1]), "item": items.ravel(), "timestamp": times.ravel()})


@pytest.fixture(scope="module")
def log(seed):
    """User u buys four baskets of two items, all of genre u % 10."""
    items = np.argsort(np.random.default_rng(seed).random((500, 20)))[:, :8]
    return log_of(10 * items + np.arange(500)[:, None] % 10, 0, np.arange(8) // 2)


@pytest.fixture(scope="module")
def fits(fit, log):
    return fit(log), fit(log[["user", "item"]], item_features=GENRES)


@pytest.fixture
def models(fits, monkeypatch):
    """Copies that cannot be fitted anew."""
    monkeypatch.setattr(updating, "fit_lists", None)
    return [copy.copy(model) for model in fits]


def signal(model, kind):
    return model._fitted.lists.signal(kind)


def test_a_new_item_gets_factors_neighbours_and_links_of_order_and_baskets(models):
    """Thirty users buy item 3, then the new item with item 13, and then item 23."""
    model = models[0].update(log_of(np.tile([3, NEW, 13, 23], (30, 1)), 1000, np.array([0, 1, 1, 2])))

    def linked(table):
        """The items that the new one leads to, and those that lead to it."""
        new = model.items_.get_loc(NEW)
        return [set(model.items_[side[new] > 0]) for side in (table.toarray(), table.toarray().T)]

    assert linked(signal(model, Neighbours).links) == 2 * [{3, 13, 23}]
    assert linked(signal(model, Order).next) == [{23}, {3}]
    assert linked(signal(model, Baskets).links) == 2 * [{13}]
    vectors = signal(model, Factors).vectors
    assert set(model.items_[np.argsort(-vectors[:-1] @ vectors[-1])[:3]]) == {3, 13, 23}
    # Order meant nothing in the fit, so the new item joins those of its genre and need not lead them.
    assert NEW in model.recommend_for([3], 20)["item"].tolist()
    assert (model.recommend_for([NEW], 3)["item"] % 10 == 3).all()


def test_attributes_fade_as_an_item_gets_picks_that_contradict_them(models):
    """The new item is said to be of genre 0, but only the users of genre 5 pick it."""
    model, odds, reliances = models[1], [], []
    for fans in (range(0), range(5, 55, 10), range(55, 405, 10)):
        model.update([(user, NEW) for user in fans])
        said, true = (model.recommend(range(first, 500, 10), candidates=[NEW])["score"].mean() for first in (400, 405))
        odds.append(said / true)
        reliances.append(signal(model, Attributes).reliance[model.items_.get_loc(NEW)])
    assert odds[0] > odds[1] > odds[2] and odds[0] > 10 * odds[2]
    assert reliances[0] > reliances[1] > reliances[2] and reliances[2] < 0.5 * reliances[0]


@pytest.mark.parametrize("by", ["users", "pairs"])
def test_an_item_whose_picks_are_all_removed_leaves_no_entry_in_any_table(models, log, by):
    model, own = models[0], log.query("item == 7")
    model.remove(**{by: own["user"] if by == "users" else own[["user", "item"]]})
    item = model.items_.get_loc(7)
    for one in model._fitted.lists.signals:
        for name, axes in one.layout.items():
            table = getattr(one, name)
            table = table.toarray() if sparse.issparse(table) else table
            for axis in (at for at, length in enumerate(axes) if length == "items"):
                assert np.abs(table.take(item, axis)).max(initial=0) < 1e-6, f"{one.name}/{name}"


def test_removing_an_item_moves_the_entries_of_the_later_ones(models, fits):
    before, after = fits[0], models[0].remove(items=fits[0].items_[0])
    for kind, name in [(Neighbours, "links"), (Order, "next"), (Baskets, "links")]:
        old, new = (getattr(signal(model, kind), name).toarray() for model in (before, after))
        np.testing.assert_array_equal(new, old[1:, 1:])
