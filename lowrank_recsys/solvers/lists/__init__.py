"""The list model: which item a user picks next. It is this project's extension, and the whole model for clicks.

Each of the `signals` learns a table from the history. A fixed blend of them chooses some `candidates` for a user, and
the `ranker` turns the signals' values for those into chances. It learns from `examples` that the tables have not seen.
"""

from lowrank_recsys.solvers.lists.fitting import fit_lists
from lowrank_recsys.solvers.lists.item_similarities import ItemSimilarities
from lowrank_recsys.solvers.lists.links import closest_items
from lowrank_recsys.solvers.lists.model import ListModel, Offer
from lowrank_recsys.solvers.lists.similarity import likely_reasons, list_factors, user_similarities
from lowrank_recsys.solvers.lists.storage import lists_from_state, lists_to_state
from lowrank_recsys.solvers.lists.together import Together
from lowrank_recsys.solvers.lists.updating import follow_change
