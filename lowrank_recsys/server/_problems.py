"""Every refusal as one message, {"detail": "..."}, that names the cause and never repeats a large input."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from starlette.exceptions import HTTPException

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.server._answers import UnknownItemError
from lowrank_recsys.server._responses import json_response

MAX_FAULTS = 3
MAX_MESSAGE_LENGTH = 500

_ROUTING_FAULTS = {
    400: "The body cannot be read: it is not UTF-8, is nested too deeply, or holds a number that is too long.",
    404: "There is no such path. /openapi.json lists them.",
    405: "This path does not take that method. /openapi.json lists the ones that it takes.",
}


def add_problem_handlers(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    async def bad_input(_: Request, error: InputError) -> Response:
        return _problem(HTTPStatus.NOT_FOUND if isinstance(error, UnknownItemError) else 422, str(error))

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        return _problem(422, " ".join(map(_fault, error.errors()[:MAX_FAULTS])))

    @app.exception_handler(HTTPException)
    async def refused(_: Request, error: HTTPException) -> Response:
        return _problem(error.status_code, _ROUTING_FAULTS.get(error.status_code, error.detail), error.headers)


def _fault(error: Mapping[str, Any]) -> str:
    source, *path = error["loc"]
    if error["type"] == "json_invalid":
        return f"The body is not valid JSON: {error['ctx']['error']} at character {path[0]}."
    where = ".".join(str(part)[:50] for part in path) or source
    if error["type"] == "extra_forbidden":
        return f"{where}: This request has no such field. /openapi.json lists its fields."
    return f"{where}: {error['msg'].removeprefix('Value error, ')}."


def _problem(status: int, message: str, headers: Mapping[str, str] | None = None) -> Response:
    return json_response({"detail": message[:MAX_MESSAGE_LENGTH]}, status, headers)
