"""Tables of attributes, encoded and lined up with a model's users or items."""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import UNKNOWN, IdMap
from lowrank_recsys._core.sparse import take_rows
from lowrank_recsys.data import AttributeEncoder, check_attribute_ids, load_attributes
from lowrank_recsys.recommender._item_values import ItemValues
from lowrank_recsys.recommender._types import AttributeSource
from lowrank_recsys.solvers import Attributes, Context


@dataclass(frozen=True)
class EncodedAttributes:
    """The attributes of one side. `values` has a row for each id, which is empty if no table described that id.

    `given` is None for users, and for the items of a model that was saved before format version 3.
    """

    encoder: AttributeEncoder
    values: sparse.csr_array
    given: ItemValues | None = None

    @property
    def usable(self) -> bool:
        """False if the encoder left out every column."""
        return self.values.shape[1] > 0

    def grown(self, count: int) -> Self:
        """With empty rows added, up to `count`."""
        known = self.values.shape[0]
        if count == known:
            return self
        rows = padded_positions(known, count)
        return replace(self, values=take_rows(self.values, rows), given=self.given and self.given.taken(rows))

    def reduced(self, kept: np.ndarray) -> Self:
        """Only the rows at these positions, with an encoder that holds no value of the others."""
        if len(kept) == self.values.shape[0]:
            return self
        encoder, values = self.encoder.reduced(self.values[kept])
        return replace(self, encoder=encoder, values=values, given=self.given and self.given.taken(kept))


# Those of the users and those of the items.
Sides: TypeAlias = tuple[EncodedAttributes | None, EncodedAttributes | None]


def with_attributes(
    ids: IdMap, earlier: EncodedAttributes | None, source: AttributeSource | None
) -> tuple[IdMap, EncodedAttributes | None]:
    """Add the ids that only `source` knows, and give the attributes of all. Its rows replace the `earlier` ones."""
    if source is None:
        return ids, earlier
    table = load_attributes(source, ids.role, like=ids.index)  # type: ignore[arg-type]
    before, earlier = earlier, earlier if earlier and earlier.usable else None
    if earlier is None:
        check_attribute_ids(table.index, ids.index, ids.role)
    encoder = earlier.encoder if earlier else AttributeEncoder.fit(table)
    ids, codes = ids.extended(table.index)
    if (repeated := pd.Index(codes).duplicated()).any():
        twice = table.index.tolist()[repeated.argmax()]
        raise InputError(f"The attributes describe {ids.role} {twice!r} twice, in two spellings. Keep one row.")
    parts = [earlier.values] if earlier else []
    known = earlier.values.shape[0] if earlier else 0
    stacked = sparse.csr_array(sparse.vstack([*parts, encoder.transform(table)], format="csr"))
    given = _given_values(before, table, encoder, codes, len(ids)) if ids.role == "item" else None
    return ids, EncodedAttributes(encoder, take_rows(stacked, _latest_rows(known, codes, len(ids))), given)


def _given_values(
    earlier: EncodedAttributes | None, table: pd.DataFrame, encoder: AttributeEncoder, codes: np.ndarray, count: int
) -> ItemValues | None:
    """An old model gets its values only from a table of all its described items. Filters would miss the others."""
    if earlier and not earlier.given and not np.isin(np.flatnonzero(np.diff(earlier.values.indptr)), codes).all():
        return None
    given = (earlier and earlier.given) or ItemValues({}, 0)
    return given.followed_by(table, encoder).taken(_latest_rows(given.n_items, codes, count))


def _latest_rows(known: int, codes: np.ndarray, count: int) -> np.ndarray:
    """The row of each of `count` ids, where the rows for `codes` follow those of the `known` ids and replace them."""
    rows = padded_positions(known, count)
    rows[codes] = known + np.arange(len(codes))
    return rows


def padded_positions(known: int, count: int) -> np.ndarray:
    """The earlier position of each of `count` ids, of which the first were `known`."""
    return np.append(np.arange(known), np.full(count - known, UNKNOWN))


def solver_context(times: np.ndarray | None, sides: Sides) -> Context:
    """The times and attributes as the solvers take them. A table with no usable column counts as none."""
    users, items = (Attributes(side.values, side.encoder.groups) if side and side.usable else None for side in sides)
    return Context(times, users, items)
