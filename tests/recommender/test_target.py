"""Lists that aim at one kind of event, and the signals that a model says it uses."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")

ANN = [(1, "view"), (2, "view"), (2, "buy"), (3, "buy"), (4, "dislike"), (5, "view"), (5, "buy"), (5, "return")]


@pytest.fixture(scope="module")
def log():
    """Customers view six of 30 items and buy the last three of them. Ann's events follow."""
    viewed = np.argsort(np.random.default_rng(0).random((60, 30)))[:, :6]
    rows = [
        (f"c{user}", item, kind)
        for user, own in enumerate(viewed)
        for kind, items in [("view", own), ("buy", own[3:])]
        for item in items
    ]
    log = pd.DataFrame(rows + [("ann", *row) for row in ANN], columns=["user", "item", "event"])
    return log.assign(timestamp=1_600_000_000 + 60 * log.index)


def fit(log, **settings):
    return RSVM(random_state=0, **settings).fit(log, implicit=True)


@pytest.fixture(scope="module")
def aimed(log):
    return fit(log, target="buy")


def left_out(model, user="ann", **more):
    return set(model.items_) - set(model.recommend(user, 100, **more)["item"])


def test_with_a_target_viewed_items_may_be_listed_and_bought_ones_not(log, aimed):
    assert left_out(aimed) == {2, 3, 4} and left_out(aimed, include_rated=True) == set()
    assert left_out(fit(log)) == {1, 2, 3, 4, 5}
    assert left_out(fit(log, target="view")) == {1, 2, 4, 5}


def test_the_target_lasts_through_saving_pickling_and_updates(log, aimed, tmp_path):
    aimed.save(tmp_path / "model")
    new = log.tail(2).assign(item=[1, 6], event=["buy", "view"], timestamp=1_700_000_000)
    for model in (copy.copy(aimed), RSVM.load(tmp_path / "model"), pickle.loads(pickle.dumps(aimed))):
        assert model.target == "buy" and model.recommend().equals(aimed.recommend())
        assert left_out(model, recent=new) == left_out(model.update(new)) == {1, 2, 3, 4}
        # So many events bring a new fit.
        assert left_out(model.update(log.assign(user=log["user"] + "2")), "ann2") == {2, 3, 4}


def test_a_pick_of_no_kind_counts_as_the_target(aimed):
    assert 7 not in aimed.recommend_for([7], 100)["item"].tolist()
    assert left_out(copy.copy(aimed).update([("ann", 7)])) == {2, 3, 4, 7}


def test_the_notice_names_the_target_or_offers_one(log):
    with pytest.warns(Notice, match="Lists aim at 'buy'"):
        fit(log, target="buy")
    with pytest.warns(Notice, match=r"or at one kind with target= \(--target\)"):
        fit(log)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("purchase", "Use one of: 'buy', 'view'"),
        ("dislike", "no kind of pick"),
        ("return", "no kind of pick"),
        (["buy", "view"], "must be one kind"),
        (True, "names no kind"),
    ],
)
def test_a_bad_target_is_named(log, target, cause):
    with pytest.raises(InputError, match=cause):
        fit(log, target=target)


def test_a_target_needs_kinds(log, small):
    with pytest.raises(InputError, match="Name the column of kinds"):
        fit(log[["user", "item"]], target="buy")
    with pytest.raises(InputError, match="only clicks have"):
        RSVM(target="buy").fit(small)


def test_signals_are_shares_of_what_the_data_have(aimed, model_of):
    always, timed = {"factors", "neighbours", "popularity"}, {"order", "trend"}
    for model, expected in [
        (model_of("clicks"), always),
        (model_of("default"), always | {"ratings", "predicted rating"}),
        (model_of("clicks with times and attributes"), always | timed | {"attributes", "similar users"}),
        (aimed, always | timed | {"repeats", "counts", "kinds"}),
    ]:
        found = model.signals_
        assert set(found.index) == expected
        assert found.is_monotonic_decreasing and found.min() >= 0 and found.sum() == pytest.approx(1)


def test_the_fit_command_takes_a_target_and_shows_the_signals(cli, log, aimed, tmp_path):
    log.to_csv(source := tmp_path / "log.csv", index=False)
    arguments = "fit", source, "--implicit", "--seed", 0, "-o", (path := tmp_path / "model")
    shown = " ".join(cli(*arguments, "--target", "buy").out.split())
    model = RSVM.load(path)
    assert model.target == "buy" and left_out(model) == {2, 3, 4}
    assert all(f"{name} {share:.0%}" in shown for name, share in model.signals_.items())
    assert json.loads(cli(*arguments, "--target", "buy", "--json").out)["signals"] == aimed.signals_.to_dict()
    for refused, cause in [
        (cli(*arguments, "--target", "purchase"), "'buy', 'view'"),
        (cli("fit", source, "--update", path, "--target", "view"), "--target"),
    ]:
        assert refused.code == 2 and cause in " ".join(refused.err.split())
