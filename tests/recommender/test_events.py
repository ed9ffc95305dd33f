"""What a model makes of counts, kinds and repeats, and how it reads more of the same log."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, load_ratings

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")

ANN = [(1, 3, "buy"), (1, 1, "return"), (2, 1, "buy"), (2, 1, "return"), (3, 1, "dislike"), (4, 1, "meh")]


@pytest.fixture(scope="module")
def log():
    """Forty customers buy each item at most once, in one of two orders. Ann's six events follow."""
    users, items = np.nonzero(np.random.default_rng(0).random((40, 20)) < 0.3)
    rows = [(f"c{user}", item, 1, "buy") for user, item in zip(users, items, strict=True)]
    rows += [("ann", *row) for row in ANN]
    log = pd.DataFrame(rows, columns=["customer_id", "product_id", "quantity", "event_type"])
    orders = log["customer_id"] + np.where(log.index % 2, "-a", "-b")
    return log.assign(order_id=orders, timestamp=1_600_000_000 + 60 * log.index)


def fit(log, **settings):
    return RSVM(random_state=0, **settings).fit(log, implicit=True)


def counts(model, user):
    return model.explain(user, 0, n=100).set_index("item")["count"].to_dict()


def reloaded(model):
    model.save(file := io.BytesIO())
    return RSVM.load(io.BytesIO(file.getvalue()))


def notices(call):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        call()
    return " ".join(str(one.message) for one in told)


@pytest.mark.parametrize(
    ("negative", "picks"),
    [(None, {1: 2, 4: 1}), ("meh", {1: 2, 3: 1}), (["meh", "dislike"], {1: 2}), ([], {1: 2, 3: 1, 4: 1})],
)
def test_returns_cancel_and_negative_kinds_are_no_picks_but_stay_off_the_list(log, negative, picks):
    for model in (first := fit(log, negative=negative), reloaded(first)):
        assert counts(model, "ann") == picks
        assert set(model.items_) - set(model.recommend("ann", n=100)["item"]) == {1, 3, 4}
    assert counts(fit(log, negative=model.negative), "ann") == picks


def test_a_return_in_an_update_cancels_a_purchase_of_the_fit(log):
    model = reloaded(fit(log)).update(log.tail(1).assign(product_id=1, quantity=2, event_type="return"))
    assert counts(model, "ann") == {4: 1} and 1 in model.recommend("ann", n=100)["item"].tolist()


def test_a_notice_says_what_was_made_of_each_kind(log):
    told = notices(lambda: fit(log))
    assert "picks: 'buy', 'meh'." in told and "list: 'dislike'." in told and "purchase: 'return'." in told
    assert "negative kind 'mhe'. The kinds are 'buy'" in notices(lambda: fit(log, negative="mhe"))
    model = fit(log)
    assert notices(lambda: model.update(log.head(1))) == ""
    assert "'dislike', 'skip'. " in notices(lambda: model.update(log.head(1).assign(event_type="skip")))


def test_negative_kinds_that_make_no_sense_are_refused(log, small):
    with pytest.raises(InputError, match="only clicks have"):
        RSVM(negative="skip").fit(small)
    with pytest.raises(InputError, match="names no kind of event"):
        fit(log, negative=True)
    with pytest.raises(InputError, match="No pick would be left"):
        fit(log, negative=["buy", "meh", "dislike"])


def test_fit_says_that_lists_leave_repeats_out_only_where_they_are_common(log):
    purchases = log[: -len(ANN)]
    again = purchases.assign(timestamp=purchases["timestamp"] + 86_400)
    assert "50% of the picks repeat" in notices(lambda: fit(pd.concat([purchases, again])))
    assert "repeat" not in notices(lambda: fit(pd.concat([purchases, again[:3]])))


@pytest.mark.parametrize("columns", [["customer_id", "product_id"], slice(None)], ids=["ids alone", "whole log"])
def test_the_counts_of_tuples_add_up(log, columns):
    model = fit(log.loc[:, columns]).update([("bob", 5, 6, 1_700_000_000 + 60 * at) for at in range(12)])
    assert counts(model, "bob") == {5: 72}


def test_an_update_is_read_as_the_fit_was(log):
    model = reloaded(fit(load_ratings(log, implicit=True, user="order_id")))
    new = log.head(1).assign(customer_id="bob", order_id="bob-a")
    with pytest.raises(InputError, match="lacks the earlier data's column 'order_id'"):
        model.update(new.drop(columns="order_id"))
    assert model.update(new).users_[-1] == "bob-a" and "bob" not in model.users_
