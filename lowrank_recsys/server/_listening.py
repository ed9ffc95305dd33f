"""The socket, and uvicorn on it."""

import asyncio
import gc
import socket
from contextlib import suppress

import uvicorn
from fastapi import FastAPI
from uvicorn.protocols.http.h11_impl import H11Protocol

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.threads import single_threaded_blas
from lowrank_recsys.server import _limits as limits
from lowrank_recsys.server._guard import TOKEN_VARIABLE, is_loopback

# How long requests under way may take to finish after a signal to stop.
SHUTDOWN_SECONDS = 10


def check_address(host: str, token: str | None) -> None:
    """Refuse to be reachable from other machines without a token."""
    if token is None and not is_loopback(host):
        raise InputError(
            f"Other machines could reach --host {host!r}, so it needs a token. Put a long random secret in the "
            f"environment variable {TOKEN_VARIABLE}, or in a file given with --token-file."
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


class _ClosingWhenIdle(H11Protocol):
    """Closes a connection that brings no request in time.

    uvicorn's own timer starts only after an answer, and any byte stops it, so a silent or slow client keeps its slot.
    """

    _timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._restart_timer()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._restart_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_timer()

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _restart_timer(self) -> None:
        self._stop_timer()
        self._timer = self.loop.call_later(limits.IDLE_SECONDS, self._close_if_idle)

    def _close_if_idle(self) -> None:
        # Writing is paused for a client that does not read its answers.
        if self.cycle is not None and not self.cycle.response_complete and not self.flow.write_paused:
            self._restart_timer()
        else:
            self.transport.abort()


def make_server(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        http=_ClosingWhenIdle,  # on h11, because httptools puts no limit on the size of headers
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
    # A full collection would go through every object of the libraries, and stall all requests for a tenth of a second.
    gc.collect()
    gc.freeze()
    # One request's products are small, and BLAS's waiting threads would spin on every core.
    with single_threaded_blas():
        make_server(app).run([listener])
