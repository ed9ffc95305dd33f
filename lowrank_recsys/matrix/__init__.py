"""A whole low-rank matrix from some of its entries, or from linear measurements."""

from lowrank_recsys.matrix._solve import Fit, complete, reconstruct

__all__ = ["Fit", "complete", "reconstruct"]
