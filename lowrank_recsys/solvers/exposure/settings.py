"""The settings that the exposure model chooses for itself."""

from typing import NamedTuple


class Settings(NamedTuple):
    """Everything that the search on held-out picks decides. The defaults are where it starts.

    A pick weight has three parts: factors, neighbours and successors. Each part has a weight and two exponents. With
    n an item's number of picks, an item of the history is multiplied by n ** source and a candidate by n ** target.
    """

    rank: int = 64
    # The ridge penalty, as a multiple of the smallest eigenvalue kept.
    ridge: float = 1.0
    factor_weight: float = 1.0
    factor_source: float = -0.3
    factor_target: float = 0.1
    neighbour_weight: float = 1.0
    # Cosines are raised to this power. A high one favours the closest neighbours.
    neighbour_power: float = 1.0
    neighbour_source: float = 0.1
    neighbour_target: float = 0.2
    successor_weight: float = 0.0
    successor_source: float = -0.5
    successor_target: float = -0.2
    # Popularity counts as much as this many picks in a history.
    popularity: float = 1.0
    # A pick is weighted by its count to this power, so 0 ignores the counts.
    count_power: float = 0.0
    # A pick is weighted by floor + (1 - floor) * 2 ** (-later picks / half life), so a floor of 1 ignores the order.
    recency_floor: float = 1.0
    recency_half_life: float = 3.0
    # An item's personal weight is multiplied by its trend to this power, so 0 ignores the trend.
    trend_power: float = 0.0
    # The same for the item's popularity.
    popularity_trend_power: float = 0.0

    @property
    def uses_trend(self) -> bool:
        return self.trend_power > 0 or self.popularity_trend_power > 0
