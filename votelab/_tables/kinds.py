"""Numbers or names? Deciding for a column whose role does not say."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from votelab._core.errors import InputError
from votelab._tables.columns import Cells, dashes_in, read_cells
from votelab._tables.labels import read_labels
from votelab._tables.numbers import (
    is_number,
    is_word,
)
from votelab._tables.sheet import Sheet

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
            sheet.log.add(f"{note} If they are codes, make it a Categorical.", doubt=True)
        return values
    if {str(cell).casefold() for cell in cells.cells} <= {"true", "false", ""}:
        return column.astype(str).str.casefold().map({"true": True, "false": False})
    amounts = [text for text in cells.texts[:20] if is_number(text.strip("$€£¥ "))]
    if odd := numeric or amounts or [text for text in cells.texts if text and not is_word(text)]:
        sheet.log.add(f"Column {name!r} was read as categories, {odd[0]!r} among them.", True)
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
