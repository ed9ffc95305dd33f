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


def typed_history(
    model: "RSVM", catalogue: Catalogue, rated: list[str], picked: list[str]
) -> tuple[dict[Hashable, float], list[Hashable] | None]:
    """Each item's rating or count and, if these are picks without counts, the items in the order given."""
    if picked and not model.implicit_:
        example = shlex.quote(f"{picked[0]}={model.scale_[1]:g}")
        raise InputError(f"--picked is for a model of clicks, and this one needs ratings, as in: --rate {example}")
    history: dict[Hashable, float] = {}
    typed = [*(_split(text, model) for text in rated), *((text, 1.0) for text in picked)]
    events = [(catalogue.find(text), value) for text, value in typed]
    for item, value in events:
        if model.implicit_:
            history[item] = history.get(item, 0.0) + value
        elif history.setdefault(item, value) != value:
            raise InputError(f"{catalogue.label(item)} is given two ratings. Keep one.")
    for item, value in history.items():
        verb = f"Rated {value:g}" if not model.implicit_ else "Picked" if value == 1 else f"Picked {value:g} times"
        tell(f"{verb}: {catalogue.label(item)}")
    are_picks = model.implicit_ and all(value == 1 for _, value in events)
    return history, [item for item, _ in events] if are_picks else None


def _split(text: str, model: "RSVM") -> tuple[str, float]:
    item, _, number = (part.strip() for part in text.rpartition("="))
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if model.implicit_:
        if not item or math.isnan(value):
            return text, 1.0
        if not 0 < value < math.inf:
            raise InputError(f"This model is of clicks, so {value:g} in {text!r} is a count, which must be above zero.")
        return item, value
    low, high = model.scale_
    if not item or not math.isfinite(value):
        example = shlex.quote(f"{item or text.strip('= ') or 'TITLE'}={high:g}")
        raise InputError(f'--rate {text!r} is not an item, "=" and a number. Write it like --rate {example}')
    if not low <= value <= high:
        raise InputError(f"The rating {value:g} for {item!r} is off the model's scale, {low:g} to {high:g}.")
    return item, value
