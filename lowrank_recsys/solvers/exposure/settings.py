"""The settings that the exposure model chooses for itself."""

from typing import NamedTuple


class Settings(NamedTuple):
    """The search on held-out picks decides these, starting from the defaults.

    A pick weight has three parts: factors, neighbours and successors. Each part has a weight and two exponents. With
    n an item's number of picks, an item of the history is multiplied by n ** source and a candidate by n ** target.
    """

    rank: int = 64
    # The ridge penalty, as a multiple of the smallest eigenvalue kept.
    ridge: float = 3.0
    factor_weight: float = 1.0
    factor_source: float = -0.5
    # This just undoes the damping of the items in the eigenvectors.
    factor_target: float = 0.25
    neighbour_weight: float = 1.0
    # The neighbours' regression weights are raised to this power. A high one favours the closest neighbours.
    neighbour_power: float = 0.75
    neighbour_source: float = -0.3
    neighbour_target: float = 0.2
    successor_weight: float = 0.0
    successor_source: float = -0.5
    successor_target: float = -0.2
    # Popularity counts as much as this many picks in a history. It matters only to short ones, so it is not searched.
    popularity: float = 3.0
    # A pick is weighted by its count to this power, so 0 ignores the counts.
    count_power: float = 0.0
    # A pick is weighted by floor + (1 - floor) * 2 ** (-later picks / half life), so a floor of 1 ignores the order.
    recency_floor: float = 1.0
    recency_half_life: float = 3.0
    # An item's personal weight is multiplied by its trend to this power, so 0 ignores the trend.
    trend_power: float = 0.0
    # The same for the item's popularity.
    popularity_trend_power: float = 0.0
    # A pick counts half as recent once this share of all picks has come after it.
    trend_half_life: float = 0.1
    # A trend is shrunk towards 1 as if this many more recent picks had been both expected and seen.
    trend_prior: float = 1.0

    @property
    def uses_trend(self) -> bool:
        return self.trend_power > 0 or self.popularity_trend_power > 0
