"""The plain solver's steps, against the same quantities written with Kronecker products or found by sampling."""

import numpy as np
import pytest
from scipy import stats

from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.variational import designs
from lowrank_recsys.solvers.variational.factor import Factor, FactorPrior, balanced, product_std
from lowrank_recsys.solvers.variational.sweep import Observations, SweepState, sweep

P, Q, K, M = 4, 5, 2, 14


@pytest.fixture(params=["dense mask", "sparse mask", "matrix"])
def case(request, monkeypatch):
    """A, the data, and the state after a few sweeps."""
    rng = np.random.default_rng(0)
    if request.param == "matrix":
        A = rng.standard_normal((M, P * Q)) / np.sqrt(P * Q)
        design = designs.MatrixDesign(A, (P, Q))
    else:
        monkeypatch.setattr(designs, "DENSE_FROM", 0 if request.param == "dense mask" else 2)
        monkeypatch.setattr(designs, "CHUNK", 5)
        places = rng.choice(P * Q, M)
        A, design = np.eye(P * Q)[places], designs.MaskDesign(places % P, places // P, (P, Q))
    left, right = rng.standard_normal((P, K)), rng.standard_normal((Q, K))
    y = A @ (left @ right.T).ravel(order="F") + 0.2 * rng.standard_normal(M)
    data = Observations(y, design, design.adjoint(y))
    empty = SweepState.of_rank_zero(data)
    state = SweepState(empty.left.extended(left), empty.right.extended(right), 0.05, y, 0.0)
    for _ in range(2):
        state = sweep(state, data, Options(), 0.1)
    assert state.rank == K
    return A, data, state


def joint_covariance(factor):
    blocks, size = factor.covariance.shape[:2]
    whole = np.einsum("bc,buvkl->bukcvl", np.eye(blocks), factor.covariance)
    return whole.reshape(blocks * size * K, -1)


def posterior_of(factor):
    return stats.multivariate_normal(factor.mean.ravel(), joint_covariance(factor))


def products(state, count=200_000):
    left, right = (posterior_of(factor).rvs(count, seed) for seed, factor in enumerate((state.left, state.right)))
    return left.reshape(count, P, K) @ right.reshape(count, Q, K).mT


def test_the_left_factor_gets_the_mean_field_posterior(case):
    A, data, state = case
    prior, right = FactorPrior(np.array([0.3, -0.2]), np.array([[2.0, 0.5], [0.5, 1.0]])), state.right
    second_moment = joint_covariance(right) + np.outer(right.mean, right.mean)
    # Measurement n is vec(A')' (pattern ⊗ I) vec(B').
    mixers = [np.kron(row.reshape(P, Q, order="F"), np.eye(K)) for row in A]
    precision = sum(mixer @ second_moment @ mixer.T for mixer in mixers) / 0.1 + np.kron(np.eye(P), prior.precision)
    pull = sum(value * mixer @ right.mean.ravel() for value, mixer in zip(data.y, mixers, strict=True)) / 0.1

    found = Factor.posterior(data.design.gram(0, right.pair_moments()), data.back_projection @ right.mean, 0.1, prior)
    np.testing.assert_allclose(joint_covariance(found), np.linalg.inv(precision), atol=1e-10)
    np.testing.assert_allclose(
        found.mean.ravel(), np.linalg.solve(precision, pull + np.tile(prior.precision @ prior.mean, P))
    )


def test_expected_error_and_std_are_those_of_samples(case):
    A, data, state = case
    samples = products(state)
    residuals = samples.mT.reshape(len(samples), -1) @ A.T - data.y
    assert state.squared_error == pytest.approx(np.sum(residuals**2) / len(samples), rel=0.01)
    np.testing.assert_allclose(product_std(state.left, state.right), samples.std(axis=0), rtol=0.02)


def test_the_divergence_is_that_of_samples(case):
    _, _, state = case
    posterior, prior = posterior_of(state.left), state.priors[0]
    samples = posterior.rvs(50_000, 0)
    rows = stats.multivariate_normal(prior.mean, np.linalg.inv(prior.precision))
    expected = -posterior.entropy() - rows.logpdf(samples.reshape(-1, K)).sum() / len(samples)
    assert state.left.divergence(prior) == pytest.approx(expected, abs=0.05)


def test_balancing_keeps_the_product_and_equalises_the_moments(case):
    _, _, state = case
    left, right, _ = balanced(state.left, state.right)
    np.testing.assert_allclose(left.mean @ right.mean.T, state.left.mean @ state.right.mean.T, atol=1e-10)
    np.testing.assert_allclose(product_std(left, right), product_std(state.left, state.right))
    np.testing.assert_allclose(left.moment(), np.diag(right.moment().diagonal()), atol=1e-10)
