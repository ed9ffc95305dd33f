"""`RSVM`: fitting, predicting, recommending and storing a model of ratings."""

from lowrank_recsys.recommender._request import RANK_BY
from lowrank_recsys.recommender._rsvm import RSVM
from lowrank_recsys.recommender._serving import Ask, Event, Lister

__all__ = ["RANK_BY", "RSVM"]
