"""No request may single out the items that a user has rated."""

import pytest

from lowrank_recsys.server._limits import MAX_LIST_LENGTH


def listed(client, user, **params):
    return [row["item"] for row in client.get("/api/recommend", params={"user": user, **params}).json()["items"]]


@pytest.mark.parametrize("option", ["include_rated=1", "candidates=20", "rank_by=rating", "discovery=1", "reasons=1"])
def test_options_that_would_probe_a_users_ratings_are_refused(client, option):
    response = client.get(f"/api/recommend?user=7&{option}")
    assert response.status_code == 422 and option.partition("=")[0] in response.json()["detail"]


def test_a_user_cannot_be_named_elsewhere_nor_a_time_given(client):
    assert client.post("/api/recommend-for", json={"user": 7, "reasons": 1}).status_code == 422
    assert client.post("/api/predict", json={"pairs": [{"user": 7, "item": 1, "timestamp": 0}]}).status_code == 422


def test_excluding_what_was_listed_does_not_page_through_the_unrated_items(client):
    whole = listed(client, 7, n=MAX_LIST_LENGTH)
    assert len(whole) == MAX_LIST_LENGTH
    assert listed(client, 7, n=MAX_LIST_LENGTH, exclude=whole[:90]) == whole[90:]
    assert listed(client, 7, exclude=whole) == []


def test_a_rated_item_is_treated_like_any_other_unlisted_one(client, ratings):
    rated = set(ratings[ratings["user"] == 7]["item"])
    unrated = set(ratings["item"]) - rated - set(listed(client, 7, n=MAX_LIST_LENGTH))
    lists = [client.get(f"/api/recommend?user=7&exclude={min(items)}").json() for items in (rated, unrated)]
    assert lists[0] == lists[1]
    assert "score" not in lists[0]["items"][0]


def test_in_a_small_catalogue_half_of_the_unrated_items_stay_unlisted(serve, small_model):
    client = serve(small_model())
    whole = listed(client, 0, n=MAX_LIST_LENGTH)
    assert len(whole) == (20 - 6) // 2
    assert listed(client, 0, n=1, exclude=whole) == []


def test_a_server_without_users(serve, model_file):
    client = serve(model_file, serve_users=False)
    assert client.get("/api/recommend?user=7").status_code == 403
    assert client.post("/api/predict", json={"pairs": [{"user": 7, "item": 1}]}).status_code == 403
    assert len(client.post("/api/recommend-for", json={}).json()["items"]) == 10
