import asyncio
import http.client
import json
import socket
import time
from contextlib import closing
from pathlib import Path

import httpx
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from lowrank_recsys import InputError
from lowrank_recsys.server import _limits as limits
from lowrank_recsys.server import check_address, create_app
from lowrank_recsys.server._answers import ServedModel

# A notice would put a client's ids into the server's log.
pytestmark = pytest.mark.filterwarnings("error::lowrank_recsys.Notice")

TOKEN = "0123456789abcdef"
JSON = {"Content-Type": "application/json"}


def assert_refused(response, status, cause):
    assert response.status_code == status
    assert cause in response.json()["detail"]
    assert len(response.content) < 1000


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:8000", "127.0.0.1:1", "[::1]:8000"])
def test_loopback_host_headers_pass(client, host):
    assert client.get("/api/model", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize(
    "host", ["shop.example", "localhost.example", "127.0.0.1.example", "localhost:80@x.example", "0.0.0.0", "[::]", ""]
)
@pytest.mark.parametrize("path", ["/", "/api/model"])
def test_other_host_headers_are_refused(client, path, host):
    assert_refused(client.get(path, headers={"Host": host}), 403, "Host header")


def test_without_a_token_another_machine_is_refused_whatever_runs_the_app(model_file):
    app = create_app(model_file)

    async def status(address):
        transport = httpx.ASGITransport(app, client=(address, 1))  # calls the app; opens no socket
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            return (await client.get("/api/model")).status_code

    assert [asyncio.run(status(address)) for address in ("127.0.0.1", "192.0.2.1")] == [200, 403]


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "shop.example"])
def test_any_address_but_loopback_needs_a_token(host):
    with pytest.raises(InputError, match="needs a token"):
        check_address(host, None)
    check_address(host, TOKEN)


def test_the_token_guards_every_api_route(serve, model_file):
    client = serve(model_file, token=TOKEN)
    schema = client.get("/openapi.json").json()
    assert schema["components"]["securitySchemes"]["token"]["scheme"] == "bearer"
    for path, methods in schema["paths"].items():
        assert client.request(*methods, path).status_code == (200 if path == "/health" else 401)
    for wrong in [TOKEN, f"Basic {TOKEN}", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}0", "Bearer", b"Bearer \xe9"]:
        assert_refused(client.get("/api/model", headers={"Authorization": wrong}), 401, "token")
    assert client.get("/api/model", headers={"Authorization": f"bearer {TOKEN}", "Host": "shop.example"}).is_success
    assert client.get("/").is_success


def test_the_token_comes_from_the_environment_unless_one_is_given(serve, model_file, monkeypatch):
    monkeypatch.setenv("LOWRANK_RECSYS_TOKEN", TOKEN)
    clients, bearer = [serve(model_file), serve(model_file, token=TOKEN[::-1])], {"Authorization": f"Bearer {TOKEN}"}
    assert [client.get("/api/model").status_code for client in clients] == [401, 401]
    assert [client.get("/api/model", headers=bearer).status_code for client in clients] == [200, 401]
    assert clients[0].head("/api/model").status_code == 401
    monkeypatch.setenv("LOWRANK_RECSYS_TOKEN", "")  # as when a secret was not passed on
    with pytest.raises(InputError, match="16 or more"):
        create_app(model_file)


@pytest.mark.parametrize("token", ["", "short", "sixteen with gaps", "é" * 20])
def test_a_weak_or_unsendable_token_is_refused(model_file, token):
    with pytest.raises(InputError, match="16 or more"):
        create_app(model_file, token=token)


@pytest.mark.parametrize(
    ("url", "status", "cause"),
    [
        ("/api/recommend", 422, "user: Field required"),
        ("/api/recommend?user=1&n=0", 422, "n: "),
        ("/api/recommend?user=1&n=101", 422, "100"),
        ("/api/recommend?user=1&n=ten", 422, "integer"),
        ("/api/search?q=x", 422, "q: This request has no such field"),
        pytest.param("/api/search?text=" + "x" * 201, 422, "200", id="long text"),
        pytest.param("/api/search?text=" + "x" * 9000, 414, "8,192", id="long URL"),
        ("/api/similar-items?item=x", 404, "does not know item 'x'"),
        ("/api/predict", 405, "method"),
        ("/api/explain", 404, "no such path"),
    ],
)
def test_bad_urls(client, url, status, cause):
    assert_refused(client.get(url), status, cause)


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 422, "body: Field required"),
        (b'{"n": 5', 422, "not valid JSON"),
        (b"[]", 422, "body: "),
        (b'{"\xff": 1}', 400, "UTF-8"),
        (b'{"exclude": ' + b"[" * 100_000, 400, "nested"),
        (b'{"n": ' + b"9" * 10_000 + b"}", 400, "too long"),
        (b'{"ratings": [{"item": 1, "rating": NaN}]}', 422, "ratings.0.rating: Input should be a finite"),
        (b'{"ratings": [{"item": 1, "rating": true}]}', 422, "ratings.0.rating"),
        (b'{"ratings": [{"item": 1, "rating": 6}]}', 422, "scale, 1 to 5"),
        (b'{"ratings": [{"item": null, "rating": 5}]}', 422, "an id must be"),
        (b'{"ratings": [{"item": true, "rating": 5}]}', 422, "an id must be"),
        (b'{"ratings": [{"item": 1, "rating": 5}, {"item": "1", "rating": 4}]}', 422, "twice"),
        (b'{"clicks": [1]}', 422, "fitted to ratings"),
        (b'{"rank_by": "best"}', 422, "cautious"),
        (json.dumps({"x" * 9999: 1}).encode(), 422, "no such field"),
        (json.dumps({"ratings": [{"item": 1, "rating": 5}] * 2001}).encode(), 422, "2000"),
        (json.dumps({"exclude": [None] * 10_001}).encode(), 422, "exclude"),
        (b" " * (limits.MAX_BODY_BYTES + 1), 413, "262,144"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_bodies(client, body, status, cause):
    assert_refused(client.post("/api/recommend-for", content=body, headers=JSON), status, cause)


@pytest.mark.parametrize("path", ["/health", "/", "/openapi.json", "/api/model", "/api/search?n=2", "/api/recommend"])
def test_head_is_get_without_the_body(client, path):
    head, get = client.head(path), client.get(path)
    assert (head.status_code, head.content) == (get.status_code, b"")
    assert all(head.headers[name] == get.headers[name] for name in ("content-length", "content-type"))


@pytest.mark.parametrize("sent", [{}, {"data": {"n": 5}}, {"json": {}}])
def test_a_wrong_method_or_path_is_named_before_the_body(client, sent):
    for path in ("/health", "/", "/api/recommend?user=1"):
        response = client.post(path, **sent)
        assert_refused(response, 405, "method")
        assert "GET" in response.headers["allow"]
    assert_refused(client.post("/api/explain", **sent), 404, "no such path")


def test_bad_headers(client):
    assert_refused(client.post("/api/recommend-for", data={"n": 5}), 415, "Content-Type")
    assert_refused(client.post("/api/recommend-for", json={}, headers={"Content-Encoding": "gzip"}), 415, "compressed")
    assert_refused(client.get("/health", headers={"Cookie": "x" * 40_000}), 431, "32,768")


def test_a_chunked_body_at_the_limit_is_read(client):
    chunks = iter([b'{"n": 3', b" " * (limits.MAX_BODY_BYTES - 8), b"}"])
    assert len(client.post("/api/recommend-for", content=chunks, headers=JSON).json()["items"]) == 3


def status_of_unfinished(client, headers, start):
    with closing(http.client.HTTPConnection(client.base_url.host, client.base_url.port, timeout=60)) as connection:
        connection.request("POST", "/api/predict", headers=JSON | headers)
        connection.send(start)
        return connection.getresponse().status


def test_a_large_body_is_refused_before_it_has_all_arrived(client):
    assert status_of_unfinished(client, {"Content-Length": str(10**12)}, b"") == 413
    chunk = b"1000\r\n" + b" " * 0x1000 + b"\r\n"
    assert status_of_unfinished(client, {"Transfer-Encoding": "chunked"}, chunk * 65) == 413


def test_a_body_that_stalls_is_given_up(client, monkeypatch):
    monkeypatch.setattr(limits, "BODY_SECONDS", 0.05)
    assert status_of_unfinished(client, {"Content-Length": "10"}, b"{") == 408


REQUEST = b"GET /health HTTP/1.1\r\nHost: localhost\r\n"


@pytest.mark.parametrize(
    ("start", "drip"),
    [
        (b"", b""),
        (REQUEST + b"Cookie: ", b"x"),
        (REQUEST + b"\r\n" + REQUEST + b"Cookie: ", b"x"),
        (REQUEST + b"Content-Length: 100000\r\n\r\n", b"x"),
    ],
    ids=["silent", "slow headers", "slow second request", "slow body that is not needed"],
)
def test_a_connection_without_a_request_is_closed(client, wait_until, monkeypatch, start, drip):
    monkeypatch.setattr(limits, "IDLE_SECONDS", 0.1)

    def is_closed():
        try:
            connection.send(drip)
            return connection.recv(10_000) == b""
        except (BlockingIOError, ConnectionError) as error:
            return isinstance(error, ConnectionError)

    with socket.create_connection((client.base_url.host, client.base_url.port)) as connection:
        connection.sendall(start)
        connection.setblocking(False)
        wait_until(is_closed)


def test_a_slow_answer_is_not_taken_for_an_idle_connection(client, monkeypatch):
    monkeypatch.setattr(limits, "IDLE_SECONDS", 0.3)
    monkeypatch.setattr(ServedModel, "search", lambda *_: time.sleep(0.8) or {})
    with closing(http.client.HTTPConnection(client.base_url.host, client.base_url.port, timeout=60)) as connection:
        connection.request("GET", "/api/search")
        assert connection.getresponse().status == 200


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=5) | st.just("\ud800"),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=3,
)


@given(VALUES, VALUES)
@example("007", "007")
@example(1e300, [1])
def test_no_value_makes_the_server_fail(client, first, second):
    for path, body in [
        ("predict", {"pairs": [{"user": first, "item": second}, {"user": 1, "item": 1}]}),
        ("recommend-for", {"ratings": [{"item": first, "rating": 3}], "candidates": [second], "reasons": 1}),
        ("recommend-for", {"ratings": [{"item": 1, "rating": first}], str(second): second}),
    ]:
        assert client.post(f"/api/{path}", content=json.dumps(body), headers=JSON).status_code in (200, 422)


def allows(schema, value, named):
    """JSON Schema's verdict, for the keywords that describe an id."""
    if "$ref" in schema:
        return allows(named[schema["$ref"].rpartition("/")[2]], value, named)
    if "anyOf" in schema:
        return any(allows(option, value, named) for option in schema["anyOf"])
    types = {"string": [str], "integer": [int], "number": [int, float], "array": [list]}
    if "type" in schema and type(value) not in types[schema["type"]]:
        return False
    return not isinstance(value, list) or all(allows(schema.get("items", {}), part, named) for part in value)


@pytest.mark.parametrize("value", [1, 2.5, "a", None, True, {}, [], [1, "a"], [None], [{}], [[[[1]]]], [[[[[1]]]]]])
def test_the_schema_allows_just_the_ids_that_are_taken(client, value):
    named = client.get("/openapi.json").json()["components"]["schemas"]
    taken = client.post("/api/predict", json={"pairs": [{"user": value, "item": 1}]}).is_success
    fields = [named[name]["properties"]["item"] for name in ("Pair", "Rating", "Item", "Prediction", "Reason")]
    fields.append(named["NewcomerList"]["properties"]["unknown_items"]["items"])
    assert [allows(field, value, named) for field in fields] == [taken] * len(fields)


def test_the_docs_state_each_limit():
    page = (Path(__file__).parents[2] / "docs" / "serving.md").read_text(encoding="utf-8")
    table = page.partition("## Limits")[2].partition("\n## ")[0]
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f"| {value // 1024} KiB" if name.endswith("BYTES") else f"| {value:,} ") in table, name
