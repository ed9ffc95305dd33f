"""What is known of a user or item from the mask alone: how much it rated, and with whom it shares ratings."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lowrank_recsys._core.simd import LANES
from lowrank_recsys.solvers.gibbs.blocks import padded, sum_neighbours
from lowrank_recsys.solvers.gibbs.table import ITEMS, USERS, Table

# The mask is scaled by (count + offset)^-power on both sides before its SVD. The power keeps the busiest rows from
# owning the singular vectors; the offset keeps rows with one or two ratings from being blown up.
COUNT_OFFSET = 15
# A row's features are a sum over what it rated, divided by sqrt(count + this). Saved models rely on this value.
DAMPING_OFFSET = 5
BALANCE_POWER = 0.4
POWER_STEPS = 3
# Sizes of the two plain features under the unit prior on their weights.
CONSTANT, ACTIVITY = 3.0, 0.5
PLAIN = 2


def damping(counts: np.ndarray) -> np.ndarray:
    """The weight of a row's sum over its rated columns."""
    return ((counts + DAMPING_OFFSET) ** -0.5).astype(np.float32)


@dataclass(frozen=True)
class Features:
    """One side's features, and the linear map that gives them to a row that was not in the fit.

    Row r of `values` is (CONSTANT, activity_scale * (log(1 + count) - activity_centre),
    damping(count) * (sum of `projection` over r's columns) - centre).
    """

    values: np.ndarray
    projection: np.ndarray
    centre: np.ndarray
    activity_centre: float
    activity_scale: float


def mask_features(table: Table, dimensions: int, rng: np.random.Generator) -> tuple[Features, Features]:
    """Both sides' features from one randomised SVD of the balanced mask, strongest direction first."""
    balance = [((counts + COUNT_OFFSET) ** -BALANCE_POWER).astype(np.float32)[:, None] for counts in table.counts]
    short, long = (USERS, ITEMS) if len(balance[USERS]) <= len(balance[ITEMS]) else (ITEMS, USERS)

    def times_mask(side: int, vectors: np.ndarray) -> np.ndarray:
        (sums,) = table.map(side, sum_neighbours, [vectors * balance[1 - side]])
        sums *= balance[side]
        return sums

    spare = min(dimensions + LANES, len(balance[short]))
    basis = padded(rng.standard_normal((len(balance[short]), spare), dtype=np.float32))
    for _ in range(POWER_STEPS):
        basis = _orthonormal(times_mask(short, times_mask(long, basis)))
    image = times_mask(long, basis)
    energies, rotation = np.linalg.eigh((image.T @ image).astype(np.float64))
    # Directions below float32's precision are rounding, not structure.
    kept = np.flatnonzero(energies > 1e-5 * energies[-1])[::-1][:dimensions]
    vectors = {
        short: basis @ rotation[:, kept].astype(np.float32),
        long: image @ (rotation[:, kept] / np.sqrt(energies[kept])).astype(np.float32),
    }
    del image
    users, items = (_project(table, side, vectors.pop(1 - side) * balance[1 - side]) for side in (USERS, ITEMS))
    return users, items


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    """Cholesky QR. The jitter sends dependent columns to about zero, where plain Cholesky would fail."""
    precise = vectors.astype(np.float64)
    gram = precise.T @ precise
    factor = np.linalg.cholesky(gram + np.eye(len(gram)) * (1e-12 * np.trace(gram)))
    return (precise @ linalg.lapack.dtrtri(factor, lower=True)[0].T).astype(np.float32)


def _project(table: Table, side: int, projection: np.ndarray) -> Features:
    counts, dimensions = table.counts[side], projection.shape[1]
    values = np.empty((len(counts), PLAIN + dimensions), np.float32)
    shared = values[:, PLAIN:]
    np.multiply(
        table.map(side, sum_neighbours, [padded(projection)])[0][:, :dimensions], damping(counts)[:, None], shared
    )
    centre = shared.mean(axis=0, dtype=np.float64).astype(np.float32)
    shared -= centre
    size = float(np.sqrt(np.einsum("ij,ij->i", shared, shared).mean(dtype=np.float64)))
    # Where all rows rated the same columns, only rounding is left after centring.
    scale = np.float32(1 / size if size > 1e-3 * np.linalg.norm(centre) else 0)
    shared *= scale
    activity = np.log1p(counts)
    # The floor keeps nearly equal counts from looking like large differences.
    activity_scale = ACTIVITY / max(float(activity.std()), 0.5)
    values[:, 0], values[:, 1] = CONSTANT, (activity - activity.mean()) * activity_scale
    return Features(values, projection * scale, centre * scale, float(activity.mean()), activity_scale)
