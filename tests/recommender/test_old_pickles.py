"""Pickles written by release 0.1: models of made-up ratings, and the other public objects. Never write them anew."""

import datetime
import json
import pickle
import sys
import uuid
from pathlib import Path

import pandas as pd
import pytest

import lowrank_recsys
from lowrank_recsys import RSVM, InputError, Notice, Ratings

FOLDER = Path(__file__).parent / "release-0.1-pickles"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


class Shifted(RSVM):
    def estimate(self, u, i):
        estimate, details = super().estimate(u, i)
        return estimate + self.shift, details


@pytest.fixture
def old(monkeypatch):
    monkeypatch.setattr(sys.modules["__main__"], "Shifted", Shifted, raising=False)
    return lambda name: pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_model_predicts_as_it_did_and_every_method_works(old, name):
    model, expected = old(name), EXPECTED[name]
    users, items = model.users_, model.items_
    pairs = [(users[0], items[0]), (users[3], items[7]), (users[-1], items[-1])]
    found = model.predict_frame([*pairs, ("nobody", items[1]), (users[1], "nothing")], clip=False, level=0.9)
    for column in ("estimate", "std"):
        assert found[column].tolist() == pytest.approx(expected[column], abs=1e-5)
    assert (model.n_ratings_, model.rank_, model.uses_time_) == (expected["ratings"], expected["rank"], False)
    model.update([("new", items[0], 4)]).remove(users=[users[2]])
    tables = model.recommend("new", 3), model.recommend_for({items[0]: 5}, 3), model.similar_users(users[0], 3)
    assert [len(table) for table in tables] == [3, 3, 3]
    assert model.predict_distribution(pairs).sum(axis=1).tolist() == pytest.approx([1, 1, 1])
    assert model.get_params()["n_sweeps"] is None


def test_what_a_model_held_besides_is_kept(old):
    assert old("titled").titles_.to_dict() == {500: "Amélie"}
    assert old("listed").trainset.n_ratings == EXPECTED["listed"]["ratings"]
    assert repr(old("exact")) == "RSVM(solver='exact', random_state=0, n_threads=1)"


def test_ids_that_save_refuses_last_through_a_new_pickle(old):
    model = old("odd-ids")
    twin = pickle.loads(pickle.dumps(model))
    assert twin.users_[:2].tolist() == [(100, b"x"), uuid.UUID(int=101)] and datetime.date(2020, 1, 1) in twin.items_
    pd.testing.assert_frame_equal(twin.recommend(), model.recommend())


def test_an_unfitted_model_fits_old_ratings(old):
    model, ratings = old("unfitted"), old("ratings")
    assert repr(model) == "RSVM(penalty='schatten', max_rank=3)"
    assert isinstance(ratings, Ratings) and not ratings.implicit and "timestamp" in ratings.frame
    assert model.fit(ratings).n_ratings_ == len(ratings) and model.uses_time_


def test_results_of_complete(old):
    for fit in pickle.loads(pickle.dumps(old("completions"))):
        assert fit.to_frame(std=True).shape == (14, 10) and "Fit(shape=(14, 10)" in repr(fit)
        assert (pd.DataFrame(fit.history)["noise_variance"] > 0).all()


@pytest.mark.skipif(int(pd.__version__.partition(".")[0]) < 3, reason="the pickle holds pandas 3's own strings")
def test_a_comparison(old, tmp_path):
    pytest.importorskip("pyarrow")
    comparison = old("comparison")
    assert comparison.summary.index.tolist() == ["RSVM", "BaselineOnly"] and "BaselineOnly" in repr(comparison)


def test_errors_and_notices(old):
    error, notice, *others = old("errors")
    assert (type(error), str(error), type(notice)) == (InputError, "bad input", Notice)
    assert all(isinstance(other, InputError) for other in others) and isinstance(others[0], AttributeError)


def test_functions_and_simulation_problems(old):
    assert old("functions") == [lowrank_recsys.complete, lowrank_recsys.reconstruct, lowrank_recsys.load_ratings]
    setting, problem, estimators = old("simulation")
    assert problem.setting == setting and estimators["RSVM-LD"](problem).shape == (5, 6)


def test_a_pickle_from_a_later_release_says_to_upgrade(model):
    state = model.__getstate__()
    state["_state"]["version"] += 1
    with pytest.raises(InputError, match="Upgrade"):
        RSVM().__setstate__(state)
