"""What a column's name says about its role."""

import re
import unicodedata
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ID = _words("id ids idx index key no nr num number code token uuid")
_STEMS = {
    "user": _words(
        "user customer cust reviewer member rater client person account profile visitor viewer reader listener "
        "player student respondent participant subject shopper buyer consumer usuario utilisateur benutzer nutzer "
        "kunde utente cliente gebruiker пользователь 用户 ユーザー 사용자"
    ),
    "item": _words(
        "item movie film product prod book song track artist album anime game app business restaurant place hotel "
        "recipe joke beer wine video show article course content series pelicula producto articulo produit livre "
        "artikel produkt buch filme prodotto фильм товар 物品 商品 电影 アイテム 영화"
    ),
}
# Whole names with their rank: lower wins, so an id is preferred to a display name.
_WHOLE = {
    "user": {"uid": 2, "u": 3, "login": 4, "author": 7, "authorid": 6, "sessionid": 8, "session": 8},
    "item": {"iid": 2, "parentasin": 2, "asin": 3, "isbn": 3, "sku": 3, "i": 3, "mid": 3, "isbn13": 4, "title": 7},
    "rating": {"rating": 0, "ratings": 0, "rui": 1, "r": 3, "value": 4, "preference": 4, "note": 4, "nota": 4},
    "timestamp": {"timestamp": 0, "unixreviewtime": 1, "unixtime": 1, "ts": 2, "t": 4, "when": 4},
}
_RATING = _words(
    "rating ratings score stars star overall rate grade vote bewertung calificacion puntuacion valoracion "
    "avaliacao voto оценка рейтинг 评分 評価 평점"
)
_TIME = _words("timestamp time date datetime datum zeit zeitstempel fecha created rated tstamp дата 时间 日時")
_COUNT = _words("count counts playcount plays listens clicks views visits purchases quantity qty frequency weight")
_AMOUNT = _words("amount hours minutes duration playtime")
# Words that make a column a fact about the item or a summary, as in average_rating and release_date.
_ASIDE = _words("avg average mean count num n total sum std min max predicted release released birth published")
_TOTAL = _words("total totals grandtotal summe gesamt average")
_SUMMARY = _TOTAL | _words("sum all mean avg count n nrated nratings numratings")
_INDEX = re.compile(r"|unnamed\d*|index|level0|rownames?|row(id|no|num|number)?|id|x|no|nr")
_TITLE = _words("title name titel titre titulo label название 标题")

# Ranks up to this one mean that the whole name is known; higher ones, that a word in it is.
SURE = 4


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """("user", "id") for userId, User-ID and RecBole's user_id:token alike."""
    name = re.sub(r":(token|float)$", "", name[:100])
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\x00-\u2fff])(?=[A-Za-z])", " ", name)
    bare = re.sub("[\u0300-\u0305\u0307-\u036f]", "", unicodedata.normalize("NFKD", name))
    return tuple(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", bare).lower()))


def rank(role: str, name: str) -> int | None:
    """How well `name` fits `role`: 0 is best, None is not at all."""
    words = words_of(name)
    whole = "".join(words)
    if whole in _WHOLE[role]:
        return _WHOLE[role][whole]
    if role in _STEMS:
        return _id_rank(role, words, whole)
    if not words or _ASIDE.intersection(words) or words[-1] in _ID:
        return None
    if role == "timestamp":
        return 2 if whole in _TIME else 5 if _TIME.intersection(words) or words[-1] == "at" else None
    if _TIME.intersection(words):
        return None
    return 2 if whole in _RATING else 5 if "rating" in words else 6 if _RATING.intersection(words) else None


def _id_rank(role: str, words: tuple[str, ...], whole: str) -> int | None:
    """For users: user_id 0, user 1, customer_id 2, customer 3, customer_name 4, shop_customer_id 5, shop_customer 6."""
    stems = _STEMS[role]
    for suffix in _ID:
        for stem in (whole.removesuffix(suffix), whole.removeprefix("id")):
            if stem != whole and stem in stems:
                return 0 if stem == role else 2
    if whole.removesuffix("s") in stems or whole in stems:
        return 1 if whole.removesuffix("s") == role else 3
    if whole.removesuffix("name").removesuffix("title") in stems:
        return 4
    if len(words) > 1 and ((words[-1] in _ID and words[-2] in stems) or words[-1].removesuffix("id") in stems):
        return 5
    return 6 if words and words[-1].removesuffix("name") in stems else None


def count_rank(name: str) -> int | None:
    """How well `name` fits the counts of clicks. A count wins over an amount, and that over a rating."""
    words = words_of(name)
    if is_id_name(name) or (_COUNT | _AMOUNT).isdisjoint(words):
        return None if (found := rank("rating", name)) is None else 10 + found
    return (1 if _COUNT.intersection(words) else 3) + (len(words) > 1)


def sure_roles(names: list[str]) -> set[str]:
    """The roles that these names plainly announce. Single letters could as well be ids."""
    return {
        role
        for name in names
        if len(name) > 1
        for role in _WHOLE
        if (found := rank(role, name)) is not None and found <= SURE
    }


def has_role(name: str) -> bool:
    return any(rank(role, name) is not None for role in _WHOLE)


def is_whole_name(name: str) -> bool:
    """Whether all of `name` is a usual name for a column, and not just one word, as in a title."""
    is_one_word = " " not in name and (has_role(name) or is_id_name(name))
    return is_one_word or ends_in_id(name) or bool(sure_roles([name]))


def ends_in_id(name: str) -> bool:
    """Stricter than `is_id_name`, which the title "Source Code" would pass."""
    return words_of(name)[-1:] == ("id",)


def is_id_name(name: str) -> bool:
    return bool(_ID.intersection(words_of(name)[-1:]))


def is_index_name(name: str) -> bool:
    """A name that pandas, R or a database gives to row numbers."""
    return _INDEX.fullmatch("".join(words_of(name))) is not None


def is_summary_name(name: str) -> bool:
    return "".join(words_of(name)) in _SUMMARY


def is_total_name(name: str) -> bool:
    """A summary's name that is unlikely to be anyone's id."""
    return "".join(words_of(name)) in _TOTAL


def title_rank(name: str) -> int | None:
    words = words_of(name)
    if not words or not (words[-1] in _TITLE or words[-1].endswith(("title", "name"))):
        return None
    return 2 * (not words[-1].endswith("title")) + (len(words) > 1 and rank("item", name) is None)
