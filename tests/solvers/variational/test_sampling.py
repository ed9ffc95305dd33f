"""The sampler of a plain matrix: its steps against dense formulas, and what it recovers from few measurements."""

import math
import pickle

import numpy as np
import pytest
from scipy import sparse, stats

from lowrank_recsys import InputError, complete, reconstruct
from lowrank_recsys.simulation import Setting, nmse
from lowrank_recsys.solvers.variational import averaging, designs
from lowrank_recsys.solvers.variational.sampling import RELAXATION, draw_factor, draw_variance

SEED = 0
P, Q, K, M = 3, 4, 2, 7
(FEW,) = Setting(p=8, q=12, rank=2, fraction=0.5).problems(seed=SEED)


def draws_of(setting, count):
    return [next(setting.problems(batch=batch, seed=SEED)) for batch in range(count)]


def fit_of(problem, **options):
    if problem.setting.kind == "completion":
        return complete(problem.observed, **options)
    return reconstruct(problem.y, problem.A, problem.shape, **options)


def coverage(fits, problems):
    return np.mean([abs(fit.matrix - one.truth) < 1.645 * fit.std for fit, one in zip(fits, problems, strict=True)])


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("form", ["mask", "dense", "sparse"])
def test_a_factor_is_drawn_from_its_over_relaxed_posterior(form, side):
    rng = np.random.default_rng(SEED)
    if form == "mask":
        places = rng.choice(P * Q, M)
        A, design = np.eye(P * Q)[places], designs.MaskDesign(places % P, places // P, (P, Q))
    else:
        A = rng.standard_normal((M, P * Q))
        design = designs.MatrixDesign(sparse.csr_array(A) if form == "sparse" else A, (P, Q))
    n = (P, Q)[side]
    y, current, other = rng.standard_normal(M), rng.standard_normal((n, K)), rng.standard_normal((P + Q - n, K))
    centres, variances = rng.standard_normal(K), rng.uniform(0.5, 2, (1, K))

    units = np.eye(n * K).reshape(-1, n, K)
    regressors = np.column_stack([A @ (other @ unit.T if side else unit @ other.T).ravel(order="F") for unit in units])
    covariance = np.linalg.inv(regressors.T @ regressors + np.diag(np.tile(1 / variances[0], n)))
    mean = covariance @ (regressors.T @ y + np.tile(centres / variances[0], n))

    drawn = np.array([draw_factor(design, side, y, current, other, centres, variances, rng) for _ in range(1500)])
    errors = drawn.reshape(len(drawn), -1) - mean - RELAXATION * (current.ravel() - mean)
    white = errors @ np.linalg.inv(np.linalg.cholesky((1 - RELAXATION**2) * covariance)).T
    # Five standard errors of a mean, and of a variance.
    np.testing.assert_allclose(white.mean(axis=0), 0, atol=0.13)
    np.testing.assert_allclose(np.cov(white.T), np.eye(n * K), atol=0.18)


def test_a_variance_is_drawn_from_its_inverse_gamma_posterior():
    drawn = draw_variance(0.5, 2, np.full(5000, 3.0), 7, np.random.default_rng(SEED))
    assert stats.kstest(drawn, stats.invgamma(1 + 7 / 2, scale=0.5 + 3 / 2).cdf).pvalue > 1e-5


def test_few_measurements_beat_the_papers_algorithm_with_intervals_that_hold():
    problems = draws_of(Setting("reconstruction", p=8, q=12, rank=2, fraction=0.45), 16)
    ours, theirs = ([fit_of(one, **options) for one in problems] for options in ({}, {"preset": "paper"}))
    truths = [one.truth for one in problems]
    assert {fit.solver for fit in ours} == {"sampled"}
    assert nmse([fit.matrix for fit in ours], truths) < nmse([fit.matrix for fit in theirs], truths)
    assert 0.82 < coverage(ours, problems) < 0.96
    assert np.mean([fit.rank_probabilities[2] for fit in ours]) > 0.5


def test_intervals_hold_on_a_large_sparse_matrix(monkeypatch):
    monkeypatch.setattr(averaging, "PRODUCT_CELLS", 0)  # so that the draws are thinned, as for a still larger one
    problems = draws_of(Setting(p=400, q=400, rank=2, fraction=0.015), 1)
    sampled, variational = ([fit_of(problems[0], solver=solver)] for solver in ("auto", "factored"))
    assert coverage(variational, problems) < 0.85 < coverage(sampled, problems) < 0.95


def test_the_rank_is_the_most_probable_one_and_a_pickle_keeps_all():
    fit = fit_of(FEW)
    again = pickle.loads(pickle.dumps(fit_of(FEW)))
    assert (fit.solver, fit.converged) == ("sampled", True)
    assert fit.rank_probabilities.sum() == pytest.approx(1)
    assert fit.rank == fit.rank_probabilities.argmax()
    for name in ("matrix", "std", "rank_probabilities", "column_noise"):
        np.testing.assert_array_equal(getattr(again, name), getattr(fit, name))


def test_sampled_results_follow_the_units():
    usual, scaled = (complete(FEW.observed * unit) for unit in (1, 2.0**-70))
    np.testing.assert_allclose(scaled.matrix * 2.0**70, usual.matrix, rtol=1e-6)
    np.testing.assert_allclose(scaled.std * 2.0**70, usual.std, rtol=1e-6)
    np.testing.assert_allclose(scaled.column_noise**2 * 2.0**140, usual.noise_variance, rtol=1e-6)


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        (Setting(fraction=0.9), {}),
        (Setting("reconstruction", p=8, q=12, rank=1, fraction=0.55, smnr=math.inf), {}),
        (FEW.setting, {"solver": "factored"}),
        (FEW.setting, {"penalty": "schatten"}),
        (FEW.setting, {"max_iter": 200}),
    ],
)
def test_the_variational_fit_stands_where_it_is_enough_or_asked_for(setting, options):
    fit = fit_of(*draws_of(setting, 1), **options)
    assert (fit.solver, fit.rank_probabilities) == ("factored", None)


def test_a_problem_too_large_is_sampled_only_on_request(monkeypatch):
    monkeypatch.setattr(averaging, "MOST_CELLS", 100)
    assert [fit_of(FEW, solver=solver).solver for solver in ("auto", "sampled")] == ["factored", "sampled"]


def test_the_ceilings_on_rank_and_sweeps_hold():
    assert np.linalg.matrix_rank(fit_of(FEW, solver="sampled", max_rank=2).matrix) == 2
    used = len(fit_of(FEW, solver="factored").history)
    short = fit_of(FEW, solver="sampled", max_iter=used + 20)
    assert (short.solver, len(short.history), short.converged) == ("sampled", used + 20, False)


def test_an_empty_row_and_column_get_the_priors_wide_interval():
    (problem,) = draws_of(Setting(p=40, q=30), 1)
    table = problem.observed + 100
    table[7] = table[:, 3] = np.nan
    fit = complete(table, solver="sampled")
    assert max(np.abs(fit.matrix[7] - 100).max(), np.abs(fit.matrix[:, 3] - 100).max()) < 3
    assert min(np.median(fit.std[7]), np.median(fit.std[:, 3])) > 5 * np.median(fit.std)


@pytest.mark.parametrize("options", [{"penalty": "schatten"}, {"noise_rule": "mackay"}, {"sides": "left"}])
def test_what_the_sampler_lacks_is_refused_by_name(options):
    with pytest.raises(InputError, match=f"solver='sampled' has .*{next(iter(options))}"):
        fit_of(FEW, solver="sampled", **options)
