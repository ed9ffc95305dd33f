"""From any source to tables, by what it holds."""

import os
import re
import zipfile
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from typing import Any

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import _limits
from lowrank_recsys.data._notes import NoRatings, Notes
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._readers import json as _json
from lowrank_recsys.data._readers.baskets import as_baskets, text_baskets
from lowrank_recsys.data._readers.delimited import DelimitedTable
from lowrank_recsys.data._readers.matrix import npz_table
from lowrank_recsys.data._readers.memory import table_in_memory
from lowrank_recsys.data._readers.netflix import is_netflix, netflix_table
from lowrank_recsys.data._readers.parquet import ParquetTable
from lowrank_recsys.data._readers.quotes import with_doubled_quotes
from lowrank_recsys.data._readers.streams import Stream, is_npz, open_streams
from lowrank_recsys.data._readers.text import Text
from lowrank_recsys.data._readers.workbook import workbook_table
from lowrank_recsys.data._table import SourceTable

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_EXPORT = "Save the ratings as CSV, JSON Lines, Parquet or xlsx."
_UNREADABLE = {
    rb"(?i)\s*<(!doctype|html|\?xml)": f"is a web page or XML, perhaps from a failed download. {_EXPORT}",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Run `git lfs pull`.",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "is a binary zstd, 7z or rar archive. Unpack it first.",
    rb"%PDF-|\x89PNG|\x89HDF|\x93NUMPY|\x80[\x02-\x05]|SQLite format|ARROW1": f"is a binary file. {_EXPORT}",
}


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or (hasattr(source, "read") and not hasattr(source, "columns"))


def open_tables(
    source: Any, wanted: Sequence[str], options: ReadOptions, notes: Notes
) -> Generator[SourceTable, None, None]:
    """The source's table, or each of its parts. Read one to its end before asking for the next."""
    if not is_file(source):
        yield as_baskets(source if isinstance(source, SourceTable) else table_in_memory(source), options, notes)
        return
    found, name = False, source
    with closing(open_streams(source, wanted, options.member)) as streams:
        for stream in streams:
            with ExitStack() as stack:
                name = stream.name
                inside = name.removeprefix(os.fspath(source)) if isinstance(source, str | os.PathLike) else ""
                for table in _tables_in(stream, inside, stack, options, notes):
                    found = True
                    yield table
    if not found:
        raise NoRatings(f"{name} is empty: it holds no ratings or other rows.")


def _tables_in(
    stream: Stream, inside: str, stack: ExitStack, options: ReadOptions, notes: Notes
) -> Generator[SourceTable, None, None]:
    table: SourceTable
    text = None
    for magic, what in _UNREADABLE.items():
        if re.match(magic, stream.head):
            raise InputError(f"{stream.name} {what}")
    if re.match(rb"PAR1([\x00-\x1f]|\Z)", stream.head) and stream.head[4:5] not in (b"\t", b"\n", b"\r"):
        table = as_baskets(ParquetTable(stream.seekable_file(stack), stream.name, inside), options, notes)
    elif stream.head.startswith(_WORKBOOKS):
        file = stream.seekable_file(stack)
        if stream.head.startswith(b"PK") and is_npz(zipfile.ZipFile(file)):
            file.seek(0)
            table = npz_table(file, stream.name)
        else:
            table = workbook_table(file, stream.name, options, notes)
    else:
        text = Text(stream, options.encoding, notes, options.remembered.get("encoding"))
        # A JSON document is often a single line.
        is_json = _json.START.match(
            stream.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\r", b"\n")
        )
        blocks = text.blocks(_limits.JSON_DOCUMENT_BYTES if is_json else _limits.LINE_BYTES)
        if (first := next(blocks, None)) is None:
            return
        blocks = chain([first], blocks)
        if is_json and options.separator is None:
            table = as_baskets(_json.JsonTable(stream.name, blocks, notes, options.is_catalogue), options, notes)
        elif options.layout == "netflix" or (options.layout is None and is_netflix(first)):
            table = netflix_table(stream.name, blocks, options, notes)
        else:
            baskets = text_baskets(stream.name, first, blocks, options, notes)
            table = baskets or DelimitedTable(stream.name, with_doubled_quotes(blocks), options, notes)
    table.origin = {"source": stream.name, **table.origin}
    if stream.packing:
        table.origin["packing"] = " in ".join(reversed(stream.packing))
    yield table
    # Only now is the encoding known for the whole file.
    if text is not None:
        table.origin["encoding"] = text.encoding
