"""From a wide table to one row for each rating."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lowrank_recsys.data._detection.wide import Wide
from lowrank_recsys.data._notes import Notes
from lowrank_recsys.data._table import TEXT, Chunk, FrameTable, SourceTable

_BATCH_CELLS = 4_000_000


def melt(table: SourceTable, wide: Wide, notes: Notes) -> Iterator[Chunk]:
    """Chunks of (user, item, rating), one row for each cell that holds something."""
    index = table.frame.index if type(table) is FrameTable else None
    cells = [column.position for column in wide.cells]
    if table.header is not None:
        labels = pd.Index([table.header[at] for at in cells], dtype=object, tupleize_cols=False).to_numpy()
    else:
        labels = np.array(cells) if index is not None else np.arange(1, len(cells) + 1)
    positions = cells if wide.ids is None else [*cells, wide.ids.position]
    done, step = 0, max(1, _BATCH_CELLS // len(positions))
    for columns, lines in table.chunks(positions, [TEXT] * len(positions)):
        if wide.ids is not None:
            ids = np.asarray(columns.pop())
        else:
            ids = np.arange(done + 1, done + len(lines) + 1) if index is None else index.to_numpy()
        done, lines, arrays = done + len(lines), np.asarray(lines), [np.asarray(column) for column in columns]
        for start in range(0, len(lines), step):
            grid = np.column_stack([array[start : start + step] for array in arrays])
            filled = ~pd.isna(grid)
            if grid.dtype == object:
                filled[filled] = ((texts := grid[filled]) != "") & (texts != "NA")
            if len(empty := np.flatnonzero(~filled.any(axis=1))):
                notes.tally("Left out {} with no rating", len(empty), table.place(lines[start + empty[0]]))
            rows, across = np.nonzero(filled)
            pair = [ids[start + rows], labels[across]]
            yield Chunk([*(pair[::-1] if wide.layout == "wide-items" else pair), grid[filled]], lines[start + rows])
