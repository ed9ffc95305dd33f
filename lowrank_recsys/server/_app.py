"""The web application: its routes, and the thread that does the model's work."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, TypeVar

import pandas as pd
from fastapi import FastAPI, HTTPException, Query, Response

import lowrank_recsys
from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import load_titles
from lowrank_recsys.recommender import RSVM
from lowrank_recsys.server import _schemas as schemas
from lowrank_recsys.server._answers import Json, ListRequest, ServedModel
from lowrank_recsys.server._batching import Batcher
from lowrank_recsys.server._guard import TOKEN_VARIABLE, Guard, token_in_force
from lowrank_recsys.server._model_file import ModelFile, Source
from lowrank_recsys.server._problems import add_problem_handlers
from lowrank_recsys.server._responses import PAGE_FILES, add_page, json_response

_Asked = TypeVar("_Asked")


def create_app(
    model_file: str | os.PathLike[str],
    *,
    token: str | None = None,
    titles: str | os.PathLike[str] | None = None,
    serve_users: bool = True,
    discovery: float = 0.0,
    n_threads: int = 1,
    unavailable: str | os.PathLike[str] | None = None,
    trusted: bool = False,
) -> FastAPI:
    """Make the ASGI application that `lowrank-recsys serve` runs: a read-only JSON API and a front page.

    The model is loaded and warmed here. While the application runs (between its lifespan events), it watches the
    file and switches to each new model that loads and answers.

    Parameters
    ----------
    model_file : path
        A file that `RSVM.save` or `lowrank-recsys fit` wrote.
    token : str, optional
        The secret that API requests must send as "Authorization: Bearer TOKEN", 16 characters or more. By default it
        is the environment variable LOWRANK_RECSYS_TOKEN. Without either, only requests from this machine, to localhost
        or a loopback address, are answered.
    titles : path, optional
        A table of item ids and titles, to use in place of those in the model file. It is watched as the model is.
    serve_users : bool
        Give lists and predictions for the model's own users. If False, no request can name a user.
    discovery : float
        From 0 to 1, as in `RSVM.recommend`. It holds for users' lists, and is the default for newcomers' lists.
    n_threads : int
        How many requests the model works on at once.
    unavailable : path, optional
        A text file with one item id a line, such as what is sold out. No route offers those. It is watched too.
    trusted : bool
        Open POST /api/trusted/recommend, which can show what any user has picked. It is for your own back end, and
        needs a token.

    Returns
    -------
    fastapi.FastAPI

    Examples
    --------
    >>> from lowrank_recsys import RSVM, load_ratings
    >>> from lowrank_recsys.server import create_app
    >>> RSVM(random_state=0).fit(load_ratings("demo")).save("model.npz")
    >>> app = create_app("model.npz")  # for any ASGI server, as in uvicorn.run(app)
    >>> "/api/recommend" in app.openapi()["paths"]
    True
    """
    token = token_in_force(token)
    if trusted and token is None:
        raise InputError(
            "A trusted server shows what its users have picked, so it needs a token. Put a long random secret in the "
            f"environment variable {TOKEN_VARIABLE}, or in a file given with --token-file."
        )
    if trusted and not serve_users:
        raise InputError("--trusted opens a route about users, and --no-users closes all of those. Give one of them.")
    pool = ThreadPoolExecutor(check_whole("n_threads", n_threads), thread_name_prefix="model")
    path = Path(model_file).expanduser().absolute()

    def load(previous: ServedModel | None) -> ServedModel:
        model = RSVM.load(path)
        named = model.titles_ if titles is None else _titles(titles, model)
        served = ServedModel(model, named, discovery, previous, trusted=trusted)
        served.warm()
        return served

    sources = [Source([path] if titles is None else [path, Path(titles).expanduser()], load)]
    if unavailable is None:
        file = ModelFile(sources, load(None))
    else:
        stock = Path(unavailable).expanduser().absolute()
        sources.append(Source([stock], lambda served: served.withholding(_lines(stock), served.version + 1)))
        ids = _lines(stock)
        file = ModelFile(sources, load(None).withholding(ids, version=1))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with file.watching():
            yield

    # FastAPI's documentation pages load their scripts from other hosts.
    app = FastAPI(
        title="lowrank-recsys",
        version=lowrank_recsys.__version__,
        summary="Predictions, lists, similar items and title search from one model file.",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
        responses={"4XX": {"model": schemas.ErrorBody, "description": "Refused"}},
        generate_unique_id_function=lambda route: route.name,
    )
    _add_routes(app, file, pool, serve_users, trusted)
    add_page(app)
    add_problem_handlers(app)
    app.add_middleware(Guard, token=token, open_paths=frozenset({*PAGE_FILES, "/health", "/openapi.json"}))
    if token is not None:
        _declare_token(app)
    return app


def _titles(source: str | os.PathLike[str], model: RSVM) -> pd.Series:
    titles = load_titles(source, like=(model.users_, model.items_))
    if not model.items_.isin(titles.index).any():
        raise InputError(f"{source} has a title for none of the model's items, such as {model.items_.tolist()[0]!r}.")
    return titles


def _lines(path: Path) -> list[str]:
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"Cannot read {path}: {error}. It should be UTF-8 text, with one item id a line.") from None
    return list(filter(None, map(str.strip, text.split("\n"))))


def _add_routes(app: FastAPI, file: ModelFile, pool: ThreadPoolExecutor, serve_users: bool, trusted: bool) -> None:
    async def answer(method: Callable[[ServedModel, _Asked], Json], asked: _Asked) -> Response:
        def work() -> Response:
            model = file.current
            return json_response({"version": model.version, **method(model, asked)})

        return await asyncio.get_running_loop().run_in_executor(pool, work)

    def answer_lists(requests: Sequence[ListRequest]) -> list[Response]:
        model = file.current
        return [json_response({"version": model.version, **found}) for found in model.lists(requests)]

    lists = Batcher(pool, answer_lists)

    def check_users_are_served() -> None:
        if not serve_users:
            message = "This server answers nothing about the model's users. Send ratings to /api/recommend-for."
            raise HTTPException(HTTPStatus.FORBIDDEN, message)

    @app.get("/api/recommend", response_model=schemas.UserList)
    async def recommend(query: Annotated[schemas.UserQuery, Query()]) -> Response:
        """A user's list, best first. A user that the model does not know gets a newcomer's list, and a flag."""
        check_users_are_served()
        return await lists.ask(query)

    @app.post("/api/trusted/recommend", response_model=schemas.FullUserList)
    async def trusted_recommend(body: schemas.UserBody) -> Response:
        """A user's list with recent events, filters, buy again, reasons and paging. Only a trusted server answers."""
        check_users_are_served()
        if not trusted:
            message = "This route can show what a user has picked. Use /api/recommend, or serve with --trusted."
            raise HTTPException(HTTPStatus.FORBIDDEN, message)
        return await lists.ask(body)

    @app.post("/api/recommend-for", response_model=schemas.NewcomerList)
    async def recommend_for(body: schemas.NewcomerBody) -> Response:
        """A list for someone new, from their ratings, clicks or events. The server keeps none of them."""
        return await lists.ask(body)

    @app.post("/api/picked-with", response_model=schemas.BasketList)
    async def picked_with(body: schemas.BasketBody) -> Response:
        """What else goes into a basket that holds these items."""
        return await answer(ServedModel.picked_with, body)

    @app.post("/api/predict", response_model=schemas.Predictions)
    async def predict(body: schemas.PredictBody) -> Response:
        """Predicted ratings, in the order of the pairs."""
        check_users_are_served()
        return await answer(ServedModel.predict, body)

    @app.get("/api/similar-items", response_model=schemas.Similar)
    async def similar_items(query: Annotated[schemas.SimilarQuery, Query()]) -> Response:
        """The items most like one item."""
        return await answer(ServedModel.similar_items, query)

    @app.get("/api/search", response_model=schemas.Found)
    async def search(query: Annotated[schemas.SearchQuery, Query()]) -> Response:
        """Items by title, which may be unfinished or hold a typing error."""
        return await answer(ServedModel.search, query)

    @app.get("/api/model", response_model=schemas.Description)
    async def model() -> Response:
        """The kind, size, rating scale and categories of the model."""
        served = file.current
        return json_response({"version": served.version, **served.describe(), "serves_users": serve_users})

    @app.get("/health", response_model=schemas.Health)
    async def health() -> Response:
        """Whether the server answers from the file as it is now. It needs no token."""
        return json_response({"status": "stale" if file.stale else "ok"})


def _declare_token(app: FastAPI) -> None:
    """Say in the schema what `Guard` enforces."""
    schema = app.openapi()
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    schema["security"] = [{"token": []}]
    schema["paths"]["/health"]["get"]["security"] = []
