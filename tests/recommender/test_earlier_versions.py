"""Stored models of format versions 1 and 2 predict as they did, and learn their lists anew. Never write them again."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM

pytestmark = pytest.mark.filterwarnings("ignore:This model was saved by an earlier release")

HERE = Path(__file__).parent
VERSION_1 = ["version-1/factored.rsvm", "version-1/covariance.rsvm"]
VERSION_2 = ["version-2/ratings.rsvm", "version-2/ratings.pickle", "version-2/covariance.rsvm"]
ALL = [*VERSION_1, *VERSION_2, "version-2/clicks.rsvm", "release-0.1-pickles/default.pickle"]


def opened(name):
    return pickle.loads((HERE / name).read_bytes()) if name.endswith(".pickle") else RSVM.load(HERE / name)


def recorded(name):
    """The results that the release gave."""
    if name in VERSION_1:
        return json.loads((HERE / name).with_suffix(".json").read_text("utf-8"))
    return json.loads((HERE / "version-2" / "expected.json").read_text("utf-8"))[Path(name).stem]


def assert_table(found, expected):
    pd.testing.assert_frame_equal(pd.DataFrame(found.to_dict("list")), pd.DataFrame(expected), rtol=1e-4)


def assert_listed_predictions(ask, lists):
    """The items that were listed then still have the predictions that were shown with them."""
    found = ask(candidates=lists["item"]).set_index("item").loc[lists["item"]]
    np.testing.assert_allclose(found[["estimate", "std"]], lists[["estimate", "std"]], rtol=1e-4)


@pytest.fixture(params=[False, True], ids=["as stored", "saved again"])
def model_in(request, tmp_path):
    def model(name):
        if not request.param:
            return opened(name)
        opened(name).save(tmp_path / "model")
        return RSVM.load(tmp_path / "model")

    return model


@pytest.mark.parametrize("name", VERSION_1)
def test_version_1_predicts_as_it_did(model_in, name):
    model, expected = model_in(name), recorded(name)
    assert_table(model.predict_frame(pd.DataFrame(expected["predictions"])), expected["predictions"])
    newcomer = pd.DataFrame(expected["newcomer"])
    assert_listed_predictions(lambda **more: model.recommend_for({"007": 4, "film 3": 2}, **more), newcomer)
    assert model.titles_.to_dict() == expected["titles"]


@pytest.mark.parametrize("name", VERSION_2)
def test_version_2_predicts_as_it_did(model_in, name):
    """User 160 and item 547 have only attributes."""
    model, expected = model_in(name), recorded(name)
    pairs = [(user, item) for user in (100, 160, "nobody") for item in (500, 547, "nothing")]
    assert_table(model.predict_frame(pairs, level=0.9), expected["now"])
    assert_table(model.predict_frame([(100, 500, None, 1.62e9)]), expected["earlier"])
    assert_table(model.predict_distribution(pairs).rename(columns=str), expected["distribution"])
    assert_table(model.similar_items(500, 3), expected["similar"])
    assert_table(model.attributes_, expected["attributes"])
    newcomer = pd.DataFrame(expected["newcomer"])
    assert_listed_predictions(lambda **more: model.recommend_for({500: 5, 501: 2}, **more), newcomer)
    assert model.titles_.to_dict() == {500: "Amélie"}


def test_old_clicks_give_the_lists_of_a_new_fit(model_in, model_of):
    old, new = model_in("version-2/clicks.rsvm"), model_of("clicks with times and attributes")
    pd.testing.assert_frame_equal(old.recommend(), new.recommend(), rtol=1e-3)
    assert old.titles_.to_dict() == {500: "Amélie"}


def notices(use, model):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        use(model)
    return [str(one.message) for one in told]


def list_and_change(model):
    """The last update is so large that the lists are fitted once more."""
    item = model.items_[0]
    assert len(model.recommend_for({item: 4}, 3)) == len(model.recommend("nobody", 3)) == 3
    assert len(model.update([("new", item, 4)]).remove(users=model.users_[1]).recommend("new", 3)) == 3
    model.update([(f"new {at}", item, 3 + at % 2) for at in range(model.n_ratings_ // 2)]).recommend("new")


@pytest.mark.parametrize("name", ALL)
def test_the_first_list_brings_one_notice_and_a_saved_copy_none(name, tmp_path):
    assert notices(opened, name) == []
    told = [one for one in notices(list_and_change, opened(name)) if "settled" not in one]
    assert len(told) == 1 and "Save it again" in told[0]
    opened(name).save(tmp_path / "model")
    assert notices(lambda path: RSVM.load(path).recommend(n=1), tmp_path / "model") == []


@pytest.mark.parametrize("name", VERSION_1 + VERSION_2)
def test_predictions_bring_no_notice(name):
    assert notices(lambda model: model.predict(model.users_[0], model.items_[0]), opened(name)) == []


def stored_events(file):
    """The user, item, value and time of each event, sorted."""
    starts = file["ratings/indptr"]
    columns = [np.repeat(np.arange(len(starts) - 1), np.diff(starts)), file["ratings/indices"], file["ratings/data"]]
    return sorted(zip(*columns, *([file["times/seconds"]] if "times/seconds" in file else []), strict=True))


@pytest.mark.parametrize("name", [name for name in ALL if name.endswith(".rsvm")])
def test_a_saved_copy_is_of_version_3_and_loses_nothing(name, tmp_path):
    opened(name).save(tmp_path / "model")
    with np.load(HERE / name) as old, np.load(tmp_path / "model") as new:
        assert json.loads(old["format.json"])["version"] < json.loads(new["format.json"])["version"] == 3
        before, after = (json.loads(file["model.json"]) for file in (old, new))
        assert before.pop("settings").items() <= after["settings"].items()
        assert before.pop("now", None) == opened(name)._fitted.history.now
        before.pop("attributes", None)  # the encoding has gained a field, so its results are compared
        assert before.items() <= after.items()
        assert stored_events(new) == stored_events(old)
        for member in (member for member in old if "_attributes/" in member):
            np.testing.assert_array_equal(new[member], old[member])
    assert RSVM.load(tmp_path / "model").attributes_.equals(opened(name).attributes_)
