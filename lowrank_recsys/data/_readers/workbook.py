"""Spreadsheets. A sheet is turned into text, so that it is understood exactly as its CSV export would be."""

import csv
import io
import re
import zipfile
from dataclasses import replace
from itertools import chain
from typing import IO, Any

from lowrank_recsys._core.errors import InputError, import_extra
from lowrank_recsys.data import _limits
from lowrank_recsys.data._detection.names import sure_roles
from lowrank_recsys.data._notes import NoRatings, Notes, listing, option, quote
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._readers.baskets import text_baskets
from lowrank_recsys.data._readers.delimited import DelimitedTable
from lowrank_recsys.data._readers.streams import DAMAGE, Stream
from lowrank_recsys.data._readers.text import Text
from lowrank_recsys.data._table import SourceTable

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="(?:[A-Z]+\d+:)?([A-Z]{1,3})(\d{1,9})"')
_HEADER_ROWS = 20
# Spreadsheets keep 15 digits; a longer whole number has been rounded, and is left looking so.
_EXACT_BELOW = 2**53


def workbook_table(file: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> SourceTable:
    calamine = import_extra("python_calamine", "excel", "Reading a spreadsheet")
    try:
        _check_extent(file, name)
        file.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(file)
        usual = options.remembered.get("sheet")
        wanted = usual if options.sheet is None and usual in book.sheet_names else options.sheet
        sheet = _choose_sheet(book, name, wanted, notes)
        rows = sheet.to_python(skip_empty_area=False)
    except (calamine.CalamineError, RuntimeError, *DAMAGE) as error:
        raise InputError(f"{name} is not a spreadsheet that can be read ({error}). Save it as xlsx or CSV.") from error
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    if not text.getvalue().strip(',\n" '):
        raise NoRatings(f"The sheet {quote(sheet.name)} of {name} is empty.")
    blocks = Text(Stream(io.BytesIO(text.getvalue().encode()), name), "utf-8", notes).blocks()
    first, options = next(blocks), replace(options, separator=",")
    blocks = chain([first], blocks)
    table = text_baskets(name, first, blocks, options, notes) or DelimitedTable(name, blocks, options, notes, "row")
    table.origin |= {"format": "spreadsheet", "sheet": sheet.name}
    table.origin.pop("separator", None)
    return table


def _check_extent(file: IO[bytes], name: str) -> None:
    """A sheet is read as a dense grid, so one stray cell in a far corner could take all memory."""
    if not zipfile.is_zipfile(file):
        return
    archive = zipfile.ZipFile(file)
    for member in archive.namelist():
        if member.startswith("xl/worksheets/"):
            with archive.open(member) as sheet:
                extent = _EXTENT.search(sheet.read(4096))
            if extent is not None:
                columns = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(extent[1][::-1]))
                if columns * int(extent[2]) > _limits.SHEET_CELLS:
                    raise InputError(
                        f"A sheet of {name} reaches to {(extent[1] + extent[2]).decode()}, past the limit of "
                        f"{_limits.SHEET_CELLS:,} cells. Delete what lies outside the table, or save it as CSV."
                    )


def _choose_sheet(book: Any, name: str, wanted: str | int | None, notes: Notes) -> Any:
    names = book.sheet_names
    if wanted is not None:
        if wanted not in names and not (str(wanted).isdecimal() and int(wanted) < len(names)):
            raise InputError(f"{name} has no sheet {quote(wanted)}. Give {option('sheet')} one of {listing(names)}.")
        return book.get_sheet_by_name(wanted if wanted in names else names[int(wanted)])

    def promise(sheet_name: str) -> tuple[int, int]:
        sheet = book.get_sheet_by_name(sheet_name)
        top = sheet.to_python(nrows=_HEADER_ROWS) if sheet.height else []
        roles = max((len(sure_roles(list(map(_cell, row))) - {"timestamp"}) for row in top), default=0)
        return roles if roles > 1 else 0, sheet.height * sheet.width

    if not names:
        raise InputError(f"{name} has no sheets.")
    promises = {sheet_name: promise(sheet_name) for sheet_name in names} if len(names) > 1 else {names[0]: (0, 0)}
    best = max(promises, key=promises.__getitem__)
    if others := [other for other, (_, cells) in promises.items() if cells and other != best]:
        notes.say(f"Read the sheet {quote(best)} of {name}, not {listing(others)}. Choose with {option('sheet')}.")
    return book.get_sheet_by_name(best)


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value)) if abs(value) < _EXACT_BELOW else f"{value:.14E}"
    # One line a row keeps the sheet's row numbers.
    return str(value).replace("\r", " ").replace("\n", " ")
