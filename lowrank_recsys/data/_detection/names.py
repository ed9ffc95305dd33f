"""What a column's name says about its role."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ID = _words("id ids idx index key no nr num number nummer code cd token uid uuid")
_ID_FIRST = _words("id n no num numero")
_PRODUCT_CODES = _words("asin isbn sku stockcode")
_STEMS = {
    "user": _words(
        "user customer cust reviewer member rater client person account profile visitor viewer reader listener "
        "player student respondent participant subject shopper buyer consumer critic usuario utilisateur benutzer "
        "household nutzer kunde kunden utente cliente gebruiker пользователь 用户 ユーザー 사용자"
    ),
    "item": _words(
        "item movie film product prod book song track artist album anime game app business restaurant place hotel "
        "recipe joke beer wine video show article course content series pelicula producto articulo produit livre "
        "lineitem libro artikel produkt buch filme prodotto фильм товар 物品 商品 电影 アイテム 영화"
    ),
}
# Whole names with their rank: lower wins, so an id is preferred to a display name.
_WHOLE = {
    "user": {"uid": 2, "u": 3, "login": 4, "author": 7, "authorid": 6, "sessionid": 10, "session": 10}
    | dict.fromkeys(("anonymousid", "distinctid", "cookieid", "fullvisitorid", "loyaltycard", "kundenkarte"), 6),
    "item": {"iid": 2, "parentasin": 2, "i": 3, "mid": 3, "isbn13": 4, "title": 7} | dict.fromkeys(_PRODUCT_CODES, 3),
    "rating": {"rating": 0, "ratings": 0, "rui": 1, "r": 3, "vote": 3}
    | {"value": 4, "preference": 4, "note": 4, "nota": 4},
    "timestamp": {"timestamp": 0, "unixreviewtime": 1, "unixtime": 1, "ts": 2, "t": 4, "when": 4},
}
_RATING = _words(
    "rating ratings score stars star overall rate grade vote bewertung calificacion puntuacion valoracion "
    "avaliacao voto оценка рейтинг 评分 評価 평점"
)
_TIME = _words("timestamp time date datetime dt dat datum zeit zeitstempel fecha created rated tstamp дата 时间 日時")
# Times of something else than the event itself.
_OTHER_TIME = re.compile(r"updat|modif|paid|ship|deliver|fulfil|cancel|refund|due|expir|sign|regist|join")
_COUNT = _words(
    "count counts playcount plays listens clicks views visits purchases quantity qty qte frequency weight "
    "units menge anzahl cantidad quantite"
)
_MONEY = _words(
    "price unitprice cost subtotal revenue sales spend discount coupon refunded tax taxes vat shipping freight fee "
    "profit preis betrag precio importe prix"
)
_EMAIL = _words("email e mail address billing contact")
# As in user_pseudo_id.
_ID_QUALIFIERS = _words("pseudo unique anonymous hashed external")
_AMOUNT = _words("amount hours minutes duration playtime")
# Words that make a column a fact about the item or a summary, as in average_rating and release_date.
_ASIDE = _words("avg average mean count num n total sum std min max predicted release released birth published")
_TOTAL = _words("total totals grandtotal summe gesamt average")
_SUMMARY = _TOTAL | _words("sum all mean avg count n nrated nratings numratings")
_INDEX = re.compile(r"|unnamed\d*|index|level0|rownames?|row(id|no|num|number)?|id|x|no|nr")
_TITLE = _words("title name titel titre titulo label название 标题")
_BASKET = _words(
    "basket order invoice transaction trans txn receipt ticket bill cart checkout purchase increment "
    "warenkorb bon beleg bestellung bestell rechnung rechnungs commande facture panier pedido factura ordine"
)
_SESSION = _words("session visit trip sitzung")
_KIND = _words("event action behavior behaviour btag ereignis aktion evento accion")
# Under these names, numbers are likelier to be amounts than codes.
_KIND_OR_AMOUNT = _words("interaction activity")

# Ranks up to this one mean that the whole name is known; higher ones, that a word in it is.
SURE = 4


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """("user", "id") for userId, User-ID and RecBole's user_id:token alike."""
    name = re.sub(r":(token|float)(_seq)?$", "", name[:100])
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\x00-\u2fff])(?=[A-Za-z])", " ", name)
    bare = re.sub("[\u0300-\u0305\u0307-\u036f]", "", unicodedata.normalize("NFKD", name))
    return tuple(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", bare).lower()))


def rank(role: str, name: str) -> int | None:
    """How well `name` fits `role`: 0 is best, None is not at all. As a "count", an amount or a rating will do."""
    words = words_of(name)
    whole = "".join(words)
    if role == "count":
        if not is_count_name(name):
            return None if (found := rank("rating", name)) is None else 10 + found
        return (1 if _COUNT.intersection(words) else 3) + (len(words) > 1)
    if whole in _WHOLE[role]:
        return _WHOLE[role][whole]
    if role in _STEMS:
        return _id_rank(role, words, whole)
    if not words or _ASIDE.intersection(words) or words[-1] in _ID:
        return None
    if _TIME.intersection(words) or words[-1] == "at":
        return None if role != "timestamp" else 2 if whole in _TIME else 5 + bool(_OTHER_TIME.search(whole))
    if role == "timestamp" or _RATING.isdisjoint(words):
        return None
    return 2 if whole in _RATING else 5 if "rating" in words else 6


def _id_rank(role: str, words: tuple[str, ...], whole: str) -> int | None:
    """For users: user_id 0, user 1, customer_id 2, customer 3, customer_name 4, shop_customer_id 5, shop_customer 6."""
    stems = _STEMS[role]
    if keyed := stems & ({whole.removeprefix("id"), *map(whole.removesuffix, _ID)} - {whole}):
        return 0 if role in keyed else 2
    if whole.removesuffix("s") in stems or whole in stems:
        return 1 if whole.removesuffix("s") == role else 3
    if whole.removesuffix("name").removesuffix("title") in stems:
        return 4
    if role == "item" and _PRODUCT_CODES.intersection(words[-1:]):
        return 3
    if role == "item" and len(words) > 1 and words[-1] == "list" and rank(role, " ".join(words[:-1])) is not None:
        return 6
    if role == "user" and {"email", "mail"}.intersection(words) and {*words} <= _EMAIL | stems:
        return 5
    words = tuple(word for word in words if word not in _ID_QUALIFIERS)
    if len(words) > 1 and ((words[-1] in _ID and words[-2] in stems) or words[-1].removesuffix("id") in stems):
        return 5
    return 6 if stems & {"".join(words[start:]).removesuffix("name") for start in (-1, -2)} else None


def basket_rank(name: str) -> int | None:
    """basket 0, order_id 1, order 2, sales_order_id 3, and 4 to 6 for the same with session."""
    words = words_of(name)
    if (whole := "".join(words)) in ("basket", "basketid"):
        return 0
    for best, stems in ((1, _BASKET), (4, _SESSION)):
        if whole in stems:
            return best + 1
        if stems & {*map(whole.removeprefix, _ID_FIRST), *map(whole.removesuffix, (*_ID, "ref", "reference"))}:
            return best
        # Without an id at its end, a longer name is something else, as sort_order is.
        if len(words) > 2 and words[-1] in _ID and words[-2] in stems:
            return best + 2
    return 6 if whole == "usersession" else None


def kind_rank(name: str) -> int | None:
    """event_type 0, event 0, action 1, interaction 2."""
    whole = "".join(words_of(name))
    stem = re.sub(r"(type|typ|kind|name)$", "", whole)
    if whole == "event" or (stem != whole and stem in _KIND | _KIND_OR_AMOUNT):
        return 0
    return 1 if whole in _KIND else 2 if whole in _KIND_OR_AMOUNT else None


def is_certain(role: str, name: str) -> bool:
    """Whether `name` can mean nothing but these ids. "members" may be a count, and "author" a book's."""
    found = rank(role, name)
    return found in (0, 2, 4, 5) or name.lower() == role or (found == 6 and name.lower().endswith("name"))


def sure_roles(names: Iterable[str]) -> set[str]:
    """The roles that these names plainly announce. Single letters could as well be ids."""
    return {role for name in names if len(name) > 1 for role in _WHOLE if rank(role, name) in range(SURE + 1)}


def is_count_name(name: str) -> bool:
    return not (is_id_name(name) or is_money_name(name) or (_COUNT | _AMOUNT).isdisjoint(words_of(name)))


def is_money_name(name: str) -> bool:
    """A bare "amount" may be a quantity, but "Discount Amount" and "total_amount" are not."""
    words = {*words_of(name)}
    is_sum = not _MONEY.isdisjoint(words) or {"total", "amount"} <= words
    return is_sum and words.isdisjoint(_COUNT | _RATING) and not is_id_name(name)


def is_date_name(name: str) -> bool:
    """Whether small numbers under this name are a spreadsheet's days, and not seconds."""
    return not {"date", "datum", "fecha", "dt", "at"}.isdisjoint(words_of(name))


def is_author_name(name: str) -> bool:
    return re.fullmatch("(book|primary|main)?author(name)?s?", "".join(words_of(name))) is not None


def is_aside_name(name: str) -> bool:
    return not _ASIDE.isdisjoint(words_of(name))


def has_role(name: str) -> bool:
    return any(rank(role, name) is not None for role in _WHOLE)


def ends_in_id(name: str) -> bool:
    """Stricter than `is_id_name`, which the title "Source Code" would pass."""
    return words_of(name)[-1:] == ("id",)


def is_id_name(name: str) -> bool:
    return bool((_ID | _PRODUCT_CODES).intersection(words_of(name)[-1:]))


def is_index_name(name: str) -> bool:
    """A name that pandas, R or a database gives to row numbers."""
    return _INDEX.fullmatch("".join(words_of(name))) is not None


def is_summary_name(name: str, strict: bool = False) -> bool:
    """With `strict`, only a name that is unlikely to be anyone's id."""
    return "".join(words_of(name)) in (_TOTAL if strict else _SUMMARY)


def title_rank(name: str) -> int | None:
    words = words_of(name)
    if not words or not (words[-1] in _TITLE or words[-1].endswith(("title", "name"))):
        return None
    return 2 * (not words[-1].endswith("title")) + (len(words) > 1 and rank("item", name) is None)
