"""What a model file holds. docs/model-file.md describes it; every later release must still read version 1."""

import math
import os
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, Notice
from lowrank_recsys._core.files import check_output
from lowrank_recsys._core.ids import UNKNOWN, IdMap, native
from lowrank_recsys._core.sparse import csr_from_arrays, csr_to_arrays
from lowrank_recsys.recommender._archive import DAMAGE, damaged, read_archive, write_archive
from lowrank_recsys.recommender._fitted import Fitted
from lowrank_recsys.solvers import Exposure, Options, model_class, seed_from


def match_titles(titles: Any, items: IdMap) -> pd.Series | None:
    """The titles of the model's items, indexed by its own ids."""
    if not isinstance(titles, Mapping | pd.Series):
        raise InputError("Pass titles as {item: title}, or as a Series of titles indexed by item.")
    given = [(item, title) for item, title in titles.items() if pd.isna(title) is not True]
    by_code = dict(
        zip(items.codes([item for item, _ in given]).tolist(), (str(title) for _, title in given), strict=True)
    )
    by_code.pop(UNKNOWN, None)
    if given and not by_code:
        message = f"No title is kept: the model knows none of their items, such as {given[0][0]!r}."
        warnings.warn(message, Notice, stacklevel=3)
    return _titles([by_code.get(code) for code in range(len(items))], items)


def _titles(texts: list[str | None], items: IdMap) -> pd.Series | None:
    if len(texts) != len(items) or not all(isinstance(text, str | None) for text in texts):
        raise ValueError("the titles are not those of the items")
    titles = pd.Series(texts, index=items.index.rename("item"), name="title", dtype=object).dropna()
    return titles if len(titles) else None


def save(fitted: Fitted, titles: pd.Series | None, path: str | os.PathLike[str]) -> None:
    check_output(path)
    settings = {name: native(value) for name, value in asdict(fitted.options).items() if name != "n_threads"}
    title_of = {} if titles is None else dict(titles.items())
    header = {
        "kind": fitted.model.kind,
        "settings": settings,
        "scale": fitted.scale,
        "users": _storable_ids(fitted.users),
        "items": _storable_ids(fitted.items),
        "titles": [title_of.get(item) for item in fitted.items.index.tolist()] if title_of else None,
    }
    arrays = csr_to_arrays(fitted.ratings, "ratings/")
    arrays |= {f"model/{name}": array for name, array in fitted.model.to_arrays().items()}
    arrays |= {f"exposure/{name}": array for name, array in fitted.exposure.to_arrays().items()}
    write_archive(path, header, arrays)


def load(path: str | os.PathLike[str]) -> Fitted:
    path = Path(path).expanduser()
    header, arrays = read_archive(path)
    try:
        return _assemble(header, arrays)
    except DAMAGE as error:
        raise damaged(path, error) from error


def _assemble(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fitted:
    users, items = _stored_ids(header["users"], "user"), _stored_ids(header["items"], "item")
    ratings = csr_from_arrays(arrays, "ratings/", (len(users), len(items)))
    model = model_class(header["kind"]).from_arrays(_under("model/", arrays))
    low, high = map(float, header["scale"])
    if model.shape != ratings.shape or not ratings.nnz or not low <= high:
        raise ValueError("the model, the ratings and the scale do not fit together")
    return Fitted(
        users=users,
        items=items,
        scale=(low, high),
        source=ratings,
        model=model,
        options=Options(**header["settings"] | {"seed": seed_from(header["settings"]["seed"])}),
        titles=None if header["titles"] is None else _titles(header["titles"], items),
        ready_exposure=Exposure.from_arrays(_under("exposure/", arrays), len(items)),
    )


def _under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _storable_ids(ids: IdMap) -> list[Any]:
    def storable(value: Hashable) -> Any:
        value = native(value)
        if type(value) is tuple:
            return [storable(part) for part in value]
        if type(value) in (int, str, bool) or (type(value) is float and math.isfinite(value)):
            return value
        raise InputError(
            f"The {ids.role} id {value!r}, of type {type(value).__name__}, cannot be stored. A model file holds "
            "integers, finite floats, strings and tuples of those: fit on such ids, for instance with astype(str)."
        )

    values = ids.index.tolist()
    return values if set(map(type, values)) <= {int, str} else list(map(storable, values))


def _stored_ids(values: Any, role: str) -> IdMap:
    def restored(value: Any) -> Hashable:
        return tuple(map(restored, value)) if isinstance(value, list) else value

    if not isinstance(values, list):
        raise ValueError(f"the {role} ids are no list")
    ids = list(map(restored, values))
    if len(set(ids)) < len(ids):
        raise ValueError(f"the {role} ids repeat")
    return IdMap(ids, role)
