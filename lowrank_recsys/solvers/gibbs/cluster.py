"""Old names."""

from lowrank_recsys.solvers.blocks.cluster import ClusterBlocks as ClusterTable  # noqa: F401
from lowrank_recsys.solvers.blocks.cluster import Workers  # noqa: F401
