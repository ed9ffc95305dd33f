"""The interface of ratings that are held in blocks, and how rows are divided among the blocks."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from lowrank_recsys.solvers.units import Units

USERS, ITEMS = 0, 1

BlockFunction = Callable[..., tuple[np.ndarray, ...]]

# Solving a row takes about as long as gathering this many ratings.
ROW_COST = 30


class BlockedRatings(Protocol):
    """Standardised ratings, held once by user and once by item."""

    units: Units
    counts: tuple[np.ndarray, np.ndarray]

    def map(
        self,
        side: int,
        function: BlockFunction,
        shared: Sequence[Any] = (),
        per_row: Sequence[np.ndarray] = (),
        meanwhile: Callable[[], None] = lambda: None,
    ) -> tuple[np.ndarray, ...]:
        """Run a block function over all rows of a side, and join its results in row order.

        The calling thread runs `meanwhile` once, while the blocks are being worked on.
        """


def split_rows(counts: np.ndarray, parts: int) -> list[slice]:
    """Divide the rows into at most `parts` consecutive ranges of about equal work."""
    work = np.cumsum(counts + ROW_COST)
    cuts = np.searchsorted(work, work[-1] * np.arange(1, parts) / parts)
    return [slice(start, stop) for start, stop in pairwise(np.unique([0, *cuts, len(counts)]).tolist())]


def join(results: Sequence[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    return results[0] if len(results) == 1 else tuple(np.concatenate(parts) for parts in zip(*results, strict=True))
