import copy
import io

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys.recommender import _list_model
from lowrank_recsys.solvers.lists import updating

pytestmark = pytest.mark.filterwarnings("error::lowrank_recsys.Notice")


@pytest.mark.parametrize("form", ["list", "frame", "ratings", "trainset", "file"])
def test_new_users_and_items_join_in_every_form(model, small, trainset_of, tmp_path, form):
    rows = [(900, 500, 5.0), (900, 901, 4.0), (100, 901, 1.0)]
    frame = pd.DataFrame(rows, columns=["user", "item", "rating"])
    frame.to_csv(tmp_path / "new.csv", index=False)
    forms = {"list": rows, "frame": frame, "ratings": load_ratings(frame), "trainset": trainset_of(rows)}
    model.recommend()
    assert model.update(forms.get(form, tmp_path / "new.csv")) is model
    assert (model.users_[-1], model.items_[-1], model.n_ratings_) == (900, 901, len(small) + 3)
    assert (model.scale_, model.trainset.n_ratings) == ((1, 5), len(small) + 3)
    assert set(model.recommend(900, n=100)["item"]) == set(range(501, 530))
    assert 901 in model.recommend(101, n=100)["item"].tolist()


def test_a_new_rating_replaces_the_old_one_whatever_the_ids_type(model, small):
    user, item, _ = next(small.query("rating > 4").itertuples(index=False))
    before = model.predict(user, item).est
    with pytest.warns(Notice, match="replaced by new ones of the same pair: 1"):
        model.update([(str(user), str(item), 1)])
    assert (model.n_ratings_, len(model.users_), len(model.items_)) == (len(small), 40, 30)
    assert model.explain(user, item, n=100).set_index("item")["rating"][item] == 1
    assert model.predict(user, item).est < before


def test_a_rating_just_off_the_scale_widens_it(model):
    with pytest.warns(Notice, match="off the model's scale"):
        assert model.update([(900, 500, 0.0)]).scale_ == (0, 5)


@pytest.mark.parametrize("new", [[(900, 500, np.nan)], [(900, 500, 99)], [(900, 500)], {900: 3}])
def test_a_refused_update_changes_nothing(model, new):
    before = model.recommend()
    with pytest.raises(InputError):
        model.update(new)
    pd.testing.assert_frame_equal(model.recommend(), before)


def test_two_spellings_of_one_pair_are_not_added_up(model, trainset_of):
    with pytest.raises(InputError, match="one pair twice"):
        model.update(trainset_of([(900, 500, 3), ("900", 500, 4)]))


def test_tuples_are_user_item_rating_time(model):
    model.update([(1, 20, 4, 1.0), (2, 21, 5, 1.0), (3, 22, 1, 2.0)])
    assert (model.users_[-3:].tolist(), model.items_[-3:].tolist()) == ([1, 2, 3], [20, 21, 22])
    assert model.explain(3, 500)[["item", "rating"]].to_numpy().tolist() == [[22, 1]]


def test_a_tuple_with_no_rating_is_blamed_for_that(model):
    with pytest.raises(InputError, match="rating is missing"):
        model.update([(1, 5, None)])


@pytest.mark.parametrize("new", [[(900, 500)], (900, 500, 3)])
def test_a_row_of_the_wrong_form_is_told_the_right_one(model, new):
    with pytest.raises(InputError, match=r"must be a tuple \(user, item, rating\)"):
        model.update(new)


def test_a_notice_points_at_the_callers_line(model):
    with pytest.warns(Notice) as given:
        model.update([(900, 500, 0.0)]).update([(900, 500, 1.0)]).recommend_for({500: 4, "nothing": 3})
    assert [notice.filename for notice in given] == [__file__] * 3


def test_an_update_with_nothing_is_refused(model):
    with pytest.raises(InputError, match="needs new ratings"):
        model.update()


def test_an_update_keeps_the_list_model(model, monkeypatch):
    model.recommend(100)
    for module in (_list_model, updating):
        monkeypatch.setattr(module, "fit_lists", None)
    assert 500 not in model.update([(900, 500, 5)]).recommend(900)["item"].tolist()


def test_no_new_ratings_change_nothing(model, small):
    before = model.predict_frame(small)
    pd.testing.assert_frame_equal(model.update([]).update(small[:0]).predict_frame(small), before)


@pytest.mark.parametrize("at", [0, 1], ids=["after the fit", "between changes"])
@pytest.mark.parametrize("call", [RSVM.recommend, lambda model: model.save(io.BytesIO())], ids=["recommend", "save"])
def test_a_list_or_a_save_before_an_update_changes_no_later_list(shop, call, at):
    fitted, lists = RSVM(random_state=0).fit(shop.ratings[:-30]), []
    for model, is_called in ((copy.copy(fitted), False), (fitted, True)):
        for step, part in enumerate((shop.ratings[-30:-15], shop.ratings[-15:])):
            if is_called and step == at:
                call(model)
            model.update(part).remove(users=100 + step)
        lists.append(model.recommend())
    pd.testing.assert_frame_equal(*lists, check_exact=True)
