"""A read-only JSON API and a front page for a model file. It needs the `serve` extra."""

from lowrank_recsys._core.errors import import_extra

import_extra("fastapi", "serve", "Serving a model")
import_extra("uvicorn", "serve", "Serving a model")

from lowrank_recsys.server._app import create_app  # noqa: E402
from lowrank_recsys.server._guard import token_in_force  # noqa: E402
from lowrank_recsys.server._listening import check_address, listen, run, url_of  # noqa: E402

__all__ = ["create_app"]
