"""The arguments that say how a user's list is ranked, checked."""

from typing import NamedTuple

from lowrank_recsys._core.checks import check_fraction
from lowrank_recsys._core.errors import InputError
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import IncludeRated

# How many standard deviations each order by rating adds to the estimate.
DEVIATIONS = {"rating": 0.0, "cautious": -1.0, "optimistic": 1.0}
RANK_BY = ("chance", *DEVIATIONS)


class Ranking(NamedTuple):
    """`step` is that of `choose`."""

    rank_by: str = "chance"
    include_rated: IncludeRated = False
    discovery: float = 0.0
    step: int | None = None


def read_ranking(fitted: Fitted, rank_by: str, include_rated: bool | str, discovery: float) -> Ranking:
    if not isinstance(rank_by, str) or rank_by not in RANK_BY:
        raise InputError(f"rank_by={rank_by!r} is unknown. Use one of: {', '.join(map(repr, RANK_BY))}.")
    if fitted.implicit and rank_by != "chance":
        raise InputError(f"rank_by={rank_by!r} orders by predicted rating, and clicks have none. Use 'chance'.")
    check_fraction("discovery", discovery)
    if discovery and rank_by != "chance":
        raise InputError(f"discovery works with rank_by='chance'. The order {rank_by!r} does not favour popular items.")
    if isinstance(include_rated, str) and include_rated != "only":
        raise InputError(f"include_rated={include_rated!r} is unknown. Use False, True or 'only'.")
    return Ranking(rank_by, "only" if isinstance(include_rated, str) else bool(include_rated), float(discovery))
