"""The paper's simulations: its problems, its competitors and its figures, open to other estimators and sizes."""

from lowrank_recsys.simulation._babacan import variational_bayes
from lowrank_recsys.simulation._bound import cramer_rao_bound
from lowrank_recsys.simulation._cache import make_folder
from lowrank_recsys.simulation._estimators import ESTIMATORS, rsvm
from lowrank_recsys.simulation._experiments import EXPERIMENTS, FIGURES, choose, run_experiments
from lowrank_recsys.simulation._figures import plot_results
from lowrank_recsys.simulation._nuclear import nuclear_norm
from lowrank_recsys.simulation._problems import Problem, Setting
from lowrank_recsys.simulation._runner import PAPER_BATCHES, PAPER_REPEATS, simulate
from lowrank_recsys.simulation._scores import nmse

__all__ = [
    "ESTIMATORS",
    "Problem",
    "Setting",
    "cramer_rao_bound",
    "nmse",
    "nuclear_norm",
    "plot_results",
    "rsvm",
    "run_experiments",
    "simulate",
    "variational_bayes",
]
