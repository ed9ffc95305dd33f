"""Rating tables: reading them from files, frames and named data sets."""

from lowrank_recsys.data._load import load_pairs, load_ratings
from lowrank_recsys.data._parsing.ids import match_ids
from lowrank_recsys.data._ratings import Ratings
from lowrank_recsys.data._titles import find_titles, load_titles

__all__ = ["Ratings", "find_titles", "load_pairs", "load_ratings", "load_titles", "match_ids"]
