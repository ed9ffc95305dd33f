"""`RSVM`: fitting, predicting, recommending and storing a model of ratings."""

from lowrank_recsys.recommender._request import RANK_BY
from lowrank_recsys.recommender._rsvm import RSVM

__all__ = ["RANK_BY", "RSVM"]
