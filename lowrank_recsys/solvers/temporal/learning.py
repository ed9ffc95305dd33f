"""Learn the kernels' variances from residuals by restricted maximum likelihood."""

import numpy as np
import scipy  # its optimize loads on first use, and is too slow to import for serving

from lowrank_recsys.solvers.temporal.kalman import kalman_filter
from lowrank_recsys.solvers.temporal.series import Residuals, decays_between

# This variance for a user's level is as good as a flat prior. The likelihood then sees only differences between the
# user's ratings, which the rating model's bias has not touched.
FLAT_VARIANCE = 100.0
FIRST_VARIANCE = 0.03
# Scoring stops when no variance moves by more than this share of the noise's. Predictions hardly notice less.
TOLERANCE, MOST_STEPS = 0.03, 8
# Time effects are kept only if they predict residuals better than no effects do, by this many standard errors.
LEAST_EVIDENCE = 3.0
# With fewer ratings that follow another by the same user, that test cannot be relied on.
FEWEST_RATINGS = 200
_DIFFERENCE_STEP = 1e-5
_LEAST_NOISE = 1e-3


class _Series:
    """The residuals in time order. A user's first rating only sets that user's level, and is not scored."""

    def __init__(self, residuals: Residuals, time_scales: np.ndarray) -> None:
        order = np.lexsort((residuals.times, residuals.owners))
        self._values = residuals.values[order]
        self._decays = decays_between(residuals.owners, residuals.times[order], time_scales)
        self._scored = np.flatnonzero(self._decays[:, -1])

    def innovations(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each residual's error when predicted from the user's earlier ones, and that error's variance.

        `parameters` are the white noise's variance, then the kernels' variances.
        """
        variances = np.append(parameters[1:], FLAT_VARIANCE)
        means, totals, _ = kalman_filter(self._decays, self._values, variances, parameters[0])
        return (self._values - means)[self._scored], totals[self._scored]


def learn_variances(residuals: Residuals, time_scales: np.ndarray) -> tuple[float, np.ndarray]:
    """The variance of the white noise and those of the kernels, as shares of the noise variance without time effects.

    Where times do not help, these are 1 and zeros.
    """
    nothing = 1.0, np.zeros(len(time_scales))
    if np.maximum(residuals.counts - 1, 0).sum() < FEWEST_RATINGS:
        return nothing
    series = _Series(residuals, time_scales)
    plain_errors, plain_variances = series.innovations(np.append(*nothing))
    plain_noise = float(np.mean(np.square(plain_errors) / plain_variances))
    if not plain_noise > _LEAST_NOISE:
        return nothing
    parameters = plain_noise * np.append(1.0, np.full(len(time_scales), FIRST_VARIANCE))
    for _ in range(MOST_STEPS):
        before, parameters = parameters, _scoring_step(series, parameters)
        if np.abs(parameters - before).max() < TOLERANCE * plain_noise:
            break
    # The likelihood also rises where only the size of the errors varies with time, so the means are tested alone.
    gains = (np.square(plain_errors) - np.square(series.innovations(parameters)[0])) / plain_variances
    if not gains.mean() > LEAST_EVIDENCE * gains.std() / np.sqrt(len(gains)) + 1e-9:
        return nothing
    return parameters[0] / plain_noise, parameters[1:] / plain_noise


def _scoring_step(series: _Series, parameters: np.ndarray) -> np.ndarray:
    """One step of Fisher scoring that keeps the variances non-negative, as a least-squares problem."""

    def standardised(new_errors: np.ndarray, new_variances: np.ndarray) -> np.ndarray:
        return np.concatenate([new_errors / deviations, new_variances / variances / np.sqrt(2)])

    errors, variances = series.innovations(parameters)
    deviations = np.sqrt(variances)
    here, steps = standardised(errors, variances), _DIFFERENCE_STEP * np.eye(len(parameters))
    slopes = np.array([standardised(*series.innovations(parameters + step)) - here for step in steps])
    slopes /= _DIFFERENCE_STEP
    score = slopes @ (standardised(np.zeros_like(errors), np.square(errors)) - here)
    # The identity keeps the step finite where two kernels cannot be told apart, as when times are whole days.
    root = np.linalg.cholesky(slopes @ slopes.T + np.eye(len(parameters)))
    result = scipy.optimize.nnls(root.T, root.T @ parameters + np.linalg.solve(root, score))[0]
    result[0] = max(result[0], _LEAST_NOISE)
    return result
