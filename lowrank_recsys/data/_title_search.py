"""Finding the titles that someone means by what they typed."""

import difflib
import re
import string
import sys
import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import cached_property, lru_cache
from itertools import chain, islice

import numpy as np

# Catalogues move an article to the end: "Matrix, The", "Boot, Das".
_MOVED_ARTICLE = re.compile(r"(.+), *(the|an?|l[aeo]s?|l'|el|il|une?|d(?:er|ie|as|e[nt]?)|het)", re.IGNORECASE)
# At the front only English ones are safe to drop: "Die Hard" has none.
_LEADING_ARTICLE = re.compile(r"^(the|an?) ")
_YEAR = re.compile(r"\((\d{4})(?:[-–]\d*)?\)\s*$")
_BARE_YEAR = re.compile(r"(.+?),?\s+(\d{4})")
_BRACKETED = re.compile(r" \((?:a\.k\.a\.? *)?([^()]*)\)")
_LATIN_ACCENT = re.compile("[\u0300-\u036f]")
_NOT_PLAIN = re.compile("[^a-z0-9 ]")
# difflib's ratio: a typing error or two in a short title passes, an unrelated title does not.
SIMILAR_ENOUGH = 0.7
# No title is longer, and the patterns above need not be tried on a page of text.
MAX_TITLE_LENGTH = 500
# These bound the work of one call to `completing`.
MAX_TYPED_WORDS = 12
MAX_INNER_MATCHES = 1000
# A shorter word is one edit away from too many others, and a longer one has too many edits to try.
CORRECTED_LENGTHS = range(4, 21)


class TitleSearch:
    """Matches regardless of case, accents, punctuation, the article's place, the year and alternative titles."""

    def __init__(self, titles: Mapping[Hashable, str]) -> None:
        self._items = list(titles)
        self._titles = list(titles.values())
        cut = [title[:MAX_TITLE_LENGTH] for title in self._titles]
        self._names = _Index(map(_names, cut))
        self._words = _Index(set(_simplified(title).split()) for title in cut)

    def named(self, text: str) -> list[Hashable]:
        """The items of which `text` is the whole title."""
        text = text.strip()
        exact = self._by_title.get(text, [])
        if exact and _YEAR.search(text):
            return self._items_at(exact)
        readings = [_without_year(text)]
        if bare := _BARE_YEAR.fullmatch(text):
            readings.append((bare[1], bare[2]))
        for name, year in readings:
            for form in _forms(name):
                if found := [at for at in self._names.equal(form) if year in (None, self._year(at))]:
                    return self._items_at(found)
        return self._items_at(exact)

    def containing(self, text: str) -> list[Hashable]:
        """The items whose titles hold every word of `text`."""
        matches = [set(self._words.equal(word).tolist()) for word in _typed_words(text)]
        return self._items_at(sorted(set.intersection(*matches))) if matches else []

    def resembling(self, text: str, n: int) -> list[Hashable]:
        """Up to `n` items that `text` may be a misspelling of, the likeliest first."""
        typed = _simplified(_without_year(text)[0])
        close = difflib.get_close_matches(typed, self._names.keys, n=n, cutoff=SIMILAR_ENOUGH)
        if typed and not close:
            close = [name for name in self._names.keys if typed in name]
        return self._items_at(dict.fromkeys(at for name in close for at in self._names.equal(name)))[:n]

    def completing(self, text: str, n: int, popularity: np.ndarray) -> list[Hashable]:
        """Up to `n` items for a title that is still being typed. It takes milliseconds on 100,000 titles.

        Every typed word must start a word of the title. A word that starts none may lie inside one, or be one typing
        error away from the start of one. Whole titles come first, then titles that start with `text`, then the rest,
        each group by `popularity`, which has a number for each title. A blank `text` matches every title.
        """
        words = _typed_words(text)[:MAX_TYPED_WORDS]
        if text.strip() and not words:
            return self.named(text)[:n]
        grades = np.ones(len(self._items), dtype=np.int8)
        for word in words:
            matched = np.zeros_like(grades)
            matched[self._word_matches(word)] = 1
            grades &= matched
            if not grades.any():
                break
        if typed := _simplified(text):
            grades[self._names.starting(typed)] = 2
            grades[self._names.equal(typed)] = 3
        found = np.flatnonzero(grades)
        scores = grades[found] * (popularity.max(initial=0) + 1.0) + popularity[found]
        if len(found) > n:
            kept = scores >= np.partition(scores, -n)[-n]
            found, scores = found[kept], scores[kept]
        return self._items_at(found[np.argsort(-scores, kind="stable")[:n]])

    def _word_matches(self, word: str) -> np.ndarray:
        found = self._words.starting(word)
        if not len(found):
            # Chinese and Japanese titles have no spaces.
            found = self._words.holding(word)
        if not len(found) and len(word) in CORRECTED_LENGTHS:
            found = np.concatenate([self._words.starting(edit) for edit in _edits(word)])
        return found

    @cached_property
    def _by_title(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for at, title in enumerate(self._titles):
            positions.setdefault(title, []).append(at)
        return positions

    def _year(self, at: int) -> str | None:
        return _without_year(self._titles[at][:MAX_TITLE_LENGTH])[1]

    def _items_at(self, positions: Iterable[int]) -> list[Hashable]:
        return [self._items[at] for at in positions]


class _Index:
    """An inverted index from keys to the positions of titles. The keys are sorted, so a prefix is one slice."""

    def __init__(self, keys_of_titles: Iterable[Collection[str]]) -> None:
        by_key: dict[str, list[int]] = {}
        for at, keys in enumerate(keys_of_titles):
            for key in keys:
                by_key.setdefault(key, []).append(at)
        self.keys = sorted(by_key)
        self._positions = np.fromiter(chain.from_iterable(map(by_key.__getitem__, self.keys)), dtype=np.intp)
        self._starts = np.cumsum([0, *(len(by_key[key]) for key in self.keys)])
        self._text = "\n".join(self.keys)
        self._text_ends = np.cumsum([len(key) + 1 for key in self.keys])

    def equal(self, key: str) -> np.ndarray:
        return self._slice(bisect_left(self.keys, key), bisect_right(self.keys, key))

    def starting(self, prefix: str) -> np.ndarray:
        return self._slice(bisect_left(self.keys, prefix), bisect_left(self.keys, prefix + chr(sys.maxunicode)))

    def holding(self, part: str) -> np.ndarray:
        offsets = [match.start() for match in islice(re.finditer(re.escape(part), self._text), MAX_INNER_MATCHES)]
        keys = np.searchsorted(self._text_ends, offsets, side="right")
        return np.concatenate([self._slice(0, 0), *(self._slice(key, key + 1) for key in keys)])

    def _slice(self, first_key: int, end_key: int) -> np.ndarray:
        return self._positions[self._starts[first_key] : self._starts[end_key]]


def _names(title: str) -> set[str]:
    """Each way to write the title without its year, alternative titles included."""
    name = _without_year(title)[0]
    parts = {name, _BRACKETED.sub("", name), *_BRACKETED.findall(name)}
    return {form for part in parts for form in _forms(part)}


def _without_year(title: str) -> tuple[str, str | None]:
    year = _YEAR.search(title)
    return (title[: year.start()].rstrip(), year[1]) if year else (title, None)


def _forms(name: str) -> list[str]:
    """The name with its article in front, then without it."""
    if "," in name and (moved := _MOVED_ARTICLE.fullmatch(name.strip())):
        forms = [_simplified(moved[2] + ("" if moved[2].endswith("'") else " ") + moved[1]), _simplified(moved[1])]
    else:
        whole = _simplified(name)
        forms = [whole, _LEADING_ARTICLE.sub("", whole)]
    return [form for form in dict.fromkeys(forms) if form]


def _typed_words(text: str) -> list[str]:
    return list(dict.fromkeys(_LEADING_ARTICLE.sub("", _simplified(text)).split()))


def _edits(word: str) -> set[str]:
    """What `word` becomes when one letter is dropped, swapped with the next, replaced or inserted."""
    letters = ["", *string.ascii_lowercase]
    splits = [(word[:at], word[at:]) for at in range(len(word))]
    swapped = {head + tail[1::-1] + tail[2:] for head, tail in splits}
    return swapped | {head + letter + rest for head, tail in splits for letter in letters for rest in (tail, tail[1:])}


def _simplified(text: str) -> str:
    """Lower-case words without accents or punctuation, one space apart."""
    text = text.casefold()
    if not text.isascii():
        # Only the Latin accents go: in other scripts, a mark makes another word.
        text = unicodedata.normalize("NFC", _LATIN_ACCENT.sub("", unicodedata.normalize("NFKD", text)))
    return " ".join(_NOT_PLAIN.sub(lambda match: _replacement(match[0]), text).split())


@lru_cache(maxsize=4096)
def _replacement(char: str) -> str:
    if char in "'’.":
        return ""
    if char == "&":
        return " and "
    return char if unicodedata.category(char)[0] in "LMN" else " "
