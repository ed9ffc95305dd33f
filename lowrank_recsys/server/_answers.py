"""One loaded model, and the API's answers from it. Nothing here changes after loading, so threads can share it."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import TitleSearch
from lowrank_recsys.recommender import RSVM
from lowrank_recsys.server._ids import UNKNOWN_ID, JsonId, JsonIds, to_json
from lowrank_recsys.server._limits import MAX_LIST_LENGTH
from lowrank_recsys.server._schemas import NewcomerBody, Pair, PredictBody, Rating, SearchQuery, SimilarQuery, UserQuery

Json = dict[str, Any]

INTERVAL_LEVEL = 0.9
# Digits past these say nothing about a rating, but would help to solve for a user's history.
SIGNIFICANT_DIGITS = 4
_ESTIMATES = ("estimate", "std", "low", "high")


class UnknownItemError(InputError):
    """The item that a request is about is not in the model."""


class ServedModel:
    def __init__(
        self, model: RSVM, titles: pd.Series | None, discovery: float, previous: "ServedModel | None" = None
    ) -> None:
        self.version: int = previous.version + 1 if previous else 1
        self._model = model
        self._discovery = discovery
        self._level = None if model.implicit_ else INTERVAL_LEVEL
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

    def warm(self) -> None:
        """Answer one request of each kind: compile and cache now, and fail now if the model cannot answer."""
        user, item = to_json(self._users.ids[0]), to_json(self._items.ids[0])
        self.search(SearchQuery(text=self._labels[0][:3]))
        self._model.similar_items(self._items.ids[0], 1)
        # As text, like ids in a URL, which are matched through a table of their own.
        self.recommend([UserQuery.model_construct(user=str(user), exclude=[str(item)])])
        self.recommend_for(NewcomerBody())
        if self._model.implicit_:
            self.recommend_for(NewcomerBody.model_construct(clicks=[item], reasons=1))
        else:
            rating = Rating.model_construct(item=item, rating=self._model.scale_[1])
            self.recommend_for(NewcomerBody.model_construct(ratings=[rating], reasons=1))
            self.predict(PredictBody(pairs=[Pair.model_construct(user=user, item=item)]))

    def describe(self) -> Json:
        model = self._model
        return {
            "implicit": model.implicit_,
            "n_users": len(self._users.ids),
            "n_items": len(self._items.ids),
            "scale": None if model.implicit_ else model.scale_,
            "rating_values": None if model.rating_values_ is None else model.rating_values_.tolist(),
            "has_titles": bool(self._titles),
            "discovery": self._discovery,
        }

    def search(self, query: SearchQuery) -> Json:
        found: list[Any] = self._search.completing(query.text, query.n, self._popularity)
        return {"items": [self._titled(self._items.ids[at]) for at in found]}

    def similar_items(self, query: SimilarQuery) -> Json:
        item = self._items.from_url(query.item)
        if item is UNKNOWN_ID:
            raise UnknownItemError(f"The model does not know item {query.item[:50]!r}. Find ids with /api/search.")
        rows = _rows(self._model.similar_items(item, query.n))
        return {"items": [self._titled(row["item"]) | _numbers(row, ["similarity"]) for row in rows]}

    def predict(self, body: PredictBody) -> Json:
        if self._model.implicit_:
            raise InputError("This model was fitted to clicks, so it predicts no ratings. Ask for a list instead.")
        pairs = [(self._users.from_body(pair.user), self._items.from_body(pair.item)) for pair in body.pairs]
        rows = _rows(self._model.predict_frame(pairs, level=self._level))
        return {
            "predictions": [
                dict(pair) | _numbers(row, _ESTIMATES) | {flag: row[flag] for flag in ("unknown_user", "unknown_item")}
                for pair, row in zip(body.pairs, rows, strict=True)
            ]
        }

    def recommend(self, queries: Sequence[UserQuery]) -> list[Json]:
        """For each query, a part of its user's one fixed list.

        Whatever a list leaves out because it is rated must stay hidden among items that merely rank lower. So no
        request changes the order or reaches deeper, the list stops at half of the unrated items, and it has no scores.
        """
        users = [self._users.from_url(query.user) for query in queries]
        exclusions = [self._items.listed_in_url(query.exclude) for query in queries]
        depth = max(query.n + len(excluded) for query, excluded in zip(queries, exclusions, strict=True))
        frame = self._model.recommend(
            list(dict.fromkeys(users)), 2 * min(depth, MAX_LIST_LENGTH), discovery=self._discovery, level=self._level
        )
        lists = defaultdict(list)
        for row in _rows(frame):
            lists[row["user"]].append(row)

        def answer(query: UserQuery, user: Hashable, by_text: dict[str, Hashable]) -> Json:
            rows, excluded = lists[user], set(by_text.values())
            shown = [row for row in rows[: len(rows) // 2] if row["item"] not in excluded][: query.n]
            items = [self._titled(row["item"]) | _numbers(row, _ESTIMATES) for row in shown]
            unknown = [text for text, item in by_text.items() if item is UNKNOWN_ID]
            return {"unknown_user": user is UNKNOWN_ID, "items": items} | _about_exclude(query.exclude, unknown)

        return list(map(answer, queries, users, exclusions))

    def recommend_for(self, body: NewcomerBody) -> Json:
        history, unknown = self._history(body)
        candidates, unknown_candidates = self._split(body.candidates or [])
        excluded, unknown_excluded = self._split(body.exclude or [])
        frame = self._model.recommend_for(
            history,
            body.n,
            rank_by=body.rank_by,
            candidates=None if body.candidates is None else candidates,
            exclude=excluded or None,
            discovery=self._default_discovery(body),
            level=self._level,
        )
        listed: dict[Hashable, Json] = {
            row["item"]: self._titled(row["item"]) | _numbers(row, ["score", *_ESTIMATES]) | {"because": []}
            for row in _rows(frame)
        }
        if body.reasons and history and listed:
            for reason in _rows(self._model.explain_for(history, list(listed), body.reasons)):
                listed[reason["item"]]["because"].append(
                    self._titled(reason["because"]) | _numbers(reason, ["influence"])
                )
        return {
            "items": list(listed.values()),
            "history": list(map(self._titled, history)),
            "unknown_items": list(dict.fromkeys(unknown + unknown_candidates)),
        } | _about_exclude(body.exclude, unknown_excluded)

    def _default_discovery(self, body: NewcomerBody) -> float:
        if body.discovery is not None:
            return body.discovery
        return self._discovery if body.rank_by == "chance" else 0.0

    def _history(self, body: NewcomerBody) -> tuple[dict[Hashable, float], list[JsonId]]:
        """The newcomer's ratings, or counts of clicks, of the items that the model knows; and the other ids."""
        if self._model.implicit_:
            if body.ratings:
                raise InputError('This model was fitted to clicks. Send "clicks", a list of items, for "ratings".')
            clicked, unknown = self._split(body.clicks)
            return {item: float(count) for item, count in Counter(clicked).items()}, unknown
        if body.clicks:
            raise InputError('This model was fitted to ratings. Send "ratings", each an item and a rating.')
        low, high = self._model.scale_
        ratings: dict[Hashable, float] = {}
        unknown = []
        for at, given in enumerate(body.ratings):
            item = self._items.from_body(given.item)
            if not low <= given.rating <= high:
                raise InputError(f"ratings.{at}: {given.rating:g} is off the model's scale, {low:g} to {high:g}.")
            if item is UNKNOWN_ID:
                unknown.append(given.item)
            elif item in ratings:
                raise InputError(f"ratings.{at}: this item is rated twice. Keep one rating.")
            else:
                ratings[item] = given.rating
        return ratings, unknown

    def _split(self, given: Sequence[JsonId]) -> tuple[list[Hashable], list[JsonId]]:
        """The items that the model knows, as it spells them, and the other ids."""
        items = list(map(self._items.from_body, given))
        unknown = [value for value, item in zip(given, items, strict=True) if item is UNKNOWN_ID]
        return [item for item in items if item is not UNKNOWN_ID], unknown

    def _titled(self, item: Hashable) -> Json:
        return {"item": to_json(item), "title": self._titles.get(item)}


def _about_exclude(given: Sequence[JsonId] | None, unknown: Sequence[JsonId]) -> Json:
    return {"unknown_excluded": list(dict.fromkeys(unknown))} if given else {}


def _rows(frame: pd.DataFrame) -> list[Json]:
    """As `frame.to_dict("records")`, which alone would take a good part of a request's time."""
    names = frame.columns.tolist()
    return [dict(zip(names, values, strict=True)) for values in frame.to_numpy(dtype=object).tolist()]


def _numbers(row: Json, names: Sequence[str]) -> Json:
    return {name: float(f"{row[name]:.{SIGNIFICANT_DIGITS}g}") for name in names if name in row}
