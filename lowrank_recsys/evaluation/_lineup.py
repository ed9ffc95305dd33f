"""Which algorithms a comparison runs: those asked for, and those that join them to keep it fair."""

import copy

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.evaluation._algorithms import Algorithm, Algorithms, Features, resolve, uses_features
from lowrank_recsys.evaluation._fold import Protocol
from lowrank_recsys.evaluation._log import Log
from lowrank_recsys.recommender import RSVM

FOR_RATINGS = ("RSVM", "SVD", "BaselineOnly", "KNNBaseline")
NEW_ITEMS_NEED_FEATURES = (
    "Only their attributes can rank items that training has not seen. "
    "Give them with --item-features (in Python, item_features=), or use another split."
)


def asked_for(
    algorithms: Algorithms | None, implicit: bool, split: str, features: Features, seed: int
) -> dict[str, Algorithm]:
    """The named algorithms or, if none is named, those that suit the data."""
    if algorithms is None and not implicit:
        algorithms = FOR_RATINGS
    elif algorithms is None and split == "new-items":
        if "item_features" not in features:
            raise InputError(NEW_ITEMS_NEED_FEATURES)
        algorithms = "RSVM-features"
    return resolve("all" if algorithms is None else algorithms, seed, features, implicit=implicit)


def baselines(log: Log, protocol: Protocol, repeats_apart: bool, seed: int) -> dict[str, Algorithm]:
    """What lists must beat under this split."""
    if protocol.holds_out_items:
        return resolve("Random", seed)
    joins = {
        "Popularity": True,
        "RecentPopularity": log.history.has_dates if protocol.sequential else protocol.by_time,
        "OwnMostBought": repeats_apart or protocol.include_rated,
        "CoCounts": repeats_apart or protocol.sequential,
    }
    return resolve([name for name in joins if joins[name]], seed)


def informed_models(
    chosen: dict[str, Algorithm], log: Log, protocol: Protocol, use_time: bool, features: Features
) -> dict[str, Algorithm]:
    """Copies of the plain RSVM that each see one thing more than the peers do: the times, or the attributes."""
    models = [model for model in chosen.values() if isinstance(model, RSVM)]
    if not use_time and any(model.use_time for model in models):
        raise InputError("RSVM-time needs the times. Leave out --no-time (in Python, use_time=False), or that model.")
    extra: dict[str, dict[str, object]] = {}
    plain = chosen.get("RSVM")
    if isinstance(plain, RSVM):
        # Clicks are scored by their lists alone, and lists use times only on a split by time.
        if use_time and log.events.times is not None and (protocol.by_time or not log.ratings.implicit):
            extra["RSVM-time"] = {"use_time": True}
        if features:
            extra["RSVM-features"] = dict(features)
        return {name: copy.copy(plain).set_params(**more) for name, more in extra.items() if name not in chosen}
    if features and not any(uses_features(model, role) for model in models for role in ("user", "item")):
        raise InputError("None of these algorithms would use the attributes. Add RSVM-features to them.")
    return {}
