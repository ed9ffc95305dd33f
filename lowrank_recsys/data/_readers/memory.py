"""Tables that are already in memory: pandas, Polars, Arrow, NumPy, SciPy, Surprise and plain lists."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError, import_extra
from lowrank_recsys.data._ratings import Ratings
from lowrank_recsys.data._readers.matrix import SparseTable
from lowrank_recsys.data._table import FrameTable


def table_in_memory(source: Any) -> FrameTable:
    if sparse.issparse(source):
        return SparseTable(source)
    if isinstance(source, Iterator) and not hasattr(source, "__arrow_c_stream__"):
        source = list(source)
    if not isinstance(source, list | tuple | dict | np.ndarray):
        return FrameTable(_as_frame(source))
    kind = "array" if isinstance(source, np.ndarray) else type(source).__name__
    is_rows = isinstance(source, list | tuple) and set(map(type, source)) <= {list, tuple}
    if is_rows and len(widths := set(map(len, source))) > 1:  # as when only some rows have a time
        source = [(*row, *[None] * (max(widths) - len(row))) for row in source]
    try:
        return FrameTable(pd.DataFrame(source), f"the {kind}", positional=True)
    except UnicodeEncodeError:  # pandas 3 keeps text as UTF-8, which has no lone surrogates
        return FrameTable(pd.DataFrame(source, dtype=object), f"the {kind}", positional=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot make a table of this {kind}: {error}") from error


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Ratings):
        return source.to_frame()
    if isinstance(source, pd.Series):
        return source.to_frame("rating" if source.name is None else source.name)
    if isinstance(source, pd.MultiIndex):
        return source.to_frame(index=False)
    if hasattr(source, "raw_ratings"):  # a Surprise Dataset
        frame = pd.DataFrame(source.raw_ratings, columns=["user", "item", "rating", "timestamp"])
        return frame if frame["timestamp"].notna().any() else frame.drop(columns="timestamp")
    if hasattr(source, "build_testset"):  # a Surprise Trainset
        return pd.DataFrame(source.build_testset(), columns=["user", "item", "rating"])
    if type(source).__module__.startswith("polars"):
        source = source.lazy().collect() if hasattr(source, "lazy") else source.to_frame()
        if not find_spec("pyarrow"):
            return pd.DataFrame({name: pd.array(source[name].to_list()) for name in source.columns})
        source = source.to_arrow()
    if hasattr(source, "__arrow_c_stream__") or type(source).__module__.startswith("pyarrow"):
        table = import_extra("pyarrow", "parquet", "Reading an Arrow table").table(source)
        # Integers beside nulls would otherwise become floats, which rounds long ids.
        return table.to_pandas(integer_object_nulls=True, date_as_object=False)
    if hasattr(source, "to_pandas"):
        return source.to_pandas()
    raise InputError(
        f"Cannot read a {type(source).__name__}. Give a path, a data set's name, a DataFrame or a sparse matrix."
    )
