"""What the plain factored solver recovers, on seeds that it was not tuned on."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lowrank_recsys import Notice, complete
from lowrank_recsys.simulation import Setting, cramer_rao_bound, nmse
from lowrank_recsys.solvers.variational import solver


def fitted(setting, count=1, **options):
    problems = [next(setting.problems(batch=batch, seed=2)) for batch in range(count)]
    fits = [complete(problem.observed, model="plain", **options) for problem in problems]
    return problems, fits, nmse([fit.matrix for fit in fits], [problem.truth for problem in problems])


def test_at_the_papers_size_it_meets_the_bound_with_the_right_rank_and_honest_intervals():
    problems, fits, level = fitted(Setting(), 30)
    bound = sum(map(cramer_rao_bound, problems)) / sum(np.sum(problem.truth**2) for problem in problems)
    assert level < 10 * math.log10(bound) + 1
    assert np.mean([fit.rank == 3 and fit.converged for fit in fits]) >= 0.9
    inside = [abs(fit.matrix - problem.truth) < 1.645 * fit.std for fit, problem in zip(fits, problems, strict=True)]
    assert 0.86 < np.mean(inside) < 0.93


@pytest.mark.parametrize(
    ("setting", "count", "most"),
    [
        (Setting(fraction=0.5), 20, -16),
        (Setting(smnr=math.inf), 3, -50),
        (Setting(p=100, q=80, rank=5, fraction=0.25, smnr=math.inf), 1, -50),
        (Setting(p=4, q=5, rank=1, fraction=0.8), 8, -10),
        (Setting(p=6, q=10, rank=2), 8, -10),
        (Setting(p=400, q=400, rank=2, fraction=0.025), 1, -13),
    ],
)
def test_accuracy_on_half_observed_noise_free_small_and_sparse_input(setting, count, most):
    assert fitted(setting, count)[2] < most


@pytest.mark.parametrize(
    "setting",
    [Setting(p=120, q=120, rank=20, fraction=0.6), Setting(p=2000, q=10, rank=2), Setting(p=60, q=90, rank=8)],
)
def test_rank_and_noise_are_found(setting):
    _, (fit,), _ = fitted(setting)
    assert fit.rank == setting.rank
    assert fit.noise_variance == pytest.approx(setting.noise_variance, rel=0.1)


@pytest.mark.parametrize("options", [{"penalty": "schatten"}, {"noise_rule": "mackay"}])
def test_other_rules_take_another_path_to_as_good_a_fit(options):
    _, (usual, *_), expected = fitted(Setting(), 3)
    _, (other, *_), level = fitted(Setting(), 3, **options)
    assert other.history[0] != usual.history[0]
    assert level == pytest.approx(expected, abs=0.7)


def test_weak_directions_are_found_beside_strong_ones():
    rng = np.random.default_rng(0)
    truth = (rng.standard_normal((60, 4)) * [1, 0.1, 0.01, 0.001]) @ rng.standard_normal((4, 60))
    fit = complete(np.where(rng.random(truth.shape) < 0.5, truth, np.nan))
    assert fit.rank == 4
    assert nmse(fit.matrix, truth) < -90


def test_an_empty_row_gets_the_typical_row_and_a_wide_interval():
    (problem,) = Setting(p=40, q=30).problems()
    table = problem.observed + 100
    table[7] = table[:, 3] = np.nan
    fit = complete(table)
    assert np.abs(fit.matrix[7] - 100).max() < 3
    assert np.abs(fit.matrix[:, 3] - 100).max() < 3
    assert min(np.median(fit.std[7]), np.median(fit.std[:, 3])) > 5 * np.median(fit.std)


def test_a_handful_of_ratings_does_not_collapse():
    table = np.array([[5, 3, None, 1], [4, None, None, 1], [1, 1, None, 5], [1, None, None, 4], [None, 1, 5, 4]], float)
    fit = complete(table)
    assert np.nanmean((fit.matrix - table) ** 2) < 0.3 * np.nanvar(table)


def test_noise_is_not_mistaken_for_a_matrix():
    fit = complete(np.random.default_rng(0).standard_normal((40, 50)), model="plain")
    assert np.mean(fit.matrix**2) < 0.02
    assert fit.noise_variance == pytest.approx(1, rel=0.1)


def test_limits_on_rank_and_sweeps_hold(monkeypatch):
    assert fitted(Setting(), max_rank=2)[1][0].rank == 2
    _, (short,), _ = fitted(Setting(), max_iter=3)
    assert (len(short.history), short.converged) == (3, False)
    monkeypatch.setattr(solver, "MAX_COVARIANCE_CELLS", 45 * 2**2)
    with pytest.warns(Notice, match="rank stopped at 2"):
        fitted(Setting())


@given(
    arrays(float, st.tuples(st.integers(1, 5), st.integers(1, 5)), elements=st.sampled_from([np.nan, 0, 1, -2, 1e4])),
    st.integers(-140, 140),
)
@pytest.mark.filterwarnings("error")
def test_any_small_table_gets_a_finite_answer(table, exponent):
    table[0, 0] = 1
    fit = complete(table * 10.0**exponent)
    assert np.isfinite(fit.matrix).all()
    assert np.isfinite(fit.std).all()
    assert 0 <= fit.rank <= min(table.shape)
