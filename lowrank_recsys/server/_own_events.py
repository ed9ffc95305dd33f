"""The ratings, clicks or events that a request brings, checked against the kind of model and its scale."""

from collections.abc import Sequence
from datetime import UTC

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.recommender import Event
from lowrank_recsys.server._ids import UNKNOWN_ID, JsonId, JsonIds
from lowrank_recsys.server._schemas import EventBody, NewcomerBody

# None for a model of clicks.
Scale = tuple[float, float] | None


def newcomer_events(body: NewcomerBody, items: JsonIds, scale: Scale) -> tuple[list[Event], list[JsonId]]:
    """Like `known_events`, for whichever of its three fields the body has."""
    if body.ratings and scale is None:
        raise InputError('This model was fitted to clicks. Send "clicks", a list of items, for "ratings".')
    if body.clicks and scale is not None:
        raise InputError('This model was fitted to ratings. Send "ratings", each an item and a rating.')
    if body.events and (body.ratings or body.clicks):
        raise InputError('"events" takes the place of "ratings" and "clicks". Send only one of them.')
    if not body.ratings:
        clicks = [EventBody(item=item) for item in body.clicks]
        return known_events(body.events or clicks, "events", items, scale)
    ratings = [EventBody(item=one.item, rating=one.rating) for one in body.ratings]
    found, rated = known_events(ratings, "ratings", items, scale), set()
    for at, item in enumerate(items.from_body(one.item) for one in ratings):
        if item is not UNKNOWN_ID and item in rated:
            raise InputError(f"ratings.{at}: this item is rated twice. Keep one rating.")
        rated.add(item)
    return found


def known_events(
    given: Sequence[EventBody], name: str, items: JsonIds, scale: Scale
) -> tuple[list[Event], list[JsonId]]:
    """The events of the items that the model knows, and the other ids. `name` is that of the request's field."""
    events, unknown = [], []
    for at, one in enumerate(given):
        if fault := _fault(one, given[0], scale):
            raise InputError(f"{name}.{at}: {fault}")
        if (item := items.from_body(one.item)) is UNKNOWN_ID:
            unknown.append(one.item)
            continue
        time = None if (when := one.timestamp) is None else when.replace(tzinfo=when.tzinfo or UTC).timestamp()
        value = next(value for value in (one.rating, one.count, 1.0) if value is not None)
        events.append(Event(item, value, time, one.basket, one.event or ""))
    return events, unknown


def _fault(event: EventBody, first: EventBody, scale: Scale) -> str | None:
    if (event.timestamp is None) != (first.timestamp is None):
        return "give a timestamp for every event, or for none."
    if scale is None:
        return None if event.rating is None else 'this model was fitted to clicks, so leave out "rating".'
    if event.rating is None or event.count is not None or event.basket is not None:
        return 'this model was fitted to ratings, so an event has a "rating", and no "count" or "basket".'
    if not scale[0] <= event.rating <= scale[1]:
        return f"{event.rating:g} is off the model's scale, {scale[0]:g} to {scale[1]:g}."
    return None
