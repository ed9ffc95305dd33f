"""Rows that were not in the fit. Users are shown; for items, pass the tables transposed."""

import numpy as np
from scipy import sparse

# Rounding to float32 may have taken a covariance's smallest eigenvalues this far below zero, relative to its diagonal.
ROUNDING = 1e-5


class Population:
    """The prior of a new row: the covariance of the fitted rows' means, plus their posterior variance, shaped like K_R.

    K_R alone would not do, because the two sides share the singular values between them.
    """

    def __init__(self, mean: np.ndarray, variance: np.ndarray, right: np.ndarray, noise_variance: float) -> None:
        self.centre = mean.mean(axis=0, dtype=np.float64)
        self.deviations = (mean - self.centre) / np.sqrt(len(mean))
        self.uncertainty = float(variance.mean(dtype=np.float64) / right.diagonal().mean(dtype=np.float64))
        self.right, self.noise_variance = right, noise_variance
        self.variance = np.square(self.deviations).sum(axis=0) + self.uncertainty * right.diagonal()

    def regression(self, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a row observed at `items`: their weights for every item, and every item's remaining variance."""
        links = self.deviations[:, items].T @ self.deviations + self.uncertainty * self.right[items]
        gains = np.linalg.solve(links[:, items] + self.noise_variance * np.eye(len(items)), links)
        return gains, np.maximum(self.variance - (links * gains).sum(axis=0), 0.0)

    def unexplained_differences(self, items: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The part of `regression`'s remaining variance that comes from the differences between the rows' means."""
        return np.square(self.deviations - self.deviations[:, items] @ gains).sum(axis=0)

    def extend(self, left: np.ndarray, rows: sparse.csr_array) -> np.ndarray:
        """K_L with the new `rows` of ratings. Each is a blend of the fitted rows, plus what its ratings leave open."""
        known, present = len(left), left.astype(np.float64)
        blends, own = np.empty((rows.shape[0], known)), np.empty(rows.shape[0])
        for row, span in enumerate(map(slice, rows.indptr, rows.indptr[1:])):
            items = rows.indices[span]
            gains, variance = self.regression(items)
            surprise = rows.data[span] - self.centre[items]
            weights = (surprise - surprise @ gains[:, items]) / self.noise_variance
            blends[row] = 1 / known + self.deviations[:, items] @ weights / np.sqrt(known)
            own[row] = variance.mean() / self.right.diagonal().mean()
        shared = blends @ present
        return with_jitter(np.block([[present, shared.T], [shared, shared @ blends.T + np.diag(own)]]))


def with_jitter(covariance: np.ndarray) -> np.ndarray:
    """A float64 copy that is positive definite, though the covariance was stored in float32."""
    result = covariance.astype(np.float64)
    result.flat[:: len(result) + 1] += ROUNDING * result.diagonal().mean()
    return result


def with_new_row(
    mean: np.ndarray, variance: np.ndarray, counts: np.ndarray, inflation: float
) -> tuple[np.ndarray, np.ndarray]:
    """Append a row for an unknown user, and give it also to the rows whose count of ratings is zero.

    It has the mean and the variance of the row that a rating taken at random comes from. Busy rows thus weigh more,
    as they do among newcomers' ratings. The model multiplies all variances by `inflation`, which calibrates the
    posterior's. The differences between rows need no calibration, so they are divided by it here.
    """
    shares = counts / counts.sum()
    new_mean = shares @ mean
    new_variance = shares @ (variance + (mean - new_mean) ** 2 / inflation)
    mean, variance = np.vstack([mean, new_mean]), np.vstack([variance, new_variance])
    empty = np.flatnonzero(counts == 0)
    mean[empty], variance[empty] = new_mean, new_variance
    return mean, variance
