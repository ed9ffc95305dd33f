import copy

import numpy as np
import pytest
from surprise import AlgoBase, PredictionImpossible
from surprise.model_selection import KFold, cross_validate

from lowrank_recsys import RSVM, InputError, Notice, load_ratings


class Shifted(RSVM):
    def __init__(self, shift=0.5, **settings):
        super().__init__(**settings)
        self.shift = shift

    def fit(self, trainset):
        AlgoBase.fit(self, trainset)
        return super().fit(trainset)

    def estimate(self, u, i):
        estimate, details = super().estimate(u, i)
        return estimate + self.shift, details


class Three(RSVM):
    """Written as Surprise's manual shows: a bare number, and an exception for what it does not know."""

    def estimate(self, u, i):
        if not self.trainset.knows_user(u):
            raise PredictionImpossible("Unknown user.")
        return 3


class ThreeWithoutAFit(Three):
    def fit(self, trainset):
        return AlgoBase.fit(self, trainset)


def test_every_way_to_predict_uses_the_override(shop):
    plain, shifted = RSVM(random_state=0).fit(shop.ratings), Shifted(random_state=0).fit(shop.ratings)
    timed, rows = shop.ratings[:30], [(100, 500, 3), (101, 502, 1), (-1, 500, 2)]
    found, expected = (model.predict_frame(timed, clip=False) for model in (shifted, plain))
    np.testing.assert_allclose(found[["estimate", "std"]], expected[["estimate", "std"]] + [0.5, 0], rtol=1e-6)
    assert shifted.test(rows) == [shifted.predict(*row) for row in rows]
    assert shifted.predict(100, 501).est == pytest.approx(plain.predict(100, 501).est + 0.5)
    higher, lower = (model.predict_distribution(timed) @ model.rating_values_ for model in (shifted, plain))
    assert (higher - lower).median() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("algorithm", [Three, ThreeWithoutAFit])
def test_cross_validation_scores_the_subclass(small, algorithm):
    data, folds = load_ratings(small).to_surprise(), KFold(2, random_state=0)
    expected = [np.mean([abs(rating - 3) for *_, rating in test]) for _, test in folds.split(data)]
    np.testing.assert_allclose(cross_validate(algorithm(), data, cv=folds)["test_mae"], expected)
    (unknown,) = algorithm().fit(data.build_full_trainset()).test([(-1, 500, 3)])
    assert unknown.details["was_impossible"] and unknown.est == pytest.approx(small["rating"].mean())


@pytest.mark.parametrize("stars", [True, False])
def test_an_estimate_without_a_deviation_gets_no_interval(shop, small, stars):
    class Partly(RSVM):
        def estimate(self, u, i):
            return 4.6 if u == 0 else super().estimate(u, i)

    data, pairs = shop.ratings if stars else small, [(100, 500), (101, 500)]
    model, plain = Partly(random_state=0).fit(data), RSVM(random_state=0).fit(data)
    asks = [lambda one: one.predict_frame(pairs, level=0.9)[["median", "low", "high"]]]
    for ask in asks + [lambda one: one.predict_distribution(pairs)] * stars:
        with pytest.warns(Notice, match="no standard deviation"):
            found = ask(model)
        assert found.loc[0].isna().all()
        np.testing.assert_allclose(found.loc[1], ask(plain).loc[1], rtol=1e-4)
    with pytest.warns(Notice, match="no standard deviation"):
        one = model.predict(100, 500, level=0.9)
    assert one.est == 4.6 and np.isnan([one.details[name] for name in ("median", "low", "high")]).all()


def test_an_override_of_predict_is_used_by_test(small):
    class Rounded(RSVM):
        def predict(self, *given, **named):
            prediction = super().predict(*given, **named)
            return prediction._replace(est=round(prediction.est))

    assert all(isinstance(one.est, int) for one in Rounded().fit(small).test([(100, 500, 3), (101, 501, 3)]))


def test_an_override_may_call_the_methods_that_call_it(model, small):
    class Doubled(RSVM):
        def estimate(self, u, i):
            return 2 * self.predict_frame([(self.users_[u], self.items_[i])], clip=False)["estimate"][0]

    found = Doubled(random_state=0).fit(small).predict(100, 500, clip=False).est
    assert found == pytest.approx(2 * model.predict(100, 500, clip=False).est)


def test_scikit_learn_clones_the_settings_and_not_the_fit(shop):
    clone = pytest.importorskip("sklearn.base").clone
    model = Shifted(0.25, max_rank=3, item_features=shop.items).fit(shop.ratings)
    twin = clone(model)
    assert (type(twin), twin.shift, twin.max_rank, hasattr(twin, "rank_")) == (Shifted, 0.25, 3, False)
    assert twin.item_features.equals(shop.items)
    assert repr(twin) == "Shifted(max_rank=3, item_features=<table of 48 x 2>)"


def test_set_params_takes_only_the_constructors_arguments():
    model = RSVM()
    assert model.set_params(max_rank=3) is model and model.get_params() == RSVM().get_params() | {"max_rank": 3}
    with pytest.raises(InputError, match=r"no argument 'n_factors'. It has: penalty"):
        model.set_params(max_rank=4, n_factors=3)
    assert model.max_rank == 3


def test_a_deep_copy_has_its_own_attributes(model):
    model.notes = [model]
    twin = copy.deepcopy(model)
    assert twin.notes[0] is twin
