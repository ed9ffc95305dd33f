import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import InputError, Notice


def test_a_removed_user_is_unknown_and_can_come_back(model):
    model.remove(users=["100"])
    assert model.predict(100, 500)[3:] == model.predict("nobody", 500)[3:]
    assert model.update([(100, 500, 2)]).explain(100, 501)["item"].tolist() == [500]
    assert model.trainset.n_ratings == model.n_ratings_


def test_a_user_whose_ratings_are_all_removed_is_no_longer_predicted_from_them(model, small):
    own = small.query("user == 100")
    unknown = model.predict_frame(own.assign(user=-1))["estimate"]
    before = (model.predict_frame(own)["estimate"] - unknown).abs().mean()
    assert 100 in model.remove(pairs=own).users_ and model.explain(100, 500).empty
    assert (model.predict_frame(own)["estimate"] - unknown).abs().mean() < 0.25 * before


def test_what_the_model_does_not_hold_is_counted(model, small):
    unrated = next(item for item in model.items_ if item not in set(small.query("user == 139")["item"]))
    with pytest.warns(Notice, match=r"does not hold user 'x' \(and 3 more\)"):
        model.remove(users=["x", 100], pairs=[(139, unrated), ("x", 500), (100, "y")])
    assert model.n_ratings_ == (small["user"] != 100).sum()


@pytest.mark.parametrize(
    ("what", "cause"),
    [
        ({}, "needs users, items or pairs"),
        ({"items": [100]}, "does not hold item 100"),
        ({"users": range(100, 140)}, "all of the model's ratings"),
        ({"pairs": (100, 500)}, "list of"),
        ({"users": np.arange(40) < 5}, r"model.users_\[mask\]"),
        ({"items": True}, "no item ids"),
    ],
)
def test_a_refused_removal_changes_nothing(model, what, cause):
    before = model.recommend()
    with pytest.raises(InputError, match=cause):
        model.remove(**what)
    pd.testing.assert_frame_equal(model.remove(users=[], pairs=[]).recommend(), before)
