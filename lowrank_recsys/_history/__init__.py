"""What users did, and the rules for repeats, missing times, returns and "now". Users and items are positions here.

Loading, fitting, updating and evaluating all go through `History`, so they cannot disagree on those rules.
"""

from lowrank_recsys._history.clicks import ClickHistory
from lowrank_recsys._history.events import NO_BASKET, Events, basket_keys
from lowrank_recsys._history.history import History, time_order
from lowrank_recsys._history.kinds import MOST_KINDS, Kinds, united_kinds
from lowrank_recsys._history.ratings import RatingHistory
