"""A Gaussian process with a sum of exponential kernels, in state-space form, so that its cost is linear.

The state has one component for each kernel. Between two events, component k is multiplied by its decay,
exp(-gap / time scale), and gains just enough noise to keep its variance. An observation is the sum of the components
plus white noise. An event whose value is NaN is only asked about. A row of zero decays starts an independent series,
so all users' events can stand in one array. The tests hold both kernels against the dense formulas.
"""

import numpy as np
from numba import types

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import kernel, reads

_VECTOR, _TABLE = reads(types.float64), reads(types.float64, 2)


@kernel(_TABLE, _VECTOR, _VECTOR, types.float64)
def kalman_filter(
    decays: np.ndarray, values: np.ndarray, variances: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Predict each event from the events before it.

    Returns the mean of the process, the variance of an observation, and the process's covariance with each component.
    """
    count, size = decays.shape
    means, totals, links = zeros(count, np.float64), zeros(count, np.float64), zeros((count, size), np.float64)
    state, covariance = zeros(size, np.float64), zeros((size, size), np.float64)
    for event in range(count):
        mean, total = 0.0, noise
        for i in range(size):
            decay = decays[event, i]
            state[i] *= decay
            link = variances[i] * (1 - decay * decay)
            for j in range(size):
                covariance[i, j] *= decay * decays[event, j]
                link += covariance[i, j]
            covariance[i, i] += variances[i] * (1 - decay * decay)
            links[event, i] = link
            mean += state[i]
            total += link
        means[event], totals[event] = mean, total
        if not np.isnan(values[event]):
            precision = 1 / total
            for i in range(size):
                gain = links[event, i] * precision
                state[i] += gain * (values[event] - mean)
                for j in range(size):
                    covariance[i, j] -= gain * links[event, j]
    return means, totals, links


@kernel(_TABLE, _VECTOR, _VECTOR, _VECTOR, _TABLE)
def kalman_smoother(
    decays: np.ndarray, values: np.ndarray, means: np.ndarray, totals: np.ndarray, links: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Correct the filter's means and variances of the unobserved events by the events after them.

    This is the modified Bryson-Frazier smoother, which inverts no matrix, so equal times need no special care.
    """
    count, size = decays.shape
    smoothed_means, smoothed_totals = zeros(count, np.float64), zeros(count, np.float64)
    # The gradient and the negated Hessian of the later events' log likelihood with respect to the state.
    score, information, product = zeros(size, np.float64), zeros((size, size), np.float64), zeros(size, np.float64)
    for event in range(count - 1, -1, -1):
        shift, explained = 0.0, 0.0
        for i in range(size):
            product[i] = 0.0
            for j in range(size):
                product[i] += information[i, j] * links[event, j]
            shift += links[event, i] * score[i]
            explained += links[event, i] * product[i]
        smoothed_means[event], smoothed_totals[event] = means[event] + shift, totals[event] - explained
        observed = not np.isnan(values[event])
        precision = 1 / totals[event] if observed else 0.0
        step = (values[event] - means[event] - shift) * precision if observed else 0.0
        for i in range(size):
            score[i] = (score[i] + step) * decays[event, i]
            for j in range(size):
                change = precision * (1 + explained * precision - product[i] - product[j])
                information[i, j] = (information[i, j] + change) * decays[event, i] * decays[event, j]
    return smoothed_means, smoothed_totals
