"""Describe the columns of a table of ballots from a sample of its rows."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from votelab._core.arrays import Ints
from votelab._io.ballots.wording import (
    TIME_OR_ADDRESS,
    names_nobody,
    plain_number,
    rank_in_cell,
    split_list,
)
from votelab._io.cells import cell_text, is_number
from votelab._io.labels import label_key
from votelab._io.numbers import distinct
from votelab._io.sheet import Sheet

_ROWS = 1000
_SEPARATORS = (">", "\u2192", ";", "\n", ",")  # a name is likeliest to hold the last
_BETWEEN_NAMES = re.compile(r"\S > [^\W\d]")


class Sample:
    """Rows from all over a table, as text. A column is given by its position, ``i``."""

    def __init__(self, sheet: Sheet, unranked: Collection[str]) -> None:
        self.sheet, self.names, self.notes = sheet, sheet.headings, sheet.notes
        self._unranked = unranked
        self._rows = np.unique(np.linspace(0, len(sheet) - 1, _ROWS).astype(int))
        self._cells: dict[int, list[str]] = {}

    def headings(self, columns: Sequence[int]) -> list[str]:
        return [self.names[i] for i in columns]

    def cells(self, i: int) -> list[str]:
        """Return a column's cells. Those that may mean no choice are empty."""
        if i not in self._cells:
            codes, cells = distinct(self.sheet.at(i).iloc[self._rows])
            texts = [
                "" if names_nobody(text) or plain_number(text) in self._unranked else text
                for text in map(cell_text, cells)
            ]
            self._cells[i] = np.array([*texts, ""], dtype=object)[codes].tolist()
        return self._cells[i]

    def values(self, *columns: int) -> set[str]:
        """Return the distinct cells of some columns, except the empty one."""
        return set().union(*map(self.cells, columns)) - {""}

    def is_blank(self, i: int) -> bool:
        """Return whether a column is empty in every row of the table, sampled or not."""
        return not self.values(i) and not any(map(cell_text, distinct(self.sheet.at(i))[1]))

    def holds_numbers(self, i: int) -> bool:
        return _most([is_number(cell) for cell in self.values(i)])

    def holds_times(self, i: int) -> bool:
        """Return whether a column holds times, dates or e-mail addresses."""
        return _most([bool(TIME_OR_ADDRESS.search(cell)) for cell in self.values(i)])

    @cached_property
    def is_a_form(self) -> bool:
        """Whether the table has times or addresses, so that a row is one person's answer."""
        return any(map(self.holds_times, range(len(self.sheet.names))))

    def holds_words(self, i: int) -> bool:
        """Return whether a column holds words such as "Ada", and not ranks such as "1st choice"."""
        words = [not is_number(cell) and rank_in_cell(cell) is None for cell in self.values(i)]
        return _most(words) and not self.holds_times(i)

    def holds_ranks(self, i: int, largest: int) -> bool:
        """Return whether a column holds ranks. It may have a stray code or two, refused later."""
        ranks = [rank_in_cell(cell) for cell in self.values(i)]
        good = sum(rank is not None and rank <= largest for rank in ranks)
        return good > 0 and len(ranks) - good <= max(2, good)

    def ranks(self, columns: Sequence[int]) -> Ints:
        """Return the ranks by row and column, with 0 for any cell that is not a rank."""
        return np.array([[rank_in_cell(cell) or 0 for cell in self.cells(i)] for i in columns]).T

    def regularity(self, columns: Sequence[int]) -> float:
        """Return the share of marked rows whose ranks have no tie or gap."""
        ranks = self.ranks(columns)
        marked = ranks[ranks.any(axis=1)]
        return float((count_faults(marked) == 0).mean()) if len(marked) else 0.0

    def sharing_names(self, columns: Sequence[int]) -> list[int]:
        """Return the columns that have a name in common with another, as a contest's ranks do."""
        names = {i: set(map(label_key, self.values(i))) for i in columns}
        times = Counter(name for held in names.values() for name in held)
        return [i for i in columns if any(times[name] > 1 for name in names[i])]

    def hold_rankings(self, columns: Sequence[int]) -> bool:
        """Return whether columns share names that, unlike "Yes" and "No", a row seldom repeats."""
        rows = [list(filter(None, row)) for row in zip(*map(self.cells, columns), strict=True)]
        regular = _most([len(set(row)) == len(row) for row in rows if len(row) > 1])
        words = any(map(self.holds_words, columns))
        return words and regular and len(self.sharing_names(columns)) > 1

    def separator(self, i: int) -> str:
        """Return what divides the names if each cell lists the same few, and otherwise ""."""
        cells = self.values(i)
        for mark in _SEPARATORS if not self.holds_times(i) else ():
            if not any(mark in cell for cell in cells):
                continue
            lists = [split_list(cell, mark) for cell in cells]
            times = Counter(name for names in lists for name in set(names))
            recur = sum(n for n in times.values() if n > 1) > times.total() / 2 or len(lists) == 1
            # Where most voters name one person, few names need recur.
            recur |= all(cells.intersection(names) for names in lists)
            recur |= mark == ">" and any(map(_BETWEEN_NAMES.search, cells))
            if mark == ",":  # "Lee, Ann" is not a list, and nor is "1,5"
                recur &= self.order_varies(i, mark) or max(map(len, lists)) > 2
            words = _most([bool(re.search(r"[^\W\d]", name)) for name in times])
            if recur and (words or mark == ">" or (mark == ";" and self.order_varies(i, mark))):
                return mark
        return ""

    def order_varies(self, i: int, separator: str) -> bool:
        """Return whether a column's lists disagree on some pair. Ticked boxes keep one order."""
        pairs = {pair for x in self.values(i) for pair in pairwise(split_list(x, separator))}
        return any((b, a) in pairs for a, b in pairs)


def count_faults(ranks: Ints) -> Ints:
    """Count each row's ties and gaps. To tie all the rest in last place is not a fault."""
    ordered = np.sort(ranks, axis=1)
    steps = np.diff(ordered, axis=1, prepend=0)
    last = (ordered == ordered[:, -1:]) & (ordered[:, :1] > 0) & (ordered > 1)
    ties = ((steps == 0) & (ordered > 0) & ~last).sum(axis=1)
    return ties + (steps > 1).sum(axis=1)


def _most(tests: list[bool]) -> bool:
    return 2 * sum(tests) > len(tests)
