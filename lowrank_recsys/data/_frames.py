"""Any source as a DataFrame, with all its columns."""

from collections.abc import Sequence
from contextlib import closing

import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._notes import Notes
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._sources import tables_of
from lowrank_recsys.data._table import TEXT, FrameTable, Source


def read_frame(
    source: Source,
    wanted: Sequence[str] = (),
    options: ReadOptions | None = None,
    notes: Notes | None = None,
    *,
    most_columns: int | None = None,
    most_cells: int | None = None,
) -> tuple[pd.DataFrame, str, bool]:
    """The whole table, its name for messages, and whether its cells have types of their own.

    If they have not, every cell is trimmed text, and "" where it is blank. A table without a header has the columns
    0, 1 and so on. A DataFrame's named index comes first among the columns. `wanted` holds patterns for the file to
    take from a folder or an archive. Notices go to `notes`, or are given at once if that is None.
    A table past `most_columns` or `most_cells` is refused as soon as that shows.
    """
    said, parts, rows = notes or Notes(), [], 0

    def check_size(rows: int) -> None:
        for size, most, what in ((table.width, most_columns, "columns"), (rows * table.width, most_cells, "cells")):
            if most is not None and size > most:
                raise InputError(f"{table.name} has more {what} than the limit of {most:,}. Leave some columns out.")

    with closing(tables_of(source, wanted, options or ReadOptions(), said)) as tables:
        for table in tables:
            check_size(len(table.frame) if isinstance(table, FrameTable) else 0)
            if type(table) is FrameTable:
                return table.frame, table.name, True
            for chunk in table.chunks(range(table.width), [TEXT] * table.width):
                check_size(rows := rows + len(chunk.lines))
                cells = chunk.columns
                if not table.typed:
                    cells = [pd.Series([cell.strip() for cell in column], dtype=object) for column in cells]
                parts.append(pd.DataFrame(dict(enumerate(cells))))
    frame = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=range(table.width))
    if notes is None:
        said.warn()
    return frame if table.header is None else frame.set_axis(table.header, axis=1), table.name, table.typed
