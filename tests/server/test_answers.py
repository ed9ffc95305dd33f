import json
import uuid

import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError
from lowrank_recsys.server import _schemas as schemas
from lowrank_recsys.server import create_app

NUMBERS = ["estimate", "std", "low", "high"]


def read(response, schema):
    """The answer, which must be just what the published schema describes."""
    assert response.status_code == 200, response.text
    assert schema.model_validate_json(response.text).model_dump(mode="json", exclude_unset=True) == response.json()
    return response.json()


def assert_same(rows, frame, columns):
    got = pd.DataFrame(rows)
    assert got["item"].tolist() == frame["item"].tolist()
    assert got[columns].to_numpy() == pytest.approx(frame[columns].to_numpy(), rel=1e-3)


def post_ratings(client, ratings, **fields):
    body = {"ratings": [{"item": item, "rating": rating} for item, rating in ratings.items()], **fields}
    return read(client.post("/api/recommend-for", json=body), schemas.NewcomerList)


def test_the_description_and_health(client):
    description = read(client.get("/api/model"), schemas.Description)
    assert (description["n_users"], description["scale"], description["implicit"]) == (500, [1, 5], False)
    assert description["rating_values"] == [1, 2, 3, 4, 5]
    assert read(client.get("/health"), schemas.Health) == {"status": "ok"}


@pytest.mark.parametrize(("user", "unknown"), [(7, False), ("nobody", True)])
def test_a_users_list_is_the_librarys(client, model, user, unknown):
    answer = read(client.get("/api/recommend", params={"user": user, "n": 5}), schemas.UserList)
    assert_same(answer["items"], model.recommend(user, 5, level=0.9), NUMBERS)
    assert answer["unknown_user"] is unknown
    assert [row["title"] for row in answer["items"]] == [model.titles_[row["item"]] for row in answer["items"]]


def test_excluded_items_make_room_for_the_next_ones(client, model):
    dropped = model.recommend(7, 3)["item"].tolist()[::2]
    answer = client.get("/api/recommend", params={"user": 7, "n": 5, "exclude": [*dropped, "unheard of"]}).json()
    assert_same(answer["items"], model.recommend(7, 5, exclude=dropped), ["estimate"])
    assert answer["unknown_excluded"] == ["unheard of"]


def test_excluded_items_may_be_joined_by_commas(client, model):
    dropped = model.recommend(7, 12)["item"].tolist()
    joined = [", ".join(map(str, [*dropped, 9999])), "a,b", "1;2"]
    answer = read(client.get("/api/recommend", params={"user": 7, "n": 2, "exclude": joined}), schemas.UserList)
    assert_same(answer["items"], model.recommend(7, 2, exclude=dropped), ["estimate"])
    assert answer["unknown_excluded"] == ["9999", "a,b", "1;2"]


def test_an_id_with_a_comma_stays_whole(serve, small_model):
    client = serve(small_model(items=["a", "b", "a,b", *"cdefghijklmnopqrs"]))
    for user in range(20):
        whole, rest = (
            [row["item"] for row in client.get(f"/api/recommend?user={user}{more}").json()["items"]]
            for more in ("", "&exclude=a,b")
        )
        assert rest == [item for item in whole if item != "a,b"]


def test_rows_of_one_element_in_a_body_are_their_ids(client):
    first, *rest = (row["item"] for row in post_ratings(client, {20: 5}, n=3)["items"])
    answer = post_ratings(client, {20: 5}, candidates=[[item] for item in (first, *rest)], exclude=[[first], ["x"]])
    assert [row["item"] for row in answer["items"]] == rest
    assert (answer["unknown_items"], answer["unknown_excluded"]) == ([], [["x"]])


def test_titles_and_ids_with_a_lone_surrogate_are_served(serve, small_model):
    items = [f"item \udc80{number}" for number in range(20)]
    client = serve(small_model(users=items, items=items, titles={item: f"Caf\ud83d {item[6:]}" for item in items}))

    def post(path, body):
        return client.post(path, content=json.dumps(body), headers={"Content-Type": "application/json"}).json()

    assert client.get("/api/search?text=caf 17").json()["items"] == [{"item": items[17], "title": "Caf\ud83d 17"}]
    answer = post("/api/recommend-for", {"ratings": [{"item": items[3], "rating": 5}], "reasons": 1})
    assert answer["history"] == [{"item": items[3], "title": "Caf\ud83d 3"}] and len(answer["items"]) == 10
    (row,) = post("/api/predict", {"pairs": [{"user": items[1], "item": items[2]}]})["predictions"]
    assert not row["unknown_user"] and not row["unknown_item"]


@pytest.mark.parametrize(
    "options",
    [{}, {"rank_by": "cautious"}, {"discovery": 0.8}, {"candidates": [1, 2, 3, 20]}, {"exclude": list(range(200))}],
)
def test_a_newcomers_list_is_the_librarys(client, model, options):
    answer = post_ratings(client, {20: 5, 7: 1}, n=6, **options)
    assert_same(answer["items"], model.recommend_for({20: 5, 7: 1}, 6, level=0.9, **options), ["score", *NUMBERS])


def test_reasons_are_the_librarys(client, model):
    own = {20: 5, 7: 4, 100: 5, 31: 1}
    rows = post_ratings(client, own, reasons=2)["items"]
    expected = model.explain_for(own, [row["item"] for row in rows], 2)
    got = [[row["item"], reason["item"]] for row in rows for reason in row["because"]]
    assert got and got == expected[["item", "because"]].to_numpy().tolist()
    influences = [reason["influence"] for row in rows for reason in row["because"]]
    assert influences == pytest.approx(expected["influence"].tolist(), rel=1e-3)


def test_unknown_items_are_named_and_left_out(client):
    answer = post_ratings(client, {"20": 5, 9999: 4}, candidates=[1, "x"])
    assert answer["unknown_items"] == [9999, "x"]
    assert [row["item"] for row in answer["history"]] == [20]
    assert [row["item"] for row in answer["items"]] == [1]
    assert post_ratings(client, {9999: 4})["items"] == post_ratings(client, {})["items"]
    assert post_ratings(client, {20: 4}, candidates=[], reasons=1)["items"] == []


def test_predictions_are_the_librarys(client, model):
    pairs = [(1, 20), ("2", 7), ("nobody", 7), (1, 9999)]
    body = {"pairs": [{"user": user, "item": item} for user, item in pairs]}
    rows = read(client.post("/api/predict", json=body), schemas.Predictions)["predictions"]
    assert_same(rows, model.predict_frame(pairs, level=0.9), NUMBERS)
    assert [(row["unknown_user"], row["unknown_item"]) for row in rows] == [(0, 0), (0, 0), (1, 0), (0, 1)]


def test_similar_items_are_the_librarys(client, model):
    answer = read(client.get("/api/similar-items?item=20&n=4"), schemas.Similar)
    assert_same(answer["items"], model.similar_items(20, 4), ["similarity"])


def test_search_puts_the_most_rated_matches_first(client, model):
    found = read(client.get("/api/search", params={"text": "lante", "n": 100}), schemas.Found)["items"]
    assert {row["title"] for row in found} == {title for title in model.titles_ if "Lantern" in title}
    assert model.item_counts_[[row["item"] for row in found]].is_monotonic_decreasing
    assert client.get("/api/search?n=1").json()["items"][0]["item"] == model.item_counts_.idxmax()


def test_titles_and_discovery_of_the_server(serve, model_file, model, tmp_path):
    (tmp_path / "titles.csv").write_text("item,title\n20,Salt\n7,Pepper\n")
    client = serve(model_file, titles=tmp_path / "titles.csv", discovery=0.7)
    assert client.get("/api/search?text=pep").json()["items"] == [{"item": 7, "title": "Pepper"}]
    assert client.get("/api/search?text=399").json()["items"] == [{"item": 399, "title": None}]
    assert_same(client.get("/api/recommend?user=7").json()["items"], model.recommend(7, discovery=0.7), ["std"])
    assert_same(post_ratings(client, {7: 5})["items"], model.recommend_for({7: 5}, discovery=0.7), ["std"])

    (tmp_path / "titles.csv").write_text("item,title\n9020,Salt\n9007,Pepper\n")
    with pytest.raises(InputError, match="a title for none"):
        create_app(model_file, titles=tmp_path / "titles.csv")


def test_a_model_of_clicks(clicks_client, clicks_file):
    model = RSVM.load(clicks_file)
    assert read(clicks_client.get("/api/model"), schemas.Description)["scale"] is None
    rows = read(clicks_client.get("/api/recommend?user=7"), schemas.UserList)["items"]
    assert rows == [{"item": item, "title": model.titles_[item]} for item in model.recommend(7)["item"]]
    body = {"clicks": [20, 7, "20"], "reasons": 1}
    rows = read(clicks_client.post("/api/recommend-for", json=body), schemas.NewcomerList)["items"]
    assert_same(rows, model.recommend_for([20, 7, 20]), ["score"])
    assert rows[0]["because"][0]["item"] in (7, 20)
    for path, body in [
        ("predict", {"pairs": [{"user": 1, "item": 1}]}),
        ("recommend-for", {"ratings": [{"item": 1, "rating": 1}]}),
    ]:
        response = clicks_client.post(f"/api/{path}", json=body)
        assert response.status_code == 422 and "fitted to clicks" in response.json()["detail"]


@pytest.mark.parametrize(
    ("make", "written"),
    [
        (lambda at: f"a/b?c&d=é {at}", lambda at: f"a/b?c&d=é {at}"),
        (lambda at: f"{at:03}", lambda at: f"{at:03}"),
        (lambda at: at + 0.5, lambda at: at + 0.5),
        (lambda at: 2**62 + at, lambda at: str(2**62 + at)),
        (lambda at: uuid.UUID(int=at), lambda at: str(uuid.UUID(int=at))),
        (lambda at: ("shop", 2**62 + at), lambda at: ["shop", str(2**62 + at)]),
    ],
    ids=["text", "padded", "float", "large", "uuid", "tuple"],
)
def test_an_id_of_any_type_goes_out_and_comes_back(serve, small_model, make, written):
    ids = list(map(make, range(20)))
    path = small_model(ids, ids)
    client, model, first = serve(path), RSVM.load(path), written(0)
    in_url = json.dumps(first) if isinstance(first, list) else first

    answer = client.get("/api/recommend", params={"user": in_url, "n": 3}).json()
    expected = [written(ids.index(item)) for item in model.recommend([ids[0]], 3)["item"]]
    assert [row["item"] for row in answer["items"]] == expected and not answer["unknown_user"]
    (row,) = client.post("/api/predict", json={"pairs": [{"user": first, "item": first}]}).json()["predictions"]
    assert (row["user"], row["unknown_user"], row["unknown_item"]) == (first, False, False)
    answer = client.post("/api/recommend-for", json={"ratings": [{"item": first, "rating": 5}], "reasons": 1}).json()
    assert answer["history"] == [{"item": first, "title": None}]
    assert len(client.get("/api/similar-items", params={"item": in_url}).json()["items"]) == 10


def test_the_schema_lists_each_route_and_no_page_loads_from_elsewhere(client):
    paths = client.get("/openapi.json").json()["paths"]
    names = [
        "recommend",
        "trusted/recommend",
        "recommend-for",
        "picked-with",
        "predict",
        "similar-items",
        "search",
        "model",
    ]
    assert set(paths) == {"/health", *(f"/api/{name}" for name in names)}
    assert client.get("/docs").status_code == client.get("/redoc").status_code == 404
