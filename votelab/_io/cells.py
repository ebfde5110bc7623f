"""Numbers as people write them: decimal commas, separators, percent signs and footnote marks."""

import re
import sys
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Any

import pandas as pd

DASHES = {"-", "--", "\u2010", "\u2011", "\u2012", "\u2013", "\u2014", "\u2015", "\u2212"}
MISSING_WORDS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "."} | DASHES
# As in 33[b], 33 (a), 33* and 33 with a dagger or a raised digit.
MARK = (
    r"(?:\[[\w ]{1,12}\]|\([a-z]\)|[*\u2020\u2021\u00a7\u00b9\u00b2\u00b3\u2070\u2074-\u2079]\)?)"
)
_FOOTNOTES = re.compile(rf"(?<=.)(?: ?{MARK}){{1,6}}$")
_LONGEST = 400  # no number is longer, and patterns are slow on longer cells


@cache
def _pattern(decimal: str, thousands: str | None) -> re.Pattern[str]:
    spaces = {" ": r"\s", "'": "['\u2019]", "": "(?!)", ".": r"\.", ",": ","}
    other = ".,".replace(decimal, "")
    gap = rf"[{other}\s'\u2019]" if thousands is None else spaces[thousands]
    # In India, groups above the thousands have two digits: 3,80,000.
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:{gap}\d\d)+{gap}\d{{3}}"
    return re.compile(rf"[-+]?(?=[{decimal}]?\d)(?:\d*|{grouped})(?:[{decimal}]\d*)?(?:e[-+]?\d+)?")


def without_footnotes(text: str) -> str:
    return _FOOTNOTES.sub("", text) if len(text) < _LONGEST else text


def parse(text: str, decimal: str, thousands: str | None = None) -> float | None:
    """The number in ``text``, given its decimal mark. NaN if it is missing; None if no number."""
    if text.replace(decimal, "", 1).isdecimal():  # most cells, and far faster
        return float(text.replace(",", "."))
    text = without_footnotes(text.strip().lower())
    if text in MISSING_WORDS:
        return float("nan")
    text = re.sub("^[\u2212\u2013]", "-", text).removesuffix("%").rstrip()
    if len(text) > _LONGEST or not _pattern(decimal, thousands).fullmatch(text):
        return None
    return float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", "."))


def possible_marks(cells: Iterable[str]) -> list[str]:
    """The decimal marks under which every cell is a number or missing."""
    cells = [cell for cell in cells if not cell.isdecimal()]
    return [mark for mark in ".," if all(parse(cell, mark) is not None for cell in cells)]


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(re.search(r"\d", cell) and possible_marks([cell]))
    return pd.api.types.is_number(cell) and not isinstance(cell, bool) and not pd.isna(cell)


def is_word(cell: Any) -> bool:
    """Neither a number nor a way of writing that there is none."""
    return isinstance(cell, str) and not possible_marks([cell])


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return sys.intern(unicodedata.normalize("NFC", str(value).strip()))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return sys.intern(str(value))
