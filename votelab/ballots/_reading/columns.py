"""Deciding what each column of a table of ballots holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from votelab._core.errors import InputError, check_choice
from votelab._tables.files import Table

_COUNT = re.compile(r"counts?|total|n|votes|voters|ballots|weights?|freq(uency)?", re.I)
_IDENTIFIER = re.compile(
    r"(voter|ballot|respondent|row)?[ _.]?(id|no\.?|number|#)|voter|ballot|respondent|unnamed: 0|",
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
    table: Table, layout: str | None, columns: Sequence[str] | None, counts: str | None
) -> Columns:
    if layout is not None:
        check_choice("layout", layout, ("ranks", "candidates"))
    names = table.columns
    chosen = None if columns is None else [table.position(name) for name in columns]
    count = _count_column(table, counts, chosen or [])
    others = [i for i in range(len(names)) if i != count]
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
                "rank. Name the right ones, in order, with columns=."
            )
    unused = [names[i] for i in others if i not in marks and any(row[i] for row in table.rows)]
    notes = [f"Columns left out: {unused}."] if unused and chosen is None else []
    return Columns(layout, marks, count, notes)


def _count_column(table: Table, counts: str | None, chosen: list[int]) -> int | None:
    if counts is not None:
        if table.position(counts) in chosen:
            raise InputError(f"{counts!r} holds the counts, so leave it out of columns=.")
        return table.position(counts)
    found = [i for i, c in enumerate(table.columns) if i not in chosen and _COUNT.fullmatch(c)]
    if len(found) > 1:
        raise InputError(
            f"{table.source}: any of {[table.columns[i] for i in found]} could hold the number "
            "of voters. Choose with counts=."
        )
    # Among candidates A, B, C..., "N" is one more candidate.
    if found and table.columns[found[0]] == "N" and "M" in table.columns:
        return None
    return found[0] if found else None


def _rank_number(name: str) -> int | None:
    match = _RANK.fullmatch(name)
    if not match:
        return None
    word = match[1].lower()
    return int(word) if word.isdecimal() else [*_ORDINALS, "tenth"].index(word) + 1


def _only_numbers(table: Table, columns: list[int]) -> bool:
    return all(not row[i] or row[i].isdecimal() for row in table.rows for i in columns)
