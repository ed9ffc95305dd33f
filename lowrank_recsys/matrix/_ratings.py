"""Completing a matrix with the rating model, and finding out whether that suits it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers import Entries, Options, Solution, fit_matrix, fit_ratings, root_mean_square

# Biases and mask features can only help where the plain model leaves this share of the variance unexplained.
MUCH_NOISE = 0.2
HELD_OUT = 0.1
# With fewer entries, those held out are too few to tell the two models apart.
LEAST_ENTRIES = 1000
# The rating model must win by this many standard errors.
CLEAR_WIN = 1.0
# For the plain model in the comparison: the sweeps after this hardly change its predictions.
ROUGH_TOLERANCE = 0.02
BLOCK_CELLS = 4_000_000


class _RatingFit:
    """The rating model of standardised values, for a matrix that may have empty rows and columns."""

    def __init__(self, y: np.ndarray, entries: Entries, options: Options) -> None:
        self.centre = float(np.sum(y / len(y)))
        self.scale = root_mean_square(y - self.centre)
        self.users, self.items = _codes(entries.rows, entries.shape[0]), _codes(entries.cols, entries.shape[1])
        standardised = (y - self.centre) / (self.scale or 1.0)
        ratings = sparse.csr_array((standardised, (self.users[entries.rows], self.items[entries.cols])))
        self.model: Any = fit_ratings(ratings, options)

    def at(self, entries: Entries) -> np.ndarray:
        return self.centre + self.scale * self.model.predict(self.users[entries.rows], self.items[entries.cols])[0]

    def blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        height = max(1, BLOCK_CELLS // len(self.items))
        for start in range(0, len(self.users), height):
            rows = slice(start, start + height)
            means, deviations = self.model.users(self.users[rows]).predict_grid(self.items, noise=False)
            yield rows, means, deviations


def _codes(positions: np.ndarray, size: int) -> np.ndarray:
    """Each position's place among those that occur; -1 for one that does not."""
    occurs = np.bincount(positions, minlength=size) > 0
    return np.where(occurs, np.cumsum(occurs) - 1, -1)


def solve(y: np.ndarray, entries: Entries, options: Options) -> Solution:
    fit = _RatingFit(y, entries, options)
    matrix, std = np.empty(entries.shape), np.empty(entries.shape)
    for rows, means, deviations in fit.blocks():
        matrix[rows], std[rows] = means, deviations
    matrix *= fit.scale
    matrix += fit.centre
    std *= fit.scale
    variance = fit.scale * fit.scale
    return Solution(
        matrix=matrix,
        std=std,
        rank=fit.model.rank,
        noise_variance=fit.model.noise_variance * variance,
        converged=fit.model.converged,
        history=[step._replace(noise_variance=step.noise_variance * variance) for step in fit.model.history],
        solver=options.solver if options.solver in ("exact", "iterative") else "factored",
    )


def predicts_better(y: np.ndarray, entries: Entries, options: Options, noise: float) -> bool:
    """Whether the rating model predicts held-out entries clearly better than the plain one, which left this noise."""
    if len(y) < LEAST_ENTRIES or y.min() == y.max():
        return False
    if noise / math.sqrt(MUCH_NOISE) < root_mean_square(y - np.sum(y / len(y))):
        return False
    y = y / root_mean_square(y)
    held = np.random.default_rng(options.seed).permutation(len(y)) < HELD_OUT * len(y)
    train, test = (Entries(entries.rows[part], entries.cols[part], entries.shape) for part in (~held, held))
    rough = fit_matrix(y[~held], train, replace(options, solver="factored", tol=ROUGH_TOLERANCE))
    plain_errors = (test.apply(rough.matrix) - y[held]) ** 2
    gains = plain_errors - (_RatingFit(y[~held], train, options).at(test) - y[held]) ** 2
    return bool(gains.mean() > CLEAR_WIN * gains.std() / math.sqrt(len(gains)))
