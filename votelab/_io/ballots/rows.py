"""The rows of a table of ballots: their distinct papers."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from votelab._core.arrays import Floats, unique_rows
from votelab._core.errors import InputError
from votelab._io.ballots.cleaning import Mark
from votelab._io.ballots.names import split_list
from votelab._io.cells import cell_text
from votelab._io.numbers import distinct
from votelab._io.sheet import TOTAL, Sheet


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
            if TOTAL.fullmatch(first) and first not in candidates and sheet.options.totals:
                raise InputError(f"{sheet.where(row)}: remove this row of totals.")
            return
