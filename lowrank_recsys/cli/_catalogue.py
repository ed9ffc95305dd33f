"""A saved model's items as people name them on the command line: by id or by title."""

import re
import sys
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys.cli._console import plain
from lowrank_recsys.cli._titles import authors_of, check_titles, read_titles

if TYPE_CHECKING:
    import pandas as pd

    from lowrank_recsys.data import TitleSearch
    from lowrank_recsys.recommender import RSVM

ModelFile = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A model file from `lowrank-recsys fit`.", show_default=False)
]
ItemsFile = Annotated[
    str | None, typer.Option("--items", metavar="FILE", help="Titles: a table of item ids and titles, such as u.item.")
]

# Enough to see a series of films, and few enough to read.
MAX_CANDIDATES = 10
MAX_EXAMPLES = 3
_HAS_YEAR = re.compile(r"\(\d{4}[^()]*\)\s*$")
# As in "Star Wars: Episode V - The Empire Strikes Back".
_TITLE_PARTS = re.compile(r": | [-–—] ")
# As in "The Salt Road (Roads, #2)".
_SERIES = re.compile(r"\s*\(([^()#]*)#[^()]*\)$")


def without_series(title: str) -> str:
    return _SERIES.sub("", title)


def _name_parts(name: str) -> list[str]:
    letters = "".join(
        char for char in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(char)
    )
    return [part for part in re.findall(r"\w+", letters) if part not in ("the", "jr", "sr", "ii", "iii")]


def _surname(authors: str) -> set[str]:
    """Of the first author, whether written as "Orla Venn" or as "Venn, Orla"."""
    return set(_name_parts(authors.split(",")[0])[-1:])


def open_model(path: Path, items_file: str | None) -> tuple["RSVM", "Catalogue"]:
    from lowrank_recsys.recommender import RSVM

    model = RSVM.load(path.expanduser())
    if items_file is None:
        return model, Catalogue(model, model.titles_)
    titles = read_titles(items_file, (model.users_, model.items_))
    check_titles(titles, model.items_, items_file)
    return model, Catalogue(model, titles, items_file)


def as_ids(texts: Iterable[str], known: "pd.Index") -> list[Any]:
    """Typed ids in the model's own type: "7" finds 7, and "007" does not."""
    import pandas as pd

    from lowrank_recsys.data import match_ids

    return match_ids(pd.Index(list(texts), dtype=object), known).tolist()


def read_lines(name: str | None) -> list[str]:
    """The lines of a file of ids or titles, if one is named."""
    if name is None:
        return []
    try:
        text = sys.stdin.read() if name == "-" else Path(name).expanduser().read_text(encoding="utf-8")
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8 text. Save it so, with one id a line.") from None
    return [line.strip() for line in text.removeprefix("\ufeff").split("\n") if line.strip()]


def tell_unknown(role: str, ids: Sequence[Any], consequence: str) -> None:
    if ids:
        examples = ", ".join(map(plain, ids[:MAX_EXAMPLES])) + (", ..." if len(ids) > MAX_EXAMPLES else "")
        which = f"{role} {examples}" if len(ids) == 1 else f"{len(ids):,} {role}s ({examples})"
        notify(f"The model does not know {which}. {consequence}")


class Catalogue:
    def __init__(self, model: "RSVM", titles: "pd.Series | None", items_file: str | None = None) -> None:
        self._model = model
        self._items_file = items_file
        self._titles: dict[Hashable, str] = {}
        if titles is not None:
            self._titles = {
                item: str(title) for item, title in titles[titles.index.isin(model.items_)].dropna().items()
            }

    @cached_property
    def _search(self) -> "TitleSearch":
        from lowrank_recsys.data import TitleSearch

        return TitleSearch(self._titles)

    @cached_property
    def _counts(self) -> dict[Hashable, int]:
        return self._model.item_counts_.to_dict()

    @cached_property
    def _authors(self) -> dict[Hashable, str]:
        return authors_of(self._model, self._items_file) or self._model._authors

    @property
    def has_titles(self) -> bool:
        return bool(self._titles)

    def titled(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        """The frame with a title beside each item, if there are titles."""
        import pandas as pd

        if self._titles and "item" in frame:
            frame = frame.copy()
            # As objects, because the text type of pandas 3 cannot hold a lone surrogate.
            titles = pd.Series([self._titles.get(item) for item in frame["item"].tolist()], frame.index, dtype=object)
            frame.insert(frame.columns.get_loc("item") + 1, "title", titles)
        return frame

    def label(self, item: Hashable) -> str:
        return plain(f"{self._titles[item]} [item {item}]" if item in self._titles else f"item {item}")

    def find(self, text: str) -> Any:
        """The one item with this id or title. If there are several, or none, the error lists the candidates."""
        (item,) = as_ids([text], self._model.items_)
        if item in self._model.items_:
            # "300" is an id and a film.
            if namesakes := [other for other in self._search.named(text) if other != item]:
                notify(
                    f"{text} is taken as an id: {self.label(item)}. "
                    f"For {self.label(namesakes[0])}, type that title in full, or its id."
                )
            return item
        if (found := self._by_title(text, whole_only=text.isdigit())) is not None:
            return found
        if not self._titles:
            raise InputError(f"The model knows no item {text!r}, and has no titles to search. Give them with --items.")
        raise InputError(f"The model knows no item with the id or title {text!r}.{self.suggestion(text)}")

    def find_or_keep(self, texts: Sequence[str], *, whole_only: bool) -> list[Any]:
        """For places where an unknown item is no error. Digits are always an id."""
        known = set(self._model.items_.tolist())
        items = as_ids(texts, self._model.items_)
        for at, text in enumerate(texts):
            if items[at] not in known and not text.isdigit():
                found = self._by_title(text, whole_only=whole_only)
                items[at] = items[at] if found is None else found
        return items

    def with_ids(self, texts: Iterable[str]) -> dict[str, Hashable]:
        """The item for each of the texts that is an id of the model's."""
        texts = list(texts)
        items = as_ids(texts, self._model.items_)
        return {text: item for text, item in zip(texts, items, strict=True) if item in self._counts}

    def with_title(self, spellings: Sequence[str], year: int | None) -> list[Hashable]:
        """The items that another catalogue lists under this title and year."""
        if year is None:
            searches = list(spellings)
        else:
            # Catalogues often differ by a year, since a festival's premiere precedes the release.
            searches = [f"{title} ({near})" for near in (year, year - 1, year + 1) for title in spellings]
        found = next(filter(None, map(self._search.named, searches)), [])
        if not found and year is not None:
            namesakes = next(filter(None, map(self._search.named, spellings)), [])
            found = [item for item in namesakes if not _HAS_YEAR.search(self._titles[item])]
        # The same title and year twice is one film listed twice, as happens in MovieLens.
        if len({self._titles[item] for item in found}) == 1 and _HAS_YEAR.search(self._titles[found[0]]):
            return [max(found, key=self._counts.__getitem__)]
        return found

    def is_same_book(self, item: Hashable, title: str, author: str) -> bool | None:
        """Whether an item that was found by its title is this book, or None if nothing but the title says so."""
        if item in self._authors:
            return not _surname(author).isdisjoint(_name_parts(self._authors[item]))
        own, other = (_SERIES.search(_HAS_YEAR.sub("", text).strip()) for text in (self._titles[item], title))
        if own and other:
            return _name_parts(own[1]) == _name_parts(other[1])
        if _HAS_YEAR.search(self._titles[item]):
            return None
        return False if own or other else None

    def with_part_of_title(self, title: str, year: int) -> list[Hashable]:
        """The items of this very year whose title is `title` with a series' name or a subtitle added, or dropped."""
        from lowrank_recsys.data import TitleSearch

        shorter = [item for part in _TITLE_PARTS.split(title) for item in self._search.named(f"{part} ({year})")]
        longer = []
        for item in self._search.containing(f"{title} {year}"):
            parts = _TITLE_PARTS.split(_HAS_YEAR.sub("", self._titles[item]))
            if TitleSearch(dict(enumerate(parts))).named(title):
                longer.append(item)
        return list(dict.fromkeys(shorter + longer))

    def suggestion(self, text: str) -> str:
        """A sentence that lists the titles of which `text` may be a misspelling, if there are any."""
        close = [] if text.isdigit() else self._search.resembling(text, MAX_CANDIDATES // 2)
        return f" Did you mean:{self._listed(close)}" if close else ""

    def _by_title(self, text: str, *, whole_only: bool) -> Any:
        found = self._search.named(text) or ([] if whole_only else self._search.containing(text))
        if len(found) > 1:
            found.sort(key=lambda item: -self._counts[item])
            raise InputError(
                f"{text!r} could be {len(found):,} items. Type a whole title or an id:{self._listed(found)}"
            )
        return found[0] if found else None

    def _listed(self, items: Sequence[Hashable]) -> str:
        lines = [self.label(item) for item in items[:MAX_CANDIDATES]]
        if len(items) > MAX_CANDIDATES:
            lines.append(f"and {len(items) - MAX_CANDIDATES:,} more")
        return "".join(f"\n  {line}" for line in lines)
