import asyncio
import http.client
import json
from contextlib import closing
from pathlib import Path

import httpx
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from lowrank_recsys import InputError
from lowrank_recsys.server import _limits as limits
from lowrank_recsys.server import check_address, create_app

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


def test_the_docs_state_each_limit():
    page = (Path(__file__).parents[2] / "docs" / "serving.md").read_text(encoding="utf-8")
    table = page.partition("## Limits")[2].partition("\n## ")[0]
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f"| {value // 1024} KiB" if name.endswith("BYTES") else f"| {value:,} ") in table, name
