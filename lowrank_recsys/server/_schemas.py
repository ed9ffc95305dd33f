"""The API's requests and responses. They check what comes in, and make the OpenAPI schema."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from lowrank_recsys.server import _limits as limits
from lowrank_recsys.server._ids import checked_id, id_schema

Id = Annotated[Any, PlainValidator(checked_id), WithJsonSchema(id_schema())]
Length = Annotated[int, Field(ge=1, le=limits.MAX_LIST_LENGTH, description="How many items to return.")]
Filter = Annotated[list[Id], Field(max_length=limits.MAX_FILTER_ITEMS)]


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


class NewcomerBody(_Body):
    ratings: list[Rating] = Field(default=[], max_length=limits.MAX_HISTORY, description="For a model of ratings.")
    clicks: list[Id] = Field(
        default=[], max_length=limits.MAX_HISTORY, description="For a model of clicks; may repeat."
    )
    n: Length = 10
    rank_by: Literal["chance", "rating", "cautious", "optimistic"] = "chance"
    discovery: float | None = Field(default=None, ge=0, le=1, description="Higher favours less popular items.")
    candidates: Filter | None = Field(default=None, description="Choose only among these.")
    exclude: Filter | None = Field(default=None, description="Never list these.")
    reasons: int = Field(default=0, ge=0, le=limits.MAX_REASONS, description="How many reasons to give for each item.")


class ErrorBody(BaseModel):
    detail: str = Field(description="The cause, and what to do about it.")


class Health(BaseModel):
    status: Literal["ok", "stale"] = Field(description="Stale: the file is unusable, and an earlier model answers.")


class _Answer(BaseModel):
    version: int = Field(description="Counts the models that this process has served, from 1.")


class Description(_Answer):
    implicit: bool = Field(description="Whether the model is one of clicks.")
    n_users: int
    n_items: int
    scale: tuple[float, float] | None
    rating_values: list[float] | None = Field(description="Null for clicks and for a continuous scale.")
    has_titles: bool
    discovery: float
    serves_users: bool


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
    influence: float = Field(description="What this rating or click adds to the chance that they pick the item.")


class ExplainedItem(ListedItem):
    score: float
    because: list[Reason] = Field(description="The newcomer's own items that raised this one, strongest first.")


class NewcomerList(_List):
    items: list[ExplainedItem]
    history: list[Item] = Field(description="The newcomer's items that the list is based on.")
    unknown_items: list[Id] = Field(description="Rated, clicked or candidate items that the model does not know.")
