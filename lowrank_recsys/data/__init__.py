"""Rating tables: reading them from files, frames and named data sets."""

from lowrank_recsys.data._load import load_pairs, load_ratings, load_titles
from lowrank_recsys.data._ratings import Ratings

__all__ = ["Ratings", "load_pairs", "load_ratings", "load_titles"]
