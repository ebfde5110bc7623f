"""Reading a sheet's columns as names."""

import re
from typing import Any

import pandas as pd

from votelab._tables.columns import distinct
from votelab._tables.numbers import (
    without_footnotes,
)
from votelab._tables.sheet import Sheet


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
            sheet.log.add(
                f"Column {name!r}: {len(merged)} spellings that differ only in case or spacing "
                f"were merged, such as {merged[0]!r} with {tidy[merged[0]]!r}.",
                doubt=True,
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
        sheet.refuse(column.isna(), name, "the cell is empty. Fill it, or remove the row.")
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
        sheet.log.add(note, doubt=True, kind="names with footnote marks")
    return merged
