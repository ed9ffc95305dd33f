"""What every reader gives: a header, a sample to detect from, and the chosen columns in chunks."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

SAMPLE_ROWS = 300

# The NumPy kinds that a column may arrive as. Whatever does not fit arrives as text.
TEXT, INTEGER, NUMBER = "", "i", "if"


class Chunk(NamedTuple):
    columns: list[Any]
    lines: range | np.ndarray


class SourceTable(ABC):
    """Rows and columns from any source.

    `header` is None where the columns have no names. In a `typed` table the source says what is text and
    what is a number; in the others the content does. `origin` describes the source to users.
    """

    name: str
    header: list[Hashable] | None
    width: int
    origin: dict[str, str]
    unit = "line"
    typed = False

    @abstractmethod
    def sample(self, position: int) -> list[str]:
        """The first cells of a column, as trimmed text."""

    @abstractmethod
    def chunks(self, positions: Sequence[int], kinds: Sequence[str]) -> Iterator[Chunk]:
        """All rows of these columns. May be called once."""

    @property
    def names(self) -> list[str]:
        return [""] * self.width if self.header is None else [str(label) for label in self.header]

    def label(self, position: int) -> str:
        """A column, for messages."""
        name = "" if self.header is None else str(self.header[position])
        return f"column {name[:60]!r}" if name else f"column {position}"

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"


class FrameTable(SourceTable):
    unit = "row"
    typed = True

    def __init__(self, frame: pd.DataFrame, name: str = "the DataFrame") -> None:
        self.frame = _with_index_as_columns(frame)
        self.has_index_column = self.frame is not frame
        self.name = name
        frame = self.frame
        self.width = frame.shape[1]
        self.header = None if list(frame.columns) == list(range(self.width)) else list(frame.columns)
        self.origin = {"format": "DataFrame"}

    def sample(self, position: int) -> list[str]:
        cells = self.frame.iloc[:SAMPLE_ROWS, position]
        cells = cells.astype(int) if cells.dtype == bool else cells
        return ["" if blank else str(cell).strip() for cell, blank in zip(cells.tolist(), cells.isna(), strict=True)]

    def chunks(self, positions: Sequence[int], kinds: Sequence[str]) -> Iterator[Chunk]:
        yield Chunk([self.frame.iloc[:, position] for position in positions], range(len(self.frame)))


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An index with names or several levels holds ids."""
    if frame.index.nlevels == 1 and frame.index.name is None:
        return frame
    if any(name in frame.columns for name in frame.index.names if name is not None):
        return frame
    return frame.reset_index(allow_duplicates=True)
