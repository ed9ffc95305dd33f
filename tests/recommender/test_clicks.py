import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice, load_ratings


@pytest.fixture
def clicks(model_of):
    return model_of("clicks")


def genres(shop, items):
    return set(shop.items["genre"][items])


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.predict(100, 500),
        lambda model: model.estimate(0, 0),
        lambda model: model.test([(100, 500, 1)]),
        lambda model: model.predict_frame([]),
        lambda model: model.predict_distribution([(100, 500)]),
        lambda model: model.recommend(100, rank_by="rating"),
        lambda model: model.recommend_for([500], level=0.9),
        lambda model: model.scale_,
        lambda model: model.noise_variance_,
    ],
)
def test_asking_for_a_rating_is_a_clear_error(clicks, ask):
    with pytest.raises(InputError, match="clicks"):
        ask(clicks)


@pytest.mark.parametrize("setting", [{"solver": "exact"}, {"max_rank": 4}, {"n_sweeps": 50}, {"penalty": "schatten"}])
def test_the_rating_models_settings_are_refused_by_name(shop, setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))}=.* clicks"):
        RSVM(**setting).fit(load_ratings(shop.ratings[["user", "item"]], implicit=True))


def test_a_newcomers_items_come_in_any_form(clicks, shop):
    expected = clicks.recommend_for([500, 503], n=5)
    assert genres(shop, expected["item"]) == {"crime"}
    counts = pd.Series({500: 1, 503: 1})
    for form in [
        (503, 500),
        {"500", "503"},
        iter([500, 503]),
        counts,
        counts.to_dict(),
        pd.Series([500, 503], name="item"),
    ]:
        pd.testing.assert_frame_equal(clicks.recommend_for(form, n=5), expected)
    pd.testing.assert_frame_equal(clicks.recommend_for(500), clicks.recommend_for([500]))
    assert clicks.explain_for([500, 500], expected["item"])["count"].unique().tolist() == [2]


@pytest.mark.parametrize(
    ("history", "cause"),
    [(["x"], "knows none"), ({500: -1}, "above zero"), ({500: "2"}, "finite"), (pd.Series([500, 503]), "tolist")],
)
def test_a_newcomers_bad_clicks_are_named(clicks, history, cause):
    with pytest.raises(InputError, match=cause):
        clicks.recommend_for(history)


@pytest.mark.filterwarnings("error")
def test_new_clicks_add_up(clicks, tmp_path):
    (tmp_path / "new.csv").write_text("user,item\n900,500\n900,500\n900,501\n")
    clicks.update([(900, 500)]).update([(900, 500, 4)]).update(tmp_path / "new.csv")
    assert clicks.explain(900, 503).set_index("item")["count"].to_dict() == {500: 7, 501: 1}


def test_fit_reads_any_source_as_clicks_when_told(shop, trainset_of):
    plays = shop.ratings[["user", "item", "rating"]]
    for source in (plays, load_ratings(plays), trainset_of(plays.itertuples(index=False))):
        found = RSVM(random_state=0).fit(source, implicit=True).explain(100, 500, n=100)
        assert found["count"].sum() == plays.query("user == 100")["rating"].sum()


def test_clicks_and_ratings_do_not_mix(clicks, model, shop):
    with pytest.raises(InputError, match="fitted to clicks, but these are ratings"):
        clicks.update(load_ratings(shop.ratings))
    with pytest.raises(InputError, match="fitted to ratings, but these are clicks"):
        model.update(load_ratings(shop.ratings[["user", "item"]], implicit=True))


@pytest.mark.parametrize("as_trainset", [False, True])
def test_ratings_that_are_all_one_get_a_notice_and_useful_neighbours(shop, trainset_of, as_trainset):
    ones = shop.ratings[["user", "item"]].assign(rating=1)
    with pytest.warns(Notice, match="implicit=True"):
        model = RSVM(random_state=0).fit(trainset_of(ones.itertuples(index=False)) if as_trainset else ones)
    assert model.predict(100, 500).est == pytest.approx(1, abs=1e-3)
    assert genres(shop, model.similar_items(500, n=5)["item"]) == {"crime"}
    assert genres(shop, model.recommend(100, n=2)["item"]) == {"crime"}
    assert set(shop.users["club"][model.similar_users(100, n=5)["user"]]) == {"crime"}
