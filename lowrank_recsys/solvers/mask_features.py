"""Features of users and items from the mask of who rated what: their number of ratings and the mask's SVD."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lowrank_recsys._core.simd import LANES
from lowrank_recsys._core.svd import randomized_svd
from lowrank_recsys.solvers.blocks.block import padded, sum_neighbours
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings

# The mask is scaled by (count + offset)^-power on both sides before its SVD. The power keeps the busiest rows from
# dominating the singular vectors; the offset keeps rows with one or two ratings from being blown up.
COUNT_OFFSET = 15
# A row's features are a sum over what it rated, divided by sqrt(count + this). Saved models rely on this value.
DAMPING_OFFSET = 5
BALANCE_POWER = 0.4
POWER_STEPS = 3
# Singular values below this share of the largest are float32's rounding, not structure.
SVD_TOLERANCE = 1e-5**0.5
# The first PLAIN features are a constant and the log count. These are their scales; their weights have a unit prior.
CONSTANT, ACTIVITY = 3.0, 0.5
PLAIN = 2


def damping(counts: np.ndarray) -> np.ndarray:
    """The weight of a row's sum over its rated columns."""
    return ((counts + DAMPING_OFFSET) ** -0.5).astype(np.float32)


@dataclass(frozen=True)
class MaskFeatures:
    """One side's features, and the linear map that gives them to a row that was not in the fit.

    Row r of `values` is (CONSTANT, activity_scale * (log(1 + count) - activity_centre),
    damping(count) * (sum of `projection` over r's columns) - centre).
    """

    values: np.ndarray
    projection: np.ndarray
    centre: np.ndarray
    activity_centre: float
    activity_scale: float


def mask_features(
    blocks: BlockedRatings, dimensions: int, rng: np.random.Generator
) -> tuple[MaskFeatures, MaskFeatures]:
    """Both sides' features from one randomised SVD of the balanced mask, strongest direction first."""
    balance = [((counts + COUNT_OFFSET) ** -BALANCE_POWER).astype(np.float32)[:, None] for counts in blocks.counts]
    short, long = (USERS, ITEMS) if len(balance[USERS]) <= len(balance[ITEMS]) else (ITEMS, USERS)

    def times_mask(side: int, vectors: np.ndarray) -> np.ndarray:
        (sums,) = blocks.map(side, sum_neighbours, [vectors * balance[1 - side]])
        sums *= balance[side]
        return sums

    spare = min(dimensions + LANES, len(balance[short]))
    start = padded(rng.standard_normal((len(balance[short]), spare), dtype=np.float32))
    products = partial(times_mask, short), partial(times_mask, long)
    svd = randomized_svd(*products, start, rank=dimensions, steps=POWER_STEPS, tolerance=SVD_TOLERANCE)
    vectors = {short: svd.left, long: svd.right}
    del svd
    users, items = (_project(blocks, side, vectors.pop(1 - side) * balance[1 - side]) for side in (USERS, ITEMS))
    return users, items


def _project(blocks: BlockedRatings, side: int, projection: np.ndarray) -> MaskFeatures:
    counts, dimensions = blocks.counts[side], projection.shape[1]
    values = np.empty((len(counts), PLAIN + dimensions), np.float32)
    shared = values[:, PLAIN:]
    np.multiply(
        blocks.map(side, sum_neighbours, [padded(projection)])[0][:, :dimensions], damping(counts)[:, None], shared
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
    return MaskFeatures(values, projection * scale, centre * scale, float(activity.mean()), activity_scale)
