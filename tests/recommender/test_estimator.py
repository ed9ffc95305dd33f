import copy
import logging
import pickle
import unicodedata
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from surprise import AlgoBase, BaselineOnly, Dataset, Reader, dump
from surprise import model_selection as selection

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys._core.progress import listening, report
from lowrank_recsys.recommender import _variants
from lowrank_recsys.recommender._cluster import ClusterHistory


@pytest.fixture(scope="module")
def data(small):
    return load_ratings(small).to_surprise()


def estimates(model, pairs):
    return model.predict_frame(pairs)["estimate"].tolist()


@pytest.mark.parametrize(
    "splitter",
    [
        selection.KFold(4, random_state=0),
        selection.RepeatedKFold(3, 2, random_state=0),
        selection.ShuffleSplit(2, random_state=0),
        selection.LeaveOneOut(2, random_state=0),
    ],
)
def test_every_splitter_shows_it_beating_the_baseline(data, splitter):
    algorithms = RSVM(random_state=0), BaselineOnly(verbose=False)
    ours, baseline = (selection.cross_validate(one, data, cv=splitter)["test_rmse"].mean() for one in algorithms)
    assert ours < baseline


def test_predefined_folds_from_files(small, tmp_path):
    files = str(tmp_path / "train"), str(tmp_path / "test")
    for part, file in zip((small[100:], small[:100]), files, strict=True):
        part.to_csv(file, sep=" ", header=False, index=False)
    folds = Dataset.load_from_folds([files], Reader())
    scores = selection.cross_validate(RSVM(random_state=0), folds, cv=selection.PredefinedKFold())
    assert scores["test_rmse"][0] < 0.7 * small["rating"].std()


def test_parallel_cross_validation_gives_the_serial_result(data):
    folds = selection.KFold(2, random_state=0)
    serial, parallel = (selection.cross_validate(RSVM(random_state=0), data, cv=folds, n_jobs=n) for n in (1, -1))
    np.testing.assert_allclose(parallel["test_rmse"], serial["test_rmse"], rtol=1e-4)


@pytest.mark.parametrize("search", [selection.GridSearchCV, selection.RandomizedSearchCV])
def test_searches_find_that_one_rank_is_too_few(data, search):
    more = {"n_iter": 2, "random_state": 0} if search is selection.RandomizedSearchCV else {}
    grid = {"max_rank": [1, 4], "random_state": [0]}
    found = search(RSVM, grid, cv=selection.KFold(4, random_state=0), refit=True, **more)
    found.fit(data)
    assert found.best_params["rmse"]["max_rank"] == 4
    assert not found.predict(100, 500).details["unknown_user"]


def test_dump_and_pickle_keep_the_model(data, small, tmp_path):
    model = RSVM(random_state=0).fit(data.build_full_trainset())
    dump.dump(tmp_path / "dump", algo=model)
    for twin in (dump.load(tmp_path / "dump")[1], pickle.loads(pickle.dumps(model))):
        assert estimates(twin, small) == estimates(model, small)
        pd.testing.assert_frame_equal(twin.recommend(), model.recommend())


def test_a_refit_forgets_the_earlier_fit(model, made_up):
    other = made_up(12, 9, 0.8, seed=3)
    model.recommend()
    fresh = RSVM(random_state=0).fit(other)
    pd.testing.assert_frame_equal(model.fit(other).recommend(), fresh.recommend())
    assert model.trainset.n_users == 12


@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_an_interrupted_fit_leaves_the_earlier_model(model, small, made_up, monkeypatch, failure):
    def fail(*_):
        raise failure

    before = model.recommend()
    monkeypatch.setattr(_variants, "fit_ratings", fail)
    with pytest.raises(failure):
        model.fit(made_up(5, 5, 1))
    pd.testing.assert_frame_equal(model.recommend(), before)
    assert model.n_ratings_ == len(small)


def test_fitting_copying_and_pickling_build_nothing_that_is_not_asked_for(small):
    model = RSVM(random_state=0).fit(small)
    for one in (copy.deepcopy(model), pickle.loads(pickle.dumps(model)), model.update([(900, 500, 3)])):
        assert [one._fitted.built(part) for part in ("trainset", "lists", "rating_scale")] == [None] * 3


def test_the_training_matrix_is_fetched_once_and_only_when_needed(model, small):
    history, calls = model._fitted.history, []
    client = SimpleNamespace(status="running", gather=lambda parts: calls.append(1) or parts)
    model._adopt(replace(model._fitted, stored=ClusterHistory(client, [history], history.n_pairs, timed=False)))
    model.predict_frame(small)
    model.similar_items(500)
    assert not calls
    model.recommend()
    assert len(calls) == 1


def test_the_constructor_only_stores(small):
    model = RSVM(penalty="nuclear", max_rank=3)
    assert repr(model) == "RSVM(penalty='nuclear', max_rank=3)"
    with pytest.raises(InputError, match="penalty='nuclear'"):
        model.fit(small)
    with pytest.raises(TypeError):
        RSVM("logdet")


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.predict(1, 1),
        lambda model: model.test([]),
        lambda model: model.predict_frame([(1, 1)]),
        lambda model: model.recommend(),
        lambda model: model.recommend_for({}),
        lambda model: model.update([]),
        lambda model: model.similar_items(1),
        lambda model: model.explain(1, 1),
        lambda model: model.save("never-written"),
        lambda model: model.remove(users=1),
        lambda model: model.predict_distribution([(1, 1)]),
        lambda model: model.rank_,
    ],
)
def test_use_before_fit_says_to_fit(use):
    with pytest.raises(InputError, match="not fitted"):
        use(RSVM())


def test_fitted_attributes(model, small):
    assert not hasattr(RSVM(), "rank_")
    assert model.users_.tolist() == sorted(set(small["user"]))
    assert model.item_counts_.to_dict() == small["item"].value_counts().to_dict()
    assert (model.scale_, model.titles_) == ((1, 5), None)


@pytest.mark.parametrize("from_trainset", [False, True])
def test_all_ways_to_predict_agree(data, small, from_trainset):
    model = RSVM(random_state=0).fit(data.build_full_trainset() if from_trainset else small)
    rows = [(100, 500, 3.0), (139, 529, 1.0), (-1, 500, 2.0), (100, "new", 2.0), (None, -1, 5.0)]
    frame = model.predict_frame(rows)
    assert frame.columns.tolist() == ["user", "item", "estimate", "std", "unknown_user", "unknown_item"]
    assert frame["unknown_user"].tolist() == [False, False, True, False, True]
    assert frame["unknown_item"].tolist() == [False, False, False, True, True]
    singly, by_surprise = [model.predict(*row) for row in rows], [AlgoBase.predict(model, *row) for row in rows]
    for predictions in (model.test(iter(rows)), singly, by_surprise):
        assert [prediction[:3] for prediction in predictions] == rows
        np.testing.assert_allclose([prediction.est for prediction in predictions], frame["estimate"], rtol=1e-6)
        details = pd.DataFrame([prediction.details for prediction in predictions])
        pd.testing.assert_frame_equal(details.drop(columns="was_impossible"), frame.iloc[:, 3:])


def test_ids_of_the_wrong_type_get_the_right_prediction(model, small):
    assert model.predict("100", 500.0).est == model.predict(100, 500).est
    for pairs in (small.astype(str), small.to_numpy(), small.astype("category")):
        assert estimates(model, pairs) == estimates(model, small)


def test_clipping_is_optional(model):
    pairs = [(user, item) for user in model.users_ for item in model.items_]
    raw = model.predict_frame(pairs, clip=False)["estimate"]
    assert raw.max() > 5
    assert estimates(model, pairs) == raw.clip(1, 5).tolist()
    assert (model.predict(*pairs[raw.argmax()]).est, model.predict(*pairs[raw.argmax()], clip=False).est > 5) == (
        5,
        True,
    )


@pytest.mark.parametrize("names", [("user", "item"), ("userId", "movieId"), ("User-ID", "ISBN")])
def test_named_columns_are_found_in_either_order(model, small, names):
    pairs = small[["user", "item"]].set_axis(names, axis=1)
    assert estimates(model, pairs) == estimates(model, pairs.iloc[:, ::-1]) == estimates(model, small)


def test_a_frame_keeps_its_order_and_index(model, small):
    pairs = small.iloc[[7, 2, 7]]
    pd.testing.assert_frame_equal(model.predict_frame(pairs)[["user", "item"]], pairs[["user", "item"]])


def test_every_kind_of_table_that_fit_takes_gives_the_same_pairs(model, small):
    arrow, polars = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    indexed = [small.set_index(names) for names in ("user", "item", ["user", "item"], ["item", "user"])]
    foreign = [arrow.Table.from_pandas(small), polars.from_pandas(small), small.to_dict("list"), load_ratings(small)]
    for pairs in indexed + foreign:
        assert estimates(model, pairs) == estimates(model, small)
    assert model.predict_frame(indexed[0]).index.equals(indexed[0].index)


def test_an_id_is_found_as_it_was_spelled_in_the_training_file(small, tmp_path):
    name = unicodedata.normalize("NFD", "Zoë")
    small.assign(user=small["user"].astype(str).replace("100", name)).to_csv(tmp_path / "ratings.csv", index=False)
    model = RSVM(random_state=0).fit(tmp_path / "ratings.csv")
    assert not model.predict(name, 500).details["unknown_user"]
    assert len(model.update([(name, 999, 3)]).users_) == 40


def test_a_fit_that_has_not_settled_says_so(small):
    with pytest.warns(Notice, match="had not settled .* 2 iterations.* Raise max_iter"):
        assert not RSVM(solver="exact", max_iter=2).fit(small).converged_
    with pytest.warns(Notice, match="had not settled .* 2 sweeps.* Raise max_iter"):
        assert not RSVM(max_iter=2, random_state=0).fit(small).converged_


def test_n_sweeps_lengthens_the_run_by_that_many_sweeps(small):
    short, long = (RSVM(n_sweeps=count, random_state=0).fit(small).n_iter_ for count in (40, 140))
    assert long - short >= 100


def test_no_pairs_give_no_predictions(model, small):
    assert model.test([]) == []
    assert model.predict_frame([]).shape == model.predict_frame(small[:0]).shape == (0, 6)


@pytest.mark.parametrize("pairs", ["pairs.csv", [100, 500], ["ab"], pd.DataFrame({"user": [1]}), None])
def test_what_is_no_pairs_is_refused(model, pairs):
    with pytest.raises(InputError, match="user and item"):
        model.predict_frame(pairs)


def test_a_frame_is_no_test_set(model, small):
    with pytest.raises(InputError, match="predict_frame"):
        model.test(small)


@pytest.mark.parametrize("verbose", [False, True])
def test_verbose_logs_progress_and_still_passes_it_on(small, monkeypatch, caplog, verbose):
    fit_ratings = _variants.fit_ratings
    monkeypatch.setattr(_variants, "fit_ratings", lambda *given: report("Sweeping", 3, 3) or fit_ratings(*given))
    heard = []
    with listening(lambda *told: heard.append(told)):
        RSVM(verbose=verbose).fit(small)
    assert ("Sweeping", 3, 3) in heard
    logged = [record.levelno for record in caplog.records if "Sweeping: done" in record.message]
    assert logged == [logging.INFO] * verbose
