"""What the user said about a table, and the record of what the reader made of it."""

from collections import Counter
from dataclasses import dataclass
from numbers import Integral

from votelab._core.errors import DataWarning, InputError, check_choice, check_whole, warn

_MOST_OF_A_KIND = 5


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_table``. ``None`` leaves the reader to guess."""

    sheet: str | int | None = None
    header: int | bool | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    totals: bool = True
    voters: bool = False  # a row may be a voter, so an empty one counts and a skipped one matters

    def __post_init__(self) -> None:
        if not isinstance(self.sheet, str | Integral | None):
            raise InputError(f"sheet must be a name, or a position from 0; got {self.sheet!r}.")
        if self.header is not None and not isinstance(self.header, bool):
            check_whole("header", self.header, 0)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.thousands is not None:
            check_choice("thousands", self.thousands, (".", ",", " ", "'", ""))
        if self.decimal is not None and self.decimal == self.thousands:
            raise InputError(f"decimal and thousands cannot both be {self.decimal!r}.")
        if not isinstance(self.encoding, str | None):
            raise InputError(f"encoding must be a name such as 'latin-1'; got {self.encoding!r}.")
        mark = self.delimiter
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise InputError(f"delimiter must be one character, such as ';'; got {mark!r}.")


class Log:
    """Notes for the result's summary. One in doubt is a warning too."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._kinds: Counter[str] = Counter()

    def add(self, note: str, doubt: bool = False, kind: str = "") -> None:
        """A wide table could repeat one ``kind`` of note for every column, so only a few show."""
        if kind and note not in self.notes:
            self._kinds[kind] += 1
            if self._kinds[kind] > _MOST_OF_A_KIND:
                note = f"There are more {kind}."
        if note not in self.notes:
            self.notes.append(note)
            if doubt:
                warn(note, DataWarning)


def some(items: list, most: int = 5) -> str:
    """The first few items of a list, and how many more there are."""
    shown = ", ".join(map(repr, items[:most]))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown
