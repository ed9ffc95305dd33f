"""Finding the titles that someone means by what they typed."""

import difflib
import re
import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

# Catalogues move an article to the end: "Matrix, The", "Boot, Das".
_MOVED_ARTICLE = re.compile(r"(.+), *(the|an?|l[aeo]s?|l'|el|il|une?|d(?:er|ie|as|e[nt]?)|het)", re.IGNORECASE)
# At the front only English ones are safe to drop: "Die Hard" has none.
_LEADING_ARTICLE = re.compile(r"^(the|an?) ")
_YEAR = re.compile(r"\s*\((\d{4})(?:[-–]\d*)?\)\s*$")
_BARE_YEAR = re.compile(r"(.+?),?\s+(\d{4})")
_BRACKETED = re.compile(r" \((?:a\.k\.a\.? *)?([^()]*)\)")
# difflib's ratio: a slip or two in a short title passes, an unrelated title does not.
SIMILAR_ENOUGH = 0.7
# No title is longer, and the patterns above need not be tried on a page of text.
MAX_TITLE_LENGTH = 500


@dataclass(frozen=True)
class _Entry:
    item: Hashable
    year: str | None
    names: frozenset[str]
    words: frozenset[str]


class TitleSearch:
    """Matches regardless of case, accents, punctuation, the article's place, the year and alternative titles."""

    def __init__(self, titles: Mapping[Hashable, str]) -> None:
        self._titles = titles
        self._entries = [_entry(item, title[:MAX_TITLE_LENGTH]) for item, title in titles.items()]

    def named(self, text: str) -> list[Hashable]:
        """The items of which `text` is the whole title."""
        text = text.strip()
        if exact := [item for item, title in self._titles.items() if title == text and _YEAR.search(title)]:
            return exact
        readings = [_without_year(text)]
        if bare := _BARE_YEAR.fullmatch(text):
            readings.append((bare[1], bare[2]))
        for name, year in readings:
            for form in _forms(name):
                if found := [
                    entry.item for entry in self._entries if form in entry.names and year in (None, entry.year)
                ]:
                    return found
        return [item for item, title in self._titles.items() if title == text]

    def containing(self, text: str) -> list[Hashable]:
        """The items whose titles hold every word of `text`."""
        words = set(_LEADING_ARTICLE.sub("", _simplified(text)).split())
        return [entry.item for entry in self._entries if words and words <= entry.words]

    def resembling(self, text: str, n: int) -> list[Hashable]:
        """Up to `n` items that a slip of the hand might have meant, the likeliest first."""
        by_name: dict[str, list[Hashable]] = {}
        for entry in self._entries:
            for name in entry.names:
                by_name.setdefault(name, []).append(entry.item)
        typed = _simplified(_without_year(text)[0])
        close = difflib.get_close_matches(typed, by_name, n=n, cutoff=SIMILAR_ENOUGH)
        if typed and not close:
            close = [name for name in by_name if typed in name]
        return list(dict.fromkeys(item for name in close for item in by_name[name]))[:n]


def _entry(item: Hashable, title: str) -> _Entry:
    name, year = _without_year(title)
    parts = {name, _BRACKETED.sub("", name), *_BRACKETED.findall(name)}
    names = frozenset(form for part in parts for form in _forms(part))
    return _Entry(item, year, names, frozenset(_simplified(title).split()))


def _without_year(title: str) -> tuple[str, str | None]:
    year = _YEAR.search(title)
    return (title[: year.start()], year[1]) if year else (title, None)


def _forms(name: str) -> list[str]:
    """The name with its article in front, then without it."""
    if moved := _MOVED_ARTICLE.fullmatch(name.strip()):
        forms = [_simplified(moved[2] + ("" if moved[2].endswith("'") else " ") + moved[1]), _simplified(moved[1])]
    else:
        whole = _simplified(name)
        forms = [whole, _LEADING_ARTICLE.sub("", whole)]
    return [form for form in dict.fromkeys(forms) if form]


def _simplified(text: str) -> str:
    text = text.casefold().replace("&", " and ")
    if not text.isascii():
        # Only the Latin accents go: in other scripts, a mark makes another word.
        text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)))
    kept = (char if unicodedata.category(char)[0] in "LMN" else " " for char in text if char not in "'’.")
    return " ".join("".join(kept).split())
