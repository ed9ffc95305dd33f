"""How alike items are by who picks them, for a block of items at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import mask_of
from lowrank_recsys._core.vectors import unit_rows
from lowrank_recsys._history import History
from lowrank_recsys.solvers.lists.model import ListModel
from lowrank_recsys.solvers.lists.signals import Attributes
from lowrank_recsys.solvers.lists.similarity import list_factors


@dataclass(frozen=True, eq=False)
class ItemSimilarities:
    """The mean of two cosines: that of the items' factors, and that of their picks.

    For an item known by attributes, its weights on the other items stand in for the second.
    """

    directions: np.ndarray
    by_user: sparse.csr_array
    by_item: sparse.csr_array
    stand_ins: sparse.csr_array | None

    @classmethod
    def of(cls, model: ListModel, history: History) -> Self:
        by_user, attributes = mask_of(history.matrix), model.signal(Attributes)
        stand_ins = None if attributes is None else attributes.stand_ins.maximum(attributes.stand_ins.T).tocsr()
        return cls(unit_rows(list_factors(model, history, 1)), by_user, by_user.T.tocsr(), stand_ins)

    def rows(self, items: np.ndarray) -> np.ndarray:
        """The (items, all items) similarities."""
        roots = np.sqrt(np.maximum(np.diff(self.by_item.indptr), 1))
        direct = (self.by_item[items] @ self.by_user).toarray() / roots[items, None] / roots
        if self.stand_ins is not None:
            np.maximum(direct, self.stand_ins[items].toarray(), out=direct)
        return (self.directions[items] @ self.directions.T + direct.clip(max=1)) / 2
