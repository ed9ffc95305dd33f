"""The API's requests and responses. They check what comes in, and make the OpenAPI schema."""

import math
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from lowrank_recsys.server import _limits as limits
from lowrank_recsys.server._ids import checked_id, id_schema

Id = Annotated[Any, PlainValidator(checked_id), WithJsonSchema(id_schema())]
Length = Annotated[int, Field(ge=1, le=limits.MAX_LIST_LENGTH, description="How many items to return.")]
Basis = Annotated[Literal["baskets", "times", "histories"], Field(description="What counts as picked together.")]
Filter = Annotated[list[Id], Field(max_length=limits.MAX_FILTER_ITEMS)]


def _condition(given: object) -> object:
    """A condition as the library takes it. JSON has no tuples, so a range is an object."""
    is_range = isinstance(given, dict) and given.keys() <= {"low", "high"}
    ends = (given.get("low"), given.get("high")) if isinstance(given, dict) and is_range else None
    values = [end for end in ends if end is not None] if ends else given if isinstance(given, list) else [given]
    if not all(isinstance(one, str | int) or (isinstance(one, float) and math.isfinite(one)) for one in values):
        raise ValueError('a condition is a value, a list of values, or a range such as {"low": 5, "high": 20}')
    if len(values) > limits.MAX_VALUES:
        raise ValueError(f"a condition may list at most {limits.MAX_VALUES} values")
    return ends or given


_VALUE = {"anyOf": [{"type": name} for name in ("string", "number", "boolean")]}
_END = {"anyOf": [{"type": name} for name in ("string", "number", "null")]}
_RANGE = {"type": "object", "properties": {"low": _END, "high": _END}, "additionalProperties": False}
_VALUES = {"type": "array", "items": _VALUE, "maxItems": limits.MAX_VALUES}
Condition = Annotated[Any, PlainValidator(_condition), WithJsonSchema({"anyOf": [_VALUE, _VALUES, _RANGE]})]


class _Query(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class SearchQuery(_Query):
    text: str = Field(default="", max_length=limits.MAX_QUERY_LENGTH, description="Blank gives the most rated items.")
    n: Length = 10


class SimilarQuery(_Query):
    item: str
    n: Length = 10


class UserQuery(_Query):
    user: str
    n: Length = 10
    exclude: list[str] = Field(default=[], description="Items to drop from the list: repeated, or joined by commas.")


class Pair(_Body):
    user: Id
    item: Id


class PredictBody(_Body):
    pairs: list[Pair] = Field(min_length=1, max_length=limits.MAX_PAIRS)


class Rating(_Body):
    item: Id
    rating: float


class EventBody(_Body):
    item: Id
    rating: float | None = Field(default=None, description="For a model of ratings, which needs it.")
    count: float | None = Field(
        default=None, ge=-1e15, le=1e15, description="For clicks; 1 by default. A negative one is a return."
    )
    event: str | None = Field(default=None, max_length=100, description="For clicks: one of the model's kinds.")
    basket: Id = Field(default=None, description="For clicks: equal for the events of one basket.")
    timestamp: datetime | None = Field(
        default=None, strict=False, description="ISO 8601, or Unix seconds or milliseconds. For all events, or none."
    )


Events = Annotated[list[EventBody], Field(max_length=limits.MAX_HISTORY, description="Oldest first.")]


class FilteredBody(_Body):
    n: Length = 10
    candidates: Filter | None = Field(default=None, description="Choose only among these.")
    exclude: Filter | None = Field(default=None, description="Never list these.")
    where: dict[str, Condition] | None = Field(
        default=None, max_length=limits.MAX_ATTRIBUTES, description="A condition for each of some attributes."
    )
    at_most: dict[str, Annotated[int, Field(ge=1)]] | None = Field(
        default=None, max_length=limits.MAX_ATTRIBUTES, description="How many items may share an attribute's value."
    )


class BasketBody(FilteredBody):
    items: list[Id] = Field(max_length=limits.MAX_BASKET, description="What is in the basket.")


class ListBody(FilteredBody):
    rank_by: Literal["chance", "rating", "cautious", "optimistic"] = "chance"
    include_rated: Literal[False, True, "only"] = Field(default=False, description='"only" gives buy again.')
    discovery: float | None = Field(default=None, ge=0, le=1, description="Higher favours less popular items.")
    reasons: int = Field(default=0, ge=0, le=limits.MAX_REASONS, description="How many reasons to give for each item.")


class NewcomerBody(ListBody):
    ratings: list[Rating] = Field(
        default=[], max_length=limits.MAX_HISTORY, description="For a model of ratings. Their order means nothing."
    )
    clicks: list[Id] = Field(
        default=[], max_length=limits.MAX_HISTORY, description="For a model of clicks: oldest first, and may repeat."
    )
    events: Events = []


class UserBody(ListBody):
    user: Id
    recent: Events = []
    offset: int = Field(default=0, ge=0, le=limits.MAX_OFFSET, description="How many items of the list to skip.")


class ErrorBody(BaseModel):
    detail: str = Field(description="The cause, and what to do about it.")


class Health(BaseModel):
    status: Literal["ok", "stale"] = Field(description="Stale: the file is unusable, and an earlier model answers.")


class _Answer(BaseModel):
    version: int = Field(description="Rises from 1 with each change of the served files.")


class Description(_Answer):
    implicit: bool = Field(description="Whether the model is one of clicks.")
    n_users: int
    n_items: int
    scale: tuple[float, float] | None
    rating_values: list[float] | None = Field(description="Null for clicks and for a continuous scale.")
    has_titles: bool
    discovery: float
    serves_users: bool
    trusted: bool = Field(description="Whether POST /api/trusted/recommend is open.")
    n_unavailable: int = Field(description="How many of the model's items no route offers at present.")
    basis: Basis
    kinds: list[str] = Field(description="What an event may have for `event`.")
    categories: dict[str, list[str]] = Field(description="The values of each attribute that has few, for `where`.")


class Item(BaseModel):
    item: Id
    title: str | None


class Found(_Answer):
    items: list[Item]


class SimilarItem(Item):
    similarity: float


class Similar(_Answer):
    items: list[SimilarItem]


class _Estimate(BaseModel):
    estimate: float | None = Field(
        default=None, description="The predicted rating. This and the next three: not for clicks."
    )
    std: float | None = Field(default=None, description="The standard deviation of a new rating.")
    low: float | None = Field(default=None, description="The start of a central 90% interval on the scale.")
    high: float | None = Field(default=None, description="Its end.")


class Prediction(_Estimate):
    user: Id
    item: Id
    unknown_user: bool
    unknown_item: bool


class Predictions(_Answer):
    predictions: list[Prediction]


class ListedItem(_Estimate, Item):
    pass


class _List(_Answer):
    unknown_excluded: list[Id] = Field(
        default=[], description="Only with `exclude`: those of its items that the model does not know."
    )


class UserList(_List):
    unknown_user: bool
    items: list[ListedItem]


class Reason(Item):
    influence: float = Field(description="How much lower the listed item's score would be without this one.")


class ExplainedItem(ListedItem):
    score: float
    because: list[Reason] = Field(description="The person's own items that raised this one, strongest first.")


class _FilteredList(_List):
    unknown_items: list[Id] = Field(description="The request's own or candidate items that the model does not know.")


class NewcomerList(_FilteredList):
    items: list[ExplainedItem]
    history: list[Item] = Field(description="The newcomer's items that the list is based on.")


class FullUserList(_FilteredList):
    unknown_user: bool
    items: list[ExplainedItem]


class BasketItem(Item):
    score: float | None = Field(default=None, description="Only from a trusted server: its share of such baskets.")


class BasketList(_FilteredList):
    basis: Basis
    items: list[BasketItem]
