import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse
from surprise import Dataset, Reader
from surprise.model_selection import PredefinedKFold, cross_validate

from lowrank_recsys import RSVM
from lowrank_recsys._core.simd import LANES
from lowrank_recsys.solvers.context import Attributes
from lowrank_recsys.solvers.gibbs.attributes import AttributeRegression, regress_rows, useful_attributes

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")

USERS, ITEMS, RATED, NOISE = 300, 500, 400, 0.5
GENRE_SIZE, PRICE_SIZE, OWN_SIZE = 0.6, 0.4, 0.3


def encoded(*blocks):
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return Attributes(sparse.csr_array(np.hstack(blocks), dtype=np.float32), groups)


def small_regression(rng, width):
    values = rng.normal(size=(20, 5)) * (rng.random((20, 5)) < 0.5)
    regression = AttributeRegression(encoded(values[:, :2], values[:, 2:]), width)
    regression.precisions = rng.uniform(1, 5, (2, 2))
    return values, rng.normal(size=(20, width)).astype(np.float32), regression


def ridge(values, vectors, precisions):
    covariance = np.linalg.inv(values.T @ values + np.diag(precisions))
    return covariance @ values.T @ vectors, covariance


@given(st.integers(0, 10_000), st.sampled_from([5, LANES, 3 * LANES]))
def test_sweeps_reach_the_dense_ridge_solution(seed, width):
    values, vectors, regression = small_regression(np.random.default_rng(seed), width)
    residuals = vectors.copy()
    for _ in range(100):
        regression.sweep(residuals)
    for precisions, columns in zip(regression.precisions[regression.groups].T, (0, slice(1, None)), strict=True):
        expected, _ = ridge(values, vectors[:, columns], precisions)
        np.testing.assert_allclose(regression.weights[:, columns], expected, atol=1e-4)
    np.testing.assert_allclose(residuals, vectors - values @ regression.weights, atol=1e-4)


@pytest.mark.parametrize("relaxation", [0.0, -0.8])
def test_draws_have_the_posteriors_mean_and_covariance(relaxation):
    rng = np.random.default_rng(0)
    values, vectors, regression = small_regression(rng, LANES)
    mean, covariance = ridge(values, vectors[:, 1:], regression.precisions[regression.groups, 1])
    draws = []
    for _ in range(4000):
        regression.sweep(vectors, rng.standard_normal((5, LANES), np.float32), relaxation)
        draws.append(np.linalg.solve(np.linalg.cholesky(covariance), regression.weights[:, 1:] - mean))
    np.testing.assert_allclose(np.mean(draws, axis=0), 0, atol=0.15)
    np.testing.assert_allclose(np.cov(np.hstack(draws)), np.eye(5), atol=0.08)


def test_the_means_follow_the_weights_through_draws_and_added_factors():
    rng = np.random.default_rng(0)
    values, _, regression = small_regression(rng, LANES)
    for width in (LANES, LANES, 2 * LANES):
        regression.widen(width)
        regression.draw(rng.standard_normal((20, width), np.float32), np.eye(width), -0.8, rng)
        np.testing.assert_allclose(regression.means, values @ regression.weights, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_regression_maximises_the_evidence(seed):
    rng = np.random.default_rng(seed)
    values = np.eye(60)[rng.integers(60, size=300)]
    biases = values @ rng.normal(0, 0.8, 60) + rng.normal(size=300)
    biases -= biases.mean()

    def loss(logs):
        covariance = np.exp(logs[0]) * (np.eye(300) + values @ values.T / np.exp(logs[1]))
        return np.linalg.slogdet(covariance)[1] + biases @ np.linalg.solve(covariance, biases)

    precision = np.exp(optimize.minimize(loss, [0.0, 0.0]).x[1])
    vectors = np.column_stack([biases + 5, rng.normal(size=300)]).astype(np.float32)
    weights, variances = regress_rows(encoded(values), vectors, np.ones(300), np.array([[True, False]]))
    expected, covariance = ridge(values, biases, np.full(60, precision))
    np.testing.assert_allclose(weights[:, 0], expected - expected.mean(), atol=0.03)
    np.testing.assert_allclose(variances[:, 0], np.diag(covariance), rtol=0.05)
    np.testing.assert_allclose(weights[:, 1], 0, atol=1e-6)


def test_useless_attributes_seldom_pass_the_score_test_and_useful_ones_nearly_always():
    rng, passed = np.random.default_rng(0), []
    for _ in range(200):
        number, common_flag = rng.normal(size=(400, 1)), rng.random((400, 1)) < 0.9
        useless = rng.normal(size=(400, 1)), np.eye(8)[rng.integers(8, size=400)], rng.random((400, 200)) < 0.02
        weights = rng.uniform(0.1, 1, 400)
        vectors = rng.normal(size=(400, 4)) / np.sqrt(weights)[:, None] + 3
        vectors += np.hstack([number, 2.5 * common_flag, np.zeros((400, 2))])
        passed.append(useful_attributes(encoded(number, common_flag, *useless), vectors, weights))
    rates = np.mean(passed, axis=0)
    useful = np.eye(5, 2, dtype=bool)
    assert rates[useful].min() > 0.95 and rates[~useful].max() < 0.04


@dataclass
class Shop:
    """A genre sets an item's factor and its price part of its bias. Items from RATED on have no training ratings."""

    items: pd.DataFrame
    useless: pd.DataFrame
    train: pd.DataFrame
    rated: pd.DataFrame
    new: pd.DataFrame


def made_up(seed):
    rng = np.random.default_rng(seed)
    genres, prices = rng.integers(3, size=ITEMS), rng.uniform(-1, 1, ITEMS) * np.sqrt(3)
    factors = GENRE_SIZE * np.sqrt(1.5) * (genres - 1)
    means = 3 + PRICE_SIZE * prices + rng.normal(0, OWN_SIZE, ITEMS) + np.outer(rng.normal(size=USERS), factors)
    users, items = np.indices(means.shape).reshape(2, -1)
    frame = pd.DataFrame({"user": users, "item": items, "rating": rng.normal(means, NOISE).ravel()})
    draws, index = rng.random(len(frame)), pd.RangeIndex(ITEMS, name="item")
    useless = {
        "number": rng.random(ITEMS),
        "kind": rng.choice(list("abcdef"), ITEMS),
        "tags": ["|".join(map(str, row)) for row in rng.integers(200, size=(ITEMS, 3))],
        "title": [" ".join(f"w{word}" for word in row) for row in rng.zipf(1.3, (ITEMS, 3))],
        "barcode": rng.permutation(ITEMS) * 977 + 10**9,
        "key": [f"k{item}" for item in index],
    }
    return Shop(
        pd.DataFrame({"genre": np.array(["crime", "music", "space"])[genres], "price": np.exp(prices)}, index),
        pd.DataFrame(useless, index),
        frame[(items < RATED) & (draws < np.where(items % 2, 0.1, 0.01))],
        frame[(items < RATED) & (draws > 0.9)],
        frame[items >= RATED],
    )


def errors(model, test):
    predicted = model.predict_frame(test[["user", "item"]])
    return predicted["estimate"].to_numpy() - test["rating"].to_numpy(), predicted["std"].to_numpy()


def rmse(model, test):
    return np.sqrt(np.mean(errors(model, test)[0] ** 2))


@pytest.fixture(scope="module", params=range(2))
def shop(request):
    return made_up(request.param)


@pytest.fixture(scope="module")
def plain(shop):
    return RSVM(random_state=0).fit(shop.train)


@pytest.fixture(scope="module")
def described(shop):
    return RSVM(random_state=0, item_features=shop.items.join(shop.useless)).fit(shop.train)


def test_new_items_come_close_to_the_least_possible_error_with_calibrated_deviations(shop, plain, described):
    assert rmse(described, shop.new) < 1.12 * np.hypot(NOISE, OWN_SIZE) < 0.8 * rmse(plain, shop.new)
    assert np.std(np.divide(*errors(described, shop.new))) == pytest.approx(1, abs=0.15)


def test_items_with_few_ratings_gain_from_the_prior(shop, plain, described):
    rare = shop.rated[plain.item_counts_.reindex(shop.rated["item"]).between(1, 4).to_numpy()]
    assert rmse(described, rare) < 0.93 * rmse(plain, rare)


def test_useless_columns_ids_and_titles_do_no_harm(shop, plain):
    model = RSVM(random_state=0, item_features=shop.useless).fit(shop.train)
    for test in (shop.rated, shop.new):
        assert rmse(model, test) < 1.01 * rmse(plain, test)


def test_a_relevance_is_the_share_of_the_items_effect_that_a_column_explains(shop, described):
    relevance = described.attributes_.set_index("column")["relevance"]
    shares = np.square([GENRE_SIZE, PRICE_SIZE, OWN_SIZE])
    np.testing.assert_allclose(relevance[["genre", "price"]], shares[:2] / shares.sum(), atol=0.12)
    assert relevance[shop.useless.columns].max() < 0.02 and np.isnan(relevance["key"])


def test_columns_that_say_the_same_share_one_relevance(shop, described):
    copies = shop.items.assign(**{f"price {power}": shop.items["price"] ** power for power in (2, 3)})
    relevance = RSVM(random_state=0, item_features=copies).fit(shop.train).attributes_["relevance"]
    assert relevance[1:].sum() == pytest.approx(described.attributes_["relevance"][1], abs=0.03)


def test_an_item_added_to_a_loaded_model_is_like_one_given_at_the_fit(shop, described):
    described.save(file := io.BytesIO())
    loaded = RSVM.load(io.BytesIO(file.getvalue()))
    loaded.update(item_features=shop.items.join(shop.useless)[RATED:].rename(lambda item: item + ITEMS))
    copies = shop.new.assign(item=shop.new["item"] + ITEMS)
    np.testing.assert_allclose(errors(loaded, copies), errors(described, shop.new), atol=1e-5)
    np.testing.assert_array_equal(errors(loaded, shop.rated), errors(described, shop.rated))
    pd.testing.assert_frame_equal(loaded.attributes_, described.attributes_)


def test_a_new_items_first_ratings_add_to_what_its_attributes_say(shop):
    model = RSVM(random_state=0, item_features=shop.items).fit(shop.train)
    first = shop.new.groupby("item").sample(3, random_state=0)
    before = rmse(model, rest := shop.new.drop(first.index))
    assert rmse(model.update(first), rest) < before


def test_users_attributes_work_as_those_of_items_do(shop):
    train, new = (part.rename(columns={"user": "item", "item": "user"}) for part in (shop.train, shop.new))
    model = RSVM(random_state=0, user_features=shop.items.rename_axis("user")).fit(train)
    assert rmse(model, new) < 1.12 * np.hypot(NOISE, OWN_SIZE)


def test_surprises_cross_validation_predicts_items_that_its_training_fold_lacks(shop, tmp_path):
    files = [str(tmp_path / name) for name in ("train", "test")]
    for part, file in zip((shop.train, shop.new[::7]), files, strict=True):
        part.to_csv(file, header=False, index=False)
    data = Dataset.load_from_folds([files], Reader(sep=",", rating_scale=(-5, 11)))
    found = cross_validate(RSVM(random_state=0, item_features=shop.items), data, cv=PredefinedKFold())
    assert found["test_rmse"][0] < 1.12 * np.hypot(NOISE, OWN_SIZE)


def test_many_items_with_one_rating_and_unusual_attributes_do_not_shift_new_items(shop):
    """New items with the attributes of the often rated ones get, on average, what an unknown item gets."""
    rng, rare = np.random.default_rng(0), np.arange(ITEMS, ITEMS + 600)
    ratings = pd.DataFrame({"user": rng.integers(USERS, size=600), "item": rare, "rating": rng.normal(4, NOISE, 600)})
    copies = shop.items[1:RATED:2].rename(lambda item: -item)
    items = pd.concat([shop.items, copies, pd.DataFrame({"genre": "music", "price": 9.0}, rare)]).rename_axis("item")
    model = RSVM(random_state=0, item_features=items).fit(pd.concat([shop.train, ratings]))
    estimates = model.predict_frame(pd.DataFrame({"user": -1, "item": [*copies.index, 10**6]}))["estimate"].to_numpy()
    assert estimates[:-1].mean() == pytest.approx(estimates[-1], abs=0.1)


@pytest.mark.parametrize("case", ["equal ratings", "two values", "one user", "two items", "blank where rated"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_data_give_finite_predictions(case):
    shop = made_up(0)
    train, items = shop.train[shop.train["user"] < 40], shop.items
    train = {
        "equal ratings": train.assign(rating=3.0),
        "two values": train.assign(rating=(train["rating"] > 3) + 1),
        "one user": train[train["user"] == 0],
        "two items": shop.train[shop.train["item"].isin([1, 3])],
    }.get(case, train)
    if case == "blank where rated":
        items = items[RATED:].reindex(items.index)
    differences, deviations = errors(RSVM(random_state=0, item_features=items).fit(train), shop.new[:500])
    assert np.isfinite(differences).all() and np.isfinite(deviations).all()
