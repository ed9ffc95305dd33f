"""What someone new has rated or picked, from the flags of `recommend`."""

import math
import shlex
from collections.abc import Hashable
from typing import TYPE_CHECKING

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.cli._catalogue import Catalogue
from lowrank_recsys.cli._console import tell

if TYPE_CHECKING:
    from lowrank_recsys.recommender import RSVM


def typed_ratings(model: "RSVM", catalogue: Catalogue, rated: list[str], picked: list[str]) -> dict[Hashable, float]:
    """Each item's rating."""
    if picked:
        example = shlex.quote(f"{picked[0]}={model.scale_[1]:g}")
        raise InputError(f"--picked is for a model of clicks, and this one needs ratings, as in: --rate {example}")
    ratings: dict[Hashable, float] = {}
    for text, value in [_with_rating(text, *model.scale_) for text in rated]:
        if ratings.setdefault(item := catalogue.find(text), value) != value:
            raise InputError(f"{catalogue.label(item)} is given two ratings. Keep one.")
    for item, value in ratings.items():
        tell(f"Rated {value:g}: {catalogue.label(item)}")
    return ratings


def typed_picks(
    catalogue: Catalogue, counted: list[str], picked: list[str], earlier: list[Hashable]
) -> list[Hashable] | dict[Hashable, float]:
    """The `earlier` items and then the typed ones, in order. If some have a count, each item's count instead."""
    typed = [*map(_with_count, counted), *((text, 1.0) for text in picked)]
    items, counts = [catalogue.find(text) for text, _ in typed], dict[Hashable, float]()
    for item, (_, count) in zip(items, typed, strict=True):
        counts[item] = counts.get(item, 0.0) + count
    for item, count in counts.items():
        tell(f"{'Picked' if count == 1 else f'Picked {count:g} times'}: {catalogue.label(item)}")
    if all(count == 1 for _, count in typed):
        return [*(item for item in earlier if item not in counts), *items]
    return dict.fromkeys(earlier, 1.0) | counts


def _with_rating(text: str, low: float, high: float) -> tuple[str, float]:
    item, value = _split(text)
    if not item or not math.isfinite(value):
        example = shlex.quote(f"{item or text.strip('= ') or 'TITLE'}={high:g}")
        raise InputError(f'--rate {text!r} is not an item, "=" and a number. Write it like --rate {example}')
    if not low <= value <= high:
        raise InputError(f"The rating {value:g} for {item!r} is off the model's scale, {low:g} to {high:g}.")
    return item, value


def _with_count(text: str) -> tuple[str, float]:
    item, value = _split(text)
    if not item or math.isnan(value):
        return text, 1.0
    if not 0 < value < math.inf:
        raise InputError(f"This model is of clicks, so {value:g} in {text!r} is a count, which must be above zero.")
    return item, value


def _split(text: str) -> tuple[str, float]:
    """What stands before the last "=", and the number after it, or NaN."""
    item, _, number = (part.strip() for part in text.rpartition("="))
    try:
        return item, float(number)
    except ValueError:
        return item, math.nan
