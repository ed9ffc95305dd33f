"""Splits, metrics and the comparison of algorithms on the same folds."""

from lowrank_recsys.evaluation._comparison import Comparison, compare
from lowrank_recsys.evaluation._metrics import interval_coverage, ranking_metrics

__all__ = ["Comparison", "compare", "interval_coverage", "ranking_metrics"]
