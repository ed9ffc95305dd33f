"""The signals, one in each file. To add one, write its class and list it here."""

from lowrank_recsys.solvers.lists.signals.attributes import Attributes
from lowrank_recsys.solvers.lists.signals.baskets import Baskets
from lowrank_recsys.solvers.lists.signals.factors import Factors
from lowrank_recsys.solvers.lists.signals.liking import PredictedRating
from lowrank_recsys.solvers.lists.signals.neighbours import Neighbours
from lowrank_recsys.solvers.lists.signals.order import Order
from lowrank_recsys.solvers.lists.signals.popularity import Popularity
from lowrank_recsys.solvers.lists.signals.repeats import Repeats
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training
from lowrank_recsys.solvers.lists.signals.similar_users import SimilarUsers
from lowrank_recsys.solvers.lists.signals.trend import Trend

# They add to the blend in this order. The factors start it, and the attributes' stand-ins read what is there by then.
SIGNALS: tuple[type[Signal], ...] = (
    Factors,
    Neighbours,
    Order,
    Baskets,
    Popularity,
    Trend,
    Repeats,
    SimilarUsers,
    Attributes,
    PredictedRating,
)
