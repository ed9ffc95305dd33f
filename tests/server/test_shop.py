"""What a shop asks of the server, held against the library: events, filters, baskets, stock and the trusted route."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, load_ratings
from lowrank_recsys.recommender import _reasons, _serving
from lowrank_recsys.server import _model_file, create_app
from lowrank_recsys.server import _schemas as schemas
from lowrank_recsys.server._answers import ServedModel

TOKEN = "0123456789abcdef"
FILTERS = {"where": {"category": ["Dairy", "Pets", "Baking"], "price": {"high": 8}}, "at_most": {"brand": 2}}
IN_PYTHON = FILTERS | {"where": FILTERS["where"] | {"price": (None, 8)}}
EVENTS = [
    {"item": 90, "event": "view", "timestamp": "2024-01-01T10:00:00", "basket": "a"},
    {"item": 5, "event": "buy", "timestamp": "2024-01-01T12:00:00+01:00", "basket": "a", "count": 3},
    {"item": 33, "event": "cart", "timestamp": 1_704_189_600_000, "basket": 7},
]
EVENT_TABLE = pd.DataFrame(EVENTS).assign(timestamp=[1_704_103_200, 1_704_106_800, 1_704_189_600], count=[1, 3, 1])


@pytest.fixture(scope="module")
def grocer(shop_file):
    return RSVM.load(shop_file)


@pytest.fixture
def trusted(serve):
    def start(path, **settings):
        client = serve(path, token=TOKEN, trusted=True, **settings)
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        return client

    return start


def post(client, path, **body):
    response = client.post(f"/api/{path}", json=body)
    assert response.status_code == 200, response.text
    return response.json()


def items(answer):
    return [row["item"] for row in answer["items"]]


def assert_same(answer, frame):
    assert items(answer) == frame["item"].tolist() and len(frame)
    assert [row["score"] for row in answer["items"]] == pytest.approx(frame["score"].tolist(), rel=2e-3)


def test_a_newcomers_order_events_and_filters_count(shop_client, grocer):
    for clicks in ([5, 90, 33], [33, 90, 5]):
        answer = post(shop_client, "recommend-for", clicks=clicks, **FILTERS)
        assert_same(answer, grocer.recommend_for(clicks, **IN_PYTHON))
    answer = post(shop_client, "recommend-for", events=EVENTS)
    assert_same(schemas.NewcomerList(**answer).model_dump(), grocer.recommend_for(EVENT_TABLE))
    in_one_basket = post(shop_client, "recommend-for", events=[{"item": item, "basket": 1} for item in (5, 90)])
    assert_same(in_one_basket, grocer.recommend_for({5, 90}))


def test_events_of_ratings_are_in_order(client, model):
    events = [{"item": 20, "rating": 5}, {"item": 7, "rating": 4}]
    assert_same(post(client, "recommend-for", events=events), model.recommend_for([(20, 5), (7, 4)]))
    for event in ({"item": 20}, {"item": 20, "rating": 5, "count": 2}, {"item": 20, "rating": 5, "event": "buy"}):
        assert client.post("/api/recommend-for", json={"events": [event]}).status_code == 422


def test_picked_with(shop_client, grocer):
    answer = post(shop_client, "picked-with", items=[5, "9", "gone"], **FILTERS)
    assert items(answer) == grocer.picked_with([5, 9], **IN_PYTHON)["item"].tolist()
    assert (schemas.BasketList(**answer).basis, answer["unknown_items"]) == ("baskets", ["gone"])
    assert "score" not in answer["items"][0]


def test_a_rare_item_shows_its_buyers_basket_only_to_a_trusted_client(serve, trusted, tmp_path):
    rows = [(user, (user + step) % 20) for user in range(40) for step in range(3)] + [(99, "rare"), (99, "secret")]
    model = RSVM(random_state=0).fit(load_ratings([(user, str(item)) for user, item in rows], implicit=True))
    model.save(path := tmp_path / "model.npz")
    guarded = items(post(serve(path), "picked-with", items=["rare"], n=21))
    assert guarded[-1] == "secret" and "rare" not in guarded
    assert_same(post(trusted(path), "picked-with", items=["rare"]), model.picked_with("rare"))


def test_the_trusted_route_gives_what_python_gives(trusted, shop_file, grocer):
    client = trusted(shop_file)
    answer = post(client, "trusted/recommend", user=7, recent=EVENTS, reasons=2, **FILTERS)
    assert_same(answer, grocer.recommend(7, recent=EVENT_TABLE.assign(user=7), **IN_PYTHON))
    assert not schemas.FullUserList(**answer).unknown_user
    again = post(client, "trusted/recommend", user="7", include_rated="only")
    assert_same(again, grocer.recommend(7, include_rated="only"))
    best = post(client, "trusted/recommend", user=7, n=1, reasons=1)["items"][0]
    (reason,), influences = best["because"], grocer.explain(7, best["item"], n=100).set_index("item")["influence"]
    assert reason["influence"] == pytest.approx(influences[reason["item"]], rel=2e-3)
    page = (Path(__file__).parents[2] / "docs" / "serving.md").read_text(encoding="utf-8")
    post(client, "trusted/recommend", **json.loads(re.search(r"```json\n(.*)", page)[1]))


@pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
@pytest.mark.parametrize("options", [{}, {"at_most": {"genres": 30}}])
def test_pages_neither_overlap_nor_leave_gaps(trusted, tmp_path, options):
    model = RSVM(random_state=0, item_features="demo").fit(load_ratings("demo-clicks"))
    model.save(path := tmp_path / "model.npz")
    client, user = trusted(path), int(model.users_[0])

    def pages(n):
        asked = (post(client, "trusted/recommend", user=user, n=n, offset=at, **options) for at in range(0, 400, n))
        return [item for answer in asked for item in items(answer)]

    whole = pages(100)
    assert pages(40) == whole and len(set(whole)) == len(whole) > 100
    assert options or set(whole) == set(model.recommend(user, 400)["item"])


def test_trust_needs_the_flag_and_a_token(shop_client, shop_file, serve, cli):
    response = shop_client.post("/api/trusted/recommend", json={"user": 7})
    assert response.status_code == 403 and "--trusted" in response.json()["detail"]
    assert shop_client.get("/api/recommend?user=7&where=x").status_code == 422
    assert (
        serve(shop_file, token=TOKEN, trusted=True).post("/api/trusted/recommend", json={"user": 7}).status_code == 401
    )
    assert "needs a token" in cli("serve", shop_file, "--trusted", "--port", 0).err
    with pytest.raises(InputError, match="Give one"):
        create_app(shop_file, token=TOKEN, trusted=True, serve_users=False)


def test_unlike_requests_are_answered_together_as_they_are_alone(grocer):
    served = ServedModel(grocer, None, 0.0, trusted=True)
    requests = [
        schemas.UserQuery(user="7"),
        schemas.UserBody(user=7, recent=EVENTS, n=3, offset=2, reasons=1),
        schemas.UserBody(user=8, **FILTERS),
        schemas.UserBody(user=8, include_rated="only", where={"category": "Dairy"}),
        schemas.NewcomerBody(clicks=[5, 90], at_most={"category": 1}),
        schemas.NewcomerBody(events=EVENTS, candidates=[1, 2, 3]),
        schemas.NewcomerBody(),
    ]
    for together, request in zip(served.lists(requests), requests, strict=True):
        (alone,) = served.lists([request])
        assert items(together) == items(alone)
        scores = [[row.get("score", 0) for row in answer["items"]] for answer in (together, alone)]
        assert scores[0] == pytest.approx(scores[1], rel=2e-3)


def test_reasons_for_a_long_history_take_bounded_work(grocer, monkeypatch):
    sizes, real = [], _reasons.top_lists

    def counting(fitted, ranking, batch, *rest, **keywords):
        sizes.append((len(batch) - 1, len(batch.history.events)))
        return real(fitted, ranking, batch, *rest, **keywords)

    monkeypatch.setattr(_reasons, "top_lists", counting)
    for length in (100, 2000):
        body = schemas.NewcomerBody(clicks=[1 + at % 120 for at in range(length)], n=100, reasons=5)
        (answer,) = ServedModel(grocer, None, 0.0).lists([body])
        tried, events = sizes.pop()
        assert 0 < tried <= _serving.MOST_TRIED and events <= _serving.MOST_TRIED_EVENTS + length
        assert any(row["because"] for row in answer["items"])


def test_no_route_offers_an_unavailable_item(trusted, shop_file, grocer, tmp_path, wait_until, monkeypatch):
    def offered():
        answers = [client.get(f"/api/{url}&n=100").json() for url in ("recommend?user=7", "similar-items?item=5")]
        answers += [post(client, "trusted/recommend", user=7, include_rated=own, n=100) for own in (True, "only")]
        answers += [
            post(client, "recommend-for", clicks=[5], candidates=odd + even),
            post(client, "picked-with", items=[5]),
        ]
        answers.append(client.get("/api/search?n=100").json())
        assert all(map(items, answers)) and len(items(answers[-1])) == 100
        return {item for answer in answers for item in items(answer)}

    def sell_out(ids):
        (tmp_path / "next").write_text("\ufeffitem\r\n" + "".join(f"{item}\r\n" for item in ids), encoding="utf-8")
        (tmp_path / "next").replace(stock)

    def about():
        return client.get("/api/model").json()

    monkeypatch.setattr(_model_file, "POLL_SECONDS", 0.01)
    odd, even = sorted(grocer.items_[grocer.items_ % 2 == 1]), sorted(grocer.items_[grocer.items_ % 2 == 0])
    stock, path = tmp_path / "sold-out.txt", shutil.copy(shop_file, tmp_path / "shop.npz")
    bought = grocer.recommend(7, 2, include_rated="only")["item"].tolist()
    first, second = ({*some, one} - {other} for some, one, other in [(odd, *bought), (even, *bought[::-1])])
    sell_out(first)
    client = trusted(path, unavailable=stock)
    assert not offered() & first and about()["n_unavailable"] == len(first)

    grocer.save(path)
    wait_until(lambda: about()["version"] == 2)
    assert not offered() & first
    path.unlink()  # stock is followed even while the model's file is unusable
    sell_out(second)
    wait_until(lambda: about()["version"] == 3)
    assert not offered() & second
    stock.unlink()
    grocer.save(path)
    wait_until(lambda: about()["version"] == 4 and client.get("/health").json()["status"] == "stale")
    assert not offered() & second


def test_a_file_of_unavailable_items_that_cannot_work_is_reported(shop_file, tmp_path, caplog):
    with pytest.raises(InputError, match="one item id a line"):
        create_app(shop_file, unavailable=tmp_path / "absent.txt")
    (tmp_path / "stock.csv").write_text("5,0\n6,0\n")
    create_app(shop_file, unavailable=tmp_path / "stock.csv")
    assert "knows no unavailable item, such as '5,0'" in caplog.text


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"where": {"category": "Diary"}}, "Did you mean 'Dairy'"),
        ({"where": {"price": {"max": 3}}}, "a range such as"),
        ({"where": {"price": {"low": [1]}}}, "a range such as"),
        ({"where": {"price": 10**400}}, "holds numbers"),
        ({"where": {"category": None}}, "a range such as"),
        ({"where": {"category": ["Dairy"] * 101}}, "at most 100"),
        ({"at_most": {"brand": 0}}, "at_most.brand"),
        ({"events": [{"item": 5, "event": "viewed"}]}, "kinds are: buy, cart"),
        ({"events": [{"item": 5, "rating": 5}]}, "fitted to clicks"),
        ({"events": [{"item": 5}, {"item": 5, "timestamp": 0}]}, "events.1: give a timestamp for every event"),
        ({"events": [{"item": 5, "timestamp": "yesterday"}]}, "events.0.timestamp"),
        ({"events": [{"item": 5}], "clicks": [5]}, "only one"),
    ],
)
def test_bad_requests_name_their_fault(shop_client, body, message):
    response = shop_client.post("/api/recommend-for", json=body)
    assert response.status_code == 422 and message in response.json()["detail"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "event",
    [{"count": 0}, {"count": -2}, {"count": 1e15}, {"event": "return"}, {"timestamp": "9999-12-31T23:59:59-10:00"}],
)
def test_odd_events_still_get_a_list(grocer, event):
    body = schemas.UserBody(user=7, recent=[{"item": 5, "basket": [1, "a"]} | event] * 2, reasons=1)
    answers = ServedModel(grocer, None, 0.0).lists([body, schemas.NewcomerBody(events=body.recent, reasons=1)])
    assert [len(json.loads(json.dumps(answer, allow_nan=False))["items"]) for answer in answers] == [10, 10]
