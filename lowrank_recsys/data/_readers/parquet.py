"""Parquet files, a batch of rows at a time."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, import_extra
from lowrank_recsys._core.ids import is_integer
from lowrank_recsys.data import _limits
from lowrank_recsys.data._table import SAMPLE_ROWS, Chunk, FrameTable

_BATCH_CELLS = 4_000_000


class ParquetTable(FrameTable):
    """`partition` is the file's path inside a folder, where key=value folders stand for columns."""

    def __init__(self, file: IO[bytes], name: str, partition: str) -> None:
        parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
        self.name = name
        with self._refusing_damage():
            self._file = parquet.ParquetFile(file)
            if self._file.metadata.num_rows > _limits.ROWS:
                raise InputError(f"{name} has more rows than the limit of {_limits.ROWS:,}.")
            schema = self._file.schema_arrow
            indexes = (schema.pandas_metadata or {}).get("index_columns", [])
            head = _frame(next(self._file.iter_batches(SAMPLE_ROWS), schema.empty_table()))
        self._stored = schema.names
        self._constants = {
            key: None if value == "__HIVE_DEFAULT_PARTITION__" else int(value) if is_integer(value) else unquote(value)
            for key, value in re.findall(r"([^/\\=]+)=([^/\\]*)[/\\]", partition)
            if key not in schema.names
        }
        # pandas stores an index of evenly spaced ids as a range in the metadata, and not as a column.
        self._ranges = {
            str(index["name"]): (index["start"], index["step"])
            for index in indexes
            if isinstance(index, dict) and index["name"] not in (None, *schema.names)
        }
        ids = pd.DataFrame({label: self._unstored(label, 0, len(head)) for label in self._ranges}, index=head.index)
        super().__init__(pd.concat([ids, head], axis=1).assign(**self._constants), name)
        # pandas stores an unnamed index as a last column.
        self.header = [re.sub(r"^__index_level_\d+__$", "", label) for label in self.frame.columns]
        self.origin = {"format": "Parquet"}

    def chunks(self, positions: Sequence[int], kinds: Sequence[str]) -> Iterator[Chunk]:
        names = [self.frame.columns[position] for position in positions]
        stored = [name for name in names if name in self._stored]
        start = 1
        with self._refusing_damage():
            for batch in self._file.iter_batches(max(1, _BATCH_CELLS // len(names)), columns=stored):
                frame, rows = _frame(batch), batch.num_rows
                columns = [frame[name] if name in stored else self._unstored(name, start - 1, rows) for name in names]
                yield Chunk(columns, range(start, start + rows))
                start += rows

    def _unstored(self, name: str, first: int, rows: int) -> np.ndarray:
        """Rows of a column that the folder's name or pandas' metadata stands for."""
        if name in self._constants:
            return np.full(rows, self._constants[name])
        start, step = self._ranges[name]
        return start + step * np.arange(first, first + rows)

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        from pyarrow import ArrowException

        try:
            yield
        except InputError:
            raise
        except (ArrowException, OSError, ValueError) as error:
            raise InputError(f"{self.name} is a truncated or damaged Parquet file: {error}") from error


def _frame(batch: Any) -> pd.DataFrame:
    # Integers beside nulls would otherwise become floats, which rounds long ids.
    return batch.to_pandas(ignore_metadata=True, integer_object_nulls=True, date_as_object=False)
