"""Rows of results as a table, CSV or JSON, written block by block."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.files import check_output, replacing
from lowrank_recsys.cli._console import plain, print_table

if TYPE_CHECKING:
    import pandas as pd


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


FormatOption = Annotated[
    Format | None, typer.Option("--format", case_sensitive=False, help="How to print the results.  [default: table]")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]
CsvFlag = Annotated[bool, typer.Option("--csv", help="Print the results as CSV.")]
OutputFile = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write there. A name ending in .csv or .json sets the format."),
]

# A spreadsheet runs a cell that starts with one of these, in either width, unless the cell is just a number.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_TEXT_COLUMNS = ("user", "item", "similar_to", "title", "note")
# The significant digits that a table shows of each column's largest number.
_LEAST_DIGITS = {"score": 3, "estimate": 3, "std": 2, "similarity": 3, "influence": 3}
_ON_THE_SCALE = ("rating", "count", "median", "low", "high")
_LEAST_DECIMALS = 2


def choose_format(named: Format | None, as_json: bool, as_csv: bool, output: Path | None = None) -> Format:
    asked = {named, Format.JSON if as_json else None, Format.CSV if as_csv else None} - {None}
    if len(asked) > 1:
        raise InputError("Choose one format: --format, --json and --csv ask for different ones.")
    by_name = {".csv": Format.CSV, ".json": Format.JSON}.get(output.suffix.lower()) if output else None
    return next(iter(asked), None) or by_name or Format.TABLE


def check_destination(output: Path | None, *inputs: str | Path | None) -> None:
    """Refuse an output that cannot be written, or that would replace one of the command's inputs."""
    if output is None:
        return
    if str(output) == "-":
        raise InputError("`-` is no file to write to. Give a file's name.")
    target = check_output(output)
    sources = (Path(source).expanduser() for source in inputs if source is not None)
    if target.exists() and any(source.exists() and source.samefile(target) for source in sources):
        raise InputError(f"{output} is also an input, and would be overwritten. Give another name to write to.")


@contextmanager
def writing_to(output: Path | None) -> Iterator[None]:
    """Send what is printed inside to the file, if there is one."""
    if output is None:
        yield
        return
    with (
        replacing(output) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        redirect_stdout(file),
    ):
        yield


def print_rows(blocks: Iterable["pd.DataFrame"], style: Format) -> None:
    """Print frames with the same columns as one result, holding one at a time."""
    {Format.TABLE: _print_tables, Format.CSV: _print_csv, Format.JSON: _print_json}[style](blocks)


def records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """The rows as plain Python values, with None where one is missing."""
    columns = [_values(frame[name]) for name in frame]
    return [dict(zip(frame, row, strict=True)) for row in zip(*columns, strict=True)]


def _values(column: "pd.Series") -> list[Any]:
    return [None if missing else value for value, missing in zip(column.tolist(), column.isna().tolist(), strict=True)]


def _print_json(blocks: Iterable["pd.DataFrame"]) -> None:
    encode = json.JSONEncoder(allow_nan=False, default=str).encode
    started = False
    for block in blocks:
        if len(block):
            sys.stdout.write((",\n  " if started else "[\n  ") + ",\n  ".join(map(encode, records(block))))
            started = True
    print("\n]" if started else "[]")


def _print_csv(blocks: Iterable["pd.DataFrame"]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for at, block in enumerate(blocks):
        if at == 0:
            writer.writerow(block.columns)
        columns = (block[name] for name in block)
        cells = (_values(column) if column.dtype.kind in "biuf" else map(_inert, _values(column)) for column in columns)
        writer.writerows(zip(*cells, strict=True))


def _inert(value: object) -> str:
    """Text that neither a terminal nor a spreadsheet acts on."""
    text = "" if value is None else plain(value)
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def _print_tables(blocks: Iterable["pd.DataFrame"]) -> None:
    for at, block in enumerate(blocks):
        if at:
            print()
        shown = _with_note(block)
        columns = [_table_cells(name, shown[name]) for name in shown]
        left = [place for place, name in enumerate(shown) if name in _TEXT_COLUMNS]
        print_table(list(shown), zip(*columns, strict=True), left=left)


def _with_note(block: "pd.DataFrame") -> "pd.DataFrame":
    """The flags as one column of words, only where any is set; and the title last, since it can be long."""
    flags = [name for name in ("unknown_user", "unknown_item") if name in block]
    shown = block.drop(columns=flags)
    if block[flags].any(axis=None):
        roles = ([name.removeprefix("unknown_") for name in flags if row[name]] for row in records(block[flags]))
        shown["note"] = [f"unknown {' and '.join(unknown)}" if unknown else "" for unknown in roles]
    return shown[sorted(shown, key=lambda name: name == "title")]


def _table_cells(name: str, column: "pd.Series") -> list[str]:
    style = ""
    if name in _ON_THE_SCALE:
        # The ends of an interval on a continuous scale have any number of digits.
        style = ".4g" if name in ("low", "high") and column.abs().max() < 1e4 else "g"
    if name in _LEAST_DIGITS:
        # Probabilities are small numbers, and so are the ratings of some scales.
        largest = column.abs().max()
        decimals = _LEAST_DIGITS[name] - 1 - math.floor(math.log10(largest)) if largest > 0 else 0
        style = f"{'+' if name == 'influence' else ''}.{max(decimals, _LEAST_DECIMALS)}f"
    return ["" if value is None else format(value, style) for value in _values(column)]
