"""One loaded model, and the API's answers from it. Nothing here changes after loading, so threads can share it."""

import copy
import logging
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import TitleSearch
from lowrank_recsys.recommender import RSVM, Ask, Event, Lister
from lowrank_recsys.server import _schemas as schemas
from lowrank_recsys.server._ids import UNKNOWN_ID, JsonId, JsonIds, to_json
from lowrank_recsys.server._limits import MAX_LIST_LENGTH
from lowrank_recsys.server._own_events import Scale, known_events, newcomer_events

Json = dict[str, Any]
ListRequest = schemas.UserQuery | schemas.UserBody | schemas.NewcomerBody
# What to ask of the model, and how to make the answer from its list.
Plan = tuple[Ask, Callable[[list[Json]], Json]]

INTERVAL_LEVEL = 0.9
# Digits past these say nothing about a rating, but would help to solve for a user's history.
SIGNIFICANT_DIGITS = 4
# What goes with an item that fewer users picked would show their baskets.
FEWEST_USERS = 5
# An attribute with more values than this is no category to choose from.
MOST_CATEGORIES = 100
_ESTIMATES = ("estimate", "std", "low", "high")

_log = logging.getLogger("lowrank_recsys.server")


class UnknownItemError(InputError):
    """The item that a request is about is not in the model."""


class ServedModel:
    def __init__(
        self,
        model: RSVM,
        titles: pd.Series | None,
        discovery: float,
        previous: "ServedModel | None" = None,
        *,
        trusted: bool = False,
    ) -> None:
        self.version: int = previous.version + 1 if previous else 1
        self._model, self._discovery, self._trusted = model, discovery, trusted
        self._scale: Scale = getattr(model, "scale_", None)
        self._level = INTERVAL_LEVEL if self._scale else None
        self._users, self._items = JsonIds(model.users_, "user"), JsonIds(model.items_, "item")
        self._popularity = model.item_counts_.to_numpy()
        self._titles = {} if titles is None else {item: str(title) for item, title in titles.dropna().items()}
        # An item without a title is found by its id.
        self._labels: list[str] = [self._titles.get(item) or str(item) for item in self._items.ids]
        self._search: TitleSearch = (
            previous._search
            if previous and previous._labels == self._labels
            else TitleSearch(dict(enumerate(self._labels)))
        )
        self._withhold(previous._unavailable if previous else [])

    def withholding(self, texts: Sequence[str], version: int) -> Self:
        """The same model with these ids, in place of the earlier ones, as the items that it must not offer."""
        twin = copy.copy(self)
        twin.version = version
        twin._withhold(texts)
        return twin

    def _withhold(self, texts: Sequence[str]) -> None:
        known = [item for item in map(self._items.from_url, texts) if item is not UNKNOWN_ID]
        if texts and not known:
            _log.warning("The model knows no unavailable item, such as %r. Write one id a line.", texts[0][:50])
        self._unavailable: Sequence[str] = texts
        self._lister = Lister(self._model, self._level, known)

    def warm(self) -> None:
        """Answer one request of each kind: compile and cache now, and fail now if the model cannot answer."""
        user, item = to_json(self._users.ids[0]), to_json(self._items.ids[0])
        self.describe()
        self.search(schemas.SearchQuery(text=self._labels[0][:3]))
        self._lister.similar_items(self._items.ids[0], 1)
        self.picked_with(schemas.BasketBody.model_construct(items=[item]))
        event = schemas.EventBody.model_construct(item=item, rating=self._scale and self._scale[1])
        # As text, like ids in a URL, which are matched through a table of their own.
        query = schemas.UserQuery.model_construct(user=str(user), exclude=[str(item)])
        self.lists([query, schemas.NewcomerBody(), schemas.NewcomerBody.model_construct(events=[event], reasons=1)])
        if self._scale:
            self.predict(schemas.PredictBody(pairs=[schemas.Pair.model_construct(user=user, item=item)]))

    def describe(self) -> Json:
        values = self._model.rating_values_
        return {
            "implicit": self._model.implicit_,
            "n_users": len(self._users.ids),
            "n_items": len(self._items.ids),
            "scale": self._scale,
            "rating_values": None if values is None else values.tolist(),
            "has_titles": bool(self._titles),
            "discovery": self._discovery,
            "n_unavailable": int((~self._lister.available).sum()),
            "basis": self._lister.basis,
            "kinds": self._lister.kinds,
            "categories": self._lister.categories(MOST_CATEGORIES),
            "trusted": self._trusted,
        }

    def search(self, query: schemas.SearchQuery) -> Json:
        depth = query.n
        while True:
            found: list[Any] = self._search.completing(query.text, depth, self._popularity)
            offered = [at for at in found if self._lister.available[at]]
            if len(offered) >= query.n or len(found) < depth:
                return {"items": [self._titled(self._items.ids[at]) for at in offered[: query.n]]}
            depth *= 8

    def similar_items(self, query: schemas.SimilarQuery) -> Json:
        item = self._items.from_url(query.item)
        if item is UNKNOWN_ID:
            raise UnknownItemError(f"The model does not know item {query.item[:50]!r}. Find ids with /api/search.")
        return {"items": [self._shown(row, ["similarity"]) for row in self._lister.similar_items(item, query.n)]}

    def picked_with(self, body: schemas.BasketBody) -> Json:
        basket, unknown = self._split(body.items)
        filters, about_ids = self._filters(body, unknown)
        rows = self._lister.picked_with(basket, body.n, filters, 0 if self._trusted else FEWEST_USERS)
        items = [self._shown(row, ["score"] * self._trusted) for row in rows]
        return {"basis": self._lister.basis, "items": items} | about_ids

    def predict(self, body: schemas.PredictBody) -> Json:
        if self._scale is None:
            raise InputError("This model was fitted to clicks, so it predicts no ratings. Ask for a list instead.")
        pairs = [(self._users.from_body(pair.user), self._items.from_body(pair.item)) for pair in body.pairs]
        rows = _rows(self._model.predict_frame(pairs, level=self._level))
        return {
            "predictions": [
                dict(pair) | _numbers(row, _ESTIMATES) | {flag: row[flag] for flag in ("unknown_user", "unknown_item")}
                for pair, row in zip(body.pairs, rows, strict=True)
            ]
        }

    def lists(self, requests: Sequence[ListRequest]) -> list[Json]:
        """The answers to any requests for users' and newcomers' lists, which are made together."""
        plans = list(map(self._plan, requests))
        lists = self._lister.lists([ask for ask, _ in plans])
        return [answer(rows) for (_, answer), rows in zip(plans, lists, strict=True)]

    def _plan(self, request: ListRequest) -> Plan:
        if isinstance(request, schemas.UserQuery):
            return self._guarded_plan(request)
        if isinstance(request, schemas.UserBody):
            user = self._users.from_body(request.user)
            events, unknown = known_events(request.recent, "recent", self._items, self._scale)
            facts: Json = {"unknown_user": user is UNKNOWN_ID}
            return self._full_plan(request, events, unknown, facts, user=user, offset=request.offset)
        events, unknown = newcomer_events(request, self._items, self._scale)
        facts = {"history": list(map(self._titled, dict.fromkeys(event.item for event in events)))}
        return self._full_plan(request, events, unknown, facts, in_order=not request.ratings)

    def _guarded_plan(self, query: schemas.UserQuery) -> Plan:
        """A part of the user's one fixed list.

        Whatever a list leaves out because it is rated must stay hidden among items that merely rank lower. So no
        request changes the order or reaches deeper, the list stops at half of the unrated items, and it has no scores.
        """
        user, by_text = self._users.from_url(query.user), self._items.listed_in_url(query.exclude)
        excluded, unknown = set(by_text.values()), [text for text, item in by_text.items() if item is UNKNOWN_ID]

        def answer(rows: list[Json]) -> Json:
            shown = [row for row in rows[: len(rows) // 2] if row["item"] not in excluded][: query.n]
            items = [self._shown(row, _ESTIMATES) for row in shown]
            return {"unknown_user": user is UNKNOWN_ID, "items": items} | _about_exclude(query.exclude, unknown)

        return Ask(user=user, n=2 * min(query.n + len(by_text), MAX_LIST_LENGTH), discovery=self._discovery), answer

    def _full_plan(
        self, body: schemas.ListBody, events: list[Event], unknown: list[JsonId], facts: Json, **whose: Any
    ) -> Plan:
        filters, about_ids = self._filters(body, unknown)

        def explained(row: Json) -> Json:
            because = [self._shown(reason, ["influence"]) for reason in row.get("because", ())]
            return self._shown(row, ["score", *_ESTIMATES]) | {"because": because}

        default = self._discovery if body.rank_by == "chance" else 0.0
        ask = Ask(
            n=body.n,
            events=events,
            filters=filters,
            rank_by=body.rank_by,
            include_rated=body.include_rated,
            discovery=default if body.discovery is None else body.discovery,
            reasons=body.reasons,
            **whose,
        )
        return ask, lambda rows: {"items": list(map(explained, rows))} | facts | about_ids

    def _filters(self, body: schemas.FilteredBody, unknown: list[JsonId]) -> tuple[Json, Json]:
        """The library's keywords, and the fields of the answer that name the `unknown` ids and those of the filters."""
        candidates, unknown_candidates = self._split(body.candidates or [])
        excluded, unknown_excluded = self._split(body.exclude or [])
        keywords = {
            "candidates": None if body.candidates is None else candidates,
            "exclude": excluded or None,
            "where": body.where,
            "at_most": body.at_most,
        }
        about_ids = {"unknown_items": list(dict.fromkeys(unknown + unknown_candidates))}
        return keywords, about_ids | _about_exclude(body.exclude, unknown_excluded)

    def _split(self, given: Sequence[JsonId]) -> tuple[list[Hashable], list[JsonId]]:
        """The items that the model knows, as it spells them, and the other ids."""
        items = list(map(self._items.from_body, given))
        unknown = [value for value, item in zip(given, items, strict=True) if item is UNKNOWN_ID]
        return [item for item in items if item is not UNKNOWN_ID], unknown

    def _titled(self, item: Hashable) -> Json:
        return {"item": to_json(item), "title": self._titles.get(item)}

    def _shown(self, row: Json, numbers: Sequence[str]) -> Json:
        return self._titled(row["item"]) | _numbers(row, numbers)


def _about_exclude(given: Sequence[JsonId] | None, unknown: Sequence[JsonId]) -> Json:
    return {"unknown_excluded": list(dict.fromkeys(unknown))} if given else {}


def _rows(frame: pd.DataFrame) -> list[Json]:
    """As `frame.to_dict("records")`, which alone would take a good part of a request's time."""
    names = frame.columns.tolist()
    return [dict(zip(names, values, strict=True)) for values in frame.to_numpy(dtype=object).tolist()]


def _numbers(row: Json, names: Sequence[str]) -> Json:
    return {name: float(f"{row[name]:.{SIGNIFICANT_DIGITS}g}") for name in names if name in row}
