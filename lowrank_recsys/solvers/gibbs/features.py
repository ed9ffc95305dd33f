"""Old names."""

from lowrank_recsys.solvers.mask_features import PLAIN, damping, mask_features  # noqa: F401
from lowrank_recsys.solvers.mask_features import MaskFeatures as Features  # noqa: F401
