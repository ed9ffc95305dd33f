"""The socket, and uvicorn on it."""

import socket
from contextlib import suppress

import uvicorn
from fastapi import FastAPI

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.threads import single_threaded_blas
from lowrank_recsys.server import _limits as limits
from lowrank_recsys.server._guard import check_token, is_loopback

# How long requests under way may take to finish after a signal to stop.
SHUTDOWN_SECONDS = 10


def check_address(host: str, token: str | None) -> None:
    """Refuse to be reachable from other machines without a good token."""
    if token is not None:
        check_token(token)
    elif not is_loopback(host):
        raise InputError(
            f"Other machines could reach --host {host!r}, so it needs a token. Put a long random secret in the "
            "environment variable LOWRANK_RECSYS_TOKEN, or in a file given with --token-file."
        )


def listen(host: str, port: int) -> socket.socket:
    """A listening socket. Port 0 takes any free one."""
    address = "127.0.0.1" if host.lower() == "localhost" else host
    try:
        listener = socket.create_server((address, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        raise InputError(f"Cannot listen on {host} port {port}: {error}. Choose another --port or --host.") from None
    # Connections inherit this. Without it, a response's body waits 40 ms for its headers to be acknowledged.
    with suppress(OSError):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def make_server(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        http="h11",  # httptools puts no limit on the size of headers
        h11_max_incomplete_event_size=2 * (limits.MAX_URL_BYTES + limits.MAX_HEADER_BYTES),
        ws="none",
        lifespan="on",
        limit_concurrency=limits.MAX_CONNECTIONS,
        timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        proxy_headers=False,
        server_header=False,
        access_log=False,  # URLs hold users' ids
        log_config=None,
    )
    return uvicorn.Server(config)


def run(app: FastAPI, listener: socket.socket) -> None:
    """Serve until SIGINT or SIGTERM."""
    # One request's products are small, and BLAS's waiting threads would spin on every core.
    with single_threaded_blas():
        make_server(app).run([listener])
