"""What a fit learns: the posteriors and the prior of each side's rows, which are its users or its items."""

from dataclasses import dataclass

import numpy as np

from lowrank_recsys.solvers.gibbs.attributes import AttributeEffects
from lowrank_recsys.solvers.gibbs.levels import RatingLevels
from lowrank_recsys.solvers.mask_features import damping

_VARIANCE_STEPS = 3


@dataclass(frozen=True)
class RowPosteriors:
    """Posteriors of users or items, all float32.

    `vectors` and `variances` are (rows, 1 + rank), the bias first. `noise_weights` scale the noise precision.
    `unrated` is 1 for a row without ratings. A pair of such a row with any other gains the other's `newcomer_offsets`.
    """

    vectors: np.ndarray
    variances: np.ndarray
    noise_weights: np.ndarray
    unrated: np.ndarray
    newcomer_offsets: np.ndarray

    @classmethod
    def rated(cls, vectors: np.ndarray, variances: np.ndarray, noise_weights: np.ndarray) -> "RowPosteriors":
        return cls(vectors, variances, noise_weights, *np.zeros((2, len(vectors)), np.float32))

    def __len__(self) -> int:
        return len(self.vectors)

    def __getitem__(self, rows: np.ndarray | slice) -> "RowPosteriors":
        return RowPosteriors(*(array[rows] for array in vars(self).values()))

    def __setitem__(self, rows: np.ndarray, new: "RowPosteriors") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(new, name)

    def joined(self, more: "RowPosteriors") -> "RowPosteriors":
        return RowPosteriors(*map(np.concatenate, zip(vars(self).values(), vars(more).values(), strict=True)))

    def regressors(self) -> np.ndarray:
        """What the other side's vectors are multiplied with: 1 for the bias, then the factors."""
        result = self.vectors.copy()
        result[:, 0] = 1
        return result


@dataclass(frozen=True)
class RowPrior:
    """A row with n ratings is shift + scale * N(mean, covariance), with

    mean = base + slope * clip(log(1 + n), *activity_range) + damping(n) * (sum of `implicit` over what it rated).

    To avoid extrapolation, a row with fewer ratings than any in the fit is padded with `typical` ones. The scale is
    the row's relative noise variance to the power `scale_power`.
    """

    shift: np.ndarray
    base: np.ndarray
    slope: np.ndarray
    activity_range: np.ndarray
    implicit: np.ndarray
    typical: np.ndarray
    covariance: np.ndarray
    scale_power: np.ndarray

    def scales(self, noise_weights: np.ndarray) -> np.ndarray:
        return noise_weights ** np.float32(-self.scale_power)

    def unscaled_means(self, counts: np.ndarray, implicit_sums: np.ndarray) -> np.ndarray:
        activity = np.clip(np.log1p(counts), *self.activity_range)[:, None]
        mean = self.base + self.slope * activity + damping(counts)[:, None] * implicit_sums
        if (counts < (fewest := np.expm1(self.activity_range[0]))).any():
            enough = np.maximum(counts, fewest)
            mean += (damping(enough) * enough - damping(counts) * counts)[:, None] * self.typical
        return mean


@dataclass(frozen=True)
class Posterior:
    """The state of a fitted model, on the latent scale. Each tuple holds the users' part and then the items'.

    Each side's `rows` end with one more row, at position -1, for a user or item never seen.
    """

    levels: RatingLevels
    rows: tuple[RowPosteriors, ...]
    priors: tuple[RowPrior, ...]
    effects: tuple[AttributeEffects | None, ...]
    noise_variance: float


def posterior_variances(prior_variances: np.ndarray, information: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The diagonal of inv(prior precision + data precision), from the two diagonals.

    Ratings point in random directions, so each tells less about one coordinate while the others are uncertain. This is
    the fixed point that random matrix theory gives for that loss.
    """
    prior_precisions, ratings = (1 / prior_variances).astype(np.float32), np.maximum(counts, 1).astype(np.float32)
    variances = 1 / (prior_precisions + information)
    for _ in range(_VARIANCE_STEPS):
        inflation = 1 + np.einsum("ij,ij->i", variances, information) / ratings
        variances = 1 / (prior_precisions + information / inflation[:, None])
    return variances
