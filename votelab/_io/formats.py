"""Text with commas, semicolons, tabs or bars between its cells."""

import csv
import io
import re
import sys
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from votelab._core.errors import InputError
from votelab._core.notes import Notes, some
from votelab._io import files
from votelab._io.cells import cell_text
from votelab._io.files import File, Options, check_size, choose, damage_as_error, decode
from votelab._io.header import Row, tabulate

# Of equally regular ones the first wins, since a comma may be a decimal mark.
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}


class Table(NamedTuple):
    """A file's table, and what its format says about the cells."""

    frame: pd.DataFrame
    as_text: bool  # the cells have no types of their own
    delimiter: str
    codes: dict[str, pd.Series]  # behind each column of value labels


def read_file(file: File, options: Options, notes: Notes) -> Table:
    """Return the table in a file of any format."""
    kind, content = file.format, file.content
    if file.part is not None and kind in ("text", "Stata"):
        raise InputError(f"{file.name} holds one table, so it has no sheet {file.part!r}.")
    if options.header is not None and kind in ("Stata", "R"):
        raise InputError(f"{file.name} names its own columns. Leave out header=.")
    if kind == "text":
        text = decode(file, options.encoding, notes)
        frame, delimiter = read_delimited(text, file.name, options, notes)
        return Table(frame, True, delimiter, {})
    if isinstance(content, str):
        raise InputError(f"{file.name} is not text. Open it with 'rb', or pass its path.")
    if kind == "Excel":
        return Table(read_excel(file, content, options, notes), True, "", {})
    if kind == "R":
        return Table(read_r(file, content, options.encoding), False, "", {})
    frame, codes = read_stata(file, content, notes)
    for table in (frame, *codes.values()):
        table.index += 1  # as Stata numbers them
    return Table(frame, False, "", codes)


def read_delimited(
    text: str, source: str, options: Options, notes: Notes
) -> tuple[pd.DataFrame, str]:
    """The cells as trimmed text, so that a name such as "NA" stays a name; and the delimiter."""
    delimiter = options.delimiter
    if declared := re.match(r'sep=([^"\n])\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if delimiter is None:
        sample = [line for line in re.sub(r'"[^"]*"', "x", text[:50_000]).split("\n") if line][:60]
        present = [mark for mark in DELIMITERS if any(mark in line for line in sample)]
        delimiter = max(present or ",", key=lambda mark: _regularity(sample, mark))
    text += "\n"  # only an unclosed quote can take this line break into a cell
    height = text.count("\n")
    check_size(height, text.count(delimiter) // height + 1, source)
    return tabulate(
        _rows(text, height, delimiter, source), height, source, options, notes
    ), delimiter


def _regularity(lines: list[str], mark: str) -> tuple[int, int]:
    """The most lines in a row that hold a delimiter, and the most that hold it equally often."""
    runs = (len(list(run)) for held, run in groupby(mark in line for line in lines) if held)
    return max(runs, default=0), max(
        Counter(n for x in lines if (n := x.count(mark))).values(), default=0
    )


def _rows(text: str, height: int, delimiter: str, source: str) -> Iterator[tuple[int, Row]]:
    lines = (line[0] for line in re.finditer(r"[^\n]*\n", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in filter(None, reader):
            if reader.line_num == height and row[-1].endswith("\n"):
                raise csv.Error("a quote that opens on this row or above is never closed")
            # Interning keeps a million rows of repeated cells small.
            yield reader.line_num, list(map(sys.intern, map(str.strip, row)))
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Check its quotes.") from error


_SMALL_AREA = 2_000_000
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,9})(\d+)["'][^<>/]*>""")


def read_excel(file: File, content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    with damage_as_error(file.name, "Excel file"):
        if zipfile.is_zipfile(io.BytesIO(content)):
            _check_corners(content, file.name)
        with pd.ExcelFile(io.BytesIO(content), engine="calamine") as book:
            names, part = book.sheet_names, file.part
            if part is None:
                part, *rest = [n for n in names if book.book.get_sheet_by_name(n).end] or [0]
                if rest:
                    notes.warn(
                        f"Only the first of {len(rest) + 1} sheets, {part!r}, was read. Choose it, "
                        f"or one of {some(rest)}, with votelab.read_table(sheet=)."
                    )
            name = choose(names, part, file.name, "sheet")
            sheet = book.book.get_sheet_by_name(name)
            if sheet.end:
                filled = sum(len(row) - row.count("") for row in sheet.iter_rows())
                _check_area(sheet.end[0] + 1, sheet.end[1] + 1, filled, file.name)
            frame = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
    rows = ([_cell(value) for value in row] for row in frame.itertuples(index=False, name=None))
    return tabulate(enumerate(rows, start=1), len(frame), file.name, options, notes)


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


def read_stata(
    file: File, content: bytes, notes: Notes
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The table with its value labels, and the codes behind each labelled column."""

    def read(**options: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(content), preserve_dtypes=False, **options)

    with damage_as_error(file.name, "Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = read(convert_categoricals=False)
        check_size(len(frame), frame.shape[1], file.name)
        try:
            labelled = read(order_categoricals=False).select_dtypes("category")
        except ValueError:  # two codes share a label
            labelled = None
    if labelled is None:
        notes.warn("Some value labels stand for two codes, so codes were read, not labels.")
        return frame, {}
    codes = {}
    for name, column in labelled.items():
        labels = [label for label in column.cat.categories if isinstance(label, str)]
        if len(labels) == len(column.cat.categories):
            codes[name], frame[name] = frame[name], column
        elif labels:
            code = frame[name][column == labels[0]].iloc[0]
            note = f"Column {name!r} was read as numbers, though {code:g} means {labels[0]!r}."
            notes.warn(
                f"{note} Recode it if it is no quantity.", kind="labels for only some values"
            )
    return frame, codes


def read_r(file: File, content: bytes, encoding: str | None) -> pd.DataFrame:
    import rdata  # slow to import

    unpacked = len(content)

    def sequence(expand: Any, state: Any) -> Any:
        """R stores 1:n in a few bytes, whatever n is."""
        nonlocal unpacked
        if (unpacked := unpacked + 8 * abs(state.value[0])) > files.MAX_BYTES:
            raise InputError(f"{file.name} unpacks to over {files.MAX_BYTES // 10**6} MB.")
        return expand(state)

    def table(columns: Any, attributes: Any) -> Any:
        """Check the stated number of rows, and let no column be stretched or matched to it."""
        for name in columns:
            column = columns[name]
            if isinstance(column, pd.DataFrame | dict) or getattr(column, "ndim", 1) > 1:
                raise InputError(f"{file.name}: the column {name!r} is a table. Flatten it in R.")
        frame = rdata.conversion.dataframe_constructor(columns, attributes)
        check_size(len(frame), max(1, frame.shape[1]), file.name)
        return frame

    sequences = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        sequences[name] = partial(sequence, sequences[name])
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": table}
    classes |= {"Date": partial(_dates, "D"), "POSIXct": partial(_dates, "s")}
    with damage_as_error(file.name, "R file"), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # about classes, such as a tibble's, that change no value
        warnings.filterwarnings("error", "Exception while decoding")
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=sequences)
        try:
            found = rdata.conversion.convert(
                parsed, classes, default_encoding=encoding or parsed.extra.encoding or "utf-8"
            )
        except UserWarning as error:
            raise InputError(f"{file.name} cannot be decoded. Pass the right encoding=.") from error
        tables = dict(_tables(found, ""))
    return tables[choose(list(tables), file.part, file.name, "table")]


def _dates(unit: str, values: Any, _: Any) -> Any:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan), unit=unit).array


def _tables(found: Any, name: str, depth: int = 0) -> Iterator[tuple[str, pd.DataFrame]]:
    """Data frames and matrices, among the file's objects or in a named list of them."""
    if isinstance(found, dict) and depth < 2:
        for key, part in found.items():
            yield from _tables(part, f"{name}${key}".lstrip("$"), depth + 1)
    elif getattr(found, "ndim", 0) == 2:
        frame = pd.DataFrame(found.to_pandas() if hasattr(found, "to_pandas") else found)
        yield name, frame.rename(columns=str).rename_axis(index=None, columns=None)
