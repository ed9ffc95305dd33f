"""JSON responses, and the files of the front page."""

import json
from collections.abc import Mapping
from importlib.resources import files

from fastapi import FastAPI, Request, Response

# By URL path. Nothing else is ever read from disk for a request.
PAGE_FILES = {
    "/": ("index.html", "text/html"),
    "/style.css": ("style.css", "text/css"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
    "/app.js": ("app.js", "text/javascript"),
    "/api.js": ("api.js", "text/javascript"),
    "/views.js": ("views.js", "text/javascript"),
}


def json_response(content: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """Escaped to ASCII, because ids and titles may hold lone surrogates, which UTF-8 cannot."""
    return Response(json.dumps(content, allow_nan=False, separators=(",", ":")), status, headers, "application/json")


def add_page(app: FastAPI) -> None:
    def add(path: str, name: str, media_type: str) -> None:
        content = files("lowrank_recsys.server").joinpath("page", name).read_bytes()

        async def send_file(_: Request) -> Response:
            return Response(content, media_type=media_type)

        app.add_route(path, send_file, include_in_schema=False)

    for path, (name, media_type) in PAGE_FILES.items():
        add(path, name, media_type)
