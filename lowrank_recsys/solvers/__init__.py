"""The solvers: arrays in, posterior out. Users call `complete`, `reconstruct` and `RSVM` instead.

The names below are all that other packages may use. Each is imported on first use.
"""

from typing import TYPE_CHECKING

from lowrank_recsys._core.lazy import lazy_exports

if TYPE_CHECKING:
    from lowrank_recsys.solvers.blocks.cluster import ClusterBlocks, Workers
    from lowrank_recsys.solvers.context import NO_CONTEXT, Attributes, Context
    from lowrank_recsys.solvers.gibbs.model import GibbsModel
    from lowrank_recsys.solvers.lists import (
        ItemSimilarities,
        ListModel,
        Offer,
        Together,
        closest_items,
        fit_lists,
        follow_change,
        likely_reasons,
        list_factors,
        lists_from_state,
        lists_to_state,
        user_similarities,
    )
    from lowrank_recsys.solvers.matrix_model import fit_matrix, solver_for
    from lowrank_recsys.solvers.measurements import Entries, Operator, checked_values, root_mean_square
    from lowrank_recsys.solvers.options import Options, Seed, seed_from
    from lowrank_recsys.solvers.ordinal import RatingScale, fit_scale
    from lowrank_recsys.solvers.paper.exact import solve_altered
    from lowrank_recsys.solvers.rating_model import RatingModel, UserPosteriors, fit_ratings, model_class
    from lowrank_recsys.solvers.solution import Solution
    from lowrank_recsys.solvers.temporal import TimeEffects, fit_time_effects
    from lowrank_recsys.solvers.variational.solver import FactorFit

__getattr__ = lazy_exports(
    __name__,
    {
        "blocks.cluster": ["ClusterBlocks", "Workers"],
        "context": ["Attributes", "Context", "NO_CONTEXT"],
        "gibbs.model": ["GibbsModel"],
        "lists": [
            "ItemSimilarities",
            "ListModel",
            "Offer",
            "Together",
            "closest_items",
            "fit_lists",
            "follow_change",
            "likely_reasons",
            "list_factors",
            "lists_from_state",
            "lists_to_state",
            "user_similarities",
        ],
        "matrix_model": ["fit_matrix", "solver_for"],
        "measurements": ["Entries", "Operator", "checked_values", "root_mean_square"],
        "options": ["Options", "Seed", "seed_from"],
        "ordinal": ["RatingScale", "fit_scale"],
        "paper.exact": ["solve_altered"],
        "rating_model": ["RatingModel", "UserPosteriors", "fit_ratings", "model_class"],
        "solution": ["Solution"],
        "temporal": ["TimeEffects", "fit_time_effects"],
        "variational.solver": ["FactorFit"],
    },
)
