import math

import numpy as np
import pytest

from lowrank_recsys import InputError, Notice
from lowrank_recsys.simulation import Setting, cramer_rao_bound, nmse, nuclear_norm, variational_bayes
from lowrank_recsys.simulation._babacan import _update_rows


@pytest.mark.parametrize(
    "setting",
    [
        Setting("completion", p=6, q=9, rank=2, fraction=0.6),
        Setting("completion", p=9, q=5, rank=1, smnr=5),
        Setting("reconstruction", p=6, q=9, rank=2, fraction=0.6),
        Setting("reconstruction", p=5, q=6, rank=2, fraction=1.5),
        Setting("reconstruction", p=5, q=6, rank=1, fraction=0.5, smnr=math.inf),
    ],
)
def test_nuclear_norm_agrees_with_cvxpy(setting):
    cp = pytest.importorskip("cvxpy")
    (problem,) = setting.problems(seed=4)
    radius = math.sqrt(setting.noise_variance) * math.sqrt(setting.m + math.sqrt(8 * setting.m))
    X = cp.Variable(problem.shape)
    within = cp.norm(problem.y - problem.A @ cp.vec(X, order="F")) <= radius
    cp.Problem(cp.Minimize(cp.normNuc(X)), [within]).solve(solver="CLARABEL")
    assert nmse(nuclear_norm(problem, tol=1e-8), X.value) < -65
    assert nmse(nuclear_norm(problem), X.value) < -50


def test_nuclear_norm_is_zero_when_zero_is_feasible():
    (problem,) = Setting(smnr=-40).problems()
    assert not nuclear_norm(problem).any()


def test_nuclear_norm_says_when_it_stops_short():
    with pytest.warns(Notice, match="max_iter"):
        nuclear_norm(next(Setting().problems()), max_iter=2)


def test_vb_updates_every_row_by_the_published_formula():
    rng = np.random.default_rng(0)
    mask, other, gamma, beta = rng.random((7, 5)) < 0.6, rng.standard_normal((5, 2)), np.array([0.5, 2.0]), 3.0
    data, covariances = rng.standard_normal((7, 5)) * mask, rng.random((5, 1, 1)) * np.eye(2)
    moments = covariances + np.einsum("jk,jl->jkl", other, other)
    means, new_moments, _ = _update_rows(data, mask * 1.0, other, moments, gamma, beta)
    for row, seen in enumerate(mask):
        sigma = np.linalg.inv(beta * (other[seen].T @ other[seen] + covariances[seen].sum(0)) + np.diag(gamma))
        mean = beta * sigma @ other[seen].T @ data[row, seen]
        np.testing.assert_allclose(means[row], mean, atol=1e-12)
        np.testing.assert_allclose(new_moments[row], sigma + np.outer(mean, mean), atol=1e-12)


@pytest.mark.parametrize(("p", "q"), [(15, 30), (30, 15), (15, 15)])
def test_vb_finds_the_rank_and_nears_the_bound_in_any_shape(p, q):
    problems = list(Setting(p=p, q=q, fraction=0.8).problems(10))
    estimates = [variational_bayes(problem) for problem in problems]
    error = sum(np.sum((X - problem.truth) ** 2) for X, problem in zip(estimates, problems, strict=True))
    assert error == pytest.approx(sum(map(cramer_rao_bound, problems)), rel=0.2)
    assert np.median([np.linalg.matrix_rank(X, tol=0.1) for X in estimates]) == 3


def test_vb_refuses_reconstruction():
    with pytest.raises(InputError, match="completion"):
        variational_bayes(next(Setting("reconstruction").problems()))


@pytest.mark.parametrize("kind", ["completion", "reconstruction"])
def test_the_bound_equals_that_of_the_factors_jacobian(kind):
    setting = Setting(kind, p=5, q=7, rank=2, fraction=0.85)
    (problem,) = setting.problems()
    U, values, Vt = np.linalg.svd(problem.truth)
    jacobian = np.hstack([np.kron(Vt[:2].T, np.eye(5)), np.kron(np.eye(7), U[:, :2] * values[:2])])
    fisher = (problem.A @ jacobian).T @ (problem.A @ jacobian) / setting.noise_variance
    expected = np.trace(jacobian @ np.linalg.pinv(fisher, rcond=1e-10) @ jacobian.T)
    assert cramer_rao_bound(problem) == pytest.approx(expected)


def test_with_every_entry_observed_the_bound_counts_degrees_of_freedom():
    setting = Setting(fraction=1)
    assert cramer_rao_bound(next(setting.problems())) == pytest.approx(126 * setting.noise_variance)


def test_the_bound_is_missing_exactly_where_a_line_has_too_few_entries():
    assert math.isnan(cramer_rao_bound(next(Setting("reconstruction", fraction=0.27).problems())))
    problems = [next(Setting(fraction=0.45).problems(batch=batch)) for batch in range(40)]
    starved = [min(np.isfinite(each.observed).sum(axis).min() for axis in (0, 1)) < 3 for each in problems]
    assert 0 < sum(starved) < 40
    assert [math.isnan(cramer_rao_bound(problem)) for problem in problems] == starved
