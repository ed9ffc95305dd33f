"""A validation share of the ratings, chosen by a hash of each pair so that no rating has to move."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings, BlockFunction
from lowrank_recsys.solvers.gibbs.levels import RatingLevels

SHARE = 0.15
_PAIRS_AT_ONCE = 1 << 16


def _pairs(block: RowBlock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each rating's row within the block, its column and its value."""
    stored = slice(block.indptr[0], block.indptr[-1])
    return (
        np.repeat(np.arange(len(block.indptr) - 1), np.diff(block.indptr)),
        block.indices[stored],
        block.values[stored],
    )


def _is_held(side: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    users, items = (rows, columns) if side == USERS else (columns, rows)
    bits = users.astype(np.uint32) * np.uint32(0x9E3779B1) + items.astype(np.uint32) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> np.uint32(15))) * np.uint32(0xC2B2AE35)
    return bits < np.uint32(SHARE * 2**32)


def _on_the_rest(function: BlockFunction, side: int, block: RowBlock, *arguments: Any) -> tuple[np.ndarray, ...]:
    rows, columns, values = _pairs(block)
    kept = ~_is_held(side, rows + block.first, columns)
    indptr = np.concatenate([[0], np.cumsum(kept)])[block.indptr - block.indptr[0]]
    return function(RowBlock(indptr, columns[kept], values[kept], block.first), *arguments)


def _count(block: RowBlock) -> tuple[np.ndarray]:
    return (np.diff(block.indptr),)


def _held_moments(
    block: RowBlock, levels: RatingLevels, noise: float, items: np.ndarray, users: np.ndarray
) -> tuple[np.ndarray]:
    """For each user, sums of f r, f f and r r over held-out ratings: f is the factors' term, r the biases' residual."""
    rows, columns, values = _pairs(block)
    held = np.flatnonzero(_is_held(USERS, rows + block.first, columns))
    sums = np.zeros((len(users), 3))
    for part in np.array_split(held, len(held) // _PAIRS_AT_ONCE + 1):
        own, other = users[rows[part]], items[columns[part]]
        plain, _, slope = levels.moments(own[:, 0] + other[:, 0], np.full(len(part), noise))
        term, left = slope * np.einsum("ij,ij->i", own[:, 1:], other[:, 1:]), values[part] - plain
        np.add.at(sums, rows[part], np.column_stack([term * left, term * term, left * left]))
    return (sums,)


class WithoutHoldout:
    """The `BlockedRatings` that are not held out."""

    def __init__(self, blocks: BlockedRatings) -> None:
        self._blocks = blocks
        self._functions: dict[tuple[BlockFunction, int], BlockFunction] = {}
        self.units = blocks.units
        self.counts = self.map(USERS, _count)[0], self.map(ITEMS, _count)[0]

    def map(
        self,
        side: int,
        function: BlockFunction,
        shared: Sequence[Any] = (),
        per_row: Sequence[np.ndarray] = (),
        meanwhile: Callable[[], None] = lambda: None,
    ) -> tuple[np.ndarray, ...]:
        wrapped = self._functions.setdefault((function, side), partial(_on_the_rest, function, side))
        return self._blocks.map(side, wrapped, shared, per_row, meanwhile)

    def factor_slope(
        self, levels: RatingLevels, noise: float, users: np.ndarray, items: np.ndarray
    ) -> tuple[float, float]:
        """The slope of held-out ratings on the factors' term (1 for sound factors, 0 for noise), and its error."""
        cross, term, left = self._blocks.map(USERS, _held_moments, [levels, noise, items], [users])[0].sum(axis=0)
        held = self._blocks.counts[USERS].sum() - self.counts[USERS].sum()
        return (cross / term, float(np.sqrt(left / held / term))) if term > 0 else (0.0, np.inf)
