"""Ballots from a table with one column a rank, or one column a candidate."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence

import pandas as pd

from votelab._core.errors import InputError
from votelab._tables.files import TOTALS, Table
from votelab._tables.numbers import MISSING_WORDS
from votelab._tables.sheet import Sheet
from votelab.ballots._reading.cleaning import OVERVOTE, SKIPPED, Cleaner, Mark, parse_count
from votelab.ballots._reading.columns import Columns

_SKIP_WORDS = {"", "skipped", "undervote"}
_MISSING_WORDS = MISSING_WORDS - {""} | {"0", "blank", "under vote"}
_WHOLE = re.compile(r"(\d{1,4})([.,]0{1,2})?")

# The candidates, a function from a row's position to its marks, and notes for the report.
Reading = tuple[list[str], Callable[[int], list[Mark]], list[str]]


def read_tabular(
    table: Table,
    columns: Columns,
    candidates: Sequence[str] | None,
    unranked: Collection[str],
    skipped: str,
) -> Cleaner:
    if not table.rows:
        raise InputError(f"{table.source} has a header but no ballots.")
    _refuse_totals_row(table, candidates or ())
    unranked = {*unranked, *map(_code, unranked)}
    unranked |= {
        cell for row in table.rows for cell in row if "." in cell and _code(cell) in unranked
    }
    if columns.layout == "ranks":
        names, marks_of, notes = _by_rank(table, columns.marks, candidates, unranked)
    else:
        names, marks_of, notes = _by_candidate(table, columns.marks, candidates, unranked)
    cleaner = Cleaner(names, table.source, skipped)
    if columns.counts is not None:
        _remove_separators(table, columns.counts)
    for position, row in enumerate(table.rows):
        if columns.counts is None:
            count = 1
        elif any(row):
            count = parse_count(row[columns.counts], table.where(position, columns.counts))
        else:
            count = 0
        cleaner.add(marks_of(position), count)
    cleaner.notes = [*table.notes, *columns.notes, *notes]
    return cleaner


def _remove_separators(table: Table, column: int) -> None:
    """Read counts such as 12,345 by the rule that every table follows."""
    cells, name = [row[column] for row in table.rows], table.columns[column]
    if not all(cell.isdecimal() or not cell for cell in cells):
        sheet = Sheet(pd.DataFrame({name: cells}, table.labels, dtype=object))
        sheet.source = table.source
        for row, count in zip(table.rows, sheet.numbers([name], whole=True)[:, 0], strict=True):
            row[column] = f"{count:.0f}" if count.is_integer() else row[column]


def _refuse_totals_row(table: Table, candidates: Sequence[str]) -> None:
    for label, row in zip(reversed(table.labels), reversed(table.rows), strict=True):
        if any(row):
            first = next(filter(None, row))
            if TOTALS.fullmatch(first) and first not in candidates:
                raise InputError(f"{table.source}, row {label}: remove this row of totals.")
            return


def _by_rank(
    table: Table, columns: list[int], candidates: Sequence[str] | None, unranked: Collection[str]
) -> Reading:
    cells = {row[i] for row in table.rows for i in columns}
    meaning: dict[str, Mark] = {}
    for cell in cells.difference(candidates or ()):
        if cell in unranked or cell.casefold() in _SKIP_WORDS:
            meaning[cell] = SKIPPED
        elif cell.casefold() == "overvote":
            meaning[cell] = OVERVOTE
    members = {
        cell: [cell] if cell in (candidates or ()) else [_code(part) for part in cell.split("|")]
        for cell in cells.difference(meaning)
    }
    notes = []
    if candidates is None:
        candidates = sorted({name for group in members.values() for name in group})
        _refuse_near_duplicates(candidates, table.source)
        notes = [
            f"{name!r} was read as a candidate; if it means no choice, pass unranked={name!r}."
            for name in candidates
            if name.casefold() in _MISSING_WORDS
        ]
    index = {_fold(name): position for position, name in enumerate(candidates)}
    index |= {name: position for position, name in enumerate(candidates)}
    for cell, group in members.items():
        found = tuple(index.get(name, index.get(_fold(name), -1)) for name in group)
        if -1 not in found:
            meaning[cell] = found[0] if len(found) == 1 else found

    def marks_of(position: int) -> list[Mark]:
        row = table.rows[position]
        try:
            return [meaning[row[i]] for i in columns]
        except KeyError as error:
            column = next(i for i in columns if row[i] not in meaning)
            raise InputError(
                f"{table.where(position, column)}: {error} is not a candidate. Add the name to "
                "candidates=, or pass it as unranked= if it means no choice."
            ) from None

    return list(candidates), marks_of, notes


def _code(cell: str) -> str:
    """A column of whole numbers with gaps is often saved as 1.0, 2.0 and so on."""
    return re.sub(r"^(\d+)\.0+$", r"\1", cell.strip())


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _refuse_near_duplicates(names: Sequence[str], source: str) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(_fold(name), name)) != name:
            raise InputError(
                f"{source}: {other!r} and {name!r} differ only in case or spacing. List the "
                "right spellings with candidates=."
            )


def _by_candidate(
    table: Table, columns: list[int], candidates: Sequence[str] | None, unranked: Collection[str]
) -> Reading:
    if candidates is not None:
        raise InputError(
            f"{table.source} has one column a candidate. Choose and order them with columns=, "
            "not candidates=."
        )
    rank_of: dict[str, int] = {}
    for cell in {row[i] for row in table.rows for i in columns}:
        if cell in unranked or cell.casefold() in _SKIP_WORDS | _MISSING_WORDS:
            rank_of[cell] = 0
        elif (whole := _WHOLE.fullmatch(cell)) and int(whole[1]) <= len(columns):
            rank_of[cell] = 0 if whole[1] in unranked else int(whole[1])
    zeros = {cell for cell in rank_of if re.fullmatch(r"0([.,]0+)?", cell)}
    filled = (row for row in table.rows if any(row))
    ambiguous = zeros and "0" not in unranked
    if ambiguous and all(sum(row[i] in zeros for i in columns) == 1 for row in filled):
        raise InputError(
            f"{table.source}: every ballot has exactly one 0. If 0 is the first choice, add 1 to "
            "the ranks; if it means unranked, pass unranked=0."
        )

    def marks_of(position: int) -> list[Mark]:
        row = table.rows[position]
        ranks: list[tuple[int, ...]] = [()] * (len(columns) + 1)
        for candidate, i in enumerate(columns):
            if row[i] not in rank_of:
                raise InputError(
                    f"{table.where(position, i)}: {row[i]!r} is not a rank from 1 to "
                    f"{len(columns)}. If it means unranked, pass it as unranked=. Otherwise name "
                    "the ballot's columns with columns= and counts=, or pass layout='ranks'."
                )
            ranks[rank_of[row[i]]] += (candidate,)
        while len(ranks) > 1 and not ranks[-1]:
            ranks.pop()
        return [rank[0] if len(rank) == 1 else rank for rank in ranks[1:]]

    return [table.columns[i] for i in columns], marks_of, []
