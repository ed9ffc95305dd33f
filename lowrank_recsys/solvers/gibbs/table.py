"""Old names."""

from lowrank_recsys._core.threads import default_threads, single_threaded_blas  # noqa: F401
from lowrank_recsys.solvers.blocks.local import LocalBlocks as LocalTable  # noqa: F401
from lowrank_recsys.solvers.units import Units, moments  # noqa: F401
