"""What every request passes before it is routed: who may ask, and how much they may send."""

import asyncio
import hmac
import ipaddress
import os
import re
from http import HTTPStatus

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.server import _limits as limits

MIN_TOKEN_LENGTH = 16
TOKEN_VARIABLE = "LOWRANK_RECSYS_TOKEN"

_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-fA-F:.]+)\]|(?P<name>[^:\[\]]+))(?::\d*)?")
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_RESPONSE_HEADERS = [
    (b"content-security-policy", _CONTENT_SECURITY_POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]


def is_loopback(host: str) -> bool:
    """Whether a name or address means this machine alone. Names are not looked up: their address can change."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def token_in_force(given: str | None) -> str | None:
    """The given token, or else the environment's. An empty one is refused, since it is a secret that went missing."""
    token = os.environ.get(TOKEN_VARIABLE) if given is None else given
    if token is not None and (len(token) < MIN_TOKEN_LENGTH or not re.fullmatch("[!-~]+", token)):
        raise InputError(
            f"A token needs {MIN_TOKEN_LENGTH} or more ASCII characters, and no spaces. Make one with: "
            'python -c "import secrets; print(secrets.token_urlsafe())"'
        )
    return token


class Guard:
    """ASGI middleware. With a token, all but `open_paths` need it; without one, only this machine is served."""

    def __init__(self, app: ASGIApp, token: str | None, open_paths: frozenset[str]) -> None:
        self._app = app
        self._token = token
        self._open_paths = open_paths

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_RESPONSE_HEADERS]
            elif scope["method"] == "HEAD":
                message["body"] = b""
            await send(message)

        headers = Headers(scope=scope)
        try:
            if self._token is None:
                _check_local(scope, headers)
            elif scope["path"].removeprefix(scope.get("root_path", "")) not in self._open_paths:
                _check_bearer(headers, self._token)
            _check_declared_sizes(scope, headers)
        except HTTPException as refusal:
            response = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            return await response(scope, receive, send_with_headers)
        # FastAPI's routes for GET do not take HEAD.
        routed = {**scope, "method": "GET"} if scope["method"] == "HEAD" else scope
        await self._app(routed, _checking_body(headers, receive), send_with_headers)


def _check_local(scope: Scope, headers: Headers) -> None:
    # A web page can point its own name at 127.0.0.1 (DNS rebinding), but the browser still sends that name as Host.
    host = _HOST.fullmatch(headers.get("host", ""))
    if not host or not is_loopback(host["ipv6"] or host["name"]):
        message = f"The Host header must be localhost or a loopback address. For other names, set {TOKEN_VARIABLE}."
        raise HTTPException(HTTPStatus.FORBIDDEN, message)
    # Another server may run this app on any address.
    if scope.get("client") and not is_loopback(scope["client"][0]):
        message = f"Only this machine is served. To serve others, also through a proxy, set {TOKEN_VARIABLE}."
        raise HTTPException(HTTPStatus.FORBIDDEN, message)


def _check_bearer(headers: Headers, token: str) -> None:
    scheme, _, given = headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(given.strip().encode(), token.encode()):
        message = 'The token is missing or wrong. Send the header "Authorization: Bearer TOKEN".'
        raise HTTPException(HTTPStatus.UNAUTHORIZED, message, {"WWW-Authenticate": "Bearer"})


def _check_declared_sizes(scope: Scope, headers: Headers) -> None:
    if len(scope["path"]) + len(scope["query_string"]) > limits.MAX_URL_BYTES:
        raise HTTPException(414, f"The URL is over the limit of {limits.MAX_URL_BYTES:,} bytes. Ask for less.")
    if sum(len(name) + len(value) for name, value in headers.raw) > limits.MAX_HEADER_BYTES:
        raise HTTPException(431, f"The headers are over the limit of {limits.MAX_HEADER_BYTES:,} bytes. Send fewer.")
    length = headers.get("content-length", "")
    if length.isdecimal() and float(length) > limits.MAX_BODY_BYTES:
        raise _too_large()


async def _read_body(headers: Headers, receive: Receive) -> bytes:
    """A chunked body declares no length, so it is counted as it arrives."""
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, 'The body must be JSON, sent with the header "Content-Type: application/json".')
    if headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "The body must not be compressed. Send it without Content-Encoding.")
    body = bytearray()
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            while True:
                message = await receive()
                body += message.get("body", b"")
                if len(body) > limits.MAX_BODY_BYTES:
                    raise _too_large()
                if not message.get("more_body"):
                    return bytes(body)
    except TimeoutError:
        cause = f"The body did not arrive within {limits.BODY_SECONDS} seconds. Send it in one go."
        raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, cause, {"Connection": "close"}) from None


def _too_large() -> HTTPException:
    return HTTPException(413, f"The body is over the limit of {limits.MAX_BODY_BYTES:,} bytes. Split the request.")


def _checking_body(headers: Headers, receive: Receive) -> Receive:
    """The body is checked only once a route asks for it, so that a wrong path or method is named first."""
    is_read = False

    async def checked() -> Message:
        nonlocal is_read
        if is_read:
            return await receive()
        is_read = True
        return {"type": "http.request", "body": await _read_body(headers, receive)}

    return checked
