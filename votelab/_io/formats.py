"""The table in a file: delimited text, an Excel workbook, or Stata's or R's own format.

Text and Excel give rows of cells, among which ``header`` finds the table. Stata and R give named
columns with types of their own.
"""

import csv
import io
import re
import sys
import warnings
import zipfile
import zoneinfo
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from votelab._core.errors import DataWarning, InputError
from votelab._core.notes import Notes, some
from votelab._io import files
from votelab._io.cells import cell_text
from votelab._io.files import File, Options, check_size, choose, damage_as_error, decode, to_text
from votelab._io.header import Row, is_ballot, tabulate

# Of equally regular ones the first wins, since a comma may be a decimal mark.
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_QUOTED = "\0"  # stands for a quoted string in a sample of lines; no text holds it
_RANKING = re.compile(r"(?i)rank(ings?| [^;]*)|ballot|order|preferences")
_R_CONSTANTS = {"NA", "NaN", "Inf", "TRUE", "FALSE", "e", ""}  # e, as in 1e+05
# Bits of a string's flags in R. What it marks as Latin-1 it reads as Windows-1252.
_R_ENCODINGS, _R_MARKS = {4: "cp1252", 8: "utf-8", 64: "utf-8"}, 4 | 8 | 64
_SMALL_AREA = 2_000_000
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,9})(\d+)["'][^<>/]*>""")

ValueLabels: TypeAlias = dict[Any, str]  # a column's label for each code
NumberedRows: TypeAlias = Iterator[tuple[int, Row]]
Labelled: TypeAlias = tuple[pd.DataFrame, list[ValueLabels]]


class Table(NamedTuple):
    """A file's table, and what its format says about the cells."""

    frame: pd.DataFrame
    as_text: bool  # the cells have no types of their own
    delimiter: str
    codes: dict[str, pd.Series]  # behind each column of value labels


def read_file(file: File, options: Options, notes: Notes) -> Table:
    """Return the table in a file of any format."""
    kind = file.format
    if file.part is not None and kind in ("text", "Stata"):
        raise InputError(f"{file.name} holds one table, so it has no sheet {file.part!r}.")
    if options.header is not None and kind in ("Stata", "R"):
        raise InputError(f"{file.name} names its own columns. Leave out header=.")
    if kind == "text":
        return _read_delimited(decode(file, options.encoding, notes), file.name, options, notes)
    if kind == "Excel":
        return Table(_read_excel(file, options, notes), True, "", {})
    read = _read_stata if kind == "Stata" else _read_r
    frame, labels = read(file, options.encoding, notes)
    codes = _apply_labels(frame, labels, notes)
    notes.issue()
    return Table(frame, False, "", codes)


# Delimited text


def _read_delimited(text: str, source: str, options: Options, notes: Notes) -> Table:
    """Return the cells as trimmed text, so that a name such as "NA" stays a name."""
    delimiter = options.delimiter
    if declared := re.match(r'sep=([^"\n])\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    sample = [line for line in re.sub(r'"[^"]*"', _QUOTED, text[:50_000]).split("\n") if line][:60]
    from_r = _quotes_every_string(sample)
    if delimiter is None:
        present = [mark for mark in DELIMITERS if any(mark in line for line in sample)]
        if ";" in present and options.voters and _lists_rankings(text[:50_000]):
            present.remove(";")
        delimiter = max(present or ",", key=lambda mark: _regularity(sample, mark))
    if from_r:
        # The space tells the name "NA" from a bare NA until the cells are trimmed.
        text = re.sub('"NA"(?!")', '"NA "', text)
    text += "\n"  # only an unclosed quote can take this line break into a cell
    height = text.count("\n")
    check_size(height, text.count(delimiter) // height + 1, source)
    rows = _rows(text, height, delimiter, from_r, source)
    return Table(tabulate(rows, height, source, options, notes), True, delimiter, {})


def _lists_rankings(text: str) -> bool:
    """Return whether a text is one column of cells such as "Ann;Bob", under a heading for them."""
    heading, *lines = (line.strip('"') for line in text.split("\n")[:60])
    rows = [[line] for line in lines if ";" in line]
    return bool(rows and _RANKING.fullmatch(heading)) and is_ballot(rows[0], rows[1:], share=0)


def _quotes_every_string(sample: list[str]) -> bool:
    """Return whether the lines are as R writes them, so that a bare NA is a missing value."""
    bare = "\n".join(sample).partition('"')[0]  # the sample may end within a string, or a word
    return _QUOTED in bare and set(re.split(r"[\W\d]+", bare)[:-1]) <= _R_CONSTANTS


def _regularity(lines: list[str], mark: str) -> tuple[int, int]:
    """Return the most lines in a row that hold a mark, and the most that hold it equally often."""
    runs = (len(list(run)) for held, run in groupby(mark in line for line in lines) if held)
    counts = Counter(line.count(mark) for line in lines if mark in line)
    return max(runs, default=0), max(counts.values(), default=0)


def _rows(text: str, height: int, delimiter: str, from_r: bool, source: str) -> NumberedRows:
    """Yield the number and the trimmed cells of each row."""
    lines = (line[0] for line in re.finditer(r"[^\n]*\n", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in filter(None, reader):
            if reader.line_num == height and row[-1].endswith("\n"):
                raise csv.Error("a quote that opens on this row or above is never closed")
            if from_r and "NA" in row:
                row = ["" if cell == "NA" else cell for cell in row]
            # Interning keeps a million rows of repeated cells small.
            yield reader.line_num, list(map(sys.intern, map(str.strip, row)))
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Check its quotes.") from error


# Excel


def _read_excel(file: File, options: Options, notes: Notes) -> pd.DataFrame:
    """Return the table on the chosen sheet, or else on the first that is not empty."""
    with damage_as_error(file.name, "Excel file"):
        if zipfile.is_zipfile(io.BytesIO(file.raw)):
            _check_corners(file.raw, file.name)
        with pd.ExcelFile(io.BytesIO(file.raw), engine="calamine") as book:
            names, part = book.sheet_names, file.part
            if part is None:
                part, *rest = [n for n in names if book.book.get_sheet_by_name(n).end] or [0]
                if rest:
                    notes.add(
                        f"Only the first of {len(rest) + 1} sheets, {part!r}, was read. Choose it, "
                        f"or one of {some(rest)}, with votelab.read_table(sheet=).",
                        DataWarning,
                    )
            name = choose(names, part, file.name, "sheet")
            sheet = book.book.get_sheet_by_name(name)
            if sheet.end:
                filled = sum(len(row) - row.count("") for row in sheet.iter_rows())
                _check_area(sheet.end[0] + 1, sheet.end[1] + 1, filled, file.name)
            frame = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
    notes.issue()
    rows = ([_cell(value) for value in row] for row in frame.itertuples(index=False, name=None))
    return tabulate(enumerate(rows, start=1), len(frame), file.name, options, notes)


def _cell(value: Any) -> Any:
    """Return a cell as text, but for a fraction, whose point might be taken for a separator."""
    return value if isinstance(value, float) and value % 1 > 0 else cell_text(value)


def _check_area(rows: int, columns: int, filled: int, source: str) -> None:
    """Reject a sheet with a stray cell in a far corner, since all cells between take memory."""
    check_size(rows, columns, source)
    if rows * columns > max(_SMALL_AREA, 100 * filled):
        raise InputError(
            f"{source} spans {rows:,} rows and {columns:,} columns, but only {filled:,} cells are "
            "filled. Delete any stray cells far from the table."
        )


def _check_corners(content: bytes, source: str) -> None:
    """Check the area from an .xlsx file's text, before any memory is set aside."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in filter(re.compile(r"xl/worksheets/[^/]*xml").fullmatch, archive.namelist()):
            rows = columns = filled = 0
            for cell in _FILLED_CELL.finditer(archive.read(name)):
                width = sum(letter % 32 * 26**k for k, letter in enumerate(cell[1][::-1]))
                rows, columns, filled = max(rows, int(cell[2])), max(columns, width), filled + 1
            _check_area(rows, columns, filled, source)


# Value labels, which Stata's files hold, and R's if they came through haven


def _apply_labels(
    frame: pd.DataFrame, labels: list[ValueLabels], notes: Notes
) -> dict[str, pd.Series]:
    """Put labels in place of codes, in each column that has a different label for every value.

    Return the codes that were replaced. A column with only some labels gets a warning.
    """
    codes = {}
    for position, label in enumerate(labels):
        name, column = frame.columns[position], frame.iloc[:, position]
        present = set(column.dropna().unique()) if label else set()
        used = {code: label[code] for code in sorted(present & label.keys())}
        if len(set(used.values())) < len(used):
            note = f"Column {name!r} was read as codes, since two of them share a label."
            notes.add(f"{note} Give each code its own.", DataWarning, "repeated labels")
        elif used and len(used) < len(present):
            code = min(used)
            note = f"Column {name!r} was read as numbers, though {cell_text(code)} means"
            note += f" {used[code]!r}. Recode it if it is no quantity."
            notes.add(note, DataWarning, "labels for only some values")
        elif used:
            codes[name] = column
            frame.isetitem(position, pd.Categorical(column.map(used), list(used.values())))
    return codes


# Stata


def _read_stata(file: File, encoding: str | None, notes: Notes) -> Labelled:
    """Return the table of codes, and each column's value labels."""

    @cache
    def recode(text: str) -> str:
        """Decode again what pandas took for Latin-1, which keeps every byte."""
        if not is_latin or text.isascii() or max(text) > "\xff":
            return text
        return to_text(text.encode("latin-1"), file.name, encoding, notes)

    with damage_as_error(file.name, "Stata file"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with pd.read_stata(io.BytesIO(file.raw), iterator=True) as reader:
            frame = reader.read(convert_categoricals=False, preserve_dtypes=False)
            # pandas has no public way to say which set of labels belongs to which column.
            labels = [reader.value_labels().get(name, {}) for name in reader._lbllist]
    check_size(len(frame), frame.shape[1], file.name)
    # Stata 14 brought UTF-8, in format 118, but it leaves the text of an older file as it was.
    is_old = not re.match(rb"<stata_dta><header><release>(?!117)", file.raw)
    is_latin = is_old or any(warning.category is UnicodeWarning for warning in caught)
    for name in frame.select_dtypes(["object", "string"]):
        frame[name] = frame[name].map(recode)
    frame.index += 1  # as Stata numbers them
    labels = [{code: recode(text) for code, text in label.items()} for label in labels]
    return frame.rename(columns=recode), labels


# R. The library rdata parses the file. Its own conversion is not used, since it fails on functions
# and drops the attributes that give a column its meaning.


class RObject(NamedTuple):
    """An R vector: an array of numbers, a list of strings, or a list of other objects."""

    values: Any
    attributes: dict[str, "RObject"]

    def attr(self, name: str) -> Any:
        """Return the values of an attribute, such as "names" or "class", or an empty list."""
        return self.attributes[name].values if name in self.attributes else []


def parse_r(file: File, encoding: str | None, notes: Notes) -> RObject:
    """Return the object in an .rds file, or a named list of those in an .rda file."""
    import rdata  # slow to import

    unpacked = len(file.raw)

    def sequence(expand: Any, state: Any) -> Any:
        """Expand 1:n, which R stores in a few bytes whatever n is, unless it is too long."""
        nonlocal unpacked
        if (unpacked := unpacked + 8 * abs(state.value[0])) > files.MAX_BYTES:
            raise InputError(f"{file.name} unpacks to over {files.MAX_BYTES // 10**6} MB.")
        return expand(state)

    def text(node: Any) -> Any:
        """Decode a string by its mark, if it has one, and else as the file says."""
        known = _R_ENCODINGS.get(node.info.gp & _R_MARKS) or encoding
        return None if node.value is None else to_text(node.value, file.name, known, notes)

    def pairs(node: Any) -> dict[str, RObject]:
        """Follow a chain of named objects: the attributes of one, or the contents of an .rda."""
        found = {}
        while node and node.tag:
            symbol = node.tag.referenced_object or node.tag
            found[text(symbol.value)], node = convert(node.value[0]), node.value[1]
        return found

    def convert(node: Any) -> RObject:
        """Convert a vector or a list. A function, an environment or NULL becomes an empty one."""
        kind = node.info.type.name
        if kind == "LIST":
            parts = pairs(node)
            return RObject(list(parts.values()), {"names": RObject(list(parts), {})})
        if kind in ("STR", "VEC"):
            values = list(map(text if kind == "STR" else convert, node.value))
            return RObject(values, pairs(node.attributes))
        if isinstance(node.value, np.ndarray):
            return RObject(node.value, pairs(node.attributes))
        return RObject([], {})

    sequences = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        sequences[name] = partial(sequence, sequences[name])
    parsed = rdata.parser.parse_data(file.raw, altrep_constructor_dict=sequences)
    encoding = encoding or parsed.extra.encoding
    return convert(parsed.object)


def _read_r(file: File, encoding: str | None, notes: Notes) -> Labelled:
    """Return the chosen table, and each column's value labels."""
    remedy = "It may be damaged, or hold a fitted model. Save the table by itself, with saveRDS()."
    with damage_as_error(file.name, "R file", remedy), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata's, that bytes have no file name
        tables = dict(_r_tables(parse_r(file, encoding, notes)))
        table = tables[choose(list(tables), file.part, file.name, "table")]
        if isinstance(table.values, np.ndarray):
            names = [axis.values or None for axis in table.attr("dimnames")]
            matrix = table.values.reshape(table.attr("dim"), order="F")
            return pd.DataFrame(matrix, *names).rename(columns=str), []
        return _r_frame(table, file.name, notes), list(map(_r_labels, table.values))


def _r_tables(found: RObject, name: str = "", depth: int = 0) -> Iterator[tuple[str, RObject]]:
    """Yield the data frames and matrices, among the file's objects or in a named list of them."""
    is_matrix = isinstance(found.values, np.ndarray) and len(found.attr("dim")) == 2
    if is_matrix or "data.frame" in found.attr("class"):
        yield name, found
    elif depth < 2:
        for key, part in zip(found.attr("names"), found.values, strict=False):
            if isinstance(part, RObject):
                yield from _r_tables(part, f"{name}${key}".lstrip("$"), depth + 1)


def _r_frame(table: RObject, source: str, notes: Notes) -> pd.DataFrame:
    """Return a data frame with all its columns, even if two have one name."""
    index, names = table.attr("row.names"), table.attr("names")
    if np.ma.is_masked(index):  # NA and -n stand for the numbers 1 to n
        index = pd.RangeIndex(1, abs(index[1]) + 1)
    check_size(len(index), max(1, len(names)), source)
    columns = {}
    for position, (name, column) in enumerate(zip(names, table.values, strict=True)):
        if len(column.values) != len(index) or {"data.frame", "POSIXlt"} & {*column.attr("class")}:
            raise InputError(
                f"{source}: the column {name!r} is a table. Flatten it in R, with "
                "do.call(data.frame, x)."
            )
        columns[position] = _r_column(column, name, notes).array
    return pd.DataFrame(columns, index).set_axis(names, axis=1)


def _r_column(column: RObject, name: str, notes: Notes) -> pd.Series:
    """Return a column with the values that R shows."""
    values, classes = column.values, column.attr("class")
    if "factor" in classes:
        levels = pd.Series([None, *column.attr("levels")], dtype=object)  # a level may be NA too
        dtype = pd.CategoricalDtype(levels.dropna().tolist(), "ordered" in classes)
        return levels.take(np.ma.filled(values, 0)).astype(dtype)
    if "integer64" in classes:  # stored in the bits of a float
        values = np.ma.masked_equal(values.astype(float).view(np.int64), -(2**63))
    if any(isinstance(cell, RObject) for cell in values[:1]):
        return pd.Series([_r_cell(cell, name, notes) for cell in values], dtype=object)
    if isinstance(values, list):
        series = pd.Series(values, dtype="string")
    elif values.dtype.kind in "ib":
        series = pd.Series(np.ma.getdata(values)).convert_dtypes().mask(np.ma.getmaskarray(values))
    else:
        series = pd.Series(values)
    if "Date" in classes:
        return pd.to_datetime(series.astype(float), unit="D")
    if "POSIXct" in classes:
        zone, *_ = column.attr("tzone") or [""]
        if zone not in zoneinfo.available_timezones():
            note = f"Column {name!r} has no known time zone, so its times are in UTC."
            notes.add(f"{note} If the day matters, use format() on it in R.", DataWarning)
            zone = "UTC"
        times = pd.to_datetime(series.astype(float), unit="s", utc=True)
        return times.dt.tz_convert(zone).dt.tz_localize(None)
    # haven keeps the codes that SPSS declares to be missing.
    if len(limits := column.attr("na_range")):
        series = series.mask(series.between(*limits))
    return series.mask(series.isin(column.attr("na_values")))


def _r_cell(cell: RObject, name: str, notes: Notes) -> Any:
    """Return one element of a column of lists, as a table or an array."""
    if "data.frame" in cell.attr("class"):
        return _r_frame(cell, name, notes)
    return _r_column(cell, name, notes).to_numpy() if len(cell.values) else None


def _r_labels(column: RObject) -> ValueLabels:
    """Return the value labels that haven gives to a column from Stata or SPSS."""
    codes = column.attributes.get("labels")
    if codes and {"haven_labelled", "labelled"} & {*column.attr("class")}:
        return dict(zip(list(codes.values), codes.attr("names"), strict=False))
    return {}
