import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from lowrank_recsys import RSVM, InputError, complete, load_ratings, reconstruct
from lowrank_recsys.simulation import Setting, nmse
from lowrank_recsys.solvers.paper import exact
from lowrank_recsys.solvers.variational import solver as plain

(ENTRIES,) = Setting(p=8, q=10, rank=2, fraction=0.8).problems()
(MIXED,) = Setting("reconstruction", p=6, q=8, rank=1, fraction=0.7).problems()


@pytest.fixture(scope="module")
def table():
    """With an observed zero, and read-only, so that no test passes if its input is changed."""
    table = ENTRIES.observed
    table.flat[np.nanargmin(abs(table))] = 0
    table.flags.writeable = False
    return table


def stored(table):
    rows, cols = np.nonzero(~np.isnan(table))
    return sparse.coo_array((table[rows, cols], (rows, cols)), shape=table.shape)


FORMS = {
    "lists with None": lambda table: np.where(np.isnan(table), None, table).tolist(),
    "masked": lambda table: np.ma.array(np.nan_to_num(table, nan=99), mask=np.isnan(table)),
    "fortran": np.asfortranarray,
    "frame": pd.DataFrame,
    "nullable frame": lambda table: pd.DataFrame(table).astype("Float64"),
    "object frame": lambda table: pd.DataFrame(table).astype("Float64").astype(object),
    "coo": stored,
    "csc matrix": lambda table: sparse.csc_matrix(stored(table)),
    "stored NaN": lambda table: sparse.coo_array((table.ravel(), np.indices(table.shape).reshape(2, -1))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_fit_and_stays_as_it_was(table, form):
    data = FORMS[form](table)
    np.testing.assert_array_equal(complete(data).matrix, complete(table).matrix)
    assert repr(data) == repr(FORMS[form](table))


def test_labels_come_back_and_survive_pickling(table):
    frame = pd.DataFrame(table, index=list("hgfedcba"), columns=pd.date_range("2020", periods=10))
    fit = pickle.loads(pickle.dumps(complete(frame)))
    pd.testing.assert_frame_equal(fit.to_frame(), pd.DataFrame(fit.matrix, frame.index, frame.columns))
    assert fit.to_frame(std=True).loc["g", "2020-01-03"] == fit.std[1, 2]


@pytest.mark.parametrize("solver", ["factored", "exact", "iterative"])
def test_each_solver_recovers_the_matrix_in_any_units(solver):
    usual, scaled = (complete(ENTRIES.observed * unit, solver=solver) for unit in (1, 2.0**-70))
    assert (usual.solver, usual.rank) == (solver, 2)
    assert nmse(usual.matrix, ENTRIES.truth) < -15
    np.testing.assert_allclose(scaled.matrix * 2.0**70, usual.matrix, rtol=1e-6)
    np.testing.assert_allclose(scaled.std * 2.0**70, usual.std, rtol=1e-6)
    assert scaled.noise_variance * 2.0**140 == pytest.approx(usual.noise_variance)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
def test_any_form_and_units_of_a_give_the_same_reconstruction(form):
    usual, other = reconstruct(MIXED.y, MIXED.A, (6, 8)), reconstruct(MIXED.y * 1e6, form(MIXED.A * 1e-3), shape=(6, 8))
    assert nmse(usual.matrix, MIXED.truth) < -18
    assert nmse(other.matrix / 1e9, usual.matrix) < -55
    assert nmse(other.std / 1e9, usual.std) < -35
    assert other.noise_variance / 1e12 == pytest.approx(usual.noise_variance, rel=0.02)


@pytest.mark.parametrize("options", [{"solver": "factored"}, {"preset": "paper", "penalty": "schatten"}])
@pytest.mark.parametrize("A", [ENTRIES.A, ENTRIES.A.toarray()], ids=["sparse", "dense"])
def test_reconstructing_from_a_sampling_matrix_is_completing(A, options):
    fit, expected = reconstruct(ENTRIES.y, A, (8, 10), **options), complete(ENTRIES.observed, **options)
    assert type(fit) is type(expected)
    assert nmse(fit.matrix, expected.matrix) < -90


def test_auto_takes_the_first_solver_that_can_serve(monkeypatch):
    def chosen(**options):
        return reconstruct(MIXED.y, MIXED.A, (6, 8), max_iter=2, **options).solver

    assert [chosen(), chosen(sides="left"), chosen(preset="paper")] == ["factored", "exact", "exact"]
    monkeypatch.setattr(plain, "MAX_OPERATOR_ENTRIES", 47)
    assert chosen() == "exact"
    with pytest.raises(InputError, match="up to 47 entries"):
        chosen(solver="factored")
    monkeypatch.setattr(exact, "MAX_SIDE", 7)
    assert chosen() == "iterative"


def test_the_default_is_repeatable_and_leaves_the_global_generator_alone():
    (problem,) = Setting(p=40, q=50).problems()
    before = np.random.get_state()[1:3]  # noqa: NPY002
    np.testing.assert_array_equal(complete(problem.observed).matrix, complete(problem.observed).matrix)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_zeros_complete_to_zeros():
    fit = complete([[0, 0], [0, None]])
    assert (fit.matrix.tolist(), fit.rank, fit.noise_variance) == ([[0, 0], [0, 0]], 0, 0)


@pytest.fixture(scope="module")
def demo():
    return load_ratings("demo")


def test_ratings_get_the_recommenders_predictions_without_the_noise_in_std(demo):
    fit, pairs = complete(demo), demo.frame[["user", "item"]]
    expected = RSVM(random_state=0).fit(demo).predict_frame(pairs)
    at = fit.index.get_indexer(pairs["user"]), fit.columns.get_indexer(pairs["item"])
    assert fit.model == "ratings"
    assert np.std(fit.matrix[at] - expected["estimate"]) < 0.1
    assert demo.scale[0] <= fit.matrix.min() <= fit.matrix.max() <= demo.scale[1]
    assert np.mean(expected["std"] ** 2 - fit.std[at] ** 2) == pytest.approx(fit.noise_variance, rel=0.25)
    assert fit.history[-1].noise_variance == pytest.approx(fit.noise_variance, rel=0.25)


def test_clicks_are_refused():
    with pytest.raises(InputError, match="clicks"):
        complete(load_ratings("demo-clicks"))


def test_a_noisy_table_whose_mask_tells_of_its_values_gets_the_rating_model():
    rng = np.random.default_rng(0)
    liked = np.outer(rng.choice([-1, 1], 600), rng.choice([-1, 1], 200))
    truth = 0.3 * liked + 0.3 * rng.standard_normal((600, 1)) + 0.3 * rng.standard_normal(200) + 1e7
    seen = rng.random(truth.shape) < 0.04 * (1 + 0.8 * liked)
    seen[5] = seen[:, 9] = False
    table = np.where(seen, truth + rng.standard_normal(truth.shape) * 0.7, np.nan)
    chosen, alone = complete(table), complete(table, model="plain")
    assert (chosen.model, alone.model) == ("ratings", "plain")
    assert np.mean((chosen.matrix - truth) ** 2) < 0.9 * np.mean((alone.matrix - truth) ** 2)


def test_a_clean_low_rank_table_keeps_the_plain_model():
    assert complete(next(Setting(p=50, q=50).problems()).observed).model == "plain"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([1.0, 2.0], "two dimensions"),
        (np.ones((2, 2, 2)), "two dimensions"),
        (None, "two dimensions"),
        ([[1, 2], [3]], "differ in length"),
        (np.empty((0, 3)), "no observed"),
        (pd.DataFrame(), "no observed"),
        ([[np.nan]], "no observed"),
        (sparse.csr_array((3, 3)), "no observed"),
        ([[1, 2], [np.inf, 4]], "row 1, column 0"),
        ([[1j, 2]], "real numbers"),
        ([["1", None]], "real numbers"),
        ([[{}, None]], "real numbers"),
        ("ratings.csv", "load_ratings"),
        (pd.DataFrame({"userId": [1], "movieId": [2], "rating": [3]}), "load_ratings"),
        (pd.DataFrame({"name": ["ann"], "a": [1.0]}), "'name'.*set_index"),
        (pd.DataFrame({"day": pd.to_datetime(["2020"]), "a": [1.0]}), "'day'"),
        (sparse.coo_array(([1, 2], ([0, 0], [1, 1]))), "more than once"),
    ],
)
def test_bad_tables_are_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        complete(data)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver": "factored", "sides": "left"}, "'factored' has no sides='left'"),
        ({"solver": "factored", "preset": "paper"}, "exact solver"),
        ({"preset": "paper", "max_rank": 2}, "max_rank"),
        ({"preset": "paper", "model": "ratings"}, "model='ratings'"),
        ({"model": "biased"}, "unknown"),
        ({"penalty": "nuclear"}, "unknown"),
    ],
)
def test_combinations_that_cannot_be_served_are_refused_by_name(table, options, cause):
    with pytest.raises(InputError, match=cause):
        complete(table, **options)


@pytest.mark.parametrize(
    ("y", "A", "shape", "cause"),
    [
        (MIXED.y, MIXED.A, (6, 9), "48 columns"),
        (MIXED.y[1:], MIXED.A, (6, 8), "34 measurements"),
        (MIXED.y * np.nan, MIXED.A, (6, 8), "NaN"),
        (MIXED.y, MIXED.A * 0, (6, 8), "all zeros"),
    ],
)
def test_bad_measurements_are_refused(y, A, shape, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(y, A, shape)


def test_a_result_past_the_limit_is_refused_before_memory_is_taken():
    side = 20_000
    tracemalloc.start()
    for data in (sparse.eye_array(side), np.broadcast_to(np.float32(1), (side, side))):
        with pytest.raises(InputError, match="limit is 200,000,000"):
            complete(data)
    with pytest.raises(InputError, match="limit is 200,000,000"):
        reconstruct([1.0], sparse.csr_array(([1.0], ([0], [0])), shape=(1, side**2)), (side, side))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000
