"""The paper's measure of error, and its standard error."""

import math

import numpy as np
from numpy.typing import ArrayLike

from lowrank_recsys._core.errors import InputError


def nmse(estimates: ArrayLike, truths: ArrayLike) -> float:
    """Return the normalised mean square error in dB: the summed squared errors over the summed squared entries.

    Give one matrix and its truth, or a sequence of each. Several draws make a ratio of sums, not a mean of ratios.

    Examples
    --------
    >>> from lowrank_recsys.simulation import nmse
    >>> round(nmse([[1.1, 2.2]], [[1, 2]]), 6)  # 10% off everywhere
    -20.0
    """
    estimates, truths = np.asarray(estimates, dtype=float), np.asarray(truths, dtype=float)
    if estimates.shape != truths.shape:
        raise InputError(f"The estimates have shape {estimates.shape} and the truths {truths.shape}. They must agree.")
    energy = float(np.sum(truths**2))
    if energy == 0:
        raise InputError("The truth is zero, so no error can be measured relative to it.")
    return _decibels(float(np.sum((estimates - truths) ** 2)) / energy)


def summarise(errors: np.ndarray, energies: np.ndarray) -> tuple[float, float]:
    """NMSE and its standard error, in dB, from (batches, repeats) squared errors and squared norms.

    The draws of a batch share their A, so the batches are the independent samples. One batch alone gives the standard
    error for its A.
    """
    if len(errors) > 1:
        errors, energies = errors.sum(axis=1), energies.sum(axis=1)
    ratio = float(errors.sum() / energies.sum())
    if errors.size < 2 or not 0 < ratio < math.inf:
        return _decibels(ratio), math.nan
    # The delta method, for the logarithm of a ratio of means.
    influence = errors / errors.mean() - energies / energies.mean()
    return _decibels(ratio), 10 / math.log(10) * float(influence.std(ddof=1)) / math.sqrt(errors.size)


def _decibels(ratio: float) -> float:
    return -math.inf if ratio == 0 else 10 * math.log10(ratio)
