"""What the commands call things for ratings and for clicks."""

from typing import NamedTuple


class Wording(NamedTuple):
    data: str
    other_flag: str
    pair: str
    unseen: str
    hit: str
    reasons: str
    rows: str
    value: str
    scale: str
    tally: str


_RATINGS = Wording(
    data="ratings",
    other_flag="--implicit",
    pair="rating",
    unseen="unrated",
    hit="a test rating of {relevant:g} or more",
    reasons="ratings that moved it most",
    rows="ratings",
    value="rating",
    scale="scale",
    tally="count",
)
_CLICKS = Wording(
    data="clicks",
    other_flag="--no-implicit",
    pair="clicked pair",
    unseen="unclicked",
    hit="any test click",
    reasons="picks that raise it most in their list",
    rows="pairs",
    value="count",
    scale="counts",
    tally="pairs",
)


def wording(implicit: bool) -> Wording:
    return _CLICKS if implicit else _RATINGS
