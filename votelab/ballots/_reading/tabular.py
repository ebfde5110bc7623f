"""Ballots from a table with one column a rank, or one column a candidate."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence

import numpy as np

from votelab._core.errors import InputError
from votelab._tables.numbers import MISSING_WORDS, without_footnotes
from votelab._tables.sheet import Sheet
from votelab.ballots._reading.cleaning import OVERVOTE, SKIPPED, Cleaner, Mark
from votelab.ballots._reading.columns import Columns
from votelab.ballots._reading.rows import WHOLE, Papers, read_counts, refuse_last_total, total_rows

_SKIP_WORDS = {"", "skipped", "undervote"}
_MISSING_WORDS = MISSING_WORDS - {""} | {"0", "blank", "under vote"}


# The candidates, a function from a paper's position to its marks, and notes for the report.
Reading = tuple[list[str], Callable[[int], list[Mark]], list[str]]


def read_tabular(
    sheet: Sheet,
    columns: Columns,
    candidates: Sequence[str] | None,
    unranked: Collection[str],
    skipped: str,
) -> Cleaner:
    if not columns.marks:
        raise InputError(f"{sheet.source} has no columns of ranks or candidates. Pass columns=.")
    refuse_last_total(sheet, candidates or ())
    papers = Papers(sheet, columns.marks)
    name = None if columns.counts is None else sheet.headings[columns.counts]
    counts = np.ones(len(sheet)) if name is None else read_counts(sheet, name)
    if name is not None and sheet.options.totals:
        counts[total_rows(papers, counts, candidates or ())] = 0
    unranked = {*unranked, *map(_code, unranked)}
    unranked |= {cell for cell in papers.cells if "." in cell and _code(cell) in unranked}
    by_layout = _by_rank if columns.layout == "ranks" else _by_candidate
    names, marks_of, notes = by_layout(papers, candidates, unranked)
    cleaner = Cleaner(names, sheet.source, skipped)
    for paper, count in enumerate(np.bincount(papers.of_row, counts).astype(np.int64).tolist()):
        cleaner.add(marks_of(paper), count)
    # A row of no voters has no paper, though others may have cast the same one.
    cleaner.add([], 0)
    cleaner.paper_of_row = np.where(counts > 0, papers.of_row, len(papers.rows))
    roles = {columns.layout: papers.names, "counts": name}
    cleaner.account = sheet.account(roles, used=int((counts > 0).sum()))
    cleaner.notes = [*columns.notes, *notes]
    return cleaner


def _by_rank(table: Papers, candidates: Sequence[str] | None, unranked: Collection[str]) -> Reading:
    cells = table.cells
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
    named = {name for group in members.values() for name in group}
    notes, bare = [], _without_marks(named - set(candidates or ()), {*named, *(candidates or ())})
    if bare:
        members = {
            cell: [bare.get(name, name) for name in group] for cell, group in members.items()
        }
        notes.append(f"Footnote marks were ignored, as in {min(bare)!r}.")
    if candidates is None:
        candidates = sorted({name for group in members.values() for name in group})
        _refuse_near_duplicates(candidates, table.source)
        notes += _punctuation_doubts(candidates)
        notes += [
            f"{name!r} was read as a candidate; if it means no choice, pass unranked={name!r}."
            for name in candidates
            if name.casefold() in _MISSING_WORDS | {"invalid", "spoilt", "spoiled", "rejected"}
        ]
    index = {_fold(name): position for position, name in enumerate(candidates)}
    index |= {name: position for position, name in enumerate(candidates)}
    for cell, group in members.items():
        found = tuple(index.get(name, index.get(_fold(name), -1)) for name in group)
        if -1 not in found:
            meaning[cell] = found[0] if len(found) == 1 else found
    if unknown := cells.difference(meaning):
        place, cell = table.where(unknown)
        raise InputError(
            f"{place}: {cell!r} is not a candidate. Add the name to candidates=, or pass it as "
            "unranked= if it means no choice."
        )
    return list(candidates), lambda paper: [meaning[cell] for cell in table.rows[paper]], notes


def _without_marks(names: set[str], known: set[str]) -> dict[str, str]:
    """Names such as "Ann[a]" that are another name with a footnote mark."""
    bare = {name: without_footnotes(name) for name in names if "(" not in name}
    return {name: plain for name, plain in bare.items() if plain != name and plain in known}


def _code(cell: str) -> str:
    """A column of whole numbers with gaps is often saved as 1.0, 2.0 and so on."""
    return re.sub(r"^(\d+)\.0+$", r"\1", cell.strip())


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_punctuation(name: str) -> str:
    return re.sub(r"[\s.,;:!?'\u2019\"-]", "", _fold(name))


def _alike(names: Sequence[str], key: Callable[[str], str]) -> list[tuple[str, str]]:
    """Each name whose key an earlier name has, as (the earlier name, this one)."""
    seen: dict[str, str] = {}
    pairs = []
    for name in names:
        if (other := seen.setdefault(key(name), name)) != name:
            pairs.append((other, name))
    return pairs


def _refuse_near_duplicates(names: Sequence[str], source: str) -> None:
    if pairs := _alike(names, _fold):
        other, name = pairs[0]
        raise InputError(
            f"{source}: {other!r} and {name!r} differ only in case or spacing. List the "
            "right spellings with candidates=."
        )


def _punctuation_doubts(names: Sequence[str]) -> list[str]:
    """A note for each pair such as "O'Neill" and "O Neill", who could still be two people."""
    return [
        f"{other!r} and {name!r} were read as two candidates. Correct a mistyped name, or "
        "list both with candidates=."
        for other, name in _alike(names, _without_punctuation)
    ]


def _by_candidate(
    table: Papers, candidates: Sequence[str] | None, unranked: Collection[str]
) -> Reading:
    if candidates is not None:
        raise InputError(
            f"{table.source} has one column a candidate. Choose and order them with columns=, "
            "not candidates=."
        )
    rank_of: dict[str, int] = {}
    width = len(table.names)
    for cell in table.cells:
        if cell in unranked or cell.casefold() in _SKIP_WORDS | _MISSING_WORDS:
            rank_of[cell] = 0
        elif (whole := WHOLE.fullmatch(without_footnotes(cell))) and int(whole[1]) <= width:
            rank_of[cell] = 0 if whole[1] in unranked else int(whole[1])
    zeros = {cell for cell in rank_of if re.fullmatch(r"0([.,]0+)?", cell)}
    filled = (row for row in table.rows if any(row))
    ambiguous = zeros and "0" not in unranked
    if ambiguous and all(sum(cell in zeros for cell in row) == 1 for row in filled):
        raise InputError(
            f"{table.source}: every ballot has exactly one 0. If 0 is the first choice, add 1 to "
            "the ranks; if it means unranked, pass unranked=0."
        )
    if unknown := table.cells.difference(rank_of):
        place, cell = table.where(unknown)
        raise InputError(
            f"{place}: {cell!r} is not a rank from 1 to {width}. If the row is a total, remove it. "
            "If the cell means unranked, pass it as unranked=. Otherwise name the ballot's "
            "columns with columns= and counts=, or pass layout='ranks'."
        )

    def marks_of(paper: int) -> list[Mark]:
        ranks: list[tuple[int, ...]] = [()] * (width + 1)
        for candidate, cell in enumerate(table.rows[paper]):
            ranks[rank_of[cell]] += (candidate,)
        while len(ranks) > 1 and not ranks[-1]:
            ranks.pop()
        return [rank[0] if len(rank) == 1 else rank for rank in ranks[1:]]

    noted = sorted(cell for cell in rank_of if cell != without_footnotes(cell) and rank_of[cell])
    return table.names, marks_of, [f"Footnote marks were ignored, as in {c!r}." for c in noted[:1]]
