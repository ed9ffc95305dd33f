"""The list model as plain values and arrays. Each signal's `layout` says what it has to store."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import sparse

from lowrank_recsys._core.simd import LANES
from lowrank_recsys._core.sparse import csr_from_arrays, csr_to_arrays
from lowrank_recsys.solvers.lists.model import ListModel
from lowrank_recsys.solvers.lists.ranker import Ranker
from lowrank_recsys.solvers.lists.signals import SIGNALS, Factors, Popularity, Signal
from lowrank_recsys.solvers.lists.traits import Traits

Arrays = Mapping[str, np.ndarray]


def lists_to_state(model: ListModel) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    arrays = {"counts_when_learnt": model.counts_when_learnt}
    parts: list[Signal | Ranker] = [*model.signals, model.ranker]
    for part in parts:
        for name in part.layout:
            table, path = getattr(part, name), _path(part, name)
            arrays |= csr_to_arrays(table.sorted_indices(), f"{path}/") if sparse.issparse(table) else {path: table}
    header = {
        "traits": asdict(model.traits),
        "signals": [signal.name for signal in model.signals],
        "shares": model.shares,
        "changed_events": model.changed_events,
    }
    return header, arrays


def lists_from_state(header: Mapping[str, Any], arrays: Arrays, sizes: Mapping[str, int]) -> ListModel:
    """`sizes` has the numbers of "users", "items" and "attribute values".

    Raises KeyError, TypeError or ValueError where the parts do not fit together.
    """
    traits = Traits(**header["traits"])
    marks = tuple(map(float, traits.rating_marks))
    traits = replace(traits, kinds=tuple(traits.kinds), rating_marks=marks, stride=max(int(traits.stride), 1))
    kinds = [kind for kind in SIGNALS if kind.name in header["signals"]]
    if [kind.name for kind in kinds] != header["signals"] or not {Factors, Popularity} <= set(kinds):
        raise ValueError("the list model has other signals")
    sizes = {**sizes, "kinds": len(traits.kinds)}
    signals = tuple(kind(**_tables(kind, arrays, sizes)) for kind in kinds)
    if sizes["lanes"] % LANES:
        raise ValueError(f"the factors should be a multiple of {LANES} in number")
    return ListModel(
        traits=traits,
        signals=signals,
        ranker=Ranker(**_tables(Ranker, arrays, sizes)),
        shares={str(name): float(share) for name, share in dict(header["shares"]).items()},
        counts_when_learnt=_table(arrays, "counts_when_learnt", ("items",), sizes),
        changed_events=int(header["changed_events"]),
    )


def _path(part: Signal | Ranker | type[Signal | Ranker], name: str) -> str:
    return f"{part.name.replace(' ', '_')}/{name}"


def _tables(kind: type[Signal | Ranker], arrays: Arrays, sizes: dict[str, int]) -> dict[str, Any]:
    return {name: _table(arrays, _path(kind, name), axes, sizes) for name, axes in kind.layout.items()}


def _table(arrays: Arrays, path: str, axes: tuple[str, ...], sizes: dict[str, int]) -> Any:
    """The first table to have an axis settles its length in `sizes`."""
    if axes[-1] in ("items", "attribute values") and len(axes) == 2:
        table = csr_from_arrays(arrays, f"{path}/", (sizes[axes[0]], sizes[axes[1]]))
        values = table.data
    else:
        table = values = np.ascontiguousarray(arrays[path])
    shape = tuple(sizes.setdefault(axis, length) for axis, length in zip(axes, table.shape, strict=True))
    if table.shape != shape or values.dtype != np.float32 or not np.isfinite(values).all():
        raise ValueError(f"{path} should be finite float32 values of shape {shape}")
    return table
