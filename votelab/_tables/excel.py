"""Excel workbooks."""

import io
import re
import zipfile
from typing import Any

import pandas as pd

from votelab._core.errors import InputError
from votelab._tables.files import File, check_size, choose, damage_as_error
from votelab._tables.header import tabulate
from votelab._tables.numbers import cell_text
from votelab._tables.options import Log, Options, some

_SMALL_AREA = 2_000_000
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,9})(\d+)["'][^<>/]*>""")


def read_excel(file: File, content: bytes, options: Options, log: Log) -> pd.DataFrame:
    with damage_as_error(file.name, "Excel file"):
        if zipfile.is_zipfile(io.BytesIO(content)):
            _check_corners(content, file.name)
        with pd.ExcelFile(io.BytesIO(content), engine="calamine") as book:
            names, part = book.sheet_names, file.part
            if part is None:
                part, *rest = [n for n in names if book.book.get_sheet_by_name(n).end] or [0]
                if rest:
                    log.add(
                        f"Only the first of {len(rest) + 1} sheets, {part!r}, was read. Choose it, "
                        f"or one of {some(rest)}, with votelab.read_table(sheet=).",
                        doubt=True,
                    )
            name = choose(names, part, file.name, "sheet")
            sheet = book.book.get_sheet_by_name(name)
            if sheet.end:
                filled = sum(len(row) - row.count("") for row in sheet.iter_rows())
                _check_area(sheet.end[0] + 1, sheet.end[1] + 1, filled, file.name)
            frame = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
    rows = ([_cell(value) for value in row] for row in frame.itertuples(index=False, name=None))
    return tabulate(enumerate(rows, start=1), len(frame), file.name, options, log)


def _cell(value: Any) -> Any:
    """A fraction stays a number, since as text its point might be taken for a separator."""
    return value if isinstance(value, float) and value % 1 > 0 else cell_text(value)


def _check_area(rows: int, columns: int, filled: int, source: str) -> None:
    """A small workbook can have one stray cell in a far corner, and all between take memory."""
    check_size(rows, columns, source)
    if rows * columns > max(_SMALL_AREA, 100 * filled):
        raise InputError(
            f"{source} spans {rows:,} rows and {columns:,} columns, but only {filled:,} cells are "
            "filled. Delete any stray cells far from the table."
        )


def _check_corners(content: bytes, source: str) -> None:
    """The same check on an .xlsx file's text, before any memory is set aside."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in filter(re.compile(r"xl/worksheets/[^/]*xml").fullmatch, archive.namelist()):
            rows = columns = filled = 0
            for cell in _FILLED_CELL.finditer(archive.read(name)):
                width = sum(letter % 32 * 26**k for k, letter in enumerate(cell[1][::-1]))
                rows, columns, filled = max(rows, int(cell[2])), max(columns, width), filled + 1
            _check_area(rows, columns, filled, source)
