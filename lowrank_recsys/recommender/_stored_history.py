"""A history as the plain header entry and arrays of a model file, which are checked when they are read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from lowrank_recsys._history import MOST_KINDS, NO_BASKET, ClickHistory, Events, History

# The optional columns of integers, with their type.
_CODES = {"baskets": np.int32, "kinds": np.int8}


def history_to_state(history: History) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    events = history.events
    columns = [name for name in ("times", *_CODES) if name in events.columns()]
    header: dict[str, Any] = {"columns": columns, "kinds": list(events.kind_names)}
    header |= {name: getattr(history, name, None) for name in ("negative", "target")}
    arrays = {"ratings/data": events.values, "ratings/indices": events.items, "ratings/indptr": history.starts}
    if events.times is not None:
        unknown = np.isnan(events.times)  # a file holds no NaN, which would be a sign of damage
        arrays |= {"times/seconds": np.where(unknown, 0.0, events.times), "times/unknown": np.flatnonzero(unknown)}
    return header, arrays | {f"events/{name}": getattr(events, name) for name in columns if name in _CODES}


def history_from_state(
    empty: History, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], shape: tuple[int, int], version: int
) -> History:
    """Raises KeyError, TypeError or ValueError where the parts do not fit together."""
    values, items, starts = (arrays[f"ratings/{part}"] for part in ("data", "indices", "indptr"))
    if (values.dtype.kind, items.dtype.kind, starts.dtype.kind) != ("f", "i", "i"):
        raise ValueError("the arrays under ratings/ have the wrong types")
    matrix = sparse.csr_array((values, items, starts), shape=shape)
    matrix.check_format(full_check=True)
    columns = {name: _times(arrays) if name == "times" else _codes(arrays, name) for name in header["columns"]}
    if any(column.shape != (matrix.nnz,) for column in (values, *columns.values())):
        raise ValueError("the columns of the events differ in length")
    names = _names(header["kinds"])
    events = Events(
        items.astype(np.int32, copy=False), values.astype(np.float64, copy=False), kind_names=names, **columns
    )
    _check_codes(events)
    if isinstance(empty, ClickHistory):
        negative = None if header["negative"] is None else _names(header["negative"])
        target = None if header["target"] is None else _names([header["target"]])[0]
        empty = replace(empty, negative=negative, target=target)
    elif columns.keys() & _CODES or header["negative"] is not None or header["target"] is not None:
        raise ValueError("ratings have no baskets or kinds")
    history = replace(empty, events=events, starts=matrix.indptr, n_items=shape[1])
    if version < 3 and matrix.has_canonical_format and not history.is_settled():
        # Until then a user's clicks were stored by item, and not by time.
        history = empty.merged(history.owners, events, shape)
    if not (len(events) and history.is_settled()):
        raise ValueError("the entries under ratings/ are missing or out of order")
    return history


def _times(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    times, unknown = arrays["times/seconds"].astype(np.float64), arrays["times/unknown"]
    if unknown.dtype.kind != "i":
        raise ValueError("the unknown times are no positions")
    times[unknown] = np.nan
    return times


def _codes(arrays: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    if (column := arrays[f"events/{name}"]).dtype != _CODES[name]:
        raise ValueError(f"events/{name} has the wrong type")
    return column


def _names(names: object) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError("the kinds of event are no list of words")
    return tuple(names)


def _check_codes(events: Events) -> None:
    names, kinds = events.kind_names, events.kinds
    fits = names == ("",) if kinds is None else 0 <= kinds.min() <= kinds.max() < len(names) <= MOST_KINDS
    if not fits or list(names) != sorted(set(names)):
        raise ValueError("the kinds of event do not fit their names")
    if events.baskets is not None and events.baskets.min() < NO_BASKET:
        raise ValueError("a basket's key is negative")
