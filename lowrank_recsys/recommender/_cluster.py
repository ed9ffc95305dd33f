"""`RSVM.fit` on a table whose parts the workers of a Dask cluster read."""

import warnings
from dataclasses import dataclass
from operator import attrgetter, getitem
from typing import Any

import numpy as np

from lowrank_recsys._core.errors import InputError, import_extra, notify
from lowrank_recsys._core.ids import IdMap
from lowrank_recsys._core.progress import report
from lowrank_recsys._history import History
from lowrank_recsys.data import Partitions, partitions
from lowrank_recsys.recommender._settings import FitSettings
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._variants import FittedClicks, FittedRatings
from lowrank_recsys.solvers import ClusterBlocks, GibbsModel, Workers

_READING = "Reading the parts"


@dataclass(frozen=True)
class ClusterHistory:
    """Fetches the history, for the first caller that needs it here. `parts` are futures of blocks of users."""

    client: Any
    parts: list[Any]
    n_pairs: int
    timed: bool

    def __call__(self) -> History:
        if self.client.status != "running":
            raise InputError(
                "This needs the training ratings, which stayed on a Dask cluster that is no longer connected. "
                "Call save() or recommend() before closing the client. Predictions work without it."
            )
        return History.stacked(self.client.gather(self.parts))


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
    first, untimed = next(iter(outlines.values())), settings.use_time is False
    empty, timed = settings.empty_history(first.implicit), not untimed and any(one.timed for one in outlines.values())
    if not first.implicit:
        _tell_of_time_effects(settings.use_time, timed)
    users, user_positions = partitions.unite_ids([part.users for part in outlines.values()])
    items, item_positions = partitions.unite_ids([part.items for part in outlines.values()])
    counts = np.concatenate([part.user_counts for part in outlines.values()])
    rows = workers.split(np.bincount(np.concatenate(user_positions), counts).astype(np.int64))

    # Deal the events out by user. For ratings, the blocks then deal a second copy out by item.
    logs = [
        workers.submit(partitions.positioned, parts[name], *positions)
        for name, *positions in zip(outlines, user_positions, item_positions, strict=True)
    ]
    shared_items, rule, joined = workers.submit(getitem, [items], 0), table.options.get("duplicates"), []
    for at, span in enumerate(rows):
        pieces = [workers.submit(partitions.piece_of, log, span) for log in logs]
        arguments = pieces, list(outlines), users[span], shared_items, rule, empty, untimed
        joined.append(workers.submit(partitions.join_pieces, *arguments, near=workers.home(at)))
    histories = [workers.submit(getitem, pair, 0, near=workers.home(at)) for at, pair in enumerate(joined)]
    partitions.pass_on(
        [n for some in client.gather([workers.submit(getitem, pair, 1) for pair in joined]) for n in some]
    )
    del parts, logs, pieces, arguments, joined
    report(_READING, 1, 1)

    lows, highs = zip(*(part.scale for part in outlines.values()), strict=True)
    fields: dict[str, Any] = {
        "users": IdMap(users, "user"),
        "items": IdMap(items, "item"),
        "scale": (float(min(lows)), float(max(highs))),
        "options": settings.options,
        "use_time": settings.use_time,
        "reading": table.reading or first.reading,
    }
    if first.implicit:
        return FittedClicks.first_fit(stored=History.stacked(client.gather(histories)), **fields)
    matrices = [workers.submit(attrgetter("matrix"), part, near=workers.home(at)) for at, part in enumerate(histories)]
    blocks = ClusterBlocks(workers, matrices, rows)
    stored = ClusterHistory(client, histories, int(blocks.counts[0].sum()), timed)
    return FittedRatings(stored=stored, model=GibbsModel.fit_blocks(blocks, settings.options), **fields).with_notice()


def _tell_of_time_effects(use_time: bool | None, timed: bool) -> None:
    if use_time:
        raise InputError(
            "use_time=True is not available for ratings on a cluster. Leave it out, or load them into this process."
        )
    if timed:
        notify(
            "A fit on a cluster leaves the times out of predicted ratings, and uses them only for lists. "
            "Give use_time=False (--no-time) to do without them."
        )
