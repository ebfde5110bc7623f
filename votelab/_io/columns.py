"""Numbers or names? Deciding for a column whose role does not say."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab._io.cells import (
    is_number,
    is_word,
)
from votelab._io.files import Options, TableSource
from votelab._io.labels import read_labels
from votelab._io.numbers import Cells, dashes_in, read_cells
from votelab._io.sheet import Sheet

_FEW_CODES = 5


def read_variable(sheet: Sheet, name: Any) -> pd.Series:
    """A covariate: numbers if its cells are numbers, and otherwise labels."""
    column = sheet.column(name)
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(column):
        return column
    cells = Cells(sheet, column)
    if not any(isinstance(cell, str) for cell in cells.cells):
        return column.infer_objects()
    numeric = [cell for cell in cells.cells if is_number(cell)]
    # A stray word among numbers is a typing error, not a reason for a dummy for each number.
    many = len(numeric) > max(4, len(cells.cells) / 2)
    if many or (numeric and not any(is_word(t) and re.search(r"\w", t) for t in cells.texts)):
        values = pd.Series(read_cells(sheet, [cells], "any")[:, 0], column.index)
        if _two_codes_for_one_number(cells, values):
            note = f"Column {name!r} was read as numbers, so cells such as 1.1 and 1.10 are one."
            sheet.notes.warn(f"{note} If they are codes, make it a Categorical.")
        return values
    if {str(cell).casefold() for cell in cells.cells} <= {"true", "false", ""}:
        return column.astype(str).str.casefold().map({"true": True, "false": False})
    amounts = [text for text in cells.texts[:20] if is_number(text.strip("$€£¥ "))]
    if odd := numeric or amounts or [text for text in cells.texts if text and not is_word(text)]:
        sheet.notes.warn(f"Column {name!r} was read as categories, {odd[0]!r} among them.")
    return read_labels(sheet, name, required=False, footnotes=False)  # A* is a grade of its own


def typed(sheet: Sheet, column: pd.Series) -> pd.Series:
    """A column of text as numbers, if it holds only numbers that are not codes."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(column):
        return column
    cells = Cells(sheet, column)
    texts = [cell for cell in cells.cells if isinstance(cell, str)]
    # A leading zero marks a code, and a column of nothing but "NA" may be a name.
    if any(map(is_word, cells.texts[:20])) or not any(map(is_number, cells.cells)):
        return column
    if re.search(r"^(0\d|\d{16})", "\n".join(texts), re.MULTILINE):
        return column
    try:
        values = pd.Series(read_cells(sheet, [cells], "any")[:, 0], column.index, name=column.name)
    except InputError:
        return column
    if _two_codes_for_one_number(cells, values):
        return column
    if dashes := dashes_in(cells.texts):
        if cells.rows(dashes).sum() == values.isna().sum():
            sheet.dashes.append(cells.name)
        elif values.nunique() <= _FEW_CODES:  # a dash may be one code, and a blank another
            return column
    return (
        values.astype("int64") if (values % 1 == 0).all() and values.abs().max() < 2**53 else values
    )


def _two_codes_for_one_number(cells: Cells, values: pd.Series) -> bool:
    """Such as sections 1.1 and 1.10."""
    short = all(re.fullmatch(r"\d+\.\d\d?", str(cell)) for cell in cells.cells)
    return short and values.nunique() < len(cells.cells)


def typed_table(sheet: Sheet, names: Sequence[Any] | None = None) -> pd.DataFrame:
    """A copy of the table, or of some columns. In a text file, numbers become numeric."""
    if names is None and not sheet.as_text:
        return sheet.frame.copy()
    columns = [c for _, c in sheet.frame.items()] if names is None else map(sheet.column, names)
    read = [typed(sheet, column) if sheet.as_text else column for column in columns]
    return side_by_side(read, sheet.frame.index)


def side_by_side(columns: list[pd.Series], index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(
        {j: column.set_axis(range(len(index))) for j, column in enumerate(columns)},
        range(len(index)),
    )
    return table.set_axis(index).set_axis([column.name for column in columns], axis=1)


def read_table(
    source: TableSource,
    sheet: str | int | None = None,
    header: int | bool | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    *,
    delimiter: str | None = None,
    totals: bool = True,
) -> pd.DataFrame:
    """Read a table as every model does, and overrule any of the reader's guesses.

    :ref:`tables` gives the rules. A guess that is in doubt issues a :class:`DataWarning`.

    Parameters
    ----------
    source
        A path or an open file: delimited text, Excel, Stata's ``.dta``, or R's ``.rds`` or
        ``.rda``, plain or inside ``.gz`` or ``.zip``. In a DataFrame, columns of text are read.
    sheet
        The sheet of a workbook, the file in a zip archive or the table in an R file, by name or
        by position from 0.
    header
        The number of rows above the header, empty ones included. With ``False`` there is no
        header, and the columns are called "column 1", "column 2" and so on.
    decimal
        The decimal mark: ``"."`` or ``","``.
    thousands
        The thousands separator: ``"."``, ``","``, ``" "``, ``"'"``, or ``""`` for none.
    encoding
        The encoding of a text or R file, if it is neither UTF-8 nor marked.
    delimiter
        The character between the cells of a text file.
    totals
        Rows of totals are returned, and a model leaves them out once it knows which columns hold
        counts. With ``False``, no model takes any row of this table for a total.

    Returns
    -------
    DataFrame
        Columns of numbers are numeric, and empty cells are missing. ``attrs["votelab"]["notes"]``
        lists the guesses, which a model's summary repeats.

    Examples
    --------
    >>> import io, votelab
    >>> file = io.StringIO("party;votes\\nRed;12.345\\nBlue;11.001\\n")
    >>> votelab.read_table(file, thousands=".")["votes"].tolist()
    [12345, 11001]
    """
    options = Options(sheet, header, decimal, thousands, encoding, delimiter, totals)
    if isinstance(source, pd.DataFrame) and (sheet, header, delimiter) != (None, None, None):
        raise InputError("sheet=, header= and delimiter= are for files, not for a DataFrame.")
    table = Sheet(source, encoding, options)
    columns = [typed(table, column) for _, column in table.frame.items()]
    index = table.frame.index
    if not isinstance(source, pd.DataFrame) and not table.index_names:
        index = pd.RangeIndex(len(index))
    if table.as_text:
        columns = [
            c.mask(c == "", np.nan).infer_objects() if c.dtype == object else c for c in columns
        ]
    frame = side_by_side(columns, index)
    dashes = list(dict.fromkeys(table.dashes))
    if dashes:
        table.notes.add(
            f"Dashes in {some(dashes)} are missing values, but zero among votes or seats."
        )
    told = {name: getattr(table.options, name) for name in ("decimal", "thousands", "totals")}
    frame.attrs["votelab"] = {"notes": list(table.notes), "dashes": dashes, "told": told}
    return frame
