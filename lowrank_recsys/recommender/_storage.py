"""A fitted model as plain state, a header and arrays, which both model files and pickles hold.

docs/model-file.md describes it. Every later release must still read every earlier version.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import asdict
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN, IdMap, native
from lowrank_recsys._core.sparse import csr_from_arrays, csr_to_arrays
from lowrank_recsys._history import ClickHistory, RatingHistory
from lowrank_recsys.data import AttributeEncoder
from lowrank_recsys.recommender import _archive
from lowrank_recsys.recommender._attributes import EncodedAttributes
from lowrank_recsys.recommender._item_values import ItemValues
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._stored_history import history_from_state, history_to_state
from lowrank_recsys.recommender._types import File, Titles
from lowrank_recsys.recommender._variants import FittedClicks, FittedRatings
from lowrank_recsys.solvers import (
    ListModel,
    Options,
    RatingScale,
    TimeEffects,
    lists_from_state,
    lists_to_state,
    model_class,
    seed_from,
)

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]

_CLICKS = "clicks"
_ROLES = ("user", "item")
# Version 2 only adds to version 1. These are its new fields, as they are for a model that has none of the new parts.
_NEW_IN_VERSION_2 = {"use_time": None, "now": None, "attributes": dict.fromkeys(_ROLES)}


def save(fitted: Fitted, file: File, **texts: Titles | None) -> None:
    """Write a model file. It holds every lazily built part, so that a loaded model is ready to serve."""
    _archive.check_target(file)
    ids = {"users": _ids_to_json(fitted.users), "items": _ids_to_json(fitted.items)}
    given = {name: _title_list(some, fitted.items) for name, some in texts.items() if some is not None}
    header, arrays = to_state(fitted.completed())
    del header["settings"]["n_threads"]
    _archive.write_archive(file, header | ids | given, arrays)


def load(file: File) -> Fitted:
    version, header, arrays = _archive.read_archive(file)
    try:
        ids = {side: _ids_from_json(header[side]) for side in ("users", "items")}
        return from_state(version, header | ids, arrays)
    except _archive.DAMAGE as error:
        raise _archive.damaged(file, error) from error


def to_state(fitted: Fitted) -> tuple[Header, Arrays]:
    """The state in the present version, with the ids as they are. A part that has not been built is left out."""
    if fitted.built("backlog"):
        # The list model no longer follows from the stored data alone.
        fitted.with_built(lists=fitted.lists)
    model = fitted.model if isinstance(fitted, FittedRatings) else None
    events, arrays = history_to_state(fitted.history)
    sides = dict(zip(_ROLES, fitted.attributes, strict=True))
    header = {
        "kind": getattr(model, "kind", _CLICKS),
        "settings": {name: native(value) for name, value in asdict(fitted.options).items()},
        "scale": fitted.scale,
        "users": fitted.users.index.tolist(),
        "items": fitted.items.index.tolist(),
        "titles": None if fitted.titles is None else _title_list(fitted.titles, fitted.items),
        "authors": None if fitted.authors is None else _title_list(fitted.authors, fitted.items),
        "use_time": fitted.use_time,
        "events": events,
        "reading": dict(fitted.reading),
        "lists": None,
        "item_values": None,
        "attributes": {role: side and side.encoder.to_state() for role, side in sides.items()},
    }
    for role, side in sides.items():
        arrays |= csr_to_arrays(side.values, f"{role}_attributes/") if side else {}
    if (side := sides["item"]) and side.given:
        header["item_values"], tables = side.given.to_state()
        arrays |= {f"item_values/{name}": table for name, table in tables.items()}
    if (lists := fitted.built("lists")) is not None:
        header["lists"], tables = lists_to_state(lists)
        arrays |= {f"lists/{name}": table for name, table in tables.items()}
    parts = {"model": model, "time_effects": fitted.time_effects, "rating_scale": fitted.built("rating_scale")}
    for folder, part in parts.items():
        arrays |= {} if part is None else {f"{folder}/{name}": array for name, array in part.to_arrays().items()}
    return header, arrays


def from_state(version: int, header: Header, arrays: Arrays) -> Fitted:
    """The inverse of `to_state`, for any version. Raises one of `_archive.DAMAGE` if the parts do not fit together."""
    if version < 2:
        header = _NEW_IN_VERSION_2 | header
    if version < 3:
        events = {
            "columns": [] if header["now"] is None else ["times"],
            "kinds": [""],
            "negative": None,
            "target": None,
        }
        header = header | {"events": events, "reading": {}, "lists": None, "item_values": None}
    users, items = (_id_map(header[f"{role}s"], role) for role in _ROLES)
    shape, (low, high) = (len(users), len(items)), map(float, header["scale"])
    if not low <= high or not isinstance(header["use_time"], bool | None):
        raise ValueError("the scale or the setting for time makes no sense")
    parts: dict[str, Any] = {
        "users": users,
        "items": items,
        "options": Options(**header["settings"] | {"seed": seed_from(header["settings"]["seed"])}),
        "scale": (low, high),
        "use_time": header["use_time"],
        "attributes": (_attributes(header, arrays, users), _attributes(header, arrays, items)),
        "titles": _title_series(header["titles"], items),
        "authors": _title_series(header.get("authors"), items),
        "reading": _reading(header["reading"]),
        "from_earlier_format": version < 3,
    }
    lists = _lists(header, arrays, shape, parts["attributes"][1])
    if header["kind"] == _CLICKS:
        history = history_from_state(ClickHistory(), header["events"], arrays, shape, version)
        return FittedClicks(stored=history, **parts).with_built(lists=lists)
    history = history_from_state(RatingHistory(), header["events"], arrays, shape, version)
    model = model_class(header["kind"]).from_arrays(_under("model/", arrays))
    effects, rating_scale = _under("time_effects/", arrays), _under("rating_scale/", arrays)
    if model.shape != shape or (effects and history.now is None):
        raise ValueError("the model and the ratings do not fit together")
    parts |= {"model": model, "time_effects": TimeEffects.from_arrays(effects) if effects else None}
    return FittedRatings(stored=history, **parts).with_built(
        lists=lists,
        rating_scale=RatingScale.from_arrays(rating_scale) if rating_scale else None,
    )


def _under(folder: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(folder): array for name, array in arrays.items() if name.startswith(folder)}


def _lists(
    header: Header, arrays: Arrays, shape: tuple[int, int], attributes: EncodedAttributes | None
) -> ListModel | None:
    if header["lists"] is None:
        return None
    sizes = {"users": shape[0], "items": shape[1], "attribute values": attributes.values.shape[1] if attributes else 0}
    return lists_from_state(header["lists"], _under("lists/", arrays), sizes)


def _reading(reading: object) -> dict[str, Any]:
    if not isinstance(reading, dict) or not all(isinstance(one, str | int | list | None) for one in reading.values()):
        raise ValueError("the reading is no table of keywords")
    return reading


def _attributes(header: Header, arrays: Arrays, ids: IdMap) -> EncodedAttributes | None:
    if (state := header["attributes"][ids.role]) is None:
        return None
    encoder = AttributeEncoder.from_state(state)
    values = csr_from_arrays(arrays, f"{ids.role}_attributes/", (len(ids), len(encoder.groups)))
    columns = header["item_values"] if ids.role == "item" else None
    given = None if columns is None else ItemValues.from_state(columns, _under("item_values/", arrays), len(ids))
    return EncodedAttributes(encoder, values.astype(np.float32, copy=False), given)


def _title_list(titles: Titles, items: IdMap) -> list[str | None] | None:
    """A title or None for each of the model's items, or None if none has a title."""
    if not isinstance(titles, Mapping | pd.Series):
        raise InputError("Pass titles as {item: title}, or as a Series of titles indexed by item.")
    given = [(item, str(title)) for item, title in titles.items() if pd.isna(title) is not True]
    codes = items.codes([item for item, _ in given]).tolist()
    by_code = {code: title for code, (_, title) in zip(codes, given, strict=True) if code != UNKNOWN}
    if given and not by_code:
        message = f"No title is kept: the model knows none of their items, such as {given[0][0]!r}."
        notify(message)
    return [by_code.get(code) for code in range(len(items))] if by_code else None


def _title_series(texts: list[str | None] | None, items: IdMap) -> pd.Series | None:
    if texts is None:
        return None
    if len(texts) != len(items) or not all(isinstance(text, str | None) for text in texts):
        raise ValueError("the titles are not those of the items")
    titles = pd.Series(texts, index=items.index.rename("item"), name="title", dtype=object).dropna()
    return titles if len(titles) else None


def _id_map(ids: list[Hashable], role: str) -> IdMap:
    if len(set(ids)) < len(ids):
        raise ValueError(f"the {role} ids repeat")
    return IdMap(ids, role)


def _ids_to_json(ids: IdMap) -> list[Any]:
    def encoded(value: Hashable) -> Any:
        value = native(value)
        if type(value) is tuple:
            return [encoded(part) for part in value]
        if isinstance(value, UUID):
            return {"uuid": str(value)}
        if type(value) in (int, str, bool) or (type(value) is float and math.isfinite(value)):
            return value
        raise InputError(
            f"The {ids.role} id {value!r}, of type {type(value).__name__}, cannot be stored. A model file holds "
            "integers, finite floats, strings, UUIDs and tuples of those. Fit on such ids, for instance with "
            "astype(str), or pickle the model."
        )

    values = ids.index.tolist()
    return values if set(map(type, values)) <= {int, str} else list(map(encoded, values))


def _ids_from_json(values: object) -> list[Hashable]:
    def decoded(value: Any) -> Hashable:
        if isinstance(value, dict):
            return UUID(str(value["uuid"]))
        return tuple(map(decoded, value)) if isinstance(value, list) else value

    if not isinstance(values, list):
        raise ValueError("the ids are no list")
    return list(map(decoded, values))
