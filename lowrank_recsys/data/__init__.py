"""Reading ratings, clicks, pairs and titles from files, tables in memory and named data sets.

A source passes through four stages. `_datasets` turns a set's name into a file or a frame. `_readers` turns that into
a `SourceTable`. `_detection` decides from a sample what the columns are. `_parsing` turns their cells into `Ratings`.
"""

from lowrank_recsys._core.ids import match_ids
from lowrank_recsys.data import _partitions as partitions
from lowrank_recsys.data._attributes import AttributeEncoder, check_attribute_ids, load_attributes
from lowrank_recsys.data._datasets import named
from lowrank_recsys.data._detection.names import is_author_name
from lowrank_recsys.data._load import load_like, load_ratings
from lowrank_recsys.data._notes import counted, option
from lowrank_recsys.data._pairs import load_pairs, read_pairs
from lowrank_recsys.data._parsing.times import to_seconds
from lowrank_recsys.data._partitions import Partitions, is_dask_frame
from lowrank_recsys.data._personal import PersonalRatings, load_personal_ratings
from lowrank_recsys.data._ratings import Ratings
from lowrank_recsys.data._summary import summarise
from lowrank_recsys.data._table import Source
from lowrank_recsys.data._title_search import TitleSearch
from lowrank_recsys.data._titles import find_titles, load_authors, load_titles

__all__ = ["Ratings", "find_titles", "load_attributes", "load_pairs", "load_ratings", "load_titles", "match_ids"]
