"""The column of counts: its numbers, rows of totals, and columns that only look like it."""

import re
from collections.abc import Sequence

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._io.ballots.cleaning import MAX_VOTERS
from votelab._io.ballots.rows import Papers, empty_rows_as_zero
from votelab._io.ballots.wording import is_undervote, rank_in_cell
from votelab._io.cells import cell_text
from votelab._io.numbers import read_numbers
from votelab._io.sheet import KEEP_TOTALS, Sheet
from votelab._io.totals import find_totals

_PLAIN = re.compile(r"counts?|freq(uency)?", re.I)  # unlike "N" or "Total", these say what they are


def read_counts(sheet: Sheet, name: str) -> Floats:
    counts = empty_rows_as_zero(sheet, read_numbers(sheet, [name], "count")[:, 0])
    bad = ~((counts >= 0) & (counts <= MAX_VOTERS) & (counts % 1 == 0))
    cell = cell_text(sheet.column(name).iloc[bad.argmax()])
    problem = f"{cell!r} is not a count of voters. Write a whole number from 0 to {MAX_VOTERS}."
    problem += " Pass survey weights as weights=." * bool((counts % 1 > 0).any())
    sheet.validate(~bad, name, problem)
    return counts


def doubt_counts(papers: Papers, name: str, counts: Floats, form: bool) -> tuple[bool, list[str]]:
    """Whether to use the column, and any doubt. Over a few rows, a pattern may be luck."""
    rows, plain = int((counts > 0).sum()), bool(_PLAIN.fullmatch(name))
    if rows < (5 if plain else 3) or counts.max() <= 1:
        return True, []
    repeated = len(papers.rows) < len(counts)  # a table of counts lists each ballot once, as a rule
    if pattern := _pattern(papers, counts):
        sure = rows >= 10 if plain else rows >= 5 or repeated
    elif repeated and not plain and rows >= 5 and _like_identifiers(counts):
        pattern, sure = "looks like some of the rows' numbers", False
    elif form and not plain:
        pattern, sure = "stands among people's own answers", False
    else:
        return True, []
    if sure:
        return False, [
            f"Column {name!r} {pattern}, so it was left out. If it counts voters, pass "
            f"counts={name!r}."
        ]
    return True, [
        f"Column {name!r} was read as counts of voters, but it {pattern}. If it is no count, "
        "pass counts=False."
    ]


def doubt_weights(papers: Papers, name: str, counts: Floats) -> list[str]:
    """A tally lists each ballot once, and has some rare ones. And 1,125 could be a fraction."""
    rare = counts[counts > 0].min(initial=100) < 100
    tally = len(papers.rows) == len(counts) and rare and counts.max() < 1000
    if name.casefold() not in ("weight", "weights") or tally or counts.max() <= 1:
        return []
    return [
        f"Column {name!r} was read as counts of {counts.sum():,.0f} voters. If it holds survey "
        f"weights, pass weights={name!r}; if counts, pass counts={name!r}."
    ]


def _like_identifiers(counts: Floats) -> bool:
    """They are nearly all the numbers up to the largest, or they climb, or most climb by one."""
    steps = np.diff(counts)
    crowded = len(np.unique(counts)) == len(counts) > counts.max() / 2
    return bool(crowded or (steps > 0).all() or (steps == 1).mean() > 0.6)


def _pattern(papers: Papers, counts: Floats) -> str:
    filled = counts[counts > 0]
    if (np.diff(np.sort(filled) if len(filled) >= 5 else filled) == 1).all():
        return "numbers the rows"
    tests = {
        "adds up each row's ranks": lambda row: sum(rank_in_cell(cell) or 0 for cell in row),
        "counts each row's marks": lambda row: sum(x != "0" and not is_undervote(x) for x in row),
    }
    for pattern, test in tests.items():
        pairs = zip(papers.of_row, counts, strict=True)
        if all(test(papers.rows[paper]) == count for paper, count in pairs):
            return pattern
    return ""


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
        sheet.notes.warn(message)
    if blank:
        sheet.notes.warn(f"Left out as totals, not as blank ballots: {sheet.describe(blank)}.")
    return blank


def _is_rank(cell: str, most: int) -> bool:
    return (rank := rank_in_cell(cell)) is not None and rank <= most
