"""Splits, metrics and the comparison of algorithms on the same folds."""

from lowrank_recsys.evaluation._algorithms import resolve
from lowrank_recsys.evaluation._compare import DEFAULT_TOP_N, check_settings, compare
from lowrank_recsys.evaluation._comparison import Comparison
from lowrank_recsys.evaluation._metrics import interval_coverage, ranking_metrics
from lowrank_recsys.evaluation._splits import SEQUENTIAL_SPLITS

__all__ = ["Comparison", "compare", "interval_coverage", "ranking_metrics"]
