"""`RSVM.fit` on ratings that stay on the workers of a Dask cluster."""

import warnings
from dataclasses import dataclass
from operator import getitem
from typing import Any

import numpy as np
from scipy import sparse

from lowrank_recsys._core.errors import InputError, import_extra, notify
from lowrank_recsys._core.ids import IdMap
from lowrank_recsys._core.progress import report
from lowrank_recsys.data import Partitions, partitions
from lowrank_recsys.recommender._settings import FitSettings
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.solvers import ClusterBlocks, GibbsModel, Workers, fit_exposure_on

_READING = "Reading the parts"


@dataclass(frozen=True)
class RemoteRatings:
    """Fetches the training matrix, for the first caller that needs it here."""

    client: Any
    parts: list[Any]
    nnz: int

    def __call__(self) -> sparse.csr_array:
        if self.client.status != "running":
            raise InputError(
                "This needs the training ratings, which stayed on a Dask cluster that is no longer connected. "
                "Call save() or recommend() before closing the client. Predictions work without it."
            )
        return sparse.vstack(self.client.gather(self.parts), format="csr")


def current_client() -> Any:
    """The Dask client in use, or None, with a notice."""
    try:
        return import_extra("distributed", "dask", "Fitting a Dask frame").default_client()
    except ValueError:
        notify(
            "No Dask client is running, so the frame is loaded and fitted in this process. "
            "Create a distributed.Client first to keep it on a cluster."
        )
        return None


def fit_on_cluster(client: Any, data: Any, implicit: bool | None, settings: FitSettings) -> Fitted:
    """`data` is a Dask frame or `Partitions`."""
    settings.check_for_cluster()
    with warnings.catch_warnings():
        # The factors travel inside the tasks on purpose: see `Workers`.
        warnings.filterwarnings("ignore", "Sending large graph")
        return _fit(
            Workers(client), data if isinstance(data, Partitions) else Partitions.of_frame(data, implicit), settings
        )


def _fit(workers: Workers, table: Partitions, settings: FitSettings) -> Fitted:
    report(_READING, 0, None)
    client = workers.client
    sources = client.compute(list(table.sources))
    parts = {
        name: workers.submit(partitions.read_part, source, name, table.options)
        for name, source in zip(table.names, sources, strict=True)
    }
    del sources
    found = client.gather({name: workers.submit(partitions.outline, part) for name, part in parts.items()})
    outlines = {name: found[name] for name in parts if found[name] is not None}
    partitions.check_outlines(outlines)
    implicit = next(iter(outlines.values())).implicit
    if implicit:
        settings.check_for_clicks()
    if settings.use_time is None and any(part.timed for part in outlines.values()):
        notify("A fit on a cluster leaves the times out. Give use_time=False (--no-time) to ask for that.")
    users, user_positions = partitions.unite_ids([part.users for part in outlines.values()])
    items, item_positions = partitions.unite_ids([part.items for part in outlines.values()])
    counts = np.concatenate([part.user_counts for part in outlines.values()])
    rows = workers.split(np.bincount(np.concatenate(user_positions), counts).astype(np.int64))

    # Deal the ratings out by user; the table then deals a second copy out by item.
    positions = [workers.submit(tuple, list(pair)) for pair in zip(user_positions, item_positions, strict=True)]
    shared_items, rule, joined = workers.submit(getitem, [items], 0), table.options.get("duplicates"), []
    for at, span in enumerate(rows):
        pieces = [
            workers.submit(partitions.piece_of, parts[name], where, span)
            for name, where in zip(outlines, positions, strict=True)
        ]
        arguments = pieces, list(outlines), users[span], shared_items, rule, implicit
        joined.append(workers.submit(_join, *arguments, near=workers.home(at)))
    matrices = [workers.submit(getitem, pair, 0) for pair in joined]
    partitions.pass_on(
        [n for some in client.gather([workers.submit(getitem, pair, 1) for pair in joined]) for n in some]
    )
    del parts, pieces, arguments, joined
    blocks = ClusterBlocks(workers, matrices, rows)
    report(_READING, 1, 1)

    lows, highs = zip(*(part.scale for part in outlines.values()), strict=True)
    return Fitted(
        users=IdMap(users, "user"),
        items=IdMap(items, "item"),
        scale=(float(min(lows)), float(max(highs))),
        model=None if implicit else GibbsModel.fit_blocks(blocks, settings.options),
        options=settings.options,
        use_time=settings.use_time,
        source=RemoteRatings(client, matrices, int(blocks.counts[0].sum())),
    ).with_built(exposure=fit_exposure_on(blocks, settings.options, implicit=True) if implicit else None)


def _join(*arguments: Any) -> tuple[sparse.csr_array, tuple[str, ...]]:
    ratings = partitions.join_pieces(*arguments)
    return ratings.to_sparse(), ratings.notices
