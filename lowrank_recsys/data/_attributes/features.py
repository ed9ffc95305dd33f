"""The features of one attribute. A row's features have about unit length, and a blank has none."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys.data._attributes.cells import Cells, parse_dates, parse_numbers, seconds_of, values_in, words_in
from lowrank_recsys.data._notes import listing, quote

# The outer knots lie inside the range, so that outliers count as no more than very high or very low.
KNOT_QUANTILES = (0.02, 0.15, 0.35, 0.65, 0.85, 0.98)
# An attribute keeps at most this many categories, tags or words: the commonest.
MOST_TERMS = 50_000
# After a removal, a knot moves by at most this share of the distance to the next one.
KNOT_SHIFT = 1 / 8

NumberKind: TypeAlias = Literal["number", "date", "flag"]
TermKind: TypeAlias = Literal["category", "list", "text"]


def numbers_of(column: pd.Series, kind: NumberKind, in_full: bool = True) -> np.ndarray:
    """The column as float64, dates in Unix seconds, with NaN for what is blank or cannot be read."""
    if column.dtype.kind == "M":
        return seconds_of(column)
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
    if column.dtype.kind in "biuf" and kind != "date":
        numbers = column.to_numpy(np.float64, na_value=np.nan)
        return np.where(np.isfinite(numbers), numbers, np.nan)
    cells = Cells.of(column)
    return cells.by_row(parse_dates(cells.texts) if kind == "date" else parse_numbers(cells.texts, in_full=in_full))


@dataclass(frozen=True)
class NumberFeatures:
    """A trend, and a linear spline that lets the effect bend. A flag has just one feature, which is 1 where it is set.

    The knots stand at quantiles and the trend rises by the same step from each to the next, so a skewed attribute needs
    no logarithm. Each knot is some row's exact value, until a removal has `rounded` them.
    """

    kind: NumberKind
    knots: Sequence[float]
    rounded: bool = False
    # Models of earlier versions took the GB of 16 GB for a unit to drop, and must go on doing so.
    in_full: bool = False

    def __post_init__(self) -> None:
        knots = np.array(self.knots, np.float64)
        if knots.ndim != 1 or len(knots) < 2 or not (np.isfinite(knots).all() and (knots[1:] > knots[:-1]).all()):
            raise ValueError("an attribute's knots do not rise")

    @classmethod
    def fit(cls, kind: NumberKind, numbers: np.ndarray) -> Self:
        """`numbers` must hold at least two different values, and no NaN."""
        knots = np.unique(np.quantile(numbers, KNOT_QUANTILES, method="nearest"))
        return cls(kind, (knots if len(knots) > 1 else np.array([numbers.min(), numbers.max()])).tolist(), in_full=True)

    def __len__(self) -> int:
        return 1 if self.kind == "flag" else 1 + len(self.knots)

    @property
    def complaint(self) -> str:
        return f"for not being a {self.kind}"

    def transform(self, column: pd.Series) -> tuple[sparse.csr_array, int]:
        """The features, and the number of cells that could not be read."""
        numbers = numbers_of(column, self.kind, self.in_full)
        unread = int(np.count_nonzero(Cells.of(column[np.isnan(numbers)]).codes >= 0))
        if self.kind == "flag":
            return sparse.csr_array(numbers[:, None] > 0, dtype=np.float32), unread
        return self._encoded(numbers), unread

    def reduced(self, values: sparse.csr_array) -> tuple[Self, sparse.csr_array]:
        """Move the knots to a grid, and encode the rows anew, since their features would give the old knots away."""
        if self.rounded or self.kind == "flag":
            return self, values
        knots, weights = np.array(self.knots), values[:, 1:].toarray().astype(np.float64)
        gaps = np.diff(knots, prepend=-np.inf, append=np.inf)
        steps = np.exp2(np.floor(np.log2(KNOT_SHIFT * np.minimum(gaps[:-1], gaps[1:]))))
        # The grid is off by a third, where real values seldom lie. The outer knots move inwards, because all that is
        # known of a row beyond one is that it lies beyond.
        places = knots / steps - 1 / 3
        places = np.append(np.ceil(places[:-1]), np.floor(places[-1]))
        rounded = replace(self, knots=((places + 1 / 3) * steps).tolist(), rounded=True)
        with np.errstate(invalid="ignore"):  # a blank has no weights, and becomes NaN
            return rounded, rounded._encoded(weights @ knots / weights.sum(axis=1))

    def _encoded(self, numbers: np.ndarray) -> sparse.csr_array:
        steps = np.arange(len(self.knots))
        places = np.interp(numbers, self.knots, steps)[:, None]
        dense = np.hstack([(places - steps.mean()) / steps.std(), np.maximum(1 - np.abs(places - steps), 0)])
        return sparse.csr_array(np.nan_to_num(0.8 * dense), dtype=np.float32)


@dataclass(frozen=True)
class TermFeatures:
    """One feature for each category, tag or word that several rows share, weighted by TF-IDF.

    A row is divided by the length of all its terms, those without a feature included. Otherwise a title whose only
    known word is "the" would be all "the". `unknown_weight` is the weight of such terms. A forgotten term is None.
    """

    kind: TermKind
    separator: str
    terms: Sequence[str | None]
    weights: Sequence[float]
    unknown_weight: float

    def __post_init__(self) -> None:
        weights = np.array([*self.weights, self.unknown_weight], np.float64)
        is_text = all(isinstance(term, str | None) for term in self.terms) and isinstance(self.separator, str)
        if not is_text or weights.shape != (len(self.terms) + 1,) or not ((weights > 0) & (weights < 100)).all():
            raise ValueError("an attribute's terms and weights do not fit together")

    @classmethod
    def fit(cls, kind: TermKind, cells: Cells, separator: str = "") -> tuple[Self, float]:
        """The features, and the share of the terms' occurrences that belong to terms in more than one row."""
        found = _terms_of(cells, kind, separator)
        counts = Counter(chain.from_iterable(map(found.__getitem__, cells.codes.tolist())))
        rows = len(cells.codes)
        # A term in one row cannot carry anything over to another, and a term in all rows tells none apart.
        useful = sorted((-count, term) for term, count in counts.items() if 1 < count < rows)[:MOST_TERMS]
        frequencies = np.array([-count for count, _ in useful] + [1])
        *weights, unknown = (1 + np.log((1 + rows) / (1 + frequencies))).round(4).tolist()
        shared = sum(count for count in counts.values() if count > 1) / max(counts.total(), 1)
        return cls(kind, separator, [term for _, term in useful], weights, unknown), shared

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def complaint(self) -> str:
        examples = [term for term in self.terms[:3] if term is not None]
        joined = f", joined by {quote(self.separator)}" if self.separator else ""
        return f"for holding none of the values that the fit knew, such as {listing(examples)}{joined}"

    def transform(self, column: pd.Series) -> tuple[sparse.csr_array, int]:
        """The features, and the number of filled cells if no category or list among them has a known value.

        Some unknown values are to be expected, but a whole column of them is probably written in another way.
        """
        cells = Cells.of(column)
        found = _terms_of(cells, self.kind, self.separator)
        positions = {term: at for at, term in enumerate(self.terms)}
        rows = np.repeat(np.arange(len(found)), [len(terms) for terms in found])
        columns = np.fromiter(map(positions.get, chain.from_iterable(found), repeat(-1)), np.int64, len(rows))
        weights = np.array([*self.weights, self.unknown_weight])[columns]
        weights /= np.sqrt(np.bincount(rows, weights * weights))[rows]
        known = columns >= 0
        table = sparse.csr_array((weights[known], (rows[known], columns[known])), (len(found), len(self)), np.float32)
        unread = 0 if table.nnz or self.kind == "text" else int(np.count_nonzero(cells.codes >= 0))
        return table[cells.codes % len(found)], unread

    def reduced(self, values: sparse.csr_array) -> tuple[Self, sparse.csr_array]:
        """Forget the terms that none of these rows has."""
        rows = np.bincount(values.indices, minlength=len(self))
        return replace(self, terms=[term if n else None for term, n in zip(self.terms, rows, strict=True)]), values


def _terms_of(cells: Cells, kind: TermKind, separator: str) -> list[set[str]]:
    """The terms of each distinct cell, and then none, where a blank's code of -1 finds them."""
    return [words_in(cell) if kind == "text" else values_in(cell, separator) for cell in cells.distinct] + [set()]


ColumnFeatures: TypeAlias = NumberFeatures | TermFeatures
