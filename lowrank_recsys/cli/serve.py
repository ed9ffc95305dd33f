"""`lowrank-recsys serve`: a JSON API and a front page for a model file."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.cli._catalogue import ItemsFile, ModelFile
from lowrank_recsys.cli._console import tell

MAX_TOKEN_BYTES = 4096

_HOST_HELP = "The address to listen on. Any but a loopback address needs a token."
_TOKEN_HELP = "A file that holds the secret that requests must send.  [default: the variable LOWRANK_RECSYS_TOKEN]"
_USERS_HELP = "Answer nothing about the model's own users: only newcomers' lists, lists for items, and search."
_UNAVAILABLE_HELP = "Item ids, one a line, that no route may offer. The file is read again whenever it changes."
_TRUSTED_HELP = "For your own back end: also answer requests that can show what a user has picked. It needs a token."
_DISCOVERY_HELP = "From 0 to 1: how far lists favour less popular items."


def command(
    model_file: ModelFile,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help=_HOST_HELP)] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="The port; 0 takes any free one.")] = 8000,
    token_file: Annotated[Path | None, typer.Option(metavar="FILE", help=_TOKEN_HELP)] = None,
    no_users: Annotated[bool, typer.Option("--no-users", help=_USERS_HELP)] = False,
    trusted: Annotated[bool, typer.Option("--trusted", help=_TRUSTED_HELP)] = False,
    unavailable: Annotated[Path | None, typer.Option(metavar="FILE", help=_UNAVAILABLE_HELP)] = None,
    discovery: Annotated[float, typer.Option(metavar="X", min=0, max=1, help=_DISCOVERY_HELP)] = 0.0,
    items: ItemsFile = None,
    threads: Annotated[int, typer.Option(metavar="N", min=1, help="Requests that the model works on at once.")] = 1,
) -> None:
    """Serve a model as a JSON API and a web page.

    When the file is replaced, the server switches to the new model without dropping a request.
    """
    from lowrank_recsys import server

    token = server.token_in_force(None if token_file is None else _read_token(token_file))
    server.check_address(host, token)
    if items == "-":
        raise InputError("The titles are read again whenever they or the model change, so --items must be a file.")
    with server.listen(host, port) as listener:
        app = server.create_app(
            model_file,
            token=token,
            titles=items,
            serve_users=not no_users,
            discovery=discovery,
            n_threads=threads,
            unavailable=unavailable,
            trusted=trusted,
        )
        logging.basicConfig(format="%(asctime)s %(message)s", handlers=[_ToStderr()])
        logging.getLogger("lowrank_recsys.server").setLevel(logging.INFO)
        tell(f"Serving {model_file} at {server.url_of(listener)}{' with a token' if token else ''}. Ctrl+C stops it.")
        server.run(app, listener)


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(self.format(record))


def _read_token(token_file: Path) -> str:
    """There is no flag for the token itself, because other users of a machine can read a command line."""
    with token_file.expanduser().open("rb") as file:
        content = file.read(MAX_TOKEN_BYTES + 1)
    if len(content) > MAX_TOKEN_BYTES:
        raise InputError(f"{token_file} is over {MAX_TOKEN_BYTES:,} bytes long. It should hold the token alone.")
    # PowerShell's `>` writes UTF-16.
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    return content.decode(encoding, errors="replace").strip()
