import io
import pickle

import numpy as np
import pandas as pd
import pytest
from surprise.model_selection import KFold, cross_validate

from lowrank_recsys import RSVM, InputError, Notice, load_ratings

CRIME_FAN, UNRATED, UNRATED_USER = 100, {"crime": 545, "music": 546, "space": 547}, 160


@pytest.fixture(params=["times and attributes", "clicks with times and attributes"])
def described(request, model_of):
    return model_of(request.param)


def best(model, user, items):
    return model.recommend(user, n=1, candidates=list(items))["item"][0]


def test_an_item_known_only_by_attributes_is_listed_and_has_neighbours(described, shop):
    assert described.item_counts_[list(UNRATED.values())].tolist() == [0, 0, 0]
    hits = [best(described, user, UNRATED.values()) == UNRATED[club] for user, club in shop.users["club"].items()]
    assert np.mean(hits) > 0.9
    assert set(shop.items["genre"][described.similar_items(UNRATED["music"], n=5)["item"]]) == {"music"}


def test_a_user_known_only_by_attributes_gets_their_own_list(described, shop):
    found = described.recommend(UNRATED_USER, n=5)
    assert set(shop.items["genre"][found["item"]]) == {"crime"} and not found["unknown_user"].any()


def test_an_unrated_item_gets_its_own_prediction(model_of):
    found = model_of("times and attributes").predict_frame([(CRIME_FAN, item) for item in UNRATED.values()])
    assert found["estimate"][0] > found["estimate"][1:].max() + 0.5 and not found["unknown_item"].any()


@pytest.mark.filterwarnings("error")
def test_attributes_can_be_added_and_corrected_after_the_fit(described):
    def films(*genres):
        return pd.DataFrame({"genre": genres, "noise": 0.0}, index=["a", "b"])

    assert best(described.update(item_features=films("crime", "music")), CRIME_FAN, "ab") == "a"
    assert best(described.update(item_features=films("space", "crime")), CRIME_FAN, "ab") == "b"
    described.update([(901, "c", 3)], user_features=pd.DataFrame({"club": ["space"]}, index=[900]))
    assert best(described, 900, "ab") == "a"
    assert (described.users_[-2:].tolist(), described.items_[-3:].tolist()) == ([901, 900], ["a", "b", "c"])


@pytest.mark.parametrize("kind", ["default", "clicks"])
def test_a_models_first_attributes_can_come_in_an_update(model_of, shop, kind):
    model = model_of(kind)
    assert model.attributes_.empty
    assert best(model.update(item_features=shop.items), CRIME_FAN, UNRATED.values()) == UNRATED["crime"]


def test_each_column_is_described_and_the_useful_one_is_the_more_relevant(model_of):
    found = model_of("times and attributes").attributes_
    assert found.columns.tolist() == ["side", "column", "read_as", "relevance"]
    relevance = found.set_index(["side", "column"])["relevance"]
    assert relevance.index.tolist() == [("user", "club"), ("item", "genre"), ("item", "noise")]
    assert relevance["item", "genre"] > 2 * relevance["item", "noise"]


def test_attributes_from_a_file_help_in_surprises_cross_validation(shop, tmp_path):
    shop.items.rename_axis("item").to_csv(tmp_path / "items.csv")
    few = load_ratings(shop.ratings.groupby("item").sample(4, random_state=0).astype({"item": str})).to_surprise()
    plain, described = (
        cross_validate(RSVM(random_state=0, **given), few, cv=KFold(3, random_state=0))["test_rmse"].mean()
        for given in ({}, {"item_features": tmp_path / "items.csv", "user_features": shop.users})
    )
    assert described < plain


def test_what_cannot_be_served_is_refused(shop):
    with pytest.raises(InputError, match="9500"):
        RSVM(item_features=shop.items.set_axis(shop.items.index + 9000)).fit(shop.ratings)
    with pytest.raises(InputError, match=r"item_features|attributes"):
        RSVM(item_features=shop.items, solver="exact").fit(shop.ratings)


def test_a_refit_of_a_loaded_model_says_that_it_has_no_attributes(model_of, shop, tmp_path):
    model_of("times and attributes").save(tmp_path / "model")
    with pytest.warns(Notice, match="earlier model had (user|item)_features"):
        RSVM.load(tmp_path / "model").fit(shop.ratings)


def test_nothing_of_a_removed_id_stays_in_a_file_or_a_pickle(shop):
    names = {100: "Secret Person", 103: "Secret Other", 500: "Secret Film"}
    users = shop.users.rename(names).astype(object)
    users.loc[["Secret Person", "Secret Other"], "club"] = "secretclub"
    file = io.BytesIO()
    model = RSVM(random_state=0, user_features=users).fit(shop.ratings.astype(object).replace(names))
    model.save(file, titles={"Secret Film": "Secret Title", 501: "Another"})
    assert all(word in file.getvalue() for word in (b"Secret Person", b"secretclub", b"Secret Title"))
    for one in (model, RSVM.load(io.BytesIO(file.getvalue()))):
        file = io.BytesIO()
        one.remove(users=["Secret Person", "Secret Other"], items="Secret Film").save(file)
        assert b"secret" not in file.getvalue().lower() and b"secret" not in pickle.dumps(one).lower()
    assert one.titles_.to_dict() == {501: "Another"}


def test_a_removed_users_exact_number_does_not_stay_as_a_knot(shop):
    incomes = np.random.default_rng(0).integers(20_000_000, 90_000_000, len(shop.users)) / 1000
    users = shop.users.assign(income=incomes)
    model = RSVM(random_state=0, user_features=users).fit(shop.ratings)

    def stored():
        model.save(file := io.BytesIO())
        return [user for user, income in users["income"].items() if repr(income).encode() in file.getvalue()]

    before, at_knots = model.predict(160, 500).est, stored()
    model.remove(users=next(user for user in at_knots if user != 160))
    assert not stored()
    assert model.predict(160, 500).est == pytest.approx(before, abs=0.1)


@pytest.mark.parametrize("as_path", [True, False])
def test_a_removed_item_returns_at_the_next_fit_only_with_ratings(shop, tmp_path, as_path):
    shop.items.rename_axis("item").to_csv(path := tmp_path / "items.csv")
    model = RSVM(random_state=0, item_features=path if as_path else shop.items).fit(shop.ratings)
    model = pickle.loads(pickle.dumps(model.remove(items=[500, 501, 547])))
    assert set(shop.items.index) - set(model.fit(shop.ratings.query("item != 500")).items_) == {500, 547}
