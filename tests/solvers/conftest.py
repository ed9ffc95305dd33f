from dataclasses import dataclass

import numpy as np
import pytest

from lowrank_recsys.solvers.measurements import Entries, Operator
from lowrank_recsys.solvers.paper.updates import KroneckerPrior


@dataclass
class Case:
    """A small problem, with its A written out, and a prior that is far from white."""

    y: np.ndarray
    A: np.ndarray
    measurements: Entries | Operator
    prior: KroneckerPrior


@pytest.fixture
def case_of():
    def make(kind, m, shape=(5, 7)):
        rng, (p, q) = np.random.default_rng(m), shape
        if kind == "entries":
            rows, cols = np.divmod(np.sort(rng.choice(p * q, m, replace=False)), q)
            A, measurements = np.eye(p * q)[rows + p * cols], Entries(rows, cols, shape)
        else:
            A = rng.normal(size=(m, p * q)) / np.sqrt(p * q)
            measurements = Operator(A, shape)
        truth = rng.normal(size=(p, 2)) @ rng.normal(size=(2, q))
        left, right = (rng.normal(size=(n, 3)) for n in shape)
        prior = KroneckerPrior(left @ left.T / 3 + 0.2 * np.eye(p), right @ right.T / 3 + 0.2 * np.eye(q), 0.3)
        return Case(A @ truth.ravel("F") + 0.1 * rng.normal(size=m), A, measurements, prior)

    return make


@pytest.fixture
def literal_posterior():
    """The paper's pq x pq equations, as printed."""

    def posterior(y, A, alpha_L, alpha_R, beta):
        p, q = len(alpha_L), len(alpha_R)
        Sigma = np.linalg.inv(np.kron(alpha_R, alpha_L) + beta * A.T @ A)
        X = (beta * Sigma @ A.T @ y).reshape((p, q), order="F")
        units = [[[np.outer(a, b) for b in np.eye(n)] for a in np.eye(n)] for n in (p, q)]
        Sigma_L = np.array([[np.trace(Sigma @ np.kron(alpha_R, E)) for E in row] for row in units[0]])
        Sigma_R = np.array([[np.trace(Sigma @ np.kron(E, alpha_L)) for E in row] for row in units[1]])
        return {
            "mean": X,
            "Sigma": Sigma,
            "left_moment": X @ alpha_R @ X.T + Sigma_L,
            "right_moment": X.T @ alpha_L @ X + Sigma_R,
            "energy": np.sum(X**2) + np.trace(Sigma),
            "squared_error": np.sum((y - A @ X.ravel("F")) ** 2),
            "freedom": len(y) - beta * np.trace(A @ Sigma @ A.T),
            "variance": np.diag(Sigma).reshape((p, q), order="F"),
        }

    return posterior


@pytest.fixture
def errors_of(literal_posterior):
    """The relative error of each field of a posterior, or of several posteriors' average."""

    def errors(case, *posteriors):
        prior = case.prior
        alphas = np.linalg.inv(prior.left), np.linalg.inv(prior.right)
        expected = literal_posterior(case.y, case.A, *alphas, 1 / prior.noise_variance)
        del expected["Sigma"]
        fields = [vars(posterior) | {"variance": posterior.variance()} for posterior in posteriors]
        return {
            name: np.linalg.norm(np.mean([some[name] for some in fields], axis=0) - value) / np.linalg.norm(value)
            for name, value in expected.items()
        }

    return errors
