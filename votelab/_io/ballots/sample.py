"""What a sample of a table's rows says of its columns."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from votelab._core.arrays import Floats, Ints, unique_rows
from votelab._core.errors import InputError
from votelab._io.ballots.cleaning import Mark
from votelab._io.ballots.wording import (
    TIME_OR_ADDRESS,
    code,
    fold,
    is_overvote,
    is_undervote,
    may_mean_no_choice,
    rank_in_cell,
    split_list,
)
from votelab._io.cells import cell_text, is_number
from votelab._io.numbers import distinct
from votelab._io.sheet import Sheet
from votelab._io.totals import TOTAL

_ROWS = 1000
_SEPARATORS = (">", "\u2192", ";", "\n", ",")  # a name is likeliest to hold the last
_BETWEEN_NAMES = re.compile(r"\S > [^\W\d]")


class Sample:
    """Rows from all over the table, as text. A cell that means no choice is empty."""

    def __init__(self, sheet: Sheet, unranked: Collection[str]) -> None:
        self.sheet, self._unranked = sheet, unranked
        self._rows = np.unique(np.linspace(0, len(sheet) - 1, _ROWS).astype(int))
        self._cells: dict[int, list[str]] = {}

    def cells(self, i: int) -> list[str]:
        if i not in self._cells:
            codes, cells = distinct(self.sheet.at(i).iloc[self._rows])
            texts = ["" if self._is_empty(text) else text for text in map(cell_text, cells)]
            self._cells[i] = np.array([*texts, ""], dtype=object)[codes].tolist()
        return self._cells[i]

    def _is_empty(self, cell: str) -> bool:
        listed = cell in self._unranked or code(cell) in self._unranked
        return listed or is_undervote(cell) or is_overvote(cell) or may_mean_no_choice(cell)

    def values(self, i: int) -> set[str]:
        return set(self.cells(i)) - {""}

    def is_blank(self, i: int) -> bool:
        """In every row of the table."""
        return not self.values(i) and not any(map(cell_text, distinct(self.sheet.at(i))[1]))

    def holds_numbers(self, i: int) -> bool:
        return _most([is_number(cell) for cell in self.values(i)])

    def holds_times(self, i: int) -> bool:
        """Or e-mail addresses."""
        return _most([bool(TIME_OR_ADDRESS.search(cell)) for cell in self.values(i)])

    @cached_property
    def is_a_form(self) -> bool:
        """With a time or an address in it, a row is one person's answer."""
        return any(map(self.holds_times, range(len(self.sheet.names))))

    def holds_words(self, i: int) -> bool:
        """Words that are not ranks, as "Ada" is and "1st choice" is not."""
        words = [not is_number(cell) and rank_in_cell(cell) is None for cell in self.values(i)]
        return _most(words) and not self.holds_times(i)

    def holds_ranks(self, i: int, most: int) -> bool:
        """Or nothing. A stray code or two beside ranks is for the reader of ranks to refuse."""
        ranks = [rank_in_cell(cell) for cell in self.values(i)]
        good = sum(rank is not None and rank <= most for rank in ranks)
        return not ranks or (good > 0 and len(ranks) - good <= max(2, good))

    def ranks(self, columns: Sequence[int]) -> Ints:
        """Rows by columns, with 0 for anything that is no rank."""
        return np.array([[rank_in_cell(cell) or 0 for cell in self.cells(i)] for i in columns]).T

    def sharing(self, columns: Sequence[int]) -> list[int]:
        """Those that have a name in common with another, as the ranks of one contest do."""
        names = {i: set(map(fold, self.values(i))) for i in columns}
        times = Counter(name for held in names.values() for name in held)
        return [i for i in columns if any(times[name] > 1 for name in names[i])]

    def hold_rankings(self, columns: Sequence[int]) -> bool:
        """They share names, but a row seldom has one twice, as it would "Yes" and "No"."""
        rows = [list(filter(None, row)) for row in zip(*map(self.cells, columns), strict=True)]
        words = any(map(self.holds_words, columns))
        regular = _most([len(set(row)) == len(row) for row in rows if len(row) > 1])
        return words and regular and len(self.sharing(columns)) > 1

    def separator(self, i: int) -> str:
        """What divides the names, if each cell is a list of the same few; otherwise ""."""
        cells = self.values(i)
        for mark in _SEPARATORS if not self.holds_times(i) else ():
            if not any(mark in cell for cell in cells):
                continue
            lists = [split_list(cell, mark) for cell in cells]
            times = Counter(name for names in lists for name in set(names))
            again = sum(n for n in times.values() if n > 1) > times.total() / 2 or len(lists) == 1
            # Where most voters name one person, few names need come again.
            again |= all(cells.intersection(names) for names in lists)
            again |= mark == ">" and any(map(_BETWEEN_NAMES.search, cells))
            if mark == ",":  # "Lee, Ann" is no list, and nor is "1,5"
                again &= self.order_varies(i, mark) or max(map(len, lists)) > 2
            words = _most([bool(re.search(r"[^\W\d]", x)) for x in times])
            if again and (words or mark == ">" or (mark == ";" and self.order_varies(i, mark))):
                return mark
        return ""

    def order_varies(self, i: int, separator: str) -> bool:
        """Rankings disagree on some pair. Lists of ticked boxes keep the form's order."""
        pairs = {pair for x in self.values(i) for pair in pairwise(split_list(x, separator))}
        return any((b, a) in pairs for a, b in pairs)


def _most(tests: list[bool]) -> bool:
    return 2 * sum(tests) > len(tests)


class Reading(NamedTuple):
    """What the papers' cells mean."""

    candidates: list[str]
    marks_of: Callable[[int], list[Mark]]  # by a paper's position
    doubts: list[str]


class Papers:
    """The distinct rows of the ballot's columns, as text, so that each is read only once."""

    def __init__(self, sheet: Sheet, columns: list[int], separator: str = "") -> None:
        self.sheet, self.source = sheet, sheet.source
        self.names = [sheet.headings[i] for i in columns]
        codes, texts = np.empty((len(sheet), len(columns)), dtype=np.int32), []
        for j, i in enumerate(columns):
            codes[:, j], cells = distinct(sheet.at(i))
            texts.append(np.array([*map(cell_text, cells), ""], dtype=object))
        papers, self.of_row = unique_rows(codes)
        self.rows = np.column_stack([t[c] for t, c in zip(texts, papers.T, strict=True)]).tolist()
        self.cells = {
            cell for t, c in zip(texts, papers.T, strict=True) for cell in t[np.unique(c)]
        }
        if separator:  # the one cell holds every rank
            self.rows = [split_list(cell, separator) for (cell,) in self.rows]
            self.cells = set().union(*self.rows)

    def where(self, cells: Collection[str]) -> tuple[str, str]:
        """The first place at which any of these cells stands, and that cell."""
        held = np.array([any(cell in cells for cell in row) for row in self.rows])
        row = int(held[self.of_row].argmax())
        j, cell = next(x for x in enumerate(self.rows[self.of_row[row]]) if x[1] in cells)
        return self.sheet.where(row, self.names[min(j, len(self.names) - 1)]), cell


def empty_rows_as_zero(sheet: Sheet, values: Floats) -> Floats:
    """A row with nothing in it lacks no count or weight."""
    if (gaps := np.isnan(values)).any():
        rows = sheet.frame[gaps]
        values[gaps] = np.where((rows.isna() | (rows == "")).all(axis=1), 0, np.nan)
    return values


def refuse_last_total(sheet: Sheet, candidates: Sequence[str]) -> None:
    for row in range(len(sheet) - 1, max(-1, len(sheet) - 100), -1):
        if first := next(filter(None, map(cell_text, sheet.frame.iloc[row])), ""):
            is_total = TOTAL.fullmatch(first) or first.casefold() == "sum"
            if is_total and first not in candidates and sheet.options.totals:
                raise InputError(f"{sheet.where(row)}: remove this row of totals.")
            return
