"""The entry point: it gathers the commands and turns bad input into one message and exit code 2."""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

import lowrank_recsys
from lowrank_recsys._core.errors import InputError, Notice
from lowrank_recsys.cli import compile, datasets, evaluate, fit, inspect, predict, recommend, remove, serve, simulate
from lowrank_recsys.cli._console import tell

BAD_INPUT = 2
INTERRUPTED = 130

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

for _module in (evaluate, inspect, fit, predict, recommend, remove, serve, simulate, datasets, compile):
    app.command(_module.__name__.rpartition(".")[2])(_module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(lowrank_recsys.__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Collaborative filtering with the Relevance Singular Vector Machine: no tuning, with error bars."""


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    tell(f"{'notice' if issubclass(category, Notice) else 'warning'}: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Always ends in SystemExit."""
    if arguments is None:
        # The imports make many objects that last to the end, and looking them over for cycles took a tenth of a second.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a title must not fail on a narrow encoding
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", Notice)
        try:
            # On Windows, Click would expand a quoted pattern of parts, and a title with a "?" in it.
            app(arguments, prog_name="lowrank-recsys", windows_expand_args=False)
        except BrokenPipeError:
            # The reader (`| head`) has left; keep Python's last flush from failing too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(0)
        except (InputError, OSError) as error:
            tell(f"error: {error}")
            sys.exit(BAD_INPUT)
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
