"""The basket and the kind of each event. Unlike a user or an item, either may be blank."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._history import MOST_KINDS, NO_BASKET
from lowrank_recsys.data._clicks import compact_ids
from lowrank_recsys.data._notes import Notes, listing, option, settings
from lowrank_recsys.data._parsing.ids import BLANK, blank_words, likeness, typed_ids
from lowrank_recsys.data._ratings import drop_unused

# What `code_ids` gives.
Coded = tuple[np.ndarray, np.ndarray]
# Picks the rows that are still in the load.
Keep = Callable[[np.ndarray], np.ndarray]


def read_baskets(column: Coded, keep: Keep, typed: bool, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Each event's position among the basket ids, or NO_BASKET, and those ids."""
    filled, codes, ids = _filled_cells(column, keep, typed, "basket", notes)
    baskets = np.full(len(filled), NO_BASKET, np.int32)
    baskets[filled] = codes
    return baskets, compact_ids(ids)


def read_kinds(column: Coded, keep: Keep, typed: bool, where: str, notes: Notes) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each event's position among the kinds, and those, sorted, with "" for a blank."""
    # What is said of ids that look alike does not hold for kinds.
    filled, codes, ids = _filled_cells(column, keep, typed, "event", Notes())
    spelled = _commonest_spellings([str(kind).strip() for kind in ids], np.bincount(codes), notes)
    names = sorted({*spelled, *([] if filled.all() else [""])})
    if len(names) > MOST_KINDS:
        raise InputError(
            f"There are {len(names):,} kinds of event in {where}, over the limit of {MOST_KINDS}: {listing(names)}. "
            f"Merge some, choose another column with {option('event')}, or do without: {settings(event=False)}."
        )
    kinds = np.zeros(len(filled), np.int8)
    kinds[filled] = np.array([names.index(kind) for kind in spelled], np.int8)[codes]
    return kinds, tuple(names)


def _commonest_spellings(kinds: list[str], sizes: np.ndarray, notes: Notes) -> list[str]:
    """Kinds are words, so "Buy" and "buy" are one. Each gets the spelling that most of its events have."""
    commonest = {likeness(kinds[at]): kinds[at] for at in np.argsort(sizes, kind="stable")}
    spelled = [commonest[likeness(kind)] for kind in kinds]
    if changed := {kind: usual for kind, usual in zip(kinds, spelled, strict=True) if kind != usual}:
        usual = listing(dict.fromkeys(changed.values()))
        notes.say(f"Read the kind{'s' * (len(changed) > 1)} of event {listing(changed)} as {usual}.")
    return spelled


def _filled_cells(
    column: Coded, keep: Keep, typed: bool, role: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """Which rows hold something, the code of each of those, and the ids. NULL and the like hold nothing."""
    codes, ids = column
    codes = keep(codes)
    filled = codes != BLANK
    if ids.dtype == object and len(ids):
        filled &= ~np.isin(codes, blank_words(ids))
    codes, ids = drop_unused(codes[filled], ids)
    return filled, codes, typed_ids(ids, role, typed, notes)
