"""Learn the ranker: linear weights shrunk towards the fixed ones, a hidden layer if it helps, and the calibration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from lowrank_recsys.solvers.lists.ranker import KNOTS, Inputs, Ranker, log_shares, segments

# The fixed weights count as much as about this many examples.
PRIOR_EXAMPLES = 20.0
# No example weighs more than this many times the mean, or a few users would decide everything.
MOST_WEIGHT = 5.0
NEWTON_STEPS = 6
# More examples than this hardly move a few dozen linear weights.
MOST_NEWTON_EXAMPLES = 4000
HIDDEN_UNITS = 32
# One user in this many is kept back to judge the hidden layer, which is not tried on fewer users than this.
CHECKED_EVERY, FEWEST_USERS = 6, 300
BATCH, EPOCHS, MOST_STEPS, LEARNING_RATE = 64, 12, 3000, 0.01
# The penalty on the hidden layer's squared weights, against the summed loss of all examples.
DECAY = 4.0
# The hidden layer's output is scaled by the best of these on the users kept back.
STRENGTHS = (0.0, 0.5, 0.75, 1.0)
# With few examples the chance stays near the share itself. It always rises with the share.
CALIBRATION_RIDGE, LEAST_SLOPE = 3.0, 0.05


@dataclass(frozen=True)
class Examples:
    """A row for each history, with a sample of its candidates. `log_weights` says how many each stands for.

    `gains` is what ranking a candidate high is worth, and `outcomes` says whether it was the next pick.
    """

    cells: np.ndarray
    users: np.ndarray
    log_weights: np.ndarray
    gains: np.ndarray
    outcomes: np.ndarray
    owners: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(array[rows] for array in vars(self).values()))

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.cells, self.users)

    def loss(self, scores: np.ndarray) -> float:
        return -float((self.gains * log_shares(scores, self.log_weights)).sum(dtype=np.float64))

    def expected_gains(self, scores: np.ndarray) -> np.ndarray:
        """The loss's gradient in the scores is this less `gains`."""
        return np.exp(log_shares(scores, self.log_weights) + self.log_weights) * self.gains.sum(axis=1, keepdims=True)


def learn_ranker(examples: Examples, fixed: np.ndarray, rng: np.random.Generator) -> Ranker:
    """`fixed` holds the linear weights to fall back on. The examples come in random order."""
    (cell_means, cell_scales), (user_means, user_scales) = _moments(examples.cells), _moments(examples.users)

    def standardised(rows: np.ndarray) -> Examples:
        some = examples[rows]
        for values, means, scales in (some.cells, cell_means, cell_scales), (some.users, user_means, user_scales):
            values -= means
            values /= scales
        return some

    taught = standardised(np.flatnonzero(examples.gains.any(axis=1)))
    totals = taught.gains.sum(axis=1, keepdims=True)
    taught.gains[:] *= np.minimum(MOST_WEIGHT * totals.sum() / (len(totals) * totals), 1)
    sure = _drawn(taught, MOST_NEWTON_EXAMPLES, rng) if len(taught) > MOST_NEWTON_EXAMPLES else taught
    sample = standardised(np.arange(min(len(examples), MOST_NEWTON_EXAMPLES)))
    ranker = _without_hidden_layer(_linear_weights(sure, fixed * cell_scales), examples)
    if len(np.unique(taught.owners)) >= FEWEST_USERS:
        ranker = _with_hidden_layer(ranker, taught, rng)
    slopes, constant, offsets = np.split(_calibration(ranker, sample), [len(KNOTS) + 1, len(KNOTS) + 2])
    cell_weights, user_weights = ranker.cell_weights / cell_scales[:, None], ranker.user_weights / user_scales[:, None]
    return Ranker(
        linear=ranker.linear / cell_scales,
        cell_weights=cell_weights,
        user_weights=user_weights,
        biases=ranker.biases - cell_means @ cell_weights - user_means @ user_weights,
        outputs=ranker.outputs,
        calibration=np.concatenate([slopes, constant - user_means @ (offsets / user_scales), offsets / user_scales]),
    )


def _drawn(examples: Examples, count: int, rng: np.random.Generator) -> Examples:
    """A priority sample, in which the weightiest examples are sure to be. It keeps the expected loss."""
    totals = examples.gains.sum(axis=1)
    priorities = totals / (1 - rng.random(len(totals)))
    order = np.argsort(-priorities)
    some = examples[order[:count]]
    some.gains[:] *= np.maximum(priorities[order[count]] / totals[order[:count], None], 1)
    return some


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the scale of each feature. One that hardly varies is not blown up."""
    sample = values[:1000].reshape(-1, values.shape[-1])
    means, deviations = sample.mean(axis=0, dtype=np.float64), sample.std(axis=0, dtype=np.float64)
    return means.astype(np.float32), np.maximum(deviations, 0.1).astype(np.float32)


def _without_hidden_layer(linear: np.ndarray, examples: Examples) -> Ranker:
    shapes = (len(linear), 0), (examples.users.shape[1], 0), 0, 0, 0
    return Ranker(linear, *(np.zeros(shape, np.float32) for shape in shapes))


def _newton(
    loss: Callable[[np.ndarray], float],
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    ridge: float,
) -> np.ndarray:
    """Minimise a convex loss plus ridge / 2 times the squared distance from `start`, halving steps that overshoot."""

    def penalised(weights: np.ndarray) -> float:
        return loss(weights) + ridge / 2 * float(((weights - start) ** 2).sum())

    weights, value = start, penalised(start)
    for _ in range(NEWTON_STEPS):
        gradient, hessian = derivatives(weights)
        gradient = gradient + ridge * (weights - start)
        step = np.linalg.solve(hessian.astype(np.float64) + ridge * np.eye(len(start)), gradient).astype(np.float32)
        if step @ gradient < 1:  # what is left to gain is within the noise
            break
        while (lower := penalised(weights - step)) > value and np.abs(step).max() > 1e-4:
            step /= 2
        weights, value = weights - step, lower
    return weights


def _linear_weights(examples: Examples, fixed: np.ndarray) -> np.ndarray:
    cells, totals = examples.cells.reshape(-1, len(fixed)), examples.gains.sum(axis=1, keepdims=True)

    def scores(weights: np.ndarray) -> np.ndarray:
        return (cells @ weights).reshape(examples.gains.shape)

    def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = examples.expected_gains(scores(weights))
        spread, centres = cells * np.sqrt(expected).reshape(-1, 1), (expected[:, None] @ examples.cells)[:, 0]
        return (expected - examples.gains).ravel() @ cells, spread.T @ spread - (centres / totals).T @ centres

    return _newton(lambda weights: examples.loss(scores(weights)), derivatives, fixed, PRIOR_EXAMPLES)


def _with_hidden_layer(start: Ranker, examples: Examples, rng: np.random.Generator) -> Ranker:
    """Train by Adam from the linear ranker, and keep as much of the change as helps on the users kept back."""
    is_checked = np.unique(examples.owners, return_inverse=True)[1] % CHECKED_EVERY == 0
    checked, rows = examples[is_checked], np.flatnonzero(~is_checked)
    n_cells, n_users = len(start.linear), examples.users.shape[1]
    inner = rng.standard_normal((n_cells + n_users, HIDDEN_UNITS), np.float32) / np.float32(n_cells + n_users) ** 0.5
    # A feature that never varies here gets no gradient, and must not meet random weights when it does vary.
    inner *= np.append(np.ptp(checked.cells, axis=(0, 1)), np.ptp(checked.users, axis=0))[:, None] > 0
    biases, outputs = np.zeros((2, HIDDEN_UNITS), np.float32)
    ranker = Ranker(start.linear.copy(), inner[:n_cells], inner[n_cells:], biases, outputs, start.calibration)
    weights = ranker.linear, ranker.cell_weights, ranker.user_weights, ranker.biases, ranker.outputs
    moments = [np.zeros((2, *array.shape), np.float32) for array in weights]
    steps = min(EPOCHS * len(rows) // BATCH, MOST_STEPS)
    # Drawing examples by their weight, and giving all the mean weight, makes the gradients less noisy.
    totals = examples.gains.sum(axis=1, dtype=np.float64)
    batches = rng.choice(rows, (steps, BATCH), p=totals[rows] / totals[rows].sum())
    scales = (totals[rows].mean() / totals[:, None]).astype(np.float32)
    for step, drawn in enumerate(batches, 1):
        batch = examples[drawn]
        gradients = _gradients(ranker, replace(batch, gains=batch.gains * scales[drawn]))
        rate = LEARNING_RATE * (1 - step / (steps + 1))
        for array, (mean, square), gradient in zip(weights, moments, gradients, strict=True):
            gradient += DECAY * BATCH / len(rows) * (array - start.linear if array is ranker.linear else array)
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            array -= rate * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
    before, after = start.scores(checked.inputs), ranker.scores(checked.inputs)
    strength = min(STRENGTHS, key=lambda share: checked.loss(before + share * (after - before)))
    if not strength:
        return start
    linear = start.linear + strength * (ranker.linear - start.linear)
    return replace(ranker, linear=linear, outputs=strength * ranker.outputs)


def _gradients(ranker: Ranker, batch: Examples) -> tuple[np.ndarray, ...]:
    """The loss's gradients in the linear weights, the cells' and the users' weights, the biases and the outputs."""
    cells, hidden = batch.cells.reshape(-1, len(ranker.linear)), ranker.hidden(batch.inputs)
    flat = hidden.reshape(len(cells), -1)
    scores = (cells @ ranker.linear + flat @ ranker.outputs).reshape(batch.gains.shape)
    errors = batch.expected_gains(scores) - batch.gains
    active = np.sign(hidden)
    by_user = (errors[:, None] @ active)[:, 0] * ranker.outputs
    by_cell = (cells * errors.reshape(-1, 1)).T @ active.reshape(flat.shape) * ranker.outputs
    return errors.ravel() @ cells, by_cell, batch.users.T @ by_user, by_user.sum(axis=0), errors.ravel() @ flat


def _calibration(ranker: Ranker, examples: Examples) -> np.ndarray:
    """A logistic regression of the outcomes on the log shares and the users' features: slopes, constant, offsets."""
    users = np.column_stack([np.ones(len(examples), np.float32), examples.users])
    shares = log_shares(ranker.scores(examples.inputs), examples.log_weights)
    pieces = segments(shares.ravel()).astype(np.float32).reshape(*shares.shape, len(KNOTS) + 1)
    flat, counts = pieces.reshape(-1, len(KNOTS) + 1), np.exp(examples.log_weights)

    def logits(weights: np.ndarray) -> np.ndarray:
        return (flat @ weights[: flat.shape[1]]).reshape(shares.shape) + (users @ weights[flat.shape[1] :])[:, None]

    def loss(weights: np.ndarray) -> float:
        found = logits(weights)
        return float(
            (counts * (np.log1p(np.exp(found.clip(max=80))) - examples.outcomes * found)).sum(dtype=np.float64)
        )

    def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chances = special.expit(logits(weights))
        errors, curvature = counts * (chances - examples.outcomes), counts * chances * (1 - chances)
        mixed = (curvature[:, None] @ pieces)[:, 0].T @ users
        corners = (flat * curvature.reshape(-1, 1)).T @ flat, (users.T * curvature.sum(axis=1)) @ users
        hessian = np.block([[corners[0], mixed], [mixed.T, corners[1]]])
        return np.append(errors.ravel() @ flat, errors.sum(axis=1) @ users), hessian

    start = np.append(np.ones(len(KNOTS) + 1), np.zeros(users.shape[1])).astype(np.float32)
    weights = _newton(loss, derivatives, start, CALIBRATION_RIDGE)
    weights[: len(KNOTS) + 1] = np.maximum(weights[: len(KNOTS) + 1], LEAST_SLOPE)
    return weights
