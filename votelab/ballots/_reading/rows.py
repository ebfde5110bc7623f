"""The rows of a table of ballots: their distinct papers, their counts, and totals among them."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from votelab._core.arrays import Floats, unique_rows
from votelab._core.errors import InputError
from votelab._tables.columns import distinct, read_numbers
from votelab._tables.numbers import cell_text
from votelab._tables.sheet import KEEP_TOTALS, TOTAL, Sheet
from votelab._tables.totals import find_totals
from votelab.ballots._limits import MAX_VOTERS

WHOLE = re.compile(r"(\d{1,4})([.,]0{1,2})?")


class Papers:
    """The distinct rows of the ballot's columns, as text, so that each is read only once."""

    def __init__(self, sheet: Sheet, columns: list[int]) -> None:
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

    def where(self, cells: Collection[str]) -> tuple[str, str]:
        """The first place at which any of these cells stands, and that cell."""
        held = np.array([any(cell in cells for cell in row) for row in self.rows])
        row = int(held[self.of_row].argmax())
        j, cell = next(x for x in enumerate(self.rows[self.of_row[row]]) if x[1] in cells)
        return self.sheet.where(row, self.names[j]), cell


def read_counts(sheet: Sheet, name: str) -> Floats:
    counts = read_numbers(sheet, [name], "count")[:, 0]
    if (gaps := np.isnan(counts)).any():
        rows = sheet.frame[gaps]
        counts[gaps] = np.where((rows.isna() | (rows == "")).all(axis=1), 0, np.nan)
    bad = ~((counts >= 0) & (counts <= MAX_VOTERS) & (counts % 1 == 0))
    cell = cell_text(sheet.column(name).iloc[bad.argmax()])
    problem = f"{cell!r} is not a count of voters. Write a whole number from 0 to {MAX_VOTERS}."
    sheet.refuse(bad, name, problem)
    return counts


def refuse_last_total(sheet: Sheet, candidates: Sequence[str]) -> None:
    for row in range(len(sheet) - 1, max(-1, len(sheet) - 100), -1):
        if first := next(filter(None, map(cell_text, sheet.frame.iloc[row])), ""):
            if TOTAL.fullmatch(first) and first not in candidates and sheet.options.totals:
                raise InputError(f"{sheet.where(row)}: remove this row of totals.")
            return


def total_rows(papers: Papers, counts: Floats, candidates: Sequence[str]) -> list[int]:
    """Rows whose count is a sum, and whose marks make no ballot like the others."""
    sheet, groups = papers.sheet, [np.zeros(len(counts), dtype=int)]
    sure, possible = find_totals(counts[:, None], groups, sheet.is_called_total, majorities=True)
    if not sure and not possible:
        return []
    ordinary = np.delete(papers.of_row, sure + possible)
    known = {
        "",
        *candidates,
        *(cell for paper in np.unique(ordinary) for cell in papers.rows[paper]),
    }
    blank, strange = [], []
    for row in sorted(sure + possible):
        cells = papers.rows[papers.of_row[row]]
        words = [cell for cell in cells if cell not in known and not _is_rank(cell, len(cells))]
        if words:
            strange.append(row)
        elif not any(cells) and row in sure:
            blank.append(row)
    if strange:
        message = (
            f"{sheet.source}, {sheet.describe(strange)}: the count is the sum of other rows', and "
            f"no other ballot has its marks. Remove each row of totals. If none is, {KEEP_TOTALS}"
        )
        if set(strange) & set(sure):
            raise InputError(message)
        sheet.log.add(message, doubt=True)
    if blank:
        sheet.log.add(f"Left out as totals, not as blank ballots: {sheet.describe(blank)}.", True)
    return blank


def _is_rank(cell: str, most: int) -> bool:
    return bool((whole := WHOLE.fullmatch(cell)) and int(whole[1]) <= most)
