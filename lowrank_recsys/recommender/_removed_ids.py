"""Keeps removed users and items from coming back at the next fit through the model's tables of attributes.

A table in memory loses their rows. A file is not the model's to edit, and may gain rows that the next fit should see,
so the model notes which ids to skip in it. It notes digests, since a pickle must not hold a removed id.
"""

import hashlib
import os
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from lowrank_recsys._core.ids import UNKNOWN, IdMap, normal_text, spelling_of
from lowrank_recsys.data import load_attributes
from lowrank_recsys.recommender._types import AttributeSource

# For each role and path, the digests of the ids to skip.
RemovedIds: TypeAlias = Mapping[tuple[str, str], frozenset[str]]


def after_removal(
    table: AttributeSource | None, before: IdMap, after: IdMap, removed: RemovedIds
) -> tuple[AttributeSource | None, RemovedIds]:
    """The table and the ids to skip, once the ids that `after` lacks have been removed."""
    if table is None or len(before) == len(after):
        return table, removed
    gone = IdMap(before.index[after.codes(before.index) == UNKNOWN], before.role)
    if isinstance(table, str | os.PathLike):
        key = gone.role, os.fspath(table)
        return table, {**removed, key: removed.get(key, frozenset()).union(_digests(gone.index))}
    with_ids = load_attributes(table, gone.role, like=before.index)  # type: ignore[arg-type]
    return with_ids[gone.codes(with_ids.index) == UNKNOWN], removed


def without_removed_ids(table: AttributeSource | None, rated: IdMap, removed: RemovedIds) -> AttributeSource | None:
    """The table for a new fit: without the rows of removed ids, unless they are among the `rated` ones."""
    if not isinstance(table, str | os.PathLike) or not (skipped := removed.get((rated.role, os.fspath(table)))):
        return table
    with_ids = load_attributes(table, rated.role, like=rated.index)  # type: ignore[arg-type]
    was_removed = np.array([digest in skipped for digest in _digests(with_ids.index)])
    return with_ids[~was_removed | (rated.codes(with_ids.index) != UNKNOWN)]


def _digests(ids: pd.Index) -> list[str]:
    texts = (normal_text(spelling_of(one)).encode(errors="surrogatepass") for one in ids.tolist())
    return [hashlib.blake2b(text, digest_size=8).hexdigest() for text in texts]
