"""Reading a sheet's columns as names."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError
from votelab._io.cells import (
    MISSING_WORDS,
    without_footnotes,
)
from votelab._io.numbers import distinct
from votelab._io.sheet import Sheet


def read_labels(
    sheet: Sheet, name: Any, required: bool = True, merge: bool = True, footnotes: bool = True
) -> pd.Series:
    """Names or identifiers. With ``merge``, letter case and spacing make no new label."""
    column = sheet.column(name)
    codes, cells = (None, []) if pd.api.types.is_numeric_dtype(column) else distinct(column)
    if texts := [cell for cell in cells if isinstance(cell, str)]:
        first: dict[str, str] = {}
        keys = {text: " ".join(text.casefold().split()) if merge else text for text in texts}
        tidy = {text: first.setdefault(key, text.strip()) for text, key in keys.items()}
        if merged := [text for text in tidy if text.strip() != tidy[text]]:
            sheet.notes.warn(
                f"Column {name!r}: {len(merged)} spellings that differ only in case or spacing "
                f"were merged, such as {merged[0]!r} with {tidy[merged[0]]!r}."
            )
        if footnotes:
            tidy |= _footnoted(sheet, name, column, tidy)
        meaning: dict[str, Any] = {text: label or None for text, label in tidy.items()}
        if sheet.as_text and all(re.fullmatch(r"0|[1-9]\d{0,14}", x) for x in tidy.values()):
            meaning = {text: int(label) for text, label in tidy.items()}
        if any(text != label for text, label in meaning.items()):
            read = pd.Series([*(meaning.get(cell, cell) for cell in cells), None], dtype=object)
            column = pd.Series(read.to_numpy()[codes], column.index, name=column.name)
            column = column.infer_objects()
    if required:
        sheet.validate(column.notna(), name, "the cell is empty. Fill it, or remove the row.")
    return column


def _footnoted(sheet: Sheet, name: Any, column: pd.Series, tidy: dict[str, str]) -> dict[str, str]:
    """ "x*" on a few rows is "x" with a footnote. On as many rows as "x", it may be another."""
    marked = (text for text in tidy if not (text[-1:].isascii() and text[-1:].isalnum()))
    marked = (text for text in marked if not text.endswith(")"))  # "SDPU (o)" is a name
    pairs = {
        text: bare for text in marked if (bare := without_footnotes(text)) != text and bare in tidy
    }
    rows, merged = column.value_counts() if pairs else {}, {}
    for text, bare in pairs.items():
        if 2 * rows[text] <= rows[bare]:
            merged[text] = tidy[bare]
        done = "was read as" if text in merged else "was kept apart from"
        note = f"Column {name!r}: {text!r} {done} {bare!r}. If that is wrong, correct the name."
        sheet.notes.warn(note, kind="names with footnote marks")
    return merged


# As programs write whole numbers: 100, 100.0, 100,0 and R's 1e+05. But 007 is a code, and the
# three zeros of 1,000 are thousands.
_WHOLE = re.compile(r"-?(0|[1-9]\d*)([.,](0{0,2}|0{4,}))?|[1-9](\.\d+)?e\+\d\d")
_THREE_DIGITS = re.compile(r"\d+[.,]\d{3}")


def column_list(sheet: Sheet, name: str, given: Any) -> list[Any]:
    """One column's name, or several, as a list."""
    several = isinstance(given, list | pd.Index | np.ndarray)
    names = list(given) if several or (isinstance(given, tuple) and given not in sheet) else [given]
    if not names:
        raise InputError(f"{name} must name at least one column.")
    return names


def identity(label: Any) -> str:
    """The same for every way of writing one name, one day or one whole number."""
    text = " ".join(str(label).casefold().split()).removesuffix(" 00:00:00")
    if _WHOLE.fullmatch(text) and (number := Decimal(text.replace(",", "."))) == int(number):
        return str(int(number))
    return text


def read_identifier(sheet: Sheet, name: Any, required: bool = True) -> pd.Series:
    """A column of labels, in which 100 and 100.0 are one."""
    column = read_labels(sheet, name, required)
    if pd.api.types.is_numeric_dtype(column):
        return column
    codes, cells = distinct(column)
    keys = [identity(cell) for cell in cells]
    _doubt_three_zeros(sheet, name, set(keys))
    if required:
        _doubt_missing_words(sheet, name, column, dict(zip(cells, keys, strict=True)))
    if len(set(keys)) == len(keys):
        return column
    spellings: dict[str, list[Any]] = {}
    for key, cell in zip(keys, cells, strict=True):
        spellings.setdefault(key, []).append(cell)
    first, second, *_ = next(found for found in spellings.values() if len(found) > 1)
    sheet.notes.add(
        f"Column {name!r}: a label written two ways is one, as {first!r} and {second!r}."
    )
    if all(re.fullmatch(r"0|-?[1-9]\d{0,14}", key) for key in spellings):
        labels: list[Any] = [int(key) for key in keys]
    else:
        labels = [key if len(spellings[key]) > 1 else spellings[key][0] for key in keys]
    merged = np.array([*labels, None], dtype=object)[codes]
    return pd.Series(merged, column.index, name=column.name).infer_objects()


def _doubt_missing_words(sheet: Sheet, name: Any, column: pd.Series, keys: dict[Any, str]) -> None:
    """R writes a gap as NA. Among words it passes as a name, unless no name has as many rows."""
    for cell in [cell for cell, key in keys.items() if key in MISSING_WORDS]:
        others = column.value_counts()
        rows = others.pop(cell)
        if rows > others.max() or any(map(_WHOLE.fullmatch, keys.values())):
            sheet.notes.warn(
                f"Column {name!r}: rows where {cell!r} was read as a name: {rows:,}. If it marks a "
                "missing value, fill it in, or remove those rows."
            )


def _doubt_three_zeros(sheet: Sheet, name: Any, keys: set[str]) -> None:
    """7.000 is seven or seven thousand. Any label such as 7.001 settles it as the second."""
    grouped = [key for key in keys if _THREE_DIGITS.fullmatch(key)]
    twins = sorted(key for key in grouped if key[:-4] in keys)
    if twins and all(key.endswith("000") for key in grouped):
        sheet.notes.warn(
            f"Column {name!r}: {twins[0]!r} was kept apart from {twins[0][:-4]!r}, since it may "
            "be in thousands. If they are one, write them alike."
        )


def read_key(sheet: Sheet, names: Sequence[Any], required: bool = True) -> pd.Series:
    """One label a row. Several columns are joined by hyphens, as in "117-1"."""
    columns = [read_identifier(sheet, name, required) for name in names]
    if len(columns) == 1:
        return columns[0]
    parts = pd.DataFrame({k: column.to_numpy() for k, column in enumerate(columns)})
    codes = parts.groupby(list(parts), sort=False, dropna=False).ngroup().to_numpy()
    firsts = parts.iloc[np.unique(codes, return_index=True)[1]].itertuples(index=False)
    labels = [None if pd.isna(list(row)).any() else "-".join(map(_part, row)) for row in firsts]
    return pd.Series(np.array(labels, dtype=object)[codes], sheet.frame.index)


def _part(cell: Any) -> str:
    """A part that holds a hyphen is bracketed, so that 1-2 and 3 differ from 1 and 2-3."""
    text = str(cell).removesuffix(" 00:00:00")
    text = identity(text) if _WHOLE.fullmatch(text) else text
    return f"({text})" if "-" in text else text
