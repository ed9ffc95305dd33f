"""Tables whose columns have different units."""

import numpy as np
import pytest
from scipy import stats
from sklearn import datasets
from sklearn.impute import KNNImputer

from lowrank_recsys import complete
from lowrank_recsys.matrix._columns import _equal_variances
from lowrank_recsys.simulation import Setting

SEED = 0


def hidden(truth, share):
    return np.where(np.random.default_rng(SEED).random(truth.shape) < share, np.nan, truth)


def error(estimate, truth, table):
    """The root mean square error of the missing entries, in their columns' standard deviations."""
    return np.sqrt(np.mean(((estimate - truth) / truth.std(axis=0))[np.isnan(table)] ** 2))


def test_real_measurements_are_filled_in_better_than_by_neighbours_and_within_the_intervals():
    truth = datasets.load_diabetes(scaled=False).data
    table = hidden(truth, 0.3)
    fit, scales = complete(table), np.nanstd(table, axis=0)
    assert fit.model == "standardised"
    assert error(fit.matrix, truth, table) < error(KNNImputer().fit_transform(table / scales) * scales, truth, table)
    inside = abs(fit.matrix - truth) < 1.645 * np.hypot(fit.std, fit.column_noise)
    assert 0.85 < inside[np.isnan(table)].mean() < 0.95


def test_each_columns_noise_is_found_whatever_its_unit_and_origin():
    rng = np.random.default_rng(SEED)
    units, origins, noise = 10.0 ** np.linspace(-6, 6, 12), rng.normal(0, 50, 12), np.tile([0.1, 0.3, 0.6], 4)
    signal = rng.standard_normal((400, 2)) @ rng.standard_normal((2, 12))
    table = hidden(signal + noise * rng.standard_normal(signal.shape), 0.2)
    fit = complete((table + origins) * units)
    assert (fit.model, fit.rank) == ("standardised", 2)
    assert np.median(abs(np.log(fit.column_noise / units / noise))) < 0.15
    assert fit.noise_variance == pytest.approx(np.mean(fit.column_noise**2))
    assert np.sqrt(np.mean((fit.matrix / units - origins - signal) ** 2)) < 0.3
    alike = complete(table, model="standardised")
    assert np.mean(abs(fit.matrix / units - origins - alike.matrix) / alike.std) < 0.3
    assert np.median(fit.std / units / alike.std) == pytest.approx(1, abs=0.1)


def test_small_columns_of_a_table_without_noise_are_not_lost_beside_large_ones():
    rng = np.random.default_rng(SEED)
    truth = rng.standard_normal((60, 2)) @ rng.standard_normal((2, 20)) * 10.0 ** np.linspace(-8, 8, 20)
    table = hidden(truth, 0.2)
    assert error(complete(table).matrix, truth, table) < 1e-3


def test_constant_single_and_empty_columns_keep_their_own_size():
    rng = np.random.default_rng(SEED)
    table = hidden(np.outer(rng.normal(size=50), [1, 2e3, 3e6, 1, 1, 1, 1]) * rng.normal(1, 0.1, (50, 7)), 0.1)
    table[:, 3:] = 0, 1e-3, np.nan, np.nan
    table[0, 5] = 7
    fit = complete(table, model="standardised")
    np.testing.assert_allclose(fit.matrix[:, 3], 0, atol=0.1)
    np.testing.assert_allclose(fit.matrix[:, 4], 1e-3, rtol=0.1)
    np.testing.assert_allclose(fit.matrix[:, 5], 7, rtol=0.5)
    assert np.median(fit.std[:, 6]) > 1e5


@pytest.mark.parametrize("setting", [Setting(rank=1), Setting(p=4, q=5, rank=1), Setting(fraction=0.3)])
def test_a_matrix_in_one_unit_is_rarely_standardised(setting):
    problems = (next(setting.problems(batch=batch, seed=SEED)) for batch in range(15))
    assert sum(complete(problem.observed, solver="factored").model != "plain" for problem in problems) <= 1


def test_nearly_constant_columns_do_not_drive_the_rank_up_to_where_it_matches_any_data():
    table = hidden(datasets.load_digits().data[:100], 0.5)
    rank = complete(table, model="plain", solver="factored", max_iter=300).rank
    assert 0 < rank * (sum(table.shape) - rank) < np.isfinite(table).sum()


def test_the_test_of_equal_variances_is_bartletts():
    rng = np.random.default_rng(SEED)
    groups = [rng.normal(0, scale, size) for scale, size in ((1, 5), (2, 9), (1.5, 30))]
    freedom, squares = np.array([(len(group) - 1, len(group) * group.var()) for group in groups]).T
    assert _equal_variances(freedom, squares) == pytest.approx(stats.bartlett(*groups).pvalue)
