"""From a predicted mean and deviation to the chance of each rating value. This project's extension.

The distribution is the one closest, in relative entropy, to a base weight for each value, among all with the predicted
mean and variance: chance(v) is proportional to weight(v) exp(a v + b v^2). The weights are learnt, and so capture that
people favour some values, such as whole stars over halves. It serves any rating model, and estimates adjusted for time.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numba import types
from numpy.typing import ArrayLike
from scipy import sparse, special

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import inner, kernel, reads
from lowrank_recsys.solvers.rating_model import RatingModel, check_layout

MOST_VALUES = 32
# Unless they are evenly spaced, values that repeat less often than this are a small sample of a continuous scale.
LEAST_REPEATS = 3
_SAMPLE_SIZE, _SCALING_STEPS = 4000, 6
# Every value keeps about this chance, so that one surprise cannot make a log loss infinite.
_LEAST_CHANCE = 1e-6
_NEWTON_STEPS, _HALVINGS = 40, 30


@dataclass(frozen=True)
class RatingScale:
    """`values` are the distinct ratings in order, or None on a continuous scale. `log_weights` go with them.

    `on_levels` says that the model's predictions are already the moments of a rating on this scale. If they are not,
    they are read as a Gaussian that is rounded to the nearest value.
    """

    values: np.ndarray | None
    log_weights: np.ndarray
    on_levels: bool

    def probabilities(self, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        """A (pairs, values) array whose rows sum to 1. `mean` is not clipped."""
        if self.values is None:
            raise ValueError("a continuous scale has no probabilities")
        if len(self.values) == 1:
            return np.ones((len(mean), 1))
        half = self.values[-1] / 2 - self.values[0] / 2
        centre = self.values[0] + half
        values, mean, std = (self.values - centre) / half, (mean - centre) / half, np.maximum(std / half, 1e-9)
        if self.on_levels:
            variance = np.square(std)
        else:
            below = special.ndtr(((values[1:] + values[:-1]) / 2 - mean[:, None]) / std[:, None])
            rounded = np.diff(below, prepend=0, append=1)
            mean = rounded @ values
            variance = rounded @ np.square(values) - np.square(mean)
        chances = _match_moments(values, self.log_weights, mean.astype(np.float64), variance.astype(np.float64))
        return (chances + _LEAST_CHANCE) / (1 + _LEAST_CHANCE * len(values))

    def quantile(self, mean: np.ndarray, std: np.ndarray, q: ArrayLike, bounds: tuple[float, float]) -> np.ndarray:
        """The least rating whose cumulative chance reaches `q`; on a continuous scale, a Gaussian's within `bounds`.

        For several `q`, the result has a row for each.
        """
        q = np.asarray(q)[..., None]
        if self.values is None:
            return np.clip(mean + special.ndtri(q) * std, *bounds)
        return self.values[(self.probabilities(mean, std)[:, :-1].cumsum(axis=1) < q[..., None]).sum(axis=-1)]

    def to_arrays(self) -> dict[str, np.ndarray]:
        values = np.empty(0) if self.values is None else self.values
        return {"values": values, "log_weights": self.log_weights, "on_levels": np.array(self.on_levels, np.int64)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """Raises KeyError or ValueError where the arrays do not fit together."""
        row = (arrays["values"].size,), np.float64
        check_layout(arrays, {"values": row, "log_weights": row, "on_levels": ((), np.int64)})
        if (np.diff(arrays["values"]) <= 0).any():
            raise ValueError("the rating values are out of order")
        return cls(
            arrays["values"] if arrays["values"].size else None, arrays["log_weights"], bool(arrays["on_levels"])
        )


def fit_scale(model: RatingModel, ratings: sparse.csr_array) -> RatingScale:
    """Choose the weights by iterative scaling, so that each value is predicted as often as it occurs."""
    # A continuous scale shows in a few ratings, which spares sorting them all.
    values, counts = np.unique(ratings.data[:_SAMPLE_SIZE].astype(np.float64), return_counts=True)
    if len(values) <= MOST_VALUES:
        values, counts = np.unique(ratings.data.astype(np.float64, copy=False), return_counts=True)
    if len(values) > MOST_VALUES or not (ratings.nnz >= LEAST_REPEATS * len(values) or _on_a_grid(values)):
        return RatingScale(None, np.empty(0), False)
    places = np.random.default_rng(0).choice(ratings.nnz, min(ratings.nnz, _SAMPLE_SIZE), replace=False)
    predicted = model.predict(np.searchsorted(ratings.indptr, places, side="right") - 1, ratings.indices[places])
    shares = counts / ratings.nnz
    scale = RatingScale(values, np.log(shares), model.on_levels)
    for _ in range(_SCALING_STEPS):
        ratios = shares / scale.probabilities(*predicted).mean(axis=0)
        scale = replace(scale, log_weights=scale.log_weights + np.log(ratios).clip(-1, 1))
    return scale


def _on_a_grid(values: np.ndarray) -> bool:
    steps = (values - values[0]) / np.diff(values).min(initial=np.inf)
    return bool(steps[-1] < MOST_VALUES and np.allclose(steps, steps.round()))


@inner
def _tilt(centred: np.ndarray, log_weights: np.ndarray, a: float, b: float, chances: np.ndarray) -> float:
    """Fill `chances` in proportion to weight * exp(a x + b (x^2 - 1)), and return the log of their sum."""
    top = -np.inf
    for k in range(len(centred)):
        chances[k] = log_weights[k] + a * centred[k] + b * (centred[k] ** 2 - 1)
        top = max(top, chances[k])
    total = 0.0
    for k in range(len(centred)):
        chances[k] = np.exp(chances[k] - top)
        total += chances[k]
    for k in range(len(centred)):
        chances[k] /= total
    return top + np.log(total)


@inner
def _feasible(values: np.ndarray, mean: float, variance: float) -> tuple[float, float]:
    """The nearest moments that a distribution on `values`, which run from -1 to 1, can have."""
    # An adjusted mean may lie at an end or beyond it, where no variance is possible.
    margin = min(max(variance / 4, 1e-7), 0.5)
    mean = min(max(mean, margin - 1), 1 - margin)
    least = 0.0
    for k in range(len(values) - 1):
        least = max(least, (mean - values[k]) * (values[k + 1] - mean))
    return mean, min(max(variance, least * 1.001, 1e-8), (1 - mean * mean) * (0.999 if len(values) > 2 else 1.0))


@kernel(*[reads(types.float64)] * 4)
def _match_moments(values: np.ndarray, log_weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """For each pair, Newton's method on the log of the normalising sum, which is convex and least at the answer."""
    result, centred = zeros((len(means), len(values)), np.float64), zeros(len(values), np.float64)
    for pair in range(len(means)):
        mean, variance = _feasible(values, means[pair], variances[pair])
        for k in range(len(values)):
            centred[k] = (values[k] - mean) / np.sqrt(variance)
        chances, a, b = result[pair], 0.0, 0.0
        objective = _tilt(centred, log_weights, a, b, chances)
        for _ in range(_NEWTON_STEPS):
            m1, m2, m3, m4 = 0.0, 0.0, 0.0, 0.0
            for k in range(len(values)):
                x, square = centred[k], centred[k] ** 2 - 1
                m1, m2 = m1 + chances[k] * x, m2 + chances[k] * square
                m3, m4 = m3 + chances[k] * x * square, m4 + chances[k] * square * square
            if abs(m1) + abs(m2) < 1e-6:
                break
            # With two values the Hessian is singular, so it gets a little ridge.
            aa, ab, bb = (m2 + 1 - m1 * m1) * (1 + 1e-9) + 1e-12, m3 - m1 * m2, (m4 - m2 * m2) * (1 + 1e-9) + 1e-12
            step_a, step_b = (bb * m1 - ab * m2) / (aa * bb - ab * ab), (aa * m2 - ab * m1) / (aa * bb - ab * ab)
            for _ in range(_HALVINGS):
                lower = _tilt(centred, log_weights, a - step_a, b - step_b, chances)
                if lower <= objective:
                    break
                step_a, step_b = step_a / 2, step_b / 2
            else:
                _tilt(centred, log_weights, a, b, chances)
                break
            a, b, objective = a - step_a, b - step_b, lower
    return result
