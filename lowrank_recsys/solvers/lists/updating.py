"""Follow added and removed events without a new fit. The old model stays whole."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import cells, only, take_rows
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys._history import History
from lowrank_recsys.solvers.context import Context
from lowrank_recsys.solvers.lists.fitting import fit_lists
from lowrank_recsys.solvers.lists.model import ListModel
from lowrank_recsys.solvers.lists.signals import SIGNALS, Signal, Training
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.rating_model import STALE_SHARE

# An item's entries in the tables are learnt again when its picks have grown by this factor, or from none.
OUTGROWN = 1.25


def follow_change(
    model: ListModel,
    history: History,
    context: Context,
    options: Options,
    users: np.ndarray,
    items: np.ndarray,
    n_changed: int,
) -> ListModel:
    """A model of `history`, which differs from the one before in `n_changed` events.

    `users` and `items` give each one's position before the change, or -1. A user's list follows their history by
    itself, so only the items need work. Removed picks keep their share in the tables of items that still have picks.
    """
    changed_events = model.changed_events + n_changed
    if changed_events > STALE_SHARE * len(history.events):
        return fit_lists(history, context, options)
    with single_threaded_blas(), ThreadPool(options.n_threads) as pool:
        data = Training.of(history, model.traits, context, options.seed, pool)
        if [kind for kind in SIGNALS if kind.applies(data)] == [type(signal) for signal in model.signals]:
            before = _take(model.counts_when_learnt, items)
            emptied, outgrown = (before > 0) & (data.counts == 0), data.counts > OUTGROWN * before
            positions = {"users": users, "items": np.where(emptied, -1, items)}
            signals = (_moved(signal, positions).updated(data, np.flatnonzero(outgrown)) for signal in model.signals)
            counts = np.where(outgrown | emptied, data.counts, before)
            return replace(model, signals=tuple(signals), counts_when_learnt=counts, changed_events=changed_events)
    return fit_lists(history, context, options)


def _moved(signal: Signal, positions: dict[str, np.ndarray]) -> Signal:
    """With the users and items of every table at their new positions. One that has no old position is blank."""
    tables = {}
    for name, (rows, *columns) in signal.layout.items():
        table = getattr(signal, name)
        table = _take(table, positions[rows]) if rows in positions else table
        tables[name] = _take_columns(table, positions["items"]) if columns == ["items"] else table
    return type(signal)(**tables)


def _take(table: np.ndarray | sparse.csr_array, rows: np.ndarray) -> np.ndarray | sparse.csr_array:
    if np.array_equal(rows, np.arange(table.shape[0])):
        return table
    if sparse.issparse(table):
        return take_rows(table, rows)
    taken = table[rows]
    taken[rows < 0] = 0
    return taken


def _take_columns(table: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    kept = np.flatnonzero(columns >= 0)
    places = np.full(table.shape[1], -1, np.int32)
    places[columns[kept]] = kept
    if not np.array_equal(places, np.arange(len(places))):
        table = only(table, places[cells(table)[1]] >= 0)
        return sparse.csr_array((table.data, places[table.indices], table.indptr), (table.shape[0], len(columns)))
    return sparse.csr_array((table.data, table.indices, table.indptr), (table.shape[0], len(columns)))
