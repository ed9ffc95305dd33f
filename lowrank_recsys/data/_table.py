"""What every reader gives: a header, a sample to detect from, and the chosen columns in chunks."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from lowrank_recsys._core.checks import is_whole
from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.names import words_of
from lowrank_recsys.data._notes import listing, quote

if TYPE_CHECKING:
    from scipy import sparse
    from surprise import Dataset, Trainset

    from lowrank_recsys.data._ratings import Ratings

# Enough rows for users and items to repeat in. A table of many columns makes do with fewer.
SAMPLE_ROWS, _FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS = 1000, 100, 20_000

# What `origin` says of ids that a table does not have.
NUMBERED_ROWS = "one for each row"

# The NumPy kinds that a column may arrive as. Whatever does not fit arrives as text.
TEXT, INTEGER, NUMBER = "", "i", "if"


def sample_rows(width: int) -> int:
    return min(SAMPLE_ROWS, max(_FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS // max(1, width)))


class ArrowTable(Protocol):
    """A table that offers Arrow's stream interface, as those of Polars and PyArrow do."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Source: TypeAlias = (
    "str | PathLike[str] | IO[Any] | pd.DataFrame | pd.Series | ArrowTable | np.ndarray | sparse.sparray"
    " | sparse.spmatrix | Iterable[Any] | Ratings | Dataset | Trainset"
)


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
    # Set for a list of tuples, whose fields are user, item, rating and time whatever they hold.
    positional = False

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

    @property
    def has_rows(self) -> bool:
        return bool(self.sample(0))

    def find(self, given: Hashable, keyword: str) -> int:
        """The column that a user means by a name or a position. `keyword` is the option that it was given as."""
        header = self.header or []
        is_position = is_whole(given)
        found = [at for at, label in enumerate(header) if type(label) is type(given) and label == given]
        if not found and isinstance(given, str):
            found = [at for at, label in enumerate(header) if words_of(str(label)) == words_of(given) != ()]
            is_position = not found and given.isascii() and given.removeprefix("-").isdigit()
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{self.name} has {len(found)} columns called {quote(given)}. Give {keyword} a position.")
        if is_position and -self.width <= (position := int(str(given))) < self.width:
            return position % self.width
        raise InputError(f"{keyword} is {quote(given)}, but {self.name} has no such column. {self.inventory()}")

    def inventory(self) -> str:
        """A sentence that shows what there is to choose from."""
        if self.header is not None:
            return f"Its columns are {listing(self.names)}."
        row = [cell for at in range(min(self.width, 20)) for cell in self.sample(at)[:1]]
        return f"It has no header, and its first row is {listing(row)}; positions count from 0."

    def key(self, position: int) -> str | int:
        """What a user can give as an option to choose this column: its name if that is enough, else its position."""
        name = None if self.header is None else self.header[position]
        is_plain = isinstance(name, str) and name.isprintable() and 0 < len(name) <= 60
        return str(name) if is_plain and self.names.count(str(name)) == 1 else position

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"


class FrameTable(SourceTable):
    unit = "row"
    typed = True

    def __init__(self, frame: pd.DataFrame, name: str = "the DataFrame", positional: bool = False) -> None:
        self.frame = _with_index_as_columns(frame)
        self.has_index_column = self.frame is not frame
        self.name = name
        frame = self.frame
        self.width = frame.shape[1]
        self.header = None if list(frame.columns) == list(range(self.width)) else list(frame.columns)
        self.positional = positional and self.header is None
        self.origin = {"format": "DataFrame"}

    def sample(self, position: int) -> list[str]:
        cells = self.frame.iloc[: sample_rows(self.width), position]
        cells = cells.astype(int) if cells.dtype == bool else cells
        return ["" if blank else str(cell).strip() for cell, blank in zip(cells.tolist(), cells.isna(), strict=True)]

    def chunks(self, positions: Sequence[int], kinds: Sequence[str]) -> Iterator[Chunk]:
        yield Chunk([self.frame.iloc[:, position] for position in positions], range(len(self.frame)))


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An index with names or several levels holds ids."""
    names = frame.index.names
    levels = [at for at, name in enumerate(names) if (len(names) > 1 if name is None else name not in frame.columns)]
    if not levels:
        return frame
    # Levels are addressed by position, which a level named with a number would confuse.
    named = frame.rename_axis(index=[None if name is None else str(name) for name in names])
    return named.reset_index(levels, allow_duplicates=True)
