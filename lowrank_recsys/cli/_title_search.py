"""Moved to `lowrank_recsys.data`."""

from lowrank_recsys.data._title_search import TitleSearch

__all__ = ["TitleSearch"]
