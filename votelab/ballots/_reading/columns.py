"""Deciding what each column of a table of ballots holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from votelab._core.errors import InputError, check_choice
from votelab._tables.columns import distinct
from votelab._tables.numbers import cell_text, without_footnotes
from votelab._tables.sheet import Sheet

_COUNT = re.compile(r"counts?|total|n|votes|voters|ballots|weights?|freq(uency)?", re.I)
_IDENTIFIER = re.compile(
    r"(voter|ballot|respondent|row)?[ _.]?(id|no\.?|number|#)|"
    r"voter|ballot|respondent|index|unnamed: 0|",
    re.I,
)
_ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth"]
_RANK = re.compile(
    rf"(?:rank|choice|pref|preference)?[ _.#-]*(\d{{1,4}}|{'|'.join(_ORDINALS)}|tenth)"
    r"(?:st|nd|rd|th)?[ _.-]*(?:rank|choice|pref|preference)?",
    re.I,
)


@dataclass(frozen=True)
class Columns:
    layout: str
    marks: list[int]  # for the layout "ranks", best first
    counts: int | None
    notes: list[str]


def find_columns(
    table: Sheet, layout: str | None, columns: Sequence[str] | None, counts: str | None
) -> Columns:
    if layout is not None:
        check_choice("layout", layout, ("ranks", "candidates"))
    names = table.headings
    # Levels of the index count only if they are ranks, as they are after value_counts().
    usable = [i for i, name in enumerate(names) if i < len(table.names) or _rank_number(name)]
    chosen = None if columns is None else [table.position(name) for name in columns]
    count = _count_column(table, counts, chosen or [])
    others = [i for i in usable if i != count]
    pool = chosen or [i for i in others if not _IDENTIFIER.fullmatch(names[i])]
    ranks = {i: rank for i in pool if (rank := _rank_number(names[i])) is not None}
    if layout is None:
        layout = "ranks" if ranks else "candidates"
        if ranks and all(names[i].isdecimal() for i in ranks) and _only_numbers(table, list(ranks)):
            raise InputError(
                f"{table.source}: columns named by numbers could be ranks or candidates, or the "
                "header row may be missing. Pass layout='ranks' or layout='candidates'."
            )
    marks = pool
    if layout == "ranks" and ranks and chosen is None:
        marks = sorted(ranks, key=ranks.__getitem__)
        numbers = [ranks[i] for i in marks]
        if numbers != list(range(min(numbers[0], 1), min(numbers[0], 1) + len(numbers))):
            raise InputError(
                f"{table.source}: the rank columns {[names[i] for i in marks]} repeat or miss a "
                "rank. Name the right ones, in order, with columns=. If this row is not the "
                "header, pass the table through votelab.read_table(header=)."
            )
    unused = [names[i] for i in others if i not in marks and any(_cells(table, i))]
    notes = [f"Columns left out: {unused}."] if unused and chosen is None else []
    return Columns(layout, marks, count, notes)


def _count_column(table: Sheet, counts: str | None, chosen: list[int]) -> int | None:
    if counts is not None:
        if table.position(counts) in chosen:
            raise InputError(f"{counts!r} holds the counts, so leave it out of columns=.")
        return table.position(counts)
    found = [
        i
        for i, c in enumerate(table.headings)
        if i not in chosen and _COUNT.fullmatch(without_footnotes(c))
    ]
    if len(found) > 1:
        raise InputError(
            f"{table.source}: any of {[table.headings[i] for i in found]} could hold the number "
            "of voters. Choose with counts=."
        )
    # Among candidates A, B, C..., "N" is one more candidate.
    if found and table.headings[found[0]] == "N" and "M" in table.names:
        return None
    return found[0] if found else None


def _rank_number(name: str) -> int | None:
    match = _RANK.fullmatch(without_footnotes(name))
    if not match:
        return None
    word = match[1].lower()
    return int(word) if word.isdecimal() else [*_ORDINALS, "tenth"].index(word) + 1


def _only_numbers(table: Sheet, columns: list[int]) -> bool:
    return all(not cell or cell.isdecimal() for i in columns for cell in _cells(table, i))


def _cells(table: Sheet, position: int) -> list[str]:
    return [cell_text(cell) for cell in distinct(table.at(position))[1]]
