"""Reading text files and tables as people save them."""

import codecs
import csv
import io
import re
import sys
import unicodedata
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from votelab._core.errors import DataWarning, InputError

TableSource: TypeAlias = pd.DataFrame | str | PathLike[str]
EXCEL_SUFFIXES = (".xlsx", ".xlsm", ".xls")
TOTALS = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
MAX_BYTES, MAX_CELLS = 500 * 10**6, 100 * 10**6
_DELIMITERS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Table:
    """Cells as trimmed text, so that a name such as "NA" stays a name. Empty is ``""``."""

    source: str
    columns: list[str]
    rows: list[list[str]]
    labels: list[Any]  # a file's own row numbers, or a DataFrame's index
    notes: list[str] = field(default_factory=list)
    delimiter: str = ""

    def where(self, row: int, column: int) -> str:
        return f"{self.source}, row {self.labels[row]}, column {self.columns[column]!r}"

    def position(self, name: object) -> int:
        """Find a column, ignoring letter case if there is no exact match."""
        wanted = _cell_text(name)
        found = [i for i, column in enumerate(self.columns) if column == wanted] or [
            i for i, column in enumerate(self.columns) if column.casefold() == wanted.casefold()
        ]
        if len(found) != 1:
            problem = "more than one column" if found else "no column"
            raise InputError(f"{self.source} has {problem} {name!r}. Its columns: {self.columns}.")
        return found[0]


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path.name} is larger than the limit of {MAX_BYTES // 10**6} MB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a file by its byte-order mark, else as UTF-8, else (warning) as Windows-1252."""
    raw = _read_bytes(path)
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    remedy = "Pass the right encoding=, or save the file as UTF-8."
    try:
        try:
            text = raw.decode(encoding or marked or "utf-8")
        except UnicodeDecodeError:
            if encoding or marked:
                raise
            text = raw.decode("cp1252")
            message = f"{path.name} is not UTF-8, so it was read as Windows-1252. Check the names."
            warnings.warn(f"{message} {remedy}", DataWarning, stacklevel=3)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path.name} cannot be decoded ({error}). {remedy}") from error
    if "\0" in text:
        raise InputError(f"{path.name} is not text, or is UTF-16 without a mark. {remedy}")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path.name} is empty.")
    return unicodedata.normalize("NFC", text)


def read_table(source: TableSource, encoding: str | None = None) -> Table:
    """Read a DataFrame, a delimited text file or the first sheet of an Excel file."""
    if isinstance(source, pd.DataFrame):
        columns = [_cell_text(column) for column in source.columns]
        return Table("The table", columns, _frame_cells(source), list(source.index))
    if not isinstance(source, str | PathLike):
        raise InputError(f"Pass a DataFrame or the path of a file, not a {type(source).__name__}.")
    path = Path(source)
    if path.suffix.lower() not in EXCEL_SUFFIXES:
        return parse_table(read_text(path, encoding), path.name)
    content = io.BytesIO(_read_bytes(path))
    try:
        _check_workbook(content, path.name)
        with pd.ExcelFile(content, engine="calamine") as book:
            sheets = book.sheet_names
            frame = pd.read_excel(book, header=None, dtype=object, na_filter=False)
    except InputError:
        raise
    except Exception as error:  # the engine has errors of its own
        raise InputError(f"{path.name} is not a readable Excel file ({error}).") from error
    table = _find_header(path.name, dict(enumerate(_frame_cells(frame), start=1)))
    if len(sheets) > 1:
        table.notes.append(f"Only the first of {len(sheets)} sheets, {sheets[0]!r}, was read.")
    return table


def _check_cells(rows: int, columns: int, source: str) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{source} spans {rows:,} rows and {columns:,} columns, over the limit of "
            f"{MAX_CELLS:,} cells. Delete any stray cells far from the table."
        )


def _check_workbook(content: io.BytesIO, source: str) -> None:
    """A small workbook can unpack to a huge one, or have one stray cell in a far corner."""
    if zipfile.is_zipfile(content):
        with zipfile.ZipFile(content) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(
                    f"{source} unpacks to over {MAX_BYTES // 10**6} MB. Save it as CSV."
                )
            for name in filter(re.compile(r"xl/worksheets/[^/]*xml").fullmatch, archive.namelist()):
                rows = columns = 0
                for cell in re.finditer(rb'c r="([A-Z]{1,3})(\d+)"[^>/]*>', archive.read(name)):
                    width = sum((letter - 64) * 26**k for k, letter in enumerate(cell[1][::-1]))
                    rows, columns = max(rows, int(cell[2])), max(columns, width)
                _check_cells(rows, columns, source)
    content.seek(0)


def parse_table(text: str, source: str) -> Table:
    """Split delimited text into a table."""
    declared = re.match(r"sep=(.)\n", text)
    if declared:
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        sample = re.sub(r'"[^"]*"', "", text[:20_000]).split("\n")[:30]
        delimiter = max(_DELIMITERS, key=lambda mark: _regularity(sample, mark))
    text += "\n"  # only an unclosed quote can take this line break into a cell
    last_line = text.count("\n")
    lines = (line[0] for line in re.finditer(r"[^\n]*\n", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = {}
    try:
        for row in filter(None, reader):
            # Interning keeps a million rows of repeated cells small.
            rows[reader.line_num] = [sys.intern(cell.strip()) for cell in row]
            if row[-1].endswith("\n") and reader.line_num == last_line:
                raise csv.Error("a quote that opens on this row or above is never closed")
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Check its quotes.") from error
    return replace(_find_header(source, rows), delimiter=delimiter)


def _regularity(lines: list[str], mark: str) -> tuple[int, int]:
    """How many lines hold a delimiter, and how many of them hold it equally often."""
    tally = Counter(line.count(mark) for line in lines if mark in line)
    return tally.total(), max(tally.values(), default=0)


def _cell_text(value: Any) -> str:
    if isinstance(value, str):
        return sys.intern(unicodedata.normalize("NFC", value.strip()))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return sys.intern(str(value))


def _frame_cells(frame: pd.DataFrame) -> list[list[str]]:
    return [list(map(_cell_text, row)) for row in frame.itertuples(index=False, name=None)]


def _find_header(source: str, rows: dict[int, list[str]]) -> Table:
    """The header is the first row with two filled cells; a lone cell above it is a title."""
    filled = [number for number, row in rows.items() if any(row)]
    if not filled:
        raise InputError(f"{source} is empty.")
    header = next((n for n in filled if sum(map(bool, rows[n])) > 1), filled[0])
    notes = [f"Row {n}, above the header, was read as a title." for n in filled if n < header]
    columns = rows[header]
    labels = [number for number in rows if number > header]
    _check_cells(len(labels), len(columns), source)
    for number in labels:
        row = rows[number]
        if row == columns and not all(cell.isdecimal() or len(cell) < 2 for cell in row):
            raise InputError(f"{source}, row {number} repeats the header. Remove it.")
        if any(row[len(columns) :]):
            raise InputError(
                f"{source}, row {number}: {len(row)} cells, but the header (row {header}) has "
                f"{len(columns)}. Quote any cell that holds the delimiter."
            )
        row[len(columns) :] = [""] * (len(columns) - len(row))
    return Table(source, columns, [rows[number] for number in labels], labels, notes)
