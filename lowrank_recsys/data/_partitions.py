"""A rating table in parts that are read one by one, perhaps on other machines: a Dask frame, or many files."""

import glob
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import as_index, distinct_ids, match_ids
from lowrank_recsys._history import ClickHistory, Events, History
from lowrank_recsys.data._clicks import ClickLog
from lowrank_recsys.data._detection.baskets import choose_packing
from lowrank_recsys.data._detection.columns import choose_columns, settle_feedback
from lowrank_recsys.data._load import load_ratings
from lowrank_recsys.data._notes import NoRatings, Notes, counted, option
from lowrank_recsys.data._options import GIVE_IDS, ReadOptions
from lowrank_recsys.data._parsing.assemble import one_row_a_pair
from lowrank_recsys.data._parsing.checks import ALL_EQUAL
from lowrank_recsys.data._parsing.ids import sorted_distinct
from lowrank_recsys.data._ratings import Ratings
from lowrank_recsys.data._remembered import reading_of
from lowrank_recsys.data._table import NUMBERED_ROWS, SAMPLE_ROWS, FrameTable

_PART_ENDINGS = (".parquet", ".pq", ".csv", ".tsv", ".txt", ".dat", ".part", ".jsonl")
# A thousand parts may each have something to say.
_MOST_NOTICES = 5
# The columns that all parts must agree on. Times may be blank throughout one of them.
_COMPARED = ("user", "item", "rating", "count", "basket", "event")


def is_dask_frame(data: Any) -> bool:
    return hasattr(data, "to_delayed") and hasattr(data, "columns")


@dataclass(frozen=True)
class Partitions:
    """`sources` are paths, (folder, member) pairs or delayed frames, read with `options`. `names` are for messages.

    `reading` says how a further table of the source is read. By default that is as the first part was.
    """

    sources: Sequence[Any]
    names: Sequence[str]
    options: Mapping[str, Any]
    reading: Mapping[str, Any] | None = None

    @classmethod
    def of_frame(cls, frame: Any, implicit: bool | None = None) -> Self:
        """Of a Dask DataFrame. Its columns are chosen once, so that all parts agree."""
        frame = frame if frame.index.name is None or frame.index.name in frame.columns else frame.reset_index()
        samples = (part.head(SAMPLE_ROWS, npartitions=-1) for part in frame.partitions)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Insufficient elements")
            sample = next((sample for sample in samples if len(sample)), None)
        if sample is None:
            raise InputError("There are no ratings to fit.")
        table, notes = FrameTable(sample.reset_index(drop=True)), Notes()
        chosen = choose_columns(table, asked := ReadOptions(implicit=implicit), notes)
        if choose_packing(table, chosen, asked, Notes())[1]:
            raise InputError(
                f"The cells of {table.label(chosen['item'])} hold several items. Give each a row, by explode."
            )
        settled = settle_feedback(asked, "rating" in chosen, "The Dask frame", notes)
        notes.warn()
        parts = frame[[sample.columns[position] for position in chosen.values()]].to_delayed()
        options: dict[str, Any] = {"rating": False, "timestamp": False, "layout": "long", "blanks": "error"}
        options |= {role: position for position, role in enumerate(chosen)}
        options["implicit"] = settled.implicit
        reading = reading_of(table, None, chosen, settled)
        return cls(parts, [f"partition {at}" for at in range(len(parts))], options, reading)

    @classmethod
    def of_files(cls, source: str, options: Mapping[str, Any]) -> Self:
        """Of one file, the files that a pattern matches, or the data files under a folder, in name order."""
        path = Path(source).expanduser().absolute()
        if path.is_dir():
            inside = (file.relative_to(path) for file in path.rglob("*") if file.is_file())
            # Writers leave markers and checksums, such as _SUCCESS and .crc files, beside the data.
            shown = (file for file in inside if not any(name.startswith(("_", ".")) for name in file.parts))
            files = [path / file for file in shown if set(map(str.lower, file.suffixes)) & set(_PART_ENDINGS)]
        else:
            files = [path] if path.is_file() else list(map(Path, glob.glob(str(path))))  # noqa: PTH207
        if not files:
            raise InputError(
                f"{source} names no Parquet or CSV files. Give a folder or a pattern that the workers see too."
            )
        if options.get("duplicates") == "mean":
            raise InputError(f"A cluster cannot average repeated pairs. Give another {option('duplicates')}.")
        names = sorted(map(str, files))
        return cls([_as_source(name, path) for name in names], names, options)


def _as_source(name: str, top: Path) -> str | tuple[str, str]:
    """Folders named key=value stand for columns, which the loader adds only when it is given the top folder."""
    if top.is_dir() and "=" in str((inside := Path(name).relative_to(top)).parent):
        return str(top), inside.as_posix()
    return name


def read_part(source: Any, name: str, options: Mapping[str, Any]) -> Ratings | None:
    """None if it is empty, as some parts of a written table usually are."""
    try:
        if isinstance(source, pd.DataFrame):
            return load_ratings(source.set_axis(range(source.shape[1]), axis=1).reset_index(drop=True), **options)
        if isinstance(source, tuple):
            return load_ratings(source[0], **{**options, "member": source[1]})
        return load_ratings(source, **options)
    except NoRatings:
        return None
    except InputError as error:
        raise InputError(str(error) if name in str(error) else f"In {name}: {error}") from None


@dataclass(frozen=True)
class Outline:
    """What a part holds, without its events."""

    users: pd.Index
    items: pd.Index
    user_counts: np.ndarray
    scale: tuple[float, float]
    columns: Mapping[str, str]
    notices: tuple[str, ...]
    implicit: bool
    timed: bool
    reading: Mapping[str, Any]


def outline(part: Ratings | None) -> Outline | None:
    if part is None:
        return None
    columns = {role: part.origin[role] for role in _COMPARED if role in part.origin}
    owners, events = part._log()
    # The scale of clicks would need their pairs added up.
    scale = (0.0, 0.0) if part.implicit else part.scale
    timed = events.tidied().times is not None
    counts = np.bincount(owners, minlength=len(part.users))
    return Outline(part.users, part.items, counts, scale, columns, part.notices, part.implicit, timed, part._reading)


def check_outlines(outlines: Mapping[str, Outline]) -> None:
    """Refuse parts that were read in different ways, and pass on their notices."""
    if not outlines:
        raise InputError("There are no ratings to fit.")
    (first_name, first), *_ = outlines.items()
    for name, other in outlines.items():
        if name != first_name and other.columns.get("user") == NUMBERED_ROWS:
            mend = GIVE_IDS if other.reading.get("lines") else "Start each row with an id."
            raise InputError(f"{name} is one of several parts without user ids. {mend}")
        if other.columns != first.columns:
            raise InputError(
                f"The columns are {first.columns} in {first_name}, but {other.columns} in {name}. "
                "Give only the parts of one table."
            )
    is_one_scale = len({part.scale for part in outlines.values()}) == 1
    # What several parts say in the same words, but for their names, is said once.
    alike: dict[str, list[tuple[str, str]]] = {}
    for name, part in outlines.items():
        for notice in part.notices:
            if is_one_scale or not notice.startswith(ALL_EQUAL):
                alike.setdefault(notice.replace(name, ""), []).append((name, notice))
    notices = []
    for (name, notice), *rest in alike.values():
        others = f" and {counted(len(rest), 'more part')}" if rest else ""
        notices.append(f"In {name}{others}: {notice}")
    pass_on(notices)


def pass_on(notices: Sequence[str]) -> None:
    rest = [f"{len(notices) - _MOST_NOTICES:,} more notices are not shown."] if len(notices) > _MOST_NOTICES else []
    for notice in [*notices[:_MOST_NOTICES], *rest]:
        notify(notice)


def unite_ids(parts: Sequence[pd.Index]) -> tuple[pd.Index, list[np.ndarray]]:
    """All ids, sorted as `Ratings` has them, and each part's positions among them. One text id makes all ids text."""
    text = next((part for part in parts if part.inferred_type == "string"), None)
    spelled = [part if text is None or part.inferred_type == "string" else match_ids(part, text) for part in parts]
    is_one_type = all(part.dtype == spelled[0].dtype != object for part in spelled)
    joined = spelled[0].append(spelled[1:]) if is_one_type else None
    ids = as_index([one for part in spelled for one in part.tolist()]) if joined is None else joined
    codes, united = sorted_distinct(ids)
    if text is not None:
        merged, distinct = distinct_ids(united.tolist())
        codes, united = merged[codes], as_index(distinct)
    return united, np.split(codes, np.cumsum([len(part) for part in parts[:-1]]))


Piece = tuple[np.ndarray, Events]


def positioned(part: Ratings, users: np.ndarray, items: np.ndarray) -> Piece:
    """The part's events and their users, as codes among all ids. `users` and `items` have those of the part's ids."""
    owners, events = part._log()
    return users.astype(np.int32)[owners], replace(events, items=items.astype(np.int32)[events.items])


def piece_of(part: Piece, users: slice) -> Piece:
    """The events of these users, who are then counted from the first of them."""
    owners, events = part
    wanted = (owners >= users.start) & (owners < users.stop)
    return owners[wanted] - np.int32(users.start), events[wanted]


def join_pieces(
    pieces: Sequence[Piece],
    names: Sequence[str],
    users: pd.Index,
    items: pd.Index,
    rule: str | None,
    empty: History,
    untimed: bool,
) -> tuple[History, tuple[str, ...]]:
    """The history of `users`, and any notices. A pair that stands in two parts is merged as within one."""
    owners, events = np.concatenate([some for some, _ in pieces]), Events.joined([some for _, some in pieces])
    ends, notes = np.cumsum([len(some) for some, _ in pieces]), Notes()

    def place(at: int) -> str:
        return names[int(np.searchsorted(ends, at, side="right"))]

    # Clicks add up unless there is a rule, and their returns are never merged.
    if isinstance(empty, ClickHistory):
        may_merge = ~ClickLog(owners, events).returns() if rule else np.zeros(0, bool)
    else:
        may_merge = np.ones(len(owners), bool)
    if (kept := one_row_a_pair(users, items, owners, events, may_merge, rule, place, notes)) is not None:
        owners, events = owners[kept], events[kept]
    history = empty.merged(owners, events.untimed() if untimed else events, (len(users), len(items)))
    return history, tuple(notes.messages())
