"""The algorithms that can be compared, by name."""

import copy
import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import surprise

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.evaluation._baselines import (
    ALS,
    CoCounts,
    ItemKNN,
    OwnMostBought,
    Popularity,
    RandomOrder,
    RecentPopularity,
)
from lowrank_recsys.evaluation._surprise_scores import SeededNormalPredictor
from lowrank_recsys.recommender import RSVM

Algorithm: TypeAlias = surprise.AlgoBase | Popularity
Algorithms: TypeAlias = str | Iterable[str] | Mapping[str, str | surprise.AlgoBase]
# The arguments item_features and user_features of RSVM, where they are given.
Features: TypeAlias = Mapping[str, object]

# Surprise's own defaults, but seeded and silent.
_SURPRISE: dict[str, Callable[[int], Algorithm]] = {
    "SVD": lambda seed: surprise.SVD(random_state=seed),
    "SVDpp": lambda seed: surprise.SVDpp(random_state=seed),
    "NMF": lambda seed: surprise.NMF(random_state=seed),
    "BaselineOnly": lambda _: surprise.BaselineOnly(verbose=False),
    "KNNBaseline": lambda _: surprise.KNNBaseline(verbose=False),
    "KNNBasic": lambda _: surprise.KNNBasic(verbose=False),
    "KNNWithMeans": lambda _: surprise.KNNWithMeans(verbose=False),
    "KNNWithZScore": lambda _: surprise.KNNWithZScore(verbose=False),
    "SlopeOne": lambda _: surprise.SlopeOne(),
    "CoClustering": lambda seed: surprise.CoClustering(random_state=seed),
    "NormalPredictor": SeededNormalPredictor,
}
_BASELINES: dict[str, Callable[[int], Algorithm]] = {
    "ALS": ALS,
    "ItemKNN": ItemKNN,
    "Popularity": Popularity,
    "RecentPopularity": RecentPopularity,
    "OwnMostBought": OwnMostBought,
    "CoCounts": CoCounts,
    "Random": RandomOrder,
}
_PEERS = _SURPRISE | _BASELINES
_PEER_SPELLINGS = {name.lower(): name for name in _PEERS} | {"svd++": "SVDpp", "popular": "Popularity"}
_ALL_FOR_RATINGS = ("RSVM", *_SURPRISE)
_ALL_FOR_CLICKS = ("RSVM", "ALS", "ItemKNN")

# What may follow "RSVM-": the parameter that each word sets.
_VARIANTS = {
    "factored": "solver",
    "iterative": "solver",
    "exact": "solver",
    "auto": "solver",
    "logdet": "penalty",
    "schatten": "penalty",
    "left": "sides",
    "right": "sides",
    "paper": "preset",
    "time": "use_time",
    "features": "features",
}
_PAPER_SPELLINGS = {"ld": "logdet", "sn": "schatten"}


def resolve(
    algorithms: Algorithms, seed: int, features: Features | None = None, *, implicit: bool = False
) -> dict[str, Algorithm]:
    """Unfitted algorithms by the name to show, in the order asked for, each once."""
    if isinstance(algorithms, Mapping):
        chosen = {str(label): _given(algorithm, seed, features) for label, algorithm in algorithms.items()}
    else:
        everything = _ALL_FOR_CLICKS if implicit else _ALL_FOR_RATINGS
        chosen = dict(_named(name, seed, features) for name in _split_names(algorithms, everything))
    if not chosen:
        raise InputError(f"No algorithm was named. {_choices()}")
    return chosen


def uses_features(algorithm: Algorithm, role: str) -> bool:
    return isinstance(algorithm, RSVM) and getattr(algorithm, f"{role}_features") is not None


def _split_names(algorithms: str | Iterable[str], everything: Iterable[str]) -> list[str]:
    groups = list(algorithms) if isinstance(algorithms, Iterable) and not isinstance(algorithms, str) else [algorithms]
    names: list[str] = []
    for group in groups:
        if not isinstance(group, str):
            raise InputError("Give algorithms by name, or your own in a dict: {'tuned SVD': SVD(n_epochs=50)}.")
        for name in group.replace(",", " ").split():
            names.extend(everything if name.lower() == "all" else [name])
    return names


def _given(algorithm: object, seed: int, features: Features | None) -> Algorithm:
    if isinstance(algorithm, str):
        return _named(algorithm, seed, features)[1]
    if not isinstance(algorithm, surprise.AlgoBase):
        raise InputError(f"{algorithm!r} is neither a name nor an instance of a Surprise algorithm, such as SVD().")
    if isinstance(algorithm, RSVM) and algorithm.use_time is None:
        # Surprise's algorithms see no times, so neither does a model that has not asked for them.
        algorithm = copy.copy(algorithm)
        algorithm.use_time = False
    return algorithm


def _named(name: str, seed: int, features: Features | None) -> tuple[str, Algorithm]:
    first, *words = (_PAPER_SPELLINGS.get(word, word) for word in re.split("[-_:]", name.lower()))
    if peer := _PEER_SPELLINGS.get("".join([first, *words])):
        return peer, _PEERS[peer](seed)
    if first != "rsvm" or not set(words) <= set(_VARIANTS):
        raise InputError(f"There is no algorithm {name!r}. {_suggestion(name)}{_choices()}")
    settings: dict[str, Any] = {}
    for word in words:
        if settings.setdefault(_VARIANTS[word], word) != word:
            raise InputError(f"{name!r} sets the {_VARIANTS[word]} twice. To compare the two, name each by itself.")
    settings["use_time"] = "time" in words
    if settings.pop("features", None):
        if not features:
            raise InputError(
                f"{name} needs attributes. Give --item-features or --user-features (in Python, item_features=)."
            )
        settings |= features
    return "-".join(["RSVM", *(word for word in _VARIANTS if word in words)]), RSVM(random_state=seed, **settings)


def _suggestion(name: str) -> str:
    spellings = {known.lower(): known for known in ("RSVM", *_PEERS, *(f"RSVM-{word}" for word in _VARIANTS))}
    close = difflib.get_close_matches(name.lower(), spellings, n=1)
    return f"Did you mean {spellings[close[0]]}? " if close else ""


def _choices() -> str:
    return (
        f"Choose from: RSVM, {', '.join(_PEERS)}, all. RSVM takes a solver (-factored, -iterative, -exact), "
        "a penalty (-logdet, -schatten), -time and -features, as in RSVM-iterative-schatten."
    )
