"""Numbers as people write them: decimal commas, thousands separators and percent signs."""

import re
from collections.abc import Collection

MISSING_WORDS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014", "."}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}\s'\u2019]\d{{3}})+"
    return re.compile(rf"[-+]?(?=[{decimal}]?\d)(?:{grouped}|\d*)(?:[{decimal}]\d*)?(?:e[-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(text: str, decimal: str) -> float | None:
    """The number in ``text``, given its decimal mark. NaN if it is missing; None if no number."""
    text = text.strip().lower()
    if text in MISSING_WORDS:
        return float("nan")
    text = text.replace("\u2212", "-").removesuffix("%").rstrip()
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", "."))


def possible_marks(cells: Collection[str]) -> list[str]:
    """The decimal marks under which every cell is a number or missing."""
    return [mark for mark in ".," if all(parse(cell, mark) is not None for cell in cells)]
