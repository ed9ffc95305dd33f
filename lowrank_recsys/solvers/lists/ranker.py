"""From the signals' values to chances: a linear score plus one hidden layer, under a softmax over the candidates."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

# The chance is a piecewise linear function of the log share, on the logit scale, which bends at these shares.
KNOTS = np.log([0.003, 0.03, 0.2, 0.6])


class Inputs(NamedTuple):
    """(users, candidates, features) values that differ between candidates, and (users, features) that do not."""

    cells: np.ndarray
    users: np.ndarray


@dataclass(frozen=True, eq=False)
class Ranker:
    """All weights apply to the features as the signals give them. With few examples there are no hidden units."""

    name: ClassVar = "ranker"
    layout: ClassVar = {
        "linear": ("features",),
        "cell_weights": ("features", "units"),
        "user_weights": ("user features", "units"),
        "biases": ("units",),
        "outputs": ("units",),
        "calibration": ("calibration",),
    }

    linear: np.ndarray
    cell_weights: np.ndarray
    user_weights: np.ndarray
    biases: np.ndarray
    outputs: np.ndarray
    calibration: np.ndarray

    def scores(self, inputs: Inputs) -> np.ndarray:
        cells = inputs.cells.reshape(-1, len(self.linear))
        scores = cells @ self.linear
        if len(self.outputs):
            scores += self.hidden(inputs).reshape(-1, len(self.outputs)) @ self.outputs
        return scores.reshape(inputs.cells.shape[:2])

    def hidden(self, inputs: Inputs) -> np.ndarray:
        hidden = inputs.cells.reshape(-1, len(self.linear)) @ self.cell_weights
        hidden = hidden.reshape(*inputs.cells.shape[:2], len(self.outputs))
        hidden += (inputs.users @ self.user_weights + self.biases)[:, None]
        return np.maximum(hidden, 0, out=hidden)

    def chances(self, inputs: Inputs, competing: np.ndarray) -> np.ndarray:
        """Each candidate's chance of being picked next, from its share among the `competing` ones."""
        shares = log_shares(self.scores(inputs), np.where(competing, np.float32(0), np.float32(-np.inf)))
        slopes, offsets = np.split(self.calibration, [len(KNOTS) + 1])
        marks = np.array([-1e4, *KNOTS, 1e4])
        logits = np.interp(shares, marks, segments(marks) @ slopes)
        return special.expit(logits + (offsets[0] + inputs.users @ offsets[1:])[:, None])


def log_shares(scores: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """The log softmax of each row, in whose sum each cell has a weight. A row with no weight stays as it is."""
    weighted = scores + log_weights
    top = np.nan_to_num(weighted.max(axis=1, keepdims=True), neginf=0)
    return scores - top - np.log(np.maximum(np.exp(weighted - top).sum(axis=1, keepdims=True), 1))


def segments(shares: np.ndarray) -> np.ndarray:
    """How far each log share reaches into each stretch between the knots. The columns add up to the log share."""
    bounds = np.array([-np.inf, *KNOTS, np.inf], shares.dtype)
    return shares[:, None].clip(bounds[:-1], bounds[1:]) - np.clip(0, bounds[:-1], bounds[1:])
