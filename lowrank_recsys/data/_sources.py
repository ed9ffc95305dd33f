"""From whatever a user gives as a source to its tables."""

import os
import re
from collections.abc import Generator, Sequence
from contextlib import closing
from difflib import get_close_matches

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._datasets import named as _named
from lowrank_recsys.data._notes import NoRatings, Notes, listing, option
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._readers.formats import open_tables
from lowrank_recsys.data._table import Source, SourceTable


def tables_of(
    source: Source, wanted: Sequence[str], options: ReadOptions, notes: Notes
) -> Generator[SourceTable, None, None]:
    """The parts of a source, which all have the first one's columns."""
    if isinstance(source, str | os.PathLike) and source != "-":
        _check_exists(os.fspath(source))
    first = None
    with closing(open_tables(source, wanted, options, notes)) as tables:
        for table in tables:
            if not table.width:
                raise NoRatings(f"{table.name} is empty: it holds no ratings or other rows.")
            first = first or table
            if table.width != first.width or table.header not in (None, first.header):
                raise InputError(
                    f"{table.name} has other columns ({listing(table.names)}) than {first.name} "
                    f"({listing(first.names)}). Make the parts alike, or choose one with {option('member')}."
                )
            table.header = first.header
            yield table


def _check_exists(path: str) -> None:
    if os.path.exists(os.path.expanduser(path)):  # noqa: PTH110, PTH111 - pathlib's raise on text that is no path
        return
    if re.match(r"\w\w+://", path):
        raise InputError(f"{path} is an address, not a file. Download it first, or pipe it in and give '-'.")
    near = get_close_matches(path.lower(), list(_named.SETS), n=1)
    hint = f"Did you mean {near[0]}?" if near else f"The named sets are {', '.join(_named.SETS)}."
    raise InputError(f"No such file or data set: {path[:300]!r}. {hint}")
