"""Which algorithms a comparison runs: those asked for, and those that join them to keep it fair."""

import copy

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import Ratings
from lowrank_recsys.evaluation._algorithms import Algorithm, Algorithms, Features, resolve, uses_features
from lowrank_recsys.evaluation._splits import Split
from lowrank_recsys.recommender import RSVM

FOR_RATINGS = ("RSVM", "SVD", "BaselineOnly", "KNNBaseline")


def asked_for(
    algorithms: Algorithms | None, ratings: Ratings, split: str, features: Features, seed: int
) -> dict[str, Algorithm]:
    """The named algorithms or, if none is named, those that suit the data."""
    if algorithms is None:
        algorithms = "all" if ratings.implicit else FOR_RATINGS
        if ratings.implicit and split == "new-items":
            algorithms = "RSVM-features"
    return resolve(algorithms, seed, features, implicit=ratings.implicit)


def baselines(division: Split, seed: int) -> dict[str, Algorithm]:
    """What lists must beat under this split."""
    if division.holds_out_items:
        return resolve("Random", seed)
    return resolve("Popularity,RecentPopularity" if division.by_time else "Popularity", seed)


def informed_models(
    chosen: dict[str, Algorithm], ratings: Ratings, division: Split, use_time: bool, features: Features
) -> dict[str, Algorithm]:
    """Copies of the plain RSVM that each see one thing more than the peers do: the times, or the attributes."""
    models = [model for model in chosen.values() if isinstance(model, RSVM)]
    if not use_time and any(model.use_time for model in models):
        raise InputError("RSVM-time needs the times. Leave out --no-time (in Python, use_time=False), or that model.")
    extra: dict[str, dict[str, object]] = {}
    plain = chosen.get("RSVM")
    if isinstance(plain, RSVM):
        # Clicks are scored by their lists alone, and lists use times only on a split by time.
        if use_time and ratings.timestamps is not None and (division.by_time or not ratings.implicit):
            extra["RSVM-time"] = {"use_time": True}
        if features:
            extra["RSVM-features"] = dict(features)
        return {name: copy.copy(plain).set_params(**more) for name, more in extra.items() if name not in chosen}
    if features and not any(uses_features(model, role) for model in models for role in ("user", "item")):
        raise InputError("None of these algorithms would use the attributes. Add RSVM-features to them.")
    return {}
